"""The states of an ephemeris file, as it lists them."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING

import numpy as np

from mainprob.base.arrays import Floats, Ints, Mask
from mainprob.base.messages import Messages
from mainprob.base.names import Frame
from mainprob.bodies import Body
from mainprob.errors import located
from mainprob.orbit.identity import required_rows
from mainprob.orbit.metadata import NO_METADATA, Metadata
from mainprob.readers.centres import Placement
from mainprob.readers.source import BadRows
from mainprob.time.scales import Epoch, joined

if TYPE_CHECKING:
    from mainprob.readers.ephemerides.covariances import ListedCovariances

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
            epochs=joined([arc.epochs for arc in arcs]),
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


@dataclass
class Listing:
    file: str
    objects: list[Listed]
    bad: BadRows
    messages: Messages = field(default_factory=Messages)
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
        others = [
            [
                "" if (text := getattr(one.metadata, key)) is None else str(text)
                for one in self.objects
            ]
            for key in ("number", "designator")
        ]
        with located(self.file):
            rows = [required_rows(name, names, *others)[0] for name in wanted]
        return [self.objects[row] for row in dict.fromkeys(rows)]
