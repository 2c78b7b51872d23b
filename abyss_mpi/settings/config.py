"""Keys and their values can be read from a YAML file."""

import os
import re
from pathlib import Path
from typing import Any, NoReturn

import yaml

from abyss_mpi.core.errors import UsageError
from abyss_mpi.settings.values import shortened

VERSION = "1"
MAX_ALIAS_LENGTH = 256  # So much text is looked at to tell an alias from a wildcard.
MAX_BYTES = 4 << 20  # Of the file, and again of what its aliases repeat.
MAX_DEPTH = 2  # The keys, and a list as a key's value.


class TextLoader(yaml.BaseLoader):
    """Every value stays text until its key parses it, so `name: 007` keeps its zeros."""

    depth = 0  # The lists and mappings that are open.
    repeated = 0  # The characters that aliases have stood for.

    def compose_node(self, parent: Any, index: Any) -> Any:
        """Refuse deep nesting and many aliases, by which a short file can stand for any size."""
        event = self.peek_event()
        is_alias = isinstance(event, yaml.AliasEvent)
        aliased = self.anchors.get(event.anchor) if is_alias else None
        opens = isinstance(aliased or event, yaml.CollectionNode | yaml.CollectionStartEvent)
        self.depth += opens
        if self.depth > MAX_DEPTH:
            refuse("it is nested too deeply: a value is text or a list of texts", event)
        if aliased and not aliased.end_mark:
            refuse("an alias lies within what it stands for", event)
        if aliased:
            self.repeated += text_length(aliased)
        if self.repeated > MAX_BYTES:
            refuse(f"its aliases stand for more than {MAX_BYTES >> 20} MiB", event)
        node = super().compose_node(parent, index)
        self.depth -= opens
        return node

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
                refuse(f"{key.value!r} is set twice", key)
            seen.add(str(key.value))
        return super().construct_mapping(node, deep)

    def construct_scalar(self, node: Any) -> Any:
        """Return a value as text, which is empty for YAML's null."""
        unset = node.style is None and node.value in ("~", "null", "Null", "NULL")
        text = "" if unset else str(super().construct_scalar(node))
        if "\0" in text:
            refuse("a value holds a NUL character", node)
        # Decoded as on the command line, so that a file is found whatever the locale.
        return os.fsdecode(text.encode(errors="surrogatepass"))


def refuse(problem: str, place: Any) -> NoReturn:
    """Raise a YAML error at the start of an event or a node."""
    raise yaml.MarkedYAMLError(None, None, problem, place.start_mark)


def text_length(node: Any) -> int:
    """Return the characters in a node or in a pair of nodes, with one more for each value."""
    items = node if isinstance(node, tuple) else node.value
    return 1 + (len(items) if isinstance(items, str) else sum(map(text_length, items)))


def space_hint(content: bytes) -> str:
    """Point to the first no-break space, which text from a web page brings and YAML misreads."""
    before, found, _ = content.partition("\N{NO-BREAK SPACE}".encode())
    line = before.count(b"\n") + 1
    return f" (line {line} has a no-break space: type a plain one)" if found else ""


def read_config(path: Path) -> dict[str, Any]:
    """Return the keys of a config file, or say on which line it is wrong."""
    with open(path, "rb") as file:
        content = file.read(MAX_BYTES + 1)
    if len(content) > MAX_BYTES:
        raise UsageError(f"{path}: a config has at most {MAX_BYTES >> 20} MiB")
    try:
        config = yaml.load(content, TextLoader) or {}
    except yaml.MarkedYAMLError as error:
        line = error.problem_mark.line + 1 if error.problem_mark else 1
        problem = shortened(error.problem) + space_hint(content)
        raise UsageError(f"{path}: line {line}: {problem}") from None
    except (yaml.YAMLError, ValueError, OverflowError):  # An escape may name no character.
        raise UsageError(f"{path}: it is not text in UTF-8 or UTF-16") from None
    if not isinstance(config, dict):
        raise UsageError(f"{path}: expected lines of `key: value`{space_hint(content)}")
    if (version := config.pop("version", VERSION)) != VERSION:
        raise UsageError(
            f"{path}: this release reads config version {VERSION}, not {shortened(version)}"
        )
    return config
