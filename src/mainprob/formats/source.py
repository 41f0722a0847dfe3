"""What a reader returns, and how it reports bad rows."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from mainprob.aliases import Ints
from mainprob.bodies import EARTH, Body
from mainprob.ephemeris import Recorded
from mainprob.errors import InputError, OrbitError, tidy_name
from mainprob.forces import Forces
from mainprob.messages import Messages, argument, warn
from mainprob.orbit.orbit import Orbit
from mainprob.quantities import ANGLE, LENGTH, NONE, Units
from mainprob.time.span import RunSettings

if TYPE_CHECKING:
    from mainprob.time.epoch import Epoch
    from mainprob.time.span import Origin

MOST_BAD_ROWS = 100_000
_BAD_ROWS_SHOWN, _LIKE_FAULTS_SHOWN = 200, 10


class ReadOptions(NamedTuple):
    """What the user says about a file from outside it."""

    body: Body | None = None
    frame: str | None = None
    skip_bad: bool = False
    objects: tuple[str, ...] = ()  # names or numbers; none means all
    origin: Origin | None = None  # which of an object's states or element sets to start from
    start: Epoch | None = None  # of the run, if it was given as a date
    ignore_checksums: bool = False
    latest_sets: bool = False  # of a history of TLEs, even if no object or origin is named
    follows_file: bool = False  # whether the run takes all of an ephemeris's states, and not one
    forces: tuple[str, ...] = ()  # KEY=VALUE each, over those of the file
    labels: Mapping[str, str] = {}  # a name, number, designator or originator, over the file's

    def earth_for(self, file: str, frame: str) -> Body:
        """The body for a file that names the Earth and its own frame."""
        if self.frame not in (None, frame):
            raise InputError(f"{file}: is in {frame}, so its frame cannot be {self.frame}")
        if self.body is not None and not self.body.is_earth:
            raise InputError(f"{file}: orbits the Earth, so its body cannot be {self.body.name}")
        return self.body or EARTH


@dataclass
class Source:
    orbit: Orbit
    settings: RunSettings = field(default_factory=RunSettings)
    messages: Messages = field(default_factory=Messages)
    recorded: Callable[[], Recorded] | None = None
    chosen: bool = False  # whether the options' `objects` and `origin` have been applied
    is_mean: bool = False  # whether the file gave mean elements, which are those of J2 so far
    mean_place: str | None = None  # where a config states them, if they are not yet converted
    lacks_frame: str | None = None  # the file, if its states surely had a frame and name none
    note: Callable[[str], None] = lambda _: None  # takes the notes of `review`

    @property
    def method(self) -> str:
        return self.settings.method or self.orbit.default_method

    def settle(self, forces: Forces | None) -> None:
        """Give the orbit the forces of its run, once the run's method is known too."""
        self.orbit = self.orbit.with_forces(forces)
        if self.is_mean:
            from mainprob.analysis.mean import with_mean_elements_under

            self.orbit = with_mean_elements_under(self.orbit, self.method)

    def review(self, *_: Any, **__: Any) -> list[str]:  # LEGACY
        return list(self.messages.warnings)


