"""Vectors, matrices and Gaussians in three dimensions.

They are written out because, once compiled, each operation costs a twentieth of a call to NumPy. An object is never
changed once it has been handed on: the `add_*` methods are only for building up a sum.
"""

from __future__ import annotations

import math
from typing import Any, Final, final

import numpy as np

from creve_ros.core.compiler import mypyc_attr

GATE: Final = 3.0  # standard deviations within which a value agrees with its prediction
UNOBSERVED_VARIANCE: Final = 100.0  # (m/s)^2: no filter believes it, and robot_localization only warns from 1000
TINY: Final = 1e-9  # keeps a quotient finite
_LEAST_PIVOT: Final = 1e-15  # share of a diagonal entry: anything less is rounding error
_SMALL_ANGLE: Final = 0.1  # rad below which two terms of a series are as good as a sine


@final
@mypyc_attr(acyclic=True, free_list_len=1)
class Vector3:
    def __init__(self, x: float, y: float, z: float) -> None:
        self.x = x
        self.y = y
        self.z = z

    @staticmethod
    def of(values: Any) -> Vector3:
        """From any sequence of three numbers."""
        return Vector3(float(values[0]), float(values[1]), float(values[2]))

    def to_array(self) -> Any:
        return np.array((self.x, self.y, self.z))

    def __add__(self, other: Vector3) -> Vector3:
        return Vector3(self.x + other.x, self.y + other.y, self.z + other.z)

    def __sub__(self, other: Vector3) -> Vector3:
        return Vector3(self.x - other.x, self.y - other.y, self.z - other.z)

    def scaled(self, factor: float) -> Vector3:
        return Vector3(factor * self.x, factor * self.y, factor * self.z)

    def add_scaled(self, other: Vector3, factor: float) -> None:
        self.x += factor * other.x
        self.y += factor * other.y
        self.z += factor * other.z

    def add_cross(self, a: Vector3, b: Vector3, factor: float) -> None:
        """Add factor (a x b). Neither may be this vector itself."""
        self.x += factor * (a.y * b.z - a.z * b.y)
        self.y += factor * (a.z * b.x - a.x * b.z)
        self.z += factor * (a.x * b.y - a.y * b.x)

    def plus_scaled(self, other: Vector3, factor: float) -> Vector3:
        return Vector3(self.x + factor * other.x, self.y + factor * other.y, self.z + factor * other.z)

    def times_each(self, other: Vector3) -> Vector3:
        return Vector3(self.x * other.x, self.y * other.y, self.z * other.z)

    def dot(self, other: Vector3) -> float:
        return self.x * other.x + self.y * other.y + self.z * other.z

    def cross(self, other: Vector3) -> Vector3:
        return Vector3(
            self.y * other.z - self.z * other.y,
            self.z * other.x - self.x * other.z,
            self.x * other.y - self.y * other.x,
        )

    def sum(self) -> float:
        return self.x + self.y + self.z

    def squared_norm(self) -> float:
        return self.dot(self)

    def norm(self) -> float:
        return math.sqrt(self.dot(self))

    def unit(self) -> Vector3:
        """Zero stays zero."""
        return self.scaled(1 / max(self.norm(), TINY))


