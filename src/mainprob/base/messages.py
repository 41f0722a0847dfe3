"""What a user is told beside the answer."""

from collections.abc import Iterable
from typing import Literal, NamedTuple, TypeAlias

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
