"""Run every method on a recording and write the comparison."""

from collections.abc import Mapping, Sequence
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np

from creve_ros.commands import replay
from creve_ros.commands.evaluation import report
from creve_ros.commands.evaluation.scoring import Run, Score, score
from creve_ros.commands.evaluation.truth import Truth, load_truth
from creve_ros.config import METHODS, all_under
from creve_ros.core.setup.quantity import Name, as_parameters
from creve_ros.errors import CreveError
from creve_ros.pipeline.health import Log
from creve_ros.pipeline.outputs import ScanOutput
from creve_ros.pipeline.status import PipelineStatus, SensorCalibration
from creve_ros.recordings.plain.coloradar import TRUTH_TOPIC
from creve_ros.recordings.recording import Recording
from creve_ros.staging import refuse_to_overwrite, staged


def evaluate(
    recording: Recording, remembered: Sequence[SensorCalibration], truth_source: str, folder: Path, log: Log
) -> str:
    """Write report.html and results.csv into the folder, and return the table."""
    if folder.exists() and not folder.is_dir():
        raise CreveError(f"{folder} is a file: --output names a folder")
    page, figures = folder / "report.html", folder / "results.csv"
    refuse_to_overwrite([page, figures], chain([Path(truth_source)], recording.files.inputs()))
    truth = load_truth(truth_source or _own_truth(recording), recording.files)
    first, status = _run(recording, {"method": METHODS[0]}, log, remembered)
    radar, *others = status.radars
    found = all_under(radar.name, as_parameters(corrections := radar.calibration.corrections))
    # The truth must not depend on the method that is scored, so a given mounting is taken without its refinement.
    is_as_given = not corrections.keys() & {Name.ROTATION, Name.TRANSLATION}
    mounting = radar.calibration.mounting if is_as_given else radar.mounting
    if truth.has_poses and not mounting:
        raise CreveError("the IMU's poses only give the radar's velocity with the mounting: pass it with --config")
    if (np.diff(first.times) < 0).any():
        raise CreveError("the bag's time goes back, so truth cannot be matched to it: cut it to one pass")
    truth, origin = _of_the_imu(truth.in_seconds(first.times), recording, status)
    runs = {METHODS[0]: first} | {name: _run(recording, {**found, "method": name}, log)[0] for name in METHODS[1:]}
    scores = {method: score(run, truth, mounting) for method, run in runs.items()}

    covered, config = truth.covers(first.times), recording.config
    facts = [
        f"Recording: {' + '.join(path.resolve().name for path in recording.files.paths)}, "
        f"radar on {config.radar.topic}, IMU on {config.imu.topic or 'no topic'}",
        f"Truth: {Path(truth_source or TRUTH_TOPIC).name}, {origin}, covering {covered.sum()} of {len(covered)} scans",
    ]
    if found:
        facts.append(f"The other methods are given what creve learned: {', '.join(found)}")
    if truth.has_poses and (late := int(np.isfinite(first.position[:, 0]).argmax())) > 1:
        facts.append(f"creve's ~/odom, and so its odom ATE, starts after {late} scans")
    facts += [f"This radar does not measure v{'xyz'[axis]}, and reports 0" for axis in radar.flat_axes]
    if truth.has_poses and not is_as_given:
        facts.append("The true velocity rests on the mounting that creve learned: give the true one with --config")
    if others:
        facts.append(f"Only creve uses the other radars too; '{radar.label}' is scored")
    velocity = np.where(covered[:, None], truth.radar_velocity(first.times, mounting), np.nan)
    html = report.as_html(
        facts + recording.files.damage(),
        runs,
        scores,
        velocity,
        truth.position(first.times[covered]) if truth.has_poses else None,
        radar.flat_axes,
    )
    folder.mkdir(parents=True, exist_ok=True)
    with staged(page) as new_page, staged(figures) as new_figures:
        new_page.write_text(html, encoding="utf-8", errors="replace")
        new_figures.write_text(_as_csv(scores))
    return "\n".join([*facts[1:], report.as_text(scores), f"wrote {page} and {figures}"])


def _own_truth(recording: Recording) -> str:
    if TRUTH_TOPIC not in recording.files.types:
        raise CreveError("this recording brings no truth: give a table or a pose topic with --truth")
    return TRUTH_TOPIC


def _of_the_imu(truth: Truth, recording: Recording, status: PipelineStatus) -> tuple[Truth, str]:
    """Poses of another frame are moved to the IMU's. Also returns what the truth was taken to be, in words."""
    frame, imu, body = truth.frame.lstrip("/"), status.imu.frame, status.body
    if not truth.has_poses:
        return truth, "the radar's velocity"
    if frame in ("", imu):
        return truth, "the IMU's poses"
    radars = {radar.frame: radar.mounting.inverse() for radar in status.radars if radar.mounting}
    is_the_body = body.is_from_parameters and status.config.body_frame_id.lstrip("/") in ("", frame)
    for source, imu_in_frame in (
        ("body.*", body.pose.inverse() if is_the_body and frame == body.frame else None),
        ("TF", recording.fixed_transforms().mounting(frame, imu)),
        ("the mounting", radars.get(frame)),
        ("body.*", body.pose.inverse() if is_the_body else None),
    ):
        if imu_in_frame:
            return truth.moved_to(imu_in_frame), f"the poses of '{frame:.80}', moved to the IMU by {source}"
    raise CreveError(
        f"the truth holds the poses of '{frame:.80}', and neither TF nor a parameter says where the IMU is in that "
        "frame: give its pose there as body.translation and body.rotation_xyzw. If they are the same frame, add "
        "--set body.translation=[0,0,0]"
    )


def _as_csv(scores: Mapping[str, Score]) -> str:
    rows = {method: score.figures() for method, score in scores.items()}
    lines = [[name, *("" if np.isnan(x) else f"{x:.6g}" for x in row.values())] for name, row in rows.items()]
    return "".join(",".join(cells) + "\n" for cells in [["method", *rows[METHODS[0]]], *lines])


def _run(
    recording: Recording, changes: dict[str, Any], log: Log, remembered: Sequence[SensorCalibration] = ()
) -> tuple[Run, PipelineStatus]:
    """The first radar's results. `creve` makes them with the others' help."""
    rows: list[list[float]] = []

    def keep(output: ScanOutput) -> None:
        if output.radar_index == 0:
            rows.append(Run.row(output))

    status = replay.run(recording.records(changes["method"]), recording.config.updated(changes), keep, log, remembered)
    if not rows:
        raise CreveError("the first of `radars` has no scans in this bag: put the one that the truth is for first")
    return Run(np.array(rows)), status
