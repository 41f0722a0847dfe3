"""The library's way to a fit."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Literal

from mainprob.base.names import Method
from mainprob.ephemeris import Ephemeris
from mainprob.errors import InputError, located, warn
from mainprob.estimation.observations import Observations
from mainprob.estimation.orbit_determination import fit_points
from mainprob.estimation.remarks import on_length
from mainprob.estimation.request import FitSettings, coefficients_named, fitted_method
from mainprob.estimation.result import Fit
from mainprob.forces import Forces
from mainprob.orbit import Orbit
from mainprob.propagation.sampling import Extent
from mainprob.time.origin import as_origin

if TYPE_CHECKING:
    from mainprob.readers.text.decoding import Readable, Table
    from mainprob.time.scales import Date, Time


def fit(
    ephemeris: Ephemeris | Table | Readable,
    method: Method | str | None = None,
    *,
    start: Time | None = None,
    span: Time | None = None,
    forces: Forces | None = None,
    solve: str | Sequence[str] | None = None,
    epoch: Literal["first", "last"] | Date = "last",
) -> Fit:
    """The orbit that passes nearest some positions, with its covariance. It needs no first guess.

    They are those of an `Ephemeris`, or of what `load_ephemeris` takes, such as a DataFrame. The
    method is `perturbed` by default, or `full`, `precise` or `sgp4`. `start`, a date or a time
    since the first state, and `span` choose the positions. `solve` names what to fit of "drag",
    "radiation" and "empirical", or is "none"; by default it is what the positions show and `forces`
    does not state. Warns with `MainprobWarning` of a manoeuvre or a poor fit.
    """
    points = _positions(ephemeris).within(_extent("start", start), _extent("span", span))
    if forces is not None:
        points.like.with_forces(forces)  # which checks them
    with located("epoch"):
        origin = as_origin(epoch)
    settings = FitSettings(
        fitted_method(method), forces, coefficients_named(solve, "solve"), origin
    )
    warn(on_length(points, settings).notes)
    result, messages = fit_points(points, settings)
    warn(messages.warnings)
    return result


def _positions(given: Ephemeris | Table | Readable) -> Observations:
    if isinstance(given, Ephemeris):
        return Observations.of(given)
    if isinstance(given, Orbit | Fit):
        raise InputError(
            "ephemeris: expected an Ephemeris, as load_ephemeris or propagate gives, or a table; "
            f"not {type(given).__name__}"
        )
    from mainprob.jobs.fit_input import positions_of
    from mainprob.readers.ephemerides.measured import measured
    from mainprob.readers.source import Options

    points, messages = positions_of(measured(given, Options()))
    warn(messages.warnings)
    return points


def _extent(key: str, given: Time | None) -> Extent | None:
    if given is None:
        return None
    from mainprob.time.python_times import as_epoch, read_times

    with located(key):
        times = read_times(given)
        if times.dated.ndim:
            raise InputError("expected one time")
        if not times.dated:
            return Extent(float(times.since(None)), place=key)
    return Extent(0.0, place=key, date=as_epoch(given, key))
