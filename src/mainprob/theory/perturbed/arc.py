"""The integrator of `perturbed`: size an arc, solve it, check it, and go on from its end.

The length of an arc, and the first guess of its nodes, come from the Kepler conic. The polynomial
cannot show that the field is sampled too coarsely, since it aliases without a trace. So the length
follows from rules about the orbit, and is a continuous function of its state.

With the accelerations a at the nodes of an arc of length h, the positions there are

    r = r0 + t v0 + h² S2 a

where S2 integrates twice. An iteration of that equation is cheap while only the main problem is
worked out again. The perturbations are costly, so they are held through a whole pass of iterations.
The first pass has none, and two passes with them are usually enough.

An arc is done again at half its length if the iteration fails, if a smooth force is not resolved,
or if the real path dips so low that the rules demand a shorter one. An accepted arc is stored with
the accelerations at its nodes, and states at any times are read off its polynomial.

`step` and all that it calls are traced by `kernel`, which has twins of `walk` and its reading.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from functools import partial
from math import factorial
from typing import NamedTuple, cast

import numpy as np
from numpy.polynomial import chebyshev

from mainprob.aliases import Floats, Ints, Mask
from mainprob.simd.values import (
    Condition,
    Number,
    Value,
    absolute,
    as_array,
    as_value,
    floor,
    iterate,
    maximum,
    minimum,
    polynomial,
    sqrt,
    when,
    where,
)
from mainprob.theory.perturbed.forces import (
    LONGEST_ARC,
    MOON_RADIUS,
    PRESSURE,
    celestial_at,
    height_above_surface,
    main_problem,
    moon_at,
    perturbations,
    within_burn,
)
from mainprob.theory.perturbed.model import SPIN, ForceInputs, Model, Spacecraft, Tables, Vector
from mainprob.theory.perturbed.nodes import NODES, NOWHERE, Crossings, Nodes, rules, tau_at, time_at

# The most that an arc may span of each thing that changes.
_RADIANS = 3.0  # at speed/r
_FIELD_RADIANS = 2.8 * NODES  # of the shortest wave of the field
_SCALE_HEIGHTS = 12.0  # of the atmosphere
_WAY_TO_MOON = 0.6
_SHADOW_RIPPLE_KM = 3e-6  # which an edge of the shadow leaves in the positions beside it
_DENSE = 70.0  # km: the scale height under which drag is strong for a Cd·A/m of 1 m²/kg
_MOON_SPEED = 1.1  # km/s
_SHARES_OF_FADE = (0.17, 0.65)  # within which a degree is strong, and within which it can alias

# Stumpff's series, and the most of Newton's steps, for the first guess of the nodes.
_C2 = [(-1) ** n / factorial(2 * n + 2) for n in range(9)]
_C3 = [(-1) ** n / factorial(2 * n + 3) for n in range(9)]
_MOST_STEPS = 8

# Of the collocation.
_MOST_ITERATIONS, _MOST_PASSES = 30, 14
# The last change of a pass, over r: without the perturbations, at first with them, and later.
_ROUGH, _CLOSE, _SETTLED = 3e-4, 5e-8, 1e-13
_ROUNDING = 4e-15  # in place of the last, where no field adds errors of its own
# The shift that one more pass would make, over h² in km/s², and over h in km/s.
_NEGLIGIBLE_FORCE, _NEGLIGIBLE_SPEED = 1.5e-15, 4e-12

# What has become of an orbit.
FLYING, ENDED, STUCK, HIT_MOON = range(4)
_DEEPEST = 30.0  # km above the equatorial radius; no orbit comes back from there

_TAIL_TOLERANCE = 1e-6  # km/s: the smooth forces' last Legendre terms, times h
_OVERSHOOT = 1.08  # of the pace along the real path over that on the conic
_SMALLEST_SHARE = 1e-7  # of the usual length; an orbit that needs a shorter arc is stuck

# A stored arc has these fields, and then the accelerations at its nodes.
START, LENGTH, STOP, POSITION, VELOCITY, ACCELERATION = 0, 1, 2, 3, 6, 16
ARC_SIZE = ACCELERATION + 3 * NODES
_ROWS_A_BLOCK = 1024


class IntegratorState(NamedTuple):
    """Where an orbit has got to: seconds from the epoch, and its state in km and km/s."""

    time: Value
    x: Value
    y: Value
    z: Value
    vx: Value
    vy: Value
    vz: Value
    share: Value  # of the usual length that the next arc takes; halved when one fails
    status: Value
    aloft: Value  # the last time at which it was above the floor


# Three columns of a table of them.
TIME, STATUS, ALOFT = map(IntegratorState._fields.index, ("time", "status", "aloft"))


class CollocationArc(NamedTuple):
    """An arc's span in seconds, and the state at its start."""

    start: Value
    length: Value  # negative if it runs backwards
    position: Vector
    velocity: Vector


