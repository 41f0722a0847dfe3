"""The kernel that starts many orbits."""

from collections.abc import Sequence
from functools import cache
from typing import Any

import numpy as np

from mainprob.base.arrays import Floats
from mainprob.simd.jit import LANES, Kernel, vector_code
from mainprob.simd.lanes import Index, Lanes, Tracer
from mainprob.simd.memory import Memory
from mainprob.theory.motion import Motion, motion_of
from mainprob.theory.twobody.angles import less_circles
from mainprob.theory.twobody.conic import Conic, conic_from_wrapped, conic_table

_OWN_MOTION = (
    "J",
    "S",
    "alpha",
    "root_alpha",
    "n",
    "speed",
    "frequency",
)  # the rest is the conic's


@vector_code()
def _conics(tracer: Tracer, elements: Sequence[Memory], out: Memory) -> Lanes:
    """Over 0 if some orbit needs the extra digits of `conic_from_degrees`."""
    size = out.shape[1]

    def block(first: Index, unusual: Lanes) -> list[Lanes]:
        given: Any = [values.load_some(first, size - first) for values in elements]
        p, e, i, *angles = given
        raan, argp, f = map(less_circles, angles)
        conic: Any = conic_from_wrapped(p, e, i, raan, less_circles(argp + f), f)
        for field, value in enumerate(conic):
            out.store_some(size * field + first, size - first, [value])
        huge = np.abs(angles[0]) + np.abs(angles[1]) + np.abs(angles[2]) > 1e9
        return [tracer.where(huge | ((e > 1.01) & (conic.u < 0.1 * e)), 1.0, unusual)]

    return tracer.loop(size, block, [0.0], step=LANES)[0]


@vector_code()
def _motions(tracer: Tracer, conics: Memory, mu: Any, oblateness: Any, out: Memory) -> None:
    size = out.shape[1]

    def block(first: Index) -> None:
        rows = range(len(Conic._fields))
        conic = Conic._make(conics.load_some(size * row + first, size - first) for row in rows)
        motion = motion_of(conic, mu, oblateness)
        for row, field in enumerate(_OWN_MOTION):
            out.store_some(size * row + first, size - first, [getattr(motion, field)])

    tracer.loop(size, block, step=LANES)


@cache
def kernel() -> Kernel:
    """Fills `conics` from the elements, if there are any; or else `motions` from `conics`."""

    def start(elements: Any, conics: Any, mu: Any, oblateness: Any, motions: Any) -> Any:
        if len(elements[0]):
            return _conics((elements, conics))
        return _motions((conics, mu, oblateness, motions))

    return Kernel(start, ((np.empty(0),) * 6, np.empty((0, 0)), 1.0, 1.0, np.empty((0, 0))))


def conics_of(elements: Sequence[Floats]) -> Floats | None:
    table = np.empty((len(Conic._fields), len(elements[0])))
    arrays = tuple(np.require(values, np.float64, ("C", "A", "W")) for values in elements)
    return None if kernel()(arrays, table, 1.0, 1.0, np.empty((0, 0))) else table


def motions_of(conic: Conic, mu: float, oblateness: float) -> Motion:
    own = np.empty((len(_OWN_MOTION), len(conic.p)))
    kernel()((np.empty(0),) * 6, conic_table(conic), mu, oblateness, own)
    return Motion(
        s=conic.s, c=conic.c, raan=conic.raan, theta0=conic.theta, length=conic.p,
        **dict(zip(_OWN_MOTION, own, strict=True)),
    )  # fmt: skip
