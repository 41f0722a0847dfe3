"""The YAML config: one orbit, its forces and burns, and how to run it.

The reader comes first, then the flags that share a config's spelling, and then the writer. Most
runs start here, so what only some configs need is imported where it is used.
"""

from __future__ import annotations

import contextlib
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from fractions import Fraction
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from mainprob.aliases import Floats
from mainprob.bodies import BODIES, EARTH, Body, as_body
from mainprob.earth.frames import canonical_frame
from mainprob.errors import (
    InputError,
    OrbitError,
    located,
    printable,
    quoted,
    suggestion,
    tidy_name,
)
from mainprob.forces import (
    COEFFICIENTS,
    DEFAULT_FORCES,
    FACTORS,
    KEYS,
    Forces,
    as_fitted,
    from_parts,
)
from mainprob.formats.source import (
    ReadOptions,
    Source,
    squeezed,
)
from mainprob.formats.text import KILOBYTE, TextFile
from mainprob.formats.yaml_tree import Section, key_names, parse
from mainprob.messages import note, warn, wording
from mainprob.orbit.identity import IDENTITY_CHECKS
from mainprob.orbit.orbit import Orbit
from mainprob.propagation import method_name
from mainprob.quantities import (
    ANGLE,
    AREA,
    AREA_TO_MASS,
    DELTA_V,
    DURATION,
    GRAVITY,
    LENGTH,
    MASS,
    NONE,
    SPEED,
    Units,
    check_range,
    quantity,
    split_number,
)
from mainprob.time.epoch import parse_epoch
from mainprob.time.span import RunSettings, is_auto, parse_span, warn_if_dates

if TYPE_CHECKING:
    from mainprob.burns import Burn
    from mainprob.formats.writer import OrbitRecord
    from mainprob.orbit.error_model import ErrorModel

LARGEST_CONFIG = 128 * KILOBYTE
_MARK = r"""(?im)(?:^|[{,])[ \t]*["']?(?:(?:mean[-_ ])?elements|state)["']?[ \t]*:"""

_LABEL_KEYS = ("number", "designator", "originator")
_ORBIT_KEYS = ("elements", "state", "mean_elements")
_SPAN_KEYS = ("start", "span", "stop", "step")
TOP_KEYS = (
    "name",
    *_LABEL_KEYS,
    "body",
    "epoch",
    "frame",
    *_ORBIT_KEYS,
    "covariance",
    "error_model",
    "poor_fit",
    "forces",
    "mass",
    "burns",
    "method",
    *_SPAN_KEYS,
)
_STATE_UNITS = {"position": LENGTH, "velocity": SPEED}
_BODY_UNITS = {"mu": GRAVITY, "radius": LENGTH, "j2": NONE}

# The elements and their other names. The columns of a catalogue go by these too.
ELEMENT_UNITS: dict[str, Units] = {
    "p": LENGTH,
    "a": LENGTH,
    "e": NONE,
    "i": ANGLE,
    "raan": ANGLE,
    "argp": ANGLE,
    "true_anomaly": ANGLE,
    "mean_anomaly": ANGLE,
    "arg_latitude": ANGLE,
}
# Each group needs one of its keys. In a catalogue the earlier rules over the later.
ELEMENT_GROUPS = (
    ("p", "a"),
    ("e",),
    ("i",),
    ("raan",),
    ("argp",),
    ("true_anomaly", "mean_anomaly", "arg_latitude"),
)
_LONG_NAMES = {
    "p": "semilatus_rectum semi_parameter",
    "a": "semi_major_axis sma",
    "e": "eccentricity ecc",
    "i": "inclination inc incl",
    "raan": "right_ascension_of_ascending_node longitude_of_ascending_node ra_of_asc_node lan",
    "argp": "argument_of_periapsis argument_of_perigee argument_of_pericenter arg_of_pericenter "
    "arg_of_perigee arg_of_periapsis arg_perigee arg_periapsis aop",
    "true_anomaly": "nu ta",
    "mean_anomaly": "ma",
    "arg_latitude": "argument_of_latitude arg_of_latitude arg_lat",
}
_OMEGA = "may mean the node or the periapsis; write raan or argp"
_THETA = "may mean either angle; write true_anomaly or arg_latitude"
AMBIGUOUS = {"omega": _OMEGA, "ω": _OMEGA, "theta": _THETA, "θ": _THETA}
ELEMENT_NAMES = {
    squeezed(name): key for key, names in _LONG_NAMES.items() for name in (key, *names.split())
}

