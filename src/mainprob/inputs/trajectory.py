"""A file's velocities, held against its positions."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from mainprob.aliases import Floats, Frame, Ints, Mask
from mainprob.analysis.velocities import joins, length, sweeps, velocities
from mainprob.earth.frames import from_pole, to_pole
from mainprob.ephemeris import Ephemeris, Recorded
from mainprob.errors import InputError, located
from mainprob.formats.listing import SAME_DATE, Arc, Listed, Listing
from mainprob.formats.source import ReadOptions, Source, distinct
from mainprob.messages import note, warn
from mainprob.orbit.orbit import Metadata, Orbit, concatenate
from mainprob.propagation.interpolate import SmoothArc
from mainprob.time.epoch import Epoch
from mainprob.time.span import Origin

if TYPE_CHECKING:
    from mainprob.formats.listing import ListedCovariances, States
    from mainprob.propagation.interpolate import Interpolant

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


# --- An object's arcs, made ready for interpolation: cut at gaps, with velocities that fit.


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


# --- All the states of one object: checked, completed with velocities, and joined in one frame.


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
    lacks_frame: bool  # though its states surely had one
    start_row: int = 0  # of the orbit that holds it

    @property
    def sigma(self) -> Floats | None:
        return self.states.sigma

    @property
    def has_velocity(self) -> Mask:
        return np.asarray(np.isfinite(self.states.velocity[:, 0]))

    @cached_property
    def interpolant(self) -> Interpolant:
        from mainprob.propagation.interpolate import Interpolant

        pole = self.states.epochs[0]
        arcs = list(smooth_arcs(self.segments, pole))
        return Interpolant(self.file, arcs, self.states.body, pole)

    @property
    def start(self) -> Epoch:
        return self.states.epochs[self.start_row]

    @property
    def extent(self) -> Floats:
        """The times of the first and the last state, in seconds since the orbit's epoch."""
        return self.states.epochs[[0, -1]].since(self.start)

    def nearest_position(self, seconds: float) -> tuple[float, Floats]:
        """Return the time of the listed state nearest this one, and its position.

        Times count from the orbit's epoch, and the position is in that epoch's true-of-date frame.
        """
        times = self.states.epochs.since(self.start)
        row = int(np.argmin(np.abs(times - seconds)))
        return float(times[row]), in_pole_axes(self.states[row : row + 1], self.start)[0][0]

    def covariances_at(self, seconds: Floats, states: States) -> Floats:
        if self.covariances is None:
            raise InputError("lists no covariances for method interpolate to follow")
        return self.covariances.at(self.start, seconds, states)

    def __getstate__(self) -> dict[str, Any]:
        return {key: value for key, value in vars(self).items() if key != "interpolant"}

    def whole_states(self) -> Trajectory:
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
        note("sparse", f"{self.file}: {lone}, and are left out")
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

    def orbit(self, row: int) -> Orbit:
        states, epoch = self.states, self.states.epochs[row] if self.is_dated else None
        when = epoch or f"{states.seconds[row]:g} s"
        with located(f"{self.file}: {self.name or 'the state'} at {when}"):
            orbit = Orbit.from_state(
                states.position[row], states.velocity[row], states.body, epoch=epoch,
                frame=states.frame, name=self.name, frame_epoch=states.frame_epoch,
            )  # fmt: skip
        own = np.array(replace(self, start_row=row), object)
        try:
            covariance = None if self.covariances is None else self.covariances.of(orbit)
        except InputError as error:
            covariance = None
            note(
                "covariance",
                f"{self.file}: has no covariance for its state at {orbit.epoch}: {error}",
            )
        return replace(orbit, metadata=self.metadata, trajectory=own, covariance=covariance)

    def recorded(self, epoch: Epoch) -> Recorded:
        """The states as an orbit with this epoch would give them."""
        return Recorded(self.states.epochs.since(epoch), *in_pole_axes(self.states, epoch))

    def ephemeris(self) -> Ephemeris:
        """Positions with no velocity are kept only if they are the most, for a fit to use."""
        known = self.has_velocity
        is_sparse = not known.any() and len(known) > 2
        own = self._first_guess() if is_sparse else self.whole_states()
        orbit, states = own.orbit(0), own.states
        if 2 * np.count_nonzero(known) <= len(known):
            states, told = self.states, "its positions are too far apart to give velocities"
            warn("sparse", f"{self.file}: {told}")
        return Ephemeris(
            orbit, "file", states.frame, states.epochs.since(own.states.epochs[0]),
            states.position, states.velocity, states.frame_epoch, states.sigma,
        )  # fmt: skip

    def _first_guess(self) -> Trajectory:
        """One state, by initial orbit determination."""
        from mainprob.analysis.initial_orbit import initial_state

        with located(self.file):
            row, state = initial_state(*self.recorded(self.states.epochs[0]), self.states.body)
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
    """One object's states from these files; None if it has none."""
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
        listing.is_dated, any(one.lacks_frame for one, _ in parts),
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
            warn("out-of-order", f"{listing.file}: its dates are out of order, and were sorted")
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
        warn("velocities", f"{fault}; check its frame and its units")
        return arcs
    if factor is None:
        warn("velocities", f"{fault}, and are not used")
    else:
        note("units", f"{fault}, so they are in the wrong unit; they were rescaled")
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


