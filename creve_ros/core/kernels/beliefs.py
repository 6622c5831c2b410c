"""Steps on a velocity and its covariance. A belief is 4x3: the covariance's three rows, and then the velocity."""

import math

from creve_ros.core.kernels import Array, algebra


def distance(measured: Array, predicted: Array, work: Array) -> tuple[float, float]:
    """How far two beliefs are apart in squared sigmas; and by how much more than the second's covariance explains."""
    for row in range(3):
        for column in range(3):
            work[0, row, column] = measured[row, column] + predicted[row, column]
    weight = work[1]
    algebra.invert(work[0], weight)
    x, y, z = measured[3, 0] - predicted[3, 0], measured[3, 1] - predicted[3, 1], measured[3, 2] - predicted[3, 2]
    a, b, c = algebra.times(weight, x, y, z)
    surprise = algebra.quadratic(predicted, a, b, c)
    for row in range(3):
        for column in range(3):
            surprise -= weight[row, column] * predicted[row, column]
    return a * x + b * y + c * z, surprise


def fill_in(measured: Array, predicted: Array, weak: float, result: Array, work: Array) -> None:
    """The measurement, drawn towards the prediction along any axis where its sigma is `weak` or more."""
    left, other, spare = work[0], work[1], work[2]
    for row in range(3):
        for column in range(3):
            other[row, column] = (
                measured[row, column] + 4 * predicted[row, column] + (weak * weak if row == column else 0.0)
            )
            result[row, column] = 0.0
    algebra.invert(other, spare)
    algebra.multiply(measured, spare, left)
    x, y, z = measured[3, 0] - predicted[3, 0], measured[3, 1] - predicted[3, 1], measured[3, 2] - predicted[3, 2]
    x, y, z = algebra.times(left, x, y, z)
    result[3, 0], result[3, 1], result[3, 2] = measured[3, 0] - x, measured[3, 1] - y, measured[3, 2] - z

    # The result's error; and the points' whole variance where nearly all was left to the prediction, as a warning.
    algebra.add_turned(left, predicted, result)
    algebra.multiply(left, left, spare)
    algebra.multiply(spare, spare, other)
    algebra.add_turned(other, measured, result)
    for row in range(3):
        for column in range(3):
            other[row, column] = (1.0 if row == column else 0.0) - left[row, column]
    algebra.add_turned(other, measured, result)


def is_inside(belief: Array, predicted: Array, gamma: Array, gate: float) -> bool:
    """Whether it lies within gamma, plus so many of the prediction's sigmas, on every axis."""
    for k in range(3):
        if math.fabs(belief[3, k] - predicted[3, k]) > gamma[k] + gate * math.sqrt(predicted[k, k]):
            return False
    return True


def widen(belief: Array, more: Array, even: float) -> None:
    """Add a covariance, and a variance on every axis."""
    for row in range(3):
        for column in range(row, 3):
            belief[row, column] += (more[row, column] + more[column, row]) / 2 + (even if row == column else 0.0)
            belief[column, row] = belief[row, column]
