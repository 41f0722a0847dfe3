"""An object's arcs, made ready for interpolation: cut at gaps, with velocities that fit."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from mainprob.analysis.velocities import length, sweeps, velocities
from mainprob.base.arrays import Floats, Ints, Mask
from mainprob.propagation.interpolation.interpolant import SmoothArc
from mainprob.readers.ephemerides.checks import in_pole_axes
from mainprob.readers.ephemerides.listing import Arc
from mainprob.time.scales import Epoch

# A gap is so many times the usual step on either side, and over so many seconds.
_GAP_STEPS, _SHORTEST_GAP, _NEARBY_STEPS = 3.5, 240.0, 5
_WIDEST_SWEEP = 3.2  # radians; a longer step is a gap, however usual
_TIMES_WORSE = 3  # stated velocities that are so much further off than the derived may be are bad
_ROWS_JUDGED = 9
_BIAS = 2e-6  # a tenth of the other forces, as a share of gravity
_SAME_VELOCITY = 1e-9  # km/s


def smooth_arcs(arcs: Sequence[Arc], pole: Epoch) -> Iterator[SmoothArc]:
    for whole in arcs:
        whole = whole[np.isfinite(whole.velocity[:, 0])]
        if not len(whole):
            continue
        position, velocity = in_pole_axes(whole, pole)
        whole = replace(whole, position=position, velocity=velocity)
        for arc in whole.cut_before(_after_gaps(whole)):
            start, stop = arc.useable_span
            if stop.since(start) >= 0:
                yield SmoothArc(
                    arc.epochs, arc.position, *_fitting_velocity(arc), arc.velocity, start, stop
                )


def _after_gaps(arc: Arc) -> Ints:
    steps = np.diff(arc.seconds)
    is_gap = sweeps(arc.position[:-1], arc.position[1:], steps, arc.body.mu) > _WIDEST_SWEEP
    if len(steps) > 2:
        # Beyond an end, the steps on the other side stand in.
        around = np.pad(steps, _NEARBY_STEPS, "reflect")
        usual = np.median(sliding_window_view(around, _NEARBY_STEPS), axis=1)
        usual = np.maximum(usual[: len(steps)], usual[_NEARBY_STEPS + 1 :])
        is_gap |= steps > np.maximum(_GAP_STEPS * usual, _SHORTEST_GAP)
    return np.flatnonzero(is_gap) + 1


def _fitting_velocity(arc: Arc) -> tuple[Floats, Floats]:
    """The arc's own, except where its positions show them to be bad; and the error of each.

    A stretch is judged, and never one row, since the positions mislead beside a burn.
    """
    derived, error = velocities(arc.seconds, arc.position, arc.body)
    mismatch = length(derived - arc.velocity)
    is_bad: Mask = np.zeros(len(arc), bool)
    if len(arc) >= _ROWS_JUDGED:
        # The derivation leaves out how gravity acts on the small effect of the other forces.
        steps = np.gradient(arc.seconds)
        sweep = sweeps(arc.position, arc.position, steps, arc.body.mu)
        bias = _BIAS * sweep**4 * length(arc.position) / steps
        around = np.pad(np.nan_to_num(mismatch), _ROWS_JUDGED // 2, "reflect")
        usual = np.median(sliding_window_view(around, _ROWS_JUDGED), axis=1)
        is_bad = usual > _TIMES_WORSE * error + bias
    was_derived = mismatch < _SAME_VELOCITY
    velocity = np.where(is_bad[:, None], derived, arc.velocity)
    return velocity, np.where(is_bad | was_derived, error, 0.0)
