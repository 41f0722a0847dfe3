"""When things happen: nodes, apsides, eclipses and passes."""

import itertools
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mainprob import validation
from mainprob.analysis.roots import crossings
from mainprob.analysis.sites import as_sites
from mainprob.arrays import Floats
from mainprob.earth.frames import from_pole
from mainprob.earth.sun import sun_position
from mainprob.errors import InputError, MainprobWarning, suggestion
from mainprob.orbit import Orbit
from mainprob.propagation.propagator import Propagator, checked_times
from mainprob.theory.twobody import kepler
from mainprob.theory.twobody.angles import TURN, positive_degrees

KINDS = ("nodes", "apsides", "eclipses", "passes")
MOST_SAMPLES = 10**8
_SAMPLES_A_REVOLUTION = 32
_SAMPLES_A_WINDOW = 2**16
# The Earth turns under any orbit, and goes round the Sun.
_LONGEST_GAP = {"passes": 1800.0, "eclipses": 5 * 86400.0}
_EDGE = 1e-6  # seconds; an event this close to an end of the span is at that end
_NOISE = 1e-11  # a function that never gets further from zero has no crossings to speak of


@dataclass(frozen=True)
class Events:
    """In order of time. Azimuth (from north, through east) and elevation need a site."""

    event: NDArray[np.str_]
    times: Floats  # seconds since the epoch
    azimuth: Floats | None = None
    elevation: Floats | None = None


class _Signal(NamedTuple):
    function: Callable[[Floats], Floats]
    rising: str  # the event at which it rises through zero, if that is one
    falling: str


def find_events(
    orbit: Orbit,
    start: float,
    stop: float,
    kinds: Sequence[str] | None = None,
    *,
    method: str = "full",
    site: Sequence[float] | None = None,
    min_elevation: float = 0.0,
) -> Events:
    """The events of one orbit between two times, in seconds since its epoch.

    `kinds` are of nodes, apsides, eclipses and passes; by default all that apply. `site` is
    geodetic latitude and longitude in degrees, and perhaps a height in km. Warns where a kind has
    no meaning, as nodes on the equator.
    """
    search = Search(Propagator(orbit, method), kinds, site, min_elevation)
    first, last = np.sort(checked_times("start and stop", [start, stop], orbit)).tolist()
    messages = search.propagator.review(np.array([first]), np.array([last]))
    search.check(first, last)
    events = search.run(first, last)
    for message in messages + search.inapplicable:
        warnings.warn(message, MainprobWarning, stacklevel=2)
    return events