_FORCE_NAMES = key_names(KEYS, degree="gravity", tide="tides", f107="solar_flux") | {
    "f10.7": "solar_flux",
    "srp": "radiation",
}
_J2_IN_BODY = "J2 is a constant of the body, and two-body motion about the Earth is"
_SWITCHES = ("sun", "moon", "tides")
_TRUE, _FALSE = ("true", "yes", "on"), ("false", "no", "off", "0")
_ACCELERATION: Units = {"nm/s2": Fraction(1), "m/s2": Fraction(10**9)}
# What a coefficient may be given as, in place of its value.
_PARTS = {key: {FACTORS[key]: NONE, "area": AREA, "mass": MASS} for key in COEFFICIENTS}
_COEFFICIENT_MEANINGS = {"drag": "Cd*A/m in m2/kg", "radiation": "Cr*A/m in m2/kg"}

_THRUST: Units = {
    "n": Fraction(1),
    "mn": Fraction(1, 1000),
    "kn": Fraction(1000),
    "un": Fraction(1, 10**6),
    "μn": Fraction(1, 10**6),
}
_BURN_NUMBERS = {
    "duration": DURATION,
    "thrust": _THRUST,
    "isp": {"s": Fraction(1)},
    "sigma": {"%": Fraction(1, 100)},
}
_BURN_VECTORS = {"dv": DELTA_V, "direction": NONE}
_BURN_NAMES = key_names(
    ("at", "after", "frame", *_BURN_VECTORS, *_BURN_NUMBERS), deltav="dv", Δv="dv"
)

_ERROR_MODEL_KEYS = ("traces", "positions", "fitted", "restraint", "sizes")
_LARGEST = 1e12  # of any number in an error model


def read(opened: TextFile, options: ReadOptions) -> Source | None:
    """Read a file that has one of the keys of an orbit, or return None."""
    return read_doubtful(opened, options) if re.search(_MARK, opened.head.lstrip()) else None


def read_doubtful(opened: TextFile, options: ReadOptions) -> Source | None:
    """Read a file that no other reader knows. It is most likely a config with a fault.

    Mean elements are returned as if they were osculating, with their place in `mean_place`.
    """
    file, head = opened.name, opened.head.lstrip()
    if head.lower().startswith("stk.v"):
        raise InputError(f"{file}: starts as an STK file, but with no version such as stk.v.11.0")
    text = opened.read(LARGEST_CONFIG, "a config (it is no catalogue, TLE or CCSDS file either)")
    if head and ":" not in head:
        return None
    top = Section(file, "", parse(text, file), key_names(TOP_KEYS), _diagnose_key)
    form = top.one_of(*_ORBIT_KEYS)
    frame = options.frame or top.value("frame", canonical_frame)
    orbit = _read_orbit(top, form, options.body or _read_body(top), frame)
    labels = {
        key: np.array(top.value(key, IDENTITY_CHECKS[key])) for key in _LABEL_KEYS if key in top
    }
    orbit = orbit.with_metadata(**labels)
    if "forces" in top:
        forces = _read_forces(top)
        with located(top.place("forces")):
            orbit = orbit.with_forces(forces)
    if "burns" in top or "mass" in top:
        orbit = _with_burns(orbit, top)
    if "covariance" in top:
        orbit = _with_covariance(orbit, top, frame)
    if orbit.burns:
        _note_past_burns(orbit)
    if "poor_fit" in top:
        orbit = replace(orbit, poor_fit=top.number("poor_fit", LENGTH))
    settings = _read_settings(top)
    if settings.method not in (None, "auto") and orbit.covariance is not None:  # as a fit writes it
        orbit = orbit.with_metadata(method=np.array(settings.method))
    is_mean = form == "mean_elements"
    return Source(orbit, settings, is_mean=is_mean, mean_place=top.place(form) if is_mean else None)


