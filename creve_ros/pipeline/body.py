"""The robot's motion in its body frame, and its pose in the odometry frame."""

import math
from typing import NamedTuple

import numpy as np

from creve_ros.core.geometry import IDENTITY, UNOBSERVED_VARIANCE, Mounting, from_quaternion, norm, skew
from creve_ros.core.inertial.dead_reckoning import Pose, body_twist
from creve_ros.core.inertial.filter import GYRO_BIAS_SIGMA, UNSEEN_RATE
from creve_ros.core.inertial.measurement import RATE_VARIANCE
from creve_ros.core.types import Array, Estimate, Velocity
from creve_ros.pipeline.health import Level
from creve_ros.pipeline.pipeline import Output, Pipeline

_UPRIGHT = math.cos(math.radians(15))  # an axis this near to gravity is the robot's vertical


class GivenPose(NamedTuple):
    """Of the body in the odometry frame. Only its heading is taken from the rotation, as gravity gives the tilt."""

    position: Array
    rotation: Array
    position_covariance: Array
    yaw_variance: float


def rate_of(output: Output, estimate: Estimate) -> tuple[Array, float]:
    """The angular velocity in the IMU's axes, and its variance."""
    if estimate.inertial:
        return estimate.inertial.angular_velocity, RATE_VARIANCE
    if output.raw_rate is not None:
        return output.raw_rate, RATE_VARIANCE + GYRO_BIAS_SIGMA**2
    return np.zeros(3), UNOBSERVED_VARIANCE


class Body:
    """The frame `body_frame_id`; or the IMU's, while that is unset or TF does not place it."""

    def __init__(self, pipeline: Pipeline) -> None:
        self.frame, self.placed = pipeline.inputs.imu.frame, not pipeline.config.body_frame_id
        self._pipeline = pipeline
        self._pose: Mounting | None = None  # in the IMU's frame
        self._key: tuple[object, ...] = ()
        # These two hold for one run of the dead reckoning, which comes first in each.
        self._origin: tuple[object, Array, Array] | None = None  # the turn into the odometry frame, and the start
        self._wanted: tuple[object, GivenPose] | None = None

    def locate(self) -> None:
        pipeline, imu = self._pipeline, self._pipeline.inputs.imu.frame
        if self._key != (key := (pipeline.transforms.version, imu)):
            wanted = pipeline.config.body_frame_id.lstrip("/") or imu
            self._key, self._pose = key, pipeline.transforms.mounting(imu, wanted)
            self.placed = wanted == imu or self._pose is not None
            self.frame = wanted if self.placed else imu

    def look_up(self, now: int) -> None:
        """Locate the frame, and complain if that fails."""
        self.locate()
        pipeline, imu, wanted = self._pipeline, self.frame, self._pipeline.config.body_frame_id
        if not self.placed:
            text = (
                f"TF has no fixed transform from '{imu}' to '{wanted}', so the IMU's frame is used: "
                "publish one, or correct body_frame_id"
            )
            pipeline.health.report("body frame", Level.WARN, text, now)

    def twist(self, output: Output, estimate: Estimate, mounting: Mounting) -> tuple[Velocity, Array, float]:
        """The radar's measurement at the body's origin; the angular velocity in its axes; and the variance of that."""
        (rate, variance), gravity = rate_of(output, estimate), estimate.inertial and estimate.inertial.gravity
        if pose := self._pose:
            mounting, rate = mounting.seen_from(pose), rate.dot(pose.rotation)
            gravity = None if gravity is None else gravity.dot(pose.rotation)
        twist = body_twist(
            Velocity(estimate.velocity, estimate.covariance), rate, min(variance, UNSEEN_RATE**2), mounting
        )
        return self.levelled(twist, gravity), rate, variance

    def sensed(self, reading: Array, spin_up: Array) -> tuple[Array, Array, float]:
        """The specific force and angular velocity that an IMU in the body frame would read, and the arm between them.

        `reading` is the real IMU's, and `spin_up` the angular acceleration in its axes.
        """
        force, rate = reading[:3], reading[3:]
        if (pose := self._pose) is None:
            return force, rate, 0.0
        turning = skew(rate)
        force = force + turning.dot(turning.dot(pose.translation)) - pose.lever.dot(spin_up)
        return force.dot(pose.rotation), rate.dot(pose.rotation), norm(pose.translation)

    def levelled(self, twist: Velocity, gravity: Array | None) -> Velocity:
        """On wheels, with the vertical uncorrelated: `two_d_mode` overwrites its variance and keeps the rest."""
        if self._pipeline.config.platform != "wheeled":
            return twist
        up = IDENTITY[2] if gravity is None else gravity / max(norm(gravity), 1e-9)
        up = IDENTITY[np.abs(up).argmax()] if np.abs(up).max() > _UPRIGHT else up
        vertical = np.outer(up, up)
        level = IDENTITY - vertical
        return Velocity(twist.velocity, level @ twist.covariance @ level + vertical @ twist.covariance @ vertical)

    @property
    def needs_an_origin(self) -> bool:
        has_one = self._origin is not None and self._origin[0] is self._pipeline.reckoning
        return not has_one and (self._pose is not None or self._wanted is not None)

    def set_pose(self, wanted: GivenPose) -> None:
        """From now on `in_odom` continues from that pose. If there is no pose yet, the first one becomes it."""
        run = self._pipeline.reckoning
        self._wanted, self._origin = (run, wanted), None
        if latest := run.forget_errors():
            self.locate()
            self.in_odom(latest)

    def in_odom(self, pose: Pose) -> Pose:
        """The body's pose in a frame that starts where the body first stood and as it faced, or where it was set."""
        run = self._pipeline.reckoning
        wanted = self._wanted[1] if self._wanted and self._wanted[0] is run else None
        if self._pose is None and wanted is None:
            return pose
        body = pose.of(self._pose) if self._pose else pose
        if self._origin is None or self._origin[0] is not run:
            self._origin = (run, _turn_about_the_vertical(body.rotation, wanted), body.position)
        _, turn, origin = self._origin
        moved, covariance = turn.dot(body.position - origin), turn @ body.position_covariance @ turn.T
        body = body._replace(position=moved, rotation=turn.dot(body.rotation), position_covariance=covariance)
        if wanted is None:
            return body
        sideways = np.array([-moved[1], moved[0], 0.0])  # by which an error of the given heading has moved it, per rad
        return body._replace(
            position=wanted.position + moved,
            position_covariance=covariance
            + wanted.position_covariance
            + wanted.yaw_variance * np.outer(sideways, sideways),
            yaw_sigma=math.sqrt(body.yaw_sigma**2 + wanted.yaw_variance),
        )


def _turn_about_the_vertical(rotation: Array, wanted: GivenPose | None) -> Array:
    """The one that brings this rotation nearest to the wanted one, or else its x axis to a heading of zero."""
    if wanted:
        gap = wanted.rotation @ rotation.T
        yaw = math.atan2(gap[1, 0] - gap[0, 1], gap[0, 0] + gap[1, 1])
    else:
        yaw = -math.atan2(rotation[1, 0], rotation[0, 0])
    return from_quaternion((0, 0, math.sin(yaw / 2), math.cos(yaw / 2)))
