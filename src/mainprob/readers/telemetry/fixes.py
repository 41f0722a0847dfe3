"""The rows of a receiver's log that hold no fix, or whose clock was wrong."""

import time
from collections import Counter

import numpy as np

from mainprob.analysis.velocities import length
from mainprob.base.arrays import Floats, Ints, Mask
from mainprob.readers.ephemerides.listing import Arc
from mainprob.readers.times.formats import GPS_ZERO, WEEK, WEEKS_AN_ERA
from mainprob.time.scales import DAY

_YEAR, _ERA = 365.25 * DAY, WEEKS_AN_ERA * WEEK
# Where clocks start again: Unix's zero, that of GPS and its two rollovers, and the year 2000.
_RESETS = np.array([0, GPS_ZERO, GPS_ZERO + _ERA, GPS_ZERO + 2 * _ERA, 946_684_800])
_AFTER_RESET = 30 * DAY
_STEPS_APART = 1000  # a stretch of dates ends at a gap of so many usual steps, and over a day


class SetAside(Counter[str]):
    """How many rows, by the cause."""

    def warnings(self, file: str) -> list[str]:
        causes = [f"{count:,} {cause}" for cause, count in self.items() if count]
        if not causes:
            return []
        rows = "1 row was" if self.total() == 1 else f"{self.total():,} rows were"
        if len(causes) == 1:
            return [f"{file}: {rows} set aside, {causes[0].partition(' ')[2]}"]
        return [f"{file}: {rows} set aside: {'; '.join(causes)}"]

    def without(self, arc: Arc, rows: Mask, cause: str) -> Arc:
        self[cause] += int(np.count_nonzero(rows))
        return arc[~rows] if rows.any() else arc


def fixes_of(arc: Arc, set_aside: SetAside) -> Arc:
    """Of one object's rows, in the order of the file. The unit does not matter."""
    if len(arc) < 2:
        return arc
    if wrong := _wrong_clock(arc):
        arc = set_aside.without(arc, *wrong)
    repeats = (arc.position[1:] == arc.position[:-1]).all(axis=1) & (np.diff(arc.seconds) != 0)
    if repeats.all():  # an ideal geostationary satellite does stand still
        return arc
    arc = set_aside.without(arc, np.append(False, repeats), "with the last position again (no fix)")
    arc.velocity[~arc.velocity.any(axis=1)] = np.nan
    return arc


def outside_body(arc: Arc, set_aside: SetAside) -> Arc:
    """In km. With no fix, some receivers give the point of the surface on the x axis."""
    share = length(arc.position) / arc.body.radius
    inside = (share < 0.9) | ((share < 1.001) & ~arc.position[:, 1:].any(axis=1))
    return set_aside.without(arc, inside & ~inside.all(), f"inside {arc.body.name} (no fix)")


def _wrong_clock(arc: Arc) -> tuple[Mask, str] | None:
    """The rows whose dates lie far from the others', if there are any."""
    seconds = arc.epochs.whole + arc.epochs.fraction
    stretch = _stretches(seconds)
    counts = np.bincount(stretch)
    if len(counts) == 1:
        return None
    starts = np.full(len(counts), np.inf)
    np.minimum.at(starts, stretch, seconds)
    since_reset = starts[:, None] - _RESETS
    was_reset = ((since_reset > -DAY) & (since_reset < _AFTER_RESET)).any(axis=1)
    is_future = starts > time.time() + _YEAR
    main = int(np.lexsort((counts, ~was_reset))[-1])
    # A week that has rolled over makes a date too early, unless the later one is yet to come.
    eras = (starts - starts[main]) / _ERA
    rolled = (np.rint(eras) != 0) & (np.abs(eras - np.rint(eras)) * _ERA < _AFTER_RESET)
    if (likely := np.flatnonzero((rolled | (eras == 0)) & ~is_future)).size:
        main = int(likely[np.argmax(starts[likely])])
    own = np.flatnonzero(stretch == main)
    is_wrong = np.abs(starts - starts[main])[stretch] > _YEAR
    is_wrong &= (was_reset | rolled | (eras == 0) | (counts < counts[main] / 4))[stretch]
    among = slice(own[0], own[-1])  # in the midst of the good rows
    is_wrong[among] |= (stretch[among] != main) & (counts[stretch[among]] < counts[main] / 4)
    if not is_wrong.any():
        return None
    first, kept = (str(arc.epochs[row])[:10] for row in (is_wrong.argmax(), own[0]))
    cause = "a clock that was reset, or is wrong"
    if rolled.any() and not was_reset[stretch[is_wrong]].all():
        cause = f"a GPS clock that is {WEEKS_AN_ERA:,} weeks out"
    return is_wrong, f"with a date such as {first}, where the rest start on {kept} ({cause})"


def _stretches(seconds: Floats) -> Ints:
    """For each row, the count of long gaps before it."""
    dates, place = np.unique(seconds, return_inverse=True)
    steps = np.diff(dates)
    usual = np.median(steps) if len(steps) > 1 else np.inf
    is_gap = steps > max(DAY, _STEPS_APART * usual)
    return np.cumsum(np.append(False, is_gap))[place]
