"""This folder clips bases of low quality, cuts what the lab added, and merges mates that overlap.

additions           names the adapters and primers of a lane
adapters, primers   learn them from a sample of its reads, by the measures in `evidence`
trimming            cuts them from every read
"""
