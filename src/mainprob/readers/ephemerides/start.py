"""An ephemeris file as the input of a run: one of each object's states is its orbit."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from mainprob.analysis.velocities import length
from mainprob.base.arrays import Floats
from mainprob.base.messages import Message
from mainprob.errors import InputError, PropagationError
from mainprob.orbit import Orbit, concatenate
from mainprob.orbit.metadata import Metadata
from mainprob.propagation.propagator import Propagator
from mainprob.readers.ephemerides.checks import in_pole_axes
from mainprob.readers.ephemerides.listing import Listing
from mainprob.readers.ephemerides.trajectory import Trajectory, trajectory_of
from mainprob.readers.source import Options, Source, distinct
from mainprob.theory.twobody.conic import Conic
from mainprob.time.scales import Epoch

INTERPOLATED_VELOCITIES = "interpolated velocities"  # the topic of a message
FAR_KM = 10.0
POOR_VELOCITY = 1e-4  # km/s; an orbit drifts some 25 km a day for it


def source_of(listing: Listing, options: Options) -> Source:
    tracks = _tracks(listing, options)
    rows = [track.row(options.origin) for track in tracks]
    errors = np.array([track.velocity_error[row] for track, row in zip(tracks, rows, strict=True)])
    source = Source(_orbits(listing.file, tracks, rows), chosen=True)
    source.messages += listing.messages + velocity_messages(listing.file, errors)
    if isinstance(options.origin, Epoch):
        _tell_nearest(source, tracks, rows, options.origin)
    if len(tracks) == 1:
        source.recorded = partial(tracks[0].recorded, tracks[0].states.epochs[rows[0]])
    source.doubts = partial(_strayed, tracks, rows)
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


def _tracks(listing: Listing, options: Options) -> list[Trajectory]:
    chosen = listing.chosen(options.objects)
    if listing.first_only and not options.objects and len(chosen) > 1:
        chosen = chosen[:1]
        listing.messages.warn(
            f"{listing.file}: holds several objects; only the first is read, "
            "unless --object names another"
        )
    found = [trajectory_of([(listing, one)]) for one in chosen]
    tracks = [track for track in found if track]
    if tracks or listing.bad.causes:
        # A fault after an OEM's first state does not touch a run from that state.
        harmless = (
            options.origin is None and min(listing.bad.causes, default=0) > listing.first_line
        )
        listing.messages.warn(*listing.bad.settle(len(tracks), options.skip_bad or harmless))
    if empty := [one.name or "it" for one, track in zip(chosen, found, strict=True) if not track]:
        fault = f"{listing.file}: has no states for {', '.join(empty[:10])}"
        if options.objects or not tracks:
            raise InputError("; ".join([fault, *listing.messages.notes]))
        listing.messages.note(fault)
    return tracks


def _orbits(file: str, tracks: Sequence[Trajectory], rows: Sequence[int]) -> Orbit:
    orbits = [track.orbit(row) for track, row in zip(tracks, rows, strict=True)]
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


def _tell_nearest(
    source: Source, tracks: Sequence[Trajectory], rows: Sequence[int], date: Epoch
) -> None:
    offsets = [abs(t.states.epochs[row].since(date)) for t, row in zip(tracks, rows, strict=True)]
    worst = int(np.argmax(offsets))
    track, row = tracks[worst], rows[worst]
    if offsets[worst] < 1e-6:
        return
    whose = f" of {track.name}" if len(tracks) > 1 else ""
    told = f"{track.file}: the state{whose} nearest {date} is that of {track.states.epochs[row]}"
    seconds = track.states.seconds
    step = np.median(np.diff(seconds)) if len(seconds) > 1 else 0.0
    if row in (0, len(seconds) - 1) and offsets[worst] > max(step, 60.0):
        source.messages.warn(f"{told}, its {'last' if row else 'first'}")
    else:
        source.messages.note(told)


def _strayed(
    tracks: Sequence[Trajectory], rows: Sequence[int], propagator: Propagator, earliest: Floats,
    latest: Floats,
) -> list[str]:  # fmt: skip
    """The warning for a run that ends far from the state that the file has nearest that end."""
    ends = np.broadcast_to(np.where(np.abs(earliest) > np.abs(latest), earliest, latest), len(rows))
    times, stated, dates = [], [], []
    for track, row, end in zip(tracks, rows, ends, strict=True):
        epoch = track.states.epochs[row]
        seconds = track.states.epochs.since(epoch)
        nearest = int(np.argmin(np.abs(seconds - end)))
        times.append(seconds[nearest])
        stated.append(in_pole_axes(track.states[nearest : nearest + 1], epoch)[0][0])
        dates.append(track.states.epochs[nearest])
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
    date = str(dates[worst])[:19]
    return [
        f"{tracks[worst].file}: {orbit.place(worst)}at {date} the run is {misses[worst]:,.0f} km "
        f"from the file's own state{others}, through a manoeuvre or forces that are left out; "
        f"--from {date} starts from that state"
    ]
