"""Classical orbital elements, in km and degrees."""

from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any

import numpy as np

from mainprob.base.arrays import Floats
from mainprob.theory.twobody import kepler
from mainprob.theory.twobody.angles import positive_degrees


@dataclass(frozen=True, eq=False, repr=False)
class Elements:
    """Elements under the config's names. Angles lie in [0, 360).

    Where an angle is undefined, `raan` is 0 (equatorial) and `argp` is 0 (circular).
    `a` is negative on a hyperbola and infinite on a parabola.
    """

    a: Floats
    p: Floats
    e: Floats
    i: Floats
    raan: Floats
    argp: Floats
    true_anomaly: Floats
    arg_latitude: Floats

    @cached_property
    def mean_anomaly(self) -> Floats:
        """In [0, 360) on an ellipse; signed on a hyperbola; 0 on a parabola."""
        anomaly = kepler.mean_from_true(np.radians(self.true_anomaly), self.e)
        return np.where(self.e < 1, positive_degrees(anomaly), np.degrees(anomaly))[()]

    def __getitem__(self, index: Any) -> "Elements":
        return Elements(*(getattr(self, field.name)[index] for field in fields(self)))

    def __repr__(self) -> str:
        """Of an array, the range of its size, shape and tilt."""
        if not np.ndim(self.e):
            return (
                f"<Elements: a={self.a:.3f} km, e={self.e:.7f}, i={self.i:.4f}°, "
                f"raan={self.raan:.4f}°, argp={self.argp:.4f}°, "
                f"true_anomaly={self.true_anomaly:.4f}°>"
            )
        parts = [f"shape {np.shape(self.e)}"]
        for key, decimals, unit in (("a", 3, " km"), ("e", 7, ""), ("i", 4, "°")):
            if (values := getattr(self, key)[~np.isnan(self.e)]).size:
                ends = dict.fromkeys(f"{end:.{decimals}f}" for end in (values.min(), values.max()))
                parts.append(f"{key}={' to '.join(ends)}{unit}")
        return f"<Elements: {', '.join(parts)}>"
