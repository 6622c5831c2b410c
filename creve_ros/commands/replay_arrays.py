"""`creve_ros.replay`: a whole recording's results, as arrays."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from creve_ros.calibration_file import CalibrationFile, command_path
from creve_ros.commands.replay import run_recording
from creve_ros.config import Config
from creve_ros.core.types import Array, Estimate
from creve_ros.errors import CreveError
from creve_ros.pipeline.health import Finding
from creve_ros.pipeline.outputs import Output, ScanOutput
from creve_ros.pipeline.stamps import SECOND
from creve_ros.recordings.files import RecordedFiles
from creve_ros.recordings.plain.opening import PlainOptions
from creve_ros.recordings.recording import opened

AnyPath = str | PathLike[str]
_NO_ESTIMATE, _NO_POSE = Estimate.rejected(0.0, 0), np.full(7, np.nan)


@dataclass(frozen=True, eq=False)
class Replay:
    """Each array has a row for each scan, which is NaN where that scan has no such result."""

    time: Array  # s, on the IMU's clock
    status: NDArray[np.str_]
    radar: NDArray[np.str_]  # its name, or its frame where no names are given
    velocity: Array  # the radar's own, in m/s along the cloud's axes
    covariance: Array = field(repr=False)
    fused_velocity: Array  # from radar and IMU together
    fused_covariance: Array = field(repr=False)
    poses: Array  # the IMU's x y z qx qy qz qw, by dead reckoning
    calibration: dict[str, Any]  # at the end, as parameters: the mounting, and all that was learned or corrected
    findings: list[str]  # the notes and warnings that `creve replay` prints
    wheel_slip: NDArray[np.bool_] = field(repr=False)


def replay(
    recording: AnyPath | Iterable[AnyPath],
    config: Config | Mapping[str, Any] | AnyPath | None = None,
    *,
    smooth: bool = False,
    imu: AnyPath | None = None,
    scan_rate: float | None = None,
    columns: str | Sequence[str] = (),
) -> Replay:
    """Run bags, captures or plain files through the estimator. The keywords are the options of `creve replay`.

    `config` may also be a dict of parameters, or the path of a parameter file.
    """
    config = _as_config(config)
    paths = [Path(recording)] if isinstance(recording, str | PathLike) else [Path(path) for path in recording]
    if not paths:
        raise CreveError("the list of recordings is empty: give at least one path")
    if scan_rate is not None and not 0 < scan_rate < math.inf:
        raise CreveError(f"scan_rate is {scan_rate}, but must be a positive number of scans a second")
    names = columns.split(",") if isinstance(columns, str) and columns else list(columns)
    plain = PlainOptions(Path(imu) if imu else None, float(scan_rate) if scan_rate else None, names, config)
    rows: list[tuple[Any, ...]] = []
    findings: list[Finding] = []

    def keep(output: Output) -> None:
        if isinstance(output, ScanOutput):
            own, pose = output.valid_estimate or _NO_ESTIMATE, output.pose.to_array() if output.pose else _NO_POSE
            velocities = own.velocity, own.covariance, own.fused_velocity, own.fused_covariance
            rows.append(
                (output.stamp / SECOND, output.status, output.radar, *velocities, pose, bool(output.wheel_slip))
            )

    defaults = Config().parameters()
    given = [name for name, value in config.parameters().items() if value != defaults.get(name)]
    with opened(RecordedFiles(*paths, plain=plain), config, findings.append) as source:
        file = CalibrationFile(command_path(config), given, findings.append)
        status = run_recording(source, file, keep, findings.append, smooth=smooth)
    arrays: list[Any] = [np.array(column) for column in zip(*rows)]
    texts = list(dict.fromkeys(finding.text for finding in findings))
    return Replay(*arrays[:-1], *[status.calibration(), texts, arrays[-1]])


def _as_config(config: Config | Mapping[str, Any] | AnyPath | None) -> Config:
    if isinstance(config, str | PathLike):
        return Config.from_file(config)
    return config if isinstance(config, Config) else Config.from_parameters(config or {})
