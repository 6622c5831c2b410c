"""The outputs' topics, and how each one's message is filled in.

A message is any object with the right fields, so none of this depends on rclpy. `new` makes one, given its type.
"""

from array import array
from collections.abc import Callable, Iterable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from creve_ros.core.algebra import IDENTITY, Matrix3, Vector3, isotropic, zero_vector
from creve_ros.core.geometry import to_quaternion
from creve_ros.core.types import Array
from creve_ros.messages.incoming import Kind
from creve_ros.pipeline.outputs import ImuOutput, OdometryOutput, ScanOutput, Twist
from creve_ros.pipeline.radar.cloud import PackedPoints
from creve_ros.pipeline.stamps import SECOND

New = Callable[[str], Any]
Placement = tuple[str, str, Vector3, Matrix3]  # a parent frame, its child, and the child's position and rotation

_TWIST, _CLOUD = "geometry_msgs/msg/TwistWithCovarianceStamped", "sensor_msgs/msg/PointCloud2"
_ABSENT = np.array([-1.0] + [0.0] * 8)  # the covariance of a part that a message does not hold


def stamped(message: Any, stamp: int, frame: str) -> Any:
    header, (seconds, nanoseconds) = message.header, divmod(stamp, SECOND)
    header.stamp.sec, header.stamp.nanosec, header.frame_id = min(seconds, 2**31 - 1), nanoseconds, frame
    return message


def fill_cloud(message: Any, stamp: int, frame: str, points: PackedPoints, new: New) -> Any:
    message.fields = [new("sensor_msgs/msg/PointField") for _ in points.fields]
    for field, values in zip(message.fields, points.fields):
        field.name, field.offset, field.datatype, field.count = values
    message.height, message.width, message.is_dense = points.height, points.width, True
    message.point_step, message.row_step, message.is_bigendian = points.point_step, points.row_step, points.is_bigendian
    message.data = array("B", bytes(points.data))
    return stamped(message, stamp, frame)


def fill_transforms(message: Any, stamp: int, placements: Iterable[Placement], new: New) -> Any:
    message.transforms = []
    for parent, child, position, rotation in placements:
        link = stamped(new("geometry_msgs/msg/TransformStamped"), stamp, parent)
        link.child_frame_id = child
        _fill_vector(link.transform.translation, position)
        _fill_quaternion(link.transform.rotation, rotation)
        message.transforms.append(link)
    return message


def _fill_vector(vector: Any, values: Vector3) -> None:
    vector.x, vector.y, vector.z = values.x, values.y, values.z


def _fill_quaternion(quaternion: Any, rotation: Matrix3) -> None:
    quaternion.x, quaternion.y, quaternion.z, quaternion.w = to_quaternion(rotation.to_array())


def _covariance(linear: Matrix3, angular: Matrix3) -> Array:
    full = np.zeros((6, 6))
    full[:3, :3], full[3:, 3:] = linear.symmetrised().to_array(), angular.to_array()  # fuse tolerates no asymmetry
    return full.ravel()


def _fill_twist(with_covariance: Any, twist: Twist) -> None:
    _fill_vector(with_covariance.twist.linear, twist.linear.mean)
    _fill_vector(with_covariance.twist.angular, twist.angular.mean)
    with_covariance.covariance = _covariance(twist.linear.covariance, isotropic(twist.angular.variance))


def _twist(message: Any, scan: ScanOutput, new: New, of_body: bool = False, fused: bool = False) -> Any:
    if (twist := scan.body_twist() if of_body else scan.radar_twist(fused)) is None:
        return None
    _fill_twist(message.twist, twist)
    return stamped(message, scan.stamp, scan.body.frame if of_body else scan.radar_frame)


def _measured_twist(message: Any, scan: ScanOutput, new: New) -> Any:
    if (twist := scan.measured_twist()) is None:
        return None
    _fill_twist(message.twist, twist)
    return stamped(message, scan.stamp, scan.body.frame)


