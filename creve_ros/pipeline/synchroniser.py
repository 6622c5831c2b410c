"""The first half of the pipeline: messages in any order and state, to IMU samples and scans on one clock."""

from collections import deque
from dataclasses import dataclass
from typing import Any, Protocol

from creve_ros.config import Config
from creve_ros.errors import CreveError
from creve_ros.pipeline.cloud import EMPTY, Cloud, RepeatDetector, read_cloud
from creve_ros.pipeline.header import SECOND, nanoseconds, sensor_frame
from creve_ros.pipeline.health import Health, Level
from creve_ros.pipeline.imu import ImuSample, ImuUnits, Values
from creve_ros.pipeline.imu_clock import ImuClock
from creve_ros.pipeline.scan_clock import ScanClock, StampSource

MAX_HELD_SCANS = 200
_MAX_HOLD = 2 * SECOND  # for an IMU that is alive but far behind


@dataclass
class HeldScan:
    message: Any
    arrival: int
    header_stamp: int
    cloud: Cloud | None  # None if it could not be read; empty if it was stale
    stamp: int | None = None
    source: StampSource = StampSource.HEADER


class Sink(Protocol):
    def take_imu(self, stamp: int, values: Values) -> None: ...

    def take_scan(self, scan: HeldScan, stamp: int, now: int) -> None: ...

    def rewind(self, now: int) -> None: ...


