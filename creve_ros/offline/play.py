"""`creve play`: a bag's sensors over DDS. Unlike `ros2 bag play`, it reads ROS 1 bags."""

import time
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from importlib import import_module
from importlib.util import find_spec
from typing import Any

import rclpy
from rclpy.exceptions import InvalidTopicNameException
from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile
from rclpy.signals import SignalHandlerOptions
from tqdm import tqdm

from creve_ros.config import Config
from creve_ros.errors import CreveError
from creve_ros.offline.bag import typestore
from creve_ros.offline.recording import Recording
from creve_ros.offline.records import Kind

_DISCOVERY = 3.0  # s more to wait for a listener
_ANNOUNCEMENT = 3.2  # s: nodes that start together may only find each other in DDS's next round of announcements
_SETTLING = 0.5  # s for a listener to find us, and for the last messages to leave


@contextmanager
def ros_node(name: str) -> Iterator[Node]:
    rclpy.init(args=[], signal_handler_options=SignalHandlerOptions.NO)
    try:
        yield Node(name)
    finally:
        rclpy.shutdown()


def wait_until(condition: Callable[[], object], timeout: float) -> bool:
    deadline = time.monotonic() + timeout
    while not condition() and time.monotonic() < deadline:
        time.sleep(0.02)
    return bool(condition())


def paced(stream: Iterable[tuple[Any, int, Any]], rate: float) -> Iterator[tuple[Any, int, Any]]:
    """Yield each (key, arrival, message) when it is due."""
    start: tuple[float, int] | None = None
    for item in stream:
        if start is None or item[1] < start[1]:
            start = (time.monotonic(), item[1])
        time.sleep(max(start[0] + (item[1] - start[1]) / 1e9 / rate - time.monotonic(), 0.0))
        yield item


class Outlet:
    """A reliable publisher for messages from rosbags."""

    def __init__(self, node: Node, topic: str, kind: Kind, qos: Any = None) -> None:
        package, _, name = kind.value.rpartition("/")
        durability = DurabilityPolicy.TRANSIENT_LOCAL if kind is Kind.TRANSFORMS else DurabilityPolicy.VOLATILE
        qos = qos or QoSProfile(depth=1000 if kind is Kind.IMU else 100, durability=durability)
        try:
            self.publisher = node.create_publisher(getattr(import_module(package.replace("/", ".")), name), topic, qos)
        except InvalidTopicNameException:
            raise CreveError(f"'{topic}' is not a valid topic name in ROS 2: use `creve replay` for this bag") from None
        self._type = kind.value

    def publish(self, message: Any) -> None:
        self.publisher.publish(bytes(typestore().serialize_cdr(message, self._type)))


def play(recording: Recording, rate: float, say: Callable[[str], None]) -> None:
    """Publish under the bag's own topic names; and under the node's default names too, if it listens there."""
    config, defaults, bag = recording.config, Config(), recording.bag
    kinds = {config.radar.topic: Kind.CLOUD, **dict.fromkeys(recording.candidates(Kind.TRIGGER), Kind.TRIGGER)}
    aliases = {config.radar.topic: f"/{defaults.radar.topic}"}
    if config.imu.topic:
        kinds[config.imu.topic], aliases[config.imu.topic] = Kind.IMU, f"/{defaults.imu.topic}"
    if find_spec("tf2_msgs"):
        kinds |= dict.fromkeys(recording.static_transforms, Kind.TRANSFORMS)

    with ros_node("creve_play") as node, suppress(KeyboardInterrupt):
        outlets = {topic: [Outlet(node, topic, kind)] for topic, kind in kinds.items()}
        time.sleep(_ANNOUNCEMENT)
        for topic, alias in _listened_aliases(node, aliases).items():
            outlets[topic].append(Outlet(node, alias, kinds[topic]))
        radar = outlets[config.radar.topic]
        if wait_until(lambda: any(outlet.publisher.get_subscription_count() for outlet in radar), 1.0):
            time.sleep(_SETTLING)
        else:
            say(f"nobody listens yet: start creve_node with radar.topic set to {config.radar.topic}")
        say("playing " + ", ".join(outlet.publisher.topic_name for group in outlets.values() for outlet in group))
        total = sum(bag.counts[topic] for topic in kinds)
        for topic, _, message in tqdm(paced(bag.messages(kinds), rate), "play", total, leave=False, disable=None):
            for outlet in outlets[topic]:
                outlet.publish(message)
        time.sleep(_SETTLING)


def _listened_aliases(node: Node, aliases: Mapping[str, str]) -> dict[str, str]:
    def heard(topic: str) -> bool:
        return bool(node.count_subscribers(topic) or node.count_subscribers(aliases[topic]))

    if wait_until(lambda: any(map(heard, aliases)), _DISCOVERY):
        wait_until(lambda: all(map(heard, aliases)), _SETTLING)
    return {topic: alias for topic, alias in aliases.items() if alias != topic and node.count_subscribers(alias)}
