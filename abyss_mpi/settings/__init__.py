"""One table of parameters feeds `key=value`, `--flags`, YAML, `--help` and the docs."""

from abyss_mpi.settings.table import Library, Settings

__all__ = ["Library", "Settings"]
