"""Which path runs a job, numpy or the compiled kernels, and on how many threads.

Code that has a kernel asks `use_compiled` before each call, with an estimate of what numpy would
take. The answer is whichever path is sooner done, counting what it costs to load the kernel from
`cache` or to compile it. A kernel that is not in the cache must pay for its compilation out of its
own share of the work, so that a first run never takes over twice what numpy would. The choice rests
on estimates and not on a clock, so that the same job on the same cache gives the same digits.

A job that knows more than its single calls do says so in a `with` block: `single_job`, `planned` or
`decided`. The environment variable MAINPROB_KERNEL, set to numpy or compiled, overrides all of
this.
"""

import os
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext
from contextvars import ContextVar, copy_context
from typing import NamedTuple, TypeVar

from mainprob.errors import InputError
from mainprob.lazy import install_command
from mainprob.messages import note

Task = TypeVar("Task")
Result = TypeVar("Result")

# Arrays of this many doubles stay in the processor's cache through a long numpy formula.
NUMPY_BLOCK = 4096

# These times are on the scale of the callers' estimates of what numpy would take.
_START_UP_SECONDS = 0.35  # importing numba and loading a first kernel from the cache
_FURTHER_KERNEL_SECONDS = 0.005
_PATIENCE_SECONDS = 0.2  # a program that has spent this long in numpy will most likely go on
_SAMPLE_SECONDS = 0.2  # of a job, to learn each kernel's share of it
_NOTABLE_SECONDS = 0.7  # lost for want of compiled kernels
LONG_SECONDS = 5.0  # an estimate may be half of the truth
# Calls under both never add up to a wait.
_SMALL_STATES, _SMALL_SECONDS = 10_000, 0.01
_ADVICE = "`mainprob compile` builds every kernel, once for this machine"


class _Process:
    """What this process has done, which makes a kernel cheaper or more likely to pay."""

    def __init__(self) -> None:
        self.loaded: set[str] = set()
        self.uncached: set[str] = set()  # looked for, and not found
        self.spent: dict[str, float] = {}  # on numpy, in each kernel's place
        self.unusable = False  # numba is missing or broken
        self.advised = self.announced = False
        self.lock = threading.Lock()


class _Plan:
    """A job of known length, and the work that it has asked of each kernel so far."""

    def __init__(self, seconds: float, may_stop: bool) -> None:
        self.seconds, self.may_stop = seconds, may_stop
        self.asked: dict[str, float] = {}

    def share(self, kernel: str) -> float:
        """Return the part of the work so far that was this kernel's, from 0 to 1."""
        return self.asked.get(kernel, 0.0) / (sum(self.asked.values()) or 1.0)

    def left_for(self, kernel: str) -> float:
        """Estimate the seconds of numpy's work that are still to come for this kernel."""
        return max(self.seconds - sum(self.asked.values()), 0.0) * self.share(kernel)


class _Scope(NamedTuple):
    """What the `with` blocks around a call have said of its job."""

    is_single_job: bool = False
    compiled: bool | None = None  # None leaves it to each call
    plan: _Plan | None = None
    threads: int | None = None


_process = _Process()
# A job's decision holds within its `with` block and the threads it starts, and nowhere else.
_scope = ContextVar("scope", default=_Scope())  # noqa: B039  (a tuple)


# What a job says of itself.


def on_threads(threads: int | None) -> AbstractContextManager[bool]:
    """Enclose work that is to use so many threads wherever it does not state a number."""
    return _within(_scope.get()._replace(threads=threads))


def single_job() -> AbstractContextManager[bool]:
    """Enclose the only job of a process, which must itself repay the kernels' start-up."""
    return _within(_Scope(is_single_job=True))


