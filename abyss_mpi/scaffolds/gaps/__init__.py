"""This folder closes the gaps of scaffolds from the reads, and sizes those that stay open."""
