"""What mainprob raises and warns."""

from collections.abc import Sequence
from typing import NamedTuple


class InputError(ValueError):
    """Bad input. The message names the place and the cause."""


class PropagationError(RuntimeError):
    """A method could not reach the accuracy it promises."""


class MainprobWarning(UserWarning):
    """The answer is given, but there is a reason to doubt it."""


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
