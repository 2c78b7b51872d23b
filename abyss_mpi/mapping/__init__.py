"""Reads placed on the sequence graph, and what pairs of them say about distances."""
