"""The first half of the pipeline: messages in any order and state, to IMU samples and scans on one clock."""

from typing import Any, Protocol

from creve_ros.config import Config, by_radar
from creve_ros.pipeline.health import Health, Level
from creve_ros.pipeline.imu import ImuSample, Values
from creve_ros.pipeline.imu_halves import ImuHalves
from creve_ros.pipeline.imu_input import ImuInput
from creve_ros.pipeline.scan_queue import HeldScan, ScanQueue

_MAX_RADARS = 12  # that are told apart without being named
_UNPLACED = {"mounting.rotation_xyzw": None, "mounting.translation": None, "radar.frame_id": ""}


class Sink(Protocol):
    def take_imu(self, stamp: int, values: Values) -> None: ...

    def take_scan(self, queue: ScanQueue, scan: HeldScan, now: int) -> None: ...

    def rewind(self, now: int) -> None: ...


class Synchroniser:
    """Each radar's scans wait for the IMU, never for another radar. Arrivals are nanoseconds on any one clock."""

    def __init__(self, config: Config, health: Health, sink: Sink) -> None:
        self.imu = ImuInput(config.imu, health)
        self.queues = [ScanQueue(name, own, self.imu, health) for name, own in by_radar(config).items()]
        self._config, self._health, self._sink = config, health, sink
        self._routes: dict[tuple[str, str], ScanQueue] = {}  # by topic and frame
        self._halves = ImuHalves(self._add_sample)
        self.add_imu = self._halves.add_force if config.imu.gyro_topic else self._add_sample
        self.add_gyro = self._halves.add_rate
        self._holding = False
        self._label()

    def add_cloud(self, message: Any, arrival: int, topic: str = "") -> None:
        """With no topic, it is taken to be the first radar's."""
        key = (topic or self.queues[0].config.radar.topic, message.header.frame_id)
        if queue := self._routes.get(key) or self._route(*key, arrival):
            queue.add(message, arrival)
            if queue.counts["scans"] == 1:
                self._label()
            self.advance(arrival)

    def note_lost_clouds(self, topic: str) -> None:
        for queue in self.queues:
            if topic == queue.config.radar.topic:
                queue.parts.note_gap()

    def add_trigger(self, stamp: int, topic: str = "") -> None:
        self._health.counts["triggers"] += 1
        for queue in self.queues:
            if topic in ("", queue.config.radar.trigger_topic):
                queue.clock.add_trigger(stamp)

    def advance(self, now: int) -> None:
        """Pass on every scan that has nothing left to wait for."""
        self._holding = False
        for queue in self.queues:
            while queue.held and queue.is_ready(now):
                self._holding = True  # should the sink raise
                self._sink.take_scan(queue, queue.pop(now), now)
        self._holding = any(queue.held for queue in self.queues)

    def finish(self, now: int) -> None:
        for queue in self.queues:
            while queue.held:
                self._sink.take_scan(queue, queue.pop(now), now)

    def expected_wait(self, now: int) -> int | None:
        """About how long until a held scan can go, or None if none is held."""
        return min((queue.expected_wait(now) for queue in self.queues if queue.held), default=None)

    def _add_sample(self, sample: ImuSample, arrival: int) -> None:
        clock = self.imu.clock
        jumps, rewinds, was_running = clock.jumps, clock.rewinds, clock.heard_at is not None
        ready = self.imu.add(sample, arrival)
        if clock.jumps != jumps or (not was_running and clock.running):
            for queue in self.queues:
                while queue.held and queue.held[0].stamp >= 0:  # no more samples will come on their clock
                    self._sink.take_scan(queue, queue.pop(arrival), arrival)
                queue.clock.forget()
            if clock.rewinds != rewinds:
                self._sink.rewind(arrival)
        for stamp, reading in ready:
            self._sink.take_imu(stamp, reading)
        if self._holding:
            self.advance(arrival)

    def _route(self, topic: str, frame: str, now: int) -> ScanQueue | None:
        """Radars that share a topic are told apart by their frame."""
        on_topic = [queue for queue in self.queues if queue.config.radar.topic == topic]
        name = frame.lstrip("/")
        if self._config.radars:
            names = {queue: (queue.name, queue.config.radar.frame_id.lstrip("/")) for queue in on_topic}
            found = next((queue for queue in on_topic if name and name in names[queue]), None)
            if not found and len(on_topic) == 1 and (not frame or on_topic[0].sent_frame in (None, "", frame)):
                found = on_topic[0]
        else:
            found = next((queue for queue in on_topic if not (name and queue.sent_frame)), None)
            found = found or self._add_radar(topic, now)
        if found:
            self._routes[topic, frame] = found
        else:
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
        self.queues.append(ScanQueue("", config, self.imu, self._health))
        return self.queues[-1]

    def _label(self) -> None:
        for queue in self.queues:
            queue.label = (queue.name or queue.frame) * (len(self.queues) > 1)