class NodeSolution(NamedTuple):
    """The positions and the accelerations at an arc's nodes."""

    position: Vector
    acceleration: Vector
    smooth: Vector  # the part of it that the arc has to resolve
    converged: Condition


class Step(NamedTuple):
    """The outcome of one try at an arc."""

    accepted: Condition
    state: IntegratorState
    head: Sequence[Value]  # the arc's fields
    acceleration: Vector


# Laying arcs and reading states off them, in numpy.


def walk(
    model: Model,
    tables: Tables,
    fleet: Floats,
    sign: float,
    stops: Floats,
    states: Floats,
    arcs: Floats,
    counts: Ints,
    keys: Floats,
    rotations: Floats,
    position: Floats,
    velocity: Floats,
) -> None:
    """Move each state on until it is past its stop, its orbit has ended, or there is no room.

    `fleet` has a row of `Spacecraft` for each orbit, and `states` a row of `IntegratorState`.
    `arcs` has shape (orbits, room, ARC_SIZE), and `counts` says how many each orbit has laid.

    Then fill in the states at those of the ascending times in `keys` that lie on the arcs. There is
    one row of times for all the orbits, or a row for each. An orbit's states are multiplied from
    the right by its rotation matrix in `rotations`.
    """
    nodes = Nodes(tables)
    while True:
        going = (states[:, STATUS] == FLYING) & (sign * states[:, TIME] <= sign * stops)
        rows = np.flatnonzero(going & (counts < arcs.shape[1]))
        if not rows.size:
            return _read(arcs, counts, keys, rotations, position, velocity)
        spacecraft = Spacecraft.of(fleet[rows].T[..., None])
        state = IntegratorState._make(states[rows].T[..., None])
        found = step(nodes, model, spacecraft, state, as_value(sign))
        states[rows] = _columns(found.state)
        arcs[rows, counts[rows], : len(found.head)] = _columns(found.head)
        arcs[rows, counts[rows], ACCELERATION:] = _columns(found.acceleration)
        counts[rows] += cast(Mask, found.accepted)[:, 0]


def _columns(values: Iterable[Value]) -> Floats:
    return np.hstack([as_array(value) for value in values])


def _read(
    arcs: Floats, counts: Ints, keys: Floats, rotations: Floats, position: Floats, velocity: Floats
) -> None:
    """Fill in the states at the times that lie on stored arcs, as `walk` describes."""
    for row in np.flatnonzero(counts).tolist():
        laid, times = arcs[row, : counts[row]], keys[row if len(keys) > 1 else 0]
        laid = laid if laid[0, LENGTH] > 0 else laid[::-1]
        lows = np.minimum(laid[:, START], laid[:, STOP])
        first, stop = np.searchsorted(times, [lows[0], max(laid[-1, START], laid[-1, STOP])])
        for low in range(first, stop, _ROWS_A_BLOCK):
            block = slice(low, min(low + _ROWS_A_BLOCK, stop))
            used, which = np.unique(
                np.searchsorted(lows, times[block], "right") - 1, return_inverse=True
            )
            for out, vectors in zip(
                (position, velocity), _states(laid[used], which, times[block]), strict=True
            ):
                out[row, block] = (vectors[..., None] * rotations[row]).sum(axis=1)


def _states(arcs: Floats, which: Ints, times: Floats) -> tuple[Floats, Floats]:
    """Return positions and velocities (times, 3). `which` gives each time's row of `arcs`."""
    matrices, acceleration = rules()[1], arcs[:, ACCELERATION:].reshape(-1, 3, NODES)
    head = arcs[which, :ACCELERATION]
    r0, v0 = head[:, POSITION : POSITION + 3], head[:, VELOCITY : VELOCITY + 3]
    elapsed = (times - head[:, START])[:, None]
    h = head[:, LENGTH, None]
    tau = as_array(tau_at(as_value(elapsed / h)))
    basis = chebyshev.chebvander(2 * tau - 1, NODES - 1).copy()
    bend, gain = (
        ((acceleration @ matrix)[which] * basis).sum(axis=2)
        for matrix in (matrices.position_series, matrices.velocity_series)
    )
    return r0 + (elapsed * v0 + h * h * tau * bend), v0 + h * tau * gain


