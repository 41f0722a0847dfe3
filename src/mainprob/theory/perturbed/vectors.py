"""Three components, each a number, an array or traced lanes."""

from __future__ import annotations

from collections.abc import Iterator

from mainprob.simd.values import Number, Value, absolute, sqrt


class Vector:
    __slots__ = ("x", "y", "z")

    def __init__(self, x: Value, y: Value, z: Value) -> None:
        self.x, self.y, self.z = x, y, z

    def __iter__(self) -> Iterator[Value]:
        return iter((self.x, self.y, self.z))

    def __add__(self, other: Vector) -> Vector:
        return Vector(self.x + other.x, self.y + other.y, self.z + other.z)

    def __sub__(self, other: Vector) -> Vector:
        return Vector(self.x - other.x, self.y - other.y, self.z - other.z)

    def times(self, factor: Number) -> Vector:
        return Vector(self.x * factor, self.y * factor, self.z * factor)

    def dot(self, other: Vector) -> Value:
        return self.x * other.x + self.y * other.y + self.z * other.z

    def cross(self, other: Vector) -> Vector:
        (x, y, z), (u, v, w) = self, other
        return Vector(y * w - z * v, z * u - x * w, x * v - y * u)

    def length(self) -> Value:
        return sqrt(self.dot(self))

    def unit(self) -> Vector:
        return self.times(1 / self.length())

    def size(self) -> Value:
        """The sum of the components' sizes, which is a cheap measure of an error."""
        return absolute(self.x) + absolute(self.y) + absolute(self.z)

    def along(self, axes: Axes) -> Vector:
        return Vector(*(self.dot(axis) for axis in axes))

    def out_of(self, axes: Axes) -> Vector:
        """The inverse of `along`."""
        return axes[0].times(self.x) + axes[1].times(self.y) + axes[2].times(self.z)


Axes = tuple[Vector, Vector, Vector]
