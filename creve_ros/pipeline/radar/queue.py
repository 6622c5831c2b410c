"""One radar's clouds: read, joined into scans, stamped, and held until the IMU covers them."""

import re
from collections import Counter, deque
from dataclasses import dataclass

import numpy as np

from creve_ros.config import Config, under
from creve_ros.errors import CreveError
from creve_ros.pipeline.clocks.check import StampSource, arrival_failed
from creve_ros.pipeline.clocks.scan_clock import ScanClock
from creve_ros.pipeline.health import Health, Level
from creve_ros.pipeline.imu.input import ImuInput
from creve_ros.pipeline.radar.cloud import Cloud, DopplerBins, joined, read_cloud
from creve_ros.pipeline.radar.parts import ScanParts
from creve_ros.pipeline.records import LostScans, ScanRecord, TriggerRecord
from creve_ros.pipeline.stamps import SECOND, sensor_frame

MAX_HELD_SCANS = 200
_MAX_HOLD = 2 * SECOND  # for an IMU that is alive but far behind
_SAME = 0.05  # share by which a given value may differ from the radar's, as tools round the wavelength differently


@dataclass
class HeldScan:
    arrival: int
    header_stamp: int
    cloud: Cloud | None  # None if it could not be read; empty if it was stale
    stamp: int = -1  # until it is known
    source: StampSource = StampSource.HEADER
    is_late_part: bool = False  # of a scan that has gone already


