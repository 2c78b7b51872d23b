"""This folder adds thin sequence to the graph, and removes minor strains. Start at build.py."""
