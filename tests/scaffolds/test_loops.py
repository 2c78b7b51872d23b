"""What lies between two copies of a repeat is put there, unless its depth shows a plasmid."""

import random

from genomes import assemble, is_true, long_sequences, sequence
from support import dna

RANDOM = random.Random(1)
LEFT, REPEAT, LOOP, RIGHT = (dna(RANDOM, length) for length in (12_000, 1200, 3000, 12_000))


def test_a_short_contig_of_the_same_depth_lies_between_the_copies(tmp_path):
    genome = LEFT + REPEAT + LOOP + REPEAT + RIGHT
    assembly = assemble(tmp_path, sequence(tmp_path, "pe", [genome]))
    (scaffold,) = long_sequences(assembly.scaffolds)
    assert is_true(scaffold, genome) and "N" not in scaffold and len(scaffold) > len(genome) - 200


def test_a_deeper_one_is_not_put_into_the_chromosome(tmp_path):
    chromosome, plasmid = LEFT + REPEAT + RIGHT, (REPEAT + LOOP) * 2 + REPEAT[:450]
    assembly = assemble(tmp_path, sequence(tmp_path, "pe", [chromosome, plasmid]))
    scaffolds = long_sequences(assembly.scaffolds)
    assert len(scaffolds) > 1
    assert all(is_true(text, chromosome) or is_true(text, plasmid) for text in scaffolds)
