"""The search from the end of a contig agrees with a recursive twin, on small tangled graphs."""

import random
from collections import Counter
from itertools import islice
from math import comb

import numpy as np
import pytest
from planted import annotate, kmers_of, path_of, spans_of
from support import dna, revcomp
from twin import Twin, graph_of

from abyss_mpi.contigs.evidence.copies import MAX_UNIQUE_COPIES
from abyss_mpi.contigs.evidence.observations import MIN_SHARE
from abyss_mpi.contigs.search import ways
from abyss_mpi.contigs.search.branches import MAX_NOISE, REFUTING_CHANCE
from abyss_mpi.contigs.search.guesses import FAVOURITE_RATIO
from abyss_mpi.contigs.search.ways import ANY_ANCHOR, FIRST_OPEN_FORK, Searches, search
from abyss_mpi.core.arrays import NO_LIMIT, Ragged
from abyss_mpi.graph.depth import CHANCE_DEPTH

K, FRAGMENTS, MAX_PATHS = 9, (40, 60), 60


class Tangle:
    """A random graph with random anchors, copies and support, and the search in plain Python."""

    def __init__(self, seed):
        rng = self.rng = random.Random(seed)
        repeats = [dna(rng, rng.randrange(K - 1, 2 * K)) for _ in range(4)]
        repeats += [revcomp(repeats[0]), dna(rng, 4) * 5]
        molecules = [
            "".join(dna(rng, rng.randrange(25)) + rng.choice(repeats) for _ in range(4))
            + dna(rng, rng.randrange(25))
            for _ in range(3)
        ]
        graph = self.graph = graph_of(Twin([*molecules, *molecules[:1] * 5], K))
        self.anchors = np.array([rng.random() < 0.4 for _ in range(graph.size)])
        self.copies = np.array(rng.choices([0.5, 1, 2, 3], [1, 4, 4, 2], k=graph.size))
        self.reads, self.pairs, self.minor_share = Counter(), Counter(), rng.choice([0.0, 0.4])
        for _ in range(graph.size):
            for span in spans_of(graph, self.random_path(5), 30):
                self.reads[span] += rng.choice([0, 0, 1, 3, 30])
            for branch, node, between in spans_of(graph, self.random_path(5), 60):
                self.pairs[branch, node, rng.randrange(30, 70) - between] += rng.choice([0, 2, 25])
        self.annotated = annotate(
            graph, self.copies, self.reads, self.pairs, FRAGMENTS, self.minor_share
        )

    def successors(self, node):
        return [int(other) for other in self.graph.successors[node] if other >= 0]

    def random_path(self, most):
        path = [self.rng.randrange(2 * self.graph.size)]
        while len(path) < most and self.successors(path[-1]):
            path.append(self.rng.choice(self.successors(path[-1])))
        return path

    def read_count(self, branch, node, between):
        return self.reads[branch, node, between]

    def pair_count(self, branch, node, between):
        sizes = range(FRAGMENTS[0], FRAGMENTS[1] + 1)
        return sum(self.pairs[branch, node, size - between] for size in sizes)

    def open_branches(self, path, start):
        """The branches after a path that nothing refutes, best first, and the scores of all."""
        branches, scores = self.successors(path[-1]), Counter()
        for count in self.read_count, self.pair_count:
            refuted = set()
            for index, node in enumerate(path):
                share = self.annotated.support.shares[node // 2]
                if share < MIN_SHARE or len(branches) < 2:
                    continue
                between = kmers_of(self.graph, path[index + 1 :])
                counts = {branch: count(branch, node, between) for branch in branches}
                for branch, ours in counts.items():
                    scores[branch] += int(ours * share**4 * 100)
                    if is_too_few(ours, max(counts.values()), share):
                        refuted.add(branch)
            branches = [branch for branch in branches if branch not in refuted] or branches
        depths = {branch: self.graph.depths[branch // 2] for branch in branches}
        own = min(max(depths.values(), default=0), self.graph.depths[start // 2])
        major = [b for b in branches if depths[b] >= self.minor_share * own - CHANCE_DEPTH]
        return sorted(major, key=lambda branch: -scores[branch]), scores

    def paths_on(self, context, way=()):
        """Every path on from the context, depth first. None goes beyond an anchor."""
        for node in self.open_branches([*context, *way], context[-1])[0]:
            visits = sum(other // 2 == node // 2 for other in way)
            if self.anchors[node // 2]:
                yield [*way, node]
            elif visits < ways.VISITS_PER_COPY * self.copies[node // 2] + 1:
                yield [*way, node]
                yield from self.paths_on(context, [*way, node])

    def is_broken_off(self, path):
        node = path[-1]
        is_long = kmers_of(self.graph, [node]) > K
        return is_long and not self.anchors[node // 2] and not self.successors(node)

    def forks_on(self, context, way):
        """How many forks up to the anchor were decided, and how many were guessed."""
        path, decided, guessed = [*context, *way], 0, 0
        for end in range(len(context), len(path)):
            (best, *others), scores = self.open_branches(path[:end], context[-1])
            decided += not others and len(self.successors(path[end - 1])) > 1
            if others and self.copies[path[end - 1] // 2] >= MAX_UNIQUE_COPIES:
                is_clear = scores[best] > FAVOURITE_RATIO * (scores.total() - scores[best])
                guessed += path[end] != best or not is_clear
        return decided, guessed

    def tail(self, context):
        """The nodes up to the first anchor, open fork or second turn."""
        tail = []
        while len(branches := self.open_branches(context + tail, context[-1])[0]) == 1:
            if self.anchors[branches[0] // 2] or branches[0] // 2 in [n // 2 for n in tail]:
                break
            tail += branches
        return tail

    def search(self, contexts, goals):
        searches = Searches(self.anchors, Ragged.of(list(map(np.array, contexts)), np.int64), goals)
        return search(self.annotated, searches)

    def assert_found(self, found, number, context, every, chosen):
        """`every` way, and the chosen one, end in their anchor."""
        lengths = [kmers_of(self.graph, way[:-1]) for way in every]
        assert found.anchors[number] == chosen[-1]
        assert found.way_counts[number] == len(every)
        assert (found.min_kmers[number], found.max_kmers[number]) == (min(lengths), max(lengths))
        assert found.ways.item(number).tolist() == chosen[:-1]
        forks = found.decided_forks[number], found.guesses[number]
        assert forks == self.forks_on(context, chosen)


def is_too_few(ours, best, share):
    total = ours + best
    chance = sum(comb(total, n) * share**n * (1 - share) ** (total - n) for n in range(ours + 1))
    return ours <= MAX_NOISE * best and chance < REFUTING_CHANCE


@pytest.fixture(scope="module")
def tangles():
    """Each with contexts from which the twin can list every path, well within the step limit."""
    cases = []
    for tangle in map(Tangle, range(40)):
        contexts = [tangle.random_path(3) for _ in range(20)]
        paths = [list(islice(tangle.paths_on(each), MAX_PATHS)) for each in contexts]
        listed = [pair for pair in zip(contexts, paths, strict=True) if len(pair[1]) < MAX_PATHS]
        cases.append((tangle, *zip(*listed, strict=True)))
    return cases


def test_an_anchor_is_found_only_if_every_way_leads_there(tangles):
    seen = Counter(several=0, decided=0, guessed=0, broken_off=0, parting=0)
    for tangle, contexts, all_paths in tangles:
        found = tangle.search(contexts, unbounded_goals(ANY_ANCHOR, len(contexts)))
        for number, (context, paths) in enumerate(zip(contexts, all_paths, strict=True)):
            every = [path for path in paths if tangle.anchors[path[-1] // 2]]
            is_alone = len({way[-1] for way in every}) == 1
            if is_alone and not any(map(tangle.is_broken_off, paths)):
                tangle.assert_found(found, number, context, every, every[0])
                seen.update(several=len(every) > 1, decided=found.decided_forks[number])
                seen.update(guessed=found.guesses[number])
            else:
                assert found.anchors[number] == -1
                seen.update(broken_off=is_alone, parting=len(every) > 1 and not is_alone)
    assert min(seen.values()) > 2


def test_the_way_to_a_target_is_the_one_nearest_to_its_distance(tangles):
    rng, seen = random.Random(1), Counter(not_first=0, too_short=0, too_long=0)
    for tangle, contexts, all_paths in tangles:
        for context, paths in zip(contexts, all_paths, strict=True):
            if not (targets := [path[-1] for path in paths if tangle.anchors[path[-1] // 2]]):
                continue
            target, low = max(targets, key=targets.count), rng.randrange(-10, 25)
            high = max(low, 0) + rng.randrange(150)
            found = tangle.search([context], np.array([[target, low, high]]))
            every = [way for way in paths if way[-1] == target]
            lengths = [kmers_of(tangle.graph, way[:-1]) for way in every]
            fitting = [(n, way) for n, way in zip(lengths, every, strict=True) if low <= n <= high]
            if fitting:
                _, chosen = min(fitting, key=lambda pair: abs(pair[0] - (low + high) // 2))
                tangle.assert_found(found, 0, context, [way for _, way in fitting], chosen)
                seen.update(not_first=chosen != fitting[0][1])
            else:
                assert (found.anchors[0], found.way_counts[0]) == (-1, 0)
            seen.update(too_short=min(lengths) < low, too_long=max(lengths) > high)
    assert min(seen.values()) > 2


def test_a_tail_stops_at_the_first_open_fork_or_second_turn(tangles):
    longest = 0
    for tangle, contexts, _ in tangles:
        found = tangle.search(contexts, unbounded_goals(FIRST_OPEN_FORK, len(contexts)))
        tails = [tangle.tail(context) for context in contexts]
        assert [found.tails.item(n).tolist() for n in range(len(contexts))] == tails
        longest = max(longest, *map(len, tails))
    assert longest > 2


def test_a_search_that_gives_up_names_no_anchor():
    """Each bubble doubles the ways, which all lead to the same anchor."""
    rng = random.Random(2)
    parts = [dna(rng, 40) for _ in range(13)]
    for bubbles, gives_up in (6, False), (12, True):
        inner = [base.join(parts[: bubbles + 1]) for base in "AC"]
        first, last = dna(rng, 200), dna(rng, 100)
        graph = graph_of(Twin([first + text + last for text in inner], 21))
        annotated = annotate(graph, np.ones(graph.size), {})
        start, *_, end = path_of(graph, first + inner[0] + last)
        contexts = Ragged.of([np.array([start])], np.int64)
        goals = unbounded_goals(ANY_ANCHOR, 1)
        found = search(annotated, Searches(graph.kmers > 100, contexts, goals))
        assert found.anchors[0] == (-1 if gives_up else end)
        assert (found.way_counts[0] == 2**bubbles) != gives_up


def unbounded_goals(target, count):
    return np.tile([target, 0, NO_LIMIT], (count, 1))
