"""Which of many dated things to take: the first, the last, or the one at a date."""

from __future__ import annotations

import re
from typing import TYPE_CHECKING, Literal, NamedTuple, TypeAlias

import numpy as np

from mainprob.errors import InputError, located, quoted
from mainprob.orbit.validation import LARGEST_VALUE
from mainprob.quantities import ADVANCE, DURATION, quantity, split_number, unit_name

if TYPE_CHECKING:
    from mainprob.time.epoch import Epoch


class Span(NamedTuple):
    """Seconds, or an advance of θ in radians; or else a date. `place` is for messages."""

    value: float
    is_angle: bool = False
    place: str = ""
    date: Epoch | None = None
    is_bare: bool = False  # written without a unit, so perhaps meant as a date


class RunSettings(NamedTuple):
    """What a config or the command line says about a run."""

    method: str | None = None
    start: Span | None = None
    span: Span | None = None
    step: Span | None = None

    def overriding(self, other: RunSettings) -> RunSettings:
        return other._replace(**{k: v for k, v in self._asdict().items() if v is not None})


def parse_span(key: str, text: str, place: str) -> Span:
    """A `start`, `span`, `step` or `stop`. A stop is a span that ends at a date."""
    from mainprob.time.parsing import looks_like_date

    with located(place):
        if key == "stop" and re.fullmatch(r"[-+]?[\d.]{1,7} *[a-zA-Z]+", text.strip()):
            raise InputError(f"{quoted(text)} is not a date; a length is given as a span")
        if key == "stop" or looks_like_date(text):
            if key not in ("start", "stop"):
                hint = "; --stop takes a date" if key == "span" else ""
                raise InputError(
                    f"{quoted(text)} is a date, but a {key} is a length such as '2 h'{hint}"
                )
            from mainprob.time.epoch import parse_epoch

            return Span(0.0, place=place, date=parse_epoch(text))
        if key == "start" and text.strip().isalpha() and text.strip().lower() not in ("nan", "inf"):
            raise InputError(f"{quoted(text)} is not a length such as '2 h', a date, or now")
        value = quantity(text, {**DURATION, **ADVANCE})
        if abs(value) > LARGEST_VALUE:
            raise InputError(f"{quoted(text)} is too large")
        if key == "step" and value <= 0:
            raise InputError(f"{quoted(text)} is not positive; a negative span runs backwards")
        unit = unit_name(split_number(text)[1])
        return Span(value, unit in ADVANCE, place, is_bare=not unit)


Origin: TypeAlias = 'Literal["first", "last"] | Epoch'


def as_origin(value: object) -> Origin:
    """From `first`, `last`, or one date of any kind."""
    if isinstance(value, str) and (word := value.strip().lower()) in ("first", "last"):
        return "first" if word == "first" else "last"
    from mainprob.time.parsing import looks_like_date
    from mainprob.time.python_times import as_epoch

    if isinstance(value, str) and not (looks_like_date(value) or value[:1].isdigit()):
        raise InputError(f"{quoted(value)} is not first, last or a date such as 2026-01-01T00:00Z")
    epoch = as_epoch(value, "")
    if np.size(epoch.whole) != 1:
        raise InputError("expected one date")
    return epoch[0] if epoch.shape else epoch