def _diagnose_key(written: str, path: str) -> str | None:
    """Return the error for a key that is a common mistake, or that belongs at another level."""
    key, unknown = squeezed(written), f"unknown key {quoted(written)}"
    if key in AMBIGUOUS:
        return f"{quoted(written)} is ambiguous: it {AMBIGUOUS[key]}"
    if key == "j2":
        return f"{unknown}; {_J2_IN_BODY} body: {{mu: 398600.4418, radius: 6378.137, j2: 0}}"
    if "altitude" in key or "height" in key:
        return f"{unknown}; give a, which is the body's radius plus the altitude"
    if not path and key in ELEMENT_NAMES | _FORCE_NAMES:
        home = "elements" if key in ELEMENT_NAMES else "forces"
        return f"{unknown}; it belongs, indented, under '{home}:'"
    if path and key in key_names(TOP_KEYS):
        return f"{unknown}; it belongs at the top level, without indentation"
    return None


def _read_orbit(top: Section, form: str, body: Body, frame: str | None) -> Orbit:
    """Build the bare orbit from the mapping under `form`, which is one of the orbit's keys."""
    name = top.value("name", tidy_name) if "name" in top and top["name"].text != "" else None
    epoch = top.value("epoch", parse_epoch)
    if form == "state":
        section = top.section(form, key_names(_STATE_UNITS, r="position", v="velocity"))
        values = {key: section.vector(key, units) for key, units in _STATE_UNITS.items()}
    else:
        section = top.section(form, ELEMENT_NAMES)
        missing = [group for group in ELEMENT_GROUPS if not any(key in section for key in group)]
        if len(missing) > 1:
            names = "; ".join(" or ".join(group) for group in missing)
            raise InputError(f"{section.place()}: {len(missing)} elements are missing: {names}")
        keys = [section.one_of(*group) for group in ELEMENT_GROUPS]
        values = {key: section.number(key, ELEMENT_UNITS[key]) for key in keys}
    build: Callable[..., Orbit] = Orbit.from_state if form == "state" else Orbit.from_elements
    try:
        return build(**values, name=name, body=body, epoch=epoch, frame=frame)
    except OrbitError as error:
        raise InputError(f"{section.place(error.faults[0].key)}: {error.faults[0].cause}") from None
    except InputError as error:
        cause = str(error).removeprefix("frame: ")
        place = section.place() if cause == str(error) else top.place("frame")
        raise InputError(f"{place}: {cause}") from None


def _read_body(top: Section) -> Body:
    if "body" not in top or top["body"].pairs is None:
        return top.value("body", as_body) or EARTH
    section = top.section("body", key_names([*_BODY_UNITS, "name", "zonals"], gm="mu"))
    constants = {key: section.number(key, units) for key, units in _BODY_UNITS.items()}
    name = section.value("name", tidy_name) or "custom"
    zonals = section.numbers("zonals") if "zonals" in section else ()
    with located(section.place()):
        return Body(**constants, name=name, zonals=zonals)


def _read_settings(top: Section) -> RunSettings:
    texts = {key: top.value(key, str) for key in _SPAN_KEYS}
    spans = {key: parse_span(key, text, top.place(key)) for key, text in texts.items() if text}
    end = spans[top.one_of("stop", "span")] if "stop" in spans else spans.get("span")
    method = top.value("method", lambda text: "auto" if is_auto(text) else method_name(text))
    return RunSettings(method, spans.get("start"), end, spans.get("step"))


def _read_forces(top: Section) -> Forces:
    from mainprob.theory.perturbed.model import EMPIRICAL_TERMS

    if top["forces"].text == "":  # the key alone asks for the defaults
        return Forces()
    section, forces = top.section("forces", _FORCE_NAMES), Forces()
    # One at a time, so that a fault names its line; the degree first, since it limits the order.
    for key in sorted(section, key=lambda key: key != "gravity"):
        if key in COEFFICIENTS and section[key].pairs is not None:
            value: Any = _read_coefficient(section.section(key, key_names(_PARTS[key])), key, top)
        elif key == "empirical":
            terms = section.section(key, key_names(EMPIRICAL_TERMS))
            value = {term: terms.number(term, _ACCELERATION) for term in terms}
        else:
            value = section.value(key, partial(_force_value, key))
        try:
            forces = replace(forces, **{key: value})
        except InputError as error:
            raise InputError(section.place(key) + str(error).removeprefix(key)) from None
    return forces


