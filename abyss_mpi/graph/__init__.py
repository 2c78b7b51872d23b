"""The sequence graph as flat arrays, its cleaning, and its file formats."""
