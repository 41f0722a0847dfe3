"""The YAML config: one orbit, and how to run it."""

from __future__ import annotations

import contextlib
import json
import re
from collections.abc import Callable, Iterable
from dataclasses import replace
from fractions import Fraction
from functools import partial
from typing import Any

import numpy as np

from mainprob.aliases import Floats
from mainprob.bodies import BODIES, EARTH, Body, as_body
from mainprob.burns import Burn, checked_mass, earliest_start
from mainprob.errors import (
    InputError,
    OrbitError,
    located,
    printable,
    quoted,
    suggestion,
    tidy_name,
)
from mainprob.forces import COEFFICIENTS, Forces, from_parts
from mainprob.formats.source import (
    ELEMENT_GROUPS,
    ELEMENT_NAMES,
    ELEMENT_UNITS,
    ReadOptions,
    Source,
)
from mainprob.formats.text import KILOBYTE, TextFile
from mainprob.formats.writer import Identity, OrbitRecord
from mainprob.formats.yaml_tree import (
    ACCELERATION,
    EXTENTS,
    NAMES,
    ORBIT_KEYS,
    TOP_KEYS,
    Node,
    Section,
    force_value,
    key_names,
    number_list,
    parse,
    parts_of,
    scalar,
)
from mainprob.messages import note, warn, wording
from mainprob.orbit.error_model import MOST_STRETCHES, PARAMETERS, SIZES, ErrorModel
from mainprob.orbit.identity import IDENTITY_CHECKS
from mainprob.orbit.orbit import Orbit
from mainprob.propagation import method_name
from mainprob.quantities import (
    DURATION,
    GRAVITY,
    LENGTH,
    MASS,
    NONE,
    SPEED,
    Units,
    quantity,
    split_number,
)
from mainprob.time.span import RunSettings, parse_span

LARGEST_CONFIG = 128 * KILOBYTE
_MARK = r"""(?im)(?:^|[{,])[ \t]*["']?(?:(?:mean[-_ ])?elements|state)["']?[ \t]*:"""
_BODY_UNITS = {"mu": GRAVITY, "radius": LENGTH, "j2": NONE}


def read(opened: TextFile, options: ReadOptions) -> Source | None:
    return read_doubtful(opened, options) if re.search(_MARK, opened.head.lstrip()) else None


def read_doubtful(opened: TextFile, options: ReadOptions) -> Source | None:
    """What no other reader knows is most likely a config with a fault, which this names."""
    head = opened.head.lstrip()
    if head.lower().startswith("stk.v"):
        raise InputError(
            f"{opened.name}: starts as an STK file, but with no version such as stk.v.11.0"
        )
    text = opened.read(LARGEST_CONFIG, "a config (it is no catalogue, TLE or CCSDS file either)")
    return None if head and ":" not in head else read_config(text, opened.name, options)


