"""The burns and the mass that a config states."""

from fractions import Fraction
from typing import Any

from mainprob.base.messages import Messages
from mainprob.burns import Burn
from mainprob.errors import InputError, located
from mainprob.orbit import Orbit
from mainprob.orbit.flight_plan import checked_mass, earliest_start
from mainprob.readers.config.section import Section, key_names, scalar
from mainprob.readers.text.quantities import DURATION, MASS, NONE, SPEED, Units, split_number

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


def with_stated_burns(top: Section, orbit: Orbit, messages: Messages) -> Orbit:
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
    orbit = orbit.planned([_burn(section, messages) for section in sections], mass)
    past = [one for one in orbit.burns if earliest_start(one, orbit.epoch) + one.seconds < 0]
    if past:  # as a slip in a date makes it
        others = f", as are {len(past) - 1} more" if len(past) > 1 else ""
        messages.note(
            f"{past[-1].place}: is before the epoch{others}, so the state is taken to include it; "
            "only a run backwards meets it"
        )
    return orbit


def _burn(section: Section, messages: Messages) -> Burn:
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
        messages.warn(*(f"{section.place('dv')}: {text}{advice}" for text in burn.doubt_of_units()))
    return burn
