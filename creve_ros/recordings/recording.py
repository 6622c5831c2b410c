"""A recording: which of its topics are the sensors', and their records."""

from collections.abc import Iterator
from contextlib import contextmanager
from itertools import islice, takewhile
from typing import Any

from tqdm import tqdm

from creve_ros.config import SPECS, Config, by_radar, under
from creve_ros.errors import CreveError
from creve_ros.messages.choice import RadarCloud, derived_clouds, raw_imu
from creve_ros.messages.incoming import Kind, sensor_topics
from creve_ros.pipeline.health import Finding, Level, Log
from creve_ros.pipeline.records import Record
from creve_ros.pipeline.stamps import SECOND, sensor_frame
from creve_ros.pipeline.transforms import Transforms
from creve_ros.recordings.files import RecordedFiles

_PEEK = 200  # messages in which a topic has to show what it holds
_IMU_PEEK = 4000  # samples in which two topics have to show whether they are of one IMU
_FIXED_FOR = 20 * SECOND  # of /tf in which a link must not move, for its radar to be used without being named
_OURS = ("/static_points", "/moving_points")  # a bag that was recorded beside the node holds these, and its `~/imu`


@contextmanager
def opened(files: RecordedFiles, config: Config, log: Log) -> Iterator["Recording"]:
    """What is assumed or goes unused is logged at the start, and any damage at the end."""
    with files:
        try:
            recording = Recording(files, config)
            for level, texts in ((Level.OK, files.remarks() + recording.choices), (Level.WARN, recording.notes)):
                for text in texts:
                    log(Finding(level, text))
            yield recording
        finally:
            for text in files.damage():
                log(Finding(Level.WARN, text))


