"""Symmetric positive definite 3x3 systems, and wrapping."""

import math

from creve_ros.core.kernels import Array


def wrap(residual: float, period: float) -> float:
    return residual - period * math.floor(residual / period + 0.5) if period else residual


def invert(matrix: Array, inverse: Array) -> float:
    """Fill `inverse`, exactly symmetric, by the LDL' factors of `matrix`. Returns the determinant."""
    d1 = matrix[0, 0]
    l21, l31 = matrix[0, 1] / d1, matrix[0, 2] / d1
    d2 = max(matrix[1, 1] - l21 * l21 * d1, 1e-15 * matrix[1, 1])
    l32 = (matrix[1, 2] - l21 * l31 * d1) / d2
    d3 = max(matrix[2, 2] - l31 * l31 * d1 - l32 * l32 * d2, 1e-15 * matrix[2, 2])
    m = l21 * l32 - l31
    inverse[0, 0] = 1 / d1 + l21 * l21 / d2 + m * m / d3
    inverse[0, 1] = inverse[1, 0] = -l21 / d2 - m * l32 / d3
    inverse[0, 2] = inverse[2, 0] = m / d3
    inverse[1, 1] = 1 / d2 + l32 * l32 / d3
    inverse[1, 2] = inverse[2, 1] = -l32 / d3
    inverse[2, 2] = 1 / d3
    return d1 * d2 * d3


def times(matrix: Array, x: float, y: float, z: float) -> tuple[float, float, float]:
    return (
        matrix[0, 0] * x + matrix[0, 1] * y + matrix[0, 2] * z,
        matrix[1, 0] * x + matrix[1, 1] * y + matrix[1, 2] * z,
        matrix[2, 0] * x + matrix[2, 1] * y + matrix[2, 2] * z,
    )


def quadratic(matrix: Array, x: float, y: float, z: float) -> float:
    a, b, c = times(matrix, x, y, z)
    return a * x + b * y + c * z


def add_outer(matrix: Array, weight: float, x: float, y: float, z: float) -> None:
    """Only the upper triangle, which is all that `invert` reads."""
    matrix[0, 0] += weight * x * x
    matrix[0, 1] += weight * x * y
    matrix[0, 2] += weight * x * z
    matrix[1, 1] += weight * y * y
    matrix[1, 2] += weight * y * z
    matrix[2, 2] += weight * z * z


def back(matrix: Array, x: float, y: float, z: float) -> tuple[float, float, float]:
    """Times the transpose."""
    return (
        matrix[0, 0] * x + matrix[1, 0] * y + matrix[2, 0] * z,
        matrix[0, 1] * x + matrix[1, 1] * y + matrix[2, 1] * z,
        matrix[0, 2] * x + matrix[1, 2] * y + matrix[2, 2] * z,
    )


def cross(a: float, b: float, c: float, x: float, y: float, z: float) -> tuple[float, float, float]:
    return b * z - c * y, c * x - a * z, a * y - b * x