# --- An ephemeris file as the input of a run: one of each object's states is its orbit.


POOR_VELOCITY = 1e-4  # km/s; an orbit drifts some 25 km a day for it


class _Start(NamedTuple):
    trajectory: Trajectory
    row: int

    @property
    def epoch(self) -> Epoch:
        return self.trajectory.states.epochs[self.row]


def source_of(listing: Listing, options: ReadOptions) -> Source:
    trajectories = _trajectories(listing, options)
    starts = [_Start(one, one.row(options.origin)) for one in trajectories]
    errors = np.array([one.velocity_error[row] for one, row in starts])
    orbit = replace(_orbits(listing, starts), lacks_frame=listing.lacks_frame)
    report_derived_velocities(listing.file, errors)
    if isinstance(options.origin, Epoch):
        _tell_nearest(starts, options.origin)
    return Source(orbit, chosen=True)


def report_derived_velocities(file: str, errors: Floats) -> None:
    """For velocities with these errors; NaN is for a stated one."""
    errors = errors[np.isfinite(errors)]
    if not len(errors):
        return
    error = float(np.median(errors))
    size = f"{error * 1e3:.1g} m/s" if error >= 1e-4 else f"{float(f'{error * 1e6:.1g}'):g} mm/s"
    told = f"{file}: velocities were interpolated from the positions, to about {size}"
    (warn if error > POOR_VELOCITY else note)("derived-velocities", told)


def _trajectories(listing: Listing, options: ReadOptions) -> list[Trajectory]:
    chosen = listing.chosen(options.objects)
    if listing.first_only and not options.objects and len(chosen) > 1:
        chosen = chosen[:1]
        warn(
            "several-objects",
            f"{listing.file}: holds several objects; only the first is read, "
            "unless --object names another",
        )
    found = [trajectory_of([(listing, one)]) for one in chosen]
    if any(one and one.has_velocity.any() for one in found):
        found = [one if one and one.has_velocity.any() else None for one in found]
    trajectories = [one for one in found if one]
    if trajectories or listing.bad.causes:
        # A fault after an OEM's first state does not touch a run from that state.
        is_later = min(listing.bad.causes, default=0) > listing.first_line
        harmless = is_later and options.origin is None and not options.follows_file
        listing.bad.settle(len(trajectories), options.skip_bad or harmless)
    if empty := [listed.name or "it" for listed, one in zip(chosen, found, strict=True) if not one]:
        fault = f"{listing.file}: has no states for {', '.join(empty[:10])}"
        if options.objects or not trajectories:
            raise InputError(fault)
        note("empty", fault)
    return [one.whole_states() for one in trajectories]


def _orbits(listing: Listing, starts: Sequence[_Start]) -> Orbit:
    file, orbits = listing.file, [one.orbit(row) for one, row in starts]
    if len(orbits) == 1:
        return orbits[0]
    if len({(orbit.body, orbit.frame, str(orbit.frame_epoch)) for orbit in orbits}) > 1:
        raise InputError(f"{file}: these objects differ in centre or frame; take one at a time")
    names = distinct([orbit.label(row) for row, orbit in enumerate(orbits)])
    return concatenate([orbit.as_array() for orbit in orbits], names)


def _tell_nearest(starts: Sequence[_Start], date: Epoch) -> None:
    farthest = max(starts, key=lambda start: float(abs(start.epoch.since(date))))
    (trajectory, row), offset = farthest, abs(farthest.epoch.since(date))
    if offset < 1e-6:
        return
    whose = f" of {trajectory.name}" if len(starts) > 1 else ""
    told = f"{trajectory.file}: the state{whose} nearest {date} is that of {farthest.epoch}"
    seconds = trajectory.states.seconds
    step = np.median(np.diff(seconds)) if len(seconds) > 1 else 0.0
    if row in (0, len(seconds) - 1) and offset > max(step, 60.0):
        warn("nearest-state", f"{told}, its {'last' if row else 'first'}")
    else:
        note("nearest-state", told)
