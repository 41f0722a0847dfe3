"""numpy or a kernel: whichever is sooner done, counting what it costs to load or to compile.

A kernel that is not in the cache must pay for its compilation out of its own share of the work,
so that a first run never takes over twice what numpy would. The choice rests on estimates and not
on a clock, so that the same job on the same cache gives the same digits.
"""

import os
import threading
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar
from typing import NamedTuple

from mainprob.errors import InputError
from mainprob.messages import note

# Times are in the seconds of the estimates of numpy's work.
_START_UP_SECONDS = 0.35  # importing numba and loading a first kernel from the cache
_FURTHER_KERNEL_SECONDS = 0.005
_PATIENCE_SECONDS = 0.2  # a program that has spent this long in numpy will most likely go on
_SAMPLE_SECONDS = 0.2  # of a job, to learn each kernel's share of it
_NOTABLE_SECONDS = 0.7  # lost for want of compiled kernels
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
        return self.asked.get(kernel, 0.0) / (sum(self.asked.values()) or 1.0)

    def left_for(self, kernel: str) -> float:
        return max(self.seconds - sum(self.asked.values()), 0.0) * self.share(kernel)


class _Scope(NamedTuple):
    patience: float = _PATIENCE_SECONDS
    compiled: bool | None = None  # None leaves it to each call
    plan: _Plan | None = None


_process = _Process()
# A job's decision holds within its `with` block and the threads it starts, and nowhere else.
_scope = ContextVar("scope", default=_Scope())  # noqa: B039  (a tuple)


@contextmanager
def _within(scope: _Scope, compiled: bool = False) -> Iterator[bool]:
    token = _scope.set(scope)
    try:
        yield compiled
    finally:
        _scope.reset(token)


def single_job() -> AbstractContextManager[bool]:
    """For a process that does one job and ends: the kernels must repay their start-up in it."""
    return _within(_Scope(_START_UP_SECONDS))


def planned(
    numpy_seconds: float, *, may_stop: bool = False, processes: int = 1
) -> AbstractContextManager[bool]:
    """For a job that numpy would need this long for; true if it is long enough for kernels.

    It then uses those in the cache from its start, and compiles another only if enough work is
    left for it. If it `may_stop`, as when its reader is `head`, it first works that long on numpy.
    Each of several `processes` that share the job would compile for itself.
    """
    least = _FURTHER_KERNEL_SECONDS if _process.loaded else _START_UP_SECONDS
    if _forced() is not None or numpy_seconds <= least or not _usable():
        return decided(False)
    plan = _Plan(numpy_seconds / processes, may_stop)
    return _within(_scope.get()._replace(compiled=None, plan=plan), True)


def decided(compiled: bool) -> AbstractContextManager[bool]:
    """One path for all of a job, whatever it costs to compile; true if it is the compiled one."""
    forced = _forced()
    compiled = (compiled and _usable()) if forced is None else forced
    return _within(_scope.get()._replace(compiled=compiled, plan=None), compiled)


def mostly_compiled() -> bool:
    """Whether the job has kernels for most of the kinds of work that it has done so far."""
    scope = _scope.get()
    if scope.plan is None:
        return bool(scope.compiled and _process.loaded)
    with _process.lock:
        return sum(map(scope.plan.share, _process.loaded)) > 0.5


def is_in_use(kernel: str) -> bool:
    """Whether `use_compiled` would say yes whatever the work, so that no estimate is needed."""
    scope, forced = _scope.get(), _forced()
    is_allowed = (scope.compiled if forced is None else forced) is not False
    return is_allowed and kernel in _process.loaded and scope.plan is None


