"""From the states that files list to one object's trajectory, and to the orbit that starts a run.

A reader gives arcs as they are written. Here they are sorted, checked, completed with velocities,
and joined in one frame. An orbit is then one of the states, and it keeps the whole `Trajectory`,
for method `interpolate` to follow. Units are km, km/s and seconds.
"""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from mainprob.aliases import Floats, Frame, Ints, Mask
from mainprob.analysis.velocities import after_gaps, smooth_arcs, velocities, velocity_mismatch
from mainprob.bodies import Body
from mainprob.earth.frames import from_true_of_epoch
from mainprob.ephemeris import Ephemeris, Recorded
from mainprob.errors import InputError, located, quoted
from mainprob.formats.listing import (
    SAME_DATE,
    Arc,
    Listed,
    ListedCovariances,
    Listing,
    from_local,
    in_orbit_frame,
    in_true_of_epoch,
    local_frame,
    matrices_to_true_of_epoch,
)
from mainprob.formats.source import ReadOptions, Source, distinct
from mainprob.inputs.motion import why_two_objects
from mainprob.messages import argument, note, warn, wording
from mainprob.orbit.identity import are_one, name_key, real_name
from mainprob.orbit.orbit import Metadata, Orbit, concatenate
from mainprob.orbit.validation import semi_definite
from mainprob.propagation import solver_class
from mainprob.propagation.interpolate import Interpolant
from mainprob.theory.conic import conic_from_state
from mainprob.time.epoch import Epoch, joined_epochs
from mainprob.time.span import Origin

_POOR_VELOCITY = 1e-4  # km/s; an orbit drifts some 25 km a day for it
_NUDGES = np.repeat([1e-4, 1e-7], 3)  # km and km/s, for a transition matrix by differences
_FEWEST_JOINED, _MOST_COMPARED = 10, 1000  # rows of a log that may hold two objects
_CLEARLY_BETTER = 0.7  # carried covariances must differ by under this share of what they did
_AT_STATE = 1e-4  # seconds between a covariance and the state that it belongs to


