"""The unknowns of the fit of radar against IMU."""

import math
from collections.abc import Generator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, TypeVar

import numpy as np

from creve_ros.core.algebra import Vector3, rotation_by, zero_vector
from creve_ros.core.geometry import IDENTITY, from_quaternion, to_quaternion
from creve_ros.core.inertial.wheels import WheelGeometry
from creve_ros.core.setup.quantity import ImuScale, Name, rounded_extrinsics
from creve_ros.core.types import Array

# Where each part stands in a step of the fit. The rotation is about the IMU's axes, and the scales are logarithms.
ROTATION, TRANSLATION, DELAY, DOPPLER_SCALE, GYRO_SCALE = slice(0, 3), slice(3, 6), 6, 7, 8
EXTRINSIC, SCALES = tuple(range(7)), (DOPPLER_SCALE, GYRO_SCALE)
CALIBRATED = 9  # these come first; the rest are nuisance parameters
BIAS, ACCEL_BIAS, GYRO_BIAS, FORWARD, AXLE = slice(9, 15), slice(9, 12), slice(12, 15), slice(15, 18), slice(18, 21)
SIZE = 21
_UNKNOWN_WHEELS = WheelGeometry(zero_vector(), zero_vector())

OVERHEAD = 100  # the cost of any step of a long computation, in units of the cost of one scan in that step
_UNHURRIED = 5
_T = TypeVar("_T")
Work = Generator[int, None, _T]  # a long computation that pauses, each time yielding the cost of what it has done


def finished(work: Work[_T]) -> _T:
    try:
        while True:
            next(work)
    except StopIteration as end:
        result: _T = end.value
        return result


def unhurried(work: Work[_T]) -> Work[_T]:
    """The same in smaller slices, for a result that nothing waits for."""
    try:
        while True:
            yield _UNHURRIED * next(work)
    except StopIteration as end:
        result: _T = end.value
        return result


@dataclass(frozen=True)
class Setup:
    rotation: Array = field(default_factory=IDENTITY.copy)
    translation: Array = field(default_factory=lambda: np.zeros(3))
    delay: float = 0.0  # on top of the given one
    doppler_factor: float = 1.0  # sign times scale
    imu: ImuScale = field(default_factory=ImuScale)
    bias: Array = field(default_factory=lambda: np.zeros(6))  # of the IMU's readings, once those are scaled
    wheels: WheelGeometry = _UNKNOWN_WHEELS

    @classmethod
    def from_values(cls, values: Mapping[Name, Any], given_delay: float) -> "Setup":
        return cls(
            from_quaternion(values[Name.ROTATION] or (0, 0, 0, 1)),
            np.array(values[Name.TRANSLATION] or (0, 0, 0), float),
            values[Name.DELAY] - given_delay,
            values[Name.DOPPLER_SIGN] * values[Name.DOPPLER_SCALE],
            values[Name.IMU],
        )

    def values(self, given_delay: float) -> dict[Name, Any]:
        """Rounded as a user would write them."""
        return rounded_extrinsics(self.rotation, self.translation, given_delay + self.delay) | {
            Name.DOPPLER_SIGN: self.sign,
            Name.DOPPLER_SCALE: abs(self.doppler_factor),
            Name.IMU: self.imu,
        }

    @property
    def sign(self) -> int:
        return 1 if self.doppler_factor > 0 else -1

    def driving_along(self, forward: Array) -> "Setup":
        return replace(self, wheels=WheelGeometry(Vector3.of(forward), self.wheels.axle))

    def moved(self, step: Array) -> "Setup":
        gyro_factor = math.exp(step[GYRO_SCALE])
        return Setup(
            rotation_by(Vector3.of(step[ROTATION])).to_array() @ self.rotation,
            self.translation + step[TRANSLATION],
            self.delay + float(step[DELAY]),
            self.doppler_factor * math.exp(step[DOPPLER_SCALE]),
            self.imu._replace(gyro=tuple(gyro_factor * axis for axis in self.imu.gyro)),
            (self.bias + step[BIAS]) * np.repeat([1.0, gyro_factor], 3),
            self.wheels.moved(Vector3.of(step[FORWARD]), Vector3.of(step[AXLE])),
        )

    def with_lengths_scaled(self, factor: float) -> "Setup":
        """Everything that has metres in its unit, times `factor`. The result fits the data just as well.

        Only the size of gravity tells a factor of 2 from one of 1. Nothing in the motion tells -1 from 1.
        """
        return replace(
            self,
            translation=factor * self.translation,
            doppler_factor=factor * self.doppler_factor,
            imu=self.imu._replace(
                accelerometer=factor * self.imu.accelerometer, offset=tuple(factor * each for each in self.imu.offset)
            ),
            bias=self.bias * np.repeat([factor, 1.0], 3),
            wheels=WheelGeometry(self.wheels.forward, self.wheels.axle.scaled(factor)),
        )

    def turn_from(self, other: "Setup") -> Array:
        """The rotation vector that turns the other's mounting into this one."""
        *axis, w = to_quaternion(self.rotation @ other.rotation.T)
        sine = math.hypot(*axis)
        return np.array(axis) * (2 * math.atan2(sine, w) / sine if sine else 2.0)