def planned(
    numpy_seconds: float, *, may_stop: bool = False, processes: int = 1
) -> AbstractContextManager[bool]:
    """Enclose a job that numpy would need this long for. Gives true if kernels are worth using.

    The job then uses those in the cache from its start, and compiles another only if enough work is
    left for it. If it `may_stop`, as when its reader is `head`, it first works that long on numpy.
    Each of several `processes` that share the job would compile for itself.

    A job too short for kernels stays on numpy within `single_job`. Elsewhere it leaves the choice
    to each call. A long job without numba gets a note that names the extra.
    """
    if numpy_seconds > LONG_SECONDS:
        _suggest_numba()
    is_short = numpy_seconds <= (_FURTHER_KERNEL_SECONDS if _process.loaded else _START_UP_SECONDS)
    if is_short and _forced() is None and not _scope.get().is_single_job:
        return nullcontext(False)  # a program's many short jobs may add up to a long one
    if is_short or _forced() is not None or not _usable():
        return decided(False)
    plan = _Plan(numpy_seconds / processes, may_stop)
    return _within(_scope.get()._replace(compiled=None, plan=plan), True)


def decided(compiled: bool) -> AbstractContextManager[bool]:
    """Enclose a job that keeps to one path, whatever it costs. Gives true if it is compiled."""
    forced = _forced()
    compiled = (compiled and _usable()) if forced is None else forced
    return _within(_scope.get()._replace(compiled=compiled, plan=None), compiled)


def mostly_compiled() -> bool:
    """Return whether the job has had kernels for most of its work so far."""
    scope = _scope.get()
    if scope.plan is None:
        return bool(scope.compiled and _process.loaded)
    with _process.lock:
        return sum(map(scope.plan.share, _process.loaded)) > 0.5


@contextmanager
def _within(scope: _Scope, compiled: bool = False) -> Iterator[bool]:
    token = _scope.set(scope)
    try:
        yield compiled
    finally:
        _scope.reset(token)


# The choice of path for one call.


def use_compiled(kernel: str, numpy_seconds: float, states: int) -> bool:
    """Decide whether a call goes to a kernel of `cache.KERNELS`, and if so make that ready.

    `numpy_seconds` is what numpy would take over the call, and `states` is the size of the call.
    """
    if is_in_use(kernel):  # this needs no lock, which a compilation in another thread may hold
        return True
    scope, forced = _scope.get(), _forced()
    if (scope.compiled if forced is None else forced) is False:
        return False
    with _process.lock:
        if scope.plan:
            scope.plan.asked[kernel] = scope.plan.asked.get(kernel, 0.0) + numpy_seconds
        if kernel in _process.loaded:
            return True
        if forced or scope.compiled:
            return _make_ready(kernel, lambda: True, forced=bool(forced))
        earlier = _process.spent.get(kernel, 0.0)
        if scope.plan or states >= _SMALL_STATES or numpy_seconds >= _SMALL_SECONDS:
            _process.spent[kernel] = earlier + numpy_seconds
        first_patience = _START_UP_SECONDS if scope.is_single_job else _PATIENCE_SECONDS
        patience = _FURTHER_KERNEL_SECONDS if _process.loaded else first_patience
        if (scope.plan is None and earlier + numpy_seconds < patience) or not _usable():
            return False
        if _make_ready(kernel, lambda: _pays(kernel, earlier, numpy_seconds, scope.plan)):
            return True
        _advise(scope.plan, numpy_seconds)
        return False


def is_in_use(kernel: str) -> bool:
    """Return whether `use_compiled` would say yes to any work, so that it needs no estimate."""
    scope, forced = _scope.get(), _forced()
    is_allowed = (scope.compiled if forced is None else forced) is not False
    return is_allowed and kernel in _process.loaded and scope.plan is None


def _pays(kernel: str, earlier: float, now: float, plan: _Plan | None) -> bool:
    """Return whether to compile, after `earlier` seconds on numpy and before a call of `now`.

    A run stays within twice numpy's time while the cost is under `earlier` and twice the work that
    is sure to come. Half of that is allowed, since the estimates are rough.
    """
    from mainprob.engine import cache

    cost = cache.KERNELS[kernel].compile_seconds + (0 if _process.loaded else _START_UP_SECONDS)
    if plan is None or not _sampled(plan, now):
        return earlier / 2 + now >= cost
    if plan.may_stop:
        return min(earlier / 2, plan.left_for(kernel)) + now >= cost
    return earlier / 2 + now + plan.left_for(kernel) >= cost


def _sampled(plan: _Plan, now: float) -> bool:
    """Return whether the job's first results are out, and each kernel's share is known."""
    return max(sum(_process.spent.values()), sum(plan.asked.values())) - now >= _SAMPLE_SECONDS