@final
@mypyc_attr(acyclic=True, free_list_len=1)
class Matrix3:
    """An entry is named by its row and its column."""

    def __init__(
        self, xx: float, xy: float, xz: float, yx: float, yy: float, yz: float, zx: float, zy: float, zz: float
    ) -> None:
        self.xx, self.xy, self.xz = xx, xy, xz
        self.yx, self.yy, self.yz = yx, yy, yz
        self.zx, self.zy, self.zz = zx, zy, zz

    @staticmethod
    def of(array: Any) -> Matrix3:
        (xx, xy, xz), (yx, yy, yz), (zx, zy, zz) = array.tolist()
        return Matrix3(xx, xy, xz, yx, yy, yz, zx, zy, zz)

    def to_array(self) -> Any:
        return np.array(self.entries()).reshape(3, 3)

    def entries(self) -> list[float]:
        return [self.xx, self.xy, self.xz, self.yx, self.yy, self.yz, self.zx, self.zy, self.zz]

    def __add__(self, b: Matrix3) -> Matrix3:
        return self.plus_scaled(b, 1.0)

    def __sub__(self, b: Matrix3) -> Matrix3:
        return self.plus_scaled(b, -1.0)

    # fmt: off
    def plus_scaled(self, b: Matrix3, factor: float) -> Matrix3:
        return Matrix3(
            self.xx + factor * b.xx, self.xy + factor * b.xy, self.xz + factor * b.xz,
            self.yx + factor * b.yx, self.yy + factor * b.yy, self.yz + factor * b.yz,
            self.zx + factor * b.zx, self.zy + factor * b.zy, self.zz + factor * b.zz,
        )

    def scaled(self, factor: float) -> Matrix3:
        return Matrix3(
            factor * self.xx, factor * self.xy, factor * self.xz,
            factor * self.yx, factor * self.yy, factor * self.yz,
            factor * self.zx, factor * self.zy, factor * self.zz,
        )
    # fmt: on

    def __matmul__(self, b: Matrix3) -> Matrix3:
        return Matrix3(
            self.xx * b.xx + self.xy * b.yx + self.xz * b.zx,
            self.xx * b.xy + self.xy * b.yy + self.xz * b.zy,
            self.xx * b.xz + self.xy * b.yz + self.xz * b.zz,
            self.yx * b.xx + self.yy * b.yx + self.yz * b.zx,
            self.yx * b.xy + self.yy * b.yy + self.yz * b.zy,
            self.yx * b.xz + self.yy * b.yz + self.yz * b.zz,
            self.zx * b.xx + self.zy * b.yx + self.zz * b.zx,
            self.zx * b.xy + self.zy * b.yy + self.zz * b.zy,
            self.zx * b.xz + self.zy * b.yz + self.zz * b.zz,
        )

    def plus_product(self, a: Matrix3, b: Matrix3) -> Matrix3:
        """M + A B'"""
        return Matrix3(
            self.xx + a.xx * b.xx + a.xy * b.xy + a.xz * b.xz,
            self.xy + a.xx * b.yx + a.xy * b.yy + a.xz * b.yz,
            self.xz + a.xx * b.zx + a.xy * b.zy + a.xz * b.zz,
            self.yx + a.yx * b.xx + a.yy * b.xy + a.yz * b.xz,
            self.yy + a.yx * b.yx + a.yy * b.yy + a.yz * b.yz,
            self.yz + a.yx * b.zx + a.yy * b.zy + a.yz * b.zz,
            self.zx + a.zx * b.xx + a.zy * b.xy + a.zz * b.xz,
            self.zy + a.zx * b.yx + a.zy * b.yy + a.zz * b.yz,
            self.zz + a.zx * b.zx + a.zy * b.zy + a.zz * b.zz,
        )

    def times(self, v: Vector3) -> Vector3:
        return Vector3(
            self.xx * v.x + self.xy * v.y + self.xz * v.z,
            self.yx * v.x + self.yy * v.y + self.yz * v.z,
            self.zx * v.x + self.zy * v.y + self.zz * v.z,
        )

    def quadratic(self, v: Vector3) -> float:
        """v' M v"""
        return (
            v.x * (self.xx * v.x + self.xy * v.y + self.xz * v.z)
            + v.y * (self.yx * v.x + self.yy * v.y + self.yz * v.z)
            + v.z * (self.zx * v.x + self.zy * v.y + self.zz * v.z)
        )

    def transposed(self) -> Matrix3:
        return Matrix3(self.xx, self.yx, self.zx, self.xy, self.yy, self.zy, self.xz, self.yz, self.zz)

    def symmetrised(self) -> Matrix3:
        xy, xz, yz = (self.xy + self.yx) / 2, (self.xz + self.zx) / 2, (self.yz + self.zy) / 2
        return Matrix3(self.xx, xy, xz, xy, self.yy, yz, xz, yz, self.zz)

    def transform(self, covariance: Matrix3) -> Matrix3:
        """M C M', exactly symmetric."""
        return ZERO.plus_product(self @ covariance, self).symmetrised()

    def diagonal(self) -> Vector3:
        return Vector3(self.xx, self.yy, self.zz)

    def trace(self) -> float:
        return self.xx + self.yy + self.zz

    def add_outer(self, v: Vector3, weight: float) -> None:
        """Add weight v v' to a symmetric matrix."""
        self.xx += weight * v.x * v.x
        self.yy += weight * v.y * v.y
        self.zz += weight * v.z * v.z
        self.xy = self.yx = self.xy + weight * v.x * v.y
        self.xz = self.zx = self.xz + weight * v.x * v.z
        self.yz = self.zy = self.yz + weight * v.y * v.z

    def inverse(self) -> Matrix3:
        """Of a symmetric positive definite matrix, by its factors L D L'. The result is exactly symmetric."""
        d1, d2, d3, l21, l31, l32 = self._factors()
        corner = l21 * l32 - l31  # of the inverse of L
        xy, xz, yz = -l21 / d2 - corner * l32 / d3, corner / d3, -l32 / d3
        xx, yy = 1 / d1 + l21 * l21 / d2 + corner * corner / d3, 1 / d2 + l32 * l32 / d3
        return Matrix3(xx, xy, xz, xy, yy, yz, xz, yz, 1 / d3)

    def determinant(self) -> float:
        """Of a symmetric positive definite matrix."""
        d1, d2, d3, _, _, _ = self._factors()
        return d1 * d2 * d3

    def square_root(self) -> Matrix3:
        """The Cholesky factor of a symmetric positive definite matrix."""
        d1, d2, d3, l21, l31, l32 = self._factors()
        x, y, z = math.sqrt(d1), math.sqrt(d2), math.sqrt(d3)
        return Matrix3(x, 0.0, 0.0, l21 * x, y, 0.0, l31 * x, l32 * y, z)

    def _factors(self) -> tuple[float, float, float, float, float, float]:
        d1 = self.xx
        l21, l31 = self.xy / d1, self.xz / d1
        d2 = max(self.yy - l21 * l21 * d1, _LEAST_PIVOT * self.yy)
        l32 = (self.yz - l21 * l31 * d1) / d2
        return d1, d2, max(self.zz - l31 * l31 * d1 - l32 * l32 * d2, _LEAST_PIVOT * self.zz), l21, l31, l32


