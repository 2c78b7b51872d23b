"""This folder clips bases of low quality, cuts adapters, and merges mates that overlap."""
