"""Phase one of the assembler with strings and dictionaries: slow, and plainly right."""

from collections import defaultdict

import numpy as np
from support import canonical, revcomp

from abyss_mpi.core.sequences import encode
from abyss_mpi.graph.graph import Graph


class Twin:
    def __init__(self, reads, k, least=1):
        self.k, seen = k, defaultdict(int)
        for read in reads:
            for start in range(len(read) - k + 1):
                if "N" not in read[start : start + k]:
                    seen[read[start : start + k]] += 1
        self.strands = {canonical(x): (seen[x], seen.get(revcomp(x), 0)) for x in list(seen)}
        counts = {x: a if x == revcomp(x) else a + b for x, (a, b) in self.strands.items()}
        self.all_counts = counts
        self.counts = {kmer: count for kmer, count in counts.items() if count >= least}

    def successors(self, kmer):
        return [kmer[1:] + base for base in "ACGT" if canonical(kmer[1:] + base) in self.counts]

    def predecessors(self, kmer):
        return [revcomp(other) for other in self.successors(revcomp(kmer))]

    def adjacency(self):
        return {
            kmer: sum(
                1 << 4 * strand + "ACGT".index(other[-1])
                for strand, oriented in enumerate((kmer, revcomp(kmer)))
                for other in self.successors(oriented)
            )
            for kmer in self.counts
        }

    def remove(self, kmers):
        for kmer in kmers:
            self.counts.pop(canonical(kmer), None)

    def next_in_chain(self, kmer):
        after = self.successors(kmer)
        if len(after) != 1 or len(self.predecessors(after[0])) != 1:
            return None
        turns = revcomp(kmer) in (kmer, after[0]) or after[0] == revcomp(after[0])
        return None if turns else after[0]

    def chain_from(self, kmer):
        chain = [kmer]
        while (following := self.next_in_chain(chain[-1])) not in (None, kmer):
            chain.append(following)
        return chain

    def chains(self):
        """Both strands of every chain that is not a circle."""
        vertices = {strand for kmer in self.counts for strand in (kmer, revcomp(kmer))}
        return [self.chain_from(x) for x in sorted(vertices) if not self.next_in_chain(revcomp(x))]

    def coverage(self, chain):
        return sum(self.counts[canonical(kmer)] for kmer in chain)

    def erode(self, least, least_on_strand):
        while doomed := [
            kmer
            for kmer, count in self.counts.items()
            if (count < least or min(self.strands[kmer]) < least_on_strand)
            and not (self.successors(kmer) and self.predecessors(kmer))
        ]:
            self.remove(doomed)

    def trim_tips(self, longest):
        while True:
            doomed, rivals = [], defaultdict(list)
            for chain in self.chains():
                if len(chain) <= longest and not self.predecessors(chain[0]):
                    after = self.successors(chain[-1])
                    if not after:
                        doomed += chain
                    elif len(after) == 1 and revcomp(chain[-1]) not in (chain[-1], after[0]):
                        rivals[after[0]].append(chain)
            for junction, tips in rivals.items():
                tips.sort(key=lambda tip: (-self.coverage(tip), tip[-1]))
                only_tips = len(tips) == len(self.predecessors(junction))
                doomed += [kmer for tip in tips[only_tips:] for kmer in tip]
            if not doomed:
                return
            self.remove(doomed)

    def remove_low_coverage(self, least):
        short = [chain for chain in self.chains() if len(chain) <= 2 * self.k]
        self.remove(
            [x for chain in short if self.coverage(chain) < least * len(chain) for x in chain]
        )

    def pop_bubbles(self, longest, depth):
        """Returns the bubbles, each as its branches with the kept one first."""
        groups, log, doomed = defaultdict(list), [], []
        for chain in self.chains():
            if len(chain) <= longest and chain[0][:-1] < revcomp(chain[-1][1:]):
                groups[chain[0][:-1], chain[-1][1:]].append(chain)

        def mean(chain):
            return self.coverage(chain) / len(chain)

        def is_like(chain, best):
            """Whether the two are equally long, or the chain is an error with a plain indel."""
            short, long = sorted((spell(chain), spell(best)), key=len)
            gap, only_junctions = len(long) - len(short), len(short) <= 2 * (self.k - 1)
            if gap and only_junctions:
                assert any(long[:n] + long[n + gap :] == short for n in range(len(long)))
            return not gap or (only_junctions and gap <= 50 and mean(chain) < depth / 4)

        for branches in groups.values():
            best, *others = sorted(branches, key=lambda chain: (-mean(chain), -len(chain), chain))
            popped = [
                chain
                for chain in others
                if is_like(chain, best)
                and (mean(chain) < depth / 2 or mean(chain) + mean(best) < 1.5 * depth)
            ]
            if popped:
                log.append([spell(chain) for chain in (best, *popped)])
                doomed += [kmer for chain in popped for kmer in chain]
        self.remove(doomed)
        return sorted(log)

    def unitigs(self):
        """(sequence, coverage) in the order and orientation of the output."""
        chains = [chain for chain in self.chains() if chain[0] <= revcomp(chain[-1])]
        left = set(self.counts) - {canonical(kmer) for chain in chains for kmer in chain}
        while left:
            chains.append(self.chain_from(min(left)))
            left -= {canonical(kmer) for kmer in chains[-1]}
        chains.sort(key=lambda chain: (-len(chain), chain[0]))
        return [(spell(chain), self.coverage(chain)) for chain in chains]


def spell(chain):
    return chain[0] + "".join(kmer[-1] for kmer in chain[1:])


def graph_of(twin):
    sequences, coverage = zip(*twin.unitigs(), strict=True)
    return Graph.of(twin.k, encode(*sequences), np.array(coverage))