@dataclass(frozen=True, eq=False)
class Trajectory:
    """All the states of one object.

    The dates rise strictly. The frame is the file's, or GCRF if that is Earth-fixed. A position
    with no near neighbour, and no velocity in the file, has NaN for one.
    """

    file: str
    name: str | None
    metadata: Metadata
    states: Arc
    after_break: Mask  # the states that start a new segment, or follow a flagged manoeuvre
    segments: Sequence[Arc]  # whole, with their padding and the states that later ones overlap
    covariances: ListedCovariances | None
    is_dated: bool  # or else its dates are made up, and its orbits have no epoch
    lacks_frame: bool  # though its states surely had one
    start_row: int = 0  # the state that is its orbit

    @property
    def start(self) -> Epoch:
        """The date of the orbit's state, which is made up if the file has no dates."""
        return self.states.epochs[self.start_row]

    @property
    def extent(self) -> Floats:
        """The times of the first and the last state, in seconds since `start`."""
        return self.states.epochs[[0, -1]].since(self.start)

    @cached_property
    def interpolant(self) -> Interpolant:
        pole = self.states.epochs[0]
        return Interpolant(
            self.file, list(smooth_arcs(self.segments, pole)), self.states.body, pole
        )

    def __getstate__(self) -> dict[str, Any]:
        return {key: value for key, value in vars(self).items() if key != "interpolant"}

    def recorded(self, epoch: Epoch) -> Recorded:
        """Return the states with times since an epoch, and in its true-of-date frame."""
        return Recorded(self.states.epochs.since(epoch), *in_true_of_epoch(self.states, epoch))

    def nearest_position(self, seconds: float) -> tuple[float, Floats]:
        """Return the time of the listed state nearest this one, and its position.

        Times count from `start`, and the position is in that date's true-of-date frame.
        """
        times = self.states.epochs.since(self.start)
        row = int(np.argmin(np.abs(times - seconds)))
        return float(times[row]), in_true_of_epoch(self.states[row : row + 1], self.start)[0][0]

    def whole_states(self) -> Trajectory:
        """Leave out the positions that have no velocity."""
        known = self.states.has_velocity
        if known.all():
            return self
        lone = "positions with no neighbour within a quarter of a revolution give no velocity"
        if not known.any():
            fit = wording(command="`mainprob fit`", python="mainprob.fit")
            raise InputError(
                f"{self.file}: has no states for {self.name or 'its object'}: {lone}; "
                f"{fit} finds an orbit through them"
            )
        note("sparse", f"{self.file}: {lone}, and are left out")
        segment = np.cumsum(self.after_break)[known]
        after_break = np.diff(segment, prepend=segment[0]) > 0
        return replace(self, states=self.states[known], after_break=after_break)

    def starting_at(self, origin: Origin | None) -> Trajectory:
        """Choose the orbit's state: the first, the last, or the one nearest a date."""
        if not isinstance(origin, Epoch):
            return replace(self, start_row=len(self.states) - 1 if origin == "last" else 0)
        if not self.is_dated:
            raise InputError(f"{self.file}: has no dates, so take its first or its last state")
        return replace(self, start_row=int(np.argmin(np.abs(self.states.epochs.since(origin)))))

    def orbit(self) -> Orbit:
        """Return the orbit of the state at `start_row`, with its covariance if it has one."""
        states, row = self.states, self.start_row
        epoch = self.start if self.is_dated else None
        when = epoch or f"{states.seconds[row]:g} s"
        with located(f"{self.file}: {self.name or 'the state'} at {when}"):
            orbit = Orbit.from_state(
                states.position[row],
                states.velocity[row],
                states.body,
                epoch=epoch,
                frame=states.frame,
                name=self.name,
                frame_epoch=states.frame_epoch,
            )
        orbit = replace(orbit, metadata=self.metadata, trajectory=np.array(self, object))
        try:
            return replace(orbit, covariance=self._covariance_of(orbit))
        except InputError as error:
            note("covariance", f"{self.file}: has no covariance for its state at {epoch}: {error}")
            return orbit

    def _covariance_of(self, orbit: Orbit) -> Floats | None:
        """Return the covariance at `start`, in the orbit's frame. Of two, it is the later."""
        if (listed := self.covariances) is None:
            return None
        apart = np.abs(listed.epochs.since(self.start))
        row = len(apart) - 1 - int(np.argmin(apart[::-1]))
        if apart[row] > _AT_STATE:
            raise InputError(
                f"the nearest is at {listed.epochs[row]}, where {argument('from_')} can start"
            )
        matrix = semi_definite(listed.matrices[row], listed.rounding)
        return in_orbit_frame(matrix, *listed.axes[row], orbit)

    def covariances_at(
        self, seconds: Floats, states: Callable[[Floats], tuple[Floats, Floats]]
    ) -> Floats:
        """Interpolate the listed covariances to N times since `start`, with the shape (N, 6, 6).

        They, and what `states` gives at any times, are in the true-of-date frame of `start`.
        The covariances before and after each time are carried to it along the orbit, and then
        blended. A blend of two covariances is one too, which a polynomial through more need not be.
        """
        if (listed := self.covariances) is None:
            raise InputError("lists no covariances for method interpolate to follow")
        epochs = listed.epochs
        dates = epochs.since(self.start)
        if np.any((seconds < dates[0] - _AT_STATE) | (seconds > dates[-1] + _AT_STATE)):
            raise InputError(f"its covariances run only from {epochs[0]} to {epochs[-1]}")
        if not seconds.size:
            return np.empty((0, 6, 6))
        dates[:-1] = np.where(np.diff(dates) == 0, np.nextafter(dates[:-1], -np.inf), dates[:-1])
        places = np.interp(seconds, dates, np.arange(len(dates)))
        neighbours = np.array([np.floor(places), np.ceil(places)], np.int64)
        rows, ends = np.unique(neighbours, return_inverse=True)
        body, ends, at_rows = self.states.body, ends.ravel(), np.hstack(states(dates[rows]))
        matrices = _in_true_of_epoch(listed, rows, self.start, at_rows, body.mu)
        follows = _follow_the_orbit(matrices, at_rows, dates[rows], body)[ends[: len(seconds)]]
        later = ((seconds - dates[neighbours]) * follows).ravel()
        before, after = _carried(matrices[ends], at_rows[ends], later, body).reshape(2, -1, 6, 6)
        blend = before + (places % 1)[:, None, None] * (after - before)
        rotation = from_local("RTN", *states(seconds))
        return np.asarray(rotation @ blend @ rotation.mT)

    def ephemeris(self) -> Ephemeris:
        """Return the states as an `Ephemeris`.

        Positions with no velocity are kept only if they are the most, for a fit to use.
        """
        known = self.states.has_velocity
        whole = self._initial_state() if not known.any() and len(known) > 2 else self.whole_states()
        orbit, states = whole.orbit(), whole.states
        if 2 * np.count_nonzero(known) <= len(known):
            warn("sparse", f"{self.file}: its positions are too far apart to give velocities")
            states = self.states
        return Ephemeris(
            orbit,
            "file",
            states.frame,
            states.epochs.since(whole.start),
            states.position,
            states.velocity,
            states.frame_epoch,
            states.sigma,
        )

    def _initial_state(self) -> Trajectory:
        """Keep one position, with the velocity that initial orbit determination gives it."""
        from mainprob.analysis.initial_orbit import initial_state

        pole = self.states.epochs[0]
        with located(self.file):
            row, state = initial_state(*self.recorded(pole), self.states.body)
        arc = _with_velocity(self.states[row : row + 1], pole, state[None, :3], state[None, 3:])
        return replace(self, states=arc, segments=[arc])


