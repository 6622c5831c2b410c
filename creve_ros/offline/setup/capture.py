"""A recording held in memory: IMU samples and scans on one clock."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import takewhile

import numpy as np

from creve_ros.config import Config
from creve_ros.core.geometry import Mounting
from creve_ros.core.radar.gate import Gate
from creve_ros.core.radar.patches import thinned
from creve_ros.core.types import Array, Scan
from creve_ros.offline.records import Record
from creve_ros.offline.replay import feed
from creve_ros.pipeline.header import SECOND
from creve_ros.pipeline.health import Health
from creve_ros.pipeline.imu import Values
from creve_ros.pipeline.layouts import Layout
from creve_ros.pipeline.scan_clock import StampSource
from creve_ros.pipeline.synchroniser import HeldScan, Synchroniser
from creve_ros.pipeline.transforms import StaticTransforms

MAX_DURATION = 300.0  # s: ten times what a calibration needs


@dataclass(frozen=True)
class ImuTable:
    times: Array
    values: Array


class Capture:
    """Doppler keeps the sign that it was sent with; scan times have the configured delay taken off."""

    def __init__(self, records: Iterable[Record], config: Config) -> None:
        self.config = config
        self.health = Health(lambda finding: None)
        self.inputs = Synchroniser(config, self.health, self)
        self.gate = Gate(config.radar.forward_axis)
        self.scans: list[Scan] = []
        self.point_counts: list[int] = []
        self.sources: Counter[StampSource] = Counter()
        self.layout: Layout | None = None
        self.cloud_frame = ""
        self.cut_short = False
        self._rows: list[tuple[float, ...]] = []
        self._origin: int | None = None

        transforms = StaticTransforms()
        feed(takewhile(lambda _: not self.cut_short, records), self.inputs, self.health, transforms.add)
        table = np.array(self._rows).reshape(-1, 7)
        times, rows = np.unique(table[:, 0], return_index=True)
        self.imu = ImuTable(times, table[rows, 1:])
        self.radar_frame, imu_frame = self.inputs.frames(self.cloud_frame)
        configured = Mounting.from_values(config.mounting.rotation_xyzw, config.mounting.translation)
        self.mounting = configured or transforms.mounting(imu_frame, self.radar_frame)
        self.mounting_source = "parameters" if configured else "/tf_static"

    def take_imu(self, stamp: int, values: Values) -> None:
        if not self.cut_short:
            self._rows.append((self._seconds(stamp), *values))

    def take_scan(self, scan: HeldScan, stamp: int, now: int) -> None:
        time, cloud = self._seconds(stamp), scan.cloud
        if self.cut_short or cloud is None or (self.scans and time <= self.scans[-1].time):
            return
        gated, _ = self.gate.apply(self.config.gate, time, cloud.points.T, -cloud.doppler, cloud.snr)
        self.scans.append(thinned(gated))
        self.point_counts.append(len(gated))
        self.sources[scan.source] += 1
        self.layout, self.cloud_frame = cloud.layout or self.layout, scan.message.header.frame_id
        self.cut_short = time - self.scans[0].time > MAX_DURATION

    def rewind(self, now: int) -> None:
        self.cut_short = bool(self.scans)
        if not self.cut_short:
            self._rows.clear()

    def _seconds(self, stamp: int) -> float:
        self._origin = stamp if self._origin is None else self._origin
        return (stamp - self._origin) / SECOND
