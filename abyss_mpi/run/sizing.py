"""A dry run sizes the job from the first reads of each file. Start at `size_job`.

The figures lean high, since a job that asks for too little is killed.
"""

import math
import tempfile
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from abyss_mpi.core.errors import AssemblyError
from abyss_mpi.kmers.choice import choose_k
from abyss_mpi.kmers.encoding import key_length, word_count
from abyss_mpi.kmers.extrapolation import extrapolated
from abyss_mpi.kmers.sketch import estimate_spectrum
from abyss_mpi.kmers.spectrum import Spectrum, Thresholds
from abyss_mpi.kmers.superkmers import row_width, typical_size
from abyss_mpi.parallel import Ranks
from abyss_mpi.parallel.log import Log
from abyss_mpi.parallel.memory import host_memory
from abyss_mpi.parallel.start import default_threads
from abyss_mpi.parallel.threads import ThreadRanks
from abyss_mpi.reads.cleaning.quality import Scoring, scored_reads
from abyss_mpi.reads.formats.records import RecordReader
from abyss_mpi.reads.formats.sources import is_pipe
from abyss_mpi.reads.inputs import BATCH_BYTES, HEAD_RECORDS
from abyss_mpi.reads.store import ReadStore
from abyss_mpi.report.verdict import in_bases
from abyss_mpi.settings import Library, Settings
from abyss_mpi.unitigs.bloom.sizing import filter_shape
from abyss_mpi.unitigs.partitioned.room import usual_bytes

SAMPLED_SHARE, MAX_SAMPLE_BYTES = 0.2, 2 << 30  # Of the files as they lie on disk.
MIN_FILE_BYTES = 4 << 20  # A stream reads ahead, so nearer to its start its position says little.
MIN_SURE_DEPTH = 0.3  # In a thinner sample, too few k-mers recur to show the genome's size.
# The rest were measured on genomes with repeats and on communities.
PROCESS_BYTES, RANK_BYTES = 130 << 20, 45 << 20
TABLE_MARGIN = 1.35  # The walkers come on top of the tables of k-mers.
GRAPH_BYTES = 12  # For each solid k-mer, on rank 0's node after the unitigs.
STORED_BYTES = 0.55  # For each base of the reads, with its quality.
CHECKPOINT_BYTES, OUTPUT_BYTES = 6, 20  # For each solid k-mer.
SCRATCH_MARGIN = 1.5  # On the super-k-mers, or the counted k-mers, whichever take more.


class Forecast(NamedTuple):
    """This is what the sample says of all the reads."""

    share: float  # Of the reads, that were sampled.
    bases: int  # In all libraries.
    k: int
    kmers: int  # Their occurrences in the libraries of the graph.
    spectrum: Spectrum
    solid: int  # The distinct k-mers that the graph starts with.

    @classmethod
    def of(cls, ranks: Ranks, settings: Settings) -> "Forecast":
        """Sample the reads, and choose k and the thresholds as a run would."""
        files = [(each, path) for each in settings.libraries_in_use for path in each.files]
        if pipes := ranks.broadcast([path for _, path in files if ranks.is_root and is_pipe(path)]):
            raise AssemblyError(f"{pipes[0]}: a pipe can be read only once")
        size = max(sum(path.stat().st_size for _, path in files), 1)
        share = min(SAMPLED_SHARE, MAX_SAMPLE_BYTES / size)
        folder, names = settings.scratch_folder, settings.graph_library_names
        with ReadStore(folder if folder.is_dir() else Path(tempfile.gettempdir())) as store:
            totals = Counter[str]()
            for library, path in files[ranks.rank :: ranks.size]:
                totals[library.name] += sample_file(library, path, share, settings, store)
            store.finish_loading(ranks)
            totals, counts = ranks.add_up(totals), store.counts(names)
            share = counts.bases / max(sum(totals[name] for name in names), 1)
            k = settings.k or choose_k(ranks, store, names, Log(ranks), share)
            store.require_kmers(names, k)
            mask = settings.mask if settings.spaced_seed else ""
            sample = estimate_spectrum(ranks, store.reads(names), counts.kmers(k), k, mask)
        spectrum = extrapolated(sample, share)
        solid = spectrum.at_least(Thresholds.choose(spectrum, settings).count)
        solid = max(solid, settings.genome_size or 0)
        return cls(share, totals.total(), k, int(counts.kmers(k) / share), spectrum, solid)

    def table_bytes(self, settings: Settings) -> float:
        """Return the memory of the Bloom filter, or of the tables that all nodes share."""
        if settings.backend == "bloom":
            min_count = max(Thresholds.choose(self.spectrum, settings).count, 1)
            return 8 * math.prod(filter_shape(self.spectrum, min_count, settings))
        seed = settings.spaced_seed
        return TABLE_MARGIN * self.solid * usual_bytes(key_length(self.k, seed), seed)

    def scratch_bytes(self) -> float:
        """Return the most that the scratch files of all nodes hold at once."""
        superkmers = 8 * row_width(self.k) * self.kmers / typical_size(self.k)
        counted = 8 * (word_count(self.k) + 1) * self.spectrum.at_least(2)
        return SCRATCH_MARGIN * max(superkmers, counted, self.bases)


