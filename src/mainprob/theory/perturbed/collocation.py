"""Find the positions and the accelerations at an arc's nodes that agree with each other.

With the accelerations a at the nodes of an arc of length h, the positions there are
r0 + t v0 + h² S2 a, where S2 integrates twice. A turn of that equation is cheap while only the main
problem is worked out again. The perturbations are costly, so they are held through a whole pass of
turns. The first pass has none, and two passes with them are usually enough.
"""

from collections.abc import Sequence
from typing import NamedTuple

from mainprob.simd.flow import iterate, when
from mainprob.simd.values import Condition, Value, absolute, floor, minimum, sqrt, where
from mainprob.theory.perturbed import sizing
from mainprob.theory.perturbed.celestial import celestial_at
from mainprob.theory.perturbed.field import main_problem
from mainprob.theory.perturbed.model import ForceInputs, Model, Spacecraft
from mainprob.theory.perturbed.nodes import Nodes
from mainprob.theory.perturbed.perturbations import perturbations
from mainprob.theory.perturbed.vectors import Vector

_MOST_TURNS, _MOST_PASSES = 30, 14
# The last change of a pass, over r: without the perturbations, at first with them, and later.
_ROUGH, _CLOSE, _SETTLED = 3e-4, 5e-8, 1e-13
_ROUNDING = 4e-15  # in place of the last, where no field adds errors of its own
# The shift that one more pass would make, over h² in km/s², and over h in km/s.
_NEGLIGIBLE_FORCE, _NEGLIGIBLE_SPEED = 1.5e-15, 4e-12


class CollocationArc(NamedTuple):
    """A stretch of time, and the state at its start."""

    start: Value
    length: Value  # negative if it runs backwards
    position: Vector
    velocity: Vector


class NodeSolution(NamedTuple):
    position: Vector
    acceleration: Vector
    smooth: Vector  # the part of it that the arc has to resolve
    converged: Condition


class Collocation:
    def __init__(
        self, nodes: Nodes, model: Model, spacecraft: Spacecraft, arc: CollocationArc, guess: Vector
    ) -> None:
        self.nodes, self.model, self.spacecraft, self.arc = nodes, model, spacecraft, arc
        self.celestial = celestial_at(nodes, model, spacecraft, arc.start, self._elapsed())
        self._guess, squares = guess, guess.dot(guess)
        self._highest, self._lowest = sqrt(nodes.largest(squares)), sqrt(nodes.smallest(squares))
        degree = floor(sizing.degree_that_matters(model, self._lowest, model.fade))
        self._degree = where(degree > 2, degree, 2.0)  # also for a guess that is NaN
        self._line = arc.position + arc.velocity.times(self._elapsed())
        self._zero = Vector(*[squares * 0] * 3)

    def solve(self) -> NodeSolution:
        negligible = self._negligible_shift()

        def one_pass(
            count: Value, last_shift: Value, *parts: Value
        ) -> tuple[Sequence[Value], Condition, NodeSolution]:
            count, last_shift = self.nodes.same(count), self.nodes.same(last_shift)
            old, acceleration = Vector(*parts[:3]), Vector(*parts[3:])
            per_r = 1 / old.length()
            held, smooth = self._perturbations(count, old, per_r, acceleration)
            new, acceleration, agreed = self._turns(old, per_r, held, self._tolerance(count))
            shift = self.nodes.largest((new - old).size())
            # Each pass gains about the same factor as the one before.
            is_small = shift * shift <= negligible * last_shift
            enough = (count > 1) & (is_small | (shift <= _ROUNDING * self._highest))
            solution = NodeSolution(new, acceleration, smooth, enough & agreed)
            return (count + 1, shift, *new, *acceleration), enough | ~agreed, solution

        none = self.arc.length * 0
        return iterate(one_pass, (none, none, *self._guess, *self._zero), _MOST_PASSES)[0]

    def _elapsed(self) -> Value:
        return self.arc.length * self.nodes.rows.time

    def _negligible_shift(self) -> Value:
        h = self.arc.length
        shift = minimum(_NEGLIGIBLE_FORCE * h * h, _NEGLIGIBLE_SPEED * absolute(h))
        # Drag converges more slowly than the field, whose first pass hides that.
        return shift / (
            1 + 100 * sizing.drag_importance(self.model, self.spacecraft, self._lowest) ** 2
        )

    def _tolerance(self, count: Value) -> Value:
        settled = where(self.model.order > 0, _SETTLED, _ROUNDING)
        return self._highest * where(count > 1, settled, where(count > 0, _CLOSE, _ROUGH))

    def _perturbations(
        self, count: Value, position: Vector, per_r: Value, acceleration: Vector
    ) -> tuple[Vector, Vector]:
        """Those that a pass holds, and their smooth part."""
        nodes, spacecraft, arc = self.nodes, self.spacecraft, self.arc

        def velocities() -> Sequence[Value]:
            return [*arc.velocity + Vector(*nodes.apply("once", *acceleration)).times(arc.length)]

        def both() -> Sequence[Value]:
            velocity = Vector(*when(spacecraft.needs_velocity, velocities, [*self._zero]))
            inputs = ForceInputs(
                self.model, spacecraft, self.celestial, arc.start, self._elapsed(),
                position, velocity, per_r, self._degree, is_rough=count < 2,
            )  # fmt: skip
            whole, smooth = perturbations(nodes, inputs)
            return [*whole, *smooth]

        parts = when(count > 0, both, [*self._zero, *self._zero])
        return Vector(*parts[:3]), Vector(*parts[3:])

    def _turns(
        self, position: Vector, per_r: Value, held: Vector, tolerance: Value
    ) -> tuple[Vector, Vector, Condition]:
        """The positions, the accelerations, and whether the two have come to agree."""
        nodes, model, h2 = self.nodes, self.model, self.arc.length**2

        def turn(
            per_r: Value, *parts: Value
        ) -> tuple[Sequence[Value], Condition, tuple[Vector, Vector]]:
            """Only the change is integrated, and that needs few digits."""
            old, before = Vector(*parts[:3]), Vector(*parts[3:])
            main = main_problem(model, old, per_r)
            change = Vector(*nodes.roughly_twice(*(main - before))).times(h2)
            new, is_small = old + change, nodes.everywhere(change.size() <= tolerance)
            return (_nearer_per_r(per_r, new), *new, *main), is_small, (new, main)

        main = main_problem(model, position, per_r)
        position = self._line + Vector(*nodes.apply("twice", *(main + held))).times(h2)
        start = _nearer_per_r(per_r, position), *position, *main
        (position, main), agreed = iterate(turn, start, _MOST_TURNS)
        return position, main + held, agreed


def _nearer_per_r(per_r: Value, position: Vector) -> Value:
    """Newton's step to 1/r spares a root and a division, and outruns the turns."""
    return per_r * absolute(1.5 - (0.5 * per_r * per_r) * position.dot(position))
