"""Long reads bridge contigs. Start at `bridge_contigs` in build.py.

libraries   which reads are long reads
markers     the k-mers that occur once in the graph, which tell one copy of a repeat from another
hits        where each read lies on the unitigs, by chains of markers
links       the contigs that follow each other in the reads, and how far apart
anchors     the unitigs that the reads show to be repeats, and the joins that they refute
reads       all of that together, for any contigs
segments    the stretch of each read that spans a join
banded      how well a segment fits a sequence
ways        the way through the graph that fits a join's segments best
elimination the joins through repeats that no read spans, where no other way is left
median      the sequence that is nearest to some segments
consensus   that sequence, for a gap that the graph cannot cross
"""
