"""YAML as a tree of text with line numbers, and mappings whose faults name their line.

PyYAML only parses here. Its loaders would turn 051 into 41 and let a repeated key win silently.
"""

from __future__ import annotations

import itertools
import re
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any, NamedTuple, TypeVar

import yaml

from mainprob.errors import InputError, located, printable, quoted, suggestion
from mainprob.formats.source import squeezed
from mainprob.quantities import NONE, Units, quantity, split_number

DEEPEST_NESTING = 8
MOST_ALIASES = 50
_PLAIN_TAG = r"tag:yaml.org,2002:(str|int|float|timestamp|map|seq)"
_COMMA_HINT = "a comma inside a number splits it in two"

Value = TypeVar("Value")
# Takes a key as it was written and the path of its mapping. Returns the whole error, if it can.
Diagnosis = Callable[[str, str], str | None]


class Node(NamedTuple):
    """A scalar, which has `text`; a list, which has `items`; or a mapping, which has `pairs`."""

    line: int
    text: str | None = None
    items: list[Node] | None = None
    pairs: list[tuple[Node, Node]] | None = None

    def scalar(self) -> str:
        if self.text is None:
            raise InputError("expected one value, not a list or a mapping")
        if not self.text.strip():
            raise InputError("has no value")
        return self.text

    def numbers(self) -> list[float]:
        if self.items is None:
            raise InputError("expected a list of numbers, as [1, 2]")
        return [quantity(item.scalar()) for item in self.items]


def key_names(keys: Iterable[str], **synonyms: str) -> dict[str, str]:
    """Return the table that takes each accepted spelling, once `squeezed`, to its key."""
    return {squeezed(key): key for key in keys} | synonyms


class Section(dict[str, Node]):
    """A mapping whose keys have been checked against `names`, a table from `key_names`.

    Each value carries the line of its key. `path` is the mapping's name in errors, such as
    "forces.drag", and is empty at the top level. `diagnose` may explain an unknown key.
    """

    def __init__(
        self, file: str, path: str, node: Node, names: Mapping[str, str], diagnose: Diagnosis
    ) -> None:
        self.file, self.path, self.line, self.diagnose = file, path, node.line, diagnose
        if node.pairs is None:
            keys = ", ".join(dict.fromkeys(names.values()))
            raise InputError(f"{self.place()}: expected lines of 'key: value' for {keys}")
        for key_node, value in node.pairs:
            written = key_node.text or ""
            key = names.get(squeezed(written))
            with located(f"{file}:{key_node.line}"), located(path):
                if key is None:
                    raise InputError(diagnose(written, path) or _unknown_key(written, names))
                if key in self:
                    raise InputError(f"{key} is given twice, first on line {self[key].line}")
            self[key] = value._replace(line=key_node.line)

    def place(self, key: str = "") -> str:
        """Return the location of a key for a message, or the mapping's if it lacks the key."""
        if key in self:
            return f"{self.file}:{self[key].line}: {self._path_of(key)}"
        return f"{self.file}:{self.line}: {self.path}" if self.path else self.file

    def _path_of(self, key: str) -> str:
        return f"{self.path}.{key}" if self.path else key

    def one_of(self, *keys: str) -> str:
        """Return whichever of these keys is given. Exactly one must be."""
        given = [key for key in self if key in keys]
        if not given:
            missing = keys[0] if len(keys) == 1 else f"{', '.join(keys[:-1])} or {keys[-1]}"
            raise InputError(f"{self.place()}: {missing} is missing")
        if len(given) > 1:
            raise InputError(f"{self.place(given[1])}: {given[0]} is given too; keep one of them")
        return given[0]

    def section(self, key: str, names: Mapping[str, str]) -> Section:
        """Return the mapping that is nested under a key."""
        return Section(self.file, self._path_of(key), self[key], names, self.diagnose)

    def value(self, key: str, convert: Callable[[str], Value]) -> Value | None:
        """Return the converted text of an optional key, or None without it."""
        with located(self.place(key)):
            return convert(self[key].scalar()) if key in self else None

    def number(self, key: str, units: Units = NONE) -> Any:
        """Return the quantity of a required key, in the base unit of `units`."""
        return self.value(self.one_of(key), lambda text: quantity(text, units))

    def numbers(self, key: str) -> list[float]:
        with located(self.place(key)):
            return self[key].numbers()

    def vector(self, key: str, units: Units) -> list[float]:
        """Return the three components of a required key, in the base unit of `units`."""
        items = self[self.one_of(key)].items or []
        with located(self.place(key)):
            if len(items) != 3:
                hint = f", got {len(items)}; {_COMMA_HINT}" if len(items) > 3 else ""
                raise InputError(f"expected three numbers, as [x, y, z]{hint}")
            texts = [item.scalar() for item in items]
            # A zero needs no unit.
            if len({not unit for value, unit in map(split_number, texts) if value or unit}) > 1:
                raise InputError("give a unit to all three numbers or to none")
            return [quantity(text, units) for text in texts]


