"""The CCSDS messages of an orbit (502.0-B-3): the OPM, and the OMM for SGP4."""

import textwrap
from math import degrees

import numpy as np

from mainprob.base.arrays import Floats
from mainprob.bodies import BODIES
from mainprob.errors import InputError
from mainprob.forces import COEFFICIENTS
from mainprob.orbit import Orbit
from mainprob.readers.ccsds.covariance import ENTRIES
from mainprob.readers.ccsds.segments import STATE_KEYS
from mainprob.readers.centres import equator_axes
from mainprob.theory.element_sets.records import REVS_A_DAY
from mainprob.writers.fitted import burns
from mainprob.writers.fitted.record import OrbitRecord
from mainprob.writers.fitted.tle import elements_of, number_of
from mainprob.writers.identity import Identity, plain

_COVARIANCE_UNITS = "km**2", "km**2/s", "km**2/s**2"


def opm_text(record: OrbitRecord) -> str:
    orbit = record.orbit
    place, turn = _place(orbit)
    state = turn @ record.state
    if orbit.forces is not None and orbit.forces.empirical:
        record.messages.warn(
            "an OPM cannot hold empirical accelerations, and the orbit is worse without them; "
            "write a config, or fit with solve='drag,radiation'"
        )
    lines = [
        *_head("OPM", record, place),
        "",
        f"EPOCH = {str(orbit.epoch).removesuffix('Z')}",
        *(
            f"{key} = {value:.15e} [{'km/s' if row > 2 else 'km'}]"
            for row, (key, value) in enumerate(zip(STATE_KEYS, state, strict=True))
        ),
        *_spacecraft(orbit),
    ]
    if orbit.covariance is not None:
        covariance = turn @ orbit.covariance @ turn.T
        lines += [""] + [
            f"{key} = {covariance[row, column]:.15e} [{_COVARIANCE_UNITS[row // 3 + column // 3]}]"
            for key, (row, column) in ENTRIES.items()
        ]
    if orbit.burns:
        lines += ["", *burns.opm_lines(orbit)]
    return "\n".join(lines) + "\n"


def omm_text(record: OrbitRecord) -> str:
    """It has the digits of a TLE, so that both formats give the same set."""
    orbit = record.orbit
    elements = elements_of(orbit)
    lines = [
        *_head("OMM", record, ["CENTER_NAME = EARTH", "REF_FRAME = TEME"]),
        "MEAN_ELEMENT_THEORY = SGP4",
        "",
        f"EPOCH = {str(orbit.epoch).removesuffix('Z')}",
        f"MEAN_MOTION = {elements.mean_motion * REVS_A_DAY:.8f}",
        f"ECCENTRICITY = {elements.e:.7f}",
        f"INCLINATION = {degrees(elements.i):.4f}",
        f"RA_OF_ASC_NODE = {degrees(elements.raan):.4f}",
        f"ARG_OF_PERICENTER = {degrees(elements.argp):.4f}",
        f"MEAN_ANOMALY = {degrees(elements.mean_anomaly):.4f}",
        "",
        "EPHEMERIS_TYPE = 0",
        "CLASSIFICATION_TYPE = U",
        f"NORAD_CAT_ID = {number_of(orbit)}",
        "ELEMENT_SET_NO = 999",
        "REV_AT_EPOCH = 0",
        f"BSTAR = {elements.bstar:.4e}",
        "MEAN_MOTION_DOT = 0.0",
        "MEAN_MOTION_DDOT = 0.0",
    ]
    return "\n".join(lines) + "\n"


def _head(kind: str, record: OrbitRecord, place: list[str]) -> list[str]:
    identity = Identity.of(record.orbit)
    record.messages.note(*identity.ascii_notes(f"an {kind}"))
    wrapped = (line for text in record.comments for line in textwrap.wrap(text, 150))
    return [
        f"CCSDS_{kind}_VERS = 3.0",
        *(f"COMMENT {plain(line)}" for line in wrapped),
        *identity.header_lines(),
        "",
        *(identity._replace(number="") if kind == "OMM" else identity).object_lines(),
        *place,
        "TIME_SYSTEM = UTC",
    ]


def _place(orbit: Orbit) -> tuple[list[str], Floats]:
    """The lines on the centre and the frame, and the matrix that takes a state there."""
    body, epoch = orbit.body, orbit.epoch
    if epoch is None:
        raise InputError("an OPM needs an orbit with an epoch")
    if body.is_earth:
        # The axes of an orbit with no frame are those of the true equator at its epoch.
        frame, frozen = (orbit.frame, orbit.frame_epoch) if orbit.frame else ("TOD", epoch)
        dated = [f"REF_FRAME_EPOCH = {frozen.utc_text()}"] if frozen else []
        return ["CENTER_NAME = EARTH", f"REF_FRAME = {frame}", *dated], np.eye(6)
    if body.name not in BODIES:
        raise InputError("an OPM cannot name a body of your own; use --format config")
    turn = np.asarray(np.kron(np.eye(2), equator_axes(body.name, epoch).T), np.float64)
    return [f"CENTER_NAME = {body.name.upper()}", "REF_FRAME = ICRF"], turn


def _spacecraft(orbit: Orbit) -> list[str]:
    drag, radiation = (float(orbit.coefficient(key)) for key in COEFFICIENTS)
    mass = orbit.mass or 1.0
    if not (drag or radiation):
        return ["", f"MASS = {mass!r} [kg]"] if orbit.mass else []
    return [
        "",
        "COMMENT Only coefficient * area / mass is known, so each coefficient is 1.",
        f"MASS = {mass!r} [kg]",
        f"SOLAR_RAD_AREA = {radiation * mass:.15e} [m**2]",
        "SOLAR_RAD_COEFF = 1.0",
        f"DRAG_AREA = {drag * mass:.15e} [m**2]",
        "DRAG_COEFF = 1.0",
    ]
