"""`~/odom`, /tf, `~/imu` and `~/set_pose`: the pose, at each scan or carried on by the IMU's samples."""

import math

import numpy as np
from geometry_msgs.msg import PoseWithCovarianceStamped, TransformStamped
from nav_msgs.msg import Odometry
from rclpy.node import Node
from sensor_msgs.msg import Imu

from creve_ros.core.geometry import IDENTITY, from_quaternion, symmetric
from creve_ros.core.inertial.dead_reckoning import Pose
from creve_ros.core.inertial.filter import ACCEL_BIAS_SIGMA, GYRO_BIAS_SIGMA
from creve_ros.core.inertial.measurement import RATE_VARIANCE
from creve_ros.errors import CreveError
from creve_ros.pipeline.body import Body, GivenPose
from creve_ros.pipeline.header import SECOND
from creve_ros.pipeline.imu import Values
from creve_ros.pipeline.pipeline import Output, Pipeline
from creve_ros.ros import qos
from creve_ros.ros.messages import fill_quaternion, fill_twist, fill_vector, publisher, stamped

_ABSENT = np.array([-1.0] + [0.0] * 8)  # the covariance of a part that a message does not hold
_LARGEST = 1e12  # of any number in a pose that is given
_DIAGONAL = IDENTITY.ravel()
_SHORTEST_INTERVAL, _LONGEST_INTERVAL = 0.001, 0.02  # s over which an IMU may have averaged one sample


