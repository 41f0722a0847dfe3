"""Passages through the Earth's shadow, a row each."""

import numpy as np

from mainprob.analysis.events.intervals import Intervals, intervals, overlaps
from mainprob.analysis.events.records import Columns, Records, forward_span
from mainprob.analysis.events.search import Batch, Progress, Search
from mainprob.analysis.events.signals import ANY_SUNLIGHT, SUNLIGHT
from mainprob.base.arrays import Floats
from mainprob.base.names import Method
from mainprob.errors import warn
from mainprob.orbit import Orbit
from mainprob.propagation.propagator import Propagator
from mainprob.time.scales import Time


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
    warn(propagator.review(search.first, search.last))
    found = eclipse_records(search)
    warn(search.cut_short("eclipses"))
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
