"""The covariances that an ephemeris file lists: at one of its states, or between their dates."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mainprob.base.arrays import Floats, Ints
from mainprob.base.messages import Messages
from mainprob.errors import InputError
from mainprob.orbit import Orbit
from mainprob.orbit.validation import semi_definite
from mainprob.readers.ccsds import covariance
from mainprob.readers.centres import Placement
from mainprob.readers.ephemerides.cells import SAME_DATE, date_column, number_table
from mainprob.readers.source import BadRows
from mainprob.time.scales import Epoch, joined

_AT_STATE = 1e-4  # seconds between a covariance and the state that it belongs to

States = Callable[[Floats], tuple[Floats, Floats]]  # in the axes of the pole, at some seconds


class CovarianceAxes(NamedTuple):
    name: str
    where: Placement  # of the states
    frozen: Epoch | None = None  # the date of their frame


class CovarianceText(NamedTuple):
    line: int
    date: str
    axes: CovarianceAxes
    cells: list[str]  # the lower triangle


@dataclass(frozen=True)
class ListedCovariances:
    """In order of time. Of two at one date, the first is before a manoeuvre."""

    epochs: Epoch
    matrices: Floats
    axes: Sequence[CovarianceAxes]
    rounding: float

    @staticmethod
    def read(
        texts: Sequence[CovarianceText], scale: str, file: str, messages: Messages
    ) -> list[ListedCovariances]:
        """One, or none. The states are good without them, so a fault is only a note."""
        bad, count = BadRows(file), len(covariance.ENTRIES)
        for text in texts:
            if len(text.cells) != count:
                bad.add(text.line, f"a covariance has {len(text.cells)} numbers, not {count}")
        texts = [text for text in texts if len(text.cells) == count]
        lines = [text.line for text in texts]
        values, good = number_table([t.cells for t in texts], lines, covariance.ENTRY_UNITS, bad)
        epochs, dated = date_column([text.date for text in texts], lines, scale, bad)
        matrices = covariance.symmetric(values)
        for row in np.flatnonzero((np.diagonal(matrices, 0, 1, 2) < 0).any(axis=1)).tolist():
            bad.add(lines[row], "a variance is negative")
            good[row] = False
        for line, cause in sorted(bad.causes.items())[:1]:
            messages.note(f"{file}:{line}: {cause}; covariances left out: {len(bad.causes):,}")
        if not (rows := np.flatnonzero(good & dated)).size:
            return []
        axes = [texts[row].axes for row in rows]
        rounding = covariance.rounding_of(texts[rows[-1]].cells)
        return [ListedCovariances(epochs[rows], matrices[rows], axes, rounding)]

    @staticmethod
    def joined(parts: Sequence[ListedCovariances]) -> ListedCovariances:
        """Where parts overlap, the later rules, as with the states."""
        epochs = joined([part.epochs for part in parts])
        seconds = epochs.since(epochs[0])
        owner = np.repeat(np.arange(len(parts)), [len(part.axes) for part in parts])
        keep = np.ones(len(seconds), bool)
        for n in range(1, len(parts)):
            own = seconds[owner == n]
            within = (own.min() + SAME_DATE < seconds) & (seconds < own.max() - SAME_DATE)
            keep &= (owner >= n) | ~within
        rows = np.flatnonzero(keep)[np.argsort(seconds[keep], kind="stable")]
        axes = [one for part in parts for one in part.axes]
        return ListedCovariances(
            epochs[rows], np.concatenate([part.matrices for part in parts])[rows],
            [axes[row] for row in rows], max(part.rounding for part in parts),
        )  # fmt: skip

    def of(self, orbit: Orbit) -> Floats:
        """That of one of the file's states, in its frame."""
        assert orbit.epoch is not None
        apart = np.abs(self.epochs.since(orbit.epoch))
        row = len(apart) - 1 - int(np.argmin(apart[::-1]))
        if apart[row] > _AT_STATE:
            raise InputError(f"the nearest is at {self.epochs[row]}, where --from can start")
        matrix = semi_definite(self.matrices[row], self.rounding)
        name, where, frozen = self.axes[row]
        return covariance.in_own_frame(matrix, name, orbit, where, frozen)

    def at(self, epoch: Epoch, seconds: Floats, states: States) -> Floats:
        """In the axes of the pole at `epoch`.

        They are blended in radial, along-track and cross-track axes, where they change slowly.
        A blend of two covariances is one too, which a polynomial through more need not be.
        """
        dates = self.epochs.since(epoch)
        if np.any((seconds < dates[0] - _AT_STATE) | (seconds > dates[-1] + _AT_STATE)):
            raise InputError(f"its covariances run only from {self.epochs[0]} to {self.epochs[-1]}")
        dates[:-1] = np.where(np.diff(dates) == 0, np.nextafter(dates[:-1], -np.inf), dates[:-1])
        places = np.interp(seconds, dates, np.arange(len(dates)))
        rows, ends = np.unique([np.floor(places), np.ceil(places)], return_inverse=True)
        rows = rows.astype(np.int64)
        before, after = self._local(rows, epoch, *states(dates[rows]))[ends.reshape(2, -1)]
        blend = before + (places % 1)[:, None, None] * (after - before)
        turn = covariance.from_local("RTN", *states(seconds))
        return np.asarray(turn @ blend @ turn.mT)

    def _local(self, rows: Ints, pole: Epoch, position: Floats, velocity: Floats) -> Floats:
        turn, axes = np.empty((len(rows), 6, 6)), [self.axes[row] for row in rows.tolist()]
        for kind in set(axes):
            own, (name, where, frozen) = np.array([one == kind for one in axes]), kind
            if covariance.is_local(name):
                turn[own] = covariance.from_local(name, position[own], velocity[own])
            else:
                turn[own] = covariance.to_pole_axes(
                    name, self.epochs[rows[own]], pole, where, frozen
                )
        turn = covariance.from_local("RTN", position, velocity).mT @ turn
        return np.asarray(turn @ self.matrices[rows] @ turn.mT)
