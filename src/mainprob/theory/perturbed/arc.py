"""One arc: size it, iterate its nodes, check it, and step to its end.

With the accelerations a at the nodes of an arc of length h, the positions there are
r0 + h τ v0 + h² S2 a, where S2 integrates a's polynomial twice. Turns of that equation are cheap
while only the main problem is worked out again. The rest of the forces is dear, so it is held
through a whole pass of turns, and two passes with it are usually enough.
"""

from collections.abc import Sequence
from typing import NamedTuple

from mainprob.simd.flow import iterate, when
from mainprob.simd.values import (
    Condition,
    Value,
    absolute,
    floor,
    maximum,
    minimum,
    sqrt,
    where,
)
from mainprob.theory.perturbed import sizing
from mainprob.theory.perturbed.celestial import celestial_at
from mainprob.theory.perturbed.crossings import NOWHERE, Crossings
from mainprob.theory.perturbed.drag import height_above_surface
from mainprob.theory.perturbed.field import main_problem
from mainprob.theory.perturbed.model import Celestial, ForceInputs, Model, Spacecraft
from mainprob.theory.perturbed.nodes import Nodes
from mainprob.theory.perturbed.perturbations import perturbations
from mainprob.theory.perturbed.rules import NODES
from mainprob.theory.perturbed.third_bodies import MOON_RADIUS
from mainprob.theory.perturbed.thrust import within_burn
from mainprob.theory.perturbed.vectors import Vector

# What has become of an orbit.
FLYING, ENDED, STUCK, HIT_MOON = range(4)

_MOST_TURNS, _MOST_PASSES = 30, 14
# The last change of a pass, over r: without the rest, in the first pass with it, and later.
_ROUGH, _CLOSE, _SETTLED = 1e-4, 5e-8, 1e-13
_ROUNDING = 4e-15  # in place of the last, where no field adds errors of its own
# The shift that one more pass would make, over h² in km/s², and over h in km/s.
_NEGLIGIBLE_FORCE, _NEGLIGIBLE_SPEED = 1.5e-15, 4e-12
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
    mark: IntegratorState
    head: Sequence[Value]  # the arc's fields
    acceleration: Vector


class _Solution(NamedTuple):
    position: Vector
    acceleration: Vector
    smooth: Vector
    converged: Condition


def step(
    nodes: Nodes, model: Model, spacecraft: Spacecraft, mark: IntegratorState, sign: Value
) -> Step:
    """Try the next arc. If it is not accepted, the mark stays, and asks for a shorter one."""
    r0, v0, rows = Vector(*mark[1:4]), Vector(*mark[4:7]), nodes.rows
    conic = sizing.UniversalConic(model, r0, v0)
    length = sizing.arc_length(nodes, model, spacecraft, conic, mark.time, sign)
    end = mark.time + sign * length * mark.share / model.fineness
    end = within_burn(spacecraft.thrust, mark.time, end, sign)
    h = end - mark.time  # so that the lengths add up to the time exactly
    celestial = celestial_at(nodes, model, spacecraft, mark.time, h * rows.tau)
    found = _solve(
        nodes,
        model,
        spacecraft,
        celestial,
        mark.time,
        r0,
        v0,
        h,
        conic.positions(nodes, h * rows.tau),
    )

    a = found.acceleration
    r1 = r0 + (v0 + Vector(*(nodes.total(rows.lever * part) for part in a)).times(h)).times(h)
    v1 = v0 + Vector(*(nodes.total(rows.weight * part) for part in a)).times(h)
    r = sqrt(nodes.smallest(found.position.dot(found.position)))  # where the pace is highest
    speed2 = v0.dot(v0) + 2 * model.mu * (1 / r - 1 / conic.r)
    tail = sum(
        absolute(nodes.total(row * part))
        for row in (rows.last_term, rows.next_to_last_term)
        for part in found.smooth
    )
    accepted = found.converged & (tail * absolute(h) <= _TAIL_TOLERANCE) & (absolute(h) > 0)
    accepted = accepted & (sizing.pace(model, r, speed2) * absolute(h) <= _OVERSHOOT)

    fall = _fall(nodes, model, celestial, found.position, r)
    to_moon = found.position - celestial.moon
    hits_moon = (model.moon_mu > 0) & ~nodes.everywhere(to_moon.dot(to_moon) > MOON_RADIUS**2)
    # An orbit that starts under the floor still has its state at the epoch.
    stop = where(fall < NOWHERE, mark.time + sign * maximum(absolute(h) * fall, 1e-9), end)
    status = where(fall < NOWHERE, ENDED, where(hits_moon, HIT_MOON, FLYING))
    moved = IntegratorState._make((stop, *r1, *v1, minimum(1.5 * mark.share, 1.0), status))
    stuck = where(mark.share < _SMALLEST_SHARE, STUCK, FLYING)
    held = mark._replace(share=0.5 * mark.share, status=stuck)
    following = IntegratorState._make(
        where(accepted, *pair) for pair in zip(moved, held, strict=True)
    )
    return Step(accepted, following, (mark.time, h, stop, *r0, *v0), a)