# One step.


def step(
    nodes: Nodes, model: Model, spacecraft: Spacecraft, state: IntegratorState, sign: Value
) -> Step:
    """Try the next arc. If it is not accepted, the state stays, and asks for a shorter one."""
    position, velocity = Vector(*state[1:4]), Vector(*state[4:7])
    conic = UniversalConic(model, position, velocity)
    usual = arc_length(nodes, model, spacecraft, conic, state.time, sign)
    end = state.time + sign * usual * state.share / model.fineness
    end = within_burn(spacecraft.thrust, state.time, end, sign)
    # The length comes from the rounded end, so that the lengths add up exactly.
    arc = CollocationArc(state.time, end - state.time, position, velocity)

    guess = conic.positions(nodes, arc.length * nodes.rows.time)
    collocation = Collocation(nodes, model, spacecraft, arc, guess)
    found = collocation.solve()
    lowest = sqrt(nodes.smallest(found.position.dot(found.position)))
    accepted = found.converged & _is_resolved(nodes, arc, found.smooth)
    accepted = accepted & _keeps_the_pace(model, arc, conic, lowest)

    at_end = _end_of(nodes, arc, found.acceleration)
    stop, status, aloft = _outcome(collocation, found, lowest, at_end, end, state.aloft, sign)
    following = (stop, *at_end, minimum(1.5 * state.share, 1.0))
    stuck = where(state.share < _SMALLEST_SHARE, STUCK, FLYING)
    again = state._replace(share=0.5 * state.share, status=stuck)
    pairs = zip((*following, status, aloft), again, strict=True)
    state = IntegratorState._make(where(accepted, *pair) for pair in pairs)
    return Step(
        accepted, state, (arc.start, arc.length, stop, *position, *velocity), found.acceleration
    )


def _end_of(nodes: Nodes, arc: CollocationArc, acceleration: Vector) -> tuple[Value, ...]:
    """Return the position and the velocity at the end of an arc, by Gauss's rule."""
    bend, gain = (
        Vector(*(nodes.total(row * part) for part in acceleration)).times(arc.length)
        for row in (nodes.rows.lever, nodes.rows.duration)
    )
    return (*arc.position + (arc.velocity + bend).times(arc.length), *arc.velocity + gain)


def _is_resolved(nodes: Nodes, arc: CollocationArc, smooth: Vector) -> Condition:
    """Return whether the last two Legendre terms of the smooth forces are negligible."""
    last, next_to_last = (
        Vector(*(nodes.total(row * part) for part in smooth)).size()
        for row in (nodes.rows.last_term, nodes.rows.next_to_last_term)
    )
    length = absolute(arc.length)
    return ((last + next_to_last) * length <= _TAIL_TOLERANCE) & (length > 0)


def _keeps_the_pace(
    model: Model, arc: CollocationArc, conic: UniversalConic, lowest: Value
) -> Condition:
    """Return whether the arc is short enough for the lowest point of the real path."""
    speed2 = arc.velocity.dot(arc.velocity) + 2 * model.mu * (1 / lowest - 1 / conic.r)
    return pace(model, conic, lowest, speed2) * absolute(arc.length) <= _OVERSHOOT


