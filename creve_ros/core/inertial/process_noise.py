"""How far a prediction strays: measured from the IMU's own samples, and learned from the filter's surprises."""

import math

import numpy as np

from creve_ros.config import ImuConfig
from creve_ros.core.inertial.filter import MANOEUVRE, WALKS
from creve_ros.core.kernels.imu import vibration
from creve_ros.core.inertial.imu import QUIET_TIME, ImuBuffer
from creve_ros.core.types import Array

_LEARNING_RATE = 0.025  # e-folds of a variance for each unit of surprise
_REACH = 100.0  # times up or down that surprises can move a variance: a factor of ten in sigma


class ProcessNoise:
    """Vibration shows in the samples as it comes and goes. How much of it leaks into the velocity only shows against
    the radar: next to none if a fast IMU resolves it, and more than its share if it is folded down to 0 Hz.
    """

    def __init__(self, config: ImuConfig) -> None:
        self._least = np.repeat([config.accel_noise, config.gyro_noise], 3) ** 2
        self._leak = 1.0
        self._gain = 1.0  # on the least noise, for errors of mounting and timing that no sample shows
        self.vibration = np.zeros(6)  # squared noise densities: accelerometer, then gyro
        self.densities = np.concatenate([self._least, WALKS])
        self.manoeuvre = MANOEUVRE  # m/s^2 while there is no IMU

    def measure(self, imu: ImuBuffer, time: float) -> None:
        vibration(imu.samples, time - QUIET_TIME, time, self.vibration)
        self.densities[:6] = self._least + self._leak * self.vibration
        self.densities[:3] += (self._gain - 1) * self._least[:3]

    def learn(self, innovation: Array, weight: Array, predicted_covariance: Array, aided: bool) -> None:
        """Follow the gradient of the innovation's likelihood. `weight` is its information."""
        pull = weight.dot(innovation)
        surprise = float(pull.dot(predicted_covariance).dot(pull) - weight.ravel().dot(predicted_covariance.ravel()))
        step = min(_LEARNING_RATE * surprise, 1.0)
        if aided:
            share = self._leak * self.vibration[:3].sum() / self.densities[:3].sum()
            self._leak = min(max(self._leak * math.exp(step * share), 1 / _REACH), _REACH)
            self._gain = min(max(self._gain * math.exp(step * (1 - share)), 1.0), _REACH)
        else:
            self.manoeuvre = min(max(self.manoeuvre * math.exp(step / 2), MANOEUVRE), MANOEUVRE * math.sqrt(_REACH))
