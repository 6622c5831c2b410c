"""Which of the accelerometer's axes goes with which of the gyro's."""

from itertools import permutations, product

import numpy as np

from creve_ros.core.calibration.motion.log import IMU_PERIOD, MotionWindow
from creve_ros.core.setup.quantity import Axes, matrix_of

_BLOCK = round(0.5 / IMU_PERIOD)  # samples
_ORDERS: list[Axes] = [
    tuple(sign * axis for sign, axis in zip(signs, order))
    for order in permutations((1, 2, 3))
    for signs in product((1, -1), repeat=3)
]


def likeliest_gyro_axes(window: MotionWindow) -> list[Axes]:
    """All orders and signs of the gyro's axes, the best first: gravity turns as  df / dt = f x w  in the right one.

    This is only a guess, as it takes the specific force f for gravity alone.
    """
    count = len(window.imu) // _BLOCK
    means = window.imu[: count * _BLOCK, 1:].reshape(count, _BLOCK, 6).mean(1)
    middles, changes = (means[1:] + means[:-1]) / 2, np.diff(means[:, :3], axis=0)
    turns = (middles[:, 3:] - middles[:, 3:].mean(0)) * (_BLOCK * IMU_PERIOD) if count > 1 else middles[:, 3:]

    def mismatch(axes: Axes) -> float:
        return float(np.abs(changes - np.cross(middles[:, :3], turns @ matrix_of(axes).T)).sum())

    return sorted(_ORDERS, key=mismatch)


def inverse_of(axes: Axes) -> Axes:
    return tuple(round(value) for value in matrix_of(axes).T @ [1, 2, 3])
