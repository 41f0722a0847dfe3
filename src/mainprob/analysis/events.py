"""What happens along an orbit: its events, its passes over sites, and its eclipses.

All three come from one `Search` for the zeros of some `signals`. An event is such a zero, and a
pass or an eclipse is the interval between two of them.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mainprob.aliases import Floats, Ints, Mask, Method
from mainprob.analysis.ragged import joined, least_of_each, picked
from mainprob.analysis.search import (
    Batch,
    Found,
    Inputs,
    Intervals,
    Search,
    Zeros,
    intervals,
    overlaps,
    run_searches,
)
from mainprob.analysis.signals import (
    ANY_SUNLIGHT,
    ASCENT,
    CLIMB,
    DAYLIGHT,
    IN_VIEW,
    LATITUDE,
    RANGE_RATE,
    SUNLIGHT,
    Signal,
    epochs_of,
    names_of,
)
from mainprob.earth.sites import Site, Sites, are_labelled, as_sites, look_angles
from mainprob.errors import InputError, suggestion
from mainprob.messages import argument, caution, note, warn, without, wording
from mainprob.orbit.orbit import Orbit
from mainprob.propagation.propagator import Propagator
from mainprob.propagation.sampling import span_ends
from mainprob.quantities import DAY
from mainprob.results import DURATIONS, Table, with_unit
from mainprob.time.epoch import Time
from mainprob.time.span import RunSettings, Span, one_for_each, run_settings

Columns = dict[str, NDArray[Any]]

KINDS = {
    "nodes": (LATITUDE,),
    "apsides": (CLIMB,),
    "eclipses": (SUNLIGHT,),
    "passes": (IN_VIEW, ASCENT),
    "reentry": (),
}
_WHY_FLAT = {
    LATITUDE: "the orbit lies in the equator, so it has no nodes",
    CLIMB: "the orbit keeps one radius, so it has no apsides",
}
# Where an orbit is, if the signal stays negative or stays positive.
_THROUGHOUT = {
    IN_VIEW: ("stays below the minimum elevation", "stays above the minimum elevation"),
    SUNLIGHT: ("is in shadow", "is in sunlight"),
}
_NO_SITE = -1
_SHORT_SPAN = 5 * DAY  # in which few orbits fall
_SAME_START = 60.0  # seconds by which epochs may differ without a note


class SearchTable(Table):
    """The rows that a search found, with what it looked for. `rows` are their orbits'."""

    spans: Intervals  # of passes and eclipses, with the ends at which the search cut them

    def __init__(
        self, columns: Columns, searches: Sequence[Search], orbit: Orbit, rows: Ints
    ) -> None:
        super().__init__(columns, orbit.epoch and epochs_of(orbit, rows))
        self.orbit, self.signals, self.sites = orbit, searches[0].signals, searches[0].sites
        self.method = ", ".join(dict.fromkeys(search.propagator.method for search in searches))
        self.min_elevation = searches[0].min_elevation


@dataclass(frozen=True)
class Events(dict[str, NDArray[Any]]):
    """The events that `find_events` found, orbit after orbit and in order of time.

    It is also a dictionary of the arrays that it has, which pandas and polars take as it is.

    Attributes
    ----------
    event : ndarray of str, shape (events,)
        Each is ascending_node, descending_node, periapsis, apoapsis, shadow_entry, shadow_exit,
        rise, culmination, set or reentry.
    times : ndarray, shape (events,)
        Seconds since the orbit's epoch.
    azimuth, elevation : ndarray or None
        Degrees as seen from the site, if one was given. Azimuth runs from north through east. With
        several sites, an event that belongs to none of them has NaN.
    site : ndarray of str, or None
        Whose event each is, if there are several sites or they have names.
    name : ndarray of str, or None
        The orbit of each event, if there are N orbits.
    table : dict of ndarray
        The same events as the columns of `mainprob events`, with their dates.

    Examples
    --------
    >>> events = mainprob.find_events(mainprob.load("configs/leo.yaml"), 0, "2 h", "nodes")
    >>> list(events)
    ['event', 'times']
    """

    event: NDArray[np.str_]
    times: Floats
    azimuth: Floats | None = None
    elevation: Floats | None = None
    site: NDArray[np.str_] | None = None
    name: NDArray[np.str_] | None = None
    table: ClassVar[SearchTable]  # each has its own, but as a field it would be a column

    def __post_init__(self) -> None:
        self.update((key, value) for key, value in vars(self).items() if value is not None)


