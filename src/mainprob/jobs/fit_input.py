"""The positions that `fit` is given: those of ephemeris files, or an orbit's own states."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mainprob.base.arrays import Floats
from mainprob.base.messages import Messages
from mainprob.errors import InputError, located
from mainprob.estimation.observations import Observations
from mainprob.estimation.own_states import own_states
from mainprob.jobs.inputs import reading_options
from mainprob.jobs.request import Reading
from mainprob.orbit import Orbit
from mainprob.propagation.sampling import Settings
from mainprob.readers.catalogue.placement import NO_FRAME
from mainprob.readers.choosing import choose
from mainprob.readers.config.forces import overridden
from mainprob.readers.dispatch import parse
from mainprob.readers.ephemerides.measured import Measured, listing_of, measured_of
from mainprob.readers.ephemerides.start import INTERPOLATED_VELOCITIES
from mainprob.readers.source import Source


class Given(NamedTuple):
    points: Observations
    is_measured: bool
    messages: Messages
    breaks: Floats  # the times at which a file starts anew, or flags a manoeuvre


def read_points(
    paths: Sequence[str], reading: Reading, settings: Settings, to_element_set: bool
) -> Given | Source:
    """A `Source` is an orbit that needs no fit to become a config or an OPM."""
    if paths.count("-") > 1:
        raise InputError("standard input can be read only once")
    options = reading_options(reading, settings.start)
    # Any origin asks a CSV for its states. This one is also right for a history of element sets.
    origin = options.origin or options.start or "last"
    opened, first = parse(paths[0], options._replace(origin=origin))
    method = None if settings.method == "sgp4" or not to_element_set else settings.method
    if isinstance(first, Source):
        choose(first, options._replace(origin=None))
        with located(opened.name):
            _check_orbit(first.orbit, len(paths), to_element_set)
        if first.orbit.metadata.element_set is None and not to_element_set:
            _settle(first, settings, reading.forces)
            return first
        _settle(first, settings._replace(method=method), reading.forces if to_element_set else ())
        orbit = first.orbit[0] if first.orbit.shape else first.orbit
        points, messages = own_states(orbit, first.settings)
        return Given(points, False, Messages(first.messages + messages), np.empty(0))
    if method is not None:
        raise InputError(f"a TLE or OMM holds the elements of SGP4, not those of method {method}")
    if to_element_set and reading.forces:
        raise InputError("method sgp4 takes no forces; method perturbed does")
    if options.origin is not None:
        raise InputError("--from: a fit takes many states; choose them with --start and --span")
    listings = [first, *(listing_of(path, options) for path in paths[1:])]
    measured = measured_of(listings, options)
    trajectory, (points, messages) = measured.trajectory, positions_of(measured)
    with located(trajectory.file):
        chosen = points.within(settings.start, settings.span)
    breaks = points.seconds[trajectory.after_break]
    inside = (chosen.seconds[0] < breaks) & (breaks <= chosen.seconds[-1])
    return Given(chosen, True, messages, breaks[inside])


def positions_of(measured: Measured) -> tuple[Observations, Messages]:
    """A fit takes only the positions, so it does not matter how good the velocities are."""
    trajectory, messages = measured
    messages = messages.without(INTERPOLATED_VELOCITIES, NO_FRAME)
    if trajectory.states.frame is None and trajectory.states.body.is_earth:
        messages.warn(
            f"{trajectory.file}: names no frame, so z is taken as the pole; a wrong pole spoils a "
            "fit, so if the rows have a frame, give --input-frame"
        )
    return trajectory.observations(), messages


def _check_orbit(orbit: Orbit, files: int, to_element_set: bool) -> None:
    if files > 1:
        raise InputError("an orbit is fitted alone, without other files")
    if orbit.size > 1:
        raise InputError(f"holds {orbit.size:,} objects; pick one with --object")
    if to_element_set:
        orbit.require_dated_earth("an element set")


def _settle(source: Source, settings: Settings, forces: Sequence[str]) -> None:
    """Of the input's own settings, only its method counts."""
    with located("--force"):
        stated = overridden(source.orbit.forces, forces) if forces else source.orbit.forces
    source.settings = settings._replace(method=settings.method or source.settings.method)
    source.settle(stated)
