"""The subscriptions, as one stream in order of arrival.

Waking rclpy's executor for each IMU sample costs more than the whole estimator. So the samples stay in the DDS queue,
with their times of arrival, and are taken in bulk when a scan needs them. That uses the subscription's `handle`,
which is not public: where it is missing, or with CREVE_PLAIN_SUBSCRIPTIONS=1, ordinary callbacks do the same job.
"""

import os
import time
from collections.abc import Callable
from operator import itemgetter
from typing import Any

from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, ReliabilityPolicy
from rclpy.subscription import Subscription

from creve_ros.messages.incoming import Kind
from creve_ros.ros import qos
from creve_ros.ros.arrival import ArrivalClock
from creve_ros.ros.common import NeverExecuted, message_class

try:
    from rclpy.event_handler import SubscriptionEventCallbacks
except ImportError:  # Humble
    from rclpy.qos_event import SubscriptionEventCallbacks  # type: ignore[no-redef,unused-ignore]


_URGENT = (Kind.CLOUD, Kind.POSE)  # their messages wake the node


class Feed:
    """One subscription. `wake` is called when it has to be looked at.

    It is reliable, as best effort loses large clouds, until `match_publishers` finds a publisher that is not.
    With `serialised_type`, it gives the bytes of messages of that type.
    """

    def __init__(self, node: Node, kind: Kind, topic: str, wake: Callable[[], None], serialised_type: str = "") -> None:
        self.kind = kind
        self.is_paused = False  # then its messages are left to be overwritten in the DDS queue
        self.count = self.lost = 0  # messages taken, and those that the network or a full queue has swallowed
        self.in_bulk = hasattr(Subscription, "handle") and os.environ.get("CREVE_PLAIN_SUBSCRIPTIONS") != "1"
        self.subscription: Any = None
        self._node, self._depth, self._wake, self._raw = (
            node,
            kind.depth,
            wake,
            kind.reads_bytes or bool(serialised_type),
        )
        self._group, self._clock = NeverExecuted(), ArrivalClock()
        self._reliability: Any = ReliabilityPolicy.RELIABLE
        self._waiting: list[tuple[Any, Any]] = []
        self._last: tuple[Any, int] = (None, 0)
        self.open(message_class(serialised_type or kind.usual_type), topic)
        self.configured_topic = self.topic  # by which the pipeline knows it, even if discovery finds another

    @property
    def topic(self) -> str:
        return str(self.subscription.topic_name)

    def open(self, kind: Any, topic: str) -> None:
        """In place of the topic or type that it had."""

        def with_info(message: Any, info: Any) -> None:
            self._waiting.append((message, info or {}))
            if self.kind is not Kind.TRANSFORMS:
                self._wake()

        if self.subscription:
            self._node.destroy_subscription(self.subscription)
            self.subscription = None
        callback: Any = with_info if hasattr(Subscription, "CallbackType") else lambda message: with_info(message, None)
        policies = {"depth": self._depth, "reliability": self._reliability}
        latched = {"durability": DurabilityPolicy.TRANSIENT_LOCAL} if topic.endswith("tf_static") else {}
        profile = qos.profile(self._node, topic, "subscription", **policies, **latched)
        self._opened_with = (kind, topic)
        group = self._group if self.in_bulk and self.kind not in _URGENT else None
        self.subscription = self._node.create_subscription(
            kind,
            topic,
            callback,
            profile,
            callback_group=group,
            raw=self._raw,
            event_callbacks=SubscriptionEventCallbacks(use_default_callbacks=False),
        )
        if self.in_bulk and not hasattr(self.subscription.handle, "take_message"):
            self.in_bulk = False
            self.open(kind, topic)

    def match_publishers(self) -> None:
        """Call it after a `take`, as messages that wait in the old subscription are lost."""
        offered = qos.offered_reliability(self._node, self.topic)
        if offered not in (None, self._reliability) and "reliability" not in qos.overrides(
            self._node, self._opened_with[1], "subscription"
        ):
            self._reliability = offered
            self.open(*self._opened_with)

    def take(self, since: int) -> list[tuple[int, "Feed", Any]]:
        """All that has arrived, each with its system time. `since` is when the node last woke."""
        taken, self._waiting = self._waiting, []
        if self.in_bulk and not self.is_paused:
            handle, kind = self.subscription.handle, self.subscription.msg_type
            with handle:
                while len(taken) < self._depth and (item := handle.take_message(kind, self._raw)):
                    taken.append((item[0], item[1] or {}))
        if not taken:
            return []
        infos = [info for _, info in taken]
        self.count += len(taken)
        for info in infos:  # older versions, and some middlewares, tell no sequence number
            publisher, number = info.get("publisher_gid"), info.get("publication_sequence_number") or 0
            if 1 < number - self._last[1] < 100_000 and self._last[1] and publisher == self._last[0]:
                self.lost += number - self._last[1] - 1
            self._last = (publisher, number)
        times = self._clock.times(infos, since, time.time_ns())
        return [(arrival, self, message) for arrival, (message, _) in zip(times, taken)]


def collect(feeds: list[Feed]) -> list[tuple[int, Feed, Any]]:
    since = time.time_ns()
    return sorted((item for feed in feeds for item in feed.take(since)), key=itemgetter(0))