def find_events(
    orbit: Orbit,
    start: Time | Span | None = None,
    stop: Time | None = None,
    kinds: Sequence[str] | None = None,
    *,
    span: Time | Span | None = None,
    method: Method | str | None = None,
    site: Sites | None = None,
    min_elevation: float = 0.0,
    threads: int | None = None,
) -> Events:
    """Find the nodes, apsides, shadows, rises and sets, and the re-entry of one orbit or of N.

    An event within a microsecond of the span's earlier end is listed, and one within a microsecond
    of its later end is not, so adjoining spans list each event once.

    Parameters
    ----------
    orbit : Orbit
        One orbit, or N.
    start, stop : time, optional
        Dates, or times since each orbit's epoch: seconds, a `timedelta`, or text such as "90 min"
        or "2 rev". By default the search takes the start and the span of the orbit's config, or
        else one revolution from the epoch.
    kinds : sequence of str, optional
        Some of "nodes", "apsides", "eclipses", "passes" and "reentry"; by default all that apply.
        With "reentry" alone and no `stop` or `span`, the search goes as far as the method reaches.
    span : time, optional
        A length from `start`, in place of `stop`. A negative one runs backwards.
    method : str, optional
        As for `propagate`.
    site : site or sites, optional
        As for `find_passes`.
    min_elevation : float
        Degrees at which a pass rises and sets.
    threads : int, optional
        How many threads share the orbits; by default, one for each core.

    Returns
    -------
    Events
        Apsides are the true extremes of the radius. The shadow is where the Earth, as a sphere,
        hides the Sun's centre.

    Raises
    ------
    InputError
        If a kind needs what is not there: an epoch, a site, or a method under which orbits end.

    Warns
    -----
    MainprobWarning
        Outside the method's range, if an orbit ends within the span, and where a kind has no
        meaning, as nodes on the equator.

    Examples
    --------
    >>> orbit = mainprob.load("configs/leo.yaml")
    >>> events = mainprob.find_events(orbit, kinds=["nodes"], span="1 rev")
    >>> events.event.tolist(), events.times.round().tolist()
    (['descending_node', 'ascending_node'], [1392.0, 4187.0])
    """
    propagator, sites = Propagator(orbit, method, threads, on_reentry="nan"), as_sites(site)
    asked = [kinds] if isinstance(kinds, str) else list(dict.fromkeys(kinds or ()))
    kinds = _checked_kinds(propagator, asked, sites)
    given = run_settings(None, start, span, stop)
    if "reentry" in asked:
        from mainprob.analysis import lifetime  # which brings in the atmosphere
    if asked == ["reentry"] and given.span is None:
        # A config's span is for its ephemeris, and says nothing of how long the orbit lasts.
        first = span_ends(propagator, given._replace(span=Span(0.0)).overriding(orbit.settings))[0]
        last = np.maximum(lifetime.horizon(propagator), first)
    else:
        first, last = span_ends(propagator, given.overriding(orbit.settings))
    signals = [signal for kind in kinds for signal in KINDS[kind]]
    search = Search(propagator, first, last, signals, sites, min_elevation)
    if signals:
        search.review()
    (parts,) = _run([search], lambda batch: _events(search, batch, "reentry" in kinds), threads)
    if not signals:  # only now is it known how much of the span the orbits live through
        with without("old-fit"):  # which is of positions, and not of the decay
            search.review()
    before, after = search.ends
    lists_every_end = np.isinf(before).all() and (np.isinf(after) | search.ends_in_span).all()
    if not ("reentry" in asked and lists_every_end):
        search.warn_of_endings("events")
    _explain_missing_events(orbit, [reason for _, reasons in parts for reason in reasons])
    if "reentry" in asked:
        lifetime.note_survivors(search)
    return _as_events(search, joined([rows for rows, _ in parts]))


