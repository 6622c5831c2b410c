"""ROS messages without ROS: their definitions, and making one."""

from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray
from rosbags.typesys import Stores, get_types_from_msg, get_typestore
from rosbags.typesys.store import Typestore

from creve_ros.pipeline.header import SECOND
from creve_ros.ti.packets import CLOUD_FIELDS, CLOUD_POINT_STEP

_FLOAT32 = 7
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
    return typestore().types[kind.replace("/", "/msg/")](*values)


def header(stamp: int, frame: str) -> Any:
    return make("std_msgs/Header", make("builtin_interfaces/Time", *divmod(stamp, SECOND)), frame)


def ti_cloud(stamp: int, frame: str, table: NDArray[np.float32]) -> Any:
    """A PointCloud2 in the layout of TI's driver, from a row of eight numbers for each point."""
    fields = [make("sensor_msgs/PointField", name, offset, _FLOAT32, 1) for name, offset in CLOUD_FIELDS.items()]
    data = table.ravel().view(np.uint8)
    shape = (1, len(table), fields, False, CLOUD_POINT_STEP, len(data))
    return make("sensor_msgs/PointCloud2", header(stamp, frame), *shape, data, True)