class BadRows:
    """The faults of a file of many orbits, gathered so that they are reported together."""

    def __init__(self, file: str) -> None:
        self.file = file
        self.counted = ""  # what the numbers count, if not lines
        self.causes: dict[int, str] = {}

    def add(self, line: int, cause: str) -> None:
        self.causes.setdefault(int(line), cause)
        if len(self.causes) > MOST_BAD_ROWS:
            raise InputError(self._report(f"over {MOST_BAD_ROWS:,} bad rows, so reading stopped"))

    def build(self, make: Callable[[Ints], Orbit], rows: Ints, lines: Ints) -> tuple[Orbit, Ints]:
        """The orbits of those `rows` that make one, and which they are."""
        while True:
            try:
                return make(rows), rows
            except OrbitError as error:
                for fault in error.faults:
                    self.add(lines[rows[fault.row]], f"{fault.key}: {fault.cause}")
                rows = np.delete(rows, [fault.row for fault in error.faults])

    def settle(self, good: int, skip: bool) -> None:
        """Raise for the bad rows, or warn of them if they may be skipped."""
        count = len(self.causes)
        rows = "1 bad row" if count == 1 else f"{count:,} bad rows"
        if count and (not skip or not good):
            advice = f"; {argument('skip_bad')} leaves them out" if good else ""
            raise InputError(self._report(rows + advice))
        if not good:
            raise InputError(f"{self.file}: has no orbits")
        if count:
            warn("bad-rows", self._report(f"skipped {rows}"))

    def _report(self, headline: str) -> str:
        ordered, seen = sorted(self.causes.items()), Counter[str]()
        lines: list[str] = []
        for line, cause in ordered:
            seen[kind := re.sub(r"'[^']*'", "", cause)] += 1
            if seen[kind] <= _LIKE_FAULTS_SHOWN and len(lines) < _BAD_ROWS_SHOWN:
                lines.append(f"{self.file}:{self.counted}{line}: {cause}")
        if len(ordered) > len(lines):
            lines.append(f"and {len(ordered) - len(lines):,} more")
        if len(lines) == 1 and headline == "1 bad row":
            return lines[0]
        return "\n  ".join([f"{self.file}: {headline}", *lines])


def labels_of(stated: Mapping[str, str]) -> dict[str, Any]:
    """Those fields of a `Metadata` that say what its object is called, and by whom."""
    texts = {key: tidy_name(stated.get(key, "")) for key in ("number", "designator", "originator")}
    return {key: np.array(text) for key, text in texts.items() if text}


def distinct(names: list[str]) -> list[str]:
    """A repeated name gets #2, #3 and so on."""
    taken = set(names)
    if len(taken) == len(names):
        return names
    seen: dict[str, int] = {}
    result = []
    for name in names:
        count = seen[name] = seen.get(name, 0) + 1
        while count > 1 and f"{name} #{count}" in taken:
            count = seen[name] = count + 1
        result.append(f"{name} #{count}" if count > 1 else name)
    return result


# --- The names that configs and catalogues give to the elements.


ELEMENT_UNITS: dict[str, Units] = {
    "p": LENGTH,
    "a": LENGTH,
    "e": NONE,
    "i": ANGLE,
    "raan": ANGLE,
    "argp": ANGLE,
    "true_anomaly": ANGLE,
    "mean_anomaly": ANGLE,
    "arg_latitude": ANGLE,
}
# Each group needs one of its keys. In a catalogue the earlier rules over the later.
ELEMENT_GROUPS = (
    ("p", "a"),
    ("e",),
    ("i",),
    ("raan",),
    ("argp",),
    ("true_anomaly", "mean_anomaly", "arg_latitude"),
)
_LONG_NAMES = {
    "p": "semilatus_rectum semi_parameter",
    "a": "semi_major_axis sma",
    "e": "eccentricity ecc",
    "i": "inclination inc incl",
    "raan": "right_ascension_of_ascending_node longitude_of_ascending_node ra_of_asc_node lan",
    "argp": "argument_of_periapsis argument_of_perigee argument_of_pericenter arg_of_pericenter "
    "arg_of_perigee arg_of_periapsis arg_perigee arg_periapsis aop",
    "true_anomaly": "nu ta",
    "mean_anomaly": "ma",
    "arg_latitude": "argument_of_latitude arg_of_latitude arg_lat",
}
_OMEGA = "may mean the node or the periapsis; write raan or argp"
_THETA = "may mean either angle; write true_anomaly or arg_latitude"
AMBIGUOUS = {"omega": _OMEGA, "ω": _OMEGA, "theta": _THETA, "θ": _THETA}


def squeezed(key: str) -> str:
    """Without letter case, spaces, hyphens, underscores or "the"."""
    return re.sub(r"[-_\s]the(?=[-_\s])|[-_\s]", "", key.lower())


ELEMENT_NAMES = {
    squeezed(name): key for key, names in _LONG_NAMES.items() for name in (key, *names.split())
}
