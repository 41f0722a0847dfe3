"""All the states of one object: checked, completed with velocities, and joined in one frame."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from mainprob.analysis.velocities import velocities
from mainprob.base.arrays import Floats, Ints, Mask
from mainprob.base.messages import Messages
from mainprob.base.names import Frame
from mainprob.earth.frames import from_pole
from mainprob.ephemeris import Ephemeris, Recorded
from mainprob.errors import InputError, located
from mainprob.orbit import Orbit
from mainprob.orbit.metadata import Metadata
from mainprob.readers.ephemerides.cells import SAME_DATE
from mainprob.readers.ephemerides.checks import in_pole_axes, velocity_mismatch
from mainprob.readers.ephemerides.listing import Arc, Listed, Listing
from mainprob.time.origin import Origin
from mainprob.time.scales import Epoch

if TYPE_CHECKING:
    from mainprob.estimation.observations import Observations
    from mainprob.propagation.interpolation.interpolant import Interpolant
    from mainprob.readers.ephemerides.covariances import ListedCovariances, States


@dataclass(frozen=True, eq=False)
class Trajectory:
    """The dates rise strictly. The frame is the file's, or GCRF if that is Earth-fixed.

    A position with no near neighbour, and no velocity in the file, has NaN for one.
    """

    file: str
    name: str | None
    metadata: Metadata
    states: Arc
    velocity_error: Floats  # in km/s, as estimated; NaN where the file states the velocity
    after_break: Mask  # the states that start a new segment, or follow a flagged manoeuvre
    segments: Sequence[Arc]  # whole, with their padding and the states that later ones overlap
    covariances: ListedCovariances | None
    is_dated: bool  # or else its dates are made up, and its orbits have no epoch
    start_row: int = 0  # of the orbit that holds it

    @property
    def sigma(self) -> Floats | None:
        return self.states.sigma

    @property
    def has_velocity(self) -> Mask:
        return np.asarray(np.isfinite(self.states.velocity[:, 0]))

    @cached_property
    def interpolant(self) -> Interpolant:
        from mainprob.propagation.interpolation.interpolant import Interpolant
        from mainprob.readers.ephemerides.smooth_arcs import smooth_arcs

        pole = self.states.epochs[0]
        arcs = list(smooth_arcs(self.segments, pole))
        return Interpolant(self.file, arcs, self.states.body, pole)

    @property
    def start(self) -> Epoch:
        return self.states.epochs[self.start_row]

    def covariances_at(self, seconds: Floats, states: States) -> Floats:
        if self.covariances is None:
            raise InputError("lists no covariances for method interpolate to follow")
        return self.covariances.at(self.start, seconds, states)

    def __getstate__(self) -> dict[str, Any]:
        return {key: value for key, value in vars(self).items() if key != "interpolant"}

    def whole_states(self, messages: Messages) -> Trajectory:
        """Without the positions that have no velocity."""
        known = self.has_velocity
        if known.all():
            return self
        lone = "positions with no neighbour within a quarter of a revolution give no velocity"
        if not known.any():
            raise InputError(
                f"{self.file}: has no states for {self.name or 'its object'}: {lone}; "
                "`mainprob fit` finds an orbit through them"
            )
        messages.note(f"{self.file}: {lone}, and are left out")
        segment = np.cumsum(self.after_break)[known]
        return replace(
            self, states=self.states[known], velocity_error=self.velocity_error[known],
            after_break=np.diff(segment, prepend=segment[0]) > 0,
        )  # fmt: skip

    def row(self, origin: Origin | None) -> int:
        """The first state, the last, or the one nearest a date."""
        if isinstance(origin, Epoch):
            if not self.is_dated:
                raise InputError(f"{self.file}: has no dates, so take its first or its last state")
            return int(np.argmin(np.abs(self.states.epochs.since(origin))))
        return len(self.states) - 1 if origin == "last" else 0

    def orbit(self, row: int, messages: Messages) -> Orbit:
        states, epoch = self.states, self.states.epochs[row] if self.is_dated else None
        when = epoch or f"{states.seconds[row]:g} s"
        with located(f"{self.file}: {self.name or 'the state'} at {when}"):
            orbit = Orbit.from_state(
                states.position[row], states.velocity[row], states.body, epoch=epoch,
                frame=states.frame, name=self.name, frame_epoch=states.frame_epoch,
            )  # fmt: skip
        own = np.array(replace(self, start_row=row), object)
        metadata = replace(self.metadata, trajectory=own)
        try:
            covariance = None if self.covariances is None else self.covariances.of(orbit)
        except InputError as error:
            covariance = None
            messages.note(f"{self.file}: has no covariance for its state at {orbit.epoch}: {error}")
        return replace(orbit, metadata=replace(metadata, covariance=covariance))

    def recorded(self, epoch: Epoch) -> Recorded:
        """The states as an orbit with this epoch would give them."""
        return Recorded(self.states.epochs.since(epoch), *in_pole_axes(self.states, epoch))

    def observations(self) -> Observations:
        """The first state may be an outlier, and a fit needs only what the orbit is like."""
        from mainprob.estimation.observations import Observations

        states, epoch = self.states, self.states.epochs[0]
        circle = Orbit.from_elements(
            p=2 * states.body.radius, e=0, i=0, raan=0, argp=0, true_anomaly=0, body=states.body,
            epoch=epoch if self.is_dated else None, frame=states.frame, name=self.name,
        )  # fmt: skip
        like = replace(circle, frame_epoch=states.frame_epoch, metadata=self.metadata)
        return Observations(like, like.epoch, *self.recorded(epoch), states.sigma)

    def ephemeris(self, messages: Messages) -> Ephemeris:
        """Positions with no velocity are kept only if they are the most, for a fit to use."""
        known = self.has_velocity
        is_sparse = not known.any() and len(known) > 2
        own = self._first_guess() if is_sparse else self.whole_states(messages)
        orbit, states = own.orbit(0, messages), own.states
        if 2 * np.count_nonzero(known) <= len(known):
            states, told = self.states, "its positions are too far apart to give velocities"
            messages.warn(f"{self.file}: {told}")
        return Ephemeris(
            orbit, "file", states.frame, states.epochs.since(own.states.epochs[0]),
            states.position, states.velocity, states.frame_epoch, states.sigma,
        )  # fmt: skip

    def _first_guess(self) -> Trajectory:
        """One state, by initial orbit determination."""
        from mainprob.estimation.initial_orbit import first_guess

        with located(self.file):
            row, state = first_guess(self.observations())
        one, pole = self.states[row : row + 1], self.states.epochs[0]
        velocity = state[None, 3:]
        if one.frame is not None:
            given = one.epochs.since(pole), state[None, :3], velocity, one.frame_epoch
            velocity = from_pole(one.frame, pole, *given)[1]
        one = replace(one, velocity=velocity)
        return replace(self, states=one, segments=[one])


class _Piece(NamedTuple):
    arc: Arc
    velocity_error: Floats
    follows_break: bool  # or else it starts a file


def trajectory_of(parts: Sequence[tuple[Listing, Listed]]) -> Trajectory | None:
    """One object's states from these files; None if it has none. Remarks go to each listing."""
    pieces: list[_Piece] = []
    for listing, listed in parts:
        arcs = [rising for arc in listed.arcs() for rising in _rising(arc, listing)]
        arcs = sorted((a for a in _checked(arcs, listing) if a.useable_rows.any()), key=_start)
        pieces += [_Piece(*_completed(arc), n > 0) for n, arc in enumerate(arcs)]
    if not pieces:
        return None
    pieces.sort(key=lambda piece: _start(piece.arc))
    listing, listed = parts[0]
    if len(parts) > 1 and (undated := [one.file for one, _ in parts if not one.is_dated]):
        raise InputError(f"{undated[0]}: has no dates, so its states cannot join others")
    if len({(piece.arc.body, piece.arc.frame is None) for piece in pieces}) > 1:
        raise InputError(f"{listing.file}: its states cannot join those of another body or frame")
    first = pieces[0].arc
    frame, frozen = ("GCRF", None) if first.frame == "ITRF" else (first.frame, first.frame_epoch)
    pieces = [piece._replace(arc=_in_frame(piece.arc, frame, frozen)) for piece in pieces]
    arcs = [piece.arc[piece.arc.useable_rows] for piece in pieces]
    whole = Arc.joined(arcs)
    errors = np.concatenate([piece.velocity_error[piece.arc.useable_rows] for piece in pieces])
    breaks = np.concatenate(
        [(np.arange(len(a)) == 0) & p.follows_break for a, p in zip(arcs, pieces, strict=True)]
    )
    covariances = [
        found
        for _, one in parts
        for found in one.covariances()
        if found.axes[0].where.body == first.body
    ]
    rows = _not_overlapped(whole.seconds, [len(arc) for arc in arcs])
    return Trajectory(
        listing.file, listed.name, listed.metadata, whole[rows], errors[rows], breaks[rows],
        _segments(pieces), covariances[0].joined(covariances) if covariances else None,
        listing.is_dated,
    )  # fmt: skip


