"""Sunlight on a sphere, outside a cylindrical shadow."""

from collections.abc import Sequence

from mainprob.simd.flow import iterate, when
from mainprob.simd.values import Condition, Value, maximum, minimum, sqrt, where
from mainprob.theory.perturbed.crossings import NOWHERE, Crossings, lagrange_basis
from mainprob.theory.perturbed.empirical import empirical
from mainprob.theory.perturbed.model import ForceInputs
from mainprob.theory.perturbed.nodes import Nodes
from mainprob.theory.perturbed.thrust import per_mass
from mainprob.theory.perturbed.vectors import Vector

PRESSURE = 4.54e-9  # at 1 au, in km/s² for each m²/kg
_AU = 149597870.7
_MOST_EDGES = 8
_SMALL_PUSH_KM = 5e-4


def radiation(nodes: Nodes, inputs: ForceInputs) -> Vector:
    """With the empirical accelerations, since some of them need the same shadow."""
    spacecraft, away = inputs.spacecraft, inputs.position - inputs.celestial.sun
    distance2, lit = away.dot(away), _sunlit(nodes, inputs)
    pressure = (PRESSURE * _AU * _AU) / (distance2 * sqrt(distance2))
    direct = away.times(pressure * per_mass(inputs, spacecraft.radiation) * lit)

    def with_empirical() -> Sequence[Value]:
        in_sunlight, always = empirical(inputs)
        return tuple(direct + in_sunlight.times(lit) + always)

    return Vector(*when(spacecraft.has_empirical > 0, with_empirical, tuple(direct)))


def _sunlit(nodes: Nodes, inputs: ForceInputs) -> Value:
    # The cosine of the angle from the Sun, less that at the edge of the shadow.
    ratio = inputs.model.equator * inputs.per_r
    clear = inputs.position.dot(inputs.celestial.sunward) * inputs.per_r
    clear = clear + sqrt(maximum(1 - ratio * ratio, 0.0))
    at_nodes = where(clear > 0, 1.0, 0.0)
    if not nodes.span_an_arc:
        return at_nodes
    # A rough pass may put an edge at a node, if that moves the arc by only a centimetre or so.
    push = PRESSURE * inputs.spacecraft.radiation * nodes.largest(inputs.later * inputs.later)
    is_enough = (push < _SMALL_PUSH_KM) & inputs.is_rough
    return when(~is_enough, lambda: [lit_share(nodes, clear)], [at_nodes])[0]


def lit_share(nodes: Nodes, clear: Value) -> Value:
    """The part of each node's weight that comes from where `clear` is positive.

    With these shares Gauss's rule integrates the lit part of the arc exactly, so no arc has to end
    at an edge. They overshoot 0 and 1 a little on either side of one.
    """

    def near_the_shadow() -> Sequence[Value]:
        edges = Crossings(nodes, clear)

        def next_edge(
            falls: Value, rises: Value, total: Value
        ) -> tuple[Sequence[Value], Condition, Value]:
            fall, rise = nodes.smallest(falls), nodes.smallest(rises)
            first = minimum(fall, rise)
            tau = edges.polished(minimum(first, 1.0))
            signed = where(first < NOWHERE, where(fall <= rise, tau, -tau), 0.0)
            total = total + signed * lagrange_basis(nodes, tau)
            falls = where((falls <= first) & (fall <= rise), NOWHERE, falls)
            rises = where((rises <= first) & (fall > rise), NOWHERE, rises)
            return (falls, rises, total), nodes.everywhere(falls + rises >= 2 * NOWHERE), total

        total, _ = iterate(next_edge, (edges.falls, edges.rises, clear * 0), _MOST_EDGES)
        return (nodes.apply("shares", total)[0] + where(edges.at_end >= 0, 1.0, 0.0),)

    # Between two nodes it dips by less than 0.01.
    return when(~nodes.everywhere(clear > 0.02), near_the_shadow, (clear * 0 + 1,))[0]