class Navigation:
    def __init__(self, node: Node, pipeline: Pipeline, body: Body) -> None:
        self._pipeline, self._body, config = pipeline, body, pipeline.config
        self._odom, self._imu = publisher(node, Odometry, "~/odom"), publisher(node, Imu, "~/imu")
        self._odom_message, self._imu_message = Odometry(), Imu()
        self._period = round(SECOND / config.odom_rate) if config.odom_rate else 0
        self._odom_stamp = self._odom_due = self._imu_stamp = 0
        self._imu_wanted = self._odom_wanted = False
        self._rate = np.zeros(3)  # the gyro's previous reading
        self._logger = node.get_logger()
        profile = qos.profile(node, "~/set_pose", "subscription", depth=1)
        node.create_subscription(PoseWithCovarianceStamped, "~/set_pose", self._set_pose, profile)
        self._tf = None
        if config.publish_tf:
            try:
                from tf2_msgs.msg import TFMessage
            except ImportError:
                raise CreveError(
                    "publish_tf needs the ROS package tf2_msgs: install it, or set publish_tf to false"
                ) from None
            self._tf = publisher(node, TFMessage, "/tf")
            self._tf_message = TFMessage(transforms=[TransformStamped()])

    def _set_pose(self, message: PoseWithCovarianceStamped) -> None:
        frame, odom_frame = message.header.frame_id.lstrip("/"), self._pipeline.config.odom_frame_id.lstrip("/")
        at, q, covariance = (
            message.pose.pose.position,
            message.pose.pose.orientation,
            message.pose.covariance.reshape(6, 6),
        )
        position, xyzw = np.array([at.x, at.y, at.z]), (q.x, q.y, q.z, q.w)
        if frame not in ("", odom_frame):
            self._logger.warning(f"set_pose is ignored, as its frame is '{frame:.80}': give the pose in '{odom_frame}'")
        elif not (np.abs([*position, *covariance.flat]).max() < _LARGEST and 0.5 < math.hypot(*xyzw) < 2):
            self._logger.warning("set_pose is ignored: give finite numbers, and a quaternion of length 1")
        else:
            variances, axes = np.linalg.eigh(symmetric(covariance[:3, :3]))
            usable = (axes * np.maximum(variances, 0.0)) @ axes.T
            self._body.set_pose(GivenPose(position, from_quaternion(xyzw), usable, max(covariance[5, 5], 0.0)))
            self._logger.info(f"the pose of the odometry is set to x {at.x:.2f}, y {at.y:.2f}, z {at.z:.2f}")

    def check_listeners(self) -> bool:
        """See who listens. Returns whether each IMU sample is wanted as it comes."""
        self._imu_wanted = bool(self._imu.get_subscription_count())
        self._odom_wanted = self._tf is not None or bool(self._odom.get_subscription_count())
        follows = self._imu_wanted or (self._odom_wanted and self._period > 0)
        self._pipeline.follow = self._follow if follows else None
        return follows

    def take_scan(self, output: Output) -> None:
        if output.pose and not self._period and self._odom_wanted:
            self._publish_odom(output.stamp, output.pose)
        elif output.pose and self._body.needs_an_origin:
            self._body.in_odom(output.pose)  # the first one fixes the origin, whoever listens

    def _follow(self, stamp: int, values: Values) -> None:
        pipeline = self._pipeline
        odom_due = self._odom_wanted and self._period and not self._odom_due - SECOND < stamp < self._odom_due
        if self._imu_stamp - SECOND < stamp <= self._imu_stamp or not (odom_due or self._imu_wanted):
            return
        self._body.locate()
        pose, age = pipeline.reckoning.carried(pipeline.seconds(stamp)) or (None, 0.0)
        if self._imu_wanted:
            self._publish_imu(stamp, values, pose)
        if odom_due and pose and age <= max(pipeline.config.prediction_timeout, 1.0):
            on_time = abs(stamp - self._odom_due) < self._period
            self._odom_due = (self._odom_due if on_time else stamp) + self._period
            self._publish_odom(stamp, pose)
        self._imu_stamp = stamp

    def _publish_imu(self, stamp: int, values: Values, pose: Pose | None) -> None:
        """In the body frame: robot_localization undoes a mounting by subtracting Euler angles, which is not exact.

        Nothing is published while the gyro is faulty. While only the accelerometer is, its parts are marked absent.
        """
        message, inertial, settings = self._imu_message, self._pipeline.reckoning.inertial, self._pipeline.config.imu
        if (fault := self._pipeline.rig.imu_fault) and fault.spoils_gyro:
            return
        pose = None if fault else pose
        elapsed, reading = (stamp - self._imu_stamp) / SECOND, np.array(values)
        interval = min(max(elapsed, _SHORTEST_INTERVAL), _LONGEST_INTERVAL)
        spin_up = (reading[3:] - self._rate) / max(elapsed, interval) if 0 < elapsed < 1 else np.zeros(3)
        self._rate = reading[3:]
        force, rate, arm = self._body.sensed(reading - inertial.bias if inertial else reading, spin_up)
        rate_variance = settings.gyro_noise**2 / interval
        force_variance = settings.accel_noise**2 / interval + 2 * rate_variance * (arm / interval) ** 2
        bias_sigma = inertial.heading_sigma if inertial else GYRO_BIAS_SIGMA
        fill_vector(message.linear_acceleration, np.zeros(3) if fault else force)
        fill_vector(message.angular_velocity, rate)
        message.linear_acceleration_covariance = (
            _ABSENT if fault else _DIAGONAL * (force_variance + ACCEL_BIAS_SIGMA**2)
        )
        message.angular_velocity_covariance = _DIAGONAL * (rate_variance + bias_sigma**2)
        # About the fixed axes, as in ~/odom. In the body's own, the heading's large variance would pass for tilt.
        message.orientation_covariance = pose.attitude_covariance.ravel() if pose else _ABSENT
        fill_quaternion(message.orientation, self._body.in_odom(pose).rotation if pose else IDENTITY)
        self._imu.publish(stamped(message, stamp, self._body.frame))

    def _publish_odom(self, stamp: int, imu_pose: Pose) -> None:
        if self._odom_stamp - SECOND < stamp <= self._odom_stamp:
            return
        pose, frame, self._odom_stamp = self._body.in_odom(imu_pose), self._pipeline.config.odom_frame_id, stamp
        odom, covariance = stamped(self._odom_message, stamp, frame), np.zeros((6, 6))
        covariance[:3, :3], covariance[3:, 3:] = symmetric(pose.position_covariance), pose.attitude_covariance
        odom.child_frame_id, odom.pose.covariance = self._body.frame, covariance.ravel()
        fill_vector(odom.pose.pose.position, pose.position)
        fill_quaternion(odom.pose.pose.orientation, pose.rotation)
        fill_twist(odom.twist, self._body.levelled(pose.twist, pose.rotation[2]), pose.rate, RATE_VARIANCE)
        self._odom.publish(odom)
        if self._tf and self._body.placed:  # or the IMU's frame might get a second parent
            link = stamped(self._tf_message.transforms[0], stamp, frame)
            link.child_frame_id, link.transform.rotation = self._body.frame, odom.pose.pose.orientation
            fill_vector(link.transform.translation, pose.position)
            self._tf.publish(self._tf_message)
