"""Body velocity and dead reckoning."""

import math
from typing import NamedTuple

import numpy as np

from creve_ros.core.geometry import IDENTITY, Mounting, norm, shortest_rotation, skew
from creve_ros.core.inertial.filter import UNSEEN_RATE
from creve_ros.core.inertial.measurement import RATE_VARIANCE
from creve_ros.core.inertial.samples import ImuBuffer, ImuSpan
from creve_ros.core.types import Array, Estimate, Inertial, Velocity

_DOWN = np.array([0.0, 0.0, -1.0])
_TILT_SIGMA = 0.02  # rad: an accelerometer's bias passes for this much
_ERROR_MEMORY = 1.0  # s for which a velocity error persists
_GAP = 0.2  # s between two scans, above which the IMU shapes the path,
_LONGEST_GAP = 10.0  # and s above which the path is unknown
_LATEST_SCAN = 3.0  # s by which a scan may lag the IMU. Up to there, the heading follows the gyro without waiting
_CATCHING_UP = 1.0  # s of samples that it then follows at once
_LEAST_VARIANCE = 0.001**2  # m^2
_GAP_STEP = 0.04  # s
_SCALE_ERROR = 0.02  # of the distance covered, and of the net turn
_UNSEEN_ACCELERATION = 0.2  # m/s^2 by which the IMU alone errs


def body_twist(radar: Velocity, rate: Array, rate_variance: float, mounting: Mounting) -> Velocity:
    """A radar's velocity at the origin of the frame that it is mounted in."""
    lever, turned = mounting.lever, mounting.rotation.dot(radar.covariance).dot(mounting.rotation.T)
    return Velocity(mounting.to_body(radar.velocity, rate), turned + rate_variance * lever.dot(lever.T))


class Pose(NamedTuple):
    """The IMU in a z-up frame that starts at its first position."""

    time: float
    position: Array
    rotation: Array
    position_covariance: Array
    tilt_sigma: float
    yaw_sigma: float
    twist: Velocity  # in its own axes
    rate: Array

    @property
    def attitude_covariance(self) -> Array:
        return np.diag([self.tilt_sigma**2, self.tilt_sigma**2, min(self.yaw_sigma, math.pi) ** 2])

    def of(self, frame: Mounting) -> "Pose":
        """The same of another frame, which has this pose in the IMU's."""
        arm, back = skew(self.rotation.dot(frame.translation)), frame.inverse
        rate = self.rate.dot(frame.rotation)
        return self._replace(
            position=self.position + self.rotation.dot(frame.translation),
            rotation=self.rotation.dot(frame.rotation),
            position_covariance=self.position_covariance + arm @ self.attitude_covariance @ arm.T,
            twist=body_twist(self.twist, rate, RATE_VARIANCE, back),
            rate=rate,
        )


