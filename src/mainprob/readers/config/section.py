"""A config's mappings, whose keys are checked and whose faults name their line."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from typing import Any, TypeVar

from mainprob.errors import InputError, located, quoted, suggestion
from mainprob.readers.config.forces import NAMES as FORCE_NAMES
from mainprob.readers.element_keys import AMBIGUOUS, ELEMENT_NAMES, squeezed
from mainprob.readers.text import quantities
from mainprob.readers.text.quantities import Units, quantity
from mainprob.readers.text.yamltree import Node

Value = TypeVar("Value")

ORBIT_KEYS = ("elements", "state", "mean_elements")
EXTENTS = ("start", "span", "stop", "step")
TOP_KEYS = (
    "name",
    "number",
    "designator",
    "originator",
    "body",
    "epoch",
    "frame",
    *ORBIT_KEYS,
    "covariance",
    "error_model",
    "forces",
    "mass",
    "burns",
    "method",
    *EXTENTS,
)
_COMMA_HINT = "a comma inside a number splits it in two"


def key_names(keys: Iterable[str], **others: str) -> dict[str, str]:
    return {squeezed(key): key for key in keys} | others


class Section:
    """A mapping whose keys have been checked."""

    def __init__(
        self, file: str, path: str, line: int, node: Node, names: Mapping[str, str]
    ) -> None:
        self.file, self.path, self.line = file, path, line
        self.entries: dict[str, tuple[int, Node]] = {}
        keys = list(dict.fromkeys(names.values()))
        if node.pairs is None:
            raise InputError(
                f"{self.place()}: expected lines of 'key: value' for {', '.join(keys)}"
            )
        for key_node, value in node.pairs:
            written = key_node.text or ""
            key = names.get(squeezed(written))
            where = f"{file}:{key_node.line}: {path + ': ' if path else ''}"
            if key is None:
                raise InputError(where + _unknown(written, names, path))
            if key in self.entries:
                raise InputError(
                    f"{where}{key} is given twice, first on line {self.entries[key][0]}"
                )
            self.entries[key] = key_node.line, value

    def place(self, key: str = "") -> str:
        line = self.entries[key][0] if key in self.entries else self.line
        path = ".".join(filter(None, (self.path, key if key in self.entries else "")))
        return f"{self.file}:{line}: {path}" if path else self.file

    def one_of(self, *keys: str) -> str:
        given = [key for key in self.entries if key in keys]
        if not given:
            missing = keys[0] if len(keys) == 1 else f"{', '.join(keys[:-1])} or {keys[-1]}"
            raise InputError(f"{self.place()}: {missing} is missing")
        if len(given) > 1:
            raise InputError(f"{self.place(given[1])}: {given[0]} is given too; keep one of them")
        return given[0]

    def section(self, key: str, names: Mapping[str, str]) -> Section:
        return Section(self.file, f"{self.path}.{key}".lstrip("."), *self.entries[key], names)

    def value(self, key: str, convert: Callable[[str], Value]) -> Value | None:
        if key not in self.entries:
            return None
        with located(self.place(key)):
            return convert(scalar(self.entries[key][1]))

    def number(self, key: str, units: Units) -> Any:
        return self.value(self.one_of(key), lambda text: quantity(text, units))

    def numbers(self, key: str) -> list[float]:
        with located(self.place(key)):
            return number_list(self.entries[key][1])

    def vector(self, key: str, units: Units) -> list[float]:
        items = self.entries[self.one_of(key)][1].items or []
        with located(self.place(key)):
            if len(items) != 3:
                hint = f", got {len(items)}; {_COMMA_HINT}" if len(items) > 3 else ""
                raise InputError(f"expected three numbers, as [x, y, z]{hint}")
            texts = [scalar(item) for item in items]
            parts = map(quantities.split_number, texts)
            if len({not unit for value, unit in parts if value or unit}) > 1:  # 0 needs none
                raise InputError("give a unit to all three numbers or to none")
            return [quantity(text, units) for text in texts]


def number_list(node: Node) -> list[float]:
    if node.items is None:
        raise InputError("expected a list of numbers, as [1, 2]")
    return [quantity(scalar(item)) for item in node.items]


def scalar(node: Node) -> str:
    if node.text is None:
        raise InputError("expected one value, not a list or a mapping")
    if not node.text.strip():
        raise InputError("has no value")
    return node.text


def _unknown(written: str, names: Mapping[str, str], path: str) -> str:
    plain, start = squeezed(written), f"unknown key {quoted(written)}"
    if plain in AMBIGUOUS:
        return f"{quoted(written)} is ambiguous: it {AMBIGUOUS[plain]}"
    if "altitude" in plain or "height" in plain:
        return f"{start}; give a, which is the body's radius plus the altitude"
    if written[:1].isdigit():
        return f"{start}; {_COMMA_HINT}"
    for home, keys in (("elements", ELEMENT_NAMES), ("forces", FORCE_NAMES)):
        if not path and plain in keys:
            return f"{start}; it belongs, indented, under '{home}:'"
    if path and plain in key_names(TOP_KEYS):
        return f"{start}; it belongs at the top level, without indentation"
    from difflib import get_close_matches

    close = get_close_matches(plain, names, n=1)
    return start + suggestion(names[close[0]] if close else plain, dict.fromkeys(names.values()))