def read_config(text: str, file: str, options: ReadOptions) -> Source:
    top = Section(file, "", 1, parse(text, file), key_names(TOP_KEYS))
    kind = top.one_of(*ORBIT_KEYS)
    name_node = top.entries.get("name", (0, Node(0, "")))[1]
    placement: dict[str, Any] = {
        "name": top.value("name", tidy_name) if name_node.text != "" else None,
        "body": _body(top) if options.body is None else options.body,
        "epoch": top.value("epoch", _epoch),
        "frame": top.value("frame", _frame) if options.frame is None else options.frame,
    }
    build: Callable[..., Orbit]
    values: dict[str, Any]
    if kind == "state":
        section = top.section(kind, key_names(("position", "velocity"), r="position", v="velocity"))
        units = {"position": LENGTH, "velocity": SPEED}
        values = {key: section.vector(key, units[key]) for key in units}
        build = Orbit.from_state
    else:
        section = top.section(kind, ELEMENT_NAMES)
        keys = [section.one_of(*group) for group in ELEMENT_GROUPS]
        values = {key: section.number(key, ELEMENT_UNITS[key]) for key in keys}
        build = Orbit.from_elements
    if kind == "mean_elements":
        from mainprob.analysis.mean import orbit_from_mean_elements

        build = orbit_from_mean_elements
    try:
        orbit = build(**values, **placement)
    except OrbitError as error:
        raise InputError(f"{section.place(error.faults[0].key)}: {error.faults[0].cause}") from None
    except InputError as error:
        cause = str(error).removeprefix("frame: ")
        place = section.place() if cause == str(error) else top.place("frame")
        raise InputError(f"{place}: {cause}") from None
    for key in ("number", "designator", "originator"):
        if (label := top.value(key, IDENTITY_CHECKS[key])) is not None:
            orbit = orbit.with_metadata(**{key: np.array(label)})
    if "forces" in top.entries:
        stated = _forces(top)
        with located(top.place("forces")):
            orbit = orbit.with_forces(stated)
    if "burns" in top.entries or "mass" in top.entries:
        orbit = with_stated_burns(top, orbit)
    orbit = with_stated_covariance(top, orbit, placement["frame"])
    texts = {key: top.value(key, str) for key in EXTENTS}
    extents = {k: parse_span(k, t, top.place(k)) for k, t in texts.items() if t is not None}
    if "stop" in extents:
        top.one_of("span", "stop")
        extents["span"] = extents.pop("stop")
    method = top.value("method", method_name)
    if method is not None and orbit.covariance is not None:  # as a fit writes it
        orbit = orbit.with_metadata(method=np.array(method))
    return Source(orbit, RunSettings(method, **extents), is_mean=kind == "mean_elements")


def _body(top: Section) -> Body:
    if "body" not in top.entries:
        return EARTH
    if top.entries["body"][1].pairs is None:
        return top.value("body", as_body) or EARTH
    section = top.section("body", key_names([*_BODY_UNITS, "name", "zonals"], gm="mu"))
    values = [section.number(key, units) for key, units in _BODY_UNITS.items()]
    name = section.value("name", tidy_name) or "custom"
    zonals = section.numbers("zonals") if "zonals" in section.entries else ()
    with located(section.place()):
        return Body(values[0], values[1], values[2], name, zonals=zonals)


def _forces(top: Section) -> Forces:
    from mainprob.theory.perturbed.model import EMPIRICAL_TERMS

    if top.entries["forces"][1].text == "":  # the key alone asks for the defaults
        return Forces()
    section, stated = top.section("forces", NAMES), Forces()
    # One at a time, so that a fault names its line; the degree first, since it limits the order.
    for key in sorted(section.entries, key=lambda key: key != "gravity"):
        if key in COEFFICIENTS and section.entries[key][1].pairs is not None:
            units = parts_of(key)
            inner = section.section(key, key_names(units))
            # The spacecraft's own mass will do for that of a coefficient.
            homes = {"mass": top} if "mass" in top.entries.keys() - inner.entries.keys() else {}
            parts = {name: homes.get(name, inner).number(name, units[name]) for name in units}
            with located(inner.place()):
                value: Any = from_parts(parts)
        elif key == "empirical":
            inner = section.section(key, key_names(EMPIRICAL_TERMS))
            value = {term: inner.number(term, ACCELERATION) for term in inner.entries}
        else:
            value = section.value(key, partial(force_value, key))
        try:
            stated = replace(stated, **{key: value})
        except InputError as error:
            raise InputError(section.place(key) + str(error).removeprefix(key)) from None
    return stated


def parse_body(text: str) -> Body:
    """A name, or MU,RADIUS,J2."""
    parts = text.split(",")
    if len(parts) != len(_BODY_UNITS):
        return as_body(text)
    mu, radius, j2 = map(quantity, parts, _BODY_UNITS.values())
    return Body(mu, radius, j2)


def _epoch(text: str) -> Any:
    from mainprob.time.epoch import parse_epoch

    return parse_epoch(text)


def _frame(text: str) -> str:
    from mainprob.earth.frames import canonical_frame

    return canonical_frame(text)


# --- The burns and the mass that a config states.


