"""What a user is told beside the answer."""

import warnings
from collections.abc import Callable, Iterable, Sequence
from contextlib import AbstractContextManager, nullcontext
from typing import Literal, NamedTuple, TypeAlias

from mainprob.errors import MainprobWarning

# A warning is a reason to doubt the answer, and stops a --strict run. A note is neither.
Kind: TypeAlias = Literal["warning", "note"]


class Message(NamedTuple):
    kind: Kind
    text: str
    topic: str = ""  # for a caller to whom it may not apply, so that none goes by its words


class Messages(list[Message]):
    def warn(self, *texts: str, topic: str = "") -> None:
        self.extend(Message("warning", text, topic) for text in texts)

    def note(self, *texts: str, topic: str = "") -> None:
        self.extend(Message("note", text, topic) for text in texts)

    def without(self, *topics: str) -> "Messages":
        return Messages(message for message in self if message.topic not in topics)

    @property
    def warnings(self) -> tuple[str, ...]:
        return _texts(self, "warning")

    @property
    def notes(self) -> tuple[str, ...]:
        return _texts(self, "note")


def _texts(messages: Iterable[Message], kind: Kind) -> tuple[str, ...]:
    """Each once, in the order in which they arose."""
    return tuple(dict.fromkeys(message.text for message in messages if message.kind == kind))


# --- Whom a job tells what happens. The library warns; the command line has its own listener.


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
