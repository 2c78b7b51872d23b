"""What an assembly is like: its statistics."""
