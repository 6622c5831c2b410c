"""The subscriptions, as one stream in order of arrival.

Waking rclpy's executor for each IMU sample costs more than the whole estimator. So the samples stay in the DDS queue,
with their times of arrival, and are taken in bulk when a scan needs them. That uses the subscription's `handle`,
which is not public: where it is missing, or with CREVE_PLAIN_SUBSCRIPTIONS=1, ordinary callbacks do the same job.
"""

import os
import struct
import time
from collections import Counter
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

from rclpy.callback_groups import CallbackGroup
from rclpy.node import Node
from rclpy.qos import QoSProfile, ReliabilityPolicy
from rclpy.subscription import Subscription

from creve_ros.pipeline.header import SECOND
from creve_ros.pipeline.imu import ImuSample

# By the CDR header's byte order: stamp and frame length; then, past orientation and covariances, gyro and acceleration.
_IMU_HEAD = (struct.Struct(">iII"), struct.Struct("<iII"))
_IMU_BODY = (struct.Struct(">104x3d72x3d"), struct.Struct("<104x3d72x3d"))


def parse_imu(data: bytes) -> ImuSample:
    """A serialised sensor_msgs/Imu. Building the message object would take ten times as long."""
    little = data[1] & 1
    seconds, nanoseconds, length = _IMU_HEAD[little].unpack_from(data, 4)
    values = _IMU_BODY[little].unpack_from(data, 4 + (12 + length + 7) // 8 * 8)
    frame = data[16 : 15 + length].decode(errors="replace")
    return ImuSample(seconds * SECOND + nanoseconds, frame, values[3:] + values[:3])


class Letter(NamedTuple):
    arrival: int  # system time
    deliver: Callable[[Any, int], None]
    message: Any


class _Unattended(CallbackGroup):
    """A group that the executor never waits on."""

    def can_execute(self, entity: Any) -> bool:
        return False

    def beginning_execution(self, entity: Any) -> bool:
        return False

    def ending_execution(self, entity: Any) -> None:
        """Nothing ever began."""


class _Feed:
    def __init__(self, name: str, deliver: Callable[[Any, int], None], depth: int) -> None:
        self.subscription: Any = None
        self._depth = depth
        self.name = name
        self.lost = 0  # messages that the network or a full queue has swallowed
        self._deliver = deliver
        self._last: tuple[Any, int] = (None, 0)

    def letter(self, message: Any, info: Any) -> Letter:
        """Older versions, and some middlewares, tell neither the arrival nor the sequence number."""
        info = info or {}
        publisher, number = info.get("publisher_gid"), info.get("publication_sequence_number") or 0
        if publisher == self._last[0] and 1 < number - self._last[1] < 100_000 and self._last[1]:
            self.lost += number - self._last[1] - 1
        self._last = (publisher, number)
        return Letter(info.get("received_timestamp") or time.time_ns(), self._deliver, message)

    def take_all(self) -> Iterator[Letter]:
        handle, kind, raw = self.subscription.handle, self.subscription.msg_type, self.subscription.raw
        with handle:
            for _ in range(self._depth):
                if (taken := handle.take_message(kind, raw)) is None:
                    return
                yield self.letter(*taken)


class Inbox:
    def __init__(self, node: Node, wake: Callable[[], None]) -> None:
        self.in_bulk = hasattr(Subscription, "handle") and os.environ.get("CREVE_PLAIN_SUBSCRIPTIONS") != "1"
        self._node, self._wake = node, wake
        self._unattended = _Unattended()
        self._feeds: list[_Feed] = []
        self._letters: list[Letter] = []

    def subscribe(
        self, name: str, kind: Any, topic: str, deliver: Callable[[Any, int], None], depth: int, wakes: bool, raw: bool
    ) -> str:
        """Best effort, which connects to any driver. Returns the topic's full name."""
        feed = _Feed(name, deliver, depth)

        def with_info(message: Any, info: Any) -> None:
            self._letters.append(feed.letter(message, info))
            self._wake()

        callback: Any = with_info if hasattr(Subscription, "CallbackType") else lambda message: with_info(message, None)
        qos = QoSProfile(depth=depth, reliability=ReliabilityPolicy.BEST_EFFORT)
        group = self._unattended if self.in_bulk and not wakes else None
        feed.subscription = self._node.create_subscription(kind, topic, callback, qos, callback_group=group, raw=raw)
        if self.in_bulk and not hasattr(feed.subscription.handle, "take_message"):
            self._node.destroy_subscription(feed.subscription)
            self.in_bulk = False
            return self.subscribe(name, kind, topic, deliver, depth, wakes, raw)
        self._feeds.append(feed)
        return str(feed.subscription.topic_name)

    def collect(self, counts: Counter[str]) -> list[Letter]:
        """All that has arrived since the last call. Losses are noted in `counts`."""
        letters, self._letters = self._letters, []
        for feed in self._feeds:
            if self.in_bulk:
                letters += feed.take_all()
            counts[f"{feed.name}_lost"] = feed.lost
        letters.sort(key=lambda letter: letter.arrival)
        return letters
