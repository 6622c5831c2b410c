"""`creve replay`: a recording's results, as files and a summary."""

from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path
from typing import NamedTuple, TextIO

from creve_ros.calibration_file import CalibrationFile
from creve_ros.commands.replay import run_recording
from creve_ros.core.setup.fault import Remedy
from creve_ros.core.types import Status
from creve_ros.errors import CreveError
from creve_ros.pipeline.health import Finding, Level, Log
from creve_ros.pipeline.outputs import ImuOutput, OdometryOutput, Output, ScanOutput
from creve_ros.pipeline.status import PipelineStatus
from creve_ros.recordings.recording import Recording
from creve_ros.recordings.result_bag import result_bag
from creve_ros.recordings.results import CSV_HEADER, csv_row, tum_row
from creve_ros.staging import BAG_SUFFIXES, staged


class Destinations(NamedTuple):
    csv: Path | None
    tum: Path | None
    bag: Path | None
    plot: Path | None


class _Tables:
    """Writes the CSV and the trajectory, and counts for the summary."""

    def __init__(self, csv: TextIO | None, tum: TextIO | None) -> None:
        self.compute_seconds, self.sum_of_ratios, self.measured = 0.0, 0.0, 0
        self.poses = self.before_first_pose = 0
        self.scans, self.before_correction = 0, 0  # of a fault in the set-up
        self._causes: set[tuple[int, str]] = set()  # of those that have been corrected, by radar
        self._csv, self._tum = csv, tum
        if csv:
            print(CSV_HEADER, file=csv)

    def add(self, output: Output) -> None:
        if not isinstance(output, ScanOutput):
            return
        self.compute_seconds += output.compute_seconds
        causes = {(output.radar_index, fault.cause) for fault in output.faults if fault.remedy is Remedy.CORRECTED}
        if not causes <= self._causes:
            self.before_correction, self._causes = self.scans, self._causes | causes
        self.scans += 1
        if output.estimate and (ratio := output.estimate.inlier_ratio):
            self.sum_of_ratios, self.measured = self.sum_of_ratios + ratio, self.measured + 1
        if self._csv:
            self._csv.write(csv_row(output) + "\n")
        if self._tum and output.pose:
            self.poses += 1
            print(tum_row(output.stamp, output.pose.to_array()), file=self._tum)
        elif not (self.poses or output.mounting):
            self.before_first_pose += 1


def replay(recording: Recording, file: CalibrationFile, paths: Destinations, smooth: bool, log: Log) -> str:
    """Write the results, and return a summary."""
    if paths.csv and paths.csv.suffix in BAG_SUFFIXES:
        raise CreveError(f"--output writes a CSV, so name it so. For a bag, use --bag {paths.csv.stem}")
    with ExitStack() as staging, ExitStack() as writers:  # so that all are closed before the first takes its place
        csv, tum, figure = (
            staging.enter_context(staged(path)) if path else None for path in (paths.csv, paths.tum, paths.plot)
        )
        adders: list[Callable[[Output], None]] = []
        finishers: list[Callable[[PipelineStatus], None]] = []
        if paths.bag:
            bag = writers.enter_context(result_bag(paths.bag))
            adders, finishers = [bag.add], [bag.finish]
        if figure:
            from creve_ros.commands.replay_plot import RunPlot  # matplotlib takes long to load

            plot = RunPlot(figure)
            adders, finishers = [*adders, plot.add], [*finishers, plot.finish]
        tables = _Tables(*(writers.enter_context(file.open("w")) if file else None for file in (csv, tum)))

        def emit(output: Output) -> None:
            for add in (tables.add, *adders):
                add(output)

        between_scans = {ImuOutput, OdometryOutput} if paths.bag else ()
        status = run_recording(recording, file, emit, log, smooth=smooth, between_scans=between_scans)
        if paths.tum:
            _review_trajectory(tables, status, smooth, log)
        if tables.before_correction > 1 and not smooth:
            text = f"the first {tables.before_correction} of {tables.scans} scans came before that correction"
            log(Finding(Level.WARN, f"{text}, and may be wrong: run again with its setting, or with --smooth"))
        for finish in finishers:
            finish(status)
    return "\n".join([*_summary(recording, status, tables), *(f"wrote {path}" for path in paths if path)])


def _review_trajectory(tables: _Tables, status: PipelineStatus, smooth: bool, log: Log) -> None:
    if not tables.poses:
        if not status.counts["imu_samples"]:
            raise CreveError("a trajectory needs an IMU, and there is none: give one, or leave out --tum")
        raise CreveError(
            "a trajectory needs the mounting, and this recording has not shown it: set mounting.rotation_xyzw and "
            "mounting.translation, or run `creve calibrate` on a recording with more turns, or leave out --tum"
        )
    scans, early = status.counts["scans"], tables.before_first_pose
    if early > 1 and not smooth:
        text = f"the trajectory lacks the first {early} of {scans} scans, as the mounting was not known yet"
        log(Finding(Level.WARN, f"{text}. With --smooth it starts at the first"))
    if (later := scans - tables.poses - early) > 1:
        log(Finding(Level.OK, f"the trajectory lacks {later} of {scans} scans, which had no estimate or no IMU"))


def _summary(recording: Recording, status: PipelineStatus, tables: _Tables) -> list[str]:
    config, counts, statuses = recording.config, status.counts, [*map(str, Status), "unreadable", "dropped"]
    lines = [
        f"{config.method}: {counts['scans']} scans on {', '.join(recording.radar_topics)}, "
        + (f"{counts['imu_samples']} IMU samples on {config.imu.topic}" if config.imu.topic else "no IMU"),
        "status: " + ", ".join(f"{counts[name]} {name}" for name in statuses if counts[name]),
        f"mean inlier ratio {tables.sum_of_ratios / max(tables.measured, 1):.2f}, "
        f"{tables.compute_seconds / counts['scans'] * 1e3:.2f} ms per scan on average",
    ]
    if problems := [name for name in ("scans_stale", "imu_invalid", "solver_failures", "resets") if counts[name]]:
        lines.append(", ".join(f"{name.replace('_', ' ')}: {counts[name]}" for name in problems))
    return lines
