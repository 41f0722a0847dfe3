"""An object's path through one step as a line with a margin, and when two paths may meet.

These formulas run on numpy's arrays and in the kernel alike.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

from mainprob.simd.values import Condition, Value, absolute, maximum, minimum, sqrt, where

POWERS = 8  # of the polynomial that stands for a piece here
# The terms of a piece: bounds on its error and its third derivative, and the powers of each axis.
ERROR, JERK, FIRST_POWER = range(3)
TERM_ROWS = FIRST_POWER + 3 * POWERS
ROUNDING = 3e-7  # of a vector in single precision, with room to spare
_SQUARED_ROUNDING = 2e-3  # of the sweep; the first test takes one square from another as large


class StepPath(NamedTuple):
    """From s = −1 to 1, the object is within `slack` of centre + s sweep + (2s² − 1) bend."""

    x: Any  # the centre
    y: Any
    z: Any
    sweep_x: Any
    sweep_y: Any
    sweep_z: Any
    margin: Any  # from the straight line: the slack, the bend and rounding
    bend_x: Any
    bend_y: Any
    bend_z: Any
    slack: Any
    reach: Any  # from the centre, along any one axis; negative where the piece misses the step


LINE_FIELDS = StepPath._fields.index("margin") + 1  # those that the first test needs


def path_of(
    piece: Sequence[Value], start: Value, stop: Value, middle: Value, half_step: Value
) -> StepPath:
    """From a piece's terms and times. Taylor's series is taken where it overlaps the step."""
    first, last = maximum(start, middle - half_step), minimum(stop, middle + half_step)
    rate = 2 / (stop - start)  # of the piece's own variable
    at, overlap = (first + last - start - stop) * rate / 2, (last - first) * rate / 2
    onwards, half = (middle - (first + last) / 2) * rate, half_step * rate
    centre, sweep, bend = [], [], []
    for axis in range(3):
        powers = piece[FIRST_POWER + axis * POWERS : FIRST_POWER + (axis + 1) * POWERS]
        value, slope, curve = _taylor(powers, at)
        bend.append(curve * half * half / 2)
        sweep.append((slope + 2 * curve * onwards) * half)
        centre.append(value + (slope + curve * onwards) * onwards + bend[-1])
    farthest, bent = _largest(sweep), sqrt(_dot(bend, bend))
    slack = piece[ERROR] + piece[JERK] * overlap**3 / 6
    slack = slack + ROUNDING * (slack + _largest(centre) + farthest + bent)
    margin = slack + bent + _SQUARED_ROUNDING * farthest
    reach = where(first < last, farthest + margin, -1.0)
    return StepPath._make([*centre, *sweep, margin, *bend, slack, reach])


def _taylor(powers: Sequence[Value], at: Value) -> tuple[Value, Value, Value]:
    """A polynomial, its slope and half its second derivative, by Horner's rule."""
    curve, value = powers[-1], powers[-1] * at + powers[-2]
    value, slope = value * at + powers[-3], curve * at + value
    for power in powers[-4::-1]:
        value, slope, curve = value * at + power, slope * at + value, curve * at + slope
    return value, slope, curve


def lines_may_meet(one: Sequence[Value], other: Sequence[Value]) -> Condition:
    """A first test, with no division or root, on the `LINE_FIELDS` of two paths."""
    gap, closing = _apart(one, other)
    gap2, closing2, margin2 = _dot(gap, gap), _dot(closing, closing), (one[6] + other[6]) ** 2
    passes: Condition = (gap2 - margin2) * closing2 <= _dot(gap, closing) ** 2
    arrives: Condition = gap2 <= 1.1 * closing2 + 11 * margin2  # over (closing + margin)²
    return passes & arrives


def paths_may_meet(one: StepPath, other: StepPath) -> Condition:
    """The close test. Two objects that are near each other bend alike, so little margin is left."""
    gap, closing = _apart(one, other)
    s = minimum(maximum(-_dot(gap, closing) / (_dot(closing, closing) + 1e-300), -1.0), 1.0)
    miss = [apart + s * rate for apart, rate in zip(gap, closing, strict=True)]
    bend = one.bend_x - other.bend_x, one.bend_y - other.bend_y, one.bend_z - other.bend_z
    margin: Value = one.slack + other.slack + sqrt(_dot(bend, bend))
    return _dot(miss, miss) <= margin**2


def _apart(one: Sequence[Value], other: Sequence[Value]) -> tuple[list[Value], list[Value]]:
    differences = [other[field] - one[field] for field in range(6)]
    return differences[:3], differences[3:]


def _largest(vector: Sequence[Value]) -> Value:
    return maximum(maximum(absolute(vector[0]), absolute(vector[1])), absolute(vector[2]))


def _dot(one: Sequence[Value], other: Sequence[Value]) -> Value:
    return one[0] * other[0] + one[1] * other[1] + one[2] * other[2]