def _outcome(
    collocation: Collocation,
    found: NodeSolution,
    lowest: Value,
    at_end: Sequence[Value],
    end: Value,
    aloft: Value,
    sign: Value,
) -> tuple[Value, Value, Value]:
    """Return the time up to which the orbit follows the arc, and its `status` and `aloft` then."""
    nodes, model, arc = collocation.nodes, collocation.model, collocation.arc
    fall = _fall(nodes, model, collocation.celestial.earth[2], found.position, lowest)
    to_moon = found.position - collocation.celestial.moon
    hits_moon = (model.moon_mu > 0) & ~nodes.everywhere(to_moon.dot(to_moon) > MOON_RADIUS**2)
    # An orbit that starts under the floor still has its state at the epoch.
    fallen = arc.start + sign * maximum(absolute(arc.length) * time_at(fall), 1e-9)
    # One that dips is followed until its semimajor axis is under the floor too.
    position, velocity = Vector(*at_end[:3]), Vector(*at_end[3:])
    per_axis = 2 / position.length() - velocity.dot(velocity) / model.mu
    may_rise = (per_axis * (model.equator + model.floor) < 1) & (lowest > model.equator + _DEEPEST)
    ends = (fall < NOWHERE) & ~(may_rise & (model.dips * collocation.spacecraft.drag > 0))
    status = where(ends, ENDED, where(hits_moon, HIT_MOON, FLYING))
    aloft = where(fall < NOWHERE, where(fall > 0, fallen, aloft), end)
    return where(ends, fallen, end), status, aloft


def _fall(nodes: Nodes, model: Model, pole: Vector, position: Vector, lowest: Value) -> Value:
    """Return the τ at which the orbit falls through the floor, or `NOWHERE`."""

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


# The length of an arc, and the first guess of its nodes.


class UniversalConic:
    """The conic through a state, by the universal anomaly χ with μ = 1, for |αχ²| up to 12."""

    def __init__(self, model: Model, position: Vector, velocity: Vector) -> None:
        self.root_mu, self.r = sqrt(model.mu), position.length()
        self.position, self.velocity = position, velocity.times(1 / self.root_mu)
        self.sigma = position.dot(self.velocity)
        self.alpha = 2 / self.r - self.velocity.dot(self.velocity)
        momentum = position.cross(self.velocity)
        self.p = momentum.dot(momentum)
        self.cos_i = momentum.z / sqrt(maximum(self.p, 1e-30))

    def at(self, chi: Value) -> tuple[Value, Value, Value, Value]:
        """Return the time times √μ, the distance, and Battin's U1 and U2, at χ."""
        chi2 = chi * chi
        z = self.alpha * chi2
        u2, u3 = chi2 * polynomial(z, _C2), chi2 * chi * polynomial(z, _C3)
        u1 = chi - self.alpha * u3
        r = self.r + self.sigma * u1 + (1 - self.alpha * self.r) * u2
        return self.r * u1 + self.sigma * u2 + u3, r, u1, u2

    def positions(self, nodes: Nodes, seconds: Value) -> Vector:
        """Return the positions so many seconds on, with the times met to a thousandth."""
        wanted = seconds * self.root_mu

        def newton(chi: Value) -> tuple[Sequence[Value], Condition, Sequence[Value]]:
            time, r, u1, u2 = self.at(chi)
            done = nodes.everywhere(absolute(wanted - time) <= 1e-3 * absolute(wanted))
            return (chi + (wanted - time) / r,), done, (u1, u2)

        (u1, u2), _ = iterate(newton, (wanted * (1 / self.r),), _MOST_STEPS)
        f, g = 1 - u2 * (1 / self.r), self.r * u1 + self.sigma * u2
        return self.position.times(f) + self.velocity.times(g)


def arc_length(
    nodes: Nodes,
    model: Model,
    spacecraft: Spacecraft,
    conic: UniversalConic,
    start: Value,
    sign: Value,
) -> Value:
    """Return the longest arc within which no point demands a shorter one, in seconds."""
    reach = 1.1 * _RADIANS / sqrt(maximum(1 / conic.r, absolute(conic.alpha)))
    time, r, _, _ = conic.at(sign * reach * nodes.rows.even)
    seconds = time * (sign / conic.root_mu)
    # A sample speaks for the stretch that leads up to it.
    before = seconds - r * (reach / (conic.root_mu * (NODES - 1)))
    speed2 = model.mu * (2 * (1 / r) - conic.alpha)
    needed = pace(model, conic, r, speed2)
    with_drag = partial(_pace_with_drag, model, spacecraft, conic, r, speed2, needed)
    (needed,) = when(spacecraft.drag > 0, with_drag, (needed,))
    here = 1 / needed
    allowed = maximum(before, here)
    # An arc ends soon after it has gone under the surface, where the field grows without bound.
    allowed = where(
        r < 0.995 * model.radius, minimum(allowed, maximum(seconds, 0.02 * here)), allowed
    )
    length = minimum(nodes.smallest(allowed), nodes.largest(seconds))

    def dated() -> Sequence[Value]:
        distance = (moon_at(nodes, model, spacecraft, start) - conic.position).length()
        closing = conic.root_mu * conic.velocity.length() + _MOON_SPEED
        closing = closing + sqrt(2 * model.moon_mu / distance)
        by_moon = where(model.moon_mu > 0, _WAY_TO_MOON * distance / closing, np.inf)
        by_shadow = 2 * NODES * sqrt((10 * _SHADOW_RIPPLE_KM / PRESSURE) / spacecraft.radiation)
        return (minimum(minimum(length, LONGEST_ARC), minimum(by_moon, by_shadow)),)

    return nodes.same(when(model.is_dated > 0, dated, (length,))[0])


