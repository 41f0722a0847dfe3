"""The config of an orbit, with every digit."""

import json
from collections.abc import Iterable

from mainprob.bodies import BODIES, Body
from mainprob.errors import printable
from mainprob.orbit import Orbit
from mainprob.writers.config import yaml_number
from mainprob.writers.fitted.record import OrbitRecord

_UNITS = {"drag": "Cd*A/m in m2/kg", "radiation": "Cr*A/m in m2/kg"}


def config_text(record: OrbitRecord) -> str:
    orbit = record.orbit
    lines = [
        *(f"# {printable(comment)}" for comment in record.comments),
        *([f"name: {_text(str(orbit.name))}"] if orbit.name else []),
        *_body(orbit.body),
        *([f"epoch: {orbit.epoch}"] if orbit.epoch is not None else []),
        *([f"frame: {orbit.frame}"] if orbit.frame else []),
        "state:",
        f"  position: {_numbers(record.state[:3])}  # km",
        f"  velocity: {_numbers(record.state[3:])}  # km/s",
        f"method: {record.method}",
        *_forces(orbit, record.solved),
    ]
    if orbit.covariance is not None:
        lines.append("covariance:  # of the state, in km and km/s")
        lines += [f"  - {_numbers(row)}" for row in orbit.covariance]
    return "\n".join(lines) + "\n"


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
    lines = ["forces:", f"  gravity: {forces.gravity}"]
    lines += [] if forces.order is None else [f"  order: {forces.order}"]
    if not orbit.body.is_earth:
        return lines
    lines += [f"  {key}: {json.dumps(getattr(forces, key))}" for key in ("sun", "moon", "tides")]
    lines.append(f"  solar_flux: {yaml_number(forces.solar_flux)}")
    for key, unit in _UNITS.items():
        origin = "fitted" if key in solved else "not fitted"
        lines.append(f"  {key}: {yaml_number(float(orbit.coefficient(key)))}  # {unit}, {origin}")
    return lines


def _text(text: str) -> str:
    """In quotes, so that no loader takes a name such as 007 or no for a value."""
    return json.dumps(printable(text), ensure_ascii=False)


def _numbers(values: Iterable[float]) -> str:
    return f"[{', '.join(map(yaml_number, values))}]"
