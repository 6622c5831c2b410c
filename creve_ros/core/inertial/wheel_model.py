"""From the speed that the wheels report to the IMU's speed along the robot's forward direction:

    speed = scale * reported + offset * yaw rate + delay * acceleration

`offset` is how far to the left of the IMU the wheels' centre lies, and `delay` how late their stamps are. A Kalman
filter learns these three from the radar's speed.
"""

from __future__ import annotations

import math
from typing import Final, final

from creve_ros.core.algebra import GATE, TINY, Gaussian, Vector3, diagonal, isotropic, outer, zero_vector
from creve_ros.core.inertial.filter import VelocityFilter
from creve_ros.core.inertial.measurement import velocity_of_point
from creve_ros.core.inertial.samples import ImuBuffer
from creve_ros.core.inertial.wheel_speeds import WheelReading

OFFSET_SIGMA: Final = 0.3  # m, before any driving
DELAY_SIGMA: Final = 0.05  # s, before any driving
_FIRST_COVARIANCE: Final = diagonal(Vector3(0.03**2, OFFSET_SIGMA**2, DELAY_SIGMA**2))
_DRIFT_TIME: Final = 2e4  # s of driving in which load and wear would make them as uncertain as they were at first
_ERROR_TIME: Final = 0.5  # s for which the radar's and the wheels' errors persist
_SIDEWAYS_LEAK: Final = 0.3  # share of a sideways speed that may pass for a forward one
_KNOWN_SCALE: Final = 0.01  # the sigma below which the scale is worth keeping
_CREEP: Final = 0.02  # m/s by which wheels that grip are off all the same
_CREEP_SHARE: Final = 0.01  # share of the speed that is added to that
_HEIGHT: Final = 0.2  # m of the IMU above the axle, by which pitching moves it
_UNSEEN_ACCELERATION: Final = 0.3  # m/s^2 by which an old reading is carried forward wrongly
_ACCELERATION_TIME: Final = 0.1  # s over which the accelerometer is averaged


@final
class Speed:
    """Of the IMU, along the robot's forward direction."""

    def __init__(self, mean: float, variance: float) -> None:
        self.mean = mean
        self.variance = variance

    def squared_distance(self, other: Speed) -> float:
        return (self.mean - other.mean) ** 2 / (self.variance + other.variance)

    def agrees_with(self, other: Speed) -> bool:
        return self.squared_distance(other) < GATE * GATE


@final
class WheelMeasurement:
    def __init__(self, speed: Speed, noise: float, regressors: Vector3) -> None:
        self.speed = speed
        self.noise = noise  # the part of its variance that does not come from the three learned values
        self.regressors = regressors  # by which those are multiplied: the reported speed, yaw rate and acceleration
        self.reported = regressors.x
        self.is_at_rest = abs(regressors.x) < _CREEP
        self.shows_sign = (
            regressors.x**2 > GATE * GATE * speed.variance
        )  # a tight turn hides it while the offset is unknown


@final
class WheelModel:
    def __init__(self, forward: Vector3) -> None:
        self.forward = forward  # a unit vector in the IMU's axes
        self._values = Vector3(1.0, 0.0, 0.0)
        self._covariance = _FIRST_COVARIANCE

    @property
    def scale(self) -> float:
        return self._values.x

    @property
    def knows_scale(self) -> bool:
        return self._covariance.xx < _KNOWN_SCALE**2

    def align_with(self, line: Vector3) -> None:
        """The robot rolls along this line, one way or the other."""
        self.forward = line if line.dot(self.forward) >= 0 else line.scaled(-1.0)

    def reverse(self) -> None:
        self.forward = self.forward.scaled(-1.0)

    def measure(self, reading: WheelReading, state: VelocityFilter, imu: ImuBuffer, time: float) -> WheelMeasurement:
        """The IMU carries the reading forward to this time."""
        rate, up = state.angular_velocity, state.gravity.unit().scaled(-1.0)
        force = imu.mean(time - _ACCELERATION_TIME, time).force
        regressors = Vector3(reading.speed, rate.dot(up), self.forward.dot(force - state.accel_bias + state.gravity))
        mean, pitch_rate = self._values.dot(regressors) + reading.age * regressors.z, rate.dot(up.cross(self.forward))
        noise = reading.variance + _CREEP**2 + (_CREEP_SHARE * mean) ** 2
        noise += (_HEIGHT * pitch_rate) ** 2 + (_UNSEEN_ACCELERATION * reading.age) ** 2
        return WheelMeasurement(Speed(mean, noise + self._covariance.quadratic(regressors)), noise, regressors)

    def learn(self, measured: WheelMeasurement, velocity: Gaussian, duration: float) -> None:
        """From the IMU's velocity by the radar. A scan counts for its share of the time for which errors persist."""
        radar, cross = self.speed_in(velocity), self._covariance.times(measured.regressors)
        sideways = _SIDEWAYS_LEAK**2 * (velocity.mean.squared_norm() - radar.mean**2)
        noise = (radar.variance + measured.noise + sideways) * max(_ERROR_TIME / (duration + TINY), 1.0)
        total = cross.dot(measured.regressors) + noise
        self._values = self._values.plus_scaled(cross, (radar.mean - measured.speed.mean) / total)
        covariance = self._covariance.plus_scaled(outer(cross), -1 / total)
        self._covariance = covariance.plus_scaled(_FIRST_COVARIANCE - covariance, duration / _DRIFT_TIME)

    def start_from(self, values: Gaussian) -> None:
        self._values, self._covariance = values.mean, values.covariance

    def start_from_scale(self, scale: float) -> None:
        self.start_from(Gaussian(Vector3(scale, 0.0, 0.0), _FIRST_COVARIANCE))

    # A speed and a velocity filter

    def speed_in(self, velocity: Gaussian) -> Speed:
        return Speed(self.forward.dot(velocity.mean), velocity.covariance.quadratic(self.forward))

    def speed_of(self, state: VelocityFilter) -> Speed:
        return self.speed_in(state.imu_velocity)

    def fuse(self, state: VelocityFilter, speed: Speed) -> None:
        state.fuse(velocity_of_point(zero_vector(), outer(self.forward)), self._as_velocity(speed), math.inf)

    def started_at(self, speed: Speed, state: VelocityFilter) -> VelocityFilter:
        """A copy with this speed, and that filter's gravity and biases."""
        return state.with_velocity(self._as_velocity(speed))

    def _as_velocity(self, speed: Speed) -> Gaussian:
        return Gaussian(self.forward.scaled(speed.mean), isotropic(speed.variance))
