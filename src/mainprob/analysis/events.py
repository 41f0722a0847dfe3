"""A table with a row for each pass or eclipse, before it is text or a user's arrays."""

import warnings
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mainprob.aliases import Floats, Ints, Mask, Method
from mainprob.analysis import signals
from mainprob.analysis.ragged import joined, picked
from mainprob.analysis.search import (
    EDGE,
    Batch,
    Intervals,
    Progress,
    Search,
    Zeros,
    intervals,
    overlaps,
)
from mainprob.analysis.signals import (
    ANY_SUNLIGHT,
    ASCENT,
    DAYLIGHT,
    IN_VIEW,
    RANGE_RATE,
    SUNLIGHT,
    epochs_of,
)
from mainprob.earth.sites import Site, Sites, are_labelled, as_sites, look_angles
from mainprob.errors import InputError, MainprobWarning, suggestion
from mainprob.messages import old_warn
from mainprob.orbit.orbit import Orbit
from mainprob.propagation.propagator import Propagator, checked_times
from mainprob.time.epoch import Time

Columns = dict[str, NDArray[Any]]


@dataclass(frozen=True)
class Records:
    """A column whose name ends in _utc holds seconds since its row's epoch. NaN is no value."""

    search: Search
    spans: Intervals
    values: Columns

    @classmethod
    def in_order(cls, search: Search, parts: Sequence[tuple[Intervals, Columns]]) -> "Records":
        """Of time, across all the orbits."""
        spans = joined([part[0] for part in parts])
        values = {key: np.concatenate([part[1][key] for part in parts]) for key in parts[0][1]}
        records = cls(search, spans, values)
        starts = records.on_one_clock(spans.rows, spans.start).round(5)
        return records[np.argsort(starts, kind="stable")]

    def __len__(self) -> int:
        return len(self.spans.rows)

    def __getitem__(self, some: Ints | Mask) -> "Records":
        values = {key: column[some] for key, column in self.values.items()}
        return Records(self.search, picked(self.spans, some), values)

    def on_one_clock(self, rows: Ints, seconds: Floats) -> Floats:
        """Seconds since the first orbit's epoch."""
        orbit = self.search.orbit
        return epochs_of(orbit, rows).since(epochs_of(orbit, np.zeros(1, np.int64))) + seconds

    def labels(self) -> Columns:
        """The columns that say which orbit and which site, where there is a choice."""
        orbit, sites, labels = self.search.orbit, self.search.sites, {}
        if orbit.shape:
            labels["name"] = names_of(orbit, self.spans.rows)
        if are_labelled(sites):
            labels["site"] = np.array([site.label for site in sites], object)[self.spans.sites]
        return labels

    def arrays(self) -> Columns:
        """For a user."""
        orbit, rows = self.search.orbit, self.spans.rows
        return self.labels() | with_dates(self.values, orbit, rows)


def with_dates(values: Columns, orbit: Orbit, rows: Ints) -> Columns:
    """With the seconds of each column that ends in _utc as datetime64[us], and NaT for NaN."""

    def dates(seconds: Floats) -> NDArray[np.datetime64]:
        found = epochs_of(orbit, rows).plus(np.nan_to_num(seconds)).datetime64()
        return np.where(np.isnan(seconds), np.datetime64("NaT", "us"), found)

    return {key: dates(own) if key.endswith("_utc") else own for key, own in values.items()}


def names_of(orbit: Orbit, rows: Ints) -> NDArray[Any]:
    return np.array([orbit.label(row) for row in range(orbit.size)], object)[rows]


def span_of(orbit: Orbit, start: Time, stop: Time) -> tuple[Floats, Floats]:
    """In seconds, for each orbit."""
    ends = []
    for key, value in (("start", start), ("stop", stop)):
        seconds = checked_times(key, [value], orbit)
        if seconds.shape[-1] != 1:
            raise InputError(f"{key}: expected one time or date")
        ends.append(np.zeros(orbit.size) + seconds.ravel())
    return ends[0], ends[1]


def forward_span(orbit: Orbit, start: Time, stop: Time) -> tuple[Floats, Floats]:
    """`span_of`, with a warning where `stop` may have been meant as a length from `start`."""
    first, last = span_of(orbit, start, stop)
    if (last <= first).any():
        message = (
            "stop is not after start, so the search is between them; a length counts from the "
            "epoch, not from start"
        )
        warnings.warn(message, MainprobWarning, stacklevel=3)
    return first, last


# --- When things happen: nodes, apsides, eclipses, passes and re-entry.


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
    old_warn(propagator.review(finder.search.first, finder.search.last))
    events = finder.run()[1]
    old_warn([*finder.inapplicable, *finder.cut_short()])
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


# --- Passes over sites, a row each.


def find_passes(
    orbit: Orbit,
    start: Time,
    stop: Time,
    site: Sites,
    *,
    min_elevation: float = 0.0,
    visible: bool = False,
    method: Method | str | None = None,
) -> Columns:
    """The columns of `mainprob passes`, by name. pandas and polars take the result as it is.

    `start` and `stop` are dates, or seconds since each orbit's epoch. `site` is a geodetic latitude
    and longitude in degrees and perhaps a height in km, or a list of such places, or a dict of them
    by name. `visible` keeps the passes in which the satellite is lit against a dark sky. A pass
    under way at an end of the span has NaT and NaN for that end.
    """
    propagator = Propagator(orbit, method, on_reentry="nan")
    search = pass_search(
        propagator, *forward_span(orbit, start, stop), as_sites(site), min_elevation
    )
    old_warn(propagator.review(search.first, search.last))
    found = pass_records(search, visible)
    old_warn(search.cut_short("passes"))
    return found.arrays()