class DeadReckoning:
    """Integrates the fused velocity (the paper's equation 7, as a trapezoid). Heading is the gyro's and drifts."""

    def __init__(self, imu: ImuBuffer) -> None:
        self.inertial: Inertial | None = None  # at the latest scan that had the IMU's help
        self._imu = imu
        self._pose: Pose | None = None  # at the latest scan that had an estimate too
        self._ahead: Pose | None = None  # carried on from there
        self._rotation, self._turned_at = IDENTITY, -math.inf
        self._variance = np.full(3, _LEAST_VARIANCE)
        self._swept = np.zeros(3)  # m by which one sigma of the heading's drift has moved the position
        self._distance = self._drift = self._turn = 0.0

    def forget_errors(self) -> Pose | None:
        """Count the errors of position and heading from now on. Returns the latest pose, if there is one."""
        self._variance, self._swept = np.full(3, _LEAST_VARIANCE), np.zeros(3)
        self._distance = self._drift = self._turn = 0.0
        self._pose, self._ahead = (
            pose._replace(position_covariance=np.diag(self._variance), yaw_sigma=_TILT_SIGMA) if pose else None
            for pose in (self._pose, self._ahead)
        )
        return self._ahead

    def follow_gyro(self, gyro_is_sound: bool) -> None:
        """Keep the heading going while no scan does, before the samples are forgotten. Call it as they come in."""
        if self.inertial and self._imu.samples:
            until = self._imu.samples[-1].time - _LATEST_SCAN
            if until > self._turned_at + _CATCHING_UP:
                self._turn_to(until, self.inertial, gyro_is_sound)

    def advance(self, estimate: Estimate, mounting: Mounting) -> Pose | None:
        """The pose at a scan. None without an IMU or an estimate, or if another radar has been further already."""
        inertial, time, last, before = estimate.inertial, estimate.time, self._pose, self.inertial
        if inertial is None or time < self._turned_at:
            return None
        if before:
            self._turn_to(time, inertial, gyro_is_sound=True)
        self._rotation = rotation = shortest_rotation(self._rotation.dot(inertial.gravity), _DOWN).dot(self._rotation)
        self.inertial, self._turned_at = inertial, time
        if not estimate.valid:
            return None

        rate = inertial.angular_velocity
        twist = body_twist(Velocity(estimate.fused_velocity, estimate.fused_covariance), rate, RATE_VARIANCE, mounting)
        yaw_sigma, position = math.hypot(_TILT_SIGMA, self._drift, _SCALE_ERROR * self._turn), np.zeros(3)
        if last and before:
            move, sigma = self._move(last, before, time, rotation.dot(twist.velocity))
            position, self._distance = last.position + move, self._distance + norm(move)
            self._variance = self._variance + sigma**2
            self._variance += (rotation.dot(twist.covariance) * rotation).sum(1) * ((time - last.time) * _ERROR_MEMORY)
            self._swept = self._swept + yaw_sigma * np.array([-move[1], move[0], 0.0])
        covariance = np.diag(self._variance + (_SCALE_ERROR * self._distance) ** 2) + np.outer(self._swept, self._swept)
        tilt_sigma = math.hypot(_TILT_SIGMA, inertial.tilt_sigma)
        self._pose = self._ahead = Pose(time, position, rotation, covariance, tilt_sigma, yaw_sigma, twist, rate)
        return self._pose

    def carried(self, time: float) -> tuple[Pose, float] | None:
        """The last scan's pose, taken on to this time by the IMU alone; and for how many seconds."""
        last, pose, inertial = self._pose, self._ahead, self.inertial
        if not (last and pose and inertial and (span := self._imu.span(pose.time, time))):
            return None
        (turn, gained), step, age = span.integrate_as_arrays(inertial.bias), time - pose.time, abs(time - last.time)
        before = pose.rotation.dot(pose.twist.velocity)
        velocity = before + pose.rotation.dot(gained) + _DOWN * (norm(inertial.gravity) * step)
        rotation, stray = pose.rotation.dot(turn), (_UNSEEN_ACCELERATION * age) ** 2 * IDENTITY
        spread = last.rotation.dot(last.twist.covariance).dot(last.rotation.T) + stray / 4
        self._ahead = Pose(
            time,
            pose.position + (before + velocity) * (step / 2),
            rotation,
            last.position_covariance + spread * age**2,
            last.tilt_sigma + inertial.heading_sigma * age,
            last.yaw_sigma + inertial.heading_sigma * age,
            Velocity(velocity.dot(rotation), last.twist.covariance + stray),
            self._imu.at(time).rate.to_array() - inertial.gyro_bias,
        )
        return self._ahead, age

    def _turn_to(self, time: float, inertial: Inertial, gyro_is_sound: bool) -> None:
        span, elapsed = self._imu.span(self._turned_at, time) if gyro_is_sound else None, time - self._turned_at
        if span:
            turn = span.integrate_as_arrays(inertial.bias)[0]
            self._turn += float(self._rotation[2].dot((turn - turn.T)[[2, 0, 1], [1, 2, 0]])) / 2  # about the vertical
            self._rotation = self._rotation.dot(turn)
        self._drift += elapsed * (inertial.heading_sigma if span else UNSEEN_RATE)
        self._turned_at = time

    def _move(self, last: Pose, inertial: Inertial, time: float, velocity: Array) -> tuple[Array, float]:
        """The displacement since the last pose, and its sigma beyond what the two velocities' own errors give."""
        duration, before = time - last.time, last.rotation.dot(last.twist.velocity)
        trapezoid, unseen = (before + velocity) * (duration / 2), _UNSEEN_ACCELERATION * duration**2 / 4
        if duration < _GAP:
            return trapezoid, 0.0
        if duration <= _LONGEST_GAP and (span := self._imu.span(last.time, time)):
            return trapezoid + last.rotation.dot(_bulge(span, inertial.bias)), unseen
        any_way = (norm(before) + norm(velocity)) * (duration / 2)
        return trapezoid if duration <= _LONGEST_GAP else np.zeros(3), math.hypot(any_way, unseen)


def _bulge(span: ImuSpan, bias: Array) -> Array:
    """What the IMU adds to a trapezoid. Gravity, and any constant error, is a straight line and drops out."""
    times = np.linspace(span.start, span.end, int(span.duration / _GAP_STEP) + 2)
    _, gained = span.buffer.integrate_to_each(times, bias, True)
    return (gained.sum(0) - gained[-1] / 2) * (times[1] - times[0]) - gained[-1] * (span.duration / 2)
