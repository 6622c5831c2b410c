"""`creve record`: the radars' and the IMU's topics as an MCAP bag. The ROS wheels have no `ros2 bag record`."""

import shutil
import time
from collections import Counter
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

import rclpy
from rclpy.node import Node

from creve_ros.commands.live.play import ros_node
from creve_ros.config import SPECS, Config
from creve_ros.errors import CreveError
from creve_ros.messages.definitions import typestore
from creve_ros.messages.incoming import Kind, points_of, sensor_topics
from creve_ros.pipeline.radar.cloud import has_doppler
from creve_ros.recordings.bag_writer import BagWriter
from creve_ros.ros.discovery import others_topics
from creve_ros.ros.inbox import Feed, collect

_POLL = 0.02  # s
_LOOK_PERIOD = 0.1  # s between two looks for new topics
_FLUSH_PERIOD = 0.5  # s, which is the most that a killed recorder loses
_PATIENCE = 5.0  # s without a radar, after which the user is told
_RESERVE = 4 << 20  # bytes that are left free on the disk, for the bag's index


def record(folder: Path, config: Config, duration: float, say: Callable[[str], None]) -> None:
    """Until the user interrupts, or for `duration` from the first message on."""
    bag, problem = BagWriter(folder), ""
    with ros_node("creve_record") as node:
        recorder = _Recorder(node, config, bag, say)
        try:
            with bag, suppress(KeyboardInterrupt):
                say(f"Recording into {folder}. Press Ctrl-C to stop.")
                problem = recorder.run(folder, duration)
        except OSError as error:
            if not folder.is_dir():
                raise CreveError(f"cannot write {folder}: {error.strerror}. Choose a place that is writable") from None
            problem = f"writing has failed ({error.strerror})"
    counts = ", ".join(f"{count} on {topic}" for topic, count in recorder.counts.items())
    if not recorder.counts:
        shutil.rmtree(folder)
        raise CreveError(
            f"{problem or 'no message has come'}, so no bag was written. {'' if problem else _HINT}".strip()
        )
    if problem:
        raise CreveError(f"{problem}, so the recording has ended: free some space. {folder} is readable up to there")
    say(f"wrote {folder}, with these messages: {counts}")
    for feed in (feed for feed in recorder.feeds.values() if feed and feed.lost):
        say(f"{feed.lost} messages on {feed.topic} were lost on their way: free some CPU, or check the network")


_HINT = "Start the radar's driver, and check ROS_DOMAIN_ID and radar.topic"


class _Recorder:
    """Takes the topics that the settings name. Where those name none, it takes every radar's or every IMU's."""

    def __init__(self, node: Node, config: Config, bag: BagWriter, say: Callable[[str], None]) -> None:
        self.counts: Counter[str] = Counter()
        self.feeds: dict[str, Feed | None] = {}  # by topic. None for one that is left out
        self._node, self._config, self._bag, self._say = node, config, bag, say
        self._named, self._any = {"/tf_static": Kind.TRANSFORMS, "/tf": Kind.TRANSFORMS}, set()
        for kind, parameter, topic in sensor_topics(config):
            if parameter in SPECS and topic == SPECS[parameter].default:
                self._any.add(kind)
            else:
                self._named["/" + topic.lstrip("/")] = kind
        self._types: dict[str, str] = {}
        self._unjudged: set[str] = set()  # clouds that may be a lidar's

    def run(self, folder: Path, duration: float) -> str:
        """Returns what has ended it early, if anything has."""
        started = looked_at = flushed_at = time.monotonic()
        ends_at, has_told = float("inf"), False
        while (now := time.monotonic()) < ends_at:
            rclpy.spin_once(self._node, timeout_sec=_POLL)
            self._write_arrivals()
            if now - looked_at > _LOOK_PERIOD:
                looked_at = now
                self._look_for_topics()
            if now - flushed_at > _FLUSH_PERIOD:
                flushed_at = now
                self._bag.flush()
                if shutil.disk_usage(folder).free < _RESERVE:
                    return "the disk is full"
            if self.counts or now - started > _PATIENCE:
                ends_at = min(ends_at, now + duration)
            if now - started > _PATIENCE and not has_told:
                has_told = True
                self._tell_what_is_missing()
        return ""

    def _look_for_topics(self) -> None:
        for feed in filter(None, self.feeds.values()):
            feed.match_publishers()
        for kind in {*self._named.values(), *self._any}:
            for topic, types in others_topics(self._node, kind.types).items():
                if topic not in self.feeds and (self._named.get(topic) is kind or kind in self._any):
                    self._subscribe(kind, topic, next(name for name in kind.types if name in types))

    def _subscribe(self, kind: Kind, topic: str, message_type: str) -> None:
        try:
            self.feeds[topic] = feed = Feed(self._node, kind, topic, lambda: None, serialised_type=message_type)
        except ImportError:
            self.feeds[topic] = None
            self._say(f"{topic} is left out, as the ROS package {message_type.partition('/')[0]} is not installed")
            return
        feed.match_publishers()
        self._types[topic] = message_type
        if kind is Kind.CLOUD and topic not in self._named:
            self._unjudged.add(topic)

    def _write_arrivals(self) -> None:
        for arrival, feed, data in collect([feed for feed in self.feeds.values() if feed]):
            if (topic := feed.topic) in self._unjudged:
                self._judge(feed, data)
            if self.feeds[topic]:
                if not self.counts[topic]:
                    self._say(f"recording {topic}")
                self._bag.write(topic, self._types[topic], arrival, data)
                self.counts[topic] += 1

    def _judge(self, feed: Feed, data: bytes) -> None:
        cloud = typestore().deserialize_cdr(data, self._types[topic := feed.topic])
        if (verdict := has_doppler(points_of(cloud), self._config.radar.doppler_field)) is not None:
            self._unjudged.remove(topic)
        if verdict is False:
            self.feeds[topic] = None
            self._node.destroy_subscription(feed.subscription)
            self._say(f"{topic} is left out, as it has no Doppler. To record it, name it in radar.topic")

    def _tell_what_is_missing(self) -> None:
        heard = {feed.kind for topic, feed in self.feeds.items() if feed and self.counts[topic]}
        if Kind.CLOUD not in heard:
            self._say(f"No radar has been heard yet. {_HINT}")
        if Kind.IMU not in heard and self._config.imu.topic:
            self._say("No IMU has been heard yet")