_THRUST: Units = {
    "n": Fraction(1),
    "mn": Fraction(1, 1000),
    "kn": Fraction(1000),
    "un": Fraction(1, 10**6),
    "μn": Fraction(1, 10**6),
}
_NUMBERS = {"duration": DURATION, "thrust": _THRUST, "isp": {"s": Fraction(1)}}
_VECTORS = {"dv": SPEED, "direction": NONE}
_KEYS = key_names(("at", "after", "frame", *_VECTORS, *_NUMBERS), deltav="dv", Δv="dv")


def with_stated_burns(top: Section, orbit: Orbit) -> Orbit:
    mass = None
    if "mass" in top.entries:
        stated = top.number("mass", MASS)
        with located(top.place("mass").removesuffix(": mass")):
            mass = checked_mass(stated)
    node = top.entries["burns"][1] if "burns" in top.entries else None
    if node is not None and node.items is None and node.text != "":
        raise InputError(f"{top.place('burns')}: expected a list, each burn after a dash")
    sections = [
        Section(top.file, f"burn {number}", item.line, item, _KEYS)
        for number, item in enumerate((node and node.items) or (), 1)
    ]
    orbit = orbit.planned([_burn(section) for section in sections], mass)
    past = [one for one in orbit.burns if earliest_start(one, orbit.epoch) + one.seconds < 0]
    if past:  # as a slip in a date makes it
        others = f", as are {len(past) - 1} more" if len(past) > 1 else ""
        note(
            "past-burn",
            f"{past[-1].place}: is before the epoch{others}, so the state is taken to include it; "
            "only a run backwards meets it",
        )
    return orbit


def _burn(section: Section) -> Burn:
    section.one_of("at")
    given: dict[str, Any] = {}
    for key in section.entries:
        if key in _VECTORS:
            if section.entries[key][1].items is None:
                along = "[50 m/s, 0, 0]" if key == "dv" else "[1, 0, 0]"
                raise InputError(
                    f"{section.place(key)}: expected three components; prograde is {along} with "
                    "frame: VNB"
                )
            given[key] = section.vector(key, _VECTORS[key])
        elif key in _NUMBERS:
            if key == "thrust" and "MN" in (section.value(key, str) or ""):
                raise InputError(f"{section.place(key)}: MN is ambiguous; write mN or kN")
            given[key] = section.number(key, _NUMBERS[key])
        else:
            given[key] = section.value(key, str)
    try:
        burn = Burn(**given, place=section.place())
    except InputError as error:
        key, _, cause = str(error).partition(": ")
        is_key = key in section.entries
        raise InputError(f"{section.place(key)}: {cause if is_key else error}") from None
    items = (section.entries["dv"][1].items or ()) if "dv" in given else ()
    if not any(split_number(scalar(item))[1] for item in items):
        advice = "; a unit, as in [0, 10 m/s, 0], says which"
        for text in burn.doubt_of_units():
            warn("units", f"{section.place('dv')}: {text}{advice}")
    return burn


# --- The covariance that a config states, and the error model that a fit writes beside it.


_LARGEST = 1e12


def with_stated_covariance(top: Section, orbit: Orbit, frame: str | None) -> Orbit:
    if "covariance" not in top.entries:
        return orbit
    with located(top.place("covariance")):
        rows = _rows(top, "covariance")
        if [len(row) for row in rows] != [6] * 6:
            raise InputError("expected six rows of six numbers, in km and km/s")
        if frame == "ITRF":
            raise InputError("is not read in the rotating ITRF; use an inertial frame")
        orbit = orbit.with_covariance(rows)
    return _with_error_model(top, orbit) if "error_model" in top.entries else orbit


def traces(covariance: Floats) -> list[float]:
    """Of the position and of the velocity. They tie an error model to its own covariance."""
    return [float(np.trace(covariance[:3, :3])), float(np.trace(covariance[3:, 3:]))]


