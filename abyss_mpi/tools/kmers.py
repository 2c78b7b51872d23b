"""Print the k-mer spectrum of reads, with estimates of genome size, depth and error rate."""

import json
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from abyss_mpi.kmers.bloom import BloomFilter
from abyss_mpi.kmers.nthash import Hasher
from abyss_mpi.kmers.sketch import estimate_spectrum
from abyss_mpi.kmers.spectrum import Thresholds
from abyss_mpi.kmers.staged import COLLIDED, staged_filter
from abyss_mpi.parallel import Ranks
from abyss_mpi.parallel.launcher import say
from abyss_mpi.parallel.log import Log
from abyss_mpi.parallel.start import run_on_ranks
from abyss_mpi.parallel.threads import ThreadRanks
from abyss_mpi.reads.loading import stored_reads
from abyss_mpi.scaffolds.files import Fasta
from abyss_mpi.settings import Settings
from abyss_mpi.tools.parser import ToolParser, run_tool

BYTES_PER_COUNT = 24  # About one k-mer in ten then collides.
COLUMNS = "name", "kmers", "collided", "median", "mean"


def main(words: Sequence[str]) -> None:
    """Print the spectrum, or with --count the depth of each given sequence."""
    parser = ToolParser("kmers", __doc__)
    parser.add_reads()
    parser.add_argument("-k", default=31, help="k-mer length [31]")
    parser.add_argument("-K", help="count spaced seeds: the first and last K bases of k")
    parser.add_argument(
        "--count",
        type=Path,
        metavar="FASTA",
        help="print the approximate depth of these sequences instead",
    )
    parser.add_argument("--json", action="store_true", help="print JSON")
    options = parser.parse_intermixed_args(words)
    settings = parser.settings(options, None, k=options.k, K=options.K)
    if options.count:
        result: Any = run_on_ranks(1, lambda ranks: count_sequences(ranks, settings, options.count))
        lines = ["\t".join(COLUMNS), *("\t".join(map(str, row.values())) for row in result)]
    else:
        result = run_tool(describe, settings)
        lines = [f"# {key}\t{value}" for key, value in result.items() if key != "spectrum"]
        lines += [f"{count}\t{kmers}" for count, kmers in result["spectrum"]]
    say(json.dumps(result) if options.json else "\n".join(lines))


def count_sequences(ranks: Ranks, settings: Settings, path: Path) -> list[dict[str, Any]]:
    """Return a row for each sequence in a FASTA file, with the depth of its k-mers in the reads.

    Only the root counts, because the staged filter's counts depend on the order of the reads.
    """
    if not ranks.is_root:
        return []
    alone, queries = ThreadRanks.alone(), Fasta.read(path)
    hasher = Hasher.of(settings.k, settings.mask)
    with stored_reads(alone, settings, Log(alone)) as store:
        store.require_kmers(store.library_counts, settings.k)
        total = store.counts(store.library_counts).kmers(settings.k)
        reads = store.reads(store.library_counts)
        spectrum = estimate_spectrum(alone, reads, total, settings.k, settings.mask)
        seen = BloomFilter.shared(alone, settings.k, spectrum.at_least(1) // 4 + 64, 1, 6)
        staged = staged_filter(hasher, seen, BYTES_PER_COUNT * spectrum.at_least(2) + 4096)
        for block in store.reads(store.library_counts):
            staged.add(block)
    counts, rows = staged.counts(queries.sequences), []
    for index in range(counts.size):
        name, ours = b"".join(bytes(queries.headers.item(index)).split()[:1]), counts.item(index)
        known = ours[ours != COLLIDED]
        figures = (float(np.median(known)), round(float(known.mean()), 1)) if len(known) else (0, 0)
        row = name.decode(errors="replace"), len(ours), len(ours) - len(known), *figures
        rows.append(dict(zip(COLUMNS, row, strict=True)))
    return rows


def describe(ranks: Ranks, settings: Settings) -> dict[str, Any]:
    """Estimate the spectrum of the reads, and return it with the figures that follow from it."""
    k = settings.k
    with stored_reads(ranks, settings, Log(ranks)) as store:
        counts = store.counts(store.library_counts)
        store.require_kmers(store.library_counts, k)
        reads = store.reads(store.library_counts)
        spectrum = estimate_spectrum(ranks, reads, counts.kmers(k), k, settings.mask)
    peaked = spectrum.trough > 0  # Without a peak, errors and genome cannot be told apart.
    return {
        "k": k,
        "distinct_kmers": spectrum.at_least(1),
        "genome_size": spectrum.genome_size if peaked else None,
        "kmer_depth": spectrum.depth if peaked else None,
        "read_depth": round(counts.bases / spectrum.genome_size, 1) if peaked else None,
        "error_rate": round(spectrum.error_rate(k), 6) if peaked else None,
        "kc": Thresholds.choose(spectrum, settings).count,
        "spectrum": list(
            zip(spectrum.multiplicities.tolist(), spectrum.kmers.tolist(), strict=True)
        ),
    }