def pass_search(
    propagator: Propagator, start: Floats, stop: Floats, sites: Sequence[Site], min_elevation: float
) -> Search:
    propagator.orbit.require_dated_earth("finding passes")
    if not sites:
        raise InputError("finding passes needs a site: LAT,LON[,HEIGHT]")
    signals = IN_VIEW, ASCENT, RANGE_RATE, SUNLIGHT, DAYLIGHT
    return Search(propagator, start, stop, signals, sites, min_elevation)


def pass_records(
    search: Search, only_visible: bool, progress: Progress = lambda _: None
) -> Records:
    found = Records.in_order(search, [_passes(batch) for batch in search.batches(progress)])
    return found[found.values["visible"]] if only_visible else found


def _passes(batch: Batch) -> tuple[Intervals, Columns]:
    passes = intervals(batch, IN_VIEW, True)
    count = len(passes.rows)
    # The highest and the nearest point are each at a zero of a rate, or at an end.
    inner = [_within(passes, batch.zeros[signal]) for signal in (ASCENT, RANGE_RATE)]
    owner = np.concatenate([np.arange(count), np.arange(count), *(part[0] for part in inner)])
    times = np.concatenate([passes.start, passes.stop, *(part[1] for part in inner)])
    states = batch.geometry.at(passes.rows[owner], times)
    azimuth, elevation, distance, _ = look_angles(*states.local(passes.sites[owner]))
    highest, nearest = _least(owner, -elevation), _least(owner, distance)
    return passes._replace(rows=passes.rows + batch.offset), {
        "rise_utc": np.where(passes.has_start, passes.start, np.nan),
        "culmination_utc": times[highest],
        "set_utc": np.where(passes.has_stop, passes.stop, np.nan),
        "duration_s": passes.stop - passes.start,
        "max_elevation_deg": elevation[highest],
        "rise_azimuth_deg": np.where(passes.has_start, azimuth[:count], np.nan),
        "set_azimuth_deg": np.where(passes.has_stop, azimuth[count : 2 * count], np.nan),
        "min_range_km": distance[nearest],
        "visible": _are_visible(batch, passes),
    }


def _within(passes: Intervals, zeros: Zeros) -> tuple[Ints, Floats]:
    """The zeros that fall in a pass: which pass, and when."""
    always = np.ones(len(zeros.times), bool)
    instants = Intervals(zeros.rows, zeros.sites, zeros.times, zeros.times, always, always)
    owner, found = overlaps(passes, instants)
    return owner, found.start


def _least(owner: Ints, values: Floats) -> Ints:
    """Where each owner has its least value."""
    order = np.lexsort((values, owner))
    return order[np.unique(owner[order], return_index=True)[1]]


def _are_visible(batch: Batch, passes: Intervals) -> Mask:
    owner, at_night = overlaps(passes, intervals(batch, DAYLIGHT, False))
    from_anywhere = at_night._replace(sites=np.zeros_like(at_night.sites))
    lit = overlaps(from_anywhere, intervals(batch, SUNLIGHT, True))[0]
    return np.isin(np.arange(len(passes.rows)), owner[lit])


# --- Passages through the Earth's shadow, a row each.


def find_eclipses(
    orbit: Orbit, start: Time, stop: Time, *, method: Method | str | None = None
) -> Columns:
    """The columns of `mainprob eclipses`, by name. pandas and polars take the result as it is.

    `start` and `stop` are dates, or seconds since each orbit's epoch. An eclipse lasts while the
    Earth hides the Sun's centre, and `umbra_s` is for how long it hides the whole Sun. One under
    way at an end of the span has NaT for that end.
    """
    propagator = Propagator(orbit, method, on_reentry="nan")
    search = eclipse_search(propagator, *forward_span(orbit, start, stop))
    old_warn(propagator.review(search.first, search.last))
    found = eclipse_records(search)
    old_warn(search.cut_short("eclipses"))
    return found.arrays()


def eclipse_search(propagator: Propagator, start: Floats, stop: Floats) -> Search:
    propagator.orbit.require_dated_earth("finding eclipses")
    return Search(propagator, start, stop, (SUNLIGHT, ANY_SUNLIGHT))


def eclipse_records(search: Search, progress: Progress = lambda _: None) -> Records:
    return Records.in_order(search, [_eclipses(batch) for batch in search.batches(progress)])


def _eclipses(batch: Batch) -> tuple[Intervals, Columns]:
    eclipses = intervals(batch, SUNLIGHT, False)
    owner, umbra = overlaps(eclipses, intervals(batch, ANY_SUNLIGHT, False))
    in_umbra = np.zeros(len(eclipses.rows))
    np.add.at(in_umbra, owner, umbra.stop - umbra.start)
    return eclipses._replace(rows=eclipses.rows + batch.offset), {
        "entry_utc": np.where(eclipses.has_start, eclipses.start, np.nan),
        "exit_utc": np.where(eclipses.has_stop, eclipses.stop, np.nan),
        "duration_s": eclipses.stop - eclipses.start,
        "umbra_s": in_umbra,
    }