def _in_true_of_epoch(
    listed: ListedCovariances, rows: Ints, pole: Epoch, states: Floats, mu: float
) -> Floats:
    """Return some covariances in the frame of their states: true-of-date, frozen at `pole`."""
    rotation, axes = np.empty((len(rows), 6, 6)), [listed.axes[row] for row in rows.tolist()]
    for name, where in set(axes):
        alike = np.array([pair == (name, where) for pair in axes])
        if local_frame(name):
            rotation[alike] = from_local(name, states[alike, :3], states[alike, 3:], mu)
        else:
            rotation[alike] = matrices_to_true_of_epoch(
                name, where, listed.epochs[rows[alike]], pole
            )
    return np.asarray(rotation @ listed.matrices[rows] @ rotation.mT)


def _follow_the_orbit(matrices: Floats, states: Floats, seconds: Floats, body: Body) -> Mask:
    """Tell whether each of N covariances agrees better with the next if both are carried halfway.

    Some operators give fixed sizes along the RTN axes, which carrying would only inflate. That
    would not show at the end of a step of one revolution, where the radial error has closed again.
    """
    half = np.diff(seconds, append=seconds[-1]) / 2
    moved = np.array(
        [_carried(matrices, states, t, body) for t in (0 * half, half, -np.roll(half, 1))]
    )
    sigmas = np.sqrt(np.maximum(moved.diagonal(0, -2, -1), 1e-100))[..., None]
    # The correlations, with the logarithms of the variances on their diagonal.
    shapes = moved / sigmas / sigmas.mT + 2 * np.log(sigmas) * np.eye(6)
    still, carried = np.abs(shapes[:2] - np.roll(shapes[::2], -1, axis=1)).sum(axis=(-2, -1))
    return np.asarray(carried < _CLEARLY_BETTER * still)


def _carried(matrices: Floats, states: Floats, seconds: Floats, body: Body) -> Floats:
    """Carry N covariances from their states (N, 6) by the J2 motion, each for its own time.

    The results are along the RTN axes of the states that this motion reaches. So they still hold
    where the file's own orbit is elsewhere, as after a burn or days of drag.
    """
    transition, reached = np.tile(np.eye(6), (len(states), 1, 1)), states.copy()
    if (moves := seconds != 0).any():
        starts = (states[moves, None] + np.vstack([np.zeros(6), np.diag(_NUDGES)])).reshape(-1, 6)
        conics = conic_from_state(starts[:, :3], starts[:, 3:], body.mu)
        solver = solver_class("full")(Orbit(conics, body, None, None, None), 1)
        ends = np.hstack(solver.states_at(np.repeat(seconds[moves], 7)[:, None])).reshape(-1, 7, 6)
        transition[moves], reached[moves] = (ends[:, 1:] - ends[:, :1]).mT / _NUDGES, ends[:, 0]
    transition = from_local("RTN", reached[:, :3], reached[:, 3:]).mT @ transition
    return np.asarray(transition @ matrices @ transition.mT)


# An ephemeris file as the input of a run


