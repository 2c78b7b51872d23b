"""Read correction with the spaced-seed Bloom filter."""
