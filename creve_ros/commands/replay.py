"""`creve replay`: a recording through the pipeline at full speed."""

from collections.abc import Callable, Iterable, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import TextIO

from creve_ros.calibration_file import CalibrationFile
from creve_ros.config import Config
from creve_ros.core.geometry import to_quaternion
from creve_ros.core.types import Status
from creve_ros.errors import CreveError
from creve_ros.pipeline.health import Log
from creve_ros.pipeline.outputs import Output, ScanOutput
from creve_ros.pipeline.pipeline import Pipeline
from creve_ros.pipeline.records import Record
from creve_ros.pipeline.status import PipelineStatus, SensorCalibration
from creve_ros.recordings.recording import Recording
from creve_ros.recordings.results import CSV_HEADER, csv_row, tum_row
from creve_ros.staging import staged

_HOPELESS = 100  # clouds: if none of so many can be read, the rest need not be tried
_LOOK_EVERY = 5000  # records, whether that is so


def feed(pipeline: Pipeline, records: Iterable[Record]) -> PipelineStatus:
    """Pass on every record. Raises the reason if no cloud at all could be read."""
    arrival = 0
    for count, record in enumerate(records, start=1):
        pipeline.add(record)
        arrival = record.arrival
        if count % _LOOK_EVERY == 0:
            counts = pipeline.status().counts
            if counts["scans_unreadable"] >= _HOPELESS and not counts["scans_with_points"]:
                break
    pipeline.finish(arrival)
    status = pipeline.status(arrival)
    if (problem := status.ever("cloud")) and not status.counts["scans_with_points"]:
        raise CreveError(problem.text)
    if not status.counts["scans"]:
        raise CreveError("none of the bag's clouds could be read: it is damaged, so record it again")
    return status


def run(
    records: Iterable[Record],
    config: Config,
    keep: Callable[[ScanOutput], None],
    log: Log,
    remembered: Sequence[SensorCalibration] = (),
) -> PipelineStatus:
    """`keep` is called with each scan's output."""

    def emit(output: Output) -> None:
        if isinstance(output, ScanOutput):
            keep(output)

    return feed(Pipeline(config, emit, log, remembered=remembered), records)


class _Results:
    def __init__(self, csv: TextIO | None, tum: TextIO | None) -> None:
        self.compute_seconds, self.sum_of_ratios, self.measured, self.poses = 0.0, 0.0, 0, 0
        self._csv, self._tum = csv, tum
        if csv:
            print(CSV_HEADER, file=csv)

    def write(self, output: ScanOutput) -> None:
        self.compute_seconds += output.compute_seconds
        if output.estimate and (ratio := output.estimate.inlier_ratio):
            self.sum_of_ratios, self.measured = self.sum_of_ratios + ratio, self.measured + 1
        if self._csv:
            self._csv.write(csv_row(output) + "\n")
        if self._tum and (pose := output.pose):
            self.poses += 1
            row = tum_row(output.stamp, pose.position.mean.to_array(), to_quaternion(pose.rotation.to_array()))
            print(row, file=self._tum)


def replay(recording: Recording, file: CalibrationFile, csv_path: Path | None, tum_path: Path | None, log: Log) -> str:
    """Write the results, and return a summary."""
    with ExitStack() as stack:
        files = [stack.enter_context(staged(path)) if path else None for path in (csv_path, tum_path)]
        results = _Results(*(stack.enter_context(file.open("w")) if file else None for file in files))
        status = run(recording.records("replay"), recording.config, results.write, log, file.remembered)
        if tum_path and not results.poses:
            raise CreveError("a trajectory needs an IMU and the mounting: run `creve calibrate`, or leave out --tum")
    file.update(status)

    config, counts, statuses = recording.config, status.counts, [*map(str, Status), "unreadable", "dropped"]
    lines = [
        f"{config.method}: {counts['scans']} scans on {', '.join(recording.radar_topics)}, "
        + (f"{counts['imu_samples']} IMU samples on {config.imu.topic}" if config.imu.topic else "no IMU"),
        "status: " + ", ".join(f"{counts[name]} {name}" for name in statuses if counts[name]),
        f"mean inlier ratio {results.sum_of_ratios / max(results.measured, 1):.2f}, "
        f"{results.compute_seconds / counts['scans'] * 1e3:.2f} ms per scan on average",
    ]
    if problems := [name for name in ("scans_stale", "imu_invalid", "solver_failures", "resets") if counts[name]]:
        lines.append(", ".join(f"{name.replace('_', ' ')}: {counts[name]}" for name in problems))
    return "\n".join(lines + [f"wrote {path}" for path in (csv_path, tum_path) if path])
