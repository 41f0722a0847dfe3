"""`find_approaches`, for a program."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from mainprob import engine
from mainprob.analysis.approaches.fleet import best_method
from mainprob.analysis.approaches.limits import checked_distance, refuse_absurd
from mainprob.analysis.approaches.population import (
    Population,
    ScreenedInput,
    doubt_of_start,
    latest_epoch,
)
from mainprob.analysis.approaches.screening import Screening
from mainprob.analysis.events.ragged import joined
from mainprob.analysis.events.records import Columns
from mainprob.base.names import Method
from mainprob.ephemeris import Ephemeris
from mainprob.errors import InputError, located, warn
from mainprob.orbit import Orbit, validation
from mainprob.propagation.methods import method_name
from mainprob.time.python_times import read_times
from mainprob.time.scales import Epoch, Time


def find_approaches(
    orbits: Orbit | Sequence[Orbit],
    start: Time,
    stop: Time,
    against: Orbit | Sequence[Orbit] | None = None,
    within: float = 5.0,
    threads: int | None = None,
    *,
    method: Method | str | None = None,
) -> Columns:
    """The close approaches within so many km, in order of time, as {CSV column: array}.

    They are those among `orbits`, or of `orbits` with those `against`; each may be a list, to mix
    inputs. `start` and `stop` are dates, or lengths from the latest epoch. Unless `method` says
    otherwise, an element set moves by `sgp4`, an ephemeris by `interpolate` and any other orbit by
    its default. A pair that flies together has one row, at its closest. Element sets are kilometres
    off, so this is a screening and no probability of collision.
    """
    threads = engine.thread_count(threads)
    inputs = [
        ScreenedInput(
            orbit, best_method(orbit) if method is None else method_name(method), is_against
        )
        for is_against, given in ((False, orbits), (True, against))
        if given is not None or not is_against
        for orbit in _listed("against" if is_against else "orbits", given)
    ]
    epoch = latest_epoch(inputs)
    first, last = _seconds("start", start, epoch), _seconds("stop", stop, epoch)
    if last <= first:
        raise InputError("stop is not after start; a length counts from the latest epoch")
    if (distance := validation.numbers("within", within)).shape:
        raise InputError("within: expected one distance in km")
    with located("within"):
        within = checked_distance(float(distance))
    population = Population(inputs, epoch.plus(first), last - first)
    refuse_absurd(population, within)
    is_dated = read_times(start).dated.all()
    warn(population.review() + ([] if is_dated else doubt_of_start(inputs)))
    screening = Screening(population, within)
    with engine.planned(screening.search.numpy_seconds()):
        columns = screening.columns(joined([rows for _, rows in screening.blocks(threads)]))
    warn(screening.remarks().warnings)
    return columns | {"utc": population.start.plus(columns["utc"]).datetime64()}


def _listed(key: str, given: Any) -> list[Orbit]:
    orbits = list(given) if isinstance(given, list | tuple) else [given]
    for orbit in orbits:
        if isinstance(orbit, Ephemeris):
            raise InputError(f"{key}: expected an Orbit; pass the Ephemeris's `.orbit`")
        if not isinstance(orbit, Orbit):
            raise InputError(
                f"{key}: expected an Orbit or a list of them, got {type(orbit).__name__}"
            )
    if not any(orbit.size for orbit in orbits):
        raise InputError(f"{key}: there are no orbits")
    return [orbit for orbit in orbits if orbit.size]


def _seconds(key: str, value: Time, epoch: Epoch) -> float:
    with located(key):
        seconds = np.ravel(read_times(value).since(epoch))
        if len(seconds) != 1 or not abs(seconds[0]) < 1e12:
            raise InputError("expected one date, or a finite length of time")
        epoch.check_calendar(seconds)
    return float(seconds[0])
