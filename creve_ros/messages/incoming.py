"""The inputs: their topics, their message types, and the record that each message becomes.

A message is any object with the right fields, so the node and the reader of bags share all of this.
"""

import struct
from collections.abc import Callable
from enum import Enum
from typing import Any, NamedTuple

import numpy as np

from creve_ros.config import PER_RADAR, Config, by_radar, under
from creve_ros.pipeline.radar.cloud import EMPTY, PackedPoints, Points, assembled, from_polar
from creve_ros.pipeline.radar.layouts import Layout
from creve_ros.pipeline.records import (
    ImuRecord,
    Link,
    PoseRecord,
    Record,
    ScanRecord,
    TransformRecord,
    TriggerRecord,
    WheelRecord,
)
from creve_ros.pipeline.stamps import SECOND

_CLOUD_TYPES = ("sensor_msgs/msg/PointCloud2", "sensor_msgs/msg/PointCloud", "radar_msgs/msg/RadarScan")
_WHEEL_TYPES = (
    "nav_msgs/msg/Odometry",
    "geometry_msgs/msg/TwistStamped",
    "geometry_msgs/msg/TwistWithCovarianceStamped",
)
_RADAR_SCAN = Layout("radar_msgs/RadarScan", "doppler_velocity", "amplitude")
# By the CDR header's byte order: stamp and frame length; then, past orientation and covariances, gyro and acceleration.
_HEADER, _ROS1_HEADER = (struct.Struct(">iII"), struct.Struct("<iII")), struct.Struct("<III")
_IMU_BODY = (struct.Struct(">104x3d72x3d"), struct.Struct("<104x3d72x3d"))
_NUMBER = (struct.Struct(">d"), struct.Struct("<d"))
_TWIST_BYTES, _COVARIANCE_BYTES = 6 * 8, 36 * 8


def nanoseconds(stamp: Any) -> int:
    return int(stamp.sec) * SECOND + int(stamp.nanosec)


def read_scan(message: Any, arrival: int, topic: str) -> ScanRecord:
    return ScanRecord(arrival, nanoseconds(message.header.stamp), points_of(message), message.header.frame_id, topic)


def points_of(cloud: Any) -> Points:
    if hasattr(cloud, "fields"):
        fields = tuple((field.name, field.offset, field.datatype, field.count) for field in cloud.fields)
        shape = cloud.width, cloud.height, cloud.row_step
        return PackedPoints(fields, cloud.point_step, cloud.data, *shape, bool(cloud.is_bigendian))
    if hasattr(cloud, "channels"):
        position = {axis: [getattr(point, axis) for point in cloud.points] for axis in "xyz"}
        return position | {channel.name: channel.values for channel in cloud.channels if channel.name not in position}
    rows = [(each.range, each.azimuth, each.elevation, each.amplitude, each.doppler_velocity) for each in cloud.returns]
    if not rows:
        return EMPTY
    with np.errstate(invalid="ignore", over="ignore"):
        ranges, azimuth, elevation, *rest = np.transpose(rows)
        return assembled(np.array([*from_polar(ranges, azimuth, elevation), *rest]), _RADAR_SCAN)


def read_imu(message: Any, arrival: int, topic: str) -> ImuRecord:
    """Also from its serialised form, as building the message object takes ten times as long as `parse_imu`."""
    if isinstance(message, bytes):
        return parse_imu(message, arrival, topic)
    a, w, header = message.linear_acceleration, message.angular_velocity, message.header
    return ImuRecord(arrival, nanoseconds(header.stamp), (a.x, a.y, a.z, w.x, w.y, w.z), header.frame_id, topic)