def pace(model: Model, conic: UniversalConic, r: Value, speed2: Value) -> Value:
    """Return the arcs a second that the main problem and the field demand at one point."""
    per_r = 1 / r
    rate = sqrt(maximum(speed2, model.mu * per_r)) * per_r
    # The weaker the highest degrees are, the more coarsely they may be sampled.
    strong, weak = (degree_that_matters(model, r, share * model.fade) for share in _SHARES_OF_FADE)
    waves = 2 + 0.2 * strong + 0.8 * weak
    spin = where(model.order > 0, SPIN, 0.0)
    over_ground = sqrt(absolute(rate * (rate - 2 * spin * conic.cos_i) + spin * spin))
    return maximum(rate * (1 / _RADIANS), waves * over_ground * (1 / _FIELD_RADIANS))


def _pace_with_drag(
    model: Model,
    spacecraft: Spacecraft,
    conic: UniversalConic,
    r: Value,
    speed2: Value,
    bare: Value,
) -> Sequence[Value]:
    """Raise the `bare` pace by the rate at which the orbit crosses scale heights.

    Strong drag turns an error of height into one of drag, so there every arc is shorter.
    """
    per_r, scale_height = 1 / r, _scale_height(model, r)
    momentum2 = model.mu * conic.p
    climb2 = absolute(speed2 - momentum2 * per_r * per_r)
    bend = absolute(momentum2 * per_r - model.mu) * per_r * per_r
    crossing = sqrt(climb2 + bend * scale_height) / (_SCALE_HEIGHTS * scale_height)
    strong = maximum(drag_importance(model, spacecraft, r) - 0.05, 0.0)
    return (maximum(bare, crossing) * (1 + 0.63 * strong),)


def degree_that_matters(model: Model, r: Value, fade: Number) -> Value:
    """Return the highest degree n of the field at which (R/r)ⁿ is still about exp(−fade)."""
    height = maximum(r - model.radius, 1e-3 * model.radius)
    return minimum(model.degree, 2 + fade * (model.radius / height + 0.5))  # over ln(r/R)


def drag_importance(model: Model, spacecraft: Spacecraft, r: Value) -> Value:
    """Return how much drag matters at this distance, from 0 to 1."""
    drag = spacecraft.drag * (_DENSE / _scale_height(model, r)) ** 6
    return drag / (1 + drag)


def _scale_height(model: Model, r: Value) -> Value:
    """Return a low estimate of the atmosphere's scale height, in km."""
    return 5 + 0.15 * maximum(r - model.equator - 90, 0.0)


# The collocation.


