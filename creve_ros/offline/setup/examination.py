"""A recording run through the pipeline with self-calibration on, keeping what `check` and `calibrate` report."""

from collections import Counter, defaultdict
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass, field

import numpy as np

from creve_ros.config import Config
from creve_ros.core.calibration.analysis import Analysis
from creve_ros.core.calibration.doppler import NO_WORLD
from creve_ros.core.calibration.fault import Fault, Remedy
from creve_ros.core.calibration.setup import finished
from creve_ros.core.calibration.smoother import Fit
from creve_ros.core.calibration.watch import SetupWatch
from creve_ros.core.rig import NO_WHEELS
from creve_ros.core.types import Array
from creve_ros.offline.records import Record
from creve_ros.offline.replay import feed
from creve_ros.pipeline.header import SECOND
from creve_ros.pipeline.layouts import Layout
from creve_ros.pipeline.pipeline import Output, Pipeline
from creve_ros.pipeline.scan_clock import StampSource
from creve_ros.pipeline.scan_queue import HeldScan, ScanQueue

MAX_DURATION = 300.0  # s: ten times what a calibration needs
_LASTING = 0.25  # share of the scans for which a fault must stand, if it may also be a passing scene's
_LEAST_MOTION = 3.0  # s


def what_to_record(platform: str) -> str:
    if platform == "wheeled":
        return "record a minute of driving past things that stand still: speed up, brake, and turn both ways"
    return (
        "record half a minute of waving the rig about: speed up and slow down along all three axes, and turn it about "
        "all three, in front of things that stand still. For a robot on wheels, set platform=wheeled and drive instead"
    )


class _EnoughError(Exception):
    """The rest of the recording is not needed."""


@dataclass
class RadarSummary:
    stamps: list[int] = field(default_factory=list)
    point_counts: list[int] = field(default_factory=list)
    doppler: list[Array] = field(default_factory=list)  # a sample of each scan's, as it was sent
    sources: Counter[StampSource] = field(default_factory=Counter)
    layout: Layout | None = None
    fault_counts: Counter[str] = field(default_factory=Counter)  # scans, by cause
    faults: dict[str, Fault] = field(default_factory=dict)  # the last of each cause
    analysis: Analysis | None = None  # of all its motion, and
    fit: Fit | None = None  # the set-up that follows


class Examination(Pipeline):
    def __init__(self, records: Iterable[Record], config: Config) -> None:
        config = config.updated({"method": "creve", "self_calibration": True})
        super().__init__(config, self._note, lambda finding: None, MAX_DURATION)
        self.summaries: dict[ScanQueue, RadarSummary] = defaultdict(RadarSummary)
        self.cut_short = False
        self.imu_rows: list[tuple[float, ...]] = []
        self.follow = lambda stamp, values: self.imu_rows.append((self.seconds(stamp), *values))
        with suppress(_EnoughError):
            feed(records, self.inputs, self.health, self.transforms)
        for queue in self.summaries:
            self._conclude(queue)

    def watch(self, queue: ScanQueue) -> SetupWatch:
        return self.rig.watches[self.channels[queue].radar]

    def faults(self, queue: ScanQueue) -> list[Fault]:
        """Those that stand at the end, those of the clouds that stood for long, and wheels that did not hold."""
        summary = self.summaries[queue]
        standing = {
            fault.cause: fault for fault in self.rig.faults(self.channels[queue].radar) if fault is not NO_WORLD
        }
        lasting = {
            cause: fault
            for cause, fault in summary.faults.items()
            if fault is NO_WHEELS
            or (fault.remedy is Remedy.SILENT and summary.fault_counts[cause] > _LASTING * len(summary.stamps))
        }
        return list((lasting | standing).values())

    def take_scan(self, queue: ScanQueue, scan: HeldScan, now: int) -> None:
        self._summary = summary = self.summaries[queue]
        if summary.stamps and scan.stamp - summary.stamps[0] > MAX_DURATION * SECOND:
            self._stop()
        super().take_scan(queue, scan, now)
        for fault in self.rig.faults(self.channels[queue].radar):
            summary.fault_counts[fault.cause] += 1
            summary.faults[fault.cause] = fault

    def rewind(self, now: int) -> None:
        if any(summary.stamps for summary in self.summaries.values()):
            self._stop()
        self.imu_rows.clear()
        super().rewind(now)

    def _stop(self) -> None:
        self.cut_short = True
        raise _EnoughError

    def _note(self, output: Output) -> None:
        summary, cloud = self._summary, output.scan.cloud
        if cloud and output.estimate:
            doppler = cloud.doppler[output.estimate.used]
            summary.stamps.append(output.stamp)
            summary.point_counts.append(len(doppler))
            summary.doppler.append(np.array(doppler[:: len(doppler) // 256 + 1]))
            summary.sources[output.scan.source] += 1
            summary.layout = cloud.layout or summary.layout

    def _conclude(self, queue: ScanQueue) -> None:
        summary, watch, radar = self.summaries[queue], self.watch(queue), self.channels[queue].radar
        before = radar.reading, radar.pose
        if watch.doppler.conclude():
            watch.mounting.restart()
        if watch.log.moved > _LEAST_MOTION and not (watch.doppler.silent or self.rig.imu_watch.fault):
            with suppress(np.linalg.LinAlgError):  # the motion says nothing
                summary.analysis = finished(watch.mounting.analyse(search=True))
            summary.fit = watch.mounting.conclude(summary.analysis, final=True) if summary.analysis else None
        self.rig.follow_up(radar, *before)
