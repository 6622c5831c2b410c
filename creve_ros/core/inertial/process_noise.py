"""How far a prediction strays: measured from the IMU's own samples, and learned from the filter's surprises."""

import math

import numpy as np

from creve_ros.config import ImuConfig
from creve_ros.core.inertial.filter import MANOEUVRE, WALKS
from creve_ros.core.inertial.imu import QUIET_TIME, ImuBuffer
from creve_ros.core.kernels.imu import vibration

_LEARNING_RATE = 0.025  # e-folds of a variance for each unit of surprise
_REACH = 100.0  # times up or down that surprises can move a variance: a factor of ten in sigma


class ProcessNoise:
    """Vibration shows in the samples as it comes and goes. How much of it leaks into the velocity only shows against
    the radar: next to none if a fast IMU resolves it, and more than its share if it is folded down to 0 Hz.
    """

    def __init__(self, config: ImuConfig) -> None:
        self._least = (config.accel_noise**2, config.gyro_noise**2)
        self._share = 0.0  # of the accelerometer's noise that is vibration
        self._leak, self._measured_at = 1.0, -math.inf
        self._gain = 1.0  # on the least noise, for errors of mounting and timing that no sample shows
        self.vibration = np.zeros(6)  # squared noise densities: accelerometer, then gyro
        self.densities = np.concatenate([np.repeat(self._least, 3), WALKS])
        self.manoeuvre = MANOEUVRE  # m/s^2 while there is no IMU

    def measure(self, imu: ImuBuffer, time: float) -> None:
        if abs(time - self._measured_at) < QUIET_TIME / 3:
            return
        self._measured_at = time
        vibration(imu.samples, time - QUIET_TIME, time, self.vibration)
        (force, rate), leak, shaking = self._least, self._leak, self.vibration.tolist()
        force *= self._gain
        self.densities[:6] = [
            least + leak * part for least, part in zip((force, force, force, rate, rate, rate), shaking)
        ]
        self._share = 1 - 3 * force / (3 * force + leak * sum(shaking[:3]))

    def learn(self, surprise: float, aided: bool) -> None:
        """Follow the gradient of the innovation's likelihood, which `beliefs.distance` gives."""
        step = min(_LEARNING_RATE * surprise, 1.0)
        if aided:
            self._leak = min(max(self._leak * math.exp(step * self._share), 1 / _REACH), _REACH)
            self._gain = min(max(self._gain * math.exp(step * (1 - self._share)), 1.0), _REACH)
        else:
            self.manoeuvre = min(max(self.manoeuvre * math.exp(step / 2), MANOEUVRE), MANOEUVRE * math.sqrt(_REACH))
