"""The config of a fitted orbit, with every digit."""

import json
from collections.abc import Iterable, Sequence

from mainprob.bodies import BODIES, Body
from mainprob.errors import printable
from mainprob.estimation.result import FitOutcome
from mainprob.orbit import Orbit
from mainprob.writers.config import yaml_number

_UNITS = {"drag": "Cd*A/m in m2/kg", "radiation": "Cr*A/m in m2/kg"}


def config_text(outcome: FitOutcome, comments: Sequence[str]) -> str:
    fit, orbit = outcome.fit, outcome.fit.orbit
    lines = [
        *(f"# {printable(comment)}" for comment in comments),
        *([f"name: {_text(str(orbit.name))}"] if orbit.name else []),
        *_body(orbit.body),
        f"epoch: {orbit.epoch}",
        *([f"frame: {orbit.frame}"] if orbit.frame else []),
        "state:",
        f"  position: {_numbers(outcome.state[:3])}  # km",
        f"  velocity: {_numbers(outcome.state[3:])}  # km/s",
        f"method: {fit.method}",
        *_forces(orbit, fit.solved),
        "# Of the state, in km and km/s. It is formal: the true errors are often far larger.",
        "covariance:",
        *(f"  - {_numbers(row)}" for row in fit.covariance),
    ]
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
