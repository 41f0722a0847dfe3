"""The orbits of a catalogue's rows."""

from collections.abc import Callable
from typing import Any

import numpy as np

from mainprob.base.arrays import Floats, Ints
from mainprob.base.names import Frame
from mainprob.bodies import Body
from mainprob.errors import InputError, PropagationError
from mainprob.forces import COEFFICIENTS, LARGEST_COEFFICIENT, coefficient
from mainprob.orbit import Orbit, concatenate
from mainprob.orbit.metadata import Metadata
from mainprob.readers.catalogue.header import STATE
from mainprob.readers.catalogue.placement import SheetPlacement
from mainprob.readers.catalogue.rows import Chunk
from mainprob.time.scales import Epoch


def coefficients_of(chunk: Chunk, rows: Ints) -> tuple[Metadata, Ints]:
    """Of all rows, with 0 for an empty cell; and those of `rows` that are good."""
    found = {}
    for key in (key for key in COEFFICIENTS if key in chunk.header.columns):
        values = found[key] = np.zeros(len(chunk.lines))
        given = rows[chunk.filled(key)[rows]]
        values[given] = chunk.numbers(key, given)
        for row in np.flatnonzero((values < 0) | (values > LARGEST_COEFFICIENT)).tolist():
            try:
                coefficient(key, values[row])
            except InputError as error:
                chunk.bad.add(chunk.lines[row], str(error))
                values[row] = np.nan
        rows = rows[~np.isnan(values[rows])]
    return Metadata(drag=found.get("drag"), radiation=found.get("radiation")), rows


def orbits_of(
    chunk: Chunk, keys: tuple[str, ...], rows: Ints, epochs: Epoch | None, placement: SheetPlacement
) -> tuple[Orbit | None, Ints]:
    """The orbits of those rows that make one, and which they are."""
    values, rows = chunk.table(keys, rows)

    def make(rows: Ints) -> Orbit:
        some = slice(None) if len(rows) == len(chunk.lines) else rows
        return _orbit(keys, values[:, some], None if epochs is None else epochs[some], placement)

    parts = [part for part in _built(make, rows, chunk) if len(part[1])]
    if len(parts) < 2:
        return parts[0] if parts else (None, rows[:0])
    return concatenate([orbit for orbit, _ in parts]), np.concatenate([rows for _, rows in parts])


def _built(make: Callable[[Ints], Orbit], rows: Ints, chunk: Chunk) -> list[tuple[Orbit, Ints]]:
    try:
        return [chunk.bad.build(make, rows, chunk.lines)] if len(rows) else []
    except _NoMeanOrbitError as error:  # it does not say which row, so halve them
        if len(rows) > 1:
            return [part for half in np.array_split(rows, 2) for part in _built(make, half, chunk)]
        chunk.bad.add(chunk.lines[rows[0]], str(error).removeprefix("orbit 1: "))
        return []


class _NoMeanOrbitError(Exception):
    """Some row's mean elements belong to no orbit."""


def _orbit(
    keys: tuple[str, ...], values: Floats, epoch: Epoch | None, placement: SheetPlacement
) -> Orbit:
    body, frame, frozen = placement.body, placement.frame, placement.frame_epoch
    if keys == STATE:
        position, velocity = values[:3].T, values[3:].T
    else:
        # In a frozen frame, elements are first made a state in its axes.
        orbit = _from_elements(keys, values, body, epoch, None if frozen else frame)
        if frozen is None:
            return orbit
        position, velocity = orbit.position, orbit.velocity
    return Orbit.from_state(position, velocity, body, epoch=epoch, frame=frame, frame_epoch=frozen)


def _from_elements(
    keys: tuple[str, ...], values: Floats, body: Body, epoch: Epoch | None, frame: Frame | None
) -> Orbit:
    names = [key if key == "mean_anomaly" else key.removeprefix("mean_") for key in keys]
    given: Any = dict(zip(names, values, strict=True))
    orbit = Orbit.from_elements(**given, body=body, epoch=epoch, frame=frame)
    if not (keys[0].startswith("mean_") and orbit.size):
        return orbit
    from mainprob.analysis.mean import orbit_from_mean_elements

    try:
        return orbit_from_mean_elements(**given, body=body, epoch=epoch, frame=frame)
    except (InputError, PropagationError) as error:
        raise _NoMeanOrbitError(str(error)) from None
