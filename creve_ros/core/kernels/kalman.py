"""The Kalman filter's steps. Its state `x` is velocity, gravity, accelerometer bias and gyro bias, in the IMU's axes.

`p` is the state's covariance, and `work` is room of the shape `WORK`.
"""

import math

from creve_ros.core.kernels import Array, algebra, imu

WORK = (5, 12, 12)

_LONGEST_STEP = 0.2  # s over which the linearisation holds
_TELLING = 1.5  # sigmas from which a bias about the vertical is believed at all


def propagate(samples: Array, start: float, end: float, noise: Array, x: Array, p: Array, work: Array) -> None:
    """Follow the IMU, forwards or back.

    `noise` holds squared densities: the IMU's six, then the walks of gravity and the biases.
    Leaves in the corner of `work[3]` the rotation from the final axes into the first, and below it the final reading.
    """
    f, motion, product, turn = work[0], work[1], work[2], work[3]
    parts = int(math.fabs(end - start) / _LONGEST_STEP) + 1
    step = (end - start) / parts
    for row in range(3):
        for column in range(3):
            turn[row, column] = 1.0 if row == column else 0.0
    imu.read(samples, end, turn[3])
    for part in range(parts):
        imu.integrate(samples, start + part * step, start + (part + 1) * step, x[6:], motion)
        u, v, w = motion[3, 0] + x[3] * step, motion[3, 1] + x[4] * step, motion[3, 2] + x[5] * step
        x[0], x[1], x[2] = algebra.back(motion, x[0] + u, x[1] + v, x[2] + w)
        x[3], x[4], x[5] = algebra.back(motion, x[3], x[4], x[5])
        for row in range(3):
            turn[row, 0], turn[row, 1], turn[row, 2] = algebra.back(motion, turn[row, 0], turn[row, 1], turn[row, 2])
        _transition(motion, x, step, f)

        # The biases' rows of the transition are the identity's, so only the first six need multiplying.
        for row in range(6):
            for column in range(12):
                total = 0.0
                for k in range(12):
                    total += f[row, k] * p[k, column]
                product[row, column] = total
        for row in range(6):
            for column in range(row, 6):
                total = 0.0
                for k in range(12):
                    total += product[row, k] * f[column, k]
                for k in range(3 if step else 0):  # the gyro's noise acts as its bias does
                    total += f[row, 9 + k] * f[column, 9 + k] * noise[3 + k] / math.fabs(step)
                p[row, column] = p[column, row] = total
            for column in range(6, 12):
                p[row, column] = p[column, row] = product[row, column]
        for k in range(3):
            p[k, k] += noise[k] * math.fabs(step)
            for j in range(1, 4):
                p[3 * j + k, 3 * j + k] += noise[5 + j] * math.fabs(step)


def _transition(motion: Array, x: Array, step: float, f: Array) -> None:
    for row in range(3):
        for column in range(3):
            f[row, column] = f[3 + row, 3 + column] = motion[column, row]
            f[row, 3 + column] = motion[column, row] * step
            f[row, 6 + column] = -(motion[column, row] + (1.0 if row == column else 0.0)) * step / 2
            f[3 + row, column] = f[3 + row, 6 + column] = 0.0
        j, k = (row + 1) % 3, (row + 2) % 3
        f[row, 9 + row] = f[3 + row, 9 + row] = 0.0
        f[row, 9 + j], f[row, 9 + k] = (x[k] + x[3 + k] * step / 2) * step, -(x[j] + x[3 + j] * step / 2) * step
        f[3 + row, 9 + j], f[3 + row, 9 + k] = x[3 + k] * step, -x[3 + j] * step


def observe(x: Array, p: Array, h: Array, rate: Array, rate_variance: float, belief: Array, work: Array) -> None:
    """Fill the first three rows of `belief` with the covariance of `h @ x`, and its fourth with that.

    The gyro's bias only ever counts as what it takes off the reading `rate`, so that enters with it.
    Leaves `h @ p` in `work[0]`.
    """
    for row in range(3):
        total = 0.0
        for column in range(12):
            total += h[row, column] * (x[column] - rate[column - 9] if column >= 9 else x[column])
            work[0, row, column] = 0.0
        belief[3, row] = total
        for k in range(12):
            if h[row, k]:
                for column in range(12):
                    work[0, row, column] += h[row, k] * p[k, column]
    for row in range(3):
        for column in range(row, 3):
            total = 0.0
            for k in range(12):
                total += (work[0, row, k] + (rate_variance * h[row, k] if k >= 9 else 0.0)) * h[column, k]
            belief[row, column] = belief[column, row] = total


