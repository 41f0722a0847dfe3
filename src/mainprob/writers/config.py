"""The YAML config."""

from collections.abc import Iterable

from mainprob.orbit import Orbit


def write_config(name: str, orbit: Orbit, comments: Iterable[str], span: str) -> str:
    """The osculating elements of an Earth orbit with no frame, with every digit."""
    keys = ("a", "e", "i", "raan", "argp", "true_anomaly")
    lines = [
        *(f"# {comment}" for comment in comments),
        f"name: {name}",
        *([f"epoch: {orbit.epoch}"] if orbit.epoch is not None else []),
        "elements:",
        *(f"  {key}: {_decimal(float(getattr(orbit.elements, key)))}" for key in keys),
        "method: precise",
        f"span: {span}",
    ]
    return "\n".join(lines) + "\n"


def _decimal(value: float) -> str:
    """YAML 1.1 takes 1e-05 for text; with a decimal point, any loader reads it as a number."""
    return repr(value) if "." in repr(value) else repr(value).replace("e", ".0e")
