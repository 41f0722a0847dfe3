"""One orbit as a file. Each format is a function of an `OrbitRecord`."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

from mainprob.base.lazy import resolve
from mainprob.base.messages import Messages

if TYPE_CHECKING:
    from mainprob.estimation.result import Fit
    from mainprob.orbit import Orbit

FORMATS = {
    "config": "writers.fitted.config:config_text",
    "opm": "writers.fitted.messages:opm_text",
    "tle": "writers.fitted.tle:tle_text",
    "omm": "writers.fitted.messages:omm_text",
}
SUFFIXES = {".yaml": "config", ".yml": "config", ".opm": "opm", ".tle": "tle", ".omm": "omm"}
ELEMENT_SETS = ("tle", "omm")


def orbit_text(
    subject: Fit | Orbit, kind: str, comments: Sequence[str] | None = None
) -> tuple[str, Messages]:
    """For a TLE or an OMM, an orbit with no element set has one fitted through its own states."""
    record = resolve("writers.fitted.record:record_of")(subject, kind, comments)
    return resolve(FORMATS[kind])(record), record.messages
