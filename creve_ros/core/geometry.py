"""Rotations in NumPy's arrays, for all that lies outside the hot path."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from creve_ros.core.algebra import UNOBSERVED_VARIANCE, Matrix3

Array = NDArray[Any]  # of float64, which NumPy's own annotations lose track of

IDENTITY = np.eye(3)
UNOBSERVED = IDENTITY / UNOBSERVED_VARIANCE  # as information: keeps every normal matrix invertible


def norm(vector: Array) -> float:
    return math.sqrt(vector.dot(vector))


def skew(vector: Array) -> Array:
    """The matrix of the cross product: `skew(a) @ b` is a x b."""
    x, y, z = vector.tolist()
    return np.array((0.0, -z, y, z, 0.0, -x, -y, x, 0.0)).reshape(3, 3)


def inverse(matrix: Array) -> Array:
    """The inverse of a symmetric positive definite 3x3 matrix, exactly symmetric."""
    return Matrix3.of(matrix).inverse().to_array()


def from_quaternion(xyzw: Sequence[float]) -> Array:
    """The rotation matrix of a quaternion of any length."""
    x, y, z, w = xyzw
    s = 2 / (x * x + y * y + z * z + w * w)
    return np.array(
        (
            (1 - s * (y * y + z * z), s * (x * y - z * w), s * (x * z + y * w)),
            (s * (x * y + z * w), 1 - s * (x * x + z * z), s * (y * z - x * w)),
            (s * (x * z - y * w), s * (y * z + x * w), 1 - s * (x * x + y * y)),
        )
    )


def to_quaternion(rotation: Array) -> list[float]:
    """The unit quaternion (x, y, z, w) of a rotation matrix, with w >= 0."""
    (a, b, c), (d, e, f), (g, h, i) = rotation.tolist()
    rows = (  # each is the quaternion times one of its own entries; the largest is the best conditioned
        (1 + a - e - i, b + d, c + g, h - f),
        (b + d, 1 - a + e - i, f + h, c - g),
        (c + g, f + h, 1 - a - e + i, d - b),
        (h - f, c - g, d - b, 1 + a + e + i),
    )
    row = rows[max(range(4), key=lambda k: rows[k][k])]
    length = math.copysign(math.hypot(*row), row[3])
    return [entry / length for entry in row]
