"""Passes over sites, a row each."""

from collections.abc import Sequence

import numpy as np

from mainprob.analysis.events.intervals import Intervals, intervals, overlaps
from mainprob.analysis.events.records import Columns, Records, forward_span
from mainprob.analysis.events.search import Batch, Progress, Search, Zeros
from mainprob.analysis.events.signals import ASCENT, DAYLIGHT, IN_VIEW, RANGE_RATE, SUNLIGHT
from mainprob.analysis.events.sites import Sites, as_sites
from mainprob.base.arrays import Floats, Ints, Mask
from mainprob.base.names import Method
from mainprob.earth.geodetic import Site, look_angles
from mainprob.errors import InputError, warn
from mainprob.orbit import Orbit
from mainprob.propagation.propagator import Propagator
from mainprob.time.scales import Time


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
    warn(propagator.review(search.first, search.last))
    found = pass_records(search, visible)
    warn(search.cut_short("passes"))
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
