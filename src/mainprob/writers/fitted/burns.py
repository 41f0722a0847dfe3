"""An orbit's mass and burns, as lines of a config or of an OPM."""

from mainprob.analysis.burn_summary import burn_summaries
from mainprob.burns import OWN_AXES
from mainprob.errors import InputError
from mainprob.orbit import Orbit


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


def opm_lines(orbit: Orbit) -> list[str]:
    """An apsis or a node becomes its date, and a thrust its Δv. They need the message's MASS."""
    lines = []
    for burn, flown in zip(orbit.burns, burn_summaries(orbit) if orbit.burns else [], strict=True):
        if flown.utc is None or flown.dv_km_s is None:
            raise InputError(f"{burn.place}: the orbit ends before it, so an OPM cannot date it")
        x, y, z = (flown.dv_km_s * burn.unit_vector).tolist()
        # CCSDS has no VNB.
        frame, dv = ("TNW", (x, -z, y)) if burn.frame == "VNB" else (burn.frame, (x, y, z))
        if frame == OWN_AXES and orbit.frame is None:
            raise InputError(f"{burn.place}: an OPM cannot name the axes of an orbit with no frame")
        lines += [
            f"MAN_EPOCH_IGNITION = {flown.utc.removesuffix('Z')}",
            f"MAN_DURATION = {burn.seconds!r} [s]",
            f"MAN_DELTA_MASS = {0.0 - (flown.fuel_kg or 0.0)!r} [kg]",
            f"MAN_REF_FRAME = {orbit.frame if frame == OWN_AXES else frame}",
            *(f"MAN_DV_{axis} = {part + 0.0!r} [km/s]" for axis, part in enumerate(dv, 1)),
        ]
    return lines