class Search:
    def __init__(
        self,
        propagator: Propagator,
        kinds: Sequence[str] | None,
        site: Sequence[float] | None,
        min_elevation: float,
    ) -> None:
        self.propagator, self.orbit = propagator, propagator.orbit
        orbit = self.orbit
        if orbit.shape:
            raise InputError("events are found for one orbit; pick one, as orbit[0]")
        self.site = None
        if site is not None:
            if validation.numbers("site", site).shape not in ((2,), (3,)):
                raise InputError("site: expected latitude, longitude and perhaps a height in km")
            self.site = as_sites(site)[0]
            orbit.require_dated_earth("a site")
        if not -90 <= min_elevation <= 90:
            raise InputError(f"minimum elevation: {min_elevation:g}° is outside -90 to 90°")
        self.min_sine = np.sin(np.radians(min_elevation))
        dated = orbit.body.is_earth and orbit.epoch is not None
        usual = KINDS[: 2 + dated + (site is not None)]
        self.kinds = list(dict.fromkeys([kinds] if isinstance(kinds, str) else kinds or usual))
        for kind in self.kinds:
            if kind not in KINDS:
                raise InputError(f"unknown kind {kind!r}{suggestion(str(kind), KINDS)}")
            if kind in _LONGEST_GAP:
                orbit.require_dated_earth(f"finding {kind}")
        if "passes" in self.kinds and site is None:
            raise InputError("finding passes needs a site: LAT,LON[,HEIGHT_KM]")
        self.inapplicable: list[str] = []
        self.notes: list[str] = []  # on why a kind that applies has no events
        self._gap = min(_LONGEST_GAP.get(kind, np.inf) for kind in self.kinds)

    def check(self, first: float, last: float) -> float:
        """Refuse a span that cannot be searched. Returns about how many samples it takes."""
        if self.orbit.epoch is not None:
            self.orbit.epoch.check_calendar(np.array([first, last]))
        if (count := self.samples_in(last - first)) > MOST_SAMPLES:
            raise InputError(
                f"this span needs {count:.2g} samples, over the limit of {MOST_SAMPLES:,}"
            )
        return count

    def samples_in(self, seconds: float) -> float:
        motion = self.orbit.motion
        return float(
            seconds * (_SAMPLES_A_REVOLUTION * motion.n * motion.frequency / TURN + 1 / self._gap)
        )

    def run(
        self, first: float, last: float, progress: Callable[[float], None] = lambda _: None
    ) -> Events:
        signals = [signal for kind in self.kinds for signal in self._signals(kind)]
        found: list[tuple[Any, Floats]] = [(np.empty(0, str), np.empty(0))]
        lively = set()
        for low, high in self._windows(first - _EDGE, last + _EDGE):
            times = self._sample_times(low, high)
            for signal in signals:
                values = signal.function(times)
                if np.abs(values).max() > _NOISE:
                    lively.add(signal.falling)
                    roots, rising = crossings(signal.function, times, values)
                    names = np.where(rising, signal.rising, signal.falling)
                    kept = (low <= roots) & (roots < high) & (names != "")
                    found.append((names[kept], roots[kept]))
            progress((high - low) / (last - first + 2 * _EDGE))
        for kind, event, cause in (
            ("nodes", "descending_node", "lies in the equator"),
            ("apsides", "apoapsis", "keeps one radius"),
        ):
            if kind in self.kinds and event not in lively:
                self.inapplicable.append(f"the orbit {cause}, so it has no {kind}")
        names, roots = map(np.concatenate, zip(*found, strict=True))
        order = np.argsort(roots, kind="stable")
        middle = np.array([(first + last) / 2])
        if "passes" in self.kinds and not {"rise", "set"} & set(names):
            side = "above" if self._elevation(middle)[0] > 0 else "below"
            self.notes.append(f"the orbit stays {side} the minimum elevation throughout")
        if "eclipses" in self.kinds and not {"shadow_entry", "shadow_exit"} & set(names):
            light = "sunlight" if self._sunlight(middle)[0] > 0 else "shadow"
            self.notes.append(f"the orbit is in {light} throughout")
        return self._seen(names[order], np.clip(roots[order], first, last))

    def _seen(self, names: Any, times: Floats) -> Events:
        if self.site is None:
            return Events(names, times)
        if not len(times):
            return Events(names, times, times, times)
        east, north, up = self._local(times)[0].T
        elevation = np.arctan2(up, np.hypot(east, north))
        kept = (names != "culmination") | (np.sin(elevation) > self.min_sine)
        azimuth = positive_degrees(np.arctan2(east, north))
        return Events(names[kept], times[kept], azimuth[kept], np.degrees(elevation[kept]))

    def _signals(self, kind: str) -> list[_Signal]:
        return {
            "nodes": [_Signal(self._latitude, "ascending_node", "descending_node")],
            "apsides": [_Signal(self._climb, "periapsis", "apoapsis")],
            "eclipses": [_Signal(self._sunlight, "shadow_exit", "shadow_entry")],
            "passes": [
                _Signal(self._elevation, "rise", "set"),
                _Signal(self._ascent, "", "culmination"),
            ],
        }[kind]

    def _state(self, times: Floats) -> tuple[Floats, Floats]:
        position, velocity = self.propagator.pole_states(times)
        return position[0], velocity[0]

    def _latitude(self, times: Floats) -> Floats:
        """Its sine, over that of the inclination, so that a tiny one has nodes too."""
        sine = float(self.orbit.conic.s)
        return _unit(self._state(times)[0])[:, 2] / (sine if sine > 1e-13 else 1.0)

    def _climb(self, times: Floats) -> Floats:
        return np.asarray(np.vecdot(*map(_unit, self._state(times))))

    def _sunlight(self, times: Floats) -> Floats:
        """Negative while the Sun's centre is behind a sphere of the equatorial radius."""
        position = self._state(times)[0]
        sun = sun_position(self.orbit.require_dated_earth("finding eclipses"), times)
        limb = np.sqrt(np.maximum(1 - self.orbit.body.radius**2 / np.vecdot(position, position), 0))
        return np.asarray(limb + np.vecdot(_unit(position), _unit(sun - position)))

    def _local(self, times: Floats) -> tuple[Floats, Floats]:
        assert self.site is not None
        epoch = self.orbit.require_dated_earth("finding passes")
        return self.site.local(*from_pole("ITRF", epoch, times, *self._state(times)))

    def _elevation(self, times: Floats) -> Floats:
        return np.asarray(_unit(self._local(times)[0])[:, 2] - self.min_sine)

    def _ascent(self, times: Floats) -> Floats:
        """The rate of the sine of the elevation, times the range, in km/s."""
        position, velocity = self._local(times)
        sight = _unit(position)
        return np.asarray(velocity[:, 2] - sight[:, 2] * np.vecdot(sight, velocity))

    def _windows(self, first: float, last: float) -> list[tuple[float, float]]:
        # The integration remembers only so many revolutions, and runs away from the epoch.
        size = (
            _SAMPLES_A_REVOLUTION * 8 if self.propagator.method == "numeric" else _SAMPLES_A_WINDOW
        )
        count = 1 + int(self.samples_in(last - first) / size)
        edges = np.linspace(first, last, count + 1).tolist()
        return sorted(itertools.pairwise(edges), key=lambda window: abs(sum(window)))

    def _sample_times(self, low: float, high: float) -> Floats:
        """Close together near each periapsis, and reaching a little past both ends."""
        conic, motion = self.orbit.conic, self.orbit.motion
        unit = float(1 / motion.frequency)
        period = float(TURN * unit / motion.n) if motion.n > 0 else np.inf
        passage = float(unit / (1 + conic.e) ** 2)  # the time for a radian at periapsis
        gap = min(period / _SAMPLES_A_REVOLUTION, self._gap)
        margin = 3 * min(gap, max(passage, 0.1 * (high - low)))
        low, high = low - margin, high + margin
        times = np.linspace(low, high, max(int((high - low) / gap) + 2, 64))
        if conic.e < 0.2:
            return times
        shape = kepler.unit_conic(conic.e, conic.p_over_a)
        periapses = -unit * kepler.time_since_periapsis(1 / conic.u, conic.e_sin_f, shape)[None]
        if motion.n > 0:
            laps = np.rint((np.array([low, high]) - periapses) / period)
            periapses = periapses + period * np.arange(laps[0], laps[1] + 1)
        reach = min(
            10 * gap, period / 2, float(max(abs(low - periapses[0]), abs(high - periapses[0])))
        )
        offsets = passage * np.sinh(np.arange(0.06, np.arcsinh(reach / passage), 0.12))
        close = (periapses[:, None] + np.concatenate([-offsets, offsets])).ravel()
        return np.unique(np.append(times, close[(low < close) & (close < high)]))


def _unit(vectors: Floats) -> Floats:
    return np.asarray(vectors / np.sqrt(np.vecdot(vectors, vectors))[:, None])