def _with_error_model(top: Section, orbit: Orbit) -> Orbit:
    """Unless the covariance is no longer the fit's, but one that the user has stated."""
    keys = "traces", "positions", "fitted", "restraint", "sizes"
    section = top.section("error_model", key_names(keys))
    for key in keys:
        section.one_of(key)
    fitted = tuple(map(scalar, section.entries["fitted"][1].items or ()))
    for name in set(fitted) - set(PARAMETERS):
        cause = f"unknown coefficient {quoted(name)}{suggestion(name, PARAMETERS)}"
        raise InputError(f"{section.place('fitted')}: {cause}")
    inner = section.section("sizes", key_names(SIZES))
    sizes = {key: _size(inner, key) for key in inner.entries}
    model = ErrorModel(_positions(section), fitted, _size(section, "restraint"), sizes)
    assert orbit.covariance is not None
    stated = section.numbers("traces")
    if len(stated) != 2 or not np.allclose(stated, traces(orbit.covariance), rtol=1e-6, atol=0):
        return orbit
    return replace(orbit, error_model=np.array(model, object))


def _size(section: Section, key: str) -> float:
    if not 0 <= (size := section.number(key, NONE)) <= _LARGEST:
        raise InputError(f"{section.place(key)}: {size:g} is outside 0 to {_LARGEST:g}")
    return float(size)


def _positions(section: Section) -> Floats:
    with located(section.place("positions")):
        rows = _rows(section, "positions")
        if not 0 < len(rows) <= MOST_STRETCHES or {len(row) for row in rows} != {4}:
            raise InputError(f"expected 1 to {MOST_STRETCHES} rows: first, last, count and weight")
        table = np.array(rows)
        times, counts, weights = table[:, :2].ravel(), table[:, 2], table[:, 3]
        if (np.diff(times) < 0).any() or not np.ptp(times) or np.abs(table).max() > _LARGEST:
            raise InputError("the times must rise")
        if (counts < 1).any() or (weights < 1 / _LARGEST).any():
            raise InputError("each count and weight must be positive")
        return table


def _rows(section: Section, key: str) -> list[list[float]]:
    return [number_list(row) for row in section.entries[key][1].items or ()]


# --- The YAML config.


def write_config(name: str, orbit: Orbit, comments: Iterable[str], span: str) -> str:
    """The osculating elements of an Earth orbit with no frame, with every digit."""
    keys = ("a", "e", "i", "raan", "argp", "true_anomaly")
    lines = [
        *(f"# {comment}" for comment in comments),
        f"name: {name}",
        *([f"epoch: {orbit.epoch}"] if orbit.epoch is not None else []),
        "elements:",
        *(f"  {key}: {yaml_number(getattr(orbit.elements, key))}" for key in keys),
        *_model(orbit.forces),
        f"span: {span}",
    ]
    return "\n".join(lines) + "\n"


def _model(forces: Forces | None) -> list[str]:
    if forces is None:
        return ["method: precise"]
    keys = ("gravity", "order", "sun", "moon", "tides")
    stated = {key: value for key in keys if (value := getattr(forces, key)) is not None}
    lines = (f"  {key}: {str(value).lower()}" for key, value in stated.items())
    return ["method: perturbed", "forces:", *lines]


def yaml_number(value: float) -> str:
    """YAML 1.1 takes 1e-05 for text; with a decimal point, any loader reads it as a number."""
    text = repr(float(value))
    return text if "." in text else text.replace("e", ".0e")


# --- The config of an orbit, with every digit.


_UNITS = {"drag": "Cd*A/m in m2/kg", "radiation": "Cr*A/m in m2/kg"}


def config_text(record: OrbitRecord) -> str:
    orbit = record.orbit
    if orbit.forces is None and any(map(orbit.coefficient, _UNITS)):
        example = wording(command="--force gravity=40", python="orbit.with_forces(Forces())")
        warn(
            "not-written",
            "a config has drag and radiation only under its forces, so they are left out; "
            f"to keep them, give the orbit forces, as in {example}",
        )
    lines = [
        *(f"# {printable(comment)}" for comment in record.comments),
        *_identity(orbit),
        *_body_lines(orbit.body),
        *([f"epoch: {orbit.epoch}"] if orbit.epoch is not None else []),
        *([f"frame: {orbit.frame}"] if orbit.frame else []),
        "state:",
        f"  position: {_numbers(record.state[:3])}  # km",
        f"  velocity: {_numbers(record.state[3:])}  # km/s",
        f"method: {record.method}",
        *_force_lines(orbit, record.solved),
        *config_lines(orbit),
        *_uncertainty(orbit),
    ]
    return "\n".join(lines) + "\n"


