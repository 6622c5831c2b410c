"""A recording run through the pipeline with self-calibration on, keeping what `check` and `calibrate` report."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from creve_ros.commands.replay import feed
from creve_ros.config import Config
from creve_ros.core.calibration.advice import DISAGREE
from creve_ros.core.calibration.clouds.doppler_field import NO_CONSENSUS
from creve_ros.core.setup.fault import Fault
from creve_ros.core.types import Array
from creve_ros.pipeline.clocks.check import StampSource
from creve_ros.pipeline.outputs import ImuOutput, Output, Rewind, ScanOutput
from creve_ros.pipeline.pipeline import Pipeline
from creve_ros.pipeline.radar.layouts import Layout
from creve_ros.pipeline.records import Record
from creve_ros.pipeline.stamps import SECOND
from creve_ros.pipeline.status import PipelineStatus, RadarStatus, SensorCalibration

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
class ScanSummary:
    """Of one radar's outputs."""

    stamps: list[int] = field(default_factory=list)
    point_counts: list[int] = field(default_factory=list)
    doppler: list[Array] = field(default_factory=list)  # a sample of each scan's, as it was sent
    sources: Counter[StampSource] = field(default_factory=Counter)
    layout: Layout | None = None
    estimates: int = 0
    slips: int = 0  # of the wheels, in scans
    fault_counts: Counter[str] = field(default_factory=Counter)  # scans, by cause
    faults: dict[str, Fault] = field(default_factory=dict)  # the last of each cause

    def add(self, output: ScanOutput) -> None:
        self.fault_counts.update(fault.cause for fault in output.faults)
        self.faults |= {fault.cause: fault for fault in output.faults}
        if (cloud := output.cloud) and output.estimate:
            doppler = cloud.doppler[output.estimate.used]
            self.stamps.append(output.stamp)
            self.point_counts.append(len(doppler))
            self.doppler.append(np.array(doppler[:: len(doppler) // 256 + 1]))
            self.sources[output.stamp_source] += 1
            self.estimates += output.estimate.valid
            self.slips += output.estimate.wheel_slip
            self.layout = cloud.layout or self.layout


class ExaminedRadar(NamedTuple):
    status: RadarStatus  # at the end
    scans: ScanSummary

    @property
    def faults(self) -> list[Fault]:
        """Those that stand at the end, or else those that have passed."""
        scans, total = self.scans, max(len(self.scans.stamps), 1)
        if standing := [fault for fault in self.status.faults if fault.cause != NO_CONSENSUS.cause]:
            return standing
        shares = {fault: scans.fault_counts[cause] / total for cause, fault in scans.faults.items()}
        confirmed = [
            fault._replace(problem=f"for {max(share, 0.01):.0%} of the recording, {fault.problem}")
            for fault, share in shares.items()
            if fault.cause not in (NO_CONSENSUS.cause, DISAGREE)
        ]
        suspicions = (NO_CONSENSUS.cause,) if self.status.analysis else (NO_CONSENSUS.cause, DISAGREE)
        return confirmed or [fault for fault, share in shares.items() if fault.cause in suspicions and share > _LASTING]


class Examination(NamedTuple):
    status: PipelineStatus  # at the end
    radars: list[ExaminedRadar]
    imu_rows: list[tuple[float, ...]]  # each sample's time and its six values
    is_cut_short: bool


def examine(records: Iterable[Record], config: Config, remembered: Sequence[SensorCalibration] = ()) -> Examination:
    """Up to where time goes back, and for at most `MAX_DURATION`."""
    summaries: dict[int, ScanSummary] = defaultdict(ScanSummary)
    imu_rows: list[tuple[float, ...]] = []

    def note(output: Output) -> None:
        match output:
            case ImuOutput():
                imu_rows.append((output.sample.time, *output.sample.values()))
            case ScanOutput():
                summary = summaries[output.radar_index]
                if summary.stamps and output.stamp - summary.stamps[0] > MAX_DURATION * SECOND:
                    raise _EnoughError
                summary.add(output)
            case Rewind() if any(summary.stamps for summary in summaries.values()):
                raise _EnoughError
            case Rewind():
                imu_rows.clear()

    pipeline = Pipeline(
        config.updated({"method": "creve", "self_calibration": True}), note, memory=MAX_DURATION, remembered=remembered
    )
    pipeline.request_between_scans({ImuOutput})
    is_cut_short = True
    with suppress(_EnoughError):
        feed(pipeline, records)
        is_cut_short = False
    pipeline.conclude_calibration()
    status = pipeline.status()
    radars = [ExaminedRadar(radar, summaries[index]) for index, radar in enumerate(status.radars)]
    return Examination(status, radars, imu_rows, is_cut_short)
