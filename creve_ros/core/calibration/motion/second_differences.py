"""Do the radar's changes of velocity match the IMU's?

In axes that the gyro holds still, the radar's velocity minus what the IMU implies for it is a straight line in time.
So the two signals have the same second differences, whatever the attitude, the accelerometer's bias and the starting
velocity.
"""

from typing import NamedTuple

import numpy as np

from creve_ros.core.calibration.motion.log import MotionWindow
from creve_ros.core.calibration.motion.unknowns import Setup
from creve_ros.core.geometry import IDENTITY
from creve_ros.core.types import Array, Mask

STRIDE = 0.28  # s between the three scans of a second difference
_IMU_SIGMA = 0.05  # m/s of a second difference, mostly from unknown gyro bias
_EXCITED = 20.0  # squared sigmas that the radar's and the IMU's must reach together to say anything
_FELT = 0.1  # share of the radar's squared size that the IMU's must reach. A lone jump is likelier a moving object
_MISMATCH = 0.35  # of their summed squares, that the square of their gap may reach. A rotation 50 degrees off does


class Comparison(NamedTuple):
    """For each second difference."""

    excited: Mask  # whether it stands out of the noise
    felt: Mask  # whether the accelerometer felt a fair part of it, or the gyro made most of it
    agrees: Mask


class SecondDifferences(NamedTuple):
    """Of velocity, in the IMU's axes at each middle scan."""

    times: Array
    radar: Array
    imu: Array
    unturned: Array  # the radar's, if the gyro were left out
    noise: Array  # (n, 3, 3)

    def compare(self) -> Comparison:
        weight = np.linalg.inv(self.noise)
        parts = (self.radar, self.imu, self.radar - self.imu, self.unturned)
        radar, imu, apart, unturned = (np.einsum("na,nab,nb->n", v, weight, v) for v in parts)
        felt = (imu > _FELT * radar) | (unturned < _FELT * radar)
        return Comparison(radar + imu > _EXCITED, felt, apart < _MISMATCH * (radar + imu))


def triples(window: MotionWindow) -> tuple[Array, Array]:
    """(3, n) indices of scans a stride apart, and weights that cancel a straight line, such as (1, -2, 1)."""
    times = window.times
    first, last = np.searchsorted(times, times - STRIDE) - 1, np.searchsorted(times, times + STRIDE)
    index = np.array([first, np.arange(len(times)), last])[:, (first >= 0) & (last < len(times))]
    index = index[:, times[index[2]] - times[index[0]] < 4 * STRIDE]
    share = 2 * (times[index[1]] - times[index[0]]) / (times[index[2]] - times[index[0]])
    return index, np.array([2 - share, np.full(len(share), -2.0), share])


def imu_side(attitudes: Array, gained: Array, index: Array, weights: Array) -> tuple[Array, Array]:
    """For each triple: the weighted rotations into its middle scan's axes, and the IMU's second difference in those."""
    back = attitudes[index[1]].transpose(0, 2, 1)
    turns = weights[:, :, None, None] * (back @ attitudes[index])
    return turns, (back @ (weights[:, :, None] * gained[index]).sum(0)[:, :, None])[:, :, 0]


def second_differences(raw: MotionWindow, setup: Setup) -> SecondDifferences:
    window = raw.corrected(setup)
    times, (index, weights) = window.times - setup.delay, triples(window)
    stretches = window.stretches(times)
    covered = stretches[index[0]] == stretches[index[2]]
    index, weights = index[:, covered], weights[:, covered]
    rates = window.readings(times)[:, 3:] - setup.bias[3:]
    body = window.velocities @ setup.rotation.T - np.cross(rates, setup.translation)
    turns, imu = imu_side(*window.motions(times, setup.bias, whole=True), index, weights)
    axes = turns @ setup.rotation
    noise = (axes @ window.covariances[index] @ axes.transpose(0, 1, 3, 2)).sum(0)
    noise += (_IMU_SIGMA**2 + 4 * STRIDE * window.densities[index[1], :1, None]) * IDENTITY
    radar = np.einsum("jnab,jnb->na", turns, body[index])
    unturned = np.einsum("jn,jna->na", weights, window.velocities[index]) @ setup.rotation.T
    return SecondDifferences(window.times[index[1]], radar, imu, unturned, noise)
