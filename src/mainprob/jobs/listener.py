"""Whom a job tells what happens. The library warns; the command line has its own listener."""

import warnings
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager, nullcontext

from mainprob.base.messages import Messages
from mainprob.errors import MainprobWarning


class Listener:
    def note(self, message: str) -> None:
        """Something worth knowing, which casts no doubt on the answer."""

    def detail(self, message: str) -> None:
        """What --verbose asks for."""

    def warn(self, messages: Sequence[str]) -> None:
        """Reasons to doubt the answer. It may raise, to stop the job."""
        for message in dict.fromkeys(messages):
            warnings.warn(message, MainprobWarning, stacklevel=3)

    def tell(self, messages: Messages) -> None:
        """The notes first, since a warning may stop the job."""
        for note in messages.notes:
            self.note(note)
        self.warn(messages.warnings)

    def progress(
        self, total: float, wanted: bool = True
    ) -> AbstractContextManager[Callable[[float], None]]:
        """Gives the function to call with each amount of work done."""
        return nullcontext(lambda _: None)