def _unknown_key(written: str, names: Mapping[str, str]) -> str:
    from difflib import get_close_matches

    if written[:1].isdigit():
        return f"unknown key {quoted(written)}; {_COMMA_HINT}"
    close = get_close_matches(squeezed(written), names, n=1)
    meant = names[close[0]] if close else squeezed(written)
    return f"unknown key {quoted(written)}{suggestion(meant, dict.fromkeys(names.values()))}"


def parse(text: str, file: str) -> Node:
    """Return the root of the one YAML document in a text."""
    lines = [line.rstrip() for line in text.split("\n")]
    for number, line in enumerate(lines, 1):
        if re.match(r" *\t\s*[^#\s]", line) and not text.lstrip().startswith("{"):
            raise InputError(f"{file}:{number}: a tab is used as indentation; YAML needs spaces")
    tidy = "\n".join(lines).replace("\t", " ")
    try:
        return _Builder(yaml.parse(tidy, yaml.BaseLoader), file).document()
    except yaml.MarkedYAMLError as error:
        mark = error.problem_mark
        number = min(mark.line, len(lines) - 1) if mark else 0
        cause = f"not valid YAML: {error.problem}, in {lines[number].strip()[:60]!r}"
        if "mapping values" in str(error.problem):
            cause += (
                "; check the indentation, put a space after each colon, and quote text with one"
            )
        raise InputError(f"{file}:{number + 1}: {printable(cause)}") from None
    except yaml.reader.ReaderError as error:
        number = tidy.count("\n", 0, error.position) + 1
        raise InputError(
            f"{file}:{number}: has the control character {error.character:#x}"
        ) from None
    except InputError:
        raise
    except (ValueError, OverflowError):
        raise InputError(f"{file}: not valid YAML: a bad escape or directive") from None


class _Builder:
    """Builds nodes from PyYAML's events, within limits that keep a hostile file harmless."""

    def __init__(self, events: Iterator[Any], file: str) -> None:
        self.events, self.file = events, file
        self.anchors: dict[str, Node] = {}
        self.aliases = 0

    def document(self) -> Node:
        starts = (event for event in self.events if isinstance(event, yaml.DocumentStartEvent))
        roots = (self._node(next(self.events), 0) for _ in starts)
        documents = list(itertools.islice((root for root in roots if root.text != ""), 2))
        if not documents:
            raise InputError(f"{self.file}: is empty")
        if len(documents) > 1:
            raise InputError(f"{self.file}:{documents[1].line}: a config holds one YAML document")
        return documents[0]

    def _node(self, event: Any, depth: int) -> Node:
        line = event.start_mark.line + 1
        place = f"{self.file}:{line}"
        if isinstance(event, yaml.AliasEvent):
            self.aliases += 1
            if self.aliases > MOST_ALIASES:
                raise InputError(f"{place}: over the limit of {MOST_ALIASES} YAML aliases")
            if event.anchor not in self.anchors:
                raise InputError(f"{place}: the alias *{event.anchor} has no anchor before it")
            return self.anchors[event.anchor]  # shared, never expanded
        if event.tag and not re.fullmatch(_PLAIN_TAG, event.tag):
            raise InputError(f"{place}: the YAML tag {event.tag!r:.60} is not supported")
        if isinstance(event, yaml.ScalarEvent):
            absent = not event.style and event.value in ("~", "null", "Null", "NULL")
            node = Node(line, text="" if absent else event.value)
        elif depth >= DEEPEST_NESTING:
            raise InputError(f"{place}: nested deeper than the limit of {DEEPEST_NESTING} levels")
        else:
            inside = itertools.takewhile(
                lambda child: not isinstance(child, yaml.CollectionEndEvent), self.events
            )
            children = [self._node(child, depth + 1) for child in inside]
            if isinstance(event, yaml.SequenceStartEvent):
                node = Node(line, items=children)
            else:
                node = Node(line, pairs=list(zip(children[::2], children[1::2], strict=True)))
        if event.anchor:
            self.anchors[event.anchor] = node
        return node