def _read_coefficient(section: Section, key: str, top: Section) -> float:
    """Return a coefficient in m²/kg from its parts. The spacecraft's mass will do for its own."""
    parts = {
        part: (top if part in top and part not in section else section).number(part, units)
        for part, units in _PARTS[key].items()
    }
    with located(section.place()):
        return from_parts(parts)


def _force_value(key: str, text: str) -> Any:
    """Convert the text of one key of the forces to the value that `Forces` takes."""
    word = text.strip().lower()
    if key == "empirical":
        if word not in _FALSE:
            raise InputError("its terms are given in a config; empirical=off leaves them out")
        return None
    if key in _SWITCHES:
        if word not in (*_TRUE, "1", *_FALSE):
            raise InputError(f"{quoted(text)} is not true or false")
        return word not in _FALSE
    if key in COEFFICIENTS:
        if word in _TRUE:
            raise InputError(f"expected a number in m²/kg, such as 0.02, not {quoted(text)}")
        return 0.0 if word in _FALSE else quantity(text, AREA_TO_MASS)
    if key == "gravity" and re.fullmatch(r"\s*\d+\s*[x×]\s*\d+\s*", text):
        raise InputError(f"{quoted(text)} is not one degree; the order has its own key, order")
    follows_weather = key == "solar_flux" and word in ("weather", "measured")
    return DEFAULT_FORCES.solar_flux if follows_weather else quantity(text)


def _with_burns(orbit: Orbit, top: Section) -> Orbit:
    """Give the orbit the mass and the burns of the config."""
    from mainprob.burns import checked_mass

    mass = top.number("mass", MASS) if "mass" in top else None
    with located(top.place("mass").removesuffix(": mass")):
        mass = None if mass is None else checked_mass(mass)
    nodes = top["burns"].items if "burns" in top and top["burns"].text != "" else []
    if nodes is None:
        raise InputError(f"{top.place('burns')}: expected a list, each burn after a dash")
    sections = [
        Section(top.file, f"burn {number}", node, _BURN_NAMES, _diagnose_key)
        for number, node in enumerate(nodes, 1)
    ]
    return orbit.planned([_read_burn(section, orbit) for section in sections], mass)


def _note_past_burns(orbit: Orbit) -> None:
    """Tell of burns before the epoch that no fit estimated, since a slip in a date makes them."""
    from mainprob.burns import earliest_start

    past = [burn for burn in orbit.burns if earliest_start(burn, orbit.epoch) + burn.seconds < 0]
    fitted = 0 if orbit.error_model is None else len(orbit.error_model.item().burns)
    if len(past) > fitted:
        others = f", as are {len(past) - 1} more" if len(past) > 1 else ""
        note(
            "past-burn",
            f"{past[-1].place}: is before the epoch{others}, so the state is taken to include it; "
            "only a run backwards meets it",
        )


def _read_burn(section: Section, orbit: Orbit) -> Burn:
    from mainprob.burns import Burn

    section.one_of("at")
    given = {key: _burn_value(section, key) for key in section}
    try:
        burn = Burn(**given, place=section.place())
    except InputError as error:
        key, _, cause = str(error).partition(": ")
        raise InputError(f"{section.place(key)}: {cause if key in section else error}") from None
    for key in ("at", "after"):
        if key in section and re.fullmatch(r"[\d.]+", text := section[key].scalar()):
            warn_if_dates(section.place(key), np.array([float(text)]), orbit.epoch)
    if "dv" in section and not any(split_number(n.scalar())[1] for n in section["dv"].items or ()):
        for doubt in burn.doubt_of_units():
            warn(
                "units", f"{section.place('dv')}: {doubt}; a unit, as in [0, 10 m/s, 0], says which"
            )
    return burn


