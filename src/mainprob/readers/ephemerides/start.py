"""An ephemeris file as the input of a run: one of each object's states is its orbit."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from mainprob.analysis.velocities import length
from mainprob.base.arrays import Floats
from mainprob.base.messages import Message, Messages
from mainprob.errors import InputError, PropagationError
from mainprob.orbit import Orbit, concatenate
from mainprob.orbit.metadata import Metadata
from mainprob.propagation.propagator import Propagator
from mainprob.readers.ephemerides.cells import SAME_DATE
from mainprob.readers.ephemerides.checks import in_pole_axes
from mainprob.readers.ephemerides.listing import Listing
from mainprob.readers.ephemerides.trajectory import Trajectory, trajectory_of
from mainprob.readers.source import Options, Source, distinct
from mainprob.theory.twobody.conic import Conic
from mainprob.time.scales import Epoch

INTERPOLATED_VELOCITIES = "interpolated velocities"  # the topic of a message
FAR_KM = 10.0
POOR_VELOCITY = 1e-4  # km/s; an orbit drifts some 25 km a day for it


class _Start(NamedTuple):
    trajectory: Trajectory
    row: int

    @property
    def epoch(self) -> Epoch:
        return self.trajectory.states.epochs[self.row]


def source_of(listing: Listing, options: Options) -> Source:
    trajectories = _trajectories(listing, options)
    starts = [_Start(one, one.row(options.origin)) for one in trajectories]
    errors = np.array([one.velocity_error[row] for one, row in starts])
    source = Source(_orbits(listing, starts), chosen=True)
    source.lacks_frame = listing.file if listing.lacks_frame else None
    source.messages += listing.messages + velocity_messages(listing.file, errors)
    if isinstance(options.origin, Epoch):
        _tell_nearest(source, starts, options.origin)
    if len(starts) == 1:
        source.recorded = partial(trajectories[0].recorded, starts[0].epoch)
    source.doubts = partial(_run_messages, starts)
    return source


def velocity_messages(file: str, errors: Floats) -> list[Message]:
    """For velocities with these errors; NaN is for a stated one."""
    errors = errors[np.isfinite(errors)]
    if not len(errors):
        return []
    error = float(np.median(errors))
    size = f"{error * 1e3:.1g} m/s" if error >= 1e-4 else f"{float(f'{error * 1e6:.1g}'):g} mm/s"
    told = f"{file}: velocities were interpolated from the positions, to about {size}"
    return [Message("warning" if error > POOR_VELOCITY else "note", told, INTERPOLATED_VELOCITIES)]


def _trajectories(listing: Listing, options: Options) -> list[Trajectory]:
    chosen = listing.chosen(options.objects)
    if listing.first_only and not options.objects and len(chosen) > 1:
        chosen = chosen[:1]
        listing.messages.warn(
            f"{listing.file}: holds several objects; only the first is read, "
            "unless --object names another"
        )
    found = [trajectory_of([(listing, one)]) for one in chosen]
    if any(one and one.has_velocity.any() for one in found):
        found = [one if one and one.has_velocity.any() else None for one in found]
    trajectories = [one for one in found if one]
    if trajectories or listing.bad.causes:
        # A fault after an OEM's first state does not touch a run from that state.
        is_later = min(listing.bad.causes, default=0) > listing.first_line
        harmless = is_later and options.origin is None and not options.follows_file
        listing.messages.warn(*listing.bad.settle(len(trajectories), options.skip_bad or harmless))
    if empty := [listed.name or "it" for listed, one in zip(chosen, found, strict=True) if not one]:
        fault = f"{listing.file}: has no states for {', '.join(empty[:10])}"
        if options.objects or not trajectories:
            raise InputError("; ".join([fault, *listing.messages.notes]))
        listing.messages.note(fault)
    return [one.whole_states(listing.messages) for one in trajectories]


def _orbits(listing: Listing, starts: Sequence[_Start]) -> Orbit:
    file, orbits = listing.file, [one.orbit(row, listing.messages) for one, row in starts]
    if len(orbits) == 1:
        return orbits[0]
    if len({(orbit.body, orbit.frame, str(orbit.frame_epoch)) for orbit in orbits}) > 1:
        raise InputError(f"{file}: these objects differ in centre or frame; take one at a time")
    # Joining needs the same facts of every object.
    shared = [
        key for key in vars(Metadata()) if all(getattr(o.metadata, key) is not None for o in orbits)
    ]
    parts = [
        replace(one, metadata=Metadata(**{key: getattr(one.metadata, key) for key in shared}))
        for one in orbits
    ]
    names = distinct([orbit.label(row) for row, orbit in enumerate(orbits)])
    return concatenate([_as_array(part) for part in parts], names)


def _as_array(orbit: Orbit) -> Orbit:
    conic = Conic(*(np.reshape(value, 1) for value in orbit.conic))
    return replace(orbit, conic=conic, metadata=orbit.metadata[None])


def _tell_nearest(source: Source, starts: Sequence[_Start], date: Epoch) -> None:
    farthest = max(starts, key=lambda start: float(abs(start.epoch.since(date))))
    (trajectory, row), offset = farthest, abs(farthest.epoch.since(date))
    if offset < 1e-6:
        return
    whose = f" of {trajectory.name}" if len(starts) > 1 else ""
    told = f"{trajectory.file}: the state{whose} nearest {date} is that of {farthest.epoch}"
    seconds = trajectory.states.seconds
    step = np.median(np.diff(seconds)) if len(seconds) > 1 else 0.0
    if row in (0, len(seconds) - 1) and offset > max(step, 60.0):
        source.messages.warn(f"{told}, its {'last' if row else 'first'}")
    else:
        source.messages.note(told)


def _run_messages(
    starts: Sequence[_Start], propagator: Propagator, earliest: Floats, latest: Floats
) -> Messages:
    """For a run from one state of each object, where the file has others."""
    messages = Messages()
    if propagator.method == "interpolate":
        return messages
    if propagator.orbit.epoch is not None:
        messages.warn(*_divergence(starts, propagator, earliest, latest))
    ends = (np.broadcast_to(end, len(starts)) for end in (earliest, latest))
    for start, low, high in zip(starts, *ends, strict=True):
        first, last = start.trajectory.states.epochs[[0, -1]].since(start.epoch)
        if (low or high) and first - SAME_DATE <= low and high <= last + SAME_DATE:
            messages.note(
                f"{start.trajectory.file}: this run lies within the file's dates, but goes from "
                "one of its states; --method interpolate gives the file's own"
            )
            break
    return messages


def _divergence(
    starts: Sequence[_Start], propagator: Propagator, earliest: Floats, latest: Floats
) -> list[str]:
    """The warning for a run that ends far from the state that the file has nearest that end."""
    ends = np.where(np.abs(earliest) > np.abs(latest), earliest, latest)
    times, stated, dates = [], [], []
    for start, end in zip(starts, np.broadcast_to(ends, len(starts)), strict=True):
        states = start.trajectory.states
        seconds = states.epochs.since(start.epoch)
        nearest = int(np.argmin(np.abs(seconds - end)))
        times.append(seconds[nearest])
        stated.append(in_pole_axes(states[nearest : nearest + 1], start.epoch)[0][0])
        dates.append(states.epochs[nearest])
    orbit, method = propagator.orbit, str(propagator.method)
    if method == "numeric":  # the same motion, without the wait
        method = "precise" if orbit.forces is None else "perturbed"
    try:
        runner = Propagator(orbit, method, on_reentry="nan")
        runner.check_reach(np.array(times))
        reached = runner.pole_states(np.array(times)[:, None])[0][:, 0]
    except (InputError, PropagationError):
        return []  # the run meets that itself, if it goes so far
    misses = np.nan_to_num(length(reached - np.array(stated)))
    worst, count = int(np.argmax(misses)), int(np.sum(misses > FAR_KM))
    if not count:
        return []
    others = f", and {count - 1:,} more objects are over {FAR_KM:g} km off" if count > 1 else ""
    date, file = str(dates[worst])[:19], starts[worst].trajectory.file
    return [
        f"{file}: {orbit.place(worst)}at {date} the run is {misses[worst]:,.0f} km "
        f"from the file's own state{others}, through a manoeuvre or forces that are left out; "
        f"--from {date} starts from that state, and --method interpolate follows the file"
    ]
