"""The IMU's noise, measured from its own samples as vibration comes and goes."""

import math

import numpy as np

from creve_ros.config import ImuConfig
from creve_ros.core.inertial.imu import ImuBuffer
from creve_ros.core.types import Array

_WINDOW = 0.3  # s of samples: enough at 50 Hz, and short enough to follow a rotor that spins up
_LEAK_RANGE = (0.01, 10.0)  # from vibration that a fast IMU resolves and that cancels, to some folded down to 0 Hz
_MOST_GAIN = 400.0  # on the configured noise, for errors of mounting and timing that no sample shows
_LEARNING_RATE = 0.05  # e-folds of the leak for each unit of surprise


class Vibration:
    """Vibration shows at once in the samples. How much of it leaks into the velocity only shows against the radar."""

    def __init__(self, config: ImuConfig) -> None:
        self._least = np.repeat([config.accel_noise, config.gyro_noise], 3) ** 2
        self._white = np.zeros(6)
        self._leak = self._gain = 1.0
        self.densities: Array = self._least  # squared: accelerometer, then gyro

    def measure(self, imu: ImuBuffer, time: float) -> None:
        span = imu.span(time - _WINDOW, time)
        if span is not None and len(span.times) > 5:
            bends = np.diff(span.values[1:-1], 2, axis=0)  # white noise gives six times its variance, motion nothing
            self._white = (bends * bends).sum(0) * (_WINDOW / (6 * len(bends) * len(span.times)))
        self.densities = self._least + self._leak * self._white
        self.densities[:3] += (self._gain - 1) * self._least[:3]

    def learn(self, innovation: Array, weight: Array, prediction: Array) -> None:
        """Follow the gradient of the innovation's likelihood: `weight` is its information, `prediction` a covariance."""
        pull = weight.dot(innovation)
        surprise = float(pull.dot(prediction).dot(pull) - weight.ravel().dot(prediction.ravel()))
        step = _LEARNING_RATE * min(surprise, 1 / _LEARNING_RATE)
        share = self._leak * self._white[:3].sum() / self.densities[:3].sum()
        self._leak = min(max(self._leak * math.exp(step * share), _LEAK_RANGE[0]), _LEAK_RANGE[1])
        self._gain = min(max(self._gain * math.exp(step * (1 - share)), 1.0), _MOST_GAIN)
