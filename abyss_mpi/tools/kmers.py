"""Print the k-mer spectrum of reads, with estimates of genome size, depth and error rate."""

import json
from collections.abc import Sequence
from typing import Any

from abyss_mpi.errors import AssemblyError
from abyss_mpi.kmers.nthash import Hasher
from abyss_mpi.kmers.sketch import estimate_spectrum
from abyss_mpi.kmers.spectrum import Thresholds
from abyss_mpi.launcher import speaks
from abyss_mpi.log import Log
from abyss_mpi.ranks import Ranks
from abyss_mpi.ranks.launch import run_on_ranks
from abyss_mpi.reads.loading import stored_reads
from abyss_mpi.settings import Settings
from abyss_mpi.tools import ToolParser


def main(words: Sequence[str]) -> None:
    parser = ToolParser("kmers", __doc__)
    parser.add_reads()
    parser.add_argument("-k", default=31, help="k-mer length [31]")
    parser.add_argument("--json", action="store_true", help="print JSON")
    options = parser.parse_intermixed_args(words)
    settings = parser.settings(options, None, k=options.k)
    figures = run_on_ranks(settings.threads, lambda ranks: describe(ranks, settings))
    if speaks() and options.json:
        print(json.dumps(figures))
    elif speaks():
        rows = [f"{count}\t{kmers}" for count, kmers in figures.pop("spectrum")]
        print(*(f"# {key}\t{value}" for key, value in figures.items()), *rows, sep="\n")


def describe(ranks: Ranks, settings: Settings) -> dict[str, Any]:
    k = settings.k
    with stored_reads(ranks, settings, Log(ranks)) as store:
        tally = store.tally(store.tallies)
        if tally.longest < k:
            raise AssemblyError(f"k={k} is longer than the longest read, {tally.longest} bases")
        spectrum = estimate_spectrum(
            ranks, Hasher.of(k), store.reads(store.tallies), tally.kmers(k)
        )
    peaked = spectrum.trough > 0  # Without a peak, errors and genome cannot be told apart.
    return {
        "k": k,
        "distinct_kmers": spectrum.at_least(1),
        "genome_size": spectrum.genome_size if peaked else None,
        "kmer_depth": spectrum.depth if peaked else None,
        "read_depth": round(tally.bases / spectrum.genome_size, 1) if peaked else None,
        "error_rate": round(spectrum.error_rate(k), 6) if peaked else None,
        "kc": Thresholds.choose(spectrum, settings).count,
        "spectrum": list(
            zip(spectrum.multiplicities.tolist(), spectrum.kmers.tolist(), strict=True)
        ),
    }