def find_passes(
    orbit: Orbit | Sequence[Orbit],
    start: Time | Span | None = None,
    stop: Time | None = None,
    site: Sites | None = None,
    *,
    span: Time | Span | None = None,
    min_elevation: float = 0.0,
    visible: bool = False,
    method: Method | str | Sequence[Method | str | None] | None = None,
    threads: int | None = None,
) -> SearchTable:
    """Find the passes of one orbit, or of N, over one or more sites.

    Parameters
    ----------
    orbit : Orbit or list of Orbit
        One orbit about the Earth with an epoch, or N. In a list, each keeps its own method, forces
        and burns.
    start, stop : time, optional
        Dates, or times since each orbit's epoch: seconds, a `timedelta`, or text such as "90 min"
        or "2 rev". By default the search takes the start and the span of the orbit's config, or
        else one day from the epoch.
    site : site or sites
        A geodetic latitude and longitude in degrees, and perhaps a height in km; or text such as
        "Boulder=40.0N,105.3W,1650m"; or a list of such places, or a dict of them by name.
    span : time, optional
        A length from `start`, in place of `stop`. A negative one runs backwards.
    min_elevation : float
        Degrees at which a pass rises and sets.
    visible : bool
        Keep only the passes in which the satellite is lit at some time while the Sun is at least
        6° below the site's horizon.
    method : str or list of str, optional
        As for `propagate`. A list has one for each entry of `orbit`.
    threads : int, optional
        How many threads share the orbits; by default, one for each core.

    Returns
    -------
    dict of ndarray
        The columns of `mainprob passes`, in order of time, which pandas and polars take as they
        are: `rise_utc`, `culmination_utc` and `set_utc` as datetime64, `duration_s`,
        `max_elevation_deg`, `rise_azimuth_deg`, `set_azimuth_deg`, `min_range_km` and `visible`.
        `name` and `site` come first where there is a choice. A pass that is under way at an end of
        the span has NaT and NaN for that end.

    Raises
    ------
    InputError
        If there is no site, or the orbit has no epoch or is not about the Earth.

    Warns
    -----
    MainprobWarning
        Outside the method's range, if an orbit ends within the span, and if `stop` is not after
        `start`.

    Examples
    --------
    >>> orbit = mainprob.load("configs/leo.yaml")
    >>> passes = mainprob.find_passes(orbit, site=(48.1, 11.6), span="4 h", min_elevation=10)
    >>> passes["max_elevation_deg"].round().tolist()
    [27.0, 56.0, 43.0]
    """
    inputs, given = Inputs(orbit), run_settings(None, start, span, stop)
    return _find("passes", inputs, given, method, threads, as_sites(site), min_elevation, visible)


def find_eclipses(
    orbit: Orbit | Sequence[Orbit],
    start: Time | Span | None = None,
    stop: Time | None = None,
    *,
    span: Time | Span | None = None,
    method: Method | str | Sequence[Method | str | None] | None = None,
    threads: int | None = None,
) -> SearchTable:
    """Find the passages of one orbit, or of N, through the Earth's shadow.

    An eclipse lasts while the Earth, as a sphere, hides the Sun's centre.

    Parameters
    ----------
    orbit : Orbit or list of Orbit
        One orbit about the Earth with an epoch, or N. In a list, each keeps its own method, forces
        and burns.
    start, stop, span : time, optional
        As for `find_passes`.
    method : str or list of str, optional
        As for `propagate`. A list has one for each entry of `orbit`.
    threads : int, optional
        How many threads share the orbits; by default, one for each core.

    Returns
    -------
    dict of ndarray
        The columns of `mainprob eclipses`, in order of time, which pandas and polars take as they
        are: `name` for N orbits or a list, `entry_utc` and `exit_utc` as datetime64, `duration_s`,
        and `umbra_s`, for which the whole Sun is hidden. An eclipse that is under way at an end of
        the span has NaT for that end.

    Raises
    ------
    InputError
        If the orbit has no epoch or is not about the Earth.

    Warns
    -----
    MainprobWarning
        As `find_passes` does.

    Examples
    --------
    >>> eclipses = mainprob.find_eclipses(mainprob.load("configs/leo.yaml"), span="3 h")
    >>> eclipses["duration_s"].round().tolist()
    [742.0, 2084.0, 967.0]
    """
    return _find("eclipses", Inputs(orbit), run_settings(None, start, span, stop), method, threads)