def _segments(pieces: Sequence[_Piece]) -> list[Arc]:
    """A file that starts after the last has ended goes on with its segment."""
    segments = [pieces[0].arc]
    for arc, _, follows_break in pieces[1:]:
        if not follows_break and arc.epochs[0].since(segments[-1].epochs[-1]) > SAME_DATE:
            arc = Arc.joined([segments.pop(), arc])
        segments.append(arc)
    return segments


def _start(arc: Arc) -> tuple[int, float]:
    start = arc.useable_span[0]
    return int(start.whole), float(start.fraction)


def _not_overlapped(seconds: Floats, counts: list[int]) -> Ints:
    """The rows in order of time. Where arcs overlap or touch, the one that starts later rules."""
    order = np.argsort(seconds, kind="stable")
    owner = np.repeat(np.arange(len(counts)), counts)[order]
    times, stops, keep = seconds[order], np.cumsum(counts), np.ones(len(order), bool)
    for arc, (start, stop) in enumerate(zip(stops - counts, stops, strict=True)):
        span = np.searchsorted(times, [seconds[start] - SAME_DATE, seconds[stop - 1] + SAME_DATE])
        keep[span[0] : span[1]] &= owner[span[0] : span[1]] >= arc
    return order[keep]


def _rising(arc: Arc, listing: Listing) -> Iterator[Arc]:
    """A date that comes twice has a state before a manoeuvre and one after it."""
    if not len(arc):
        return
    steps = np.diff(arc.seconds)
    if np.any(steps < 0):
        if np.any(steps > 0):
            listing.messages.warn(f"{listing.file}: its dates are out of order, and were sorted")
        arc = arc[np.argsort(arc.seconds, kind="stable")]
    states = np.nan_to_num(np.hstack([arc.position, arc.velocity]))
    repeated = (np.diff(arc.seconds) < SAME_DATE) & (states[1:] == states[:-1]).all(axis=1)
    arc = arc[np.append(True, ~repeated)]
    yield from arc.cut_before(np.flatnonzero(np.diff(arc.seconds) < SAME_DATE) + 1)


