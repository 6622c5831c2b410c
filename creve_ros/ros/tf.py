"""/tf_static and /tf: reading the mountings from them, and sending those that they lack."""

import time
from typing import Any

from geometry_msgs.msg import TransformStamped
from rclpy.node import Node
from rclpy.qos import DurabilityPolicy

from creve_ros.core.geometry import Mounting
from creve_ros.pipeline.body import Body
from creve_ros.pipeline.header import nanoseconds
from creve_ros.pipeline.pipeline import Pipeline
from creve_ros.ros import qos
from creve_ros.ros.inbox import Feed, Unattended, collect
from creve_ros.ros.messages import fill_quaternion, fill_vector, stamped

_PATIENCE = 2.5  # s for the user's own links to arrive, before we send any
_LATCHED = DurabilityPolicy.TRANSIENT_LOCAL


class Tf:
    """It does nothing where the package tf2_msgs is not installed."""

    def __init__(self, node: Node, pipeline: Pipeline, body: Body) -> None:
        self._node, self._pipeline, self._body = node, pipeline, body
        self._started = time.monotonic()
        self._sent: dict[str, tuple[str, Mounting]] = {}  # by radar frame: the IMU's frame, and the mounting
        self._own_stamps: list[int] = []  # of our latest messages, which come back to us
        self._kind: Any = None
        try:
            from tf2_msgs.msg import TFMessage
        except ImportError:
            if self._lacks_a_transform():
                node.get_logger().info("tf2_msgs is not installed, so /tf_static and /tf are not read")
            return
        self._kind, self._dynamic = TFMessage, Feed(node, "tf", 100, lambda: None, urgent=False, raw=False)
        profile = qos.profile(node, "/tf_static", "subscription", depth=100, durability=_LATCHED)
        node.create_subscription(TFMessage, "/tf_static", self._take_static, profile)
        if pipeline.config.publish_tf:
            profile = qos.profile(node, "/tf_static", "publisher", depth=1, durability=_LATCHED)
            self._static = node.create_publisher(TFMessage, "/tf_static", profile, callback_group=Unattended())

    def update(self) -> None:
        """Call it about once a second. /tf is busy, so it is only read while it may matter."""
        if self._kind is None:
            return
        publishes = self._pipeline.config.publish_tf
        matters = self._lacks_a_transform() or (publishes and bool(self._pipeline.mountings_missing_from_tf()))
        if matters and not self._dynamic.subscription:
            self._dynamic.open(self._kind, "/tf")
        if self._dynamic.subscription and (matters or not self._dynamic.in_bulk):
            self._dynamic.match_publishers()
            for _, _, message in collect([self._dynamic]):
                self._pipeline.transforms.add(message, static=False)
        if publishes and time.monotonic() - self._started > _PATIENCE:
            self._send(self._pipeline.mountings_missing_from_tf())

    def _lacks_a_transform(self) -> bool:
        sources = (channel.source for channel in self._pipeline.channels.values())
        return not self._body.placed or any(source == "none" or source.startswith("/tf ") for source in sources)

    def _take_static(self, message: Any) -> None:
        """Our own links are left out, or a learned mounting would come back as a given one."""
        if not (message.transforms and nanoseconds(message.transforms[0].header.stamp) in self._own_stamps):
            self._pipeline.transforms.add(message)

    def _send(self, links: dict[str, tuple[str, Mounting]]) -> None:
        """All in one latched message, which replaces the one before."""
        if links.keys() == self._sent.keys() and all(
            links[child][0] == parent and links[child][1] is mounting
            for child, (parent, mounting) in self._sent.items()
        ):
            return
        self._sent, stamp, message = links, time.time_ns(), self._kind()  # simulated time might repeat another's stamp
        self._own_stamps = [*self._own_stamps[-9:], stamp]
        for child, (parent, mounting) in links.items():
            link = stamped(TransformStamped(child_frame_id=child), stamp, parent)
            fill_vector(link.transform.translation, mounting.translation)
            fill_quaternion(link.transform.rotation, mounting.rotation)
            message.transforms.append(link)
        self._static.publish(message)