def sample_file(
    library: Library, path: Path, share: float, settings: Settings, store: ReadStore
) -> int:
    """Store this share of a file from its start, and return the bases that the whole may have."""
    reader, bases = RecordReader(path, may_be_empty=True, reference=settings.cram_reference), 0
    with reader.stream as stream:
        share = max(share, MIN_FILE_BYTES / max(stream.size, 1))
        while not (reader.finished or (bases and share <= stream.consumed() < 1)):
            reads = scored_reads(reader.read(HEAD_RECORDS, BATCH_BYTES), Scoring())[0].reads
            bases += len(reads.values)
            if library.feeds_graph:
                store.add(library.name, reads, False)
        return bases if reader.finished else int(bases / stream.consumed())


def size_job(ranks: Ranks, settings: Settings) -> list[str]:
    """Return the lines that say what the job needs. Under a launcher, its nodes are judged."""
    forecast = Forecast.of(ranks, settings)
    share, bases, k, _, spectrum, solid = forecast
    lines = [
        f"size: {share:.0%} of the reads show about {in_bases(bases)} in all, with {solid:,} solid "
        f"{k}-mers"
    ]
    if share < 1 and share * spectrum.depth < MIN_SURE_DEPTH and not settings.genome_size:
        lines.append("note: the sample is too thin to show the genome's size, so give G")
    stored = STORED_BYTES * bases + CHECKPOINT_BYTES * solid
    lines.append(
        f"disk: {in_bytes(forecast.scratch_bytes())} of scratch on all nodes together, "
        f"{in_bytes(stored)} of checkpoints and {in_bytes(OUTPUT_BYTES * solid)} of results"
    )
    return [*lines, *memory_lines(ranks, settings, forecast)]


def memory_lines(ranks: Ranks, settings: Settings, forecast: Forecast) -> Iterator[str]:
    """Yield the memory for each node, and whether the limit allows it."""
    is_launched = not isinstance(ranks, ThreadRanks)
    processes = ranks.size if is_launched else settings.ranks or 0
    allowed, origin = host_memory(settings.memory)
    graph = GRAPH_BYTES * forecast.solid
    tables = forecast.table_bytes(settings)

    def needed(nodes: int) -> float:
        here = math.ceil(processes / nodes) or settings.threads or default_threads()
        fixed = RANK_BYTES * here + PROCESS_BYTES * (here if processes else 1)
        return fixed + max(tables / nodes, graph)

    # More nodes help until the tables are smaller than the graph, and each node has one rank.
    most = max(math.ceil(tables / max(graph, 1)), processes, 1) if settings.backend == "hash" else 1
    counts = sorted({ranks.nodes, *(2**n for n in range(most.bit_length() + 1) if 2**n < 2 * most)})
    yield "memory for each node: " + ", ".join(
        f"{in_bytes(needed(n))} on {in_nodes(n)}" for n in counts
    )
    limit = f"{origin} allows {in_bytes(allowed)}"
    fewest = next((n for n in range(1, most + 1) if needed(n) <= allowed), 0)
    if needed(ranks.nodes) <= allowed:
        yield f"fits: yes, on {in_nodes(ranks.nodes)}, as {limit}"
    elif fewest:
        advice = f"use {fewest} nodes, or backend=bloom"
        yield f"fits: not on {in_nodes(ranks.nodes)}, as {limit}: {advice}"
    else:
        yield f"fits: no, as {limit}: a node needs {in_bytes(needed(most))} at the least"


def in_nodes(count: int) -> str:
    """Return a number of nodes in words."""
    return "1 node" if count == 1 else f"{count} nodes"


def in_bytes(size: float) -> str:
    """Return a size as `memory=` takes it, rounded up."""
    return f"{math.ceil(size / 2**30)}G" if size > 10 << 30 else f"{math.ceil(size / 2**20)}M"
