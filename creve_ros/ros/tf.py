"""/tf_static: reading it, and sending the mountings that TF lacks."""

import time
from collections.abc import Callable
from typing import Any

from rclpy.node import Node
from rclpy.qos import DurabilityPolicy

from creve_ros.messages.incoming import Kind, nanoseconds, read_transforms
from creve_ros.messages.outgoing import TF, Placement, fill_transforms
from creve_ros.pipeline.records import Record
from creve_ros.pipeline.status import PipelineStatus
from creve_ros.ros import qos
from creve_ros.ros.common import message_class, new_message, publisher

_TOPIC = "/tf_static"
_PATIENCE = 2.5  # s for the user's own links to arrive, before we send any
_LATCHED = DurabilityPolicy.TRANSIENT_LOCAL


class StaticTransforms:
    """It needs the package tf2_msgs."""

    def __init__(self, node: Node, publishes: bool, add: Callable[[Record], None]) -> None:
        kind, self._add, self._started = message_class(TF.message_type), add, time.monotonic()
        self._sent: list[Placement] = []
        self._own_stamps: list[int] = []  # of our latest messages, which come back to us
        profile = qos.profile(node, _TOPIC, "subscription", depth=Kind.TRANSFORMS.depth, durability=_LATCHED)
        node.create_subscription(kind, _TOPIC, self._take, profile)
        self._publisher = publisher(node, kind, _TOPIC, 1, durability=_LATCHED) if publishes else None

    def send_missing(self, status: PipelineStatus) -> None:
        """All in one latched message, which replaces the one before."""
        if self._publisher is None or time.monotonic() - self._started < _PATIENCE:
            return
        if (missing := missing_from_tf(status)) != self._sent:
            self._sent, stamp = missing, time.time_ns()  # simulated time might repeat the stamp of another's message
            self._own_stamps = [*self._own_stamps[-9:], stamp]
            self._publisher.publish(fill_transforms(new_message(TF.message_type), stamp, missing, new_message))

    def _take(self, message: Any) -> None:
        """Our own links are left out, or a learned mounting would come back as a given one."""
        if not (message.transforms and nanoseconds(message.transforms[0].header.stamp) in self._own_stamps):
            self._add(read_transforms(message, time.time_ns(), _TOPIC))


def missing_from_tf(status: PipelineStatus) -> list[Placement]:
    """The given or learned mountings of the radars whose frames have no parent yet, and the IMU's from `body.*`."""
    missing = [
        (status.imu.frame, radar.frame, radar.mounting.translation, radar.mounting.rotation)
        for radar in status.radars
        if radar.mounting and radar.has_no_parent_in_tf
    ]
    if status.body.is_from_parameters and status.imu.has_no_parent_in_tf:
        imu = status.body.pose.inverse()
        missing.append((status.body.frame, status.imu.frame, imu.translation, imu.rotation))
    return missing