def source_of(listing: Listing, options: ReadOptions) -> Source:
    """Return an orbit for each object that the options choose, from one of its listed states."""
    file, options = listing.file, options.for_states()
    trajectories = [
        trajectory.whole_states().starting_at(options.origin)
        for trajectory in _chosen_trajectories(listing, options)
    ]
    first = trajectories[0].states
    if all(each.states.frame for each in trajectories):  # an array of orbits has one frame
        axes = first.frame, first.frame_epoch
        trajectories = [replace(t, states=_in_frame(t.states, *axes)) for t in trajectories]
    orbits = [trajectory.orbit() for trajectory in trajectories]
    if len({(orbit.body, orbit.frame, str(orbit.frame_epoch)) for orbit in orbits}) > 1:
        raise InputError(f"{file}: these objects differ in centre or frame; take one at a time")
    _report_derived_velocities(
        file, [t.states[t.start_row : t.start_row + 1] for t in trajectories]
    )
    if isinstance(options.origin, Epoch):
        _report_nearest(trajectories, options.origin)
    orbit = orbits[0]
    if len(orbits) > 1:
        names = distinct([orbit.label(row) for row, orbit in enumerate(orbits)])
        orbit = concatenate([orbit.as_array() for orbit in orbits], names)
    return Source(replace(orbit, lacks_frame=listing.lacks_frame), chosen=True)


def _chosen_trajectories(listing: Listing, options: ReadOptions) -> list[Trajectory]:
    """Parse the objects that the options choose, and report their bad rows and missing states."""
    chosen = listing.chosen(options.objects)
    if listing.first_only and not options.objects and len(chosen) > 1:
        chosen = chosen[:1]
        option = wording(command="--object", python="object=")
        warn(
            "several-objects",
            f"{listing.file}: holds several objects; only the first is read, "
            f"unless {option} names another",
        )
    found = [_trajectory_of([(listing, listed)]) for listed in chosen]
    # An object with no velocity at all counts as empty, unless no object has one.
    moving = [each if each and each.states.has_velocity.any() else None for each in found]
    found = moving if any(moving) else found
    trajectories = list(filter(None, found))
    _judge_set_aside([listing])
    if listing.bad.causes:
        # A fault after an OEM's first state does not touch a run from that state.
        is_later = min(listing.bad.causes, default=0) > listing.first_line
        is_harmless = is_later and options.origin is None and not options.follows_file
        listing.bad.settle(len(trajectories), options.skip_bad or is_harmless)
    empty = [listed.name or "it" for listed, each in zip(chosen, found, strict=True) if not each]
    if empty:
        fault = f"{listing.file}: has no states for {', '.join(empty[:10])}"
        if options.objects or not trajectories:
            raise InputError(fault)
        note("empty", fault)
    return trajectories


def _judge_set_aside(listings: Sequence[Listing]) -> None:
    """Warn if most rows of some logs, taken together, were set aside; or refuse them if all."""
    if not (lost := sum(listing.set_aside for listing in listings)):
        return
    kept = sum(len(arc) for each in listings for listed in each.objects for arc in listed.arcs())
    files = ", ".join(listing.file for listing in listings if listing.set_aside)
    if not kept:
        raise InputError(f"{files}: no row has a fix; {lost:,} rows were set aside")
    if lost > kept:
        warn("set-aside", f"{files}: most rows were set aside: {lost:,}, against {kept:,} fixes")


def _report_derived_velocities(file: str, arcs: Sequence[Arc]) -> None:
    """Say how good the velocities are that had to be derived from the positions, if any were."""
    errors = np.concatenate([arc.velocity_error for arc in arcs])
    if not np.isfinite(errors).any():
        return
    error = float(np.median(errors[np.isfinite(errors)]))
    size = f"{error * 1e3:.1g} m/s" if error >= 1e-4 else f"{float(f'{error * 1e6:.1g}'):g} mm/s"
    tell = warn if error > _POOR_VELOCITY else note
    tell(
        "derived-velocities",
        f"{file}: velocities were interpolated from the positions, to about {size}",
    )


