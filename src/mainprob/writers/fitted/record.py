"""What the file of one orbit is written from."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from mainprob._version import __version__
from mainprob.base.arrays import Floats
from mainprob.base.messages import Messages
from mainprob.errors import InputError
from mainprob.estimation.covariance import turned
from mainprob.estimation.orbit_determination import fit_points
from mainprob.estimation.own_states import own_states
from mainprob.estimation.request import FitSettings
from mainprob.estimation.result import Fit
from mainprob.estimation.transition import frame_turns, to_pole_axes
from mainprob.orbit import Orbit
from mainprob.propagation.sampling import Settings
from mainprob.writers.fitted import ELEMENT_SETS
from mainprob.writers.reports.fit import fit_summary


class OrbitRecord(NamedTuple):
    orbit: Orbit
    state: Floats  # in the orbit's frame
    method: str
    solved: dict[str, float]
    comments: Sequence[str]
    messages: Messages  # to which a format adds what it cannot hold


def record_of(subject: Fit | Orbit, kind: str, comments: Sequence[str] | None) -> OrbitRecord:
    fit, orbit = (subject, subject.orbit) if isinstance(subject, Fit) else (None, subject)
    if orbit.size != 1:
        raise InputError(f"format {kind} holds one orbit, not {orbit.size:,}")
    orbit, messages = orbit[0] if orbit.shape else orbit, Messages()
    method = orbit.default_method if fit is None else fit.method
    if kind not in ELEMENT_SETS and method == "sgp4":
        raise InputError(f"format {kind} cannot hold the elements of SGP4; write a TLE or an OMM")
    if kind in ELEMENT_SETS and orbit.metadata.element_set is None:
        epoch = orbit.require_dated_earth("an element set")
        points, messages = own_states(orbit, Settings(fit.method if fit else None))
        fit, found = fit_points(points, FitSettings("sgp4", epoch=epoch, is_measured=False))
        orbit, method, messages = fit.orbit, fit.method, Messages(messages + found)
    if kind in ELEMENT_SETS and orbit.burns:
        messages.warn(f"format {kind} cannot hold burns; it is the element set from before them")
    state = None if fit is None else fit._state
    if kind == "config" and orbit.frame_epoch is not None:
        orbit, state = _unfrozen(orbit), None
    if state is None:
        state = np.append(orbit.position, orbit.velocity)
    if comments is None:
        comments = [f"Fitted by mainprob {__version__}:", *fit_summary(fit)] if fit else []
    return OrbitRecord(orbit, state, method, fit.solved if fit else {}, comments, messages)


def _unfrozen(orbit: Orbit) -> Orbit:
    """A config cannot freeze a frame, so TOD or TEME follows the date."""
    metadata = orbit.metadata
    if orbit.covariance is not None:
        turn = frame_turns(orbit, np.zeros((1, 1)), orbit.frame, None) @ to_pole_axes(orbit)
        metadata = replace(metadata, covariance=turned(turn[0, 0], orbit.covariance))
    return replace(orbit, frame_epoch=None, metadata=metadata)
