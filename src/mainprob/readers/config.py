"""The YAML config: one orbit, and how to run it."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable, Mapping
from typing import Any, TypeVar

from mainprob.bodies import EARTH, Body, as_body
from mainprob.errors import InputError, OrbitError, located, quoted, suggestion
from mainprob.orbit import Orbit
from mainprob.propagation.methods import method_name
from mainprob.propagation.sampling import Settings
from mainprob.readers.element_keys import (
    AMBIGUOUS,
    ELEMENT_GROUPS,
    ELEMENT_NAMES,
    ELEMENT_UNITS,
    squeezed,
)
from mainprob.readers.source import Options, Source, tidy_name
from mainprob.readers.text import quantities, yamltree
from mainprob.readers.text.decoding import KILOBYTE, TextFile
from mainprob.readers.text.quantities import GRAVITY, LENGTH, NONE, SPEED, Units, quantity
from mainprob.readers.text.yamltree import Node

Value = TypeVar("Value")

LARGEST_CONFIG = 128 * KILOBYTE
_MARK = r"""(?im)(?:^|[{,])[ \t]*["']?(?:(?:mean[-_ ])?elements|state)["']?[ \t]*:"""
_ORBIT_KEYS = ("elements", "state", "mean_elements")
_EXTENTS = ("start", "span", "step")
TOP_KEYS = ("name", "body", "epoch", "frame", *_ORBIT_KEYS, "method", *_EXTENTS)
_BODY_UNITS = {"mu": GRAVITY, "radius": LENGTH, "j2": NONE}
_COMMA_HINT = "a comma inside a number splits it in two"


def _names(keys: Iterable[str], **others: str) -> dict[str, str]:
    return {squeezed(key): key for key in keys} | others


class _Section:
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

    def section(self, key: str, names: Mapping[str, str]) -> _Section:
        return _Section(self.file, key, *self.entries[key], names)

    def value(self, key: str, convert: Callable[[str], Value]) -> Value | None:
        if key not in self.entries:
            return None
        with located(self.place(key)):
            return convert(_scalar(self.entries[key][1]))

    def number(self, key: str, units: Units) -> Any:
        return self.value(self.one_of(key), lambda text: quantity(text, units))

    def vector(self, key: str, units: Units) -> list[float]:
        items = self.entries[self.one_of(key)][1].items or []
        with located(self.place(key)):
            if len(items) != 3:
                hint = f", got {len(items)}; {_COMMA_HINT}" if len(items) > 3 else ""
                raise InputError(f"expected three numbers, as [x, y, z]{hint}")
            texts = [_scalar(item) for item in items]
            if len({not quantities.split_number(text)[1] for text in texts}) > 1:
                raise InputError("give a unit to all three numbers or to none")
            return [quantity(text, units) for text in texts]


def _scalar(node: Node) -> str:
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
    if not path and plain in ELEMENT_NAMES:
        return f"{start}; it belongs, indented, under 'elements:'"
    if path and plain in _names(TOP_KEYS):
        return f"{start}; it belongs at the top level, without indentation"
    from difflib import get_close_matches

    close = get_close_matches(plain, names, n=1)
    return start + suggestion(names[close[0]] if close else plain, dict.fromkeys(names.values()))


def read(opened: TextFile, options: Options) -> Source | None:
    return read_doubtful(opened, options) if re.search(_MARK, opened.head.lstrip()) else None


def read_doubtful(opened: TextFile, options: Options) -> Source | None:
    """What no other reader knows is most likely a config with a fault, which this names."""
    head = opened.head.lstrip()
    if head.lower().startswith("stk.v"):
        raise InputError(
            f"{opened.name}: an STK ephemeris can be written but not read; export an OEM"
        )
    text = opened.read(LARGEST_CONFIG, "a config (it is no catalogue, TLE or CCSDS file either)")
    return None if head and ":" not in head else read_config(text, opened.name, options)


def read_config(text: str, file: str, options: Options) -> Source:
    top = _Section(file, "", 1, yamltree.parse(text, file), _names(TOP_KEYS))
    kind = top.one_of(*_ORBIT_KEYS)
    name_node = top.entries.get("name", (0, Node(0, "")))[1]
    placement: dict[str, Any] = {
        "name": top.value("name", tidy_name) if name_node.text != "" else None,
        "body": _body(top) if options.body is None else options.body,
        "epoch": top.value("epoch", _epoch),
        "frame": top.value("frame", _frame) if options.frame is None else options.frame,
    }
    build: Callable[..., Orbit]
    values: dict[str, Any]
    if kind == "state":
        section = top.section(kind, _names(("position", "velocity"), r="position", v="velocity"))
        units = {"position": LENGTH, "velocity": SPEED}
        values = {key: section.vector(key, units[key]) for key in units}
        build = Orbit.from_state
    else:
        section = top.section(kind, ELEMENT_NAMES)
        keys = [section.one_of(*group) for group in ELEMENT_GROUPS]
        values = {key: section.number(key, ELEMENT_UNITS[key]) for key in keys}
        build = Orbit.from_elements
    if kind == "mean_elements":
        from mainprob.analysis.mean import orbit_from_mean_elements

        build = orbit_from_mean_elements
    try:
        orbit = build(**values, **placement)
    except OrbitError as error:
        raise InputError(f"{section.place(error.faults[0].key)}: {error.faults[0].cause}") from None
    except InputError as error:
        cause = str(error).removeprefix("frame: ")
        place = section.place() if cause == str(error) else top.place("frame")
        raise InputError(f"{place}: {cause}") from None
    texts = {key: top.value(key, str) for key in _EXTENTS}
    extents = {k: quantities.extent(k, t, top.place(k)) for k, t in texts.items() if t is not None}
    return Source(orbit, Settings(top.value("method", method_name), **extents))


def _body(top: _Section) -> Body:
    if "body" not in top.entries:
        return EARTH
    if top.entries["body"][1].pairs is None:
        return top.value("body", as_body) or EARTH
    section = top.section("body", _names([*_BODY_UNITS, "name"], gm="mu"))
    values = [section.number(key, units) for key, units in _BODY_UNITS.items()]
    name = section.value("name", tidy_name) or "custom"
    with located(section.place()):
        return Body(values[0], values[1], values[2], name)


def parse_body(text: str) -> Body:
    """A name, or MU,RADIUS,J2."""
    parts = text.split(",")
    if len(parts) != len(_BODY_UNITS):
        return as_body(text)
    mu, radius, j2 = map(quantity, parts, _BODY_UNITS.values())
    return Body(mu, radius, j2)


def _epoch(text: str) -> Any:
    from mainprob.earth.time import parse_epoch

    return parse_epoch(text)


def _frame(text: str) -> str:
    from mainprob.earth.frames import canonical_frame

    return canonical_frame(text)
