"""Finding a sensor in the graph: the type of its topic; and, where none was named, the topic itself."""

import time
from collections.abc import Callable
from functools import partial
from typing import Any

from rclpy.node import Node
from rclpy.qos import qos_profile_sensor_data

from creve_ros.config import SPECS, Config
from creve_ros.messages.choice import RadarCloud, derived_clouds, raw_imu
from creve_ros.messages.incoming import Kind
from creve_ros.pipeline.health import Level
from creve_ros.pipeline.radar.cloud import has_doppler
from creve_ros.ros.common import message_class
from creve_ros.ros.inbox import Feed

_DEFAULT_RADAR, _DEFAULT_IMU = SPECS["radar.topic"].default, SPECS["imu.topic"].default
_PATIENCE = 3.5  # s for DDS to have found every publisher, and for each topic to show its content
_ENOUGH = {Kind.CLOUD: 1, Kind.IMU: 100}  # messages that show it


def others_topics(node: Node, wanted: tuple[str, ...]) -> dict[str, set[str]]:
    """Those of these types that are published, with their publishers' types. Without the outputs of any creve node."""
    topics = dict(node.get_topic_names_and_types())
    return {
        topic: types
        for topic in topics
        if set(topics[topic]) & set(wanted) and f"{topic.rpartition('/')[0]}/twist_fused" not in topics
        if (types := {info.topic_type for info in node.get_publishers_info_by_topic(topic)}) & set(wanted)
    }


class Discovery:
    """`config` is as the user gave it. Only topics in the node's own namespace are taken unasked."""

    def __init__(self, node: Node, config: Config, report: Callable[[str, Level, str], None]) -> None:
        self._node, self._config, self._report = node, config, report
        self._started = time.monotonic()
        self._probes: dict[str, Any] = {}  # subscriptions by topic
        self._records: dict[str, list[Any]] = {}  # that each has brought
        self._shown: set[str] = set()  # the topics that have brought enough
        self._probed_at = 0.0

    def look(self, feeds: list[Feed]) -> None:
        """For each feed that has had no message yet."""
        config, has_waited = self._config, time.monotonic() - self._started > _PATIENCE
        for feed in (feed for feed in feeds if not feed.count):
            if types := self._types(feed.topic):
                self._match_type(feed, types)
            elif has_waited and feed.kind is Kind.CLOUD and not config.radars and config.radar.topic == _DEFAULT_RADAR:
                self._find_radar(feed)
            elif has_waited and feed.kind is Kind.IMU and config.imu.topic == _DEFAULT_IMU:
                self._find_imu(feed)
        for topic in [topic for topic in self._probes if topic in self._shown or all(f.count for f in feeds)]:
            self._node.destroy_subscription(self._probes.pop(topic))

    def _types(self, topic: str) -> set[str]:
        return {info.topic_type for info in self._node.get_publishers_info_by_topic(topic)}

    def _class(self, topic: str, types: set[str], kind: Kind = Kind.CLOUD) -> Any:
        for name in (name for name in kind.types if name in types):
            try:
                return message_class(name)
            except ImportError:
                package = name.partition("/")[0]
                self._report("type", Level.ERROR, f"{topic} carries {name}: install the ROS package {package}")
                return None
        text = f"{topic} carries {', '.join(sorted(types))}: name a topic with {' or '.join(kind.types)} instead"
        self._report("type", Level.ERROR, text)
        return None

    def _match_type(self, feed: Feed, types: set[str]) -> None:
        if (kind := self._class(feed.topic, types, feed.kind)) and kind is not feed.subscription.msg_type:
            feed.open(kind, feed.topic)

    def _candidates(self, wanted: tuple[str, ...]) -> dict[str, set[str]]:
        prefix = self._node.get_namespace().rstrip("/") + "/"
        return {topic: types for topic, types in others_topics(self._node, wanted).items() if topic.startswith(prefix)}

    def _probe(self, kind: Kind, candidates: dict[str, set[str]]) -> dict[str, list[Any]] | None:
        """The first records of each topic. None while it is worth waiting for more."""
        for topic in candidates.keys() - self._records.keys():
            if message_type := self._class(topic, candidates[topic], kind):
                self._records[topic], self._probed_at = [], time.monotonic()
                self._probes[topic] = self._node.create_subscription(
                    message_type, topic, partial(self._keep, kind, topic), qos_profile_sensor_data
                )
        if candidates.keys() - self._shown and time.monotonic() - self._probed_at < _PATIENCE:
            return None
        return {topic: self._records[topic] for topic in sorted(candidates) if self._records.get(topic)}

    def _keep(self, kind: Kind, topic: str, message: Any) -> None:
        record: Any = kind.read(message, time.time_ns(), topic)
        is_empty = kind is Kind.CLOUD and has_doppler(record.points, self._config.radar.doppler_field) is None
        if not (is_empty or topic in self._shown):
            self._records[topic].append(record)
            if len(self._records[topic]) >= _ENOUGH[kind]:
                self._shown.add(topic)

    def _find_radar(self, feed: Feed) -> None:
        candidates, field = self._candidates(Kind.CLOUD.types), self._config.radar.doppler_field
        scans = self._probe(Kind.CLOUD, candidates) or {}
        clouds = {topic: cloud for topic, own in scans.items() if (cloud := RadarCloud.of(own, field))}
        derived = derived_clouds(clouds, may_be_of=lambda frame, radar: True)
        radars = [topic for topic in clouds if topic not in derived]
        if len(radars) > 1:
            text = f"{' and '.join(radars)} have Doppler: set radar.topic, or list them in `radars`"
            self._report("several", Level.ERROR, text)
        elif radars:
            reason = ". ".join(
                ["the only cloud with Doppler" if len(clouds) == 1 else "by its content", *derived.values()]
            )
            self._take(feed, self._class(radars[0], candidates[radars[0]]), radars[0], reason)

    def _find_imu(self, feed: Feed) -> None:
        """A mounting in the parameters is meant for one IMU, and there is no telling whether it is this."""
        given = any("mounting." in name and value for name, value in self._config.parameters().items())
        if given or self._config.imu.gyro_topic:
            return
        candidates, message_type = self._candidates(Kind.IMU.types), message_class(Kind.IMU.usual_type)
        if len(candidates) == 1:
            self._take(feed, message_type, next(iter(candidates)), "the only IMU")
        elif (samples := self._probe(Kind.IMU, candidates)) and (raw := raw_imu(samples)):
            self._take(feed, message_type, raw, f"the least filtered of one IMU's topics {' and '.join(samples)}")

    def _take(self, feed: Feed, kind: Any, topic: str, reason: str) -> None:
        self._report(
            f"found {feed.kind.name}", Level.OK, f"nothing is published on {feed.topic}: using {topic}, {reason}"
        )
        feed.open(kind, topic)