def _report_nearest(trajectories: Sequence[Trajectory], date: Epoch) -> None:
    """Name the state that was taken for a date, and warn if the date lies well outside the file."""
    farthest = max(trajectories, key=lambda trajectory: float(abs(trajectory.start.since(date))))
    offset = abs(farthest.start.since(date))
    whose = f" of {farthest.name}" if len(trajectories) > 1 else ""
    text = f"{farthest.file}: the state{whose} nearest {date} is that of {farthest.start}"
    steps = np.diff(farthest.states.seconds)
    usual_step = np.median(steps) if len(steps) else 0.0
    if farthest.start_row in (0, len(steps)) and offset > max(usual_step, 60.0):
        warn("nearest-state", f"{text}, its {'last' if farthest.start_row else 'first'}")
    elif offset >= 1e-6:
        note("nearest-state", text)


# Joining one object's arcs


def joined_trajectory(listings: Sequence[Listing], options: ReadOptions) -> Trajectory:
    """Join one object's states from these files. The options name it, unless each has only one."""
    if len(options.objects) > 1:
        raise InputError(f"an ephemeris is of one object, not {len(options.objects)}")
    parts = [(listing, _only_object(listing, options)) for listing in listings]
    for (earlier, first), (later, second) in itertools.combinations(parts, 2):
        # A wrong join spoils every state, so two names are refused even under one designator.
        is_renamed = len({name_key(listed.name) for listed in (first, second) if listed.name}) > 1
        if is_renamed or not are_one(first.identity, second.identity, in_doubt=True):
            shown = slice(1 if is_renamed else None)
            held = [
                quoted(" ".join(filter(None, each.identity[shown]))) for each in (second, first)
            ]
            raise InputError(f"{later.file}: holds {held[0]}, but {earlier.file} holds {held[1]}")
    trajectory = _trajectory_of(parts)
    _judge_set_aside(listings)
    for listing in listings:
        if listing.bad.causes:
            listing.bad.settle(1 if trajectory else 0, options.skip_bad)
    if trajectory is None:
        raise InputError(f"{listings[0].file}: {parts[0][1].name or 'it'} has no states")
    _report_derived_velocities(trajectory.file, [trajectory.states])
    return trajectory


def _only_object(listing: Listing, options: ReadOptions) -> Listed:
    chosen = listing.chosen(options.objects)
    if len(chosen) > 1:
        names = ", ".join(listed.name or "?" for listed in chosen[:3])
        way = wording(command="--object, or in Python with object=", python="object=")
        raise InputError(
            f"{listing.file}: holds {len(chosen):,} objects, such as {names}; pick one with {way}"
        )
    return chosen[0]


def _trajectory_of(parts: Sequence[tuple[Listing, Listed]]) -> Trajectory | None:
    """Join one object's states from one or more files. Return None if it has none."""
    prepared = [_prepared_arcs(*part) for part in parts]
    arcs = sorted(itertools.chain(*prepared), key=_start)
    if not arcs:
        return None
    listings, objects = zip(*parts, strict=True)
    if len(parts) > 1 and (undated := [each.file for each in listings if not each.is_dated]):
        raise InputError(f"{undated[0]}: has no dates, so its states cannot join others")
    file, first = listings[0].file, arcs[0]
    if len({(arc.body, arc.frame is None) for arc in arcs}) > 1:
        raise InputError(f"{file}: its states cannot join those of another body or frame")
    frame, frozen = ("GCRF", None) if first.frame == "ITRF" else (first.frame, first.frame_epoch)
    are_logs = all(listing.is_log for listing in listings)
    _require_one_object(listings, prepared, are_logs)
    arcs = [_in_frame(arc, frame, frozen) for arc in arcs]
    if are_logs and len(arcs) > 1 and not any(arc.follows_break for arc in arcs):
        merged = Arc.joined(arcs)
        arcs = [_without_repeats(merged, np.ones(len(merged), bool))]
    unpadded = [arc[arc.useable_rows] for arc in arcs]
    if len(parts) > 1:  # so that an earlier file fills the gaps of a later one
        unpadded = [
            replace(piece, follows_break=arc.follows_break and not index)
            for arc in unpadded
            for index, piece in enumerate(arc.cut_before(after_gaps(arc)))
        ]
    states = Arc.joined(unpadded)
    breaks = np.concatenate([(np.arange(len(arc)) == 0) & arc.follows_break for arc in unpadded])
    rows = _not_overlapped(states.seconds, list(map(len, unpadded)), SAME_DATE)
    covariances = [
        found
        for listed in objects
        for found in listed.covariances()
        if found.axes[0][1].body == first.body
    ]
    return Trajectory(
        file,
        objects[0].name,
        objects[0].metadata,
        states[rows],
        breaks[rows],
        _segments(arcs),
        _joined_covariances(covariances) if covariances else None,
        is_dated=listings[0].is_dated,
        lacks_frame=any(listing.lacks_frame for listing in listings),
    )