def on_one_clock(orbit: Orbit, rows: Ints, seconds: Floats) -> Floats:
    """Turn seconds since the epochs of these rows into seconds since the first orbit's epoch."""
    return epochs_of(orbit, rows).since(epochs_of(orbit, np.zeros(1, np.int64))) + seconds


def _checked_kinds(propagator: Propagator, asked: list[str], sites: Sequence[Site]) -> list[str]:
    """Return the kinds that were asked for, or else all that apply."""
    orbit = propagator.orbit
    applies = {
        "eclipses": orbit.body.is_earth and orbit.epoch is not None,
        "passes": bool(sites),
        "reentry": propagator.solver.ending is not None,
    }
    kinds = asked or [kind for kind in KINDS if applies.get(kind, True)]
    for kind in kinds:
        if kind not in KINDS:
            raise InputError(f"unknown kind {kind!r}{suggestion(str(kind), KINDS)}")
        if kind in ("eclipses", "passes"):
            orbit.require_dated_earth(f"finding {kind}")
    if sites:
        orbit.require_dated_earth("a site")
    elif "passes" in kinds:
        raise InputError("finding passes needs a site: LAT,LON[,HEIGHT]")
    if "reentry" in kinds:
        _require_ending(propagator)
    return kinds


def _require_ending(propagator: Propagator) -> None:
    orbit, perturbed = propagator.orbit, argument("method", "perturbed")
    has_drag = orbit.coefficient("drag").any()
    if propagator.solver.ending is None:
        drag = wording(command="--force drag=0.01", python="with Forces(drag=0.01)")
        remedy = f"the satellite's drag, as in {perturbed} {drag}"
        if has_drag or orbit.has_drag_from_decay:
            remedy = f"{perturbed}, or {wording(command='mainprob lifetime', python='lifetime')}"
        raise InputError(
            f"no orbit ends under method {propagator.method}; to find a re-entry, use {remedy}"
        )
    if has_drag:
        orbit.require_dated_earth("a lifetime under drag")


def _run(
    searches: Sequence[Search], collect: Callable[[Batch], Found], threads: int | None
) -> list[list[Found]]:
    """Run searches. Of a long integration, first see how soon drag will end it."""
    dated = (one for one in searches if one.propagator.solver.keeps_arcs and one.orbit.epoch)
    if falling := [search for search in dated if search.last.max() > _SHORT_SPAN]:
        from mainprob.analysis.lifetime import foresee

        foresee(falling, threads)
    return run_searches(searches, collect, threads)


def _labels(search: Search, orbit: Orbit, rows: Ints, sites: Ints) -> Columns:
    """Make the columns that say which orbit and which site, where there is a choice."""
    labels = {"name": names_of(orbit, rows)} if orbit.shape else {}
    if are_labelled(search.sites):  # `_NO_SITE` takes the last
        labels["site"] = np.array([*(site.label for site in search.sites), ""], object)[sites]
    return labels


# Events


class _EventRows(NamedTuple):
    rows: Ints
    sites: Ints
    times: Floats
    event: NDArray[np.str_]
    angles: Floats  # azimuth and elevation, of shape (2, events)


