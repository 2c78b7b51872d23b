"""What an assembly is like: its statistics, its evaluation against a reference, the report."""
