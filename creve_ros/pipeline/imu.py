"""Imu messages to samples in SI units."""

import math
import struct
from typing import Any, NamedTuple

from creve_ros.config import ImuConfig
from creve_ros.core.estimator import MAX_ACCELERATION, MAX_RATE
from creve_ros.core.inertial.samples import ImuValues
from creve_ros.pipeline.header import SECOND, nanoseconds

STANDARD_GRAVITY = 9.80665
_DECIDING_SAMPLES = 100  # after these the unit is fixed, so that a free fall cannot change it
_LEAST_G = 0.6  # that their mean reaches if they are in g
# By the CDR header's byte order: stamp and frame length; then, past orientation and covariances, gyro and acceleration.
_HEAD, _ROS1_HEAD = (struct.Struct(">iII"), struct.Struct("<iII")), struct.Struct("<III")
_BODY = (struct.Struct(">104x3d72x3d"), struct.Struct("<104x3d72x3d"))

Values = ImuValues


class ImuSample(NamedTuple):
    """As sent. Orientation and covariances are left out: drivers fill them with zeros, or with -1 beside good data."""

    stamp: int
    frame: str
    values: Values


def parse_imu(data: bytes) -> ImuSample:
    """A serialised sensor_msgs/Imu. Building the message object would take ten times as long."""
    little = data[1] & 1
    seconds, nanos, length = _HEAD[little].unpack_from(data, 4)
    wx, wy, wz, ax, ay, az = _BODY[little].unpack_from(data, 4 + (12 + length + 7) // 8 * 8)
    return ImuSample(
        seconds * SECOND + nanos, str(data[16 : 15 + length], "utf-8", "replace"), (ax, ay, az, wx, wy, wz)
    )


def parse_ros1_imu(data: bytes) -> ImuSample:
    seconds, nanos, length = _ROS1_HEAD.unpack_from(data, 4)
    wx, wy, wz, ax, ay, az = _BODY[1].unpack_from(data, 16 + length)
    return ImuSample(
        seconds * SECOND + nanos, str(data[16 : 16 + length], "utf-8", "replace"), (ax, ay, az, wx, wy, wz)
    )


def read_imu(message: Any) -> ImuSample:
    if isinstance(message, ImuSample):
        return message
    a, w = message.linear_acceleration, message.angular_velocity
    return ImuSample(nanoseconds(message.header.stamp), message.header.frame_id, (a.x, a.y, a.z, w.x, w.y, w.z))


def refusal(values: Values) -> str:
    """Why a sample is of no use, and the fix."""
    if not any(values[:3]):
        return "hold no acceleration: set imu.topic to the accelerometer's topic, and imu.gyro_topic to this topic"
    if MAX_RATE <= math.hypot(*values[3:]) < math.degrees(MAX_RATE):
        return "turn faster than any gyro reads in rad/s: set imu.gyro_unit=deg/s"
    return "are NaN or out of range: check the IMU's driver"


class ImuUnits:
    def __init__(self, config: ImuConfig) -> None:
        self.in_g = config.accel_unit == "g"
        self._gyro_scale = math.pi / 180 if config.gyro_unit == "deg/s" else 1.0
        self._undecided = _DECIDING_SAMPLES if config.accel_unit == "auto" else 0
        self._votes_for_g, self._sum = 0, (0.0, 0.0, 0.0)

    @property
    def decided(self) -> bool:
        return not self._undecided

    def convert(self, values: Values) -> Values | None:
        """None for NaN, for the impossible, and for the all-zero acceleration of a gyro-only topic."""
        ax, ay, az, wx, wy, wz = values
        force, turn = math.hypot(ax, ay, az), self._gyro_scale
        if not (0 < force < MAX_ACCELERATION and math.hypot(wx, wy, wz) * turn < MAX_RATE):
            return None
        if self._undecided:
            self._undecided -= 1
            self._votes_for_g += 1 if force < math.sqrt(STANDARD_GRAVITY) else -1
            self._sum = (self._sum[0] + ax, self._sum[1] + ay, self._sum[2] + az)
            # With gravity removed the readings are small too, but point nowhere in particular.
            self.in_g = self._votes_for_g > 0 and math.hypot(*self._sum) > _LEAST_G * (
                _DECIDING_SAMPLES - self._undecided
            )
        scale = STANDARD_GRAVITY if self.in_g else 1.0
        return (ax * scale, ay * scale, az * scale, wx * turn, wy * turn, wz * turn)