def _events(search: Search, batch: Batch, with_reentry: bool) -> tuple[_EventRows, list[str]]:
    """List a batch's events in order of orbit and time, and each orbit's reasons to lack some."""
    unsited = 0 if len(search.sites) == 1 else _NO_SITE  # a single site sees every event
    parts = []
    for signal in batch.zeros:
        rows, sites, times, rising = batch.events(signal)
        sites = sites if signal.needs_site else np.full(len(rows), unsited)
        parts.append((rows, sites, times, np.where(rising, signal.rising, signal.falling)))
    if with_reentry:
        rows = np.flatnonzero(search.ends_in_span[batch.rows])
        times = np.maximum(search.ends[1], search.first)[batch.rows][rows]
        parts.append((rows, np.full(len(rows), unsited), times, np.full(len(rows), "reentry")))
    rows, sites, times, names = map(np.concatenate, zip(*parts, strict=True))

    angles = np.full((2, len(rows)), np.nan)
    if (seen := sites != _NO_SITE).any():
        states = batch.geometry.at(rows[seen], np.minimum(times, batch.last[rows])[seen])
        angles[:, seen] = look_angles(*states.local(sites[seen]))[:2]
    is_listed = (names != "culmination") | (angles[1] > search.min_elevation)
    order = np.lexsort((times, rows))
    found = _EventRows(rows + batch.rows.start, sites, times, names, angles)
    reasons = [reason for signal in batch.zeros for reason in _why_no_zeros(batch, signal)]
    return picked(found, order[is_listed[order]]), reasons


def _why_no_zeros(batch: Batch, signal: Signal) -> Iterator[str]:
    """Yield a reason for each orbit, and each site, at which a signal has no zero."""
    zeros, sites = batch.zeros[signal], batch.geometry.sites
    if signal in _WHY_FLAT:
        yield from (_WHY_FLAT[signal] for row in batch.searched if batch.is_flat[signal][row])
    elif signal in _THROUGHOUT:
        for site in range(len(sites) if signal.needs_site else 1):
            where = f" at {sites[site].label}" if signal.needs_site and len(sites) > 1 else ""
            if (rows := np.setdiff1d(batch.searched, zeros.rows[zeros.sites == site])).size:
                values = signal.function(batch.geometry.at(rows, batch.first[rows]), np.array(site))
                for value in values.tolist():
                    yield f"the orbit {_THROUGHOUT[signal][value > 0]}{where} throughout"


def _explain_missing_events(orbit: Orbit, reasons: list[str]) -> None:
    """Give each reason once. A kind that has no meaning on an orbit must not go unseen."""
    for reason, count in Counter(reasons).items():
        text = f"{count:,} of the orbits: {reason}" if orbit.shape else reason
        if reason in _WHY_FLAT.values():
            caution("undefined-event", text)
        else:
            note("no-crossing", text)


def _as_events(search: Search, found: _EventRows) -> Events:
    labels = _labels(search, search.orbit, found.rows, found.sites)
    dates = {"utc": found.times} if search.orbit.epoch else {}
    columns = {"event": found.event, **labels, **dates, "t_s": found.times}
    if search.sites:
        columns["azimuth_deg"], columns["elevation_deg"] = found.angles
    events = Events(
        found.event,
        found.times,
        columns.get("azimuth_deg"),
        columns.get("elevation_deg"),
        **{key: texts.astype(str) for key, texts in labels.items()},
    )
    object.__setattr__(events, "table", SearchTable(columns, [search], search.orbit, found.rows))
    return events


# Passes and eclipses


def _find(
    kind: str,
    inputs: Inputs,
    given: RunSettings,
    method: str | Sequence[str | None] | None,
    threads: int | None,
    sites: Sequence[Site] = (),
    min_elevation: float = 0.0,
    only_visible: bool = False,
) -> SearchTable:
    """List the passes or the eclipses of all the inputs in order of time, for a day by default."""
    signals, collect = {
        "passes": ((IN_VIEW, ASCENT, RANGE_RATE, SUNLIGHT, DAYLIGHT), _passes),
        "eclipses": ((SUNLIGHT, ANY_SUNLIGHT), _eclipses),
    }[kind]

    def reviewed(orbit: Orbit, method: str | None) -> Search:
        propagator = Propagator(orbit, method, threads, on_reentry="nan")
        _checked_kinds(propagator, [kind], sites)
        first, last = span_ends(propagator, given.overriding(orbit.settings), DAY)
        if given.span and given.span.from_epoch and (last <= first).any():
            warn(
                "backwards",
                "stop is not after start, so the search is between them; a length counts from the "
                "epoch, not from start",
            )
        search = Search(propagator, first, last, signals, sites, min_elevation)
        search.review()
        return search

    searches = inputs.map(reviewed, inputs.orbits, one_for_each(method, len(inputs.orbits)))
    roster = inputs.roster()
    _note_own_epochs(roster, [given.start or orbit.settings.start for orbit in inputs.orbits])
    parts = [
        (spans._replace(rows=spans.rows + start), columns)
        for start, batches in zip(inputs.starts, _run(searches, collect, threads), strict=True)
        for spans, columns in batches
    ]
    inputs.map(lambda search: search.warn_of_endings(kind), searches)

    spans = joined([part[0] for part in parts])
    columns = _labels(searches[0], roster, spans.rows, spans.sites)
    columns |= {key: np.concatenate([part[1][key] for part in parts]) for key in parts[0][1]}
    order = np.argsort(on_one_clock(roster, spans.rows, spans.start).round(5), kind="stable")
    if only_visible:
        order = order[columns["visible"][order]]
    if not order.size:
        note("empty", f"there are no such {kind} in this span")
    columns = {key: values[order] for key, values in columns.items()}
    table = SearchTable(columns, searches, roster, spans.rows[order])
    table.spans = picked(spans, order)
    return table