def _prepared_arcs(listing: Listing, listed: Listed) -> list[Arc]:
    """Return one file's arcs of an object in order of time, with the velocities that can be had."""
    arcs = [piece for arc in listed.arcs() if len(arc) for piece in _rising(arc, listing)]
    arcs = sorted((arc for arc in _checked(arcs, listing) if arc.useable_rows.any()), key=_start)
    return [replace(_completed(arc), follows_break=index > 0) for index, arc in enumerate(arcs)]


def _start(arc: Arc) -> tuple[int, float]:
    """Return the key that sorts arcs by their first useable date."""
    start = arc.useable_span[0]
    return int(start.whole), float(start.fraction)


def _require_one_object(
    listings: Sequence[Listing], arcs: Sequence[list[Arc]], are_logs: bool
) -> None:
    """Refuse files whose states no one object can have. Named ephemerides are taken on trust."""
    files = [
        (listing, max(own, key=len)) for listing, own in zip(listings, arcs, strict=True) if own
    ]
    files.sort(key=lambda pair: _start(pair[1]))
    for (earlier, first), (later, second) in itertools.pairwise(files):
        is_named = all(real_name(each.objects[0].name or "") for each in (earlier, later))
        if (are_logs or not is_named) and (cause := why_two_objects(first, second, are_logs)):
            raise InputError(
                f"{later.file}: is of another object than {earlier.file}, or its clock is wrong: "
                f"{cause}"
            )


