"""Keys and their values can be read from a YAML file."""

import os
import re
from pathlib import Path
from typing import Any

import yaml

from abyss_mpi.core.errors import UsageError

VERSION = "1"
MAX_ALIAS_LENGTH = 256  # So much text is looked at to tell an alias from a wildcard.


class TextLoader(yaml.BaseLoader):
    """Every value stays text until its key parses it, so `name: 007` keeps its zeros."""

    def fetch_alias(self) -> None:
        """Read a value such as *.fq as text, where YAML would refuse it as a faulty alias."""
        if re.match(r"\*[\w-]+[\s,\]}\0]", self.prefix(MAX_ALIAS_LENGTH)):
            super().fetch_alias()
        else:
            self.fetch_plain()

    def construct_mapping(self, node: Any, deep: bool = False) -> dict[Any, Any]:
        """Refuse a key that is set twice, where YAML would silently keep the last."""
        seen = set()
        for key, _ in node.value:
            if str(key.value) in seen:
                raise yaml.MarkedYAMLError(
                    None, None, f"{key.value!r} is set twice", key.start_mark
                )
            seen.add(str(key.value))
        return super().construct_mapping(node, deep)

    def construct_scalar(self, node: Any) -> Any:
        """Return a value as text, which is empty for YAML's null."""
        unset = node.style is None and node.value in ("~", "null", "Null", "NULL")
        text = "" if unset else str(super().construct_scalar(node))
        # Decoded as on the command line, so that a file is found whatever the locale.
        return os.fsdecode(text.encode(errors="surrogatepass"))


def space_hint(content: bytes) -> str:
    """Point to the first no-break space, which text from a web page brings and YAML misreads."""
    before, found, _ = content.partition("\N{NO-BREAK SPACE}".encode())
    line = before.count(b"\n") + 1
    return f" (line {line} has a no-break space: type a plain one)" if found else ""


def read_config(path: Path) -> dict[str, Any]:
    """Return the keys of a config file, or say on which line it is wrong."""
    try:
        config = yaml.load(content := path.read_bytes(), TextLoader) or {}
    except yaml.MarkedYAMLError as error:
        line = error.problem_mark.line + 1 if error.problem_mark else 1
        raise UsageError(f"{path}: line {line}: {error.problem}{space_hint(content)}") from None
    except yaml.YAMLError:
        raise UsageError(f"{path}: it is not text in UTF-8 or UTF-16") from None
    if not isinstance(config, dict):
        raise UsageError(f"{path}: expected lines of `key: value`{space_hint(content)}")
    if (version := config.pop("version", VERSION)) != VERSION:
        raise UsageError(f"{path}: this release reads config version {VERSION}, not {version}")
    return config