def _make_ready(kernel: str, may_compile: Callable[[], bool], forced: bool = False) -> bool:
    """Load the kernel, or compile it if `may_compile` agrees, and return whether it is ready.

    A broken numba is an error if the compiled path is `forced`, and otherwise a note.
    """
    from mainprob.engine import cache

    if _process.unusable and not forced:
        return False
    try:
        if kernel in _process.uncached or not cache.load(kernel):
            _process.uncached.add(kernel)
            if not may_compile():
                return False
            if not cache.load(kernel):  # another process may have built it by now
                _announce()
                cache.build(kernel)
    except cache.KernelError as error:
        if forced:
            raise
        _process.unusable = True
        note("speed", f"{error}; going on with numpy, which is slower")
        return False
    _process.uncached.discard(kernel)
    _process.loaded.add(kernel)
    return True


def _announce() -> None:
    """Say, once in a process, that a compilation is about to start."""
    if not _process.announced:
        advice = "" if _process.advised else f"; {_ADVICE}"
        note(
            "speed", f"compiling the kernels that this job needs, which takes some seconds{advice}"
        )
    _process.announced = _process.advised = True


def _advise(plan: _Plan | None, now: float) -> None:
    """Suggest `mainprob compile`, once, when the want of kernels costs a notable time."""
    if _process.advised or _process.unusable:
        return
    spent = {name: _process.spent.get(name, 0.0) for name in _process.uncached}
    lost = sum(spent.values())
    if plan and _sampled(plan, now):
        if any(_pays(name, earlier, 0.0, plan) for name, earlier in spent.items()):
            return  # the note that comes with the compilation says it
        lost += sum(map(plan.left_for, spent))
    if lost >= _NOTABLE_SECONDS:
        _process.advised = True
        note("speed", f"this job would run faster compiled; {_ADVICE}")


def _suggest_numba() -> None:
    from mainprob.engine import cache

    if not cache.has_numba():
        note("speed", f"a job this large runs many times faster after: {install_command('fast')}")


def _usable() -> bool:
    """Return whether numba is installed and has not failed in this process."""
    if not _process.unusable and not _process.loaded and not _process.uncached:
        from mainprob.engine import cache

        _process.unusable = not cache.has_numba()
    return not _process.unusable


def _forced() -> bool | None:
    """Read MAINPROB_KERNEL: true for compiled, false for numpy, and None for auto."""
    choice = os.environ.get("MAINPROB_KERNEL", "").strip().lower() or "auto"
    if choice not in ("auto", "numpy", "compiled"):
        raise InputError(f"MAINPROB_KERNEL: {choice!r} is not one of auto, numpy, compiled")
    if choice == "compiled" and not _process.loaded:
        from mainprob.engine import cache

        cache.require_numba("MAINPROB_KERNEL=compiled")
    return None if choice == "auto" else choice == "compiled"


# Blocks and threads.


def slices(count: int, size: int) -> Iterator[slice]:
    """Cut `range(count)` into slices of at most `size`."""
    return (slice(first, min(first + size, count)) for first in range(0, count, size))


def thread_count(threads: int | None) -> int:
    """Check a number of threads. None means every core that the process may use."""
    if threads is None and (threads := _scope.get().threads) is None:
        affinity = getattr(os, "sched_getaffinity", None)
        return len(affinity(0)) if affinity else os.cpu_count() or 1
    if isinstance(threads, bool) or not hasattr(threads, "__index__") or threads < 1:
        raise InputError(f"threads: {threads!r} is not a whole number of 1 or more")
    return min(int(threads), 256)


def run_all(work: Callable[[Task], Result], tasks: Sequence[Task], threads: int) -> list[Result]:
    """Return the results of all the tasks, in order, worked out on at most `threads` threads."""
    return list(in_order(work, tasks, min(threads, len(tasks))))


def in_order(
    work: Callable[[Task], Result], tasks: Iterable[Task], threads: int
) -> Iterator[Result]:
    """Yield the results in order, with only a few worked out ahead, so that memory stays flat.

    Each thread runs in a copy of the caller's context, so it keeps the job's path and listener.
    """
    if threads <= 1:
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