def floats_of(array: Any) -> list[float]:
    """Of an array with one dimension. This is twice as fast as its own `tolist`."""
    values: Any = memoryview(array).tolist()
    return values


def vectors_of(array: Any) -> list[Vector3]:
    """The columns of a (3, n) array."""
    return [Vector3(x, y, z) for x, y, z in zip(floats_of(array[0]), floats_of(array[1]), floats_of(array[2]))]


def zero_vector() -> Vector3:
    return Vector3(0.0, 0.0, 0.0)


def isotropic(value: float) -> Matrix3:
    """The identity times this value."""
    return Matrix3(value, 0.0, 0.0, 0.0, value, 0.0, 0.0, 0.0, value)


def diagonal(v: Vector3) -> Matrix3:
    return Matrix3(v.x, 0.0, 0.0, 0.0, v.y, 0.0, 0.0, 0.0, v.z)


def from_columns(a: Vector3, b: Vector3, c: Vector3) -> Matrix3:
    return Matrix3(a.x, b.x, c.x, a.y, b.y, c.y, a.z, b.z, c.z)


def outer(v: Vector3) -> Matrix3:
    """v v'"""
    xy, xz, yz = v.x * v.y, v.x * v.z, v.y * v.z
    return Matrix3(v.x * v.x, xy, xz, xy, v.y * v.y, yz, xz, yz, v.z * v.z)


def skew(v: Vector3) -> Matrix3:
    """The matrix of the cross product: `skew(a).times(b)` is a x b."""
    return Matrix3(0.0, -v.z, v.y, v.z, 0.0, -v.x, -v.y, v.x, 0.0)


def rodrigues_coefficients(squared_angle: float) -> tuple[float, float, float]:
    """(a, b, c). With K = skew(turn), the rotation is I + a K + b K^2, and its mean on the way I + b K + c K^2."""
    if squared_angle < _SMALL_ANGLE * _SMALL_ANGLE:
        return 1 - squared_angle / 6, 1 / 2 - squared_angle / 24, 1 / 6
    angle = math.sqrt(squared_angle)
    sinc = math.sin(angle) / angle
    return sinc, (1 - math.cos(angle)) / squared_angle, (1 - sinc) / squared_angle


def rotation_by(turn: Vector3) -> Matrix3:
    """About this vector, by its length (Rodrigues' formula)."""
    a, b, _ = rodrigues_coefficients(turn.squared_norm())
    x, y, z, cosine = turn.x, turn.y, turn.z, 1 - b * turn.squared_norm()
    # fmt: off
    return Matrix3(
        b * x * x + cosine, b * x * y - a * z, b * x * z + a * y,
        b * x * y + a * z, b * y * y + cosine, b * y * z - a * x,
        b * x * z - a * y, b * y * z + a * x, b * z * z + cosine,
    )
    # fmt: on


def turn_of(rotation: Matrix3) -> Vector3:
    """The inverse of `rotation_by`, for less than half a turn."""
    axis = Vector3(rotation.zy - rotation.yz, rotation.xz - rotation.zx, rotation.yx - rotation.xy)
    return axis.unit().scaled(math.atan2(axis.norm(), rotation.trace() - 1))


IDENTITY: Final = isotropic(1.0)
ZERO: Final = isotropic(0.0)


@final
@mypyc_attr(acyclic=True, free_list_len=1)
class Gaussian:
    def __init__(self, mean: Vector3, covariance: Matrix3) -> None:
        self.mean = mean
        self.covariance = covariance

    def widened(self, more: Matrix3) -> Gaussian:
        return Gaussian(self.mean, self.covariance + more)

    def combined_with(self, other: Gaussian) -> Gaussian:
        """Of two independent estimates of one thing."""
        gain = self.covariance @ (self.covariance + other.covariance).inverse()
        covariance = (IDENTITY - gain).transform(self.covariance) + gain.transform(other.covariance)
        return Gaussian(self.mean + gain.times(other.mean - self.mean), covariance)