def _solve(
    nodes: Nodes,
    model: Model,
    spacecraft: Spacecraft,
    celestial: Celestial,
    start: Value,
    r0: Vector,
    v0: Vector,
    h: Value,
    guess: Vector,
) -> _Solution:
    line, squares = r0 + v0.times(h * nodes.rows.tau), guess.dot(guess)
    scale, lowest, zero = (
        sqrt(nodes.largest(squares)),
        sqrt(nodes.smallest(squares)),
        squares * 0,
    )
    degree = floor(sizing.degree_that_matters(model, lowest, model.fade))
    degree = where(degree > 2, degree, 2.0)
    settled = where(model.order > 0, _SETTLED, _ROUNDING)
    negligible = minimum(_NEGLIGIBLE_FORCE * h * h, _NEGLIGIBLE_SPEED * absolute(h))
    # Drag converges more slowly than the field, whose first pass hides that.
    negligible = negligible / (1 + 100 * sizing.thickness(model, spacecraft, lowest) ** 2)

    def one_pass(
        count: Value, last_shift: Value, *parts: Value
    ) -> tuple[Sequence[Value], Condition, _Solution]:
        count, last_shift = nodes.same(count), nodes.same(last_shift)
        position, acceleration = Vector(*parts[:3]), Vector(*parts[3:])
        per_r = 1 / position.length()

        def velocities() -> Sequence[Value]:
            return tuple(v0 + Vector(*nodes.apply("once", *acceleration)).times(h))

        def dear() -> Sequence[Value]:
            velocity = Vector(*when(spacecraft.needs_velocity, velocities, (zero, zero, zero)))
            inputs = ForceInputs(
                model, spacecraft, celestial, start, h * nodes.rows.tau, position, velocity, per_r,
                degree, count < 2,
            )  # fmt: skip
            rest, smooth = perturbations(nodes, inputs)
            return (*rest, *smooth)

        forces = when(count > 0, dear, (zero,) * 6)
        is_late = count > 1
        tolerance = scale * where(is_late, settled, where(count > 0, _CLOSE, _ROUGH))
        rest = Vector(*forces[:3])
        moved, acceleration, agreed = _settle(
            nodes, model, line, h, position, per_r, rest, tolerance
        )
        shift = nodes.largest((moved - position).size())
        # Each pass gains about the same factor as the one before.
        enough = (shift * shift <= negligible * last_shift) | (shift <= _ROUNDING * scale)
        enough = is_late & enough
        solution = _Solution(moved, acceleration, Vector(*forces[3:]), enough & agreed)
        return (count + 1, shift, *moved, *acceleration), enough | ~agreed, solution

    return iterate(one_pass, (h * 0, h * 0, *guess, zero, zero, zero), _MOST_PASSES)[0]


def _settle(
    nodes: Nodes,
    model: Model,
    line: Vector,
    h: Value,
    position: Vector,
    per_r: Value,
    rest: Vector,
    tolerance: Value,
) -> tuple[Vector, Vector, Condition]:
    """Turns on the main problem, with the rest held: positions, accelerations, and success."""
    h2 = h * h

    def nearer(per_r: Value, position: Vector) -> Value:
        """Newton's step to 1/r spares a root and a division, and outruns the turns."""
        return per_r * absolute(1.5 - (0.5 * per_r * per_r) * position.dot(position))

    def turn(
        per_r: Value, *parts: Value
    ) -> tuple[Sequence[Value], Condition, tuple[Vector, Vector]]:
        """Only the change is integrated, and that needs few digits."""
        old, before = Vector(*parts[:3]), Vector(*parts[3:])
        main = main_problem(model, old, per_r)
        change = Vector(*nodes.roughly_twice(*(main - before))).times(h2)
        new = old + change
        return (
            (nearer(per_r, new), *new, *main),
            nodes.everywhere(change.size() <= tolerance),
            (new, main),
        )

    main = main_problem(model, position, per_r)
    position = line + Vector(*nodes.apply("twice", *(main + rest))).times(h2)
    start = nearer(per_r, position), *position, *main
    (position, main), agreed = iterate(turn, start, _MOST_TURNS)
    return position, main + rest, agreed


def _fall(
    nodes: Nodes, model: Model, celestial: Celestial, position: Vector, lowest: Value
) -> Value:
    """The τ at which the orbit falls through the floor, or `NOWHERE`."""

    def near_the_floor() -> Sequence[Value]:
        per_r = 1 / position.length()
        height = height_above_surface(model, per_r, position.dot(celestial.earth[2]) * per_r)
        through = Crossings(nodes, height - model.floor)
        first = nodes.smallest(through.falls)
        first = where(first < NOWHERE, through.polished(minimum(first, 1.0)), NOWHERE)
        return (where(through.at_start < 0, 0.0, first),)

    # Between two nodes, or beyond the last, an orbit dips by far less than a hundredth of r.
    is_near = lowest < 1.01 * model.equator + model.floor
    return nodes.same(when(is_near, near_the_floor, (lowest * 0 + NOWHERE,))[0])
