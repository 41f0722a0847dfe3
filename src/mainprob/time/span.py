"""What a user asks of a run: its method, where it starts, how long it lasts, and its step.

A config, the command line and the library all state these in the same way, as `RunSettings`.
`propagation.sampling` turns them into seconds for each orbit.
"""

from __future__ import annotations

import re
from typing import TYPE_CHECKING, Any, Literal, NamedTuple, TypeAlias

import numpy as np

from mainprob.aliases import Floats
from mainprob.errors import LARGEST_VALUE, InputError, located, quoted
from mainprob.messages import argument, warn, wording
from mainprob.quantities import ADVANCE, DAY, DURATION, quantity, unit_name
from mainprob.time.parsing import date_in_disguise, looks_like_date

if TYPE_CHECKING:
    from mainprob.time.epoch import Epoch


class Span(NamedTuple):
    """A start, a span or a step: a length of time, an advance of θ, or a date."""

    value: float  # seconds, or radians if it `is_angle`
    is_angle: bool = False
    place: str = ""  # the flag, the argument or the line of a file, for messages
    date: Epoch | None = None
    is_bare: bool = False  # written without a unit, so perhaps meant as a date
    from_epoch: bool = False  # a span that counts from the epoch, and not from the start


class RunSettings(NamedTuple):
    """None leaves a setting to the next source: the config after the flags, and then a default."""

    method: str | None = None
    start: Span | None = None
    span: Span | None = None  # a stop is a span that ends at a date
    step: Span | None = None

    def overriding(self, other: RunSettings) -> RunSettings:
        return other._replace(**{k: v for k, v in self._asdict().items() if v is not None})


NO_SETTINGS = RunSettings()


def is_auto(method: object) -> bool:
    """Whether the user left the method to the input. `Orbit.best_method` then names it."""
    return isinstance(method, str) and method.strip().lower() == "auto"


def one_for_each(method: Any, inputs: int) -> list[str | None]:
    """Return a method for each of several inputs, from one for all or a list of them."""
    methods = list(method) if isinstance(method, list | tuple) else [method] * inputs
    if len(methods) != inputs:
        raise InputError(f"method: expected one, or one for each of the {inputs} inputs")
    return methods


def run_settings(
    method: str | None = None,
    start: Any = None,
    span: Any = None,
    stop: Any = None,
    step: Any = None,
) -> RunSettings:
    """Gather the arguments of a function of the library.

    Each time is a `Span`, text as a command takes it, or any time or date that `propagate` takes.
    A `span` counts from the start. A `stop` that is no date counts from the epoch.
    """
    if span is not None and stop is not None:
        both = f"{argument('span')} and {argument('stop')}"
        raise InputError(f"{both} both say where the run ends; keep one")
    end = as_span("span", span) or as_span("stop", stop)
    return RunSettings(method, as_span("start", start), end, as_span("step", step))


def as_span(key: str, value: Any, place: str | None = None) -> Span | None:
    """Convert one argument of `run_settings`. Errors name it by `place`, or else by `key`."""
    place = place or key
    if value is None or isinstance(value, Span):
        return value
    if isinstance(value, str):
        found = parse_span("start" if key == "stop" else key, value, place)
    else:
        found = _from_python(key, value, place)
    return found._replace(from_epoch=key == "stop")


def _from_python(key: str, value: Any, place: str) -> Span:
    from mainprob.time.epoch import Epoch
    from mainprob.time.python_times import read_times

    with located(place):
        whole, rest, dated = read_times(value)
        if rest.ndim:
            raise InputError("expected one time or date")
        if not abs(rest) <= LARGEST_VALUE:
            raise InputError(f"{rest} is not a finite number within ±{LARGEST_VALUE:g}")
        if dated and key not in ("start", "stop"):
            raise InputError(f"is a date, but a {key} is a length such as '2 h'")
        if key == "step" and rest <= 0:
            raise InputError(f"{rest:g} is not positive; a negative span runs backwards")
    if dated:
        return Span(0.0, place=place, date=Epoch(whole, rest))
    return Span(float(rest), place=place)


def parse_span(key: str, text: str, place: str) -> Span:
    """Read the text of a `start`, a `span`, a `step` or a `stop`. A stop must be a date."""
    with located(place):
        if key == "stop" and re.fullmatch(r"[-+]?[\d.]{1,7} *[a-zA-Z]+", text.strip()):
            raise InputError(f"{quoted(text)} is not a date; a length is given as a span")
        if key == "stop" or looks_like_date(text):
            if key not in ("start", "stop"):
                stop = wording(command="--stop", python="stop")
                hint = f"; {stop} takes a date" if key == "span" else ""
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
        unit = unit_name(re.split(r"\d", text)[-1])  # of the last part
        return Span(value, unit in ADVANCE, place, is_bare=not unit)


def warn_if_dates(place: str, seconds: Floats, epoch: Epoch | None) -> None:
    """Warn if these numbers, which had no unit, all look more like dates than like seconds."""
    if epoch is None:
        return
    day, first = float(np.ravel(epoch.whole)[0]) / DAY, float(seconds[0])
    forms = [date_in_disguise(float(v), day, True) for v in (first, seconds.min(), seconds.max())]
    if all(forms) and any(date_in_disguise(v, day, False) for v in seconds[:100].tolist()):
        warn(
            "bare-date",
            f"{place}: {first:.15g} is taken as seconds from the epoch; "
            f"if it is a date, write '{forms[0]}', and if not, '{first:.15g} s'",
        )


# Which of many dated things to take: the first, the last, or the one nearest a date.
Origin: TypeAlias = 'Literal["first", "last"] | Epoch'


def as_origin(value: object) -> Origin:
    """Read `first`, `last`, or one date of any kind."""
    if isinstance(value, str) and (word := value.strip().lower()) in ("first", "last"):
        return "first" if word == "first" else "last"
    from mainprob.time.python_times import as_epoch

    if isinstance(value, str) and not (looks_like_date(value) or value[:1].isdigit()):
        raise InputError(f"{quoted(value)} is not first, last or a date such as 2026-01-01T00:00Z")
    epoch = as_epoch(value, "")
    if np.size(epoch.whole) != 1:
        raise InputError("expected one date")
    return epoch[0] if epoch.shape else epoch
