"""The radar, IMU, trigger and transforms of a bag."""

from collections.abc import Iterator

from tqdm import tqdm

from creve_ros.config import Config
from creve_ros.errors import CreveError
from creve_ros.offline.bag import Bag
from creve_ros.offline.records import Kind, Record


class Recording:
    """Finds the topics. `config` is the given one with their names filled in."""

    def __init__(self, bag: Bag, config: Config) -> None:
        self.bag = bag
        defaults = Config()
        radar = self._find(Kind.CLOUD, "radar.topic", config.radar.topic, defaults.radar.topic)
        if not radar:
            raise CreveError(f"{bag.path} has no PointCloud2 messages; record the radar's cloud. {self._listing()}")
        imu = self._find(Kind.IMU, "imu.topic", config.imu.topic, defaults.imu.topic)
        trigger = self._find(Kind.TRIGGER, "radar.trigger_topic", config.radar.trigger_topic, "")
        self.config = config.updated({"radar.topic": radar, "imu.topic": imu, "radar.trigger_topic": trigger})
        self.static_transforms = [topic for topic in self.candidates(Kind.TRANSFORMS) if topic.endswith("tf_static")]
        named = {radar: Kind.CLOUD, imu: Kind.IMU, trigger: Kind.TRIGGER}
        self._kinds = {topic: kind for topic, kind in named.items() if topic}

    def records(self, activity: str) -> Iterator[Record]:
        """With a progress bar on a terminal. Static transforms come first, wherever in the bag they are."""
        for _, arrival, message in self.bag.messages(self.static_transforms):
            yield Record(Kind.TRANSFORMS, arrival, message)
        total = sum(self.bag.counts[topic] for topic in self._kinds)
        with tqdm(self.bag.messages(self._kinds), activity, total, leave=False, disable=None, unit=" messages") as bar:
            for topic, arrival, message in bar:
                yield Record(self._kinds[topic], arrival, message)

    def candidates(self, kind: Kind) -> list[str]:
        return sorted(topic for topic, name in self.bag.types.items() if name == kind.value and self.bag.counts[topic])

    def _find(self, kind: Kind, parameter: str, wanted: str, default: str) -> str:
        """The topic of that name, in any namespace; or if none was named, the only one of its type."""
        if not wanted:
            return ""
        candidates, name = self.candidates(kind), "/" + wanted.lstrip("/")
        found = [topic for topic in candidates if "/" + topic.lstrip("/") == name]
        if not found and wanted == default:
            found = candidates
        elif not found and not wanted.startswith("/"):
            found = [topic for topic in candidates if topic.endswith(name)]
        short = kind.value.rpartition("/")[2]
        if len(found) > 1:
            raise CreveError(
                f"the bag has several {short} topics: {', '.join(found)}. Choose with --set {parameter}=TOPIC"
            )
        if not found and wanted != default:
            raise CreveError(f"the bag has no {short} messages on {wanted}: correct {parameter}. {self._listing()}")
        return found[0] if found else ""

    def _listing(self) -> str:
        return "Its topics: " + ", ".join(f"{topic} ({kind})" for topic, kind in sorted(self.bag.types.items()))