def _burn_value(section: Section, key: str) -> Any:
    """Convert one key of a burn to the value that `Burn` takes."""
    if key in _BURN_VECTORS:
        if section[key].items is None:
            prograde = "[50 m/s, 0, 0]" if key == "dv" else "[1, 0, 0]"
            raise InputError(
                f"{section.place(key)}: expected three components; prograde is {prograde} with "
                "frame: VNB"
            )
        return section.vector(key, _BURN_VECTORS[key])
    if key == "thrust" and "MN" in (section[key].text or ""):
        raise InputError(f"{section.place(key)}: MN is ambiguous; write mN or kN")
    return (
        section.number(key, _BURN_NUMBERS[key]) if key in _BURN_NUMBERS else section.value(key, str)
    )


def _with_covariance(orbit: Orbit, top: Section, frame: str | None) -> Orbit:
    """Give the orbit the config's covariance, and the error model that a fit wrote beside it."""
    with located(top.place("covariance")):
        rows = [row.numbers() for row in top["covariance"].items or ()]
        if [len(row) for row in rows] != [6] * 6:
            raise InputError("expected six rows of six numbers, in km and km/s")
        if frame == "ITRF":
            raise InputError("is not read in the rotating ITRF; use an inertial frame")
        orbit = orbit.with_covariance(rows)
    if "error_model" not in top:
        return orbit
    section = top.section("error_model", key_names((*_ERROR_MODEL_KEYS, "burns")))
    model, traces = _read_error_model(section), section.numbers("traces")
    # The model does not apply if the user has put another covariance in place of the fit's.
    if len(traces) != 2 or not np.allclose(traces, _traces(orbit.covariance), rtol=1e-6, atol=0):
        return orbit
    return replace(orbit, error_model=np.array(model, object), forces=as_fitted(orbit.forces))


def _traces(covariance: Any) -> list[float]:
    """Return the traces for position and velocity, which tie an error model to its covariance."""
    return [float(np.trace(covariance[:3, :3])), float(np.trace(covariance[3:, 3:]))]


def _read_error_model(section: Section) -> ErrorModel:
    from mainprob.orbit.error_model import (
        MOST_STRETCHES,
        PARAMETERS,
        SIZES,
        ErrorModel,
        EstimatedBurn,
    )

    for key in _ERROR_MODEL_KEYS:
        section.one_of(key)
    with located(section.place("fitted")):
        fitted = tuple(node.scalar() for node in section["fitted"].items or ())
        for name in fitted:
            if name not in PARAMETERS:
                raise InputError(
                    f"unknown coefficient {quoted(name)}{suggestion(name, PARAMETERS)}"
                )
    listed = section.section("sizes", key_names(SIZES))
    sizes = {key: _read_size(listed, key) for key in listed}
    with located(section.place("positions")):
        rows = [row.numbers() for row in section["positions"].items or ()]
        if not 0 < len(rows) <= MOST_STRETCHES or {len(row) for row in rows} != {4}:
            raise InputError(f"expected 1 to {MOST_STRETCHES} rows: first, last, count and weight")
        positions = np.array(rows)
        times, counts, weights = positions[:, :2].ravel(), positions[:, 2], positions[:, 3]
        if (np.diff(times) < 0).any() or not np.ptp(times) or np.abs(positions).max() > _LARGEST:
            raise InputError("the times must rise")
        if (counts < 1).any() or (weights < 1 / _LARGEST).any():
            raise InputError("each count and weight must be positive")
    with located(section.place("burns")):
        rows = [row.numbers() for row in section["burns"].items or ()] if "burns" in section else []
        if any(len(r) != 7 or r[1] < 0 or r[5] <= 0 or max(map(abs, r)) > _LARGEST for r in rows):
            raise InputError("expected rows of seven numbers, as a fit writes them")
    burns = tuple(EstimatedBurn(*row) for row in rows)
    return ErrorModel(positions, fitted, _read_size(section, "restraint"), sizes, burns)


def _read_size(section: Section, key: str) -> float:
    size = section.number(key)
    check_range(f"{section.place(key)}:", size, 0, _LARGEST)
    return float(size)


# The flags --body and --force, which take the words and units of a config.


