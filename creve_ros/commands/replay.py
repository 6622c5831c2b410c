"""A recording through the pipeline at full speed."""

import json
from collections.abc import Callable, Collection, Iterable, Sequence

from creve_ros.calibration_file import CalibrationFile
from creve_ros.config import Config
from creve_ros.core.creve.smoothing import ForwardPass, Revise
from creve_ros.errors import CreveError
from creve_ros.pipeline.health import Finding, Level, Log
from creve_ros.pipeline.outputs import Output, ScanOutput
from creve_ros.pipeline.pipeline import Pipeline
from creve_ros.pipeline.records import Record
from creve_ros.pipeline.status import PipelineStatus, SensorCalibration
from creve_ros.recordings.recording import Recording

_MOST_UNREADABLE = 100  # clouds: if none of so many can be read, the rest need not be tried
_LOOK_EVERY = 5000  # records, whether that is so


def feed(pipeline: Pipeline, records: Iterable[Record]) -> PipelineStatus:
    """Pass on every record. Raises the reason if no cloud at all could be read."""
    arrival = 0
    for count, record in enumerate(records, start=1):
        pipeline.add(record)
        arrival = record.arrival
        if count % _LOOK_EVERY == 0:
            counts = pipeline.status().counts
            if counts["scans_unreadable"] >= _MOST_UNREADABLE and not counts["scans_with_points"]:
                break
    pipeline.finish(arrival)
    status = pipeline.status(arrival)
    if (problem := status.ever("cloud")) and not status.counts["scans_with_points"]:
        raise CreveError(problem.text)
    if not status.counts["scans"]:
        raise CreveError(
            "no scan could be read: widen any --start and --duration. Without those, the recording is damaged"
        )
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


def run_recording(
    recording: Recording,
    file: CalibrationFile,
    emit: Callable[[Output], None],
    log: Log,
    *,
    smooth: bool = False,
    between_scans: Collection[type] = (),
) -> PipelineStatus:
    """With `smooth`, it is read three times: to calibrate, for the smoother, and for the outputs."""
    config, remembered = recording.config, file.remembered
    first: PipelineStatus | None = None
    revise: Revise | None = None
    if smooth:
        if config.method != "creve":
            raise CreveError(
                f"only the method creve has a filter to smooth, and not {config.method}: leave out --smooth"
            )
        if config.self_calibration:
            first = _calibrate(recording, remembered, log)
            config, remembered = config.updated(first.calibration()), ()
        forward = ForwardPass()
        feed(Pipeline(config, lambda _: None, revise=forward), recording.records("filter"))
        revise = forward.smoothed()
    pipeline = Pipeline(config, emit, log, remembered=remembered, revise=revise, tells_mounting_source=not first)
    pipeline.request_between_scans(between_scans)
    status = feed(pipeline, recording.records("replay"))
    file.update(first or status)
    return _with_values_of(first, status) if first else status


def _calibrate(recording: Recording, remembered: Sequence[SensorCalibration], log: Log) -> PipelineStatus:
    """Later runs get its results as parameters. So it logs where the mountings come from, and the faults."""
    pipeline = Pipeline(recording.config, lambda _: None, remembered=remembered)
    feed(pipeline, recording.records("calibrate"))
    pipeline.conclude_calibration()
    status = pipeline.status()
    for radar in status.radars:
        if radar.mounting:
            log(Finding.of(Level.OK, f"mounting from {radar.mounting_source}", radar.label))
        for fault in radar.faults:
            log(Finding.of(Level.WARN, str(fault.named(radar.prefix)), radar.label))
    if found := [f"{name}: {json.dumps(value)}" for radar in status.radars for name, value in radar.learned.items()]:
        log(Finding(Level.OK, "\n    ".join(["found in the whole recording, and used from its start:", *found])))
    return status


def _with_values_of(first: PipelineStatus, status: PipelineStatus) -> PipelineStatus:
    """What the first run has found was given to the last, whose status therefore lacks it."""
    radars = (last._replace(in_use={**own.in_use, **last.in_use}) for own, last in zip(first.radars, status.radars))
    return status._replace(radars=tuple(radars))
