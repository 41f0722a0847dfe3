"""One step of the integrator: size an arc, solve it, check it, and go to its end."""

from collections.abc import Sequence
from typing import NamedTuple

from mainprob.simd.flow import when
from mainprob.simd.values import Condition, Value, absolute, maximum, minimum, sqrt, where
from mainprob.theory.perturbed import sizing
from mainprob.theory.perturbed.collocation import Collocation, CollocationArc, NodeSolution
from mainprob.theory.perturbed.crossings import NOWHERE, Crossings
from mainprob.theory.perturbed.drag import height_above_surface
from mainprob.theory.perturbed.model import Model, Spacecraft
from mainprob.theory.perturbed.nodes import Nodes
from mainprob.theory.perturbed.rules import NODES, time_at
from mainprob.theory.perturbed.third_bodies import MOON_RADIUS
from mainprob.theory.perturbed.thrust import within_burn
from mainprob.theory.perturbed.vectors import Vector

# What has become of an orbit.
FLYING, ENDED, STUCK, HIT_MOON = range(4)

_TAIL_TOLERANCE = 1e-6  # km/s: the smooth forces' last Legendre terms, times h
_OVERSHOOT = 1.08  # of the pace along the real path over that on the conic
_SMALLEST_SHARE = 1e-7


class IntegratorState(NamedTuple):
    """Where an orbit has got to."""

    time: Value
    x: Value
    y: Value
    z: Value
    vx: Value
    vy: Value
    vz: Value
    share: Value  # of the usual length that the next arc takes; halved when one fails
    status: Value


# A stored arc has these fields, and then the accelerations at its nodes.
START, LENGTH, STOP, POSITION, VELOCITY, ACCELERATION = 0, 1, 2, 3, 6, 16
ARC_SIZE = ACCELERATION + 3 * NODES


class Step(NamedTuple):
    accepted: Condition
    state: IntegratorState
    head: Sequence[Value]  # the arc's fields
    acceleration: Vector


def step(
    nodes: Nodes, model: Model, spacecraft: Spacecraft, state: IntegratorState, sign: Value
) -> Step:
    """Try the next arc. If it is not accepted, the state stays, and asks for a shorter one."""
    position, velocity = Vector(*state[1:4]), Vector(*state[4:7])
    conic = sizing.UniversalConic(model, position, velocity)
    usual = sizing.arc_length(nodes, model, spacecraft, conic, state.time, sign)
    end = state.time + sign * usual * state.share / model.fineness
    end = within_burn(spacecraft.thrust, state.time, end, sign)
    arc = CollocationArc(
        state.time, end - state.time, position, velocity
    )  # the lengths add up exactly

    guess = conic.positions(nodes, arc.length * nodes.rows.time)
    collocation = Collocation(nodes, model, spacecraft, arc, guess)
    found = collocation.solve()
    lowest = sqrt(nodes.smallest(found.position.dot(found.position)))
    accepted = found.converged & _is_resolved(nodes, arc, found.smooth)
    accepted = accepted & _keeps_the_pace(model, arc, conic, lowest)

    stop, status = _outcome(collocation, found, lowest, end, sign)
    following = (stop, *_end_of(nodes, arc, found.acceleration), minimum(1.5 * state.share, 1.0))
    stuck = where(state.share < _SMALLEST_SHARE, STUCK, FLYING)
    again = state._replace(share=0.5 * state.share, status=stuck)
    pairs = zip((*following, status), again, strict=True)
    state = IntegratorState._make(where(accepted, *pair) for pair in pairs)
    return Step(
        accepted, state, (arc.start, arc.length, stop, *position, *velocity), found.acceleration
    )


def _end_of(nodes: Nodes, arc: CollocationArc, acceleration: Vector) -> tuple[Value, ...]:
    """The position and the velocity, by Gauss's rule."""
    bend, gain = (
        Vector(*(nodes.total(row * part) for part in acceleration)).times(arc.length)
        for row in (nodes.rows.lever, nodes.rows.duration)
    )
    return (*arc.position + (arc.velocity + bend).times(arc.length), *arc.velocity + gain)


def _is_resolved(nodes: Nodes, arc: CollocationArc, smooth: Vector) -> Condition:
    last, next_to_last = (
        Vector(*(nodes.total(row * part) for part in smooth)).size()
        for row in (nodes.rows.last_term, nodes.rows.next_to_last_term)
    )
    length = absolute(arc.length)
    return ((last + next_to_last) * length <= _TAIL_TOLERANCE) & (length > 0)


def _keeps_the_pace(
    model: Model, arc: CollocationArc, conic: sizing.UniversalConic, lowest: Value
) -> Condition:
    """Whether the arc is short enough for the lowest point of the real path."""
    speed2 = arc.velocity.dot(arc.velocity) + 2 * model.mu * (1 / lowest - 1 / conic.r)
    return sizing.pace(model, conic, lowest, speed2) * absolute(arc.length) <= _OVERSHOOT


def _outcome(
    collocation: Collocation, found: NodeSolution, lowest: Value, end: Value, sign: Value
) -> tuple[Value, Value]:
    """The time up to which the orbit follows the arc, and its status then."""
    nodes, model, arc = collocation.nodes, collocation.model, collocation.arc
    fall = _fall(nodes, model, collocation.celestial.earth[2], found.position, lowest)
    to_moon = found.position - collocation.celestial.moon
    hits_moon = (model.moon_mu > 0) & ~nodes.everywhere(to_moon.dot(to_moon) > MOON_RADIUS**2)
    # An orbit that starts under the floor still has its state at the epoch.
    fallen = arc.start + sign * maximum(absolute(arc.length) * time_at(fall), 1e-9)
    status = where(fall < NOWHERE, ENDED, where(hits_moon, HIT_MOON, FLYING))
    return where(fall < NOWHERE, fallen, end), status


def _fall(nodes: Nodes, model: Model, pole: Vector, position: Vector, lowest: Value) -> Value:
    """The τ at which the orbit falls through the floor, or `NOWHERE`."""

    def near_the_floor() -> Sequence[Value]:
        per_r = 1 / position.length()
        height = height_above_surface(model, per_r, position.dot(pole) * per_r)
        through = Crossings(nodes, height - model.floor)
        first = nodes.smallest(through.falls)
        first = where(first < NOWHERE, through.polished(minimum(first, 1.0)), NOWHERE)
        return (where(through.at_start < 0, 0.0, first),)

    # Between two nodes, or beyond the last, an orbit dips by far less than a hundredth of r.
    is_near = lowest < 1.01 * model.equator + model.floor
    return nodes.same(when(is_near, near_the_floor, (lowest * 0 + NOWHERE,))[0])