def parse_body(text: str) -> Body:
    """Return the body of a name, or of the constants MU,RADIUS,J2."""
    parts = text.split(",")
    if len(parts) != len(_BODY_UNITS):
        return as_body(text)
    mu, radius, j2 = map(quantity, parts, _BODY_UNITS.values())
    return Body(mu, radius, j2)


def overridden(forces: Forces | None, settings: Sequence[str]) -> Forces:
    """Return the forces with each KEY=VALUE applied. A lower degree takes the order down too."""
    forces, changes = forces or Forces(), dict(map(_parse_setting, settings))
    if "order" not in changes and (forces.order or 0) > changes.get("gravity", forces.gravity):
        changes["order"] = None
    return replace(forces, **changes)


def _parse_setting(setting: str) -> tuple[str, Any]:
    written, equals, text = setting.partition("=")
    if not equals:
        raise InputError(f"expected KEY=VALUE, such as drag=0.02; got {quoted(setting)}")
    if squeezed(written) == "j2":
        raise InputError(
            f"unknown key {quoted(written)}; {_J2_IN_BODY} --body 398600.4418,6378.137,0"
        )
    if (key := _FORCE_NAMES.get(squeezed(written))) is None:
        raise InputError(f"unknown key {quoted(written)}{suggestion(written.strip(), KEYS)}")
    with located(key):
        if key not in COEFFICIENTS or not text.strip().startswith("{"):
            return key, _force_value(key, text)
        pairs = re.findall(r"(\w+)\s*[:=]\s*([^,}]*)", text.lower())
        units, given = _PARTS[key], dict(pairs)
        if sorted(name for name, _ in pairs) != sorted(units):
            raise InputError(f"expected {', '.join(units)}, once each; got {quoted(text)}")
        return key, from_parts({name: quantity(given[name], units[name]) for name in units})


# The writer. Every number has all its digits, so that the orbit is read back exactly.


def config_text(record: OrbitRecord, span: str | None = None) -> str:
    """Return the config of an orbit.

    With a `span`, it is a design for the user to edit: an Earth orbit with no frame, which is given
    by its osculating elements and says nothing of drag and radiation.
    """
    orbit, is_design = record.orbit, span is not None
    if orbit.forces is None and any(map(orbit.coefficient, COEFFICIENTS)):
        example = wording(command="--force gravity=40", python="orbit.with_forces(Forces())")
        warn(
            "not-written",
            "a config has drag and radiation only under its forces, so they are left out; "
            f"to keep them, give the orbit forces, as in {example}",
        )
    lines = [
        *(f"# {printable(comment)}" for comment in record.comments),
        *([f"name: {orbit.name}"] if is_design else _label_lines(orbit) + _body_lines(orbit.body)),
        *([f"epoch: {orbit.epoch}"] if orbit.epoch is not None else []),
        *([f"frame: {orbit.frame}"] if orbit.frame else []),
        *(_element_lines(orbit) if is_design else _state_lines(record.state)),
        f"method: {record.method}",
        *_force_lines(orbit, None if is_design else record.solved),
        *([f"mass: {orbit.mass!r} kg"] if orbit.mass is not None else []),
        *(["burns:", *map(_burn_line, orbit.burns)] if orbit.burns else []),
        *_poor_fit_lines(orbit),
        *_covariance_lines(orbit),
        *([f"span: {span}"] if is_design else []),
    ]
    return "\n".join(lines) + "\n"


def _label_lines(orbit: Orbit) -> list[str]:
    """Leave out an identifier of some file's own making, which is no number or designator."""
    from mainprob.formats.writer import FileIdentity

    lines = []
    for key, text in FileIdentity.of(orbit)._asdict().items():
        with contextlib.suppress(InputError):
            lines.append(f"{key}: {_string(IDENTITY_CHECKS[key](text))}")
    return lines


def _body_lines(body: Body) -> list[str]:
    if BODIES.get(body.name) == body:
        return [f"body: {body.name}"]
    return [
        "body:",
        f"  name: {_string(body.name)}",
        *(f"  {key}: {_number(getattr(body, key))}" for key in _BODY_UNITS),
        *([f"  zonals: {_numbers(body.zonals)}"] if body.zonals else []),
    ]


