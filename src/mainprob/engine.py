"""Which path runs a job, numpy or the compiled kernels, and on how many threads."""

import importlib
import os
import sys
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar, copy_context
from dataclasses import dataclass, field
from functools import cache
from typing import NamedTuple, TypeVar

from mainprob.errors import InputError

Task = TypeVar("Task")
Result = TypeVar("Result")

# Arrays of this many doubles stay in the processor's cache through a long numpy formula.
NUMPY_BLOCK = 4096
# Importing numba and loading a kernel from its cache, in the seconds of the numpy estimates.
_START_UP_SECONDS = 0.7
# A program that has spent this long in numpy will most likely go on.
_PATIENCE_SECONDS = 0.2
_FURTHER_KERNEL_SECONDS = 0.005
_SMALL_JOB = 10_000  # states


@dataclass
class _History:
    """What this process has done, which makes a kernel cheaper or more likely to pay."""

    loaded: set[str] = field(default_factory=set)
    spent: dict[str, float] = field(default_factory=dict)


class _Scope(NamedTuple):
    patience: float = _PATIENCE_SECONDS
    compiled: bool | None = None  # None leaves it to each call


_history = _History()
# A job's decision holds within its `with` block and the threads it starts, and nowhere else.
_scope = ContextVar("scope", default=_Scope())  # noqa: B039  (a tuple)


@contextmanager
def _within(scope: _Scope) -> Iterator[None]:
    token = _scope.set(scope)
    try:
        yield
    finally:
        _scope.reset(token)


def single_job() -> AbstractContextManager[None]:
    """For a process that does one job and ends: the kernels must repay their start-up in it."""
    return _within(_Scope(patience=_START_UP_SECONDS))


def planned(numpy_seconds: float) -> AbstractContextManager[bool]:
    """One path for all of a job that numpy would need this long for; true if it is compiled."""
    return decided(worth_compiling(numpy_seconds))


def worth_compiling(numpy_seconds: float) -> bool:
    return numpy_seconds > (_FURTHER_KERNEL_SECONDS if _history.loaded else _START_UP_SECONDS)


@contextmanager
def decided(compiled: bool) -> Iterator[bool]:
    forced = _forced()
    compiled = (compiled and has_numba()) if forced is None else forced
    with _within(_scope.get()._replace(compiled=compiled)):
        yield compiled


def use_compiled(kernel: str, numpy_seconds: float, states: int) -> bool:
    """Whether work that numpy would need this long for goes to the named kernel."""
    scope = _scope.get()
    for decision in (_forced(), scope.compiled):
        if decision is not None:
            return decision
    if kernel not in _history.loaded:
        spent = _history.spent.get(kernel, 0.0) + numpy_seconds
        if states >= _SMALL_JOB:  # small jobs never add up to a wait
            _history.spent[kernel] = spent
        patience = _FURTHER_KERNEL_SECONDS if _history.loaded else scope.patience
        if spent < patience or not has_numba():
            return False
        _history.loaded.add(kernel)
    return True


def _forced() -> bool | None:
    choice = os.environ.get("MAINPROB_KERNEL", "").strip().lower() or "auto"
    if choice == "compiled":
        from mainprob.extras import require

        return has_numba() or bool(require("numba", "fast", "MAINPROB_KERNEL=compiled"))
    if choice not in ("auto", "numpy"):
        raise InputError(f"MAINPROB_KERNEL: {choice!r} is not one of auto, numpy, compiled")
    return None if choice == "auto" else False


@cache
def has_numba() -> bool:
    try:
        if importlib.import_module("numba").config.DISABLE_JIT:
            return False
    except ImportError:  # absent, or too old for this numpy
        return False
    from mainprob.simd.jit import Kernel

    Kernel.on_compile = _announce_compiling
    return True


@cache
def _announce_compiling() -> None:
    print(
        "mainprob: compiling a kernel for this machine; each takes up to 30 s, once",
        file=sys.stderr,
        flush=True,
    )


def thread_count(threads: int | None) -> int:
    """By default, every core that the process may use."""
    if threads is None:
        affinity = getattr(os, "sched_getaffinity", None)
        return len(affinity(0)) if affinity else os.cpu_count() or 1
    if isinstance(threads, bool) or not hasattr(threads, "__index__") or threads < 1:
        raise InputError(f"threads: {threads!r} is not a whole number of 1 or more")
    return min(int(threads), 256)


def run_all(work: Callable[[Task], Result], tasks: Sequence[Task], threads: int) -> list[Result]:
    return list(in_order(work, tasks, min(threads, len(tasks))))


def slices(count: int, size: int) -> Iterator[slice]:
    return (slice(first, min(first + size, count)) for first in range(0, count, size))


def in_order(
    work: Callable[[Task], Result], tasks: Iterable[Task], threads: int
) -> Iterator[Result]:
    """Results one by one, with only a few worked out ahead, so that memory stays flat."""
    if threads == 1:
        yield from map(work, tasks)
        return
    from concurrent.futures import Future, ThreadPoolExecutor

    pool = ThreadPoolExecutor(threads)
    ahead: deque[Future[Result]] = deque()
    try:
        for task in tasks:
            ahead.append(pool.submit(copy_context().run, work, task))
            if len(ahead) > 2 * threads:
                yield ahead.popleft().result()
        while ahead:
            yield ahead.popleft().result()
    finally:
        pool.shutdown(wait=False, cancel_futures=True)  # a thread may be deep in a compilation