class Recording:
    """Finds the topics. `config` is the given one with their names filled in.

    `choices` say what the content has decided, and `notes` what else goes unused.
    """

    def __init__(self, files: RecordedFiles, config: Config) -> None:
        self.files, self.config = files, config
        self.choices: list[str] = []
        self.notes: list[str] = []
        self.transform_topics = [
            topic for topic in self.candidates(Kind.TRANSFORMS) if topic.endswith(("tf_static", "tf"))
        ]
        self._find_imu()
        self.radar_topics = self._find_named_radars() if config.radars else self._find_radars()
        for topic in (topic for topic in self.radar_topics if topic in files.target_lists):
            self.choices += [f"{topic} is read as a list of targets, by the bag's definition of {files.types[topic]}"]
            self.choices += [f"{topic}: {text}" for text in files.target_lists[topic].remarks]
        for kind, parameter, topic in sensor_topics(self.config):
            if kind not in (Kind.CLOUD, Kind.IMU):
                self.config = self.config.updated({parameter: self._find(kind, parameter, topic, "")})
        self.kinds = dict.fromkeys(filter(None, self.radar_topics), Kind.CLOUD)
        self.kinds |= {topic: kind for kind, _, topic in sensor_topics(self.config) if kind is not Kind.CLOUD}

    def records(self, activity: str) -> Iterator[Record]:
        """With a progress bar on a terminal. /tf_static is latched, so it comes first, wherever in the bag it is."""
        yield from self._transforms("tf_static")
        kinds = self.kinds | {topic: Kind.TRANSFORMS for topic in self.transform_topics if topic.endswith("tf")}
        total, records = sum(self.files.counts[topic] for topic in kinds), self.files.records(kinds)
        with tqdm(records, activity, total, leave=False, disable=None, unit=" messages") as bar:
            yield from records if bar.disable else bar

    def candidates(self, kind: Kind) -> list[str]:
        counts = self.files.counts
        return sorted(topic for topic in self.files.types if self.message_type(topic) in kind.types and counts[topic])

    def message_type(self, topic: str) -> str:
        """A vendor's list of targets counts as a cloud."""
        return Kind.CLOUD.usual_type if topic in self.files.target_lists else self.files.types[topic]

    def fixed_transforms(self) -> Transforms:
        transforms, until = Transforms(), next((each.arrival + _FIXED_FOR for each in self._transforms("tf")), 0)
        early = takewhile(lambda record: record.arrival <= until, self._transforms("tf"))
        for record in (*self._transforms("tf_static"), *early):
            transforms.add(record)
        return transforms

    def _transforms(self, ending: str) -> Iterator[Any]:
        return self.files.records({topic: Kind.TRANSFORMS for topic in self.transform_topics if topic.endswith(ending)})

    def _find_imu(self) -> None:
        imu, default = self.config.imu, SPECS["imu.topic"].default
        gyro = self._find(Kind.IMU, "imu.gyro_topic", imu.gyro_topic, "")
        others = [topic for topic in self._matches(Kind.IMU, imu.topic, default) if topic != gyro]
        if len(others) > 1 and imu.topic == default:
            others = [
                topic for topic in others if f"{topic.rpartition('/')[0]}/twist" not in self.files.types
            ] or others
        if len(others) == 2 and imu.topic == default and not gyro:  # perhaps the two halves of one
            halves = {
                tuple(
                    any(any(sample.values[k : k + 3]) for sample in self._peek(topic, Kind.IMU)) for k in (0, 3)
                ): topic
                for topic in others
            }
            if set(halves) == {(True, False), (False, True)}:
                others, gyro = [halves[True, False]], halves[False, True]
        if len(others) > 1 and (raw := raw_imu({each: [*self._peek(each, Kind.IMU, _IMU_PEEK)] for each in others})):
            self.choices.append(f"{' and '.join(others)} are of one IMU: using {raw}, which is filtered least")
            others = [raw]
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
            frames = self._radar_frames([topic for topic in clouds if not topic.endswith(_OURS)], found)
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

    def _radar_frames(self, topics: list[str], matches: list[str]) -> dict[str, str]:
        """By topic, for the clouds with Doppler. Unless its name decides, one that is made from another is left out."""
        field, transforms = self.config.radar.doppler_field, self.fixed_transforms()
        clouds = {topic: cloud for topic in topics if (cloud := RadarCloud.of(self._peek(topic, Kind.CLOUD), field))}

        def may_be_of(frame: str, radar: str) -> bool:
            """Unless TF places the two side by side, as it does two radars."""
            return not transforms.mounting(frame, radar) or transforms.common_parent(radar, [frame]) in (frame, radar)

        derived = derived_clouds(clouds, may_be_of) if len(matches) > 1 else {}
        self.choices += derived.values()
        kept = [topic for topic in clouds if topic not in derived]
        standard = [topic for topic in kept if topic not in self.files.target_lists]
        return {topic: clouds[topic].frame for topic in standard or kept}

    def _placed(self, frames: dict[str, str]) -> list[str]:
        """The topics whose radars TF places, one for each frame."""
        imu, mounting = self.config.imu, self.config.mounting
        if mounting.rotation_xyzw or mounting.translation:  # that can only be one radar's
            return []
        transforms = self.fixed_transforms()
        sample = next(self._peek(imu.topic, Kind.IMU), None) if imu.topic else None
        imu_frame = sample and sensor_frame(imu.frame_id, sample.frame, "imu_link")
        placed: dict[str, str] = {}
        for topic in sorted(frames, key=lambda topic: Kind.CLOUD.types.index(self.message_type(topic))):
            if transforms.mounting(imu_frame or transforms.root(frames[topic]), frames[topic]):
                placed.setdefault(frames[topic], topic)
        return sorted(placed.values())

    def _peek(self, topic: str, kind: Kind, count: int = _PEEK) -> Iterator[Any]:
        return islice(self.files.records({topic: kind}), count)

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
        short = kind.usual_type.rpartition("/")[2]
        if len(found) > 1:
            more = ", or list them in `radars`" if parameter == "radar.topic" else ""
            raise CreveError(
                f"the bag has several {short} topics: {', '.join(found)}. Choose with --set {parameter}=TOPIC{more}"
            )
        if not found and wanted not in ("", default):
            raise CreveError(f"the bag has no {short} messages on {wanted}: correct {parameter}. {self._listing()}")
        return found[0] if found else ""

    def _no_clouds(self) -> CreveError:
        types = ", ".join(name.rpartition("/")[2] for name in Kind.CLOUD.types[1:])
        return CreveError(
            f"{self.files.name} has no PointCloud2 messages, nor {types}; record the radar's cloud. {self._listing()}"
        )

    def _listing(self) -> str:
        topics = ", ".join(f"{topic} ({kind})" for topic, kind in sorted(self.files.types.items()))
        return ". ".join([f"Its topics: {topics}", *self.files.unreadable_lists])
