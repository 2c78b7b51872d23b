"""This folder finds the ways on from the end of a contig, through the repeats ahead of it."""
