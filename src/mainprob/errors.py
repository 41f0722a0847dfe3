"""The exceptions and the warning of mainprob, and helpers for the wording of an error."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import NamedTuple

# Of any number in an input: far above any real orbit's, and far below where products overflow.
LARGEST_VALUE = 1e18
LONGEST_NAME = 200  # characters


class InputError(ValueError):
    """Bad input. The message names the place and the cause.

    Examples
    --------
    >>> mainprob.Orbit.from_elements(a=7000, e=-1, i=0, raan=0, argp=0, true_anomaly=0)
    Traceback (most recent call last):
    mainprob.errors.OrbitError: e: -1 is negative
    """


class PropagationError(RuntimeError):
    """A method could not reach the accuracy that it promises.

    The message says why, and names another method if one would do.
    """


class ReentryError(PropagationError):
    """A state was asked for beyond an orbit's end, by re-entry or on the surface.

    `propagate` with `on_reentry="nan"` gives NaN for such states instead.

    Attributes
    ----------
    time : float
        The end, in seconds since the epoch.
    utc : str or None
        Its date, if the orbit has an epoch.
    row : int
        Which of N orbits it is.
    """

    def __init__(
        self, message: str, time: float = 0.0, utc: str | None = None, row: int = 0
    ) -> None:
        super().__init__(message)
        self.time, self.utc, self.row = time, utc, row


class MainprobWarning(UserWarning):
    """The answer is given, but there is a reason to doubt it.

    Attributes
    ----------
    code : str
        A short name for the kind of doubt, such as "reentry". It is the same in every release.
    """

    def __init__(self, message: str = "", code: str = "") -> None:
        super().__init__(message)
        self.code = code


class Fault(NamedTuple):
    """Why one orbit of several is refused, so that a reader can point at its line."""

    row: int
    key: str
    cause: str


class OrbitError(InputError):
    """Values that make no orbit, with the first fault of each row that has one."""

    def __init__(self, message: str, faults: Sequence[Fault] = ()) -> None:
        super().__init__(message)
        self.faults = faults


@contextmanager
def located(place: str) -> Iterator[None]:
    """Put the place in front of any InputError raised inside."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{place}: {error}" if place else str(error)) from None


def suggestion(word: str, known: Iterable[str], listed: bool = True) -> str:
    """Return the end of a message on an unknown word: its likeliest meaning, or the choices."""
    from difflib import get_close_matches

    choices = list(known)
    close = get_close_matches(word, choices, n=1)
    if close:
        return f"; did you mean {close[0]!r}?"
    return f"; expected one of {', '.join(choices)}" if listed else ""


def printable(text: str) -> str:
    """Blank out what a terminal or a line-based format would act on, in text from an input."""
    return text if text.isprintable() else "".join(c if c.isprintable() else " " for c in text)


def tidy_name(name: str) -> str:
    """Return a name from an input as it is kept: printable, trimmed and not too long."""
    return printable(name).strip()[:LONGEST_NAME]


def quoted(text: str) -> str:
    """Quote a value from an input, cut to fit a one-line message."""
    return repr(text if len(text) <= 60 else text[:57] + "...")