class Collocation:
    """The search for positions and accelerations at an arc's nodes that agree with each other."""

    def __init__(
        self, nodes: Nodes, model: Model, spacecraft: Spacecraft, arc: CollocationArc, guess: Vector
    ) -> None:
        self.nodes, self.model, self.spacecraft, self.arc = nodes, model, spacecraft, arc
        self.celestial = celestial_at(nodes, model, spacecraft, arc.start, self._elapsed())
        self._guess, squares = guess, guess.dot(guess)
        self._highest, self._lowest = sqrt(nodes.largest(squares)), sqrt(nodes.smallest(squares))
        degree = floor(degree_that_matters(model, self._lowest, model.fade))
        self._degree = where(degree > 2, degree, 2.0)  # also for a guess that is NaN
        self._line = arc.position + arc.velocity.times(self._elapsed())
        self._zero = Vector(*[squares * 0] * 3)

    def solve(self) -> NodeSolution:
        """Make passes until one more would shift the nodes by a negligible distance."""
        negligible = self._negligible_shift()

        def one_pass(
            count: Value, last_shift: Value, *parts: Value
        ) -> tuple[Sequence[Value], Condition, NodeSolution]:
            count, last_shift = self.nodes.same(count), self.nodes.same(last_shift)
            old, acceleration = Vector(*parts[:3]), Vector(*parts[3:])
            per_r = 1 / old.length()
            held, smooth = self._perturbations(count, old, per_r, acceleration)
            new, acceleration, agreed = self._iterate_main_problem(
                old, per_r, held, self._tolerance(count)
            )
            shift = self.nodes.largest((new - old).size())
            # Each pass gains about the same factor as the one before.
            is_small = shift * shift <= negligible * last_shift
            enough = (count > 1) & (is_small | (shift <= _ROUNDING * self._highest))
            solution = NodeSolution(new, acceleration, smooth, enough & agreed)
            return (count + 1, shift, *new, *acceleration), enough | ~agreed, solution

        none = self.arc.length * 0
        return iterate(one_pass, (none, none, *self._guess, *self._zero), _MOST_PASSES)[0]

    def _elapsed(self) -> Value:
        """Return the seconds from the start of the arc to each node."""
        return self.arc.length * self.nodes.rows.time

    def _negligible_shift(self) -> Value:
        """Return the shift of the nodes, in km, that is not worth another pass."""
        h = self.arc.length
        shift = minimum(_NEGLIGIBLE_FORCE * h * h, _NEGLIGIBLE_SPEED * absolute(h))
        # Drag converges more slowly than the field, whose first pass hides that.
        return shift / (1 + 100 * drag_importance(self.model, self.spacecraft, self._lowest) ** 2)

    def _tolerance(self, count: Value) -> Value:
        """Return the change of position, in km, at which pass number `count` ends."""
        settled = where(self.model.order > 0, _SETTLED, _ROUNDING)
        return self._highest * where(count > 1, settled, where(count > 0, _CLOSE, _ROUGH))

    def _perturbations(
        self, count: Value, position: Vector, per_r: Value, acceleration: Vector
    ) -> tuple[Vector, Vector]:
        """Return the perturbations that pass number `count` holds, and their smooth part."""
        nodes, spacecraft, arc = self.nodes, self.spacecraft, self.arc

        def velocities() -> Sequence[Value]:
            return [*arc.velocity + Vector(*nodes.apply("once", *acceleration)).times(arc.length)]

        def both() -> Sequence[Value]:
            velocity = Vector(*when(spacecraft.needs_velocity, velocities, [*self._zero]))
            inputs = ForceInputs(
                self.model,
                spacecraft,
                self.celestial,
                arc.start,
                self._elapsed(),
                position,
                velocity,
                per_r,
                self._degree,
                is_rough=count < 2,
            )
            whole, smooth = perturbations(nodes, inputs)
            return [*whole, *smooth]

        parts = when(count > 0, both, [*self._zero, *self._zero])
        return Vector(*parts[:3]), Vector(*parts[3:])

    def _iterate_main_problem(
        self, position: Vector, per_r: Value, held: Vector, tolerance: Value
    ) -> tuple[Vector, Vector, Condition]:
        """Iterate with the perturbations `held`.

        Returns the positions, the accelerations, and whether the two have come to agree.
        """
        nodes, model, h2 = self.nodes, self.model, self.arc.length**2

        def iteration(
            per_r: Value, *parts: Value
        ) -> tuple[Sequence[Value], Condition, tuple[Vector, Vector]]:
            """Integrate only the change, which needs few digits."""
            old, before = Vector(*parts[:3]), Vector(*parts[3:])
            main = main_problem(model, old, per_r)
            change = Vector(*nodes.roughly_twice(*(main - before))).times(h2)
            new, is_small = old + change, nodes.everywhere(change.size() <= tolerance)
            return (_nearer_per_r(per_r, new), *new, *main), is_small, (new, main)

        main = main_problem(model, position, per_r)
        position = self._line + Vector(*nodes.apply("twice", *(main + held))).times(h2)
        start = _nearer_per_r(per_r, position), *position, *main
        (position, main), agreed = iterate(iteration, start, _MOST_ITERATIONS)
        return position, main + held, agreed


def _nearer_per_r(per_r: Value, position: Vector) -> Value:
    """Take Newton's step to 1/r. It spares a root and a division, and outruns the iteration."""
    return per_r * absolute(1.5 - (0.5 * per_r * per_r) * position.dot(position))
