"""K-mers: their encoding, their partition over ranks, their counts and their tables."""
