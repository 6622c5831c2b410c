"""Run every method on a recording and write the comparison."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from creve_ros.commands import replay
from creve_ros.commands.evaluation import report
from creve_ros.commands.evaluation.scoring import Run, score
from creve_ros.commands.evaluation.truth import load_truth
from creve_ros.config import METHODS, all_under
from creve_ros.core.setup.quantity import as_parameters
from creve_ros.errors import CreveError
from creve_ros.pipeline.health import Log
from creve_ros.pipeline.outputs import ScanOutput
from creve_ros.pipeline.status import PipelineStatus, SensorCalibration
from creve_ros.recordings.recording import Recording
from creve_ros.staging import refuse_to_overwrite, staged


def evaluate(
    recording: Recording, remembered: Sequence[SensorCalibration], truth_source: str, folder: Path, log: Log
) -> str:
    """Write report.html and results.csv into the folder, and return the table."""
    if folder.exists() and not folder.is_dir():
        raise CreveError(f"{folder} is a file: --output names a folder")
    page, figures = folder / "report.html", folder / "results.csv"
    refuse_to_overwrite([page, figures], [Path(truth_source)])
    truth = load_truth(truth_source, recording.files)
    first, status = _run(recording, {"method": METHODS[0]}, log, remembered)
    radar, *others = status.radars
    found, mounting = all_under(radar.name, as_parameters(radar.calibration.corrections)), radar.mounting
    if truth.has_poses and not mounting:
        raise CreveError("the IMU's poses only give the radar's velocity with the mounting: pass it with --config")
    if (np.diff(first.times) < 0).any():
        raise CreveError("the bag's time goes back, so truth cannot be matched to it: cut it to one pass")
    truth = truth.in_seconds(first.times)
    runs = {METHODS[0]: first} | {name: _run(recording, {**found, "method": name}, log)[0] for name in METHODS[1:]}
    scores = {method: score(run, truth, mounting) for method, run in runs.items()}

    covered, config = truth.covers(first.times), recording.config
    facts = [
        f"Recording: {' + '.join(path.resolve().name for path in recording.files.paths)}, "
        f"radar on {config.radar.topic}, IMU on {config.imu.topic or 'no topic'}",
        f"Truth: {Path(truth_source).name}, covering {covered.sum()} of {len(covered)} scans",
    ]
    if found:
        facts.append(f"The other methods are given what creve learned: {', '.join(found)}")
    if others:
        facts.append(f"Only creve uses the other radars too; '{radar.label}' is scored")
    velocity = np.where(covered[:, None], truth.radar_velocity(first.times, mounting), np.nan)
    html = report.as_html(
        facts + recording.files.damage(),
        runs,
        scores,
        velocity,
        truth.position(first.times[covered]) if truth.has_poses else None,
    )
    folder.mkdir(parents=True, exist_ok=True)
    with staged(page) as new_page, staged(figures) as new_figures:
        new_page.write_text(html, encoding="utf-8", errors="replace")
        rows = {method: [*s.rmse, s.ate, s.rejected, s.seconds * 1e6] for method, s in scores.items()}
        lines = [",".join([name, *("" if np.isnan(x) else f"{x:.6g}" for x in row)]) for name, row in rows.items()]
        new_figures.write_text("\n".join(["method,rmse_x,rmse_y,rmse_z,ate,rejected,compute_us", *lines, ""]))
    return "\n".join([*facts[1:], report.as_text(scores), f"wrote {page} and {figures}"])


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
