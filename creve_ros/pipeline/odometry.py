"""The body's pose in the odometry frame, at the scans and between them."""

import math
from typing import NamedTuple

import numpy as np

from creve_ros.config import Config
from creve_ros.core.algebra import ZERO, Gaussian, Matrix3, Vector3, outer, rotation_by, zero_vector
from creve_ros.core.inertial.corrections import Blend
from creve_ros.core.inertial.dead_reckoning import DeadReckoning, sideways
from creve_ros.core.inertial.mounting import SAME_FRAME, Mounting
from creve_ros.core.inertial.pose import Pose
from creve_ros.core.inertial.samples import ImuBuffer
from creve_ros.errors import CreveError
from creve_ros.pipeline.body import Body
from creve_ros.pipeline.outputs import OdometryOutput
from creve_ros.pipeline.records import PoseRecord
from creve_ros.pipeline.stamps import SECOND
from creve_ros.pipeline.transforms import is_plausible

_LARGEST = 1e12  # of any entry in the covariance of a pose that is given
_LEAST_PREDICTION = 1.0  # s for which the IMU may carry the pose on, however short `prediction_timeout` is


class _Start(NamedTuple):
    """The pose that the body is to have at the start. Of the rotation, only the heading is taken."""

    position: Gaussian
    rotation: Matrix3 | None  # None for a heading of zero
    yaw_variance: float


class Odometer:
    """The odometry frame has z up. It starts where the body first stood and as it faced, or as it was last set."""

    def __init__(self, config: Config, imu: ImuBuffer) -> None:
        self.reckoning = DeadReckoning(imu)
        self._config, self._imu = config, imu
        self._start = _Start(Gaussian(zero_vector(), ZERO), None, 0.0)
        self._origin: tuple[Matrix3, Vector3] | None = None  # the turn into the odometry frame, and the first position
        self._period = round(SECOND / config.odom_rate) if config.odom_rate else 0
        self._stamp = self._due = -SECOND  # of the latest output, and of the next
        self._last: Pose | None = None  # as predicted for the latest output at `odom_rate`,
        self._last_scan: Pose | None = None  # from this one
        self._jumps = Blend()

    def at_scan(self, stamp: int, pose: Pose, body: Body) -> OdometryOutput | None:
        """From the IMU's pose. None if the outputs come at `odom_rate`."""
        in_odom = self.in_odom(pose, body)  # the first one fixes the origin in any case
        return None if self._period else self._output(stamp, in_odom, body)

    def at_sample(self, stamp: int, time: float, body: Body) -> OdometryOutput | None:
        """None unless an output at `odom_rate` is due."""
        if not self._period or self._due - SECOND < stamp < self._due or not (pose := self._predicted(time)):
            return None
        self._due = (self._due if abs(stamp - self._due) < self._period else stamp) + self._period
        return self._output(stamp, self.in_odom(self._continued(pose), body), body)

    def set_pose(self, record: PoseRecord, body: Body) -> None:
        """Continue from that pose. If there is none yet, the first one becomes it."""
        link, covariance = record.link, record.covariance
        frame, odom_frame = link.parent.lstrip("/"), self._config.odom_frame_id.lstrip("/")
        if frame not in ("", odom_frame):
            raise CreveError(f"set_pose is ignored, as its frame is '{frame:.80}': give the pose in '{odom_frame}'")
        if not (is_plausible(link) and np.abs(covariance).max() < _LARGEST):
            raise CreveError("set_pose is ignored: give finite numbers, and a quaternion of length 1")
        variances, axes = np.linalg.eigh((covariance[:3, :3] + covariance[:3, :3].T) / 2)
        usable = Matrix3.of((axes * np.maximum(variances, 0.0)) @ axes.T)
        given = Mounting.of(link.rotation_xyzw, link.translation)
        self._start = _Start(Gaussian(given.translation, usable), given.rotation, max(float(covariance[5, 5]), 0.0))
        self._origin, self._last, samples = None, None, self._imu.samples
        self.reckoning.forget_errors()
        if latest := (self._predicted(samples[-1].time) if samples else None) or self.reckoning.pose:
            self.in_odom(latest, body)

    def in_odom(self, pose: Pose, body: Body) -> Pose:
        """The body's pose, from the IMU's."""
        start = self._start
        if body.pose is not SAME_FRAME:
            pose = pose.of(body.pose)
        elif start.rotation is None:
            return pose
        self._origin = self._origin or (_turn_to_heading(pose.rotation, start.rotation), pose.position.mean)
        turn, origin = self._origin
        moved = turn.times(pose.position.mean - origin)
        covariance = turn.transform(pose.position.covariance).plus_scaled(outer(sideways(moved)), start.yaw_variance)
        return pose._replace(
            position=Gaussian(start.position.mean + moved, start.position.covariance + covariance),
            rotation=turn @ pose.rotation,
            yaw_sigma=math.sqrt(pose.yaw_sigma**2 + start.yaw_variance),
        )

    def _continued(self, pose: Pose) -> Pose:
        """A new scan corrects what the IMU alone has predicted since the one before. That is blended in."""
        last, scan, self._last = self._last, self._last_scan, pose
        self._last_scan = self.reckoning.pose
        if last is None or not 0 < (duration := pose.time - last.time) < _LEAST_PREDICTION + self._period / SECOND:
            self._jumps = Blend()
            return pose
        if scan is not self._last_scan:
            velocities = last.rotation.times(last.velocity.mean) + pose.rotation.times(pose.velocity.mean)
            self._jumps.add(pose.position.mean - last.position.mean.plus_scaled(velocities, duration / 2))
        self._jumps.release(duration, pose.velocity.mean.norm())
        pending = self._jumps.pending
        return pose._replace(position=Gaussian(pose.position.mean - pending, pose.position.covariance + outer(pending)))

    def _predicted(self, time: float) -> Pose | None:
        last = self.reckoning.pose
        is_recent = last and abs(time - last.time) <= max(self._config.prediction_timeout, _LEAST_PREDICTION)
        return self.reckoning.carried(time) if is_recent else None

    def _output(self, stamp: int, pose: Pose, body: Body) -> OdometryOutput | None:
        if self._stamp - SECOND < stamp <= self._stamp:
            return None
        self._stamp = stamp
        return OdometryOutput(stamp, self._config.odom_frame_id, body, pose)


def _turn_to_heading(rotation: Matrix3, wanted: Matrix3 | None) -> Matrix3:
    """The turn about the vertical that brings a rotation nearest to the wanted one, or else its x axis to zero."""
    if wanted:
        gap = wanted @ rotation.transposed()
        yaw = math.atan2(gap.yx - gap.xy, gap.xx + gap.yy)
    else:
        yaw = -math.atan2(rotation.yx, rotation.xx)
    return rotation_by(Vector3(0.0, 0.0, yaw))
