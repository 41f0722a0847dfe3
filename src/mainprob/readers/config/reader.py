"""The YAML config: one orbit, and how to run it."""

from __future__ import annotations

import re
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from mainprob.base.messages import Messages
from mainprob.bodies import EARTH, Body, as_body
from mainprob.errors import InputError, OrbitError, located
from mainprob.forces import COEFFICIENTS, Forces, from_parts
from mainprob.orbit import Orbit
from mainprob.orbit.identity import IDENTITY_CHECKS
from mainprob.propagation.methods import method_name
from mainprob.propagation.sampling import Settings
from mainprob.readers.config import forces
from mainprob.readers.config.covariance import with_stated_covariance
from mainprob.readers.config.section import (
    EXTENTS,
    ORBIT_KEYS,
    TOP_KEYS,
    Section,
    key_names,
)
from mainprob.readers.element_keys import (
    ELEMENT_GROUPS,
    ELEMENT_NAMES,
    ELEMENT_UNITS,
)
from mainprob.readers.source import Options, Source, tidy_name
from mainprob.readers.text import quantities, yamltree
from mainprob.readers.text.decoding import KILOBYTE, TextFile
from mainprob.readers.text.quantities import GRAVITY, LENGTH, NONE, SPEED, quantity
from mainprob.readers.text.yamltree import Node

LARGEST_CONFIG = 128 * KILOBYTE
_MARK = r"""(?im)(?:^|[{,])[ \t]*["']?(?:(?:mean[-_ ])?elements|state)["']?[ \t]*:"""
_BODY_UNITS = {"mu": GRAVITY, "radius": LENGTH, "j2": NONE}


def read(opened: TextFile, options: Options) -> Source | None:
    return read_doubtful(opened, options) if re.search(_MARK, opened.head.lstrip()) else None


def read_doubtful(opened: TextFile, options: Options) -> Source | None:
    """What no other reader knows is most likely a config with a fault, which this names."""
    head = opened.head.lstrip()
    if head.lower().startswith("stk.v"):
        raise InputError(
            f"{opened.name}: starts as an STK file, but with no version such as stk.v.11.0"
        )
    text = opened.read(LARGEST_CONFIG, "a config (it is no catalogue, TLE or CCSDS file either)")
    return None if head and ":" not in head else read_config(text, opened.name, options)


def read_config(text: str, file: str, options: Options) -> Source:
    top = Section(file, "", 1, yamltree.parse(text, file), key_names(TOP_KEYS))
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
    messages = Messages()
    if "burns" in top.entries or "mass" in top.entries:
        from mainprob.readers.config.burns import with_stated_burns

        orbit = with_stated_burns(top, orbit, messages)
    orbit = with_stated_covariance(top, orbit, placement["frame"])
    texts = {key: top.value(key, str) for key in EXTENTS}
    extents = {k: quantities.extent(k, t, top.place(k)) for k, t in texts.items() if t is not None}
    if "stop" in extents:
        top.one_of("span", "stop")
        extents["span"] = extents.pop("stop")
    method = top.value("method", method_name)
    if method is not None and orbit.covariance is not None:  # as a fit writes it
        orbit = orbit.with_metadata(method=np.array(method))
    return Source(orbit, Settings(method, **extents), messages, is_mean=kind == "mean_elements")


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
    section, stated = top.section("forces", forces.NAMES), Forces()
    # One at a time, so that a fault names its line; the degree first, since it limits the order.
    for key in sorted(section.entries, key=lambda key: key != "gravity"):
        if key in COEFFICIENTS and section.entries[key][1].pairs is not None:
            units = forces.parts_of(key)
            inner = section.section(key, key_names(units))
            # The spacecraft's own mass will do for that of a coefficient.
            homes = {"mass": top} if "mass" in top.entries.keys() - inner.entries.keys() else {}
            parts = {name: homes.get(name, inner).number(name, units[name]) for name in units}
            with located(inner.place()):
                value: Any = from_parts(parts)
        elif key == "empirical":
            inner = section.section(key, key_names(EMPIRICAL_TERMS))
            value = {term: inner.number(term, forces.ACCELERATION) for term in inner.entries}
        else:
            value = section.value(key, partial(forces.force_value, key))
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
    from mainprob.time.scales import parse_epoch

    return parse_epoch(text)


def _frame(text: str) -> str:
    from mainprob.earth.frames import canonical_frame

    return canonical_frame(text)
