"""How far a prediction strays: measured from the IMU's own samples, and adapted to the filter's innovations."""

import math
from typing import Final, final

from creve_ros.core.algebra import Vector3
from creve_ros.core.inertial.activity import ACTIVITY_WINDOW, vibration
from creve_ros.core.inertial.filter import MANOEUVRE, VelocityFilter
from creve_ros.core.inertial.samples import ImuBuffer, ImuSample, ImuSpan, zero_sample

_MEASURING_PERIOD: Final = ACTIVITY_WINDOW / 3  # s
_ADAPTATION_SCANS: Final = 40.0  # over which an innovation that is steadily too large moves a variance by a factor of e
_GREATEST_FACTOR: Final = 10.0**2  # by which adaptation can move a variance up or down
_FLOOR_DENSITY: Final = 0.03  # (m/s)^2 a second. Its gate lets a floor accelerate at 1.6 m/s^2, at 10 scans a second
_FLOOR_TIME: Final = 2.0  # s for which one sign of that holds
_LONGEST_FLOOR_TIME: Final = 4.0  # s after which a wrong gravity or bias is as likely a cause


@final
class ProcessNoise:
    """The squared noise density is  gain * the configured one + leak * the measured vibration.

    How much vibration leaks into the velocity only shows against the radar: next to none if a fast IMU resolves it, and
    more than its share if it is aliased to 0 Hz. The gain covers errors of mounting and timing that no sample shows.
    """

    def __init__(self, accel_density: float, gyro_density: float) -> None:
        self._configured_force = accel_density**2
        self._configured_rate = gyro_density**2
        self._vibration = zero_sample(-math.inf)
        self._measured_at = -math.inf
        self._leak = 1.0
        self._gain = 1.0
        self._vibration_share = 0.0  # of the accelerometer's density
        self.densities = self._vibration
        self.manoeuvre = MANOEUVRE  # m/s^2, while there is no IMU
        self._floor_since = self._floor_until = -math.inf

    def floor_accelerates(self, time: float) -> bool:
        return time < self._floor_until

    def let_floor_accelerate(self, time: float) -> None:
        """The accelerometer also feels a lift or a ferry, so for now it says little of the motion over the floor."""
        if not self.floor_accelerates(time):
            self._floor_since = time
        self._floor_until = time + _FLOOR_TIME

    def predict(self, state: VelocityFilter, span: ImuSpan) -> None:
        """Move a track's filter along the span."""
        if not self.floor_accelerates(span.end):
            state.predict(span, self.densities)
            return
        force = self.densities.force + Vector3(_FLOOR_DENSITY, _FLOOR_DENSITY, _FLOOR_DENSITY)
        state.predict(span, ImuSample(span.end, force, self.densities.rate))
        if self._floor_until - self._floor_since > _LONGEST_FLOOR_TIME + _FLOOR_TIME:
            state.add_gravity_and_bias_noise(span.duration)

    def measure(self, imu: ImuBuffer, time: float) -> None:
        if abs(time - self._measured_at) < _MEASURING_PERIOD:
            return
        self._measured_at, self._vibration = time, vibration(imu, time) or self._vibration
        force, rate = self._gain * self._configured_force, self._configured_rate
        self.densities = ImuSample(time, Vector3(force, force, force), Vector3(rate, rate, rate))
        self.densities.add_scaled(self._vibration, self._leak)
        self._vibration_share = 1 - 3 * force / self.densities.force.sum()

    def adapt(self, excess: float, with_imu: bool) -> None:
        """One step along the gradient of the innovation's likelihood: see `Innovation.excess`."""
        step = min(excess / _ADAPTATION_SCANS, 1.0)
        if with_imu:
            self._leak = _clamped(self._leak * math.exp(step * self._vibration_share), 1 / _GREATEST_FACTOR)
            self._gain = _clamped(self._gain * math.exp(step * (1 - self._vibration_share)), 1.0)
        else:
            self.manoeuvre = MANOEUVRE * math.sqrt(_clamped((self.manoeuvre / MANOEUVRE) ** 2 * math.exp(step), 1.0))


def _clamped(factor: float, least: float) -> float:
    return min(max(factor, least), _GREATEST_FACTOR)
