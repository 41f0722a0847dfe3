"""The YAML config."""

from collections.abc import Iterable

from mainprob.forces import Forces
from mainprob.orbit import Orbit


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
