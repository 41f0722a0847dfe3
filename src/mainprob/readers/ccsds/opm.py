"""The CCSDS orbit parameter message. Its state vector rules; its element block is not read."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from mainprob.base.messages import Messages
from mainprob.errors import InputError, located
from mainprob.orbit import Orbit
from mainprob.readers.ccsds.covariance import read_covariance
from mainprob.readers.ccsds.manoeuvres import with_manoeuvres
from mainprob.readers.ccsds.segments import STATE_KEYS, STATE_UNITS, Segment
from mainprob.readers.ccsds.spacecraft import metadata_of
from mainprob.readers.source import Options, Source, tidy_name


def read_opm(segments: Sequence[Segment], file: str, options: Options) -> Source:
    segment = segments[0]
    if len(segments) > 1:
        raise InputError(f"{file}:{segments[1].line}: a second message starts; give one OPM a file")
    where = segment.placement(options, file)
    with located(file):
        scale = segment.time_system()
        epoch = segment.epoch("EPOCH", scale)
        state = np.reshape(list(map(segment.number, STATE_KEYS, STATE_UNITS)), (2, 3))
        with np.errstate(all="ignore"):  # a number that is too large is refused next
            position, velocity = state @ where.turn(epoch) if where.from_icrf else state
        orbit = Orbit.from_state(
            position, velocity, where.body, epoch=epoch, frame=where.frame,
            name=tidy_name(segment.text("OBJECT_NAME", "")) or None,
            frame_epoch=segment.frame_epoch(scale) if where.frame else None,
        )  # fmt: skip
    messages = Messages()
    messages.note(*where.notes(file))
    metadata = metadata_of(segment, file, messages)
    try:
        metadata = replace(metadata, covariance=read_covariance(segment, orbit, where))
    except InputError as error:  # the state is still good
        messages.warn(f"{file}: its covariance is refused: {error}")
    orbit = with_manoeuvres(replace(orbit, metadata=metadata), segment, where, file, messages)
    return Source(orbit, messages=messages)