class Synchroniser:
    """Holds each scan until the IMU covers it. Arrival times are nanoseconds on any one clock."""

    def __init__(self, config: Config, health: Health, sink: Sink) -> None:
        self.imu_clock = ImuClock()
        self.imu_units = ImuUnits(config.imu)
        self._imu_frame = ""
        self.host_offset = 0  # from arrival times to the clock that stamps scans while there is no IMU
        self._config = config
        self._health = health
        self._sink = sink
        self._scan_clock = ScanClock(config.radar, self.imu_clock)
        self._repeats = RepeatDetector()
        self._held: deque[HeldScan] = deque()
        self._timeout = round(config.imu.timeout * SECOND)
        self._stamped_any = False

    def add_imu(self, sample: ImuSample, arrival: int) -> None:
        self._health.counts["imu_samples"] += 1
        values = self.imu_units.convert(sample.values)
        if values is None:
            self._refuse_imu(arrival)
            return
        clock, self._imu_frame = self.imu_clock, sample.frame
        jumps, rewinds, running = clock.jumps, clock.rewinds, clock.running
        ready = clock.add(sample.stamp, arrival, values)
        if clock.jumps != jumps or not running:
            while self._held and self._held[0].stamp is not None:  # no more samples will come on their clock
                self._release(arrival)
            self._scan_clock.forget()
            if clock.rewinds != rewinds:
                self._sink.rewind(arrival)
        for stamp, reading in ready:
            self._sink.take_imu(stamp, reading)
        if self._held:
            self.advance(arrival)

    def add_cloud(self, message: Any, arrival: int) -> None:
        self._health.counts["scans"] += 1
        self._held.append(HeldScan(message, arrival, nanoseconds(message.header.stamp), self._read(message, arrival)))
        if len(self._held) > MAX_HELD_SCANS:
            self._release(arrival)
        self.advance(arrival)

    def add_trigger(self, stamp: int) -> None:
        self._health.counts["triggers"] += 1
        self._scan_clock.add_trigger(stamp)

    def advance(self, now: int) -> None:
        """Pass on every scan that has nothing left to wait for."""
        while self._held and not self._must_wait(self._held[0], now):
            self._release(now)

    def finish(self, now: int) -> None:
        while self._held:
            self._release(now)

    def expected_wait(self, now: int) -> int | None:
        """About how long until the oldest held scan can go, or None if none is held."""
        if not self._held:
            return None
        stamp, clock = self._held[0].stamp, self.imu_clock
        if stamp is None or clock.newest is None or clock.heard_at is None:
            return (now - self._held[0].arrival) // 4
        return max(stamp - clock.at(now), (now - clock.heard_at) // 8)

    def frames(self, cloud_frame: str) -> tuple[str, str]:
        """The radar's and the IMU's frame, to publish under and to look the mounting up by."""
        radar, imu = self._config.radar.frame_id, self._config.imu.frame_id
        return sensor_frame(radar, cloud_frame, "radar"), sensor_frame(imu, self._imu_frame, "imu_link")

    def imu_alive(self, now: int) -> bool:
        return self.imu_clock.heard_at is not None and now - self.imu_clock.heard_at < self._timeout

    def _must_wait(self, scan: HeldScan, now: int) -> bool:
        waited, clock = now - scan.arrival, self.imu_clock
        if scan.stamp is None:
            if waited < self._timeout and self._clock_is_in_doubt(scan):
                return True
            self._stamp(scan, now)
        covered = clock.newest is not None and scan.stamp is not None and clock.newest >= scan.stamp
        return not covered and self.imu_alive(now) and waited < _MAX_HOLD

    def _clock_is_in_doubt(self, scan: HeldScan) -> bool:
        heard_at = self.imu_clock.heard_at
        if heard_at is not None:
            surprising = self._scan_clock.is_surprising(scan.header_stamp)
            return surprising and heard_at <= scan.arrival
        # At the start the IMU may be about to speak; and with none, only a second scan shows whether stamps move.
        return not self._stamped_any and (bool(self._config.imu.topic) or len(self._held) < 2)

    def _stamp(self, scan: HeldScan, now: int) -> int:
        clock, self._stamped_any = self.imu_clock, True
        arrived = clock.at(scan.arrival) if clock.running else scan.arrival + self.host_offset
        following = self._held[1].header_stamp if len(self._held) > 1 else None
        holds = bool(scan.cloud and scan.cloud.layout and scan.cloud.layout.holds_a_frame)
        stamp, scan.source = self._scan_clock.stamp(scan.header_stamp, arrived, self.imu_alive(now), following, holds)
        scan.stamp = stamp = max(stamp, 0)
        if scan.source.replaced:
            self._health.counts["stamps_replaced"] += 1
            text = f"the radar's stamps {scan.source.value}, so they are replaced by arrival time minus radar.delay"
            if self._config.radar.delay:  # the user knows
                self._health.report("stamps", Level.OK, text, now)
            else:
                self._health.report("stamps", Level.WARN, f"{text}, which is 0: `creve calibrate` finds it", now)
        if (
            self._config.radar.trigger_topic
            and scan.source is not StampSource.TRIGGER
            and self._health.counts["scans"] > 5
        ):
            text = f"no trigger on {self._config.radar.trigger_topic} matches the scans: it must be on the IMU's clock"
            self._health.report("trigger", Level.WARN, text, now)
        return stamp

    def _release(self, now: int) -> None:
        scan = self._held[0]
        stamp = self._stamp(scan, now) if scan.stamp is None else scan.stamp
        self._sink.take_scan(self._held.popleft(), stamp, now)

    def _read(self, message: Any, arrival: int) -> Cloud | None:
        try:
            cloud = read_cloud(message, self._config.radar.doppler_field)
        except CreveError as error:
            self._health.counts["scans_unreadable"] += 1
            self._health.report("cloud", Level.ERROR, str(error), arrival)
            return None
        self._health.counts["scans_with_points"] += cloud is not EMPTY
        if self._repeats.is_stale(cloud):
            self._health.counts["scans_stale"] += 1
            return EMPTY
        return cloud

    def _refuse_imu(self, arrival: int) -> None:
        counts = self._health.counts
        counts["imu_invalid"] += 1
        if counts["imu_invalid"] > max(10, counts["imu_samples"] // 10):
            text = (
                "many IMU samples are NaN, out of range or without acceleration. Set imu.gyro_unit if it sends deg/s; "
                "for a RealSense, unite the two topics with unite_imu_method"
            )
            self._health.report("imu values", Level.WARN, text, arrival)
