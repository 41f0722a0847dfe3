"""The stretches of time between a signal's zeros."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mainprob.analysis.events.ragged import counted_off, picked
from mainprob.analysis.events.search import EDGE, Batch
from mainprob.analysis.events.signals import Signal
from mainprob.base.arrays import Floats, Ints, Mask


class Intervals(NamedTuple):
    """In order of orbit, site and time. One that the span cuts has no zero at that end."""

    rows: Ints
    sites: Ints
    start: Floats
    stop: Floats
    has_start: Mask
    has_stop: Mask


def intervals(batch: Batch, signal: Signal, positive: bool) -> Intervals:
    """Where the signal has this sign."""
    zeros, count = batch.zeros[signal], len(batch.geometry.sites) if signal.needs_site else 1
    rows, sites = np.repeat(batch.searched, count), np.tile(np.arange(count), len(batch.searched))
    # Each curve's zeros cut its span into pieces, and every other piece has the sign.
    curves = rows * count + sites
    low, high = (
        np.searchsorted(zeros.rows * count + zeros.sites, curves, side)
        for side in ("left", "right")
    )
    curve, piece = counted_off(high - low + 1)
    rows, sites, after = rows[curve], sites[curve], low[curve] + piece
    has_start, has_stop = piece > 0, after < high[curve]
    times, rising = np.append(zeros.times, 0.0), np.append(zeros.rising, False)
    start = np.where(has_start, times[after - 1], batch.first[rows])
    stop = np.where(has_stop, times[after], batch.last[rows])
    is_positive = np.where(has_start, rising[after - 1], ~rising[after])
    if (uncut := ~has_start & ~has_stop).any():
        states = batch.geometry.at(rows[uncut], start[uncut])
        is_positive[uncut] = signal.function(states, sites[uncut]) >= 0
    # One that only touches an end of the span belongs to the span beyond that end.
    only_touches = (has_start != has_stop) & (stop - start <= EDGE)
    kept = (is_positive == positive) & ~only_touches
    return Intervals(
        rows[kept], sites[kept], start[kept], stop[kept], has_start[kept], has_stop[kept]
    )


def overlaps(some: Intervals, others: Intervals) -> tuple[Ints, Intervals]:
    """The parts of `some` that lie in `others` of the same orbit and site, and whose each is."""
    width = int(max(some.sites.max(initial=0), others.sites.max(initial=0))) + 1

    def keys(of: Intervals, times: Floats) -> NDArray[np.complex128]:
        """Complex numbers sort by their real parts first."""
        return np.asarray(of.rows * width + of.sites + 1j * times)

    low = np.searchsorted(keys(others, others.stop), keys(some, some.start), "left")
    high = np.searchsorted(keys(others, others.start), keys(some, some.stop), "right")
    owner, place = counted_off(high - low)
    met = low[owner] + place
    return owner, picked(some, owner)._replace(
        start=np.maximum(some.start[owner], others.start[met]),
        stop=np.minimum(some.stop[owner], others.stop[met]),
    )
