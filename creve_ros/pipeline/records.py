"""All that can go into the pipeline. The node, the recordings and the Python API each make these of what they get.

`arrival` is when a record came, in nanoseconds on any one clock. `stamp` is its sender's own time, also in nanoseconds.
A scan with an empty `topic` belongs to the first radar's, and such a trigger to every radar.
"""

from typing import NamedTuple

from creve_ros.core.inertial.samples import ImuValues
from creve_ros.core.types import Array
from creve_ros.pipeline.radar.cloud import Points


class ScanRecord(NamedTuple):
    """A radar's scan, or a part of one."""

    arrival: int
    stamp: int
    points: Points
    frame: str = ""
    topic: str = ""


class ImuRecord(NamedTuple):
    """In the sender's units. It has no orientation and no covariances, as drivers fill those with anything."""

    arrival: int
    stamp: int
    values: ImuValues
    frame: str = ""
    topic: str = ""


class TriggerRecord(NamedTuple):
    """The start of a radar's frame, on the IMU's clock."""

    arrival: int
    stamp: int
    topic: str = ""


class WheelRecord(NamedTuple):
    """The forward speed by the wheels, in the sender's unit."""

    arrival: int
    stamp: int
    speed: float


class Link(NamedTuple):
    """The pose of the frame `child` in the frame `parent`."""

    parent: str
    child: str
    translation: tuple[float, ...]
    rotation_xyzw: tuple[float, ...]


class TransformRecord(NamedTuple):
    arrival: int
    links: tuple[Link, ...]
    is_static: bool


class PoseRecord(NamedTuple):
    """The pose of the body, from which the odometry is to continue."""

    arrival: int
    link: Link
    covariance: Array  # 6 by 6: of the position, and then of the rotations about the fixed axes


class LostScans(NamedTuple):
    """Some scans of a topic will never come, as the network or an overloaded node has dropped them."""

    arrival: int
    topic: str


class HostTime(NamedTuple):
    """What ROS's clock showed at that arrival, if it is simulated. With no IMU, it replaces faulty stamps."""

    arrival: int
    stamp: int


class Tick(NamedTuple):
    """Nothing else has arrived until now. A scan that has waited for long enough can go on."""

    arrival: int


Record = (
    ScanRecord | ImuRecord | TriggerRecord | WheelRecord | TransformRecord | PoseRecord | LostScans | HostTime | Tick
)