def use_compiled(kernel: str, numpy_seconds: float, states: int) -> bool:
    """Whether work that numpy would need this long for goes to a kernel of `table.KERNELS`.

    If so, that kernel is ready to be called.
    """
    if is_in_use(kernel):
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
            return _make_ready(kernel, scope, lambda: True, forced=bool(forced))
        earlier = _process.spent.get(kernel, 0.0)
        if scope.plan or states >= _SMALL_STATES or numpy_seconds >= _SMALL_SECONDS:
            _process.spent[kernel] = earlier + numpy_seconds
        patience = _FURTHER_KERNEL_SECONDS if _process.loaded else scope.patience
        if (scope.plan is None and earlier + numpy_seconds < patience) or not _usable():
            return False
        if _make_ready(kernel, scope, lambda: _pays(kernel, earlier, numpy_seconds, scope.plan)):
            return True
        _advise(scope, numpy_seconds)
        return False


def _pays(kernel: str, earlier: float, now: float, plan: _Plan | None) -> bool:
    """Whether to compile, after `earlier` seconds on numpy and before a call of `now` seconds.

    The promise holds while the cost is under `earlier` and twice the work that is sure to come.
    Half of that is allowed, since the estimates are rough.
    """
    from mainprob.engine.cache import KERNELS

    cost = KERNELS[kernel].compile_seconds + (0 if _process.loaded else _START_UP_SECONDS)
    if plan is None or not _sampled(plan, now):
        return earlier / 2 + now >= cost
    if plan.may_stop:
        return min(earlier / 2, plan.left_for(kernel)) + now >= cost
    return earlier / 2 + now + plan.left_for(kernel) >= cost


def _sampled(plan: _Plan, now: float) -> bool:
    """Whether the job's first results are out, and its shares are known."""
    return max(sum(_process.spent.values()), sum(plan.asked.values())) - now >= _SAMPLE_SECONDS


def _make_ready(
    kernel: str, scope: _Scope, may_compile: Callable[[], bool], forced: bool = False
) -> bool:
    from mainprob.engine.cache import KernelError, build, load

    if _process.unusable and not forced:
        return False
    try:
        if kernel in _process.uncached or not load(kernel):
            _process.uncached.add(kernel)
            if not may_compile():
                return False
            if not load(kernel):  # another process may have built it by now
                _announce()
                build(kernel)
    except KernelError as error:
        if forced:
            raise
        _process.unusable = True
        note("speed", f"{error}; going on with numpy, which is slower")
        return False
    _process.uncached.discard(kernel)
    _process.loaded.add(kernel)
    return True


def _announce() -> None:
    if not _process.announced:
        advice = "" if _process.advised else f"; {_ADVICE}"
        note(
            "speed", f"compiling the kernels that this job needs, which takes some seconds{advice}"
        )
    _process.announced = _process.advised = True


def _advise(scope: _Scope, now: float) -> None:
    if _process.advised or _process.unusable:
        return
    plan, spent = scope.plan, {name: _process.spent.get(name, 0.0) for name in _process.uncached}
    lost = sum(spent.values())
    if plan and _sampled(plan, now):
        if any(_pays(name, earlier, 0.0, plan) for name, earlier in spent.items()):
            return  # the note that comes with the compilation says it
        lost += sum(map(plan.left_for, spent))
    if lost >= _NOTABLE_SECONDS:
        _process.advised = True
        note("speed", f"this job would run faster compiled; {_ADVICE}")


def _usable() -> bool:
    if not _process.unusable and not _process.loaded and not _process.uncached:
        from mainprob.engine.cache import has_numba

        _process.unusable = not has_numba()
    return not _process.unusable


def _forced() -> bool | None:
    choice = os.environ.get("MAINPROB_KERNEL", "").strip().lower() or "auto"
    if choice not in ("auto", "numpy", "compiled"):
        raise InputError(f"MAINPROB_KERNEL: {choice!r} is not one of auto, numpy, compiled")
    if choice == "compiled" and not _process.loaded:
        from mainprob.engine.cache import require_numba

        require_numba("MAINPROB_KERNEL=compiled")
    return None if choice == "auto" else choice == "compiled"
