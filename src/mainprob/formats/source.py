"""What all the readers share: their options, their result, their bad rows, and tidy names."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from mainprob.aliases import Ints
from mainprob.bodies import EARTH, Body
from mainprob.errors import InputError, OrbitError, tidy_name
from mainprob.messages import argument, warn
from mainprob.orbit.orbit import Orbit
from mainprob.time.span import NO_SETTINGS, RunSettings

if TYPE_CHECKING:
    from mainprob.time.epoch import Epoch
    from mainprob.time.span import Origin

_MOST_BAD_ROWS = 100_000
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
    latest_sets: bool = False  # whether a history of TLEs, or an ephemeris, starts from its last
    every_object: bool = False  # of an OEM, which otherwise gives only its first
    follows_file: bool = False  # whether the run takes all of an ephemeris's states, and not one
    is_auto: bool = False  # whether it does so if the file proves to be an ephemeris
    forces: tuple[str, ...] = ()  # KEY=VALUE each, over those of the file
    labels: Mapping[str, str] = {}  # a name, number, designator or originator, over the file's

    def for_states(self) -> ReadOptions:
        """Return the options for a list of states, in which `latest_sets` is the last of them."""
        return self._replace(origin=self.origin or "last") if self.latest_sets else self

    def earth_for(self, file: str, frame: str) -> Body:
        """Return the body of a file that names the Earth and a frame, if the options agree."""
        if self.frame not in (None, frame):
            raise InputError(f"{file}: is in {frame}, so its frame cannot be {self.frame}")
        if self.body is not None and not self.body.is_earth:
            raise InputError(f"{file}: orbits the Earth, so its body cannot be {self.body.name}")
        return self.body or EARTH


class Source(NamedTuple):
    """The orbit or orbits of a file, and the settings of its run that the file states."""

    orbit: Orbit
    settings: RunSettings = NO_SETTINGS
    chosen: bool = False  # whether the options' `objects` and `origin` have been applied
    is_mean: bool = False  # whether the file gave mean elements, which are those of J2 so far
    mean_place: str | None = None  # where a config states them, if they are not yet converted


class BadRows:
    """The faults of a file of many orbits, gathered so that they are reported together."""

    def __init__(self, file: str) -> None:
        self.file = file
        self.counted = ""  # what the numbers count, if not lines
        self.causes: dict[int, str] = {}

    def add(self, line: int, cause: str) -> None:
        """Record a fault. Only the first of each line is kept."""
        self.causes.setdefault(int(line), cause)
        if len(self.causes) > _MOST_BAD_ROWS:
            raise InputError(self._report(f"over {_MOST_BAD_ROWS:,} bad rows, so reading stopped"))

    def build(self, make: Callable[[Ints], Orbit], rows: Ints, lines: Ints) -> tuple[Orbit, Ints]:
        """Return the orbits that `make` gives for the good `rows`, and which rows those are."""
        while True:
            try:
                return make(rows), rows
            except OrbitError as error:
                for fault in error.faults:
                    self.add(lines[rows[fault.row]], f"{fault.key}: {fault.cause}")
                rows = np.delete(rows, [fault.row for fault in error.faults])

    def settle(self, good: int, skip: bool) -> None:
        """Raise for the bad rows, or warn of them if they may be skipped.

        `good` is the number of orbits that are left. Without any, it always raises.
        """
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
        """List the faults under a headline, but only the first few of those that are alike."""
        ordered, seen = sorted(self.causes.items()), Counter[str]()
        lines: list[str] = []
        for line, cause in ordered:
            pattern = re.sub(r"'[^']*'", "", cause)
            seen[pattern] += 1
            if seen[pattern] <= _LIKE_FAULTS_SHOWN and len(lines) < _BAD_ROWS_SHOWN:
                lines.append(f"{self.file}:{self.counted}{line}: {cause}")
        if len(ordered) > len(lines):
            lines.append(f"and {len(ordered) - len(lines):,} more")
        if len(lines) == 1 and headline == "1 bad row":
            return lines[0]
        return "\n  ".join([f"{self.file}: {headline}", *lines])


def labels_of(stated: Mapping[str, str]) -> dict[str, Any]:
    """Return those fields of a `Metadata` that say what its object is called, and by whom."""
    texts = {key: tidy_name(stated.get(key, "")) for key in ("number", "designator", "originator")}
    return {key: np.array(text) for key, text in texts.items() if text}


def distinct(names: list[str]) -> list[str]:
    """Make names distinct. A repeated one gets #2, #3 and so on."""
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


def squeezed(key: str) -> str:
    """Return a key without its letter case, spaces, hyphens, underscores or "the"."""
    return re.sub(r"[-_\s]the(?=[-_\s])|[-_\s]", "", key.lower())
