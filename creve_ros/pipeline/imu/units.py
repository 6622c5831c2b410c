"""An IMU's values in SI units."""

import math

from creve_ros.config import ImuConfig
from creve_ros.core.inertial.samples import ImuValues

STANDARD_GRAVITY = 9.80665
_MAX_ACCELERATION = 2000.0  # m/s^2, and
_MAX_RATE = 100.0  # rad/s: no IMU reads more
_DECIDING_SAMPLES = 100  # after these the unit is fixed, so that a free fall cannot change it
_LEAST_G = 0.6  # that their mean reaches if they are in g


def is_plausible(values: ImuValues) -> bool:
    """For values in SI units."""
    return math.hypot(*values[:3]) < _MAX_ACCELERATION and math.hypot(*values[3:]) < _MAX_RATE


def refusal(values: ImuValues) -> str:
    """Why a sample is of no use, and the fix."""
    if not any(values[:3]):
        return "hold no acceleration: set imu.topic to the accelerometer's topic, and imu.gyro_topic to this topic"
    if _MAX_RATE <= math.hypot(*values[3:]) < math.degrees(_MAX_RATE):
        return "turn faster than any gyro reads in rad/s: set imu.gyro_unit=deg/s"
    return "are NaN or out of range: check the IMU's driver"


class ImuUnits:
    def __init__(self, config: ImuConfig) -> None:
        self.in_g = config.accel_unit == "g"
        self._gyro_scale = math.pi / 180 if config.gyro_unit == "deg/s" else 1.0
        self._undecided = _DECIDING_SAMPLES if config.accel_unit == "auto" else 0
        self._votes_for_g, self._sum = 0, (0.0, 0.0, 0.0)

    @property
    def is_found_to_be_in_g(self) -> bool:
        return self._votes_for_g > 0 and self.in_g and not self._undecided

    def convert(self, values: ImuValues) -> ImuValues | None:
        """None for NaN, for the impossible, and for the all-zero acceleration of a gyro-only topic."""
        ax, ay, az, wx, wy, wz = values
        force, turn = math.hypot(ax, ay, az), self._gyro_scale
        if not (0 < force < _MAX_ACCELERATION and math.hypot(wx, wy, wz) * turn < _MAX_RATE):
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
