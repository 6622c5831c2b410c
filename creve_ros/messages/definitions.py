"""The message types as the library rosbags has them, for bags and for the simulator."""

from functools import cache
from typing import Any

import numpy as np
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


def header(stamp: int, frame: str) -> Any:
    return make("std_msgs/Header", make("builtin_interfaces/Time", *divmod(stamp, SECOND)), frame)


def point_cloud(stamp: int, frame: str, points: PackedPoints) -> Any:
    fields = [make("sensor_msgs/PointField", *field) for field in points.fields]
    shape = (points.height, points.width, fields, points.is_bigendian, points.point_step, points.row_step)
    return make("sensor_msgs/PointCloud2", header(stamp, frame), *shape, np.frombuffer(points.data, np.uint8), True)
