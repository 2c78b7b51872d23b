"""A path is a list of nodes that follow each other in the graph. Many are held as one `Ragged`."""

import numpy as np

from abyss_mpi.core.arrays import NO_LIMIT, Array, Floats, Ints, Ragged, from_slices, ints, offsets
from abyss_mpi.core.helpers import in_slices
from abyss_mpi.core.medians import medians_of
from abyss_mpi.core.sequences import length_of
from abyss_mpi.core.strands import (
    is_reverse,
    reverse,
    reverse_if,
    reverse_strand,
    sequence_of,
    unitig_of,
)
from abyss_mpi.kernels import inline, kernel
from abyss_mpi.kernels.intrinsics import atomic_add


def path_sums(paths: Ragged, per_unitig: Array) -> Ints:
    """Return each path's sum of the whole numbers, or the flags, that its unitigs have."""
    sums, values = ints(paths.size, fill=0), per_unitig.astype(np.int64, copy=False)
    in_slices(
        lambda run: add_along(paths.run(run), values, sums[run]),
        len(sums),
        lambda path: paths.starts[path],
    )
    return sums


@kernel
def add_along(paths: Ragged, per_unitig: Ints, sums: Ints) -> None:
    """Fill in `path_sums`."""
    for path in range(len(sums)):
        for node in paths.values[paths.starts[path] : paths.starts[path + 1]]:
            sums[path] += per_unitig[unitig_of(node)]


def path_medians(paths: Ragged, values: Floats, weights: Ints) -> Floats:
    """Return each path's weighted median of the values that its unitigs have."""
    unitigs = from_slices(lambda run: unitig_of(paths.values[run]), len(paths.values))
    return medians_of(Ragged(unitigs, paths.starts), values, weights)


def path_uses(paths: Ragged, unitigs: int) -> Ints:
    """Return how many times the paths hold each of so many unitigs."""
    uses = ints(unitigs, fill=0)
    in_slices(lambda run: count_uses(paths.values[run], uses), len(paths.values))
    return uses


@kernel
def count_uses(nodes: Ints, uses: Ints) -> None:
    """Add the nodes to the uses of their unitigs."""
    for node in nodes:
        atomic_add(uses, unitig_of(node), 1)


def reverse_paths(paths: Ragged) -> Ragged:
    """Return each path as its other strand reads."""
    return path_strands(paths, reverse_strand(np.arange(paths.size)))


def path_strands(paths: Ragged, strands: Ints, max_nodes: int = NO_LIMIT) -> Ragged:
    """Return the nodes along these strands of the paths, or only the last so many of each."""
    starts = offsets(length_of(paths, strands).clip(max=max_nodes))
    chosen, strands = Ragged(ints(starts[-1]), starts), np.ascontiguousarray(strands)
    in_slices(
        lambda run: copy_path_ends(paths, strands[run], chosen.run(run)),
        chosen.size, chosen.steps_before,
    )  # fmt: skip
    return chosen


@kernel
def copy_path_ends(paths: Ragged, strands: Ints, chosen: Ragged) -> None:
    """Fill each chosen path with the last nodes of its strand."""
    for index, strand in enumerate(strands):
        source = paths.values[paths.starts[sequence_of(strand)] :]
        target = chosen.values[chosen.starts[index] : chosen.starts[index + 1]]
        skipped = length_of(paths, strand) - len(target)
        for step in range(len(target)):
            is_turned = is_reverse(strand)
            node = source[len(target) - 1 - step if is_turned else skipped + step]
            target[step] = reverse_if(node, is_turned)


@inline
def turn_path(nodes: Ints) -> None:
    """Make a path read as its other strand does, in place."""
    for index in range((len(nodes) + 1) // 2):
        other = len(nodes) - 1 - index
        nodes[index], nodes[other] = reverse(nodes[other]), reverse(nodes[index])