def _note_own_epochs(roster: Orbit, starts: Sequence[Span | None]) -> None:
    spread = np.ptp(on_one_clock(roster, np.arange(roster.size), np.zeros(1)))
    if spread > _SAME_START and not all(start and start.date for start in starts):
        note(
            "own-epochs",
            "each orbit's span counts from its own epoch, and those are up to "
            f"{with_unit(spread, DURATIONS)} apart; for one span, give {argument('start')} a date, "
            "or now",
        )


def _passes(batch: Batch) -> tuple[Intervals, Columns]:
    passes = intervals(batch, IN_VIEW, positive=True)
    count = len(passes.rows)
    # The highest and the nearest point are each at a zero of a rate, or at an end.
    inner = [_zeros_within(passes, batch.zeros[signal]) for signal in (ASCENT, RANGE_RATE)]
    owner = np.concatenate([np.arange(count), np.arange(count), *(part[0] for part in inner)])
    times = np.concatenate([passes.start, passes.stop, *(part[1].start for part in inner)])
    states = batch.geometry.at(passes.rows[owner], times)
    azimuth, elevation, distance, _ = look_angles(*states.local(passes.sites[owner]))
    highest, nearest = least_of_each(owner, -elevation), least_of_each(owner, distance)
    return passes._replace(rows=passes.rows + batch.rows.start), {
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


def _zeros_within(passes: Intervals, zeros: Zeros) -> tuple[Ints, Intervals]:
    """Find the zeros that fall in a pass: which pass, and the instant as an interval."""
    always = np.ones(len(zeros.times), bool)
    instants = Intervals(zeros.rows, zeros.sites, zeros.times, zeros.times, always, always)
    return overlaps(passes, instants)


def _are_visible(batch: Batch, passes: Intervals) -> Mask:
    """Tell which passes have a part in which the site is dark and the satellite is lit."""
    owner, at_night = overlaps(passes, intervals(batch, DAYLIGHT, positive=False))
    from_anywhere = at_night._replace(sites=np.zeros_like(at_night.sites))
    lit = overlaps(from_anywhere, intervals(batch, SUNLIGHT, positive=True))[0]
    return np.isin(np.arange(len(passes.rows)), owner[lit])


def _eclipses(batch: Batch) -> tuple[Intervals, Columns]:
    eclipses = intervals(batch, SUNLIGHT, positive=False)
    owner, umbra = overlaps(eclipses, intervals(batch, ANY_SUNLIGHT, positive=False))
    in_umbra = np.bincount(owner, umbra.stop - umbra.start, len(eclipses.rows))
    return eclipses._replace(rows=eclipses.rows + batch.rows.start), {
        "entry_utc": np.where(eclipses.has_start, eclipses.start, np.nan),
        "exit_utc": np.where(eclipses.has_stop, eclipses.stop, np.nan),
        "duration_s": eclipses.stop - eclipses.start,
        "umbra_s": in_umbra.astype(float),  # an empty count would be of integers
    }
