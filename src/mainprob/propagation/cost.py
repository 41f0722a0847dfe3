"""About how many seconds numpy would take over a run, by each method that has a kernel.

`engine` weighs these against the cost of loading or compiling the kernel, and `announced` tells
the user of a long job. They are right to a factor of two or three, and never rest on a clock, so
the same job always takes the same path.
"""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

import numpy as np

from mainprob import engine
from mainprob.aliases import Floats
from mainprob.messages import argument, note
from mainprob.orbit.orbit import Orbit
from mainprob.results import DURATIONS, with_unit

if TYPE_CHECKING:
    from mainprob.theory.perturbed.model import Model

SCALING = 0.6  # the speed grows as this power of the threads
NUMPY_BATCH = 64  # orbits over which `perturbed` spreads the cost of a call
COMPILED_ARC = 13e-6  # seconds, for an arc of `perturbed` in its kernel


@contextmanager
def announced(
    on_numpy: float, compiled: float = 0.0, work: str = "this job", may_stop: bool = False
) -> Iterator[bool]:
    """Enclose a job as `engine.planned` does, and say first if it will take long.

    It is expected to take the seconds `on_numpy`, or those that are `compiled`, if they are known.
    One that `may_stop` is not announced, since its reader gets the rows as they come.
    """
    with engine.planned(on_numpy, may_stop=may_stop) as is_compiled:
        seconds = compiled if is_compiled else on_numpy
        if seconds > engine.LONG_SECONDS and not may_stop:
            length = with_unit(seconds, DURATIONS)
            note("speed", f"{work} will take about {length}; {argument('span')} shortens it")
        yield is_compiled


def of_run(orbit: Orbit, method: str, count: int, farthest: Floats) -> float:
    """For `count` states of each orbit, up to `farthest` seconds from its epoch."""
    if method == "full":
        return of_full(orbit.size, count)
    if method == "precise":
        slow = slow_angles(orbit, farthest)
        return of_precise(orbit.size, count, slow, slow)
    if method == "perturbed":
        from mainprob.propagation.forces import ForceModel

        return of_perturbed(orbit, ForceModel(orbit).model, count, farthest)
    return 0.0


def of_full(orbits: int, count: int) -> float:
    return orbits * (1e-6 + 280e-9 * count)


def slow_angles(orbit: Orbit, farthest: Floats, by_angle: bool = False) -> float:
    """Sum J |θ − θ0| over the orbits, since the set-up of `precise` grows with it."""
    rate = 1 if by_angle else orbit.mean_motion
    return float(np.sum(np.abs(orbit.motion.J * rate * farthest)))


def of_precise(orbits: int, count: int, solved: float, read: float) -> float:
    """From the slow angles that are `solved`, and those in which states are `read`."""
    panels = min(12 * read, orbits * count)
    return orbits * (1.6e-3 + 450e-9 * count) + 0.25e-3 * (solved + panels)


def of_perturbed(
    orbit: Orbit, model: Model, count: int, farthest: Floats, batch: int = NUMPY_BATCH
) -> float:
    arcs = arc_counts(orbit, model, farthest)
    calls = max(arcs.max(), arcs.sum() / batch) * (3e-3 + 1e-5 * model.degree)
    each = 1.5e-4 + 3e-7 * model.degree * (model.order + 2)
    return float(calls + arcs.sum() * each + 1.2e-6 * orbit.size * count)


def arc_counts(orbit: Orbit, model: Model, farthest: Floats) -> Floats:
    """Return about how many arcs `perturbed` lays for each orbit."""
    # An eccentric orbit takes more arcs a radian, and a high one feels fewer degrees of the field.
    arcs_a_radian = np.maximum(
        1 / 3 + 1.5 * orbit.conic.e, (model.degree / 70) * model.radius / orbit.conic.p
    )
    arcs = 2 + (arcs_a_radian * orbit.mean_motion + model.is_dated / 43200) * np.abs(farthest)
    return np.broadcast_to(arcs, orbit.size)
