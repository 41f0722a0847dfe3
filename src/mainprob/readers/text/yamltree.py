"""YAML as a tree of text with line numbers.

PyYAML only parses here. Its loaders would turn 051 into 41 and let a repeated key win silently.
"""

import re
from collections.abc import Iterator
from typing import Any, NamedTuple

import yaml

from mainprob.errors import InputError, printable

DEEPEST_NESTING = 8
MOST_ALIASES = 50


class Node(NamedTuple):
    line: int
    text: str | None = None
    items: list["Node"] | None = None
    pairs: list[tuple["Node", "Node"]] | None = None


def parse(text: str, file: str) -> Node:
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
    def __init__(self, events: Iterator[Any], file: str) -> None:
        self.events, self.file = events, file
        self.anchors: dict[str, Node] = {}
        self.aliases = 0

    def document(self) -> Node:
        roots = []
        for event in self.events:
            if isinstance(event, yaml.DocumentStartEvent):
                roots.append(self._node(next(self.events), 0))
            roots = [root for root in roots if root.text != ""]
            if len(roots) > 1:
                raise InputError(f"{self.file}:{roots[1].line}: a config holds one YAML document")
        if not roots:
            raise InputError(f"{self.file}: is empty")
        return roots[0]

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
        if event.tag and not re.fullmatch(
            r"tag:yaml.org,2002:(str|int|float|timestamp|map|seq)", event.tag
        ):
            raise InputError(f"{place}: the YAML tag {event.tag!r:.60} is not supported")
        if isinstance(event, yaml.ScalarEvent):
            absent = not event.style and event.value in ("~", "null", "Null", "NULL")
            node = Node(line, text="" if absent else event.value)
        elif depth >= DEEPEST_NESTING:
            raise InputError(f"{place}: nested deeper than the limit of {DEEPEST_NESTING} levels")
        else:
            children = []
            while not isinstance(child := next(self.events), yaml.CollectionEndEvent):
                children.append(self._node(child, depth + 1))
            if isinstance(event, yaml.SequenceStartEvent):
                node = Node(line, items=children)
            else:
                node = Node(line, pairs=list(zip(children[::2], children[1::2], strict=True)))
        if event.anchor:
            self.anchors[event.anchor] = node
        return node
