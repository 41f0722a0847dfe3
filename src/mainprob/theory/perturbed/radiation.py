"""Sunlight on a sphere, outside a cylindrical shadow."""

from typing import Any

import numpy as np

from mainprob.simd.flow import Values, iterate, when
from mainprob.theory.perturbed.crossings import NOWHERE, Crossings, lagrange_basis
from mainprob.theory.perturbed.model import ForceInputs
from mainprob.theory.perturbed.nodes import Nodes
from mainprob.theory.perturbed.vectors import Vector

PRESSURE = 4.54e-9  # at 1 au, in km/s² for each m²/kg
_AU = 149597870.7
_MOST_EDGES = 8


def radiation(nodes: Nodes, inputs: ForceInputs) -> Vector:
    away = inputs.position - inputs.celestial.sun
    distance2 = away.dot(away)
    strength = (
        (PRESSURE * _AU * _AU) * inputs.spacecraft.radiation / (distance2 * np.sqrt(distance2))
    )
    # The cosine of the angle from the Sun, less that at the edge of the shadow.
    ratio = inputs.model.equator * inputs.per_r
    clear = inputs.position.dot(inputs.celestial.sun.unit()) * inputs.per_r
    clear = clear + np.sqrt(np.maximum(1 - ratio * ratio, 0.0))
    return away.times(strength * (lit_share(nodes, clear) if nodes.span_an_arc else clear > 0))


def lit_share(nodes: Nodes, clear: Any) -> Any:
    """The part of each node's weight that comes from where `clear` is positive.

    With these shares Gauss's rule integrates the lit part of the arc exactly, so no arc has to end
    at an edge. They overshoot 0 and 1 a little on either side of one.
    """

    def near_the_shadow() -> Values:
        edges = Crossings(nodes, clear)

        def next_edge(falls: Any, rises: Any, total: Any) -> tuple[Values, Any, Any]:
            fall, rise = nodes.smallest(falls), nodes.smallest(rises)
            first = np.minimum(fall, rise)
            tau = edges.polished(np.minimum(first, 1.0))
            signed = np.where(first < NOWHERE, np.where(fall <= rise, tau, -tau), 0.0)
            total = total + signed * lagrange_basis(nodes, tau)
            falls = np.where((falls <= first) & (fall <= rise), NOWHERE, falls)
            rises = np.where((rises <= first) & (fall > rise), NOWHERE, rises)
            return (falls, rises, total), nodes.everywhere(falls + rises >= 2 * NOWHERE), total

        total, _ = iterate(next_edge, (edges.falls, edges.rises, clear * 0), _MOST_EDGES)
        return (nodes.apply("shares", total)[0] + np.where(edges.at_end >= 0, 1.0, 0.0),)

    # Between two nodes it dips by less than 0.01.
    return when(~nodes.everywhere(clear > 0.02), near_the_shadow, (clear * 0 + 1,))[0]
