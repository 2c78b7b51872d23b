"""The commands beside assembly. Each module has a `main` that takes its arguments."""

import argparse
from typing import NoReturn

from abyss_mpi.errors import UsageError


class ToolParser(argparse.ArgumentParser):
    def __init__(self, tool: str, description: str | None) -> None:
        super().__init__(f"abyss-mpi {tool}", description=description, allow_abbrev=False)

    def error(self, message: str) -> NoReturn:
        raise UsageError(f"{message}: see {self.prog} --help")
