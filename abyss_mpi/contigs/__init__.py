"""This folder joins unitigs into contigs, which are paths through the sequence graph.

`build.py` lists the steps. A repeat is resolved in `search/branches.py`, which weighs the read
support at a fork, and `extension.py` joins the contigs on its two sides.
"""
