"""Which radar a scan belongs to."""

from creve_ros.config import Config, by_radar
from creve_ros.pipeline.health import Health, Level
from creve_ros.pipeline.imu.input import ImuInput
from creve_ros.pipeline.radar.queue import ScanQueue
from creve_ros.pipeline.records import ScanRecord

_MAX_RADARS = 12  # that are told apart without being named
_UNPLACED = {"mounting.rotation_xyzw": None, "mounting.translation": None, "radar.frame_id": ""}


class Router:
    """Radars that share a topic are told apart by their frame. Unless they are named, a new frame is a new radar."""

    def __init__(self, config: Config, imu: ImuInput, health: Health) -> None:
        self.queues = [ScanQueue(name, own, imu, health) for name, own in by_radar(config).items()]
        self._are_named, self._imu, self._health = bool(config.radars), imu, health
        self._routes: dict[tuple[str, str], ScanQueue] = {}  # by topic and frame
        self._label()

    def queue_of(self, record: ScanRecord) -> ScanQueue | None:
        first = self.queues[0].config
        key = (record.topic or first.radar.topic, record.frame)
        if queue := self._routes.get(key) or self._route(*key, record.arrival):
            if not queue.header_frame and queue.header_frame != record.frame:
                queue.take_frame(record.frame)
                self._label()
            self._routes[key] = queue
        return queue

    def _route(self, topic: str, frame: str, now: int) -> ScanQueue | None:
        on_topic = [queue for queue in self.queues if queue.config.radar.topic == topic]
        name = frame.lstrip("/")
        if self._are_named:
            settings = {queue: queue.config.radar for queue in on_topic}
            names = {queue: (queue.name, own.frame_id.lstrip("/")) for queue, own in settings.items()}
            found = next((queue for queue in on_topic if name and name in names[queue]), None)
            if not found and len(on_topic) == 1 and (not frame or on_topic[0].header_frame in (None, "", frame)):
                found = on_topic[0]
        else:
            found = next((queue for queue in on_topic if not (name and queue.header_frame)), None)
            found = found or self._add_radar(topic, now)
        if not found:
            text = f"clouds in the frame '{name:.80}' on {topic} are skipped: set a radar's radar.frame_id to it"
            self._health.report("unknown radar", Level.WARN, text, now)
        return found

    def _add_radar(self, topic: str, now: int) -> ScanQueue | None:
        first = self.queues[0]
        if len(self.queues) == _MAX_RADARS:
            return None
        if first.config.mounting.rotation_xyzw or first.config.mounting.translation:
            text = f"there are several radars, and mounting.* is taken for '{first.frame}' alone: list them in `radars`"
            self._health.report("several", Level.WARN, text, now)
        config = first.config.updated({**_UNPLACED, "radar.topic": topic})
        self.queues.append(ScanQueue("", config, self._imu, self._health))
        return self.queues[-1]

    def _label(self) -> None:
        for queue in self.queues if len(self.queues) > 1 else ():
            queue.label = queue.name or queue.frame
