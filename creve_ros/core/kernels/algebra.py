"""Symmetric positive definite 3x3 systems. A matrix may be the corner of a larger array."""

from creve_ros.core.kernels import Array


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


def multiply(a: Array, b: Array, product: Array) -> None:
    for row in range(3):
        for column in range(3):
            product[row, column] = a[row, 0] * b[0, column] + a[row, 1] * b[1, column] + a[row, 2] * b[2, column]


def add_turned(turn: Array, covariance: Array, total: Array) -> None:
    """Add `turn @ covariance @ turn.T`, exactly symmetric."""
    for row in range(3):
        x, y, z = times(covariance, turn[row, 0], turn[row, 1], turn[row, 2])
        for column in range(row, 3):
            total[row, column] += x * turn[column, 0] + y * turn[column, 1] + z * turn[column, 2]
            total[column, row] = total[row, column]
