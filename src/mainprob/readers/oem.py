"""Reading the CCSDS orbit ephemeris message: its first state is the orbit."""

from collections.abc import Sequence

import numpy as np

from mainprob.arrays import Floats
from mainprob.earth.frames import to_pole
from mainprob.earth.time import Epoch, parse_epochs
from mainprob.ephemeris import Recorded
from mainprob.errors import InputError, located, quoted
from mainprob.readers.ccsds import Entry, Segment
from mainprob.readers.opm import STATE_UNITS, source_from_state
from mainprob.readers.source import Options, Source
from mainprob.readers.text.quantities import quantity
from mainprob.validation import LARGEST_VALUE


def read_oem(segments: Sequence[Segment], file: str, options: Options) -> Source:
    first = segments[0]
    epochs, states = _states(first, first.states[:1], file)
    source = source_from_state(first, epochs[0], states[0].tolist(), file, options)
    own = [s for s in segments if s.states and _object(s) == _object(first)]
    if any(_object(segment) != _object(first) for segment in segments):
        source.warnings.append(f"{file}: holds several objects; only the first is read")

    def recorded() -> Recorded:
        parts = [_in_pole_axes(segment, epochs[0], file) for segment in own]
        return Recorded(*map(np.concatenate, zip(*parts, strict=True)))

    source.recorded = recorded
    return source


def _object(segment: Segment) -> tuple[str, str]:
    return segment.text("OBJECT_NAME", "").upper(), segment.text("OBJECT_ID", "").upper()


def _in_pole_axes(segment: Segment, start: Epoch, file: str) -> Recorded:
    epochs, states = _states(segment, segment.states, file)
    with located(file):
        frame, frozen = segment.frame(), segment.frame_epoch(segment.scale())
    return Recorded(
        epochs.since(start), *to_pole(frame, epochs, states[:, :3], states[:, 3:], frozen, start)
    )


def _states(segment: Segment, lines: Sequence[Entry], file: str) -> tuple[Epoch, Floats]:
    with located(file):
        scale = segment.scale()
        if not lines:
            raise InputError("has no states")
    dates, states = [], []
    for number, line in lines:
        with located(f"{file}:{number}"):
            date, *cells = line.split()
            if cells and ":" in cells[0]:  # a space for the T
                date = f"{date} {cells.pop(0)}"
            if len(cells) not in (6, 9):
                raise InputError(f"expected a date and 6 or 9 numbers, got {quoted(line)}")
            dates.append(date)
            states.append(list(map(quantity, cells, STATE_UNITS)))
            if max(map(abs, states[-1])) > LARGEST_VALUE:
                raise InputError("a number is too large")
    epochs, faults = parse_epochs(dates, scale)
    if faults:
        raise InputError(f"{file}:{lines[min(faults)].line}: {faults[min(faults)]}")
    return epochs, np.array(states)
