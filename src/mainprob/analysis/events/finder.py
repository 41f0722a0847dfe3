"""When things happen: nodes, apsides, eclipses, passes and re-entry."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mainprob.analysis.events import signals
from mainprob.analysis.events.ragged import joined, picked
from mainprob.analysis.events.records import span_of
from mainprob.analysis.events.search import EDGE, Batch, Progress, Search
from mainprob.analysis.events.sites import Sites, are_labelled, as_sites
from mainprob.base.arrays import Floats, Ints, Mask
from mainprob.base.names import Method
from mainprob.earth.geodetic import Site, look_angles
from mainprob.errors import InputError, suggestion, warn
from mainprob.orbit import Orbit
from mainprob.propagation.propagator import Propagator
from mainprob.time.scales import Time

KINDS = {
    "nodes": (signals.LATITUDE,),
    "apsides": (signals.CLIMB,),
    "eclipses": (signals.SUNLIGHT,),
    "passes": (signals.IN_VIEW, signals.ASCENT),
    "reentry": (),
}
_WHY_FLAT = {
    signals.LATITUDE: "the orbit lies in the equator, so it has no nodes",
    signals.CLIMB: "the orbit keeps one radius, so it has no apsides",
}
# Where an orbit is, if the signal stays negative or stays positive.
_THROUGHOUT = {
    signals.IN_VIEW: ("stays below the minimum elevation", "stays above the minimum elevation"),
    signals.SUNLIGHT: ("is in shadow", "is in sunlight"),
}
_NO_SITE = -1


@dataclass(frozen=True)
class Events(dict[str, NDArray[Any]]):
    """In order of time. Azimuth (from north, through east) and elevation need a site.

    With several sites, `site` says whose event each is; one that belongs to none has NaN angles.
    It is also a dictionary of the arrays that it has, which pandas and polars take as it is.
    """

    event: NDArray[np.str_]
    times: Floats  # seconds since the epoch
    azimuth: Floats | None = None
    elevation: Floats | None = None
    site: NDArray[np.str_] | None = None

    def __post_init__(self) -> None:
        self.update((key, value) for key, value in vars(self).items() if value is not None)


def find_events(
    orbit: Orbit,
    start: Time,
    stop: Time,
    kinds: Sequence[str] | None = None,
    *,
    method: Method | str | None = None,
    site: Sites | None = None,
    min_elevation: float = 0.0,
) -> Events:
    """The events of one orbit between two dates, or two times in seconds since its epoch.

    `kinds` are of nodes, apsides, eclipses, passes and reentry; by default all that apply. `site`
    is as for `find_passes`. Warns where a kind has no meaning, as nodes on the equator.

    An event within a microsecond of the earlier of the two times is listed, and one within a
    microsecond of the later is not, so adjoining spans list each event once.
    """
    propagator = Propagator(orbit, method, on_reentry="nan")
    if orbit.shape:
        raise InputError("events are found for one orbit; pick one, as orbit[0]")
    span = span_of(orbit, start, stop)
    finder = EventFinder(propagator, *span, kinds, as_sites(site), min_elevation)
    warn(propagator.review(finder.search.first, finder.search.last))
    events = finder.run()[1]
    warn([*finder.inapplicable, *finder.cut_short()])
    return events


class _Listed(NamedTuple):
    rows: Ints
    times: Floats
    event: NDArray[np.str_]
    sites: Ints


class EventFinder:
    def __init__(
        self, propagator: Propagator, start: Floats, stop: Floats, kinds: Sequence[str] | None,
        sites: Sequence[Site], min_elevation: float,
    ) -> None:  # fmt: skip
        self.kinds, self._were_named = _checked_kinds(propagator, kinds, sites), bool(kinds)
        wanted = [signal for kind in self.kinds for signal in KINDS[kind]]
        self.search = Search(propagator, start, stop, wanted, sites, min_elevation)
        # Each counts the orbits that it is true of.
        self.inapplicable: Counter[str] = Counter()
        self.notes: Counter[str] = Counter()  # on why a kind that applies has no events

    def run(self, progress: Progress = lambda _: None) -> tuple[Ints, Events]:
        """The events, orbit after orbit, and whose each is."""
        parts, angles = [], []
        for batch in self.search.batches(progress):
            listed, seen = self._seen(batch, self._listed(batch))
            parts.append(listed._replace(rows=listed.rows + batch.offset))
            angles.append(seen)
            self._explain(batch)
        rows, times, names, numbers = joined(parts)
        if not (sites := self.search.sites):
            return rows, Events(names, times)
        azimuth, elevation = np.hstack(angles)
        labels = np.array([*(site.label for site in sites), ""])[numbers]
        return rows, Events(
            names, times, azimuth, elevation, labels if are_labelled(sites) else None
        )

    def cut_short(self) -> list[str]:
        """The warning for orbits that ended, unless their ends are what was asked for."""
        before, after = self.search.ends
        all_listed = np.isinf(before).all() and (np.isinf(after) | self._reenters_in_span()).all()
        is_answer = self._were_named and "reentry" in self.kinds and all_listed
        return [] if is_answer else self.search.cut_short("events")

    def _reenters_in_span(self, rows: slice = slice(None)) -> Mask:
        """As for any event, the span holds its earlier end and not its later one."""
        search = self.search
        ends = search.ends[1, rows]
        return (search.first[rows] - EDGE <= ends) & (ends < search.last[rows] - EDGE)

    def _listed(self, batch: Batch) -> _Listed:
        """In order of orbit and time."""
        search, parts = self.search, []
        unsited = 0 if len(search.sites) == 1 else _NO_SITE
        for signal in batch.zeros:
            rows, sites, times, rising = batch.events(signal)
            names = np.where(rising, signal.rising, signal.falling)
            sites = sites if signal.needs_site else np.full(len(rows), unsited)
            parts.append(_Listed(rows, times, names, sites))
        if "reentry" in self.kinds:
            own = slice(batch.offset, batch.offset + len(batch.first))
            ends = np.maximum(search.ends[1, own], search.first[own])
            rows = np.flatnonzero(self._reenters_in_span(own))
            count = len(rows)
            parts.append(
                _Listed(rows, ends[rows], np.full(count, "reentry"), np.full(count, unsited))
            )
        listed = joined(parts)
        return picked(listed, np.lexsort((listed.times, listed.rows)))

    def _seen(self, batch: Batch, listed: _Listed) -> tuple[_Listed, Floats]:
        """Without the culminations that are too low, and with azimuths and elevations."""
        angles = np.full((2, len(listed.rows)), np.nan)
        if (sited := listed.sites != _NO_SITE).any():
            rows = listed.rows[sited]
            states = batch.geometry.at(rows, np.minimum(listed.times[sited], batch.last[rows]))
            angles[:, sited] = look_angles(*states.local(listed.sites[sited]))[:2]
        kept = (listed.event != "culmination") | (angles[1] > self.search.min_elevation)
        return picked(listed, kept), angles[:, kept]

    def _explain(self, batch: Batch) -> None:
        sites = self.search.sites
        for signal, zeros in batch.zeros.items():
            if signal in _WHY_FLAT and (count := batch.is_flat[signal][batch.searched].sum()):
                self.inapplicable[_WHY_FLAT[signal]] += int(count)
            if signal not in _THROUGHOUT:
                continue
            for site in range(len(sites) if signal.needs_site else 1):
                rows = np.setdiff1d(batch.searched, zeros.rows[zeros.sites == site])
                if not rows.size:
                    continue
                values = signal.function(batch.geometry.at(rows, batch.first[rows]), np.array(site))
                where = f" at {sites[site].label}" if signal.needs_site and len(sites) > 1 else ""
                self.notes.update(
                    f"the orbit {_THROUGHOUT[signal][value > 0]}{where} throughout"
                    for value in values.tolist()
                )


def _checked_kinds(
    propagator: Propagator, asked: Sequence[str] | None, sites: Sequence[Site]
) -> list[str]:
    orbit = propagator.orbit
    applies = {
        "eclipses": orbit.body.is_earth and orbit.epoch is not None,
        "passes": bool(sites),
        "reentry": propagator.solver.ending is not None,
    }
    usual = [kind for kind in KINDS if applies.get(kind, True)]
    kinds = list(dict.fromkeys([asked] if isinstance(asked, str) else asked or usual))
    if sites:
        orbit.require_dated_earth("a site")
    for kind in kinds:
        if kind not in KINDS:
            raise InputError(f"unknown kind {kind!r}{suggestion(str(kind), KINDS)}")
        if kind in ("eclipses", "passes"):
            orbit.require_dated_earth(f"finding {kind}")
    if "passes" in kinds and not sites:
        raise InputError("finding passes needs a site: LAT,LON[,HEIGHT]")
    if "reentry" in kinds:
        require_ending(propagator)
    return kinds


def require_ending(propagator: Propagator) -> None:
    orbit = propagator.orbit
    if propagator.solver.ending is None:
        has_drag = orbit.has_drag_from_decay or orbit.coefficient("drag").any()
        how = "the satellite's drag, as in --method perturbed --force drag=0.01"
        raise InputError(
            f"no orbit ends under method {propagator.method}; to find a re-entry, use "
            f"{'--method perturbed, or mainprob lifetime' if has_drag else how}"
        )
    if propagator.orbit.coefficient("drag").any():
        propagator.orbit.require_dated_earth("a lifetime under drag")
