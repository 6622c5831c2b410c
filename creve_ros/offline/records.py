"""The messages of a recording, wherever they come from."""

from enum import Enum
from typing import Any, NamedTuple


class Kind(Enum):
    """A message's role; the value is its usual type."""

    CLOUD = "sensor_msgs/msg/PointCloud2"
    IMU = "sensor_msgs/msg/Imu"
    TRIGGER = "std_msgs/msg/Header"
    TRANSFORMS = "tf2_msgs/msg/TFMessage"


class Record(NamedTuple):
    kind: Kind
    arrival: int  # nanoseconds
    message: Any
    topic: str = ""  # empty: the first one for its kind
