"""The numbers and the dates in the rows of an ephemeris file."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from mainprob.aliases import Floats, Frame, Ints, Mask
from mainprob.bodies import Body
from mainprob.errors import LARGEST_VALUE, InputError, located
from mainprob.formats.ccsds import (
    ENTRIES,
    ENTRY_UNITS,
    Placement,
    from_local,
    in_own_frame,
    is_local,
    rounding_of,
    symmetric,
    to_pole_axes,
)
from mainprob.formats.source import BadRows
from mainprob.messages import note
from mainprob.orbit.identity import Identity, identities_of, required_rows
from mainprob.orbit.orbit import NO_METADATA, Metadata, Orbit
from mainprob.orbit.validation import semi_definite
from mainprob.quantities import Units, quantity
from mainprob.time.epoch import Epoch, joined_epochs, parse_epochs

SAME_DATE = 1e-7  # seconds


def number_table(
    rows: Sequence[Sequence[str]], lines: Sequence[int], units: Sequence[Units], bad: BadRows
) -> tuple[Floats, Mask]:
    """The numbers of rows that have one cell for each of `units`, and which rows are good."""
    text = "".join(map("".join, rows))
    try:
        if text.encode(errors="replace").translate(None, b"-+.eE0123456789 "):
            raise ValueError
        values = np.array(rows, float).reshape(len(rows), len(units))
    except ValueError:
        values = np.full((len(rows), len(units)), np.nan)
        for row, cells in enumerate(rows):
            try:
                values[row] = list(map(quantity, cells, units))
            except InputError as error:
                bad.add(lines[row], str(error))
    good = (np.abs(values) <= LARGEST_VALUE).all(axis=1)
    for row in np.flatnonzero(~good).tolist():
        bad.add(lines[row], "a number is too large")
    return values, np.asarray(good)


def date_column(
    texts: list[str], lines: Sequence[int], scale: str, bad: BadRows
) -> tuple[Epoch, Mask]:
    """The dates of rows, and which rows are good."""
    if not texts:
        return Epoch(np.empty(0, np.int64), np.empty(0)), np.empty(0, bool)
    epochs, faults = parse_epochs(texts, scale)
    good = np.ones(len(texts), bool)
    for row, cause in faults.items():
        bad.add(lines[row], cause)
        good[row] = False
    return epochs, good


# --- The covariances that an ephemeris file lists: at one of its states, or between their dates.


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
    def read(texts: Sequence[CovarianceText], scale: str, file: str) -> list[ListedCovariances]:
        """One, or none. The states are good without them, so a fault is only a note."""
        bad, count = BadRows(file), len(ENTRIES)
        for text in texts:
            if len(text.cells) != count:
                bad.add(text.line, f"a covariance has {len(text.cells)} numbers, not {count}")
        texts = [text for text in texts if len(text.cells) == count]
        lines = [text.line for text in texts]
        values, good = number_table([t.cells for t in texts], lines, ENTRY_UNITS, bad)
        epochs, dated = date_column([text.date for text in texts], lines, scale, bad)
        matrices = symmetric(values)
        for row in np.flatnonzero((np.diagonal(matrices, 0, 1, 2) < 0).any(axis=1)).tolist():
            bad.add(lines[row], "a variance is negative")
            good[row] = False
        for line, cause in sorted(bad.causes.items())[:1]:
            note("covariance", f"{file}:{line}: {cause}; covariances left out: {len(bad.causes):,}")
        if not (rows := np.flatnonzero(good & dated)).size:
            return []
        axes = [texts[row].axes for row in rows]
        rounding = rounding_of(texts[rows[-1]].cells)
        return [ListedCovariances(epochs[rows], matrices[rows], axes, rounding)]

    @staticmethod
    def joined(parts: Sequence[ListedCovariances]) -> ListedCovariances:
        """Where parts overlap, the later rules, as with the states."""
        epochs = joined_epochs([part.epochs for part in parts])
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
        return in_own_frame(matrix, name, orbit, where, frozen)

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
        turn = from_local("RTN", *states(seconds))
        return np.asarray(turn @ blend @ turn.mT)

    def _local(self, rows: Ints, pole: Epoch, position: Floats, velocity: Floats) -> Floats:
        turn, axes = np.empty((len(rows), 6, 6)), [self.axes[row] for row in rows.tolist()]
        for kind in set(axes):
            own, (name, where, frozen) = np.array([one == kind for one in axes]), kind
            if is_local(name):
                turn[own] = from_local(name, position[own], velocity[own])
            else:
                turn[own] = to_pole_axes(name, self.epochs[rows[own]], pole, where, frozen)
        turn = from_local("RTN", position, velocity).mT @ turn
        return np.asarray(turn @ self.matrices[rows] @ turn.mT)


# --- The states of an ephemeris file, as it lists them.


_HEADER_SLACK = 1e-3  # seconds; the dates of a header often have fewer digits than those of states


@dataclass(frozen=True)
class Arc:
    """Dated states in one frame, with no known manoeuvre among them."""

    epochs: Epoch
    position: Floats
    velocity: Floats  # NaN where the file has none
    body: Body
    frame: Frame | None
    frame_epoch: Epoch | None = None
    sigma: Floats | None = None  # of each position, in km
    # Rows before the one or after the other are padding for an interpolator, and need not be true.
    useable: tuple[Epoch | None, Epoch | None] = (None, None)

    def __len__(self) -> int:
        return len(self.position)

    def __getitem__(self, rows: slice | Ints | Mask) -> Arc:
        return replace(
            self, epochs=self.epochs[rows], position=self.position[rows],
            velocity=self.velocity[rows], sigma=None if self.sigma is None else self.sigma[rows],
        )  # fmt: skip

    @staticmethod
    def joined(arcs: Sequence[Arc]) -> Arc:
        """Of arcs in one frame, one after another. Sigmas are kept only if all have them."""
        sigmas = [arc.sigma for arc in arcs if arc.sigma is not None]
        return replace(
            arcs[0],
            epochs=joined_epochs([arc.epochs for arc in arcs]),
            position=np.vstack([arc.position for arc in arcs]),
            velocity=np.vstack([arc.velocity for arc in arcs]),
            sigma=np.concatenate(sigmas) if len(sigmas) == len(arcs) else None,
            useable=(arcs[0].useable[0], arcs[-1].useable[1]),
        )

    @property
    def seconds(self) -> Floats:
        return self.epochs.since(self.epochs[0])

    @property
    def useable_span(self) -> tuple[Epoch, Epoch]:
        """Of an arc whose dates rise."""
        first, last, (start, stop) = self.epochs[0], self.epochs[-1], self.useable
        return (
            start if start is not None and start.since(first) > _HEADER_SLACK else first,
            stop if stop is not None and last.since(stop) > _HEADER_SLACK else last,
        )

    @property
    def useable_rows(self) -> Mask:
        rows = np.ones(len(self), bool)
        for end, sign in zip(self.useable, (1, -1), strict=True):
            if end is not None:
                rows &= sign * self.epochs.since(end) > -_HEADER_SLACK
        return rows

    def turned(self, where: Placement, date: Epoch) -> Arc:
        """From the file's axes to those of its centre at this date."""
        if not where.from_icrf:
            return self
        turn = where.turn(date)
        return replace(self, position=self.position @ turn, velocity=self.velocity @ turn)

    def cut_before(self, rows: Ints) -> Iterator[Arc]:
        edges = [0, *rows.tolist(), len(self)]
        return (self[a:b] for a, b in itertools.pairwise(edges) if b > a)


