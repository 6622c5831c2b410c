"""Dead reckoning: the pose, from the fused velocity and the gyro."""

import math
from typing import Final, final

import numpy as np

from creve_ros.core.algebra import (
    IDENTITY,
    TINY,
    Gaussian,
    Matrix3,
    Vector3,
    diagonal,
    isotropic,
    outer,
    rotation_by,
    zero_vector,
)
from creve_ros.core.inertial.corrections import Blend, MountingEffect
from creve_ros.core.inertial.filter import UNSEEN_RATE
from creve_ros.core.inertial.measurement import RATE_VARIANCE
from creve_ros.core.inertial.mounting import Mounting, MountingError
from creve_ros.core.inertial.pose import Pose
from creve_ros.core.inertial.samples import ImuBuffer, ImuSpan
from creve_ros.core.types import Estimate, Inertial, Status

_DOWN: Final = Vector3(0.0, 0.0, -1.0)
_TILT_SIGMA: Final = 0.02  # rad: an accelerometer's bias passes for this much
_ERROR_MEMORY: Final = 1.0  # s for which a velocity error persists
_GAP: Final = 0.2  # s between two poses, above which the IMU shapes the path
_LONGEST_GAP: Final = 10.0  # s between two poses, above which the path is unknown
_LATEST_SCAN: Final = 3.0  # s by which a scan may lag the IMU. Up to there, the heading does not wait for one
_CATCHING_UP: Final = 1.0  # s of the gyro's samples that are at least integrated at once, while no scan comes
_LEAST_VARIANCE: Final = 0.001**2  # m^2
_GAP_STEP: Final = 0.04  # s
_SCALE_ERROR: Final = 0.02  # of the distance covered, and of the net turn
_UNSEEN_ACCELERATION: Final = 0.2  # m/s^2 by which the IMU alone errs
_RESTART_SIGMA: Final = 0.1  # m, and a second's travel, by which a failing filter may have misled the pose


def sideways(move: Vector3) -> Vector3:
    """By how much an error of the heading displaces the end of this move, per radian."""
    return Vector3(-move.y, move.x, 0.0)


@final
class _Strapdown:
    """Position, velocity and attitude, carried forward by the IMU alone, in a frame whose z axis points up."""

    def __init__(self, time: float, position: Vector3, velocity: Vector3, rotation: Matrix3) -> None:
        self.time = time
        self.position = position
        self.velocity = velocity
        self.rotation = rotation

    def advance(self, imu: ImuBuffer, time: float, gravity: float, accel_bias: Vector3, gyro_bias: Vector3) -> None:
        """It takes one step for each sample, so the result does not depend on how often this is called."""
        for sample in imu.between(self.time, time):
            motion, duration = imu.integrate(self.time, sample.time, accel_bias, gyro_bias), sample.time - self.time
            velocity = self.velocity + self.rotation.times(motion.velocity_change) + _DOWN.scaled(gravity * duration)
            self.position = self.position.plus_scaled(self.velocity + velocity, duration / 2)
            self.time, self.velocity, self.rotation = sample.time, velocity, self.rotation @ motion.rotation


