"""The config of an orbit, with every digit."""

import contextlib
import json
from collections.abc import Iterable

from mainprob.bodies import BODIES, Body
from mainprob.errors import InputError, printable
from mainprob.estimation.error_model import SIZES, ErrorModel
from mainprob.orbit import Orbit
from mainprob.orbit.identity import IDENTITY_CHECKS
from mainprob.readers.config.covariance import traces
from mainprob.writers.config import yaml_number
from mainprob.writers.fitted import burns
from mainprob.writers.fitted.record import OrbitRecord
from mainprob.writers.identity import Identity

_UNITS = {"drag": "Cd*A/m in m2/kg", "radiation": "Cr*A/m in m2/kg"}


def config_text(record: OrbitRecord) -> str:
    orbit = record.orbit
    if orbit.forces is None and any(map(orbit.coefficient, _UNITS)):
        record.messages.warn(
            "a config has drag and radiation only under its forces, so they are left out; "
            "to keep them, give the orbit forces, as in --force gravity=40"
        )
    lines = [
        *(f"# {printable(comment)}" for comment in record.comments),
        *_identity(orbit),
        *_body(orbit.body),
        *([f"epoch: {orbit.epoch}"] if orbit.epoch is not None else []),
        *([f"frame: {orbit.frame}"] if orbit.frame else []),
        "state:",
        f"  position: {_numbers(record.state[:3])}  # km",
        f"  velocity: {_numbers(record.state[3:])}  # km/s",
        f"method: {record.method}",
        *_forces(orbit, record.solved),
        *burns.config_lines(orbit),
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


def _body(body: Body) -> list[str]:
    if BODIES.get(body.name) == body:
        return [f"body: {body.name}"]
    return [
        "body:",
        f"  name: {_text(body.name)}",
        *(f"  {key}: {yaml_number(getattr(body, key))}" for key in ("mu", "radius", "j2")),
        *([f"  zonals: {_numbers(body.zonals)}"] if body.zonals else []),
    ]


def _forces(orbit: Orbit, solved: dict[str, float]) -> list[str]:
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
    if orbit.metadata.error_model is None:
        return lines
    model: ErrorModel = orbit.metadata.error_model.item()
    return [
        *lines,
        "error_model:  # how the errors grow; it is not used with any other covariance",
        f"  traces: {_numbers(traces(orbit.covariance))}  # of that covariance",
        "  positions:  # first and last time in s, number, weight",
        *(f"    - {_numbers(row)}" for row in model.positions),
        f"  fitted: [{', '.join(map(_text, model.fitted))}]",
        f"  restraint: {yaml_number(model.restraint)}",
        "  sizes:",
        *(f"    {key}: {yaml_number(size)}  # {SIZES[key]}" for key, size in model.sizes.items()),
    ]


def _text(text: str) -> str:
    """In quotes, so that no loader takes a name such as 007 or no for a value."""
    return json.dumps(printable(text), ensure_ascii=False)


def _numbers(values: Iterable[float]) -> str:
    return f"[{', '.join(map(yaml_number, values))}]"
