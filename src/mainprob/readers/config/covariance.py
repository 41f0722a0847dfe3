"""The covariance that a config states, and the error model that a fit writes beside it."""

import numpy as np

from mainprob.base.arrays import Floats
from mainprob.errors import InputError, located, quoted, suggestion
from mainprob.orbit import Orbit
from mainprob.readers.config.section import Section, key_names, number_list, scalar
from mainprob.readers.text.quantities import NONE

_LARGEST = 1e12


def with_stated_covariance(top: Section, orbit: Orbit, frame: str | None) -> Orbit:
    if "covariance" not in top.entries:
        return orbit
    with located(top.place("covariance")):
        rows = _rows(top, "covariance")
        if [len(row) for row in rows] != [6] * 6:
            raise InputError("expected six rows of six numbers, in km and km/s")
        if frame == "ITRF":
            raise InputError("is not read in the rotating ITRF; use an inertial frame")
        orbit = orbit.with_covariance(rows)
    return _with_error_model(top, orbit) if "error_model" in top.entries else orbit


def traces(covariance: Floats) -> list[float]:
    """Of the position and of the velocity. They tie an error model to its own covariance."""
    return [float(np.trace(covariance[:3, :3])), float(np.trace(covariance[3:, 3:]))]


def _with_error_model(top: Section, orbit: Orbit) -> Orbit:
    """Unless the covariance is no longer the fit's, but one that the user has stated."""
    from mainprob.estimation.error_model import SIZES, ErrorModel
    from mainprob.estimation.linearisation import PARAMETERS

    keys = "traces", "positions", "fitted", "restraint", "sizes"
    section = top.section("error_model", key_names(keys))
    for key in keys:
        section.one_of(key)
    fitted = tuple(map(scalar, section.entries["fitted"][1].items or ()))
    for name in set(fitted) - set(PARAMETERS):
        cause = f"unknown coefficient {quoted(name)}{suggestion(name, PARAMETERS)}"
        raise InputError(f"{section.place('fitted')}: {cause}")
    inner = section.section("sizes", key_names(SIZES))
    sizes = {key: _size(inner, key) for key in inner.entries}
    model = ErrorModel(_positions(section), fitted, _size(section, "restraint"), sizes)
    assert orbit.covariance is not None
    stated = section.numbers("traces")
    if len(stated) != 2 or not np.allclose(stated, traces(orbit.covariance), rtol=1e-6, atol=0):
        return orbit
    return orbit.with_metadata(error_model=np.array(model, object))


def _size(section: Section, key: str) -> float:
    if not 0 <= (size := section.number(key, NONE)) <= _LARGEST:
        raise InputError(f"{section.place(key)}: {size:g} is outside 0 to {_LARGEST:g}")
    return float(size)


def _positions(section: Section) -> Floats:
    from mainprob.estimation.error_model import MOST_STRETCHES

    with located(section.place("positions")):
        rows = _rows(section, "positions")
        if not 0 < len(rows) <= MOST_STRETCHES or {len(row) for row in rows} != {4}:
            raise InputError(f"expected 1 to {MOST_STRETCHES} rows: first, last, count and weight")
        table = np.array(rows)
        times, counts, weights = table[:, :2].ravel(), table[:, 2], table[:, 3]
        if (np.diff(times) < 0).any() or not np.ptp(times) or np.abs(table).max() > _LARGEST:
            raise InputError("the times must rise")
        if (counts < 1).any() or (weights < 1 / _LARGEST).any():
            raise InputError("each count and weight must be positive")
        return table


def _rows(section: Section, key: str) -> list[list[float]]:
    return [number_list(row) for row in section.entries[key][1].items or ()]
