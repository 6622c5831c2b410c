"""Results as ROS messages. All but `~/twist` are only built while someone listens."""

from array import array
from typing import Any

import numpy as np
from geometry_msgs.msg import TwistWithCovarianceStamped
from nav_msgs.msg import Odometry
from rclpy.node import Node
from sensor_msgs.msg import PointCloud2

from creve_ros.core.geometry import IDENTITY, UNOBSERVED_VARIANCE, Mounting, symmetric, to_quaternion
from creve_ros.core.inertial.odometry import RATE_VARIANCE, body_twist
from creve_ros.core.types import Array, Estimate, Inertial, Mask
from creve_ros.pipeline.header import SECOND
from creve_ros.pipeline.pipeline import Output

_DEPTH = 100  # reliable, which connects to any consumer


class Outbox:
    def __init__(self, node: Node, odom_frame: str) -> None:
        self._odom_frame = odom_frame
        self._message = TwistWithCovarianceStamped()  # filled anew each time: building one costs as much as sending it
        self._twist, self._body, self._fused = (
            node.create_publisher(TwistWithCovarianceStamped, f"~/{name}", _DEPTH)
            for name in ("twist", "twist_body", "twist_fused")
        )
        self._odom = node.create_publisher(Odometry, "~/odom", _DEPTH)
        self._static, self._moving = (
            node.create_publisher(PointCloud2, f"~/{name}_points", 10) for name in ("static", "moving")
        )

    def publish_twist(self, output: Output, estimate: Estimate) -> None:
        self._twist.publish(self._radar_twist(output, estimate, estimate.velocity, estimate.covariance))

    def publish_the_rest(self, output: Output, estimate: Estimate) -> None:
        if self._fused.get_subscription_count():
            self._fused.publish(self._radar_twist(output, estimate, estimate.fused_velocity, estimate.fused_covariance))
        if estimate.inertial and output.mounting:
            self._publish_body(output, estimate, estimate.inertial, output.mounting)
        if self._static.get_subscription_count():
            self._static.publish(_cloud(output, estimate.static))
        if self._moving.get_subscription_count():
            self._moving.publish(_cloud(output, estimate.used & ~estimate.static))

    def _radar_twist(self, output: Output, estimate: Estimate, velocity: Array, covariance: Array) -> Any:
        inertial, mounting = estimate.inertial, output.mounting
        rate = inertial.angular_velocity.dot(mounting.rotation) if inertial and mounting else None
        _fill_twist(self._message.twist, velocity, covariance, rate)
        return _stamped(self._message, output, output.radar_frame)

    def _publish_body(self, output: Output, estimate: Estimate, inertial: Inertial, mounting: Mounting) -> None:
        if self._body.get_subscription_count():
            message = _stamped(self._message, output, output.imu_frame)
            body = body_twist(estimate.velocity, estimate.covariance, inertial, mounting)
            _fill_twist(message.twist, *body, inertial.angular_velocity)
            self._body.publish(message)
        if output.pose and self._odom.get_subscription_count():
            odom = _stamped(Odometry(child_frame_id=output.imu_frame), output, self._odom_frame)
            body = body_twist(estimate.fused_velocity, estimate.fused_covariance, inertial, mounting)
            _fill_twist(odom.twist, *body, inertial.angular_velocity)
            position, q = odom.pose.pose.position, odom.pose.pose.orientation
            position.x, position.y, position.z = output.pose.position.tolist()
            q.x, q.y, q.z, q.w = to_quaternion(output.pose.rotation)
            odom.pose.covariance = np.diag(output.pose.variances).ravel()
            self._odom.publish(odom)


def _stamped(message: Any, output: Output, frame: str) -> Any:
    seconds, nanoseconds = divmod(output.stamp, SECOND)
    message.header.stamp.sec, message.header.stamp.nanosec = min(seconds, 2**31 - 1), nanoseconds
    message.header.frame_id = frame
    return message


def _fill_twist(twist: Any, velocity: Array, covariance: Array, rate: Array | None) -> None:
    linear, angular = twist.twist.linear, twist.twist.angular
    linear.x, linear.y, linear.z = velocity.tolist()
    angular.x, angular.y, angular.z = (0.0, 0.0, 0.0) if rate is None else rate.tolist()
    full = np.zeros((6, 6))
    full[:3, :3] = symmetric(covariance)  # fuse tolerates next to no asymmetry
    full[3:, 3:] = IDENTITY * (UNOBSERVED_VARIANCE if rate is None else RATE_VARIANCE)
    twist.covariance = full.ravel()


def _cloud(output: Output, chosen: Mask) -> Any:
    """The chosen points, with all the fields that they came with."""
    source, cloud = output.scan.message, output.scan.cloud
    message = _stamped(PointCloud2(), output, output.radar_frame)
    message.fields, message.point_step, message.is_bigendian = source.fields, source.point_step, source.is_bigendian
    message.height, message.width, message.is_dense = 1, int(np.count_nonzero(chosen)), True
    if cloud and cloud.records is not None:
        message.data = array("B", cloud.records[chosen.reshape(cloud.records.shape[:2])].tobytes())
    message.row_step = len(message.data)
    return message
