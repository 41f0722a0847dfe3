"""YAML as a tree of text with line numbers.

PyYAML only parses here. Its loaders would turn 051 into 41 and let a repeated key win silently.
"""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from fractions import Fraction
from typing import Any, NamedTuple, TypeVar

import yaml

from mainprob import quantities
from mainprob.errors import InputError, located, printable, quoted, suggestion
from mainprob.forces import COEFFICIENTS, DEFAULT_FORCES, FACTORS, KEYS, Forces, from_parts
from mainprob.formats.source import AMBIGUOUS, ELEMENT_NAMES, squeezed
from mainprob.quantities import AREA, AREA_TO_MASS, MASS, NONE, Units, quantity

DEEPEST_NESTING = 8
MOST_ALIASES = 50


class Node(NamedTuple):
    line: int
    text: str | None = None
    items: list[Node] | None = None
    pairs: list[tuple[Node, Node]] | None = None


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


# --- Forces as a config or the command line gives them.


NAMES = {squeezed(key): key for key in KEYS} | {
    "degree": "gravity",
    "tide": "tides",
    "f107": "solar_flux",
    "f10.7": "solar_flux",
    "srp": "radiation",
}
ACCELERATION: Units = {"nm/s2": Fraction(1), "m/s2": Fraction(10**9)}
_TRUTH = dict.fromkeys(("true", "yes", "on", "1"), True)
_TRUTH |= dict.fromkeys(("false", "no", "off", "0"), False)


def force_value(key: str, text: str) -> Any:
    if key == "empirical":
        if _TRUTH.get(text.strip().lower(), True):
            raise InputError("its terms are given in a config; empirical=off leaves them out")
        return None
    if key == "solar_flux" and text.strip().lower() in ("weather", "measured"):
        return DEFAULT_FORCES.solar_flux
    if key in ("sun", "moon", "tides"):
        if text.strip().lower() not in _TRUTH:
            raise InputError(f"{quoted(text)} is not true or false")
        return _TRUTH[text.strip().lower()]
    if key in COEFFICIENTS and text.strip().lower() in ("true", "yes", "on"):
        raise InputError(f"expected a number in m²/kg, such as 0.02, not {quoted(text)}")
    if key in COEFFICIENTS and not _TRUTH.get(text.strip().lower(), True):
        return 0.0
    if key == "gravity" and re.fullmatch(r"\s*\d+\s*[x×]\s*\d+\s*", text):
        raise InputError(f"{quoted(text)} is not one degree; the order has its own key, order")
    return quantity(text, AREA_TO_MASS if key in COEFFICIENTS else NONE)


def parts_of(key: str) -> Mapping[str, Units]:
    """What a coefficient may be given as."""
    return {FACTORS[key]: NONE, "area": AREA, "mass": MASS}


def overridden(forces: Forces | None, settings: Sequence[str]) -> Forces:
    """With each KEY=VALUE applied. A lower degree takes the order down with it."""
    forces, changes = forces or Forces(), dict(map(_setting, settings))
    if "order" not in changes and (forces.order or 0) > changes.get("gravity", forces.gravity):
        changes["order"] = None
    return replace(forces, **changes)


def _setting(setting: str) -> tuple[str, Any]:
    written, equals, text = setting.partition("=")
    if not equals:
        raise InputError(f"expected KEY=VALUE, such as drag=0.02; got {quoted(setting)}")
    if (key := NAMES.get(squeezed(written))) is None:
        raise InputError(f"unknown key {quoted(written)}{suggestion(written.strip(), KEYS)}")
    with located(key):
        if key not in COEFFICIENTS or not text.strip().startswith("{"):
            return key, force_value(key, text)
        pairs = re.findall(r"(\w+)\s*[:=]\s*([^,}]*)", text.lower())
        units, given = parts_of(key), dict(pairs)
        if sorted(name for name, _ in pairs) != sorted(units):
            raise InputError(f"expected {', '.join(units)}, once each; got {quoted(text)}")
        return key, from_parts({name: quantity(given[name], units[name]) for name in units})


# --- A config's mappings, whose keys are checked and whose faults name their line.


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
    for home, keys in (("elements", ELEMENT_NAMES), ("forces", NAMES)):
        if not path and plain in keys:
            return f"{start}; it belongs, indented, under '{home}:'"
    if path and plain in key_names(TOP_KEYS):
        return f"{start}; it belongs at the top level, without indentation"
    from difflib import get_close_matches

    close = get_close_matches(plain, names, n=1)
    return start + suggestion(names[close[0]] if close else plain, dict.fromkeys(names.values()))