def _rising(arc: Arc, listing: Listing) -> Iterator[Arc]:
    """Sort an arc, drop its repeated rows, and cut it into pieces whose dates rise strictly.

    A date that comes twice has a state before a manoeuvre and one after it. In a log it is the
    same fix again, unless the one row follows the other at the very same position.
    """
    steps = np.diff(arc.seconds)
    if listing.is_log and len(arc) >= _FEWEST_JOINED:
        _check_for_two_logs(arc[:: len(arc) // _MOST_COMPARED + 1], listing.file)
    if np.any(steps < 0) and np.any(steps > 0):
        tell = note if listing.is_log else warn
        tell("out-of-order", f"{listing.file}: its dates are out of order, and were sorted")
    stays = (steps == 0) & ~np.diff(arc.position, axis=0).any(axis=1)
    arc = _without_repeats(arc, np.append(~stays, True) & listing.is_log)
    return arc.cut_before(np.flatnonzero(np.diff(arc.seconds) < SAME_DATE) + 1)


def _check_for_two_logs(arc: Arc, file: str) -> None:
    """Hold the last tenth of a log against its start, in case `cat` has joined two objects' logs.

    If the dates start again, that is a join. If not, burns may be the cause, so it only warns.
    """
    tenth = max(len(arc) // 10, 3)
    restart = np.flatnonzero(np.diff(arc.seconds[: 1 - tenth]) < 0).max(initial=-1) + 1
    parts = arc[: max(tenth, restart)], arc[-tenth:]
    first, last = (_completed(_without_repeats(part, np.ones(len(part), bool))) for part in parts)
    if cause := why_two_objects(first, last, are_logs=True):
        if restart:
            raise InputError(f"{file}: joins the logs of two objects: {cause}")
        warn("not-one-orbit", f"{file}: its start and its end are not of one orbit: {cause}")


def _without_repeats(arc: Arc, yields: Mask) -> Arc:
    """Sort an arc. Drop a row if the next has its date, and either its state or if it `yields`."""
    order = np.argsort(arc.seconds, kind="stable")
    arc = arc[order]
    states = np.nan_to_num(np.hstack([arc.position, arc.velocity]))
    is_needless = yields[order[:-1]] | (states[1:] == states[:-1]).all(axis=1)
    return arc[np.append(~(is_needless & (np.diff(arc.seconds) < SAME_DATE)), True)]


def _checked(arcs: list[Arc], listing: Listing) -> list[Arc]:
    """Report velocities that contradict the positions. Where positions rule, mend or drop them."""
    mismatch = velocity_mismatch(max(arcs, key=len)) if arcs else None
    if mismatch is None:
        return arcs
    share, factor = mismatch
    fault = f"{listing.file}: its velocities disagree with its positions by {share:.1%}"
    if factor is not None:
        size = f"{max(factor, 1 / factor):,.0f} times too {'small' if factor > 1 else 'large'}"
        fault = f"{listing.file}: its velocities are {size} for its positions"
    if not listing.positions_rule:
        warn("velocities", f"{fault}; check its frame and its units")
        return arcs
    if factor is None:
        warn("velocities", f"{fault}, and are not used")
    else:
        note("units", f"{fault}, so they are in the wrong unit; they were rescaled")
    return [replace(arc, velocity=arc.velocity * (factor or np.nan)) for arc in arcs]


def _completed(arc: Arc) -> Arc:
    """Derive the missing velocities from the positions, and record the error of each."""
    stated = arc.has_velocity
    if stated.all():
        return replace(arc, velocity_error=np.full(len(arc), np.nan))
    position, velocity = in_true_of_epoch(arc, arc.epochs[0])
    derived, error = velocities(arc.seconds, position, arc.body)
    arc = _with_velocity(arc, arc.epochs[0], position, np.where(stated[:, None], velocity, derived))
    return replace(arc, velocity_error=np.where(stated, np.nan, error))


def _with_velocity(arc: Arc, pole: Epoch, position: Floats, velocity: Floats) -> Arc:
    """Give an arc the velocities of these states, which are in the true-of-date frame of `pole`."""
    if arc.frame is not None:
        seconds = arc.epochs.since(pole)
        velocity = from_true_of_epoch(
            arc.frame, pole, seconds, position, velocity, arc.frame_epoch
        )[1]
    return replace(arc, velocity=velocity)


def _in_frame(arc: Arc, frame: Frame | None, frozen: Epoch | None) -> Arc:
    if frame is None or (arc.frame, str(arc.frame_epoch)) == (frame, str(frozen)):
        return arc
    pole = arc.epochs[0]
    position, velocity = from_true_of_epoch(
        frame, pole, arc.seconds, *in_true_of_epoch(arc, pole), frozen
    )
    return replace(arc, position=position, velocity=velocity, frame=frame, frame_epoch=frozen)


def _segments(arcs: Sequence[Arc]) -> list[Arc]:
    """Return the arcs, with a file that starts after the last has ended joined to its segment."""
    segments = [arcs[0]]
    for arc in arcs[1:]:
        if not arc.follows_break and arc.epochs[0].since(segments[-1].epochs[-1]) > SAME_DATE:
            arc = Arc.joined([segments.pop(), arc])
        segments.append(arc)
    return segments


def _joined_covariances(parts: Sequence[ListedCovariances]) -> ListedCovariances:
    """Join them as the states are joined, but keep both of two at a date where parts touch."""
    epochs = joined_epochs([part.epochs for part in parts])
    rows = _not_overlapped(epochs.since(epochs[0]), [len(part.axes) for part in parts], -SAME_DATE)
    matrices = np.concatenate([part.matrices for part in parts])
    axes = [pair for part in parts for pair in part.axes]
    rounding = max(part.rounding for part in parts)
    return ListedCovariances(epochs[rows], matrices[rows], [axes[row] for row in rows], rounding)


def _not_overlapped(seconds: Floats, counts: list[int], margin: float) -> Ints:
    """Return the rows in order of time, without those that a later part overlaps.

    `seconds` are the times of all the parts end to end, and `counts` their numbers of rows. A part
    reaches `margin` seconds beyond its ends.
    """
    order = np.argsort(seconds, kind="stable")
    part_of = np.repeat(np.arange(len(counts)), counts)[order]
    times, keep = seconds[order], np.ones(len(order), bool)
    for part, dates in enumerate(np.split(seconds, np.cumsum(counts)[:-1])):
        covered = slice(*np.searchsorted(times, [dates.min() - margin, dates.max() + margin]))
        keep[covered] &= part_of[covered] >= part
    return order[keep]
