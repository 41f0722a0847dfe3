"""The positions that `fit` is given: those of ephemeris files, or SGP4's own for an element set."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from mainprob.base.arrays import Floats
from mainprob.base.messages import Messages
from mainprob.errors import InputError, located
from mainprob.estimation.observations import Observations
from mainprob.orbit import Orbit
from mainprob.propagation.propagator import Propagator
from mainprob.propagation.sampling import Extent, Settings, span_ends
from mainprob.readers.catalogue.placement import NO_FRAME
from mainprob.readers.dispatch import parse
from mainprob.readers.ephemerides.measured import listing_of, measured_of
from mainprob.readers.ephemerides.start import INTERPOLATED_VELOCITIES
from mainprob.readers.ephemerides.trajectory import Trajectory
from mainprob.readers.source import Options, Source
from mainprob.theory.twobody.angles import TURN

_AROUND_EPOCH = 43200.0  # seconds on each side, or a revolution if that is longer
_POINTS_A_REVOLUTION, _POINTS = 72, (100, 20_000)


class Given(NamedTuple):
    points: Observations
    is_measured: bool
    messages: Messages
    breaks: Floats  # the times at which a file starts anew, or flags a manoeuvre


def read_points(paths: Sequence[str], options: Options, settings: Settings) -> Given:
    if paths.count("-") > 1:
        raise InputError("standard input can be read only once")
    # Any origin asks a CSV for its states. This one is also right for a history of element sets.
    origin = options.origin or options.start or "last"
    opened, first = parse(paths[0], options._replace(origin=origin))
    if isinstance(first, Source):
        with located(opened.name):
            return _from_element_set(first, len(paths), settings)
    if options.origin is not None:
        raise InputError("--from: a fit takes many states; choose them with --start and --span")
    listings = [first, *(listing_of(path, options) for path in paths[1:])]
    track, messages = measured_of(listings, options)
    points = _observations(track)
    # A fit takes only the positions, so it does not matter how good the velocities are.
    messages = messages.without(INTERPOLATED_VELOCITIES, NO_FRAME)
    if track.states.frame is None and track.states.body.is_earth:
        messages.warn(
            f"{track.file}: names no frame, so z is taken as the pole; a wrong pole spoils a fit, "
            "so if the rows have a frame, give --input-frame"
        )
    with located(track.file):
        chosen = points.within(settings.start, settings.span)
    breaks = points.seconds[track.after_break]
    inside = (chosen.seconds[0] < breaks) & (breaks <= chosen.seconds[-1])
    return Given(chosen, True, messages, breaks[inside])


def _observations(track: Trajectory) -> Observations:
    """A stray first state may be no orbit at all, and the fit needs only what the orbit is like."""
    states, epoch = track.states, track.states.epochs[0]
    circle = Orbit.from_elements(
        p=2 * states.body.radius, e=0, i=0, raan=0, argp=0, true_anomaly=0, body=states.body,
        epoch=epoch, frame=states.frame, name=track.name,
    )  # fmt: skip
    like = replace(circle, frame_epoch=states.frame_epoch, metadata=track.metadata)
    return Observations(like, epoch, *track.recorded(epoch))


def _from_element_set(source: Source, files: int, settings: Settings) -> Given:
    orbit = source.orbit
    if orbit.metadata.element_set is None:
        raise InputError(
            "gives an orbit, not positions; a fit takes an OEM, an SP3, an STK or Starlink file, "
            "a CSV with a date in each row, or a TLE or OMM"
        )
    if files > 1:
        raise InputError("an element set is fitted alone, without other files")
    if orbit.size > 1:
        raise InputError(f"holds {orbit.size:,} objects; pick one with --object")
    orbit = orbit[0] if orbit.shape else orbit
    propagator = Propagator(orbit, "sgp4", on_reentry="nan")
    period = TURN / float(orbit.mean_motion)
    span = settings.span or Extent(2 * max(_AROUND_EPOCH, period))
    start = settings.start
    if start is None and span.date is None:
        start = span._replace(value=-span.value / 2)
    low, high = np.sort(np.ravel(span_ends(propagator, Settings(start=start, span=span))))
    count = int(np.clip(_POINTS_A_REVOLUTION * (high - low) / period, *_POINTS))
    points = Observations.of(propagator.at(np.linspace(low, high, count)))
    points.require_enough()
    source.messages.note(
        f"the fit is to SGP4's own states from {points.when(points.seconds[0])} to "
        f"{points.when(points.seconds[-1])}, so it is no better than the element set"
    )
    source.messages.warn(*propagator.review(np.array([low]), np.array([high])))
    return Given(points, False, source.messages, np.empty(0))
