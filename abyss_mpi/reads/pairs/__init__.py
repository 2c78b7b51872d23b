"""This folder finds which files and which reads are mates, and which share a barcode."""
