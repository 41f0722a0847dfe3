"""The positions that `fit` is given: those of ephemeris files, or an orbit's own states."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from mainprob.base.arrays import Floats
from mainprob.base.messages import Messages
from mainprob.errors import InputError, located
from mainprob.estimation.observations import Observations
from mainprob.estimation.own_states import own_states
from mainprob.orbit import Orbit
from mainprob.propagation.sampling import Settings
from mainprob.readers.catalogue.placement import NO_FRAME
from mainprob.readers.dispatch import parse
from mainprob.readers.ephemerides.measured import listing_of, measured_of
from mainprob.readers.ephemerides.start import INTERPOLATED_VELOCITIES
from mainprob.readers.ephemerides.trajectory import Trajectory
from mainprob.readers.source import Options, Source


class Given(NamedTuple):
    points: Observations
    is_measured: bool
    messages: Messages
    breaks: Floats  # the times at which a file starts anew, or flags a manoeuvre


def read_points(
    paths: Sequence[str], options: Options, settings: Settings, to_element_set: bool
) -> Given:
    if paths.count("-") > 1:
        raise InputError("standard input can be read only once")
    # Any origin asks a CSV for its states. This one is also right for a history of element sets.
    origin = options.origin or options.start or "last"
    opened, first = parse(paths[0], options._replace(origin=origin))
    if isinstance(first, Source):
        with located(opened.name):
            return _from_orbit(first, len(paths), settings, to_element_set)
    if options.origin is not None:
        raise InputError("--from: a fit takes many states; choose them with --start and --span")
    listings = [first, *(listing_of(path, options) for path in paths[1:])]
    trajectory, messages = measured_of(listings, options)
    points = _observations(trajectory)
    # A fit takes only the positions, so it does not matter how good the velocities are.
    messages = messages.without(INTERPOLATED_VELOCITIES, NO_FRAME)
    if trajectory.states.frame is None and trajectory.states.body.is_earth:
        messages.warn(
            f"{trajectory.file}: names no frame, so z is taken as the pole; a wrong pole spoils a "
            "fit, so if the rows have a frame, give --input-frame"
        )
    with located(trajectory.file):
        chosen = points.within(settings.start, settings.span)
    breaks = points.seconds[trajectory.after_break]
    inside = (chosen.seconds[0] < breaks) & (breaks <= chosen.seconds[-1])
    return Given(chosen, True, messages, breaks[inside])


def _observations(trajectory: Trajectory) -> Observations:
    """The first state may be an outlier, and the fit needs only what the orbit is like."""
    states, epoch = trajectory.states, trajectory.states.epochs[0]
    circle = Orbit.from_elements(
        p=2 * states.body.radius, e=0, i=0, raan=0, argp=0, true_anomaly=0, body=states.body,
        epoch=epoch, frame=states.frame, name=trajectory.name,
    )  # fmt: skip
    like = replace(circle, frame_epoch=states.frame_epoch, metadata=trajectory.metadata)
    return Observations(like, epoch, *trajectory.recorded(epoch))


def _from_orbit(source: Source, files: int, settings: Settings, to_element_set: bool) -> Given:
    orbit = source.orbit
    if orbit.metadata.element_set is None and not to_element_set:
        raise InputError(
            "gives an orbit, not positions; a fit takes an OEM, an SP3, an STK or Starlink file, "
            "a CSV with a date in each row, or a TLE or OMM; --format tle takes any orbit"
        )
    if files > 1:
        raise InputError("an orbit is fitted alone, without other files")
    if orbit.size > 1:
        raise InputError(f"holds {orbit.size:,} objects; pick one with --object")
    orbit.require_dated_earth("an element set")
    settings = settings._replace(method=settings.method or source.settings.method)
    points, messages = own_states(orbit[0] if orbit.shape else orbit, settings)
    return Given(points, False, Messages(source.messages + messages), np.empty(0))