def update(
    x: Array,
    p: Array,
    h: Array,
    rate: Array,
    rate_variance: float,
    measured: Array,
    gate: float,
    heading_blind: bool,
    work: Array,
) -> float:
    """Take in a belief about `h @ x`, unless it is over `gate` squared sigmas off. Returns by how many it was."""
    belief = work[4]
    observe(x, p, h, rate, rate_variance, belief, work)
    distance = _innovate(belief, measured, work)
    if distance < gate:
        _correct(x, p, belief, heading_blind, work)
    return distance


def _innovate(belief: Array, measured: Array, work: Array) -> float:
    """After `observe`: turn `belief` into the innovation and its covariance, and return its size in squared sigmas.

    Leaves the inverse of that covariance in the corner of `work[1]`.
    """
    for row in range(3):
        belief[3, row] = measured[3, row] - belief[3, row]
        for column in range(3):
            belief[row, column] += measured[row, column]
    algebra.invert(belief, work[1])
    return algebra.quadratic(work[1], belief[3, 0], belief[3, 1], belief[3, 2])


def _correct(x: Array, p: Array, belief: Array, heading_blind: bool, work: Array) -> None:
    """After `_innovate`: take the measurement in.

    With `heading_blind`, the gyro's bias about the vertical keeps its value and its doubt (Schmidt, 1966).
    """
    cross, weight, gain = work[0], work[1], work[2]
    for k in range(12):
        gain[0, k], gain[1, k], gain[2, k] = algebra.times(weight, cross[0, k], cross[1, k], cross[2, k])
    size = math.sqrt(x[3] * x[3] + x[4] * x[4] + x[5] * x[5])
    size = 1 / size if heading_blind and size > 0 else 0.0
    u, v, w = x[3] * size, x[4] * size, x[5] * size
    for row in range(12):
        x[row] += gain[0, row] * belief[3, 0] + gain[1, row] * belief[3, 1] + gain[2, row] * belief[3, 2]
        for column in range(row, 12):
            p[row, column] -= (
                gain[0, row] * cross[0, column] + gain[1, row] * cross[1, column] + gain[2, row] * cross[2, column]
            )
            p[column, row] = p[row, column]
    a = u * gain[0, 9] + v * gain[0, 10] + w * gain[0, 11]
    b = u * gain[1, 9] + v * gain[1, 10] + w * gain[1, 11]
    c = u * gain[2, 9] + v * gain[2, 10] + w * gain[2, 11]
    moved, learned = a * belief[3, 0] + b * belief[3, 1] + c * belief[3, 2], algebra.quadratic(belief, a, b, c)
    gain[3, 0], gain[3, 1], gain[3, 2] = u, v, w
    for row in range(3):
        x[9 + row] -= moved * gain[3, row]
        for column in range(3):
            p[9 + row, 9 + column] += learned * (gain[3, row] * gain[3, column])


def _along_gravity(x: Array, p: Array, first: int) -> float:
    total = 0.0
    for row in range(3):
        for column in range(3):
            total += x[3 + row] * p[first + row, first + column] * x[3 + column]
    return total


def coast(p: Array, variance: float) -> None:
    """Add to the velocity's variance, and forget how it goes with the rest of the state."""
    for row in range(3):
        p[row, row] += variance
        for column in range(3, 12):
            p[row, column] = p[column, row] = 0.0


def widen(p: Array, factor: float) -> None:
    """Scale the covariances of velocity and of gravity."""
    for row in range(3):
        for column in range(3):
            p[row, column] *= factor
            p[3 + row, 3 + column] *= factor


def report(x: Array, p: Array) -> tuple[float, float]:
    """The sigmas of gravity's direction about each level axis, and of the gyro's bias about the vertical.

    That bias is shrunk in `x` as far as it may be chance, since a good gyro is better off without a guess.
    """
    squared = x[3] * x[3] + x[4] * x[4] + x[5] * x[5] + 1e-9
    across = math.fabs(p[3, 3] + p[4, 4] + p[5, 5] - _along_gravity(x, p, 3) / squared)
    along, bias = math.fabs(_along_gravity(x, p, 9)), x[3] * x[9] + x[4] * x[10] + x[5] * x[11]
    chance = bias / squared * min(_TELLING * _TELLING * along / (bias * bias + 1e-30), 1.0)
    for k in range(3):
        x[9 + k] -= chance * x[3 + k]
    return math.sqrt(across / (2 * squared)), math.sqrt(along / squared)
