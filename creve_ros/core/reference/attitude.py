"""Gravity and biases from the IMU's own readings, for the methods that have no filter."""

import numpy as np

from creve_ros.core.geometry import IDENTITY, norm, skew
from creve_ros.core.inertial.filter import GRAVITY
from creve_ros.core.inertial.samples import ImuSpan
from creve_ros.core.types import Array, Inertial

_ALIGNMENT_TIME = 10.0  # s of standstill, as in the paper
_LEAST_ALIGNMENT = 0.5  # s: a shorter average is no better than assuming no bias
_TILT_TIME = 3.0  # s over which the accelerometer pulls gravity back
_MAX_STILL_RATE = 0.2  # rad/s: more than any gyro bias, so the rig turns although the radar sees no Doppler


class Attitude:
    """Coarse alignment while the rig stands still, then a complementary filter on gravity in the IMU frame."""

    def __init__(self) -> None:
        self.bias = np.zeros(6)  # accelerometer, then gyro
        self._gravity: Array | None = None
        self._still_time = 0.0
        self._still_sum = np.zeros(6)

    def lose_track(self) -> None:
        self._gravity = None

    def advance(self, span: ImuSpan, still: bool, body_velocity: Array | None = None) -> Inertial:
        """Move on to the end of `span`. `body_velocity`, if known, keeps a turn's pull out of the tilt."""
        mean, duration = span.mean().to_array(), span.duration
        turn = span.integrate_as_arrays(self.bias)[0] if duration else IDENTITY
        force = mean[:3] - self.bias[:3]
        if body_velocity is not None:
            force = force - skew(mean[3:] - self.bias[3:]) @ body_velocity
        gravity = -force if self._gravity is None else self._gravity @ turn
        gravity = gravity + min(duration / _TILT_TIME, 1.0) * (-force - gravity)
        self._gravity = gravity * (GRAVITY / max(norm(gravity), 1e-6))
        if self._still_time < _ALIGNMENT_TIME:
            self._align(mean, duration, still)
        return Inertial(
            span.buffer.at(span.end).rate.to_array() - self.bias[3:], turn, self._gravity, self.bias[:3], self.bias[3:]
        )

    def _align(self, mean: Array, duration: float, still: bool) -> None:
        """Average the first standstill. Only the accelerometer bias along gravity can be told from tilt."""
        aligned = self._still_time >= _LEAST_ALIGNMENT
        steady = norm(mean[3:] - self.bias[3:]) < (_MAX_STILL_RATE / 4 if aligned else _MAX_STILL_RATE)
        if not (still and steady):
            self._still_time, self._still_sum = _ALIGNMENT_TIME if aligned else 0.0, np.zeros(6)
            return
        self._still_time += duration
        self._still_sum = self._still_sum + mean * duration
        if self._still_time >= _LEAST_ALIGNMENT:
            average = self._still_sum / self._still_time
            self._gravity = average[:3] * (-GRAVITY / max(norm(average[:3]), 1e-6))
            self.bias = np.concatenate([average[:3] + self._gravity, average[3:]])
