"""The CCSDS orbit parameter message. Its state vector rules; its element block is not read."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from mainprob.details import Details
from mainprob.earth.time import Epoch
from mainprob.errors import InputError, located
from mainprob.orbit import Orbit
from mainprob.readers.ccsds import STATE_KEYS, Segment
from mainprob.readers.source import Options, Source, tidy_name
from mainprob.readers.text.quantities import LENGTH, SPEED

STATE_UNITS = (LENGTH,) * 3 + (SPEED,) * 3


def read_opm(segments: Sequence[Segment], file: str, options: Options) -> Source:
    segment = segments[0]
    if len(segments) > 1:
        raise InputError(f"{file}:{segments[1].line}: a second message starts; give one OPM a file")
    with located(file):
        epoch = segment.epoch("EPOCH", segment.scale())
        state = [
            segment.number(key, units) for key, units in zip(STATE_KEYS, STATE_UNITS, strict=True)
        ]
    source = source_from_state(segment, epoch, state, file, options)
    if any(key.startswith("MAN_") for key in segment.entries):
        source.warnings.append(f"{file}: its manoeuvres are ignored")
    return source


def source_from_state(
    segment: Segment, epoch: Epoch, state: Sequence[float], file: str, options: Options
) -> Source:
    with located(file):
        frame, frozen = segment.frame(), segment.frame_epoch(segment.scale())
    body = options.earth_for(file, frame)
    name = tidy_name(segment.text("OBJECT_NAME", "")) or None
    with located(file):
        orbit = Orbit.from_state(
            state[:3], state[3:], body, epoch=epoch, frame=frame, name=name, frame_epoch=frozen
        )
    designator = np.array(tidy_name(segment.text("OBJECT_ID", "")))
    return Source(replace(orbit, details=Details(designator)))
