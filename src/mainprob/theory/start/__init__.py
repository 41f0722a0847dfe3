"""An orbit's conic and the constants of its motion, by a kernel if there are many orbits.

For a catalogue at one instant, numpy would take longer over these than `full` does over the states.
"""

import numpy as np

from mainprob import engine
from mainprob.base.arrays import Floats
from mainprob.theory import motion
from mainprob.theory.motion import Motion
from mainprob.theory.twobody import conic as conics
from mainprob.theory.twobody.angles import wrap_degrees
from mainprob.theory.twobody.conic import Conic

_MANY = 2000  # orbits
_NUMPY_SECONDS_AN_ORBIT = 40e-9


def conic_from_anomaly(
    p: Floats, e: Floats, i: Floats, raan: Floats, argp: Floats, f: Floats
) -> Conic:
    """All have one shape, and the angles are in degrees."""
    if _is_compiled(p):
        from mainprob.theory.start.kernel import conics_of

        if (table := conics_of((p, e, i, raan, argp, f))) is not None:
            return conics.conic_of_table(table)
    f = wrap_degrees(f)
    return conics.conic_from_degrees(p, e, i, raan, wrap_degrees(argp) + f, f)


def motion_of(conic: Conic, mu: Floats, oblateness: Floats) -> Motion:
    if _is_compiled(conic.p):
        from mainprob.theory.start.kernel import motions_of

        return motions_of(conic, float(mu), float(oblateness))
    return motion.motion_of(conic, mu, oblateness)


def _is_compiled(p: Floats) -> bool:
    count = np.size(p)
    return count >= _MANY and engine.use_compiled("start", count * _NUMPY_SECONDS_AN_ORBIT, count)