@final
class DeadReckoning:
    """Integrates the fused velocity (the paper's equation 7, as a trapezoid). Heading is the gyro's and drifts."""

    def __init__(self, imu: ImuBuffer) -> None:
        self.inertial: Inertial | None = None  # at the latest scan that had the IMU's help
        self.pose: Pose | None = None  # at the latest scan that had an estimate too
        self._imu = imu
        self._mountings: dict[int, MountingEffect] = {}  # by radar
        self._ahead: _Strapdown | None = None  # carried on from that pose
        self._rotation, self._turned_at = IDENTITY, -math.inf
        self._scan_rotation, self._scan_time = IDENTITY, -math.inf  # at the latest scan that had the IMU's help
        self._measured_at = 0.0  # the time of the latest pose that was not only predicted
        self.forget_errors()

    def forget_errors(self) -> None:
        """Count the errors of position and heading from now on."""
        self._covariance = isotropic(_LEAST_VARIANCE)  # from the velocity's errors
        self._heading_displacement = zero_vector()  # m by which one sigma of the heading's drift has moved the position
        self._distance = self._drift = self._turn = 0.0
        self._mountings, self._corrections = {}, Blend()
        if pose := self.pose:
            self.pose = pose._replace(position=Gaussian(pose.position.mean, self._covariance), yaw_sigma=_TILT_SIGMA)

    def allow_for_restart(self) -> None:
        """The filter has failed and starts anew. The pose goes on from where it is, and is less certain."""
        if pose := self.pose:
            sigma = _RESTART_SIGMA + pose.velocity.mean.norm() * _ERROR_MEMORY
            self._covariance = self._covariance + isotropic(sigma**2)
            self._drift += _TILT_SIGMA

    def follow_gyro(self, gyro_is_sound: bool) -> None:
        """Keep the heading going while no scan does, before the samples are forgotten. Call it as they come in."""
        if self.inertial and self._imu.samples:
            until = self._imu.samples[-1].time - _LATEST_SCAN
            if until > self._turned_at + _CATCHING_UP:
                self._turn_to(until, self.inertial, gyro_is_sound)

    def advance(
        self, estimate: Estimate, radar: int, mounting: Mounting, error: MountingError | None, added_covariance: Matrix3
    ) -> Pose | None:
        """The pose at a scan. None without an IMU or an estimate, or if another radar has been further already.

        `error` is that of this radar's mounting, and `added_covariance` what that adds to the velocity's covariance.
        """
        inertial, time, last, before = estimate.inertial, estimate.time, self.pose, self.inertial
        if inertial is None or time < self._turned_at:
            return None
        if before:
            self._turn_to(time, inertial, gyro_is_sound=True)
        self._rotation = rotation = _levelling(self._rotation.times(Vector3.of(inertial.gravity))) @ self._rotation
        correction = self._path_correction(inertial)
        self.inertial, self._turned_at, self._scan_rotation, self._scan_time = inertial, time, rotation, time
        if not estimate.valid:
            return None

        if estimate.status is not Status.PREDICTED or not last:
            self._measured_at = time
        rate = Vector3.of(inertial.angular_velocity)
        fused = Gaussian(Vector3.of(estimate.fused_velocity), Matrix3.of(estimate.fused_covariance))
        velocity = mounting.to_parent(fused, rate, RATE_VARIANCE)
        yaw_sigma, position = math.hypot(_TILT_SIGMA, self._drift, _SCALE_ERROR * self._turn), zero_vector()
        effect = self._mountings.setdefault(radar, MountingEffect(mounting))
        self._corrections.add(effect.correction(mounting, error))
        if last and before:
            duration = time - last.time
            move, sigma = self._move(last, inertial, time, rotation.times(velocity.mean))
            effect.add(move, duration, rotation, rate)
            self._corrections.add(correction)
            position = last.position.mean + move + self._corrections.release(duration, velocity.mean.norm())
            self._distance += move.norm()
            growth = diagonal(rotation.transform(velocity.covariance).diagonal())
            self._covariance += growth.scaled(duration * _ERROR_MEMORY) + isotropic(sigma**2)
            self._heading_displacement = self._heading_displacement.plus_scaled(sideways(move), yaw_sigma)
        covariance = (
            self._covariance + isotropic((_SCALE_ERROR * self._distance) ** 2) + outer(self._heading_displacement)
        )
        covariance += outer(self._corrections.pending)
        for each in self._mountings.values():
            covariance += each.covariance()
        tilt_sigma = math.hypot(_TILT_SIGMA, inertial.tilt_sigma)
        self.pose = Pose(
            time,
            Gaussian(position, covariance),
            rotation,
            tilt_sigma,
            yaw_sigma,
            velocity.widened(added_covariance),
            rate,
        )
        self._ahead = _Strapdown(time, position, rotation.times(velocity.mean), rotation)
        return self.pose

    def carried(self, time: float) -> Pose | None:
        """The latest scan's pose, taken on to a sample's time by the IMU alone."""
        last, ahead, inertial = self.pose, self._ahead, self.inertial
        if not (last and ahead and inertial and self._imu.span(ahead.time, time)):
            return None
        gravity, gyro_bias = Vector3.of(inertial.gravity).norm(), Vector3.of(inertial.gyro_bias)
        ahead.advance(self._imu, time, gravity, Vector3.of(inertial.accel_bias), gyro_bias)
        age = abs(time - last.time)
        stray = isotropic((_UNSEEN_ACCELERATION * age) ** 2)
        spread = last.rotation.transform(last.velocity.covariance).plus_scaled(stray, 1 / 4)
        return Pose(
            time,
            Gaussian(ahead.position, last.position.covariance.plus_scaled(spread, age**2)),
            ahead.rotation,
            last.tilt_sigma + inertial.heading_sigma * age,
            last.yaw_sigma + inertial.heading_sigma * age,
            Gaussian(ahead.rotation.transposed().times(ahead.velocity), last.velocity.covariance + stray),
            self._imu.at(time).rate - gyro_bias,
        )

    def _path_correction(self, inertial: Inertial) -> Vector3:
        """The filter corrects the path that it has predicted for the time T since the last measurement.

        The poses have only followed that for the time t until scans were rejected, and a trapezoid bridges the rest.
        If the velocity's error has grown at the rate a, the filter is off by a T^2 / 2, and the poses by a t T / 2.
        """
        correction = self._scan_rotation.times(Vector3.of(inertial.path_correction))
        if self.pose is None or self.pose.time == self._scan_time:
            return correction
        followed, predicted = self.pose.time - self._measured_at, self._scan_time - self._measured_at
        return correction.scaled(followed / predicted)

    def _turn_to(self, time: float, inertial: Inertial, gyro_is_sound: bool) -> None:
        is_seen = gyro_is_sound and self._imu.span(self._turned_at, time)
        if is_seen:
            turn = self._imu.integrate(self._turned_at, time, zero_vector(), Vector3.of(inertial.gyro_bias)).rotation
            axis = Vector3(turn.zy - turn.yz, turn.xz - turn.zx, turn.yx - turn.xy).scaled(1 / 2)
            self._turn += self._rotation.times(axis).z
            self._rotation = self._rotation @ turn
        self._drift += (time - self._turned_at) * (inertial.heading_sigma if is_seen else UNSEEN_RATE)
        self._turned_at = time

    def _move(self, last: Pose, inertial: Inertial, time: float, velocity: Vector3) -> tuple[Vector3, float]:
        """The displacement since the last pose, and its sigma beyond what the two velocities' own errors give."""
        duration, before = time - last.time, last.rotation.times(last.velocity.mean)
        trapezoid, unseen = (before + velocity).scaled(duration / 2), _UNSEEN_ACCELERATION * duration**2 / 4
        if duration < _GAP:
            return trapezoid, 0.0
        if duration <= _LONGEST_GAP and (span := self._imu.span(last.time, time)):
            return trapezoid + last.rotation.times(_curve_correction(span, inertial)), unseen
        any_way = (before.norm() + velocity.norm()) * (duration / 2)
        return trapezoid if duration <= _LONGEST_GAP else zero_vector(), math.hypot(any_way, unseen)


def _levelling(gravity: Vector3) -> Matrix3:
    """The least rotation that turns this direction straight down."""
    axis = gravity.cross(_DOWN)
    angle = math.atan2(axis.norm(), gravity.dot(_DOWN))
    return rotation_by(axis.scaled(angle / axis.norm()) if axis.norm() > TINY else Vector3(0.0, angle, 0.0))


def _curve_correction(span: ImuSpan, inertial: Inertial) -> Vector3:
    """What the IMU adds to a trapezoid. Gravity, and any constant error, is a straight line and drops out."""
    times = np.linspace(span.start, span.end, int(span.duration / _GAP_STEP) + 2)
    _, gained = span.buffer.integrate_to_each(times, inertial.bias, True)
    return Vector3.of((gained.sum(0) - gained[-1] / 2) * (times[1] - times[0]) - gained[-1] * (span.duration / 2))
