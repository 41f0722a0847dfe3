"""Orbits that end within a run, by re-entry or on the surface."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from mainprob.base.arrays import Floats
from mainprob.orbit import Orbit

BEFORE_ENDING = 1e-3  # seconds; at its very end an orbit may have no state


class Ending(NamedTuple):
    place: str  # what starts a message about this orbit
    seconds: float  # negative where an orbit, followed backwards, came up out of the atmosphere
    utc: str | None
    event: str  # as "re-enters"

    def __str__(self) -> str:
        when = (
            f"{self.seconds:,.1f} s"
            if abs(self.seconds) < 1e6
            else f"{self.seconds / 86400:,.1f} d"
        )
        when = f"at t = {when}" if self.utc is None else f"on {self.utc[:19]}Z (t = {when})"
        backwards = ", followed backwards," if self.seconds < 0 else ""
        return f"{self.place}the orbit{backwards} {self.event} {when}"


def ending_of(orbit: Orbit, row: int, seconds: float, event: str) -> Ending:
    epoch = orbit.epoch
    date = None if epoch is None else (epoch[row] if epoch.shape else epoch).plus(seconds)
    return Ending(orbit.place(row), seconds, None if date is None else str(date), event)


def endings_of(orbit: Orbit, ends: Floats, event: str) -> list[Ending]:
    """From `Solver.ends`."""
    found = np.argwhere(np.isfinite(ends.T)).tolist()
    return [ending_of(orbit, row, float(ends[side, row]), event) for row, side in found]


def summed_up(endings: Iterable[Ending], consequence: str = "rows") -> list[str]:
    """One warning for them all, or none."""
    distinct = list({(one.place, one.seconds < 0): one for one in endings}.values())
    if not distinct:
        return []
    count = len({one.place for one in distinct})
    if count == 1:
        return [f"{'; '.join(map(str, distinct))}; its {consequence} stop there"]
    first = min(distinct, key=lambda one: (one.utc or "", abs(one.seconds)))
    return [
        f"{count:,} orbits end within the run, and their {consequence} stop there; first {first}"
    ]