def _identity(orbit: Orbit) -> list[str]:
    """Without an identifier of a file's own making, which is no number or designator."""
    lines = []
    for key, text in Identity.of(orbit)._asdict().items():
        with contextlib.suppress(InputError):
            lines.append(f"{key}: {_text(IDENTITY_CHECKS[key](text))}")
    return lines


def _body_lines(body: Body) -> list[str]:
    if BODIES.get(body.name) == body:
        return [f"body: {body.name}"]
    return [
        "body:",
        f"  name: {_text(body.name)}",
        *(f"  {key}: {yaml_number(getattr(body, key))}" for key in ("mu", "radius", "j2")),
        *([f"  zonals: {_numbers(body.zonals)}"] if body.zonals else []),
    ]


def _force_lines(orbit: Orbit, solved: dict[str, float]) -> list[str]:
    if (forces := orbit.forces) is None:
        return []
    lines = ["forces:", f"  gravity: {int(forces.gravity)}"]
    lines += [] if forces.order is None else [f"  order: {forces.order}"]
    if not orbit.body.is_earth:
        return lines
    lines += [f"  {key}: {json.dumps(getattr(forces, key))}" for key in ("sun", "moon", "tides")]
    lines += [] if forces.has_space_weather else [f"  solar_flux: {yaml_number(forces.solar_flux)}"]
    for key, unit in _UNITS.items():
        origin = _origin(key, solved)
        lines.append(f"  {key}: {yaml_number(float(orbit.coefficient(key)))}  # {unit}, {origin}")
    lines += ["  empirical:  # nm/s2"] if forces.empirical else []
    for term, value in (forces.empirical or {}).items():
        lines.append(f"    {term}: {yaml_number(float(value))}  # {_origin(term, solved)}")
    return lines


def _origin(key: str, solved: dict[str, float]) -> str:
    return f"fitted to +/- {solved[key]:.2g}" if key in solved else "not fitted"


def _uncertainty(orbit: Orbit) -> list[str]:
    if orbit.covariance is None:
        return []
    lines = ["covariance:  # of the state, in km and km/s"]
    lines += [f"  - {_numbers(row)}" for row in orbit.covariance]
    if orbit.error_model is None:
        return lines
    model: ErrorModel = orbit.error_model.item()
    return [
        *lines,
        "error_model:  # how the errors grow; it is not used with any other covariance",
        f"  traces: {_numbers(traces(orbit.covariance))}  # of that covariance",
        "  positions:  # first and last time in s, number, weight",
        *(f"    - {_numbers(row)}" for row in model.positions),
        f"  fitted: [{', '.join(map(_text, model.fitted))}]",
        f"  restraint: {yaml_number(model.constraint)}",
        "  sizes:",
        *(f"    {key}: {yaml_number(size)}  # {SIZES[key]}" for key, size in model.sizes.items()),
    ]


def _text(text: str) -> str:
    """In quotes, so that no loader takes a name such as 007 or no for a value."""
    return json.dumps(printable(text), ensure_ascii=False)


def _numbers(values: Iterable[float]) -> str:
    return f"[{', '.join(map(yaml_number, values))}]"


def config_lines(orbit: Orbit) -> list[str]:
    lines = [] if orbit.mass is None else [f"mass: {orbit.mass!r} kg"]
    lines += ["burns:"] if orbit.burns else []
    for burn in orbit.burns:
        stated = {key: value for key, value in vars(burn).items() if value or key == "at"}
        if isinstance(burn.dv, tuple):
            stated["dv"] = f"[{', '.join(f'{part!r} km/s' for part in burn.dv)}]"
        if isinstance(burn.direction, tuple):
            stated["direction"] = list(burn.direction)
        pairs = (f"{key}: {value}" for key, value in stated.items() if key != "place")
        lines.append(f"  - {{{', '.join(pairs)}}}")
    return lines