def _element_lines(orbit: Orbit) -> list[str]:
    keys = ("a", "e", "i", "raan", "argp", "true_anomaly")
    return ["elements:", *(f"  {key}: {_number(getattr(orbit.elements, key))}" for key in keys)]


def _state_lines(state: Floats) -> list[str]:
    return [
        "state:",
        f"  position: {_numbers(state[:3])}  # km",
        f"  velocity: {_numbers(state[3:])}  # km/s",
    ]


def _force_lines(orbit: Orbit, sigmas: Mapping[str, float] | None) -> list[str]:
    """`sigmas` are those of the fitted coefficients. With None, no coefficient is written."""
    if (forces := orbit.forces) is None:
        return []
    keys = ("gravity", "order", *(_SWITCHES if orbit.body.is_earth else ()))
    values = {key: getattr(forces, key) for key in keys} | {"gravity": int(forces.gravity)}
    lines = ["forces:", *(f"  {k}: {v}".lower() for k, v in values.items() if v is not None)]
    if sigmas is None or not orbit.body.is_earth:
        return lines

    def origin(key: str) -> str:
        return f"fitted to +/- {sigmas[key]:.2g}" if key in sigmas else "not fitted"

    return [
        *lines,
        *([] if forces.has_space_weather else [f"  solar_flux: {_number(forces.solar_flux)}"]),
        *(
            f"  {key}: {_number(orbit.coefficient(key))}  # {meaning}, {origin(key)}"
            for key, meaning in _COEFFICIENT_MEANINGS.items()
        ),
        *(["  empirical:  # nm/s2"] if forces.empirical else []),
        *(
            f"    {term}: {_number(value)}  # {origin(term)}"
            for term, value in (forces.empirical or {}).items()
        ),
    ]


def _burn_line(burn: Burn) -> str:
    stated = burn.stated()
    if isinstance(burn.dv, tuple):
        stated["dv"] = f"[{', '.join(f'{part!r} km/s' for part in burn.dv)}]"
    if isinstance(burn.direction, tuple):
        stated["direction"] = list(burn.direction)
    pairs = (f"{key}: {value}" for key, value in stated.items())
    return f"  - {{{', '.join(pairs)}}}"


def _poor_fit_lines(orbit: Orbit) -> list[str]:
    if orbit.poor_fit is None:
        return []
    return [f"poor_fit: {orbit.poor_fit:.3g} km  # its rms residual; every use gets a warning"]


def _covariance_lines(orbit: Orbit) -> list[str]:
    from mainprob.orbit.error_model import SIZES

    if orbit.covariance is None:
        return []
    lines = [
        "covariance:  # of the state, in km and km/s",
        *(f"  - {_numbers(row)}" for row in orbit.covariance),
    ]
    if orbit.error_model is None:
        return lines
    model: ErrorModel = orbit.error_model.item()
    return [
        *lines,
        "error_model:  # how the errors grow; it is not used with any other covariance",
        f"  traces: {_numbers(_traces(orbit.covariance))}  # of that covariance",
        "  positions:  # first and last time in s, number, weight",
        *(f"    - {_numbers(row)}" for row in model.positions),
        f"  fitted: [{', '.join(map(_string, model.fitted))}]",
        f"  restraint: {_number(model.constraint)}",
        *(["  burns:  # start, duration, dv in RTN, a priori sigma, unlisted"] * bool(model.burns)),
        *(f"    - {_numbers(burn)}" for burn in model.burns),
        "  sizes:",
        *(f"    {key}: {_number(size)}  # {SIZES[key]}" for key, size in model.sizes.items()),
    ]


def _string(text: str) -> str:
    """Quote a text, so that no loader takes a name such as 007 or no for a value."""
    import json

    return json.dumps(printable(text), ensure_ascii=False)


def _number(value: Any) -> str:
    """Format a number with a decimal point, since YAML 1.1 takes 1e-05 for text."""
    text = repr(float(value))
    return text if "." in text else text.replace("e", ".0e")


def _numbers(values: Iterable[float]) -> str:
    return f"[{', '.join(map(_number, values))}]"
