"""This folder annotates the graph with copy numbers, and with the read support at its forks."""
