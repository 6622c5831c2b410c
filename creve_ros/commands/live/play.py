"""`creve play`: a bag's sensors over DDS. Unlike `ros2 bag play`, it reads ROS 1 bags."""

import time
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from importlib.util import find_spec
from typing import Any, TypeVar

import numpy as np
import rclpy
from rclpy.exceptions import InvalidTopicNameException
from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile
from rclpy.signals import SignalHandlerOptions
from tqdm import tqdm

from creve_ros.config import Config
from creve_ros.core.inertial.mounting import Mounting
from creve_ros.errors import CreveError
from creve_ros.messages.definitions import imu_sample, new_message, point_cloud, typestore
from creve_ros.messages.incoming import Kind, nanoseconds
from creve_ros.messages.outgoing import fill_transforms
from creve_ros.pipeline.radar.cloud import PackedPoints, read_cloud
from creve_ros.pipeline.records import ImuRecord, ScanRecord, TransformRecord
from creve_ros.pipeline.stamps import SECOND
from creve_ros.recordings.recording import Recording
from creve_ros.ros.common import message_class

_DISCOVERY = 3.0  # s more to wait for a listener
_ANNOUNCEMENT = 3.2  # s: nodes that start together may only find each other in DDS's next round of announcements
_TICK = SECOND // 200  # from one message on /clock to the next
_SETTLING = 0.5  # s for a listener to find us, and for the last messages to leave
_Timed = TypeVar("_Timed", bound=tuple[Any, ...])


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


def paced(stream: Iterable[_Timed], rate: float) -> Iterator[_Timed]:
    """Yield each tuple when it is due by its second item, an arrival time."""
    start: tuple[float, int] | None = None
    for item in stream:
        if start is None or item[1] < start[1]:
            start = (time.monotonic(), item[1])
        time.sleep(max(start[0] + (item[1] - start[1]) / 1e9 / rate - time.monotonic(), 0.0))
        yield item


class Outlet:
    """A reliable publisher for messages from rosbags."""

    def __init__(self, node: Node, topic: str, kind: str, qos: Any = None) -> None:
        durability = DurabilityPolicy.TRANSIENT_LOCAL if topic.endswith("tf_static") else DurabilityPolicy.VOLATILE
        qos = qos or QoSProfile(depth=1000 if kind == Kind.IMU.usual_type else 100, durability=durability)
        try:
            self.publisher = node.create_publisher(message_class(kind), topic, qos)
        except InvalidTopicNameException:
            raise CreveError(f"'{topic}' is not a valid topic name in ROS 2: use `creve replay` for this bag") from None
        except ImportError:
            raise CreveError(
                f"{topic} carries {kind}: install the ROS package {kind.partition('/')[0]}, or use `creve replay`"
            ) from None
        self._type = kind

    def publish(self, message: Any) -> None:
        self.publisher.publish(bytes(typestore().serialize_cdr(message, self._type)))


class _SimulatedTime:
    """/clock on the IMU's clock, as that stamps all that the node publishes. A bag's own may be days off."""

    def __init__(self, node: Node, leader: str) -> None:
        kind = message_class("rosgraph_msgs/msg/Clock")
        self._publisher, self._message, self._leader = node.create_publisher(kind, "/clock", 10), kind(), leader
        self._offset: int | None = None
        self._sent = -SECOND

    def follow(self, topic: str, arrival: int, message: Any) -> None:
        if topic == self._leader:
            offset = stamp - arrival if (stamp := nanoseconds(message.header.stamp)) else 0
            self._offset = (
                offset if self._offset is None or abs(offset - self._offset) > SECOND else max(offset, self._offset)
            )
        if self._offset is not None and not -SECOND < (now := arrival + self._offset) - self._sent < _TICK:
            self._message.clock.sec, self._message.clock.nanosec = divmod(now, SECOND)
            self._publisher.publish(self._message)
            self._sent = now


def play(recording: Recording, rate: float, clock: bool, say: Callable[[str], None]) -> None:
    """Publish under the bag's own topic names; and under the node's default names too, if it listens there."""
    config, defaults, files, first = recording.config, Config(), recording.files, recording.radar_topics[0]
    topics = [*recording.kinds, *recording.candidates(Kind.TRIGGER)]
    if find_spec("tf2_msgs"):
        topics += recording.transform_topics
    aliases = {} if config.radars else dict.fromkeys(recording.radar_topics, f"/{defaults.radar.topic}")
    if config.imu.topic and not config.imu.gyro_topic:
        aliases[config.imu.topic] = f"/{defaults.imu.topic}"

    with ros_node("creve_play") as node, suppress(KeyboardInterrupt):
        outlets = {topic: [Outlet(node, topic, recording.message_type(topic))] for topic in dict.fromkeys(topics)}
        simulated = _SimulatedTime(node, config.imu.topic or first) if clock else None
        time.sleep(_ANNOUNCEMENT)
        for topic, alias in _listened_aliases(node, aliases).items():
            if topic not in recording.radar_topics or recording.message_type(topic) == Kind.CLOUD.usual_type:
                outlets[topic].append(Outlet(node, alias, recording.message_type(topic)))
        if wait_until(lambda: any(outlet.publisher.get_subscription_count() for outlet in outlets[first]), 1.0):
            time.sleep(_SETTLING)
        else:
            say(f"no node is listening yet: start creve_node with radar.topic set to {first}")
        say("playing " + ", ".join(outlet.publisher.topic_name for group in outlets.values() for outlet in group))
        total = sum(files.counts[topic] for topic in outlets)
        for topic, arrival, content in tqdm(
            paced(files.messages(outlets), rate), "play", total, leave=False, disable=None
        ):
            message = _as_message(content)
            if simulated:
                simulated.follow(topic, arrival, message)
            for outlet in outlets[topic]:
                outlet.publish(message)
        time.sleep(_SETTLING)


def _as_message(content: Any) -> Any:
    """A file that is no bag gives records."""
    match content:
        case ScanRecord(points=PackedPoints() as points):
            return point_cloud(content.stamp, content.frame, points)
        case ScanRecord():
            cloud = read_cloud(content.points)
            return point_cloud(content.stamp, content.frame, cloud.select(np.ones(cloud.size, bool)))
        case ImuRecord():
            return imu_sample(content.stamp, content.frame, content.values[:3], content.values[3:])
        case TransformRecord():
            poses = ((link, Mounting.of(link.rotation_xyzw, link.translation)) for link in content.links)
            placements = [(link.parent, link.child, pose.translation, pose.rotation) for link, pose in poses]
            return fill_transforms(new_message(Kind.TRANSFORMS.usual_type), content.arrival, placements, new_message)
    return content


def _listened_aliases(node: Node, aliases: Mapping[str, str]) -> dict[str, str]:
    def heard(topic: str) -> bool:
        return bool(node.count_subscribers(topic) or node.count_subscribers(aliases[topic]))

    if wait_until(lambda: any(map(heard, aliases)), _DISCOVERY):
        wait_until(lambda: all(map(heard, aliases)), _SETTLING)
    return {topic: alias for topic, alias in aliases.items() if alias != topic and node.count_subscribers(alias)}
