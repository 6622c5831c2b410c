"""What the IMU's samples alone say of it."""

import math

import numpy as np

from creve_ros.core.calibration.fault import Fault, Remedy
from creve_ros.core.geometry import norm
from creve_ros.core.inertial.imu import ImuBuffer
from creve_ros.core.kernels.imu import vibration
from creve_ros.core.types import GRAVITY

GYRO_UNIT = Fault("gyro unit", "the gyro reads degrees a second", "set imu.gyro_unit=deg/s", Remedy.IMU_IGNORED)
NO_GYRO = Fault(
    "no gyro",
    "the IMU's messages hold no angular velocity",
    "set imu.gyro_topic to the topic that does",
    Remedy.IMU_IGNORED,
)
NO_GRAVITY = Fault(
    "no gravity",
    "the IMU's acceleration has gravity removed",
    "set imu.topic to the raw one, which reads 9.81 m/s^2 at rest",
    Remedy.IMU_IGNORED,
)
WRONG_UNIT = Fault(
    "accel unit", "the IMU's acceleration is far too large", "check imu.accel_unit and the driver", Remedy.IMU_IGNORED
)
_EVERY, _SPAN = 1.0, 0.2  # s from one look to the next, and s of samples in each
_MEMORY = 3.0  # s, longer than any free fall or hard turn
_GRAVITY_FACTOR = 2.5  # within which the mean specific force is gravity's
_UNSTEADY = 0.3  # share of gravity by which the specific force usually strays from it, at most
_MAX_RATE = 12.0  # rad/s: no robot keeps turning this fast
_NOISELESS = 1e-4**2  # a squared density below which an accelerometer is a simulator's, whose gyro may well read zero


class ImuWatch:
    def __init__(self, imu: ImuBuffer) -> None:
        self.fault: Fault | None = None
        self._imu = imu
        self._due, self._looks = -math.inf, 0
        self._force = self._rate = self._stray = 0.0
        self._turned = False

    @property
    def spins(self) -> bool:
        """Whether the gyro reads more than a robot turns, as it may in deg/s."""
        return self._rate > _MAX_RATE

    @property
    def unsteady(self) -> bool:
        """With gravity removed, a car's acceleration can pass for a reading in g: but it does not stay near 1."""
        return self._stray > _UNSTEADY * GRAVITY

    def study(self, time: float) -> None:
        if time < self._due or not (span := self._imu.span(time - _SPAN, time)):
            return
        self._due, self._looks, mean = math.floor(time / _EVERY + 1) * _EVERY, self._looks + 1, span.mean()
        share = max(1 / self._looks, _EVERY / _MEMORY)
        self._force += share * (norm(mean[:3]) - self._force)
        self._rate += share * (norm(mean[3:]) - self._rate)
        self._stray += (abs(norm(mean[:3]) - GRAVITY) - self._stray) / self._looks
        self._turned = self._turned or bool(mean[3:].any())
        noise = np.zeros(6)
        if not self._turned:
            vibration(span.samples, time - _EVERY, time, noise)
        verdicts = (
            (NO_GRAVITY, self._force < GRAVITY / _GRAVITY_FACTOR),
            (WRONG_UNIT, self._force > GRAVITY * _GRAVITY_FACTOR),
            (NO_GYRO, noise[:3].min() > _NOISELESS),
        )
        self.fault = next((fault for fault, holds in verdicts if holds and (self._looks > 1 or fault is NO_GYRO)), None)