class ScanQueue:
    def __init__(self, name: str, config: Config, imu: ImuInput, health: Health) -> None:
        self.name, self.config = name, config  # the name is empty where no `radars` are given
        self.label = ""  # what findings call it, once it is not the only one
        self.header_frame: str | None = None  # as its clouds have it
        self.frame = sensor_frame(config.radar.frame_id, "", name or "radar")  # that its outputs have
        self.counts: Counter[str] = Counter()
        self.held: deque[HeldScan] = deque()
        self.clock = ScanClock(config.radar, imu.clock)
        self.learned_delay = 0  # ns, on top of the configured one
        self.stated: dict[str, float] = {}  # parameters that the radar's clouds state, and the user has not given
        self._doppler_bins: DopplerBins | None = None
        self._imu, self._health = imu, health
        self._last_bytes = b""  # of the latest cloud that had points
        self._parts = ScanParts()
        self._last_stamped: HeldScan | None = None
        self._check = self.clock.check
        imu.radars.append(self._check.against_arrival)

    @property
    def prefix(self) -> str:
        """The name that its parameters stand under, or would if it were listed in `radars`."""
        return self.name or re.sub(r"\W", "_", self.label)

    def report(self, subject: str, level: Level, text: str, now: int) -> None:
        self._health.report(subject, level, text, now, self.label)

    def say(self, text: str, level: Level = Level.OK) -> None:
        self._health.say(level, text, self.label)

    def resolve(self, subject: str) -> None:
        self._health.resolve(subject, self.label)

    def count(self, name: str) -> None:
        self.counts[name] += 1
        self._health.counts[name] += 1

    def take_frame(self, sent: str) -> None:
        self.header_frame, configured = sent, self.config.radar
        self.frame = sensor_frame(configured.frame_id, sent, self.name or "radar")

    def add_trigger(self, record: TriggerRecord) -> None:
        if record.topic in ("", self.config.radar.trigger_topic):
            self.clock.add_trigger(record.stamp)

    def note_loss(self, record: LostScans) -> None:
        if record.topic == self.config.radar.topic:
            self._parts.note_gap()

    def add(self, record: ScanRecord) -> None:
        stamp, arrival, cloud = record.stamp, record.arrival, self.read(record)
        is_a_part = self._parts.add(stamp, arrival)
        if is_a_part and self.held and (whole := joined(self.held[-1].cloud, cloud)):
            self.count("scan_parts")
            self.held[-1].cloud = whole
            return
        self.count("scans")
        self.held.append(HeldScan(arrival, stamp, cloud, is_late_part=is_a_part))
        if stamp > 0 and not is_a_part:
            against_arrival = self._check.against_arrival
            against_arrival.add(stamp, arrival)
            if against_arrival.set_back:
                self._health.report("arrival", Level.WARN, arrival_failed(against_arrival.set_back), arrival)

    def read(self, record: ScanRecord) -> Cloud | None:
        try:
            cloud = read_cloud(record.points, self.config.radar.doppler_field)
        except CreveError as error:
            self.count("scans_unreadable")
            self.report("cloud", Level.ERROR, str(error), record.arrival)
            return None
        if cloud.size:
            self.count("scans_with_points")
        if (bins := cloud.doppler_bins) and bins != self._doppler_bins:
            self._take_doppler_bins(bins)
        if self._is_stale(cloud):
            self.count("scans_stale")
            return cloud.emptied()
        return cloud

    def is_ready(self, now: int) -> bool:
        """Whether the oldest scan has nothing left to wait for."""
        scan, imu = self.held[0], self._imu
        if len(self.held) > MAX_HELD_SCANS:
            return True
        if self._wait_for_parts(now):
            return False
        waited, newest = abs(now - scan.arrival), imu.clock.newest
        if scan.stamp < 0:
            if waited < imu.timeout and self._clock_is_in_doubt(scan):
                return False
            self._stamp(scan, now)
        covered = newest is not None and newest >= scan.stamp - min(self.learned_delay, 0)
        return covered or not imu.alive(now) or waited >= _MAX_HOLD

    def pop(self, now: int) -> HeldScan:
        if self.held[0].stamp < 0:
            self._stamp(self.held[0], now)
        return self.held.popleft()

    def expected_wait(self, now: int) -> int:
        """About how long until the oldest scan can go."""
        scan, clock = self.held[0], self._imu.clock
        if wait := self._wait_for_parts(now):
            return wait
        if scan.stamp < 0 or clock.newest is None or clock.heard_at is None:
            return (now - scan.arrival) // 4
        return max(scan.stamp - min(self.learned_delay, 0) - clock.at(now), (now - clock.heard_at) // 8)

    def _take_doppler_bins(self, bins: DopplerBins) -> None:
        stated, given = bins.parameters(), self.config.parameters()
        try:
            self.config.updated(stated)
        except CreveError:  # the cloud is damaged, or no radar could be set up so
            return
        self._doppler_bins, self.stated = bins, {name: value for name, value in stated.items() if not given[name]}
        self.say(f"the radar states a Doppler step of {bins.step:.3f} m/s and a limit of {bins.limit:.2f} m/s")
        for name in (name for name in stated if given[name] and abs(given[name] - stated[name]) > _SAME * given[name]):
            text = f"{under(self.name, name)} is {given[name]:g}, and is used, but the radar states {stated[name]:g}"
            self.say(f"{text}: remove that parameter", Level.WARN)

    def _wait_for_parts(self, now: int) -> int:
        return self._parts.wait(now) if len(self.held) == 1 else 0

    def _clock_is_in_doubt(self, scan: HeldScan) -> bool:
        heard_at = self._imu.clock.heard_at
        if heard_at is not None:
            return heard_at <= scan.arrival and self._check.is_surprising(scan.header_stamp)
        # At the start the IMU may be about to speak; and with none, only a second scan shows whether stamps move.
        return self._last_stamped is None and (bool(self.config.imu.topic) or len(self.held) < 2)

    def _stamp(self, scan: HeldScan, now: int) -> None:
        settings, before, self._last_stamped = self.config.radar, self._last_stamped, scan
        if scan.is_late_part and before:
            scan.stamp, scan.source = before.stamp, before.source
            return
        following = self.held[1].header_stamp if len(self.held) > 1 else None
        holds = bool(scan.cloud and scan.cloud.layout and scan.cloud.layout.is_one_scan_late)
        arrived, alive = self._imu.time_of(scan.arrival), self._imu.alive(now)
        uneven = self._check.against_arrival.is_uneven(scan.arrival, [self._imu.against_arrival])
        stamp, scan.source = self.clock.stamp(scan.header_stamp, following, uneven, arrived, alive, holds)
        scan.stamp = max(stamp, 0)
        if scan.source.replaced:
            self.count("stamps_replaced")
            text = f"the radar's stamps {scan.source.value}, so they are replaced by arrival time minus radar.delay"
            subject = f"stamps {scan.source.name}"
            if settings.delay or self.learned_delay:
                self.report(subject, Level.OK, text, now)
            else:
                self.report(subject, Level.WARN, f"{text}, which is 0: run `creve calibrate` to find it", now)
        if settings.trigger_topic and scan.source is not StampSource.TRIGGER and self.counts["scans"] > 5:
            text = f"no trigger on {settings.trigger_topic} matches the scans: it must be on the IMU's clock"
            self.report("trigger", Level.WARN, text, now)

    def _is_stale(self, cloud: Cloud) -> bool:
        """TI's drivers send the last cloud again, byte for byte, whenever a frame has no detections.

        A cloud with only zero Doppler may truly repeat, and cannot pass off a stop as motion.
        """
        if cloud.point_bytes is None:
            return False
        last, self._last_bytes = self._last_bytes, cloud.point_bytes.tobytes()
        return last == self._last_bytes and bool((np.abs(cloud.doppler) > 0).any())