def _checked(arcs: list[Arc], listing: Listing) -> list[Arc]:
    mismatch = velocity_mismatch(max(arcs, key=len)) if arcs else None
    if mismatch is None:
        return arcs
    factor, file = mismatch.factor, listing.file
    fault = f"{file}: its velocities disagree with its positions by {mismatch.share:.1%}"
    if factor is not None:
        size = f"{max(factor, 1 / factor):,.0f} times too {'small' if factor > 1 else 'large'}"
        fault = f"{file}: its velocities are {size} for its positions"
    if not listing.positions_rule:
        listing.messages.warn(f"{fault}; check its frame and its units")
        return arcs
    if factor is None:
        listing.messages.warn(f"{fault}, and are not used")
    else:
        listing.messages.note(f"{fault}, so they are in the wrong unit; they were rescaled")
    return [replace(arc, velocity=arc.velocity * (factor or np.nan)) for arc in arcs]


def _completed(arc: Arc) -> tuple[Arc, Floats]:
    """With the velocities that can be had, and the errors of those that had to be interpolated."""
    missing = np.isnan(arc.velocity[:, 0])
    if not missing.any():
        return arc, np.full(len(arc), np.nan)
    position, velocity = in_pole_axes(arc, arc.epochs[0])
    found, error = velocities(arc.seconds, position, arc.body)
    velocity = np.where(missing[:, None], found, velocity)
    if arc.frame is not None:
        velocity = from_pole(
            arc.frame, arc.epochs[0], arc.seconds, position, velocity, arc.frame_epoch
        )[1]
    return replace(arc, velocity=velocity), np.where(missing, error, np.nan)


def _in_frame(arc: Arc, frame: Frame | None, frozen: Epoch | None) -> Arc:
    if frame is None or (arc.frame, str(arc.frame_epoch)) == (frame, str(frozen)):
        return arc
    pole = arc.epochs[0]
    position, velocity = from_pole(frame, pole, arc.seconds, *in_pole_axes(arc, pole), frozen)
    return replace(arc, position=position, velocity=velocity, frame=frame, frame_epoch=frozen)
