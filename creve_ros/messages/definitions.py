"""The message types as the library rosbags has them, for bags and for the simulator."""

from array import array
from collections.abc import Sequence
from functools import cache
from typing import Any

import numpy as np
from rosbags.interfaces import Nodetype
from rosbags.typesys import Stores, get_types_from_msg, get_typestore
from rosbags.typesys.store import Typestore

from creve_ros.pipeline.radar.cloud import PackedPoints
from creve_ros.pipeline.stamps import SECOND

_DEFINITIONS = {
    "tf2_msgs/msg/TFMessage": "geometry_msgs/TransformStamped[] transforms",
    "radar_msgs/msg/RadarReturn": "\n".join(
        f"float32 {name}" for name in ("range", "azimuth", "elevation", "doppler_velocity", "amplitude")
    ),
    "radar_msgs/msg/RadarScan": "std_msgs/Header header\nradar_msgs/RadarReturn[] returns",
}


@cache
def typestore(ros1: bool = False) -> Typestore:
    """Standard definitions serve every bag: the types that we read have never changed, and old bags carry none."""
    store = get_typestore(Stores.ROS1_NOETIC if ros1 else Stores.ROS2_HUMBLE)
    for name, definition in _DEFINITIONS.items():
        if name not in store.types:
            store.register(get_types_from_msg(definition, name))
    return store


def make(kind: str, *values: Any) -> Any:
    """A message of a type such as "geometry_msgs/Vector3"."""
    return _message_class(kind)(*values)


@cache
def _message_class(kind: str) -> Any:
    return typestore().types[kind.replace("/", "/msg/")]


def new_message(kind: str) -> Any:
    """Of a type such as "nav_msgs/msg/Odometry", with all of its fields zero or empty."""
    return _message_class(kind.replace("/msg/", "/"))(*(_blank(*form) for _, form in typestore().fielddefs[kind][1]))


def _blank(node: Nodetype, detail: Any) -> Any:
    if node is Nodetype.NAME:
        return new_message(detail)
    if node is Nodetype.BASE:
        return "" if detail[0] == "string" else 0
    return np.zeros(detail[1]) if node is Nodetype.ARRAY else []


def serialised(message: Any) -> bytes:
    if isinstance(
        getattr(message, "data", None), array
    ):  # rclpy needs a cloud's bytes so, and rosbags does not take that
        message.data = np.frombuffer(message.data, np.uint8)
    return bytes(typestore().serialize_cdr(message, message.__msgtype__))


def header(stamp: int, frame: str) -> Any:
    return make("std_msgs/Header", make("builtin_interfaces/Time", *divmod(stamp, SECOND)), frame)


def imu_sample(stamp: int, frame: str, acceleration: Sequence[float], angular_velocity: Sequence[float]) -> Any:
    unknown, absent = np.zeros(9), np.array([-1.0] + [0.0] * 8)
    rate, force = (make("geometry_msgs/Vector3", *vector) for vector in (angular_velocity, acceleration))
    orientation = make("geometry_msgs/Quaternion", 0.0, 0.0, 0.0, 1.0)
    return make("sensor_msgs/Imu", header(stamp, frame), orientation, absent, rate, unknown, force, unknown)


def point_cloud(stamp: int, frame: str, points: PackedPoints) -> Any:
    fields = [make("sensor_msgs/PointField", *field) for field in points.fields]
    shape = (points.height, points.width, fields, points.is_bigendian, points.point_step, points.row_step)
    return make("sensor_msgs/PointCloud2", header(stamp, frame), *shape, np.frombuffer(points.data, np.uint8), True)
