"""A file's velocities, held against its positions."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from mainprob.analysis.velocities import joins, length, sweeps
from mainprob.base.arrays import Floats, Ints
from mainprob.earth.frames import to_pole
from mainprob.readers.ephemerides.listing import Arc
from mainprob.time.scales import Epoch

_PAIRS = 32
_SWEEP = 0.1  # radians between the two states of a pair
_TOLERANCE = 2e-3  # of the speed
_FACTORS = (10.0, 0.1, 100.0, 0.01, 1e3, 1e-3, 1e4, 1e-4)


class Mismatch(NamedTuple):
    share: float  # of the speed
    factor: float | None  # the power of ten that mends it


def in_pole_axes(arc: Arc, pole: Epoch) -> tuple[Floats, Floats]:
    if arc.frame is None:
        return arc.position, arc.velocity
    return to_pole(arc.frame, arc.epochs, arc.position, arc.velocity, arc.frame_epoch, pole)


def velocity_mismatch(arc: Arc) -> Mismatch | None:
    """None if the velocities agree with the positions, or if the states are too few to tell."""
    arc = arc[np.isfinite(arc.velocity[:, 0])]
    if len(arc) < 2:
        return None
    # Rounding misleads over a short way, and over a long one, the Moon or thrust.
    far = _mismatch(arc, _SWEEP)
    return far if far and _mismatch(arc, 0.0) else None


def _mismatch(arc: Arc, sweep: float) -> Mismatch | None:
    first, second = (arc[rows] for rows in _pairs(arc, sweep))
    ends = [in_pole_axes(end, arc.epochs[0])[0] for end in (first, second)]
    leaving, arriving = joins(ends[0], ends[1], second.epochs.since(first.epochs), arc.body)
    joined = np.isfinite(leaving[:, 0])
    if not joined.any():
        return None

    def share(factor: float) -> float:
        stated = sum(
            in_pole_axes(replace(end, velocity=end.velocity * factor), arc.epochs[0])[1]
            for end in (first, second)
        )
        # In the sum of both ends a steady force cancels, be it thrust or a third body.
        with np.errstate(all="ignore"):
            shares = length(stated - leaving - arriving) / (length(leaving) + length(arriving))
        return float(np.median(shares[joined]))

    if not (found := share(1.0)) > _TOLERANCE:
        return None
    return Mismatch(found, next((f for f in _FACTORS if share(f) <= _TOLERANCE), None))


def _pairs(arc: Arc, sweep: float) -> tuple[Ints, Ints]:
    """Some rows from all along an arc, and a later row for each."""
    first = np.unique(np.linspace(0, len(arc) - 2, _PAIRS).astype(int))
    seconds, position = arc.seconds, arc.position[first]
    with np.errstate(all="ignore"):
        later = seconds[first] + sweep / sweeps(position, position, np.ones(1), arc.body.mu)
    return first, np.clip(np.searchsorted(seconds, later) - 1, first + 1, len(arc) - 1)
