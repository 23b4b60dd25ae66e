"""Three-vectors as tuples, whose components are lanes in a formula and floats in a kernel."""

from __future__ import annotations

from typing import Any

from numba.extending import register_jitable

Vector = tuple[Any, Any, Any]
ZERO: Vector = (0, 0, 0)


@register_jitable
def load_vector(array: Any, row: int) -> Vector:
    return array[row], array[row + 1], array[row + 2]


@register_jitable
def store_vector(array: Any, row: int, a: Vector) -> None:
    array[row], array[row + 1], array[row + 2] = a


@register_jitable
def dot(a: Vector, b: Vector) -> Any:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@register_jitable
def cross(a: Vector, b: Vector) -> Vector:
    return a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]


@register_jitable
def scaled(factor: Any, a: Vector) -> Vector:
    return factor * a[0], factor * a[1], factor * a[2]


@register_jitable
def add_scaled(a: Vector, factor: Any, b: Vector) -> Vector:
    return a[0] + factor * b[0], a[1] + factor * b[1], a[2] + factor * b[2]
