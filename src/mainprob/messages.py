"""The one channel for warnings, notes and progress.

Any code may call `warn` or `note`. The message goes to the listener that is in force. In the
library a warning becomes a `MainprobWarning`, and a note goes to the logger `mainprob`. The command
line installs a listener that prints both. Each message has a `Code` that never changes.

A message that names an argument takes its spelling from `argument` or `wording`, so that a command
speaks of its flags and the library of its keywords.
"""

import os
import sys
import warnings
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from contextvars import ContextVar
from typing import Literal, NamedTuple, TypeAlias

from mainprob.codes import Code
from mainprob.errors import MainprobWarning

Level: TypeAlias = Literal["warning", "note", "detail"]
Advance: TypeAlias = Callable[[float], None]  # takes each amount of work as it is done


class Message(NamedTuple):
    level: Level
    code: str
    text: str


def warn(code: Code, text: str) -> None:
    """Give a reason to doubt the answer. It stops a command that runs with --strict."""
    send(Message("warning", code, text))


def note(code: Code, text: str) -> None:
    """Say something that is worth knowing, and that casts no doubt on the answer."""
    send(Message("note", code, text))


def caution(code: Code, text: str) -> None:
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


def without(*codes: Code) -> AbstractContextManager[None]:
    """Drop the messages of a block that have these codes, since they do not bear on its answer."""
    receive = _listener.get().receive
    return listening(_Diverted(lambda one: None if one.code in codes else receive(one)))
