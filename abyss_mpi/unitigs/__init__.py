"""From the read store to a sequence graph."""
