"""A recording run through the pipeline with self-calibration on, keeping what `check` and `calibrate` report."""

from collections import Counter, defaultdict
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass, field

import numpy as np

from creve_ros.config import Config
from creve_ros.core.calibration.analysis import Analysis
from creve_ros.core.calibration.calibration import Calibration
from creve_ros.core.calibration.doppler_field import NO_CONSENSUS
from creve_ros.core.calibration.fault import Fault
from creve_ros.core.calibration.motion import DISAGREE
from creve_ros.core.calibration.quantity import Name
from creve_ros.core.types import Array
from creve_ros.offline.records import Record
from creve_ros.offline.replay import feed
from creve_ros.pipeline.clock_check import StampSource
from creve_ros.pipeline.header import SECOND
from creve_ros.pipeline.layouts import Layout
from creve_ros.pipeline.pipeline import Output, Pipeline
from creve_ros.pipeline.scan_queue import HeldScan, ScanQueue

MAX_DURATION = 300.0  # s: ten times what a calibration needs
_LASTING = 0.25  # share of the scans for which a suspicion must stand, as a passing scene can raise one too


def what_to_record(platform: str) -> str:
    if platform == "wheeled":
        return "record a minute of driving past things that stand still: speed up, brake, and turn both ways"
    return (
        "record half a minute in front of things that stand still: speed up and slow down along all three axes, and "
        "turn about at least two. For a robot on wheels, set platform=wheeled and drive instead"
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
    estimates: int = 0
    fault_counts: Counter[str] = field(default_factory=Counter)  # scans, by cause
    faults: dict[str, Fault] = field(default_factory=dict)  # the last of each cause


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
        self.rig.conclude()

    def calibration(self, queue: ScanQueue) -> Calibration:
        return self.channels[queue].radar.calibration

    def analysis(self, queue: ScanQueue) -> Analysis | None:
        """Of all its motion. None unless that has confirmed the set-up, up to small shifts in space and time."""
        test = self.rig.calibrators[self.channels[queue].radar].motion
        return test.analysis if test.unconfirmed <= {Name.TRANSLATION, Name.DELAY} else None

    def faults(self, queue: ScanQueue) -> list[Fault]:
        """Those that stand at the end, and then those that have passed."""
        summary = self.summaries[queue]
        standing = {fault.cause: fault for fault in self.rig.faults(self.channels[queue].radar)}
        standing.pop(NO_CONSENSUS.cause, None)
        passed = [fault for cause, fault in summary.faults.items() if cause not in standing]
        lasting = (fault for fault in passed if summary.fault_counts[fault.cause] > _LASTING * len(summary.stamps))
        confirmed = [fault for fault in passed if fault not in (NO_CONSENSUS, DISAGREE)]
        suspected = [
            fault for fault in lasting if fault is NO_CONSENSUS or (fault is DISAGREE and not self.analysis(queue))
        ]
        found = [*standing.values()] or [self._with_duration(fault, summary) for fault in confirmed]
        return found or suspected

    @staticmethod
    def _with_duration(fault: Fault, summary: RadarSummary) -> Fault:
        share = summary.fault_counts[fault.cause] / max(len(summary.stamps), 1)
        return fault._replace(problem=f"for {max(share, 0.01):.0%} of the recording, {fault.problem}")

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
            summary.estimates += output.estimate.valid
            summary.layout = cloud.layout or summary.layout
