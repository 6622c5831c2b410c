"""The radars, IMU, triggers and transforms of a bag."""

from collections.abc import Iterator
from itertools import islice
from typing import Any

from tqdm import tqdm

from creve_ros.config import SPECS, Config, by_radar, under
from creve_ros.errors import CreveError
from creve_ros.offline.bag import Bag
from creve_ros.offline.records import Kind, Record
from creve_ros.pipeline.cloud import CLOUD_TYPES, has_doppler
from creve_ros.pipeline.header import SECOND, sensor_frame
from creve_ros.pipeline.transforms import Transforms

_PEEK = 200  # messages in which a topic has to show what it holds
_FIXED_FOR = 20 * SECOND  # for which /tf is read: a link that has not moved by then is taken to be fixed
_OURS = ("/static_points", "/moving_points")  # a bag that was recorded beside the node holds these, and its `~/imu`


class Recording:
    """Finds the topics. `config` is the given one with their names filled in; `notes` say what goes unused."""

    def __init__(self, bag: Bag, config: Config) -> None:
        self.bag, self.config = bag, config
        self.notes: list[str] = []
        self.transform_topics = [
            topic for topic in self.candidates(Kind.TRANSFORMS) if topic.endswith(("tf_static", "tf"))
        ]
        self._find_imu()
        self.radar_topics = self._find_named_radars() if config.radars else self._find_radars()
        triggers = []
        for name, own in by_radar(self.config).items():
            parameter = under(name, "radar.trigger_topic")
            triggers.append(self._find(Kind.TRIGGER, parameter, own.radar.trigger_topic, ""))
            self.config = self.config.updated({parameter: triggers[-1]} if triggers[-1] else {})
        imus = (self.config.imu.topic, self.config.imu.gyro_topic)
        named = {Kind.CLOUD: self.radar_topics, Kind.IMU: imus, Kind.TRIGGER: triggers}
        self.kinds = {topic: kind for kind, topics in named.items() for topic in topics if topic}

    def records(self, activity: str) -> Iterator[Record]:
        """With a progress bar on a terminal. Transforms come first, wherever in the bag they are."""
        yield from self._transforms()
        total, kinds = sum(self.bag.counts[topic] for topic in self.kinds), self.kinds
        messages = self.bag.messages(kinds, samples=True)
        with tqdm(messages, activity, total, leave=False, disable=None, unit=" messages") as bar:
            for topic, arrival, message in messages if bar.disable else bar:
                yield Record(kinds[topic], arrival, message, topic)

    def candidates(self, kind: Kind) -> list[str]:
        types = CLOUD_TYPES if kind is Kind.CLOUD else (kind.value,)
        return sorted(topic for topic, name in self.bag.types.items() if name in types and self.bag.counts[topic])

    def _transforms(self) -> Iterator[Record]:
        for topic in self.transform_topics:
            first = None
            for _, arrival, message in self.bag.messages([topic]):
                first = arrival if first is None else first
                if topic.endswith("tf") and arrival - first > _FIXED_FOR:
                    break
                yield Record(Kind.TRANSFORMS, arrival, message, topic)

    def _find_imu(self) -> None:
        imu, default = self.config.imu, SPECS["imu.topic"].default
        gyro = self._find(Kind.IMU, "imu.gyro_topic", imu.gyro_topic, "")
        others = [topic for topic in self._matches(Kind.IMU, imu.topic, default) if topic != gyro]
        if len(others) > 1 and imu.topic == default:
            others = [topic for topic in others if f"{topic.rpartition('/')[0]}/twist" not in self.bag.types] or others
        if len(others) == 2 and imu.topic == default and not gyro:  # perhaps the two halves of one
            halves = {
                tuple(any(any(sample.values[k : k + 3]) for sample in self._peek(topic)) for k in (0, 3)): topic
                for topic in others
            }
            if set(halves) == {(True, False), (False, True)}:
                others, gyro = [halves[True, False]], halves[False, True]
        topic = self._only(Kind.IMU, "imu.topic", imu.topic, default, others)
        self.config = self.config.updated({"imu.topic": topic, "imu.gyro_topic": gyro if topic else ""})

    def _find_named_radars(self) -> list[str]:
        topics, problems = {}, []
        for name, own in by_radar(self.config).items():
            parameter = under(name, "radar.topic")
            try:
                topics[parameter] = self._find(Kind.CLOUD, parameter, own.radar.topic, SPECS["radar.topic"].default)
            except CreveError as error:
                problems.append(str(error))
        if not any(topics.values()):
            raise CreveError(problems[0]) if problems else self._no_clouds()
        self.notes += problems
        self.config = self.config.updated(topics)
        return list(dict.fromkeys(topics.values()))

    def _find_radars(self) -> list[str]:
        radar, default = self.config.radar, SPECS["radar.topic"].default
        found = self._matches(Kind.CLOUD, radar.topic, default)
        if radar.topic == default and len(clouds := self.candidates(Kind.CLOUD)) > 1:
            frames = {
                topic: frame for topic in clouds if not topic.endswith(_OURS) and (frame := self._radar_frame(topic))
            }
            if len(found) > 1:
                found = self._placed(frames) or [
                    self._only(Kind.CLOUD, "radar.topic", default, default, list(frames) or found)
                ]
            self.notes += [
                f"{topic} has Doppler too, and is skipped: list it in `radars`"
                for topic in frames
                if topic not in found
            ]
        else:
            found = [self._only(Kind.CLOUD, "radar.topic", radar.topic, default, found)]
        if not found[0]:
            raise self._no_clouds()
        self.config = self.config.updated({"radar.topic": found[0]})
        return found

    def _radar_frame(self, topic: str) -> str | None:
        """None for a cloud without Doppler, such as a lidar's."""
        for message in self._peek(topic):
            if (verdict := has_doppler(message, self.config.radar.doppler_field)) is not None:
                return sensor_frame("", message.header.frame_id, "radar") if verdict else None
        return None

    def _placed(self, frames: dict[str, str]) -> list[str]:
        """The topics whose radars TF places, one for each frame."""
        imu, mounting = self.config.imu, self.config.mounting
        if mounting.rotation_xyzw or mounting.translation:  # that can only be one radar's
            return []
        transforms = Transforms()
        for record in self._transforms():
            transforms.add(record.message, static=not record.topic.endswith("tf"))
        sample = next(self._peek(imu.topic), None) if imu.topic else None
        imu_frame = sample and sensor_frame(imu.frame_id, sample.frame, "imu_link")
        placed: dict[str, str] = {}
        for topic in sorted(frames, key=lambda topic: CLOUD_TYPES.index(self.bag.types[topic])):
            if transforms.mounting(imu_frame or transforms.root(frames[topic]), frames[topic]):
                placed.setdefault(frames[topic], topic)
        return sorted(placed.values())

    def _peek(self, topic: str) -> Iterator[Any]:
        return (message for _, _, message in islice(self.bag.messages([topic], samples=True), _PEEK))

    def _find(self, kind: Kind, parameter: str, wanted: str, default: str) -> str:
        return self._only(kind, parameter, wanted, default, self._matches(kind, wanted, default))

    def _matches(self, kind: Kind, wanted: str, default: str) -> list[str]:
        """The topic of that name, in any namespace; or if none was named, all of its type."""
        candidates, name = self.candidates(kind) if wanted else [], "/" + wanted.lstrip("/")
        found = [topic for topic in candidates if "/" + topic.lstrip("/") == name]
        if not found and wanted == default:
            return candidates
        return found or [topic for topic in candidates if topic.endswith(name) and not wanted.startswith("/")]

    def _only(self, kind: Kind, parameter: str, wanted: str, default: str, found: list[str]) -> str:
        short = kind.value.rpartition("/")[2]
        if len(found) > 1:
            more = ", or list them in `radars`" * (parameter == "radar.topic")
            raise CreveError(
                f"the bag has several {short} topics: {', '.join(found)}. Choose with --set {parameter}=TOPIC{more}"
            )
        if not found and wanted not in ("", default):
            raise CreveError(f"the bag has no {short} messages on {wanted}: correct {parameter}. {self._listing()}")
        return found[0] if found else ""

    def _no_clouds(self) -> CreveError:
        types = ", ".join(name.rpartition("/")[2] for name in CLOUD_TYPES[1:])
        return CreveError(
            f"{self.bag.name} has no PointCloud2 messages, nor {types}; record the radar's cloud. {self._listing()}"
        )

    def _listing(self) -> str:
        return "Its topics: " + ", ".join(f"{topic} ({kind})" for topic, kind in sorted(self.bag.types.items()))