@dataclass
class Listed:
    """One object. Its states are parsed only if it is chosen."""

    name: str | None
    arcs: Callable[[], list[Arc]]
    metadata: Metadata = NO_METADATA
    covariances: Callable[[], list[ListedCovariances]] = list

    @property
    def identity(self) -> Identity:
        return identities_of(self.name, self.metadata)[0]


@dataclass
class Listing:
    file: str
    objects: list[Listed]
    bad: BadRows
    first_only: bool = False  # unless objects are named; otherwise the input is all of them
    positions_rule: bool = False  # whether velocities that contradict them are replaced
    is_dated: bool = True  # or else it has only lengths of time, and its dates are made up
    lacks_frame: bool = False  # though its states surely had one
    first_line: float = np.inf  # a bad row after it only warns a run from the first state

    def chosen(self, wanted: Sequence[str]) -> list[Listed]:
        """The objects of these names, or all. A file of one unnamed object goes by any name."""
        if not wanted:
            return self.objects
        if len(self.objects) == 1 and self.objects[0].name is None:
            return [replace(self.objects[0], name=wanted[0])]
        names = [one.name or "" for one in self.objects]
        identities = [one.identity for one in self.objects]
        with located(self.file):
            rows = [required_rows(name, identities, names)[0] for name in wanted]
        return [self.objects[row] for row in dict.fromkeys(rows)]
