"""The one channel for warnings, notes and progress.

Any code may call `warn` or `note`. The message goes to the listener that is in force. In the
library a warning becomes a `MainprobWarning`, and a note goes to the logger `mainprob`. The command
line installs a listener that prints both. Each message has a code that never changes, and
docs/messages.md lists them.

A message that names an argument takes its spelling from `argument` or `wording`, so that a command
speaks of its flags and the library of its keywords.
"""

import os
import sys
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext
from contextvars import ContextVar
from typing import Literal, NamedTuple, TypeAlias

from mainprob.errors import MainprobWarning

Level: TypeAlias = Literal["warning", "note", "detail"]
Advance: TypeAlias = Callable[[float], None]  # takes each amount of work as it is done


class Message(NamedTuple):
    level: Level
    code: str
    text: str


def warn(code: str, text: str) -> None:
    """Give a reason to doubt the answer. It stops a command that runs with --strict."""
    send(Message("warning", code, text))


def note(code: str, text: str) -> None:
    """Say something that is worth knowing, and that casts no doubt on the answer."""
    send(Message("note", code, text))


def caution(code: str, text: str) -> None:
    """Give a note that must not go unseen. It is a warning in Python, where notes are silent."""
    send(Message("note" if _listener.get().is_command else "warning", code, text))


def detail(text: str) -> None:
    """Report on the work itself, as --verbose does. The library logs it at the level DEBUG."""
    send(Message("detail", "", text))


def send(*messages: Message) -> None:
    for message in messages:
        _listener.get().receive(message)


def checkpoint() -> None:
    """Show the warnings so far, and stop here if --strict forbids one.

    `progress` and `open_output` call this, so a doubtful job neither runs long nor leaves a file.
    """
    _listener.get().checkpoint()


def progress(total: float, wanted: bool = True) -> AbstractContextManager[Advance]:
    """Enclose long work of this size. A command shows a bar for it, if that is `wanted`."""
    checkpoint()
    return _listener.get().progress(total, wanted)


def wording(*, command: str, python: str) -> str:
    """Return the phrase that suits the user: that of the command line, or that of the library."""
    return command if _listener.get().is_command else python


def argument(name: str, value: str | None = None) -> str:
    """Spell a keyword of the library, or its flag: `method="sgp4"` or `--method sgp4`."""
    flag = "--" + name.rstrip("_").replace("_", "-")
    if value is None:
        return wording(command=flag, python=name)
    return wording(command=f"{flag} {value}", python=f'{name}="{value}"')


class Listener:
    """Where messages go. This one is the library's."""

    is_command = False

    def receive(self, message: Message) -> None:
        level, code, text = message
        if level == "warning":
            warnings.warn(MainprobWarning(text, code), stacklevel=_depth_of_caller())
            return
        import logging  # only now, since a short command never needs it

        severity = logging.INFO if level == "note" else logging.DEBUG
        logging.getLogger("mainprob").log(severity, text, extra={"code": code})

    def checkpoint(self) -> None:
        pass

    def progress(self, total: float, wanted: bool) -> AbstractContextManager[Advance]:
        return nullcontext(lambda _: None)


def _depth_of_caller() -> int:
    """Count the frames up to the user's own code, which is where a warning should point."""
    package, depth, deepest = os.path.dirname(__file__) + os.sep, 1, 1
    frame = sys._getframe().f_back
    while frame is not None:
        if frame.f_code.co_filename.startswith(package):
            deepest = depth
        frame, depth = frame.f_back, depth + 1
    return deepest + 1


# The engine's threads inherit it.
_listener = ContextVar("listener", default=Listener())  # noqa: B039  (it has no state)


@contextmanager
def listening(listener: Listener) -> Iterator[None]:
    token = _listener.set(listener)
    try:
        yield
    finally:
        _listener.reset(token)


class _Diverted(Listener):
    """Hands the messages to a function, and all else to the listener that was in force."""

    def __init__(self, take: Callable[[Message], None]) -> None:
        self._take, self._outer = take, _listener.get()
        self.is_command = self._outer.is_command

    def receive(self, message: Message) -> None:
        self._take(message)

    def checkpoint(self) -> None:
        self._outer.checkpoint()

    def progress(self, total: float, wanted: bool) -> AbstractContextManager[Advance]:
        return self._outer.progress(total, wanted)


@contextmanager
def collecting() -> Iterator[list[Message]]:
    """Keep the messages of a block in a list. They reach the user only if they are sent on."""
    collected: list[Message] = []
    with listening(_Diverted(collected.append)):
        yield collected


def without(*codes: str) -> AbstractContextManager[None]:
    """Drop the messages of a block that have these codes, since they do not bear on its answer."""
    receive = _listener.get().receive
    return listening(_Diverted(lambda one: None if one.code in codes else receive(one)))


# --- LEGACY: to be removed once every caller uses the functions above.


class OldMessage(NamedTuple):
    kind: Literal["warning", "note"]
    text: str
    topic: str = ""


def old_warn(messages: Iterable[str]) -> None:
    for text in messages:
        warn("legacy", text)


class Messages(list[OldMessage]):
    def warn(self, *texts: str, topic: str = "") -> None:
        self.extend(OldMessage("warning", text, topic) for text in texts)

    def note(self, *texts: str, topic: str = "") -> None:
        self.extend(OldMessage("note", text, topic) for text in texts)

    def without(self, *topics: str) -> "Messages":
        return Messages(message for message in self if message.topic not in topics)

    @property
    def warnings(self) -> tuple[str, ...]:
        return _texts(self, "warning")

    @property
    def notes(self) -> tuple[str, ...]:
        return _texts(self, "note")


def _texts(messages: Iterable[OldMessage], kind: str) -> tuple[str, ...]:
    """Each once, in the order in which they arose."""
    return tuple(dict.fromkeys(message.text for message in messages if message.kind == kind))


class OldListener:
    def note(self, message: str) -> None:
        note("legacy", message)

    def detail(self, message: str) -> None:
        detail(message)

    def warn(self, messages: Sequence[str]) -> None:
        old_warn(messages)
        checkpoint()

    def tell(self, messages: Messages) -> None:
        for text in messages.notes:
            self.note(text)
        self.warn(messages.warnings)

    def tell_later(self, messages: Messages) -> None:
        for text in messages.notes:
            self.note(text)
        old_warn(messages.warnings)

    def progress(self, total: float, wanted: bool = True) -> AbstractContextManager[Advance]:
        return progress(total, wanted)