def _wheel_slip(message: Any, scan: ScanOutput, new: New) -> Any:
    if scan.wheel_slip is None:
        return None
    message.data = scan.wheel_slip
    return message


def _points(message: Any, scan: ScanOutput, new: New, static: bool) -> Any:
    if not (scan.cloud and (estimate := scan.valid_estimate)):
        return None
    chosen = estimate.static if static else estimate.used & ~estimate.static
    return fill_cloud(message, scan.stamp, scan.radar_frame, scan.cloud.select(chosen), new)


def _odometry(message: Any, odometry: OdometryOutput, new: New) -> Any:
    pose, placed = odometry.pose, message.pose.pose
    message.child_frame_id = odometry.body.frame
    message.pose.covariance = _covariance(pose.position.covariance, pose.attitude_covariance)
    _fill_vector(placed.position, pose.position.mean)
    _fill_quaternion(placed.orientation, pose.rotation)
    _fill_twist(message.twist, odometry.twist())
    return stamped(message, odometry.stamp, odometry.frame)


def _odometry_transform(message: Any, odometry: OdometryOutput, new: New) -> Any:
    body, pose = odometry.body, odometry.pose
    if not body.is_as_configured:  # the IMU's frame might get a second parent
        return None
    placement = (odometry.frame, body.frame, pose.position.mean, pose.rotation)
    return fill_transforms(message, odometry.stamp, [placement], new)


def _imu(message: Any, imu: ImuOutput, new: New) -> Any:
    """In the body frame: robot_localization undoes a mounting by subtracting Euler angles, which is not exact.

    There is none while the gyro is faulty. While only the accelerometer is, its parts are marked absent.
    """
    if (imu.fault and imu.fault.spoils_gyro) or (imu.previous and imu.sample.time <= imu.previous.time):
        return None
    (force, rate), pose = imu.in_body(), None if imu.fault else imu.pose
    _fill_vector(message.linear_acceleration, zero_vector() if imu.fault else force.mean)
    _fill_vector(message.angular_velocity, rate.mean)
    _fill_quaternion(message.orientation, pose.rotation if pose else IDENTITY)
    message.linear_acceleration_covariance = _ABSENT if imu.fault else np.array(isotropic(force.variance).entries())
    message.angular_velocity_covariance = np.array(isotropic(rate.variance).entries())
    # About the fixed axes, as in ~/odom. In the body's own, the heading's large variance would pass for tilt.
    message.orientation_covariance = np.array(pose.attitude_covariance.entries()) if pose else _ABSENT
    return stamped(message, imu.stamp, imu.body.frame)


class Topic(NamedTuple):
    name: str
    message_type: str
    output: type  # that it is made from
    fill: Callable[[Any, Any, New], Any]  # takes a message, the output and `new`. Returns that message, or None
    depth: int = 100


TWIST = Topic("~/twist", _TWIST, ScanOutput, _twist)
TOPICS = (
    TWIST,
    Topic("~/twist_body", _TWIST, ScanOutput, partial(_twist, of_body=True)),
    Topic("~/twist_measured", _TWIST, ScanOutput, _measured_twist),
    Topic("~/twist_fused", _TWIST, ScanOutput, partial(_twist, fused=True)),
    Topic("~/static_points", _CLOUD, ScanOutput, partial(_points, static=True), depth=10),
    Topic("~/moving_points", _CLOUD, ScanOutput, partial(_points, static=False), depth=10),
    Topic("~/odom", "nav_msgs/msg/Odometry", OdometryOutput, _odometry),
    Topic("~/imu", "sensor_msgs/msg/Imu", ImuOutput, _imu),
    Topic("~/wheel_slip", "std_msgs/msg/Bool", ScanOutput, _wheel_slip),
)
TF = Topic("/tf", Kind.TRANSFORMS.usual_type, OdometryOutput, _odometry_transform)  # only with `publish_tf`