def parse_imu(data: bytes, arrival: int, topic: str) -> ImuRecord:
    little = data[1] & 1
    seconds, nanos, length = _HEADER[little].unpack_from(data, 4)
    wx, wy, wz, ax, ay, az = _IMU_BODY[little].unpack_from(data, 4 + (12 + length + 7) // 8 * 8)
    frame = str(data[16 : 15 + length], "utf-8", "replace")
    return ImuRecord(arrival, seconds * SECOND + nanos, (ax, ay, az, wx, wy, wz), frame, topic)


def parse_ros1_imu(data: bytes, arrival: int, topic: str) -> ImuRecord:
    seconds, nanos, length = _ROS1_HEADER.unpack_from(data, 4)
    wx, wy, wz, ax, ay, az = _IMU_BODY[1].unpack_from(data, 16 + length)
    frame = str(data[16 : 16 + length], "utf-8", "replace")
    return ImuRecord(arrival, seconds * SECOND + nanos, (ax, ay, az, wx, wy, wz), frame, topic)


def read_wheels(message: Any, arrival: int, topic: str) -> WheelRecord:
    """Also from its serialised form, as for the IMU. All three types end with the twist, and perhaps its covariance."""
    if not isinstance(message, bytes):
        twist = getattr(message.twist, "twist", message.twist)
        return WheelRecord(arrival, nanoseconds(message.header.stamp), float(twist.linear.x))
    little = message[1] & 1
    seconds, nanos, length = _HEADER[little].unpack_from(message, 4)
    end = len(message) - (len(message) - 4) % 8  # without any padding
    start = end - _TWIST_BYTES - (_COVARIANCE_BYTES if end - length > _COVARIANCE_BYTES else 0)
    return WheelRecord(arrival, seconds * SECOND + nanos, _NUMBER[little].unpack_from(message, start)[0])


def read_trigger(message: Any, arrival: int, topic: str) -> TriggerRecord:
    return TriggerRecord(arrival, nanoseconds(message.stamp), topic)


def read_transforms(message: Any, arrival: int, topic: str) -> TransformRecord:
    links = (
        _link(each.header.frame_id, each.child_frame_id, each.transform.translation, each.transform.rotation)
        for each in message.transforms
    )
    return TransformRecord(arrival, tuple(links), is_static=not topic.endswith("tf"))


def read_pose(message: Any, arrival: int, topic: str) -> PoseRecord:
    pose, covariance = message.pose.pose, np.reshape(message.pose.covariance, (6, 6))
    return PoseRecord(arrival, _link(message.header.frame_id, "", pose.position, pose.orientation), covariance)


def _link(parent: str, child: str, at: Any, turn: Any) -> Link:
    return Link(parent, child, (at.x, at.y, at.z), (turn.x, turn.y, turn.z, turn.w))


class Kind(Enum):
    """A kind of input: its message types with the usual one first, its reader, and the depth of its queue in DDS."""

    CLOUD = (_CLOUD_TYPES, read_scan, 50)
    IMU = (("sensor_msgs/msg/Imu",), read_imu, 4000)
    WHEELS = (_WHEEL_TYPES, read_wheels, 1000)
    TRIGGER = (("std_msgs/msg/Header",), read_trigger, 50)
    TRANSFORMS = (("tf2_msgs/msg/TFMessage",), read_transforms, 100)
    POSE = (("geometry_msgs/msg/PoseWithCovarianceStamped",), read_pose, 1)

    def __init__(self, types: tuple[str, ...], read: Callable[[Any, int, str], Record], depth: int) -> None:
        self.types, self.usual_type, self.read, self.depth = types, types[0], read, depth
        self.reads_bytes = read in (read_imu, read_wheels)  # for those that come too often to be deserialised


# The node subscribes to these, and the commands look for them in a recording.
_TOPIC_PARAMETERS = {
    "radar.topic": Kind.CLOUD,
    "radar.trigger_topic": Kind.TRIGGER,
    "imu.topic": Kind.IMU,
    "imu.gyro_topic": Kind.IMU,
    "wheels.topic": Kind.WHEELS,
}


class SensorTopic(NamedTuple):
    kind: Kind
    parameter: str  # that names it
    topic: str


def sensor_topics(config: Config) -> list[SensorTopic]:
    """Those that the settings name."""
    found = []
    for parameter, kind in _TOPIC_PARAMETERS.items():
        owners = by_radar(config) if parameter.partition(".")[0] in PER_RADAR else {"": config}
        found += [
            SensorTopic(kind, under(name, parameter), own.parameters()[parameter]) for name, own in owners.items()
        ]
    return [each for each in found if each.topic]
