"""Optical maps order scaffolds. A run starts at `revise_by_maps` in build.py.

cmap         the maps of a CMAP file
labels       the labels of maps, and those that a digest of the scaffolds predicts
seeds        the runs of intervals that a scaffold shares with a map
scores       how well an interval of a scaffold fits one of a map
alignment    each seed extended to an alignment
placements   the alignments that chance does not explain, and that no better one excludes
conflicts    the places where a scaffold and a map go different ways
links        the scaffolds that follow each other along a map, and their layout
support      the reads that cross a conflict
formats      the XMAP file with its queries, and the table of conflicts
"""
