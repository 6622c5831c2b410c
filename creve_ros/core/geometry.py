"""Rotations and the mounting in NumPy's arrays, for all that lies outside the hot path."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from creve_ros.core.algebra import UNOBSERVED_VARIANCE, Matrix3

Array = NDArray[Any]  # of float64, which NumPy's own annotations lose track of

IDENTITY = np.eye(3)
UNOBSERVED = IDENTITY / UNOBSERVED_VARIANCE  # as information: keeps every normal matrix invertible


def norm(vector: Array) -> float:
    return math.sqrt(vector.dot(vector))


def symmetric(matrix: Array) -> Array:
    return (matrix + matrix.T) * 0.5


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


def shortest_rotation(source: Array, target: Array) -> Array:
    """The least rotation that turns one direction into another."""
    axis = skew(source) @ target
    w = norm(source) * norm(target) + source.dot(target)
    if w < 1e-9:  # opposite: half a turn about any perpendicular
        axis, w = skew(target)[:, np.argmin(np.abs(target))], 0.0
    return from_quaternion([*axis.tolist(), float(w)])


@dataclass(frozen=True)
class Mounting:
    """The pose of the cloud's axes in the IMU frame: p_imu = rotation @ p_radar + translation."""

    rotation: Array
    translation: Array

    @classmethod
    def from_values(cls, xyzw: Sequence[float] | None, translation: Sequence[float] | None) -> "Mounting | None":
        """None if neither part is given; otherwise a missing part is no rotation or no offset."""
        if xyzw is None and translation is None:
            return None
        return cls(from_quaternion(xyzw or (0, 0, 0, 1)), np.array(translation or (0, 0, 0), float))

    @cached_property
    def lever(self) -> Array:
        return skew(self.translation)

    @cached_property
    def inverse(self) -> "Mounting":
        return Mounting(self.rotation.T, -self.translation.dot(self.rotation))

    def seen_from(self, frame: "Mounting") -> "Mounting":
        """This pose in another frame, which has that pose in the IMU's."""
        return Mounting(frame.rotation.T.dot(self.rotation), (self.translation - frame.translation).dot(frame.rotation))

    def to_body(self, radar_velocity: Array, angular_velocity: Array) -> Array:
        """The velocity of the IMU's origin in the IMU frame: the paper's equation 5, short of the attitude."""
        return self.rotation.dot(radar_velocity) + self.lever.dot(angular_velocity)
