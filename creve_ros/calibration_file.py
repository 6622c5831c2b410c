"""`calibration_file`: a parameter file in which the verified values are kept from one run to the next.

Nothing that is wrong with it stops the estimator, and whatever else it may have held is saved before it is replaced.
"""

import math
import os
import shutil
import time
from collections.abc import Collection, Sequence
from pathlib import Path
from typing import Any

from creve_ros.config import Config, all_under, by_radar, under
from creve_ros.core.setup.quantity import Name
from creve_ros.errors import CreveError
from creve_ros.parameter_file import format_parameters, read_parameters
from creve_ros.pipeline.health import Finding, Level, Log
from creve_ros.pipeline.status import TRIGGER_OFFSET, PipelineStatus, SensorCalibration
from creve_ros.staging import staged

_HEADER = "# What creve_ros has verified of these sensors. It keeps this file by itself, and starts from it.\n"
_VALUES = (*(name.value for name in Name if name not in (Name.IMU, Name.DOPPLER_FIELD)), TRIGGER_OFFSET)
_NAMES = ("radar.topic", "radar.frame_id", "imu.topic", "imu.frame_id")
_PERIOD = 30.0  # s between two writes of values that have only been refined


def node_path(config: Config, node: str) -> Path | None:
    """`node` is its full name."""
    if config.calibration_file != "auto" or not _calibrates(config):
        return command_path(config)
    home = os.path.expanduser(os.environ.get("ROS_HOME") or "~/.ros")
    return Path(home, "creve", f"{node.strip('/')}.yaml")


def command_path(config: Config) -> Path | None:
    is_a_path = config.calibration_file not in ("", "auto")
    return Path(os.path.expanduser(config.calibration_file)) if is_a_path and _calibrates(config) else None


def _calibrates(config: Config) -> bool:
    return config.self_calibration and config.method == "creve"


class CalibrationFile:
    """With no path, it does nothing. The parameters named in `given` take precedence over its values."""

    def __init__(self, path: Path | None, given: Collection[str], log: Log) -> None:
        self._path, self._log = path, log
        self._content: dict[str, SensorCalibration] = {}  # by the radar's name
        self._needs_backup = self._has_failed = False
        self._written_at = -math.inf
        if path:
            self._read(path)
        self.remembered: Sequence[SensorCalibration] = [
            _without(own, [key for key in _VALUES if key in given or under(name, key) in given])
            for name, own in self._content.items()
        ]

    def update_if_due(self, status: PipelineStatus) -> None:
        """Values that are new are written at once, and better ones now and then."""
        content = self._merged(status)
        is_new = _keys(content) != _keys(self._content) and not self._has_failed
        if is_new or time.monotonic() - self._written_at > _PERIOD:
            self.update(status)

    def update(self, status: PipelineStatus) -> None:
        content = self._merged(status)
        if self._path is None or content == self._content:
            return
        self._written_at = time.monotonic()
        self._needs_backup |= any(
            not any(old.is_for(new) for new in content.values()) for old in self._content.values()
        )
        try:
            self._write(self._path, content)
        except (CreveError, OSError) as error:
            if not self._has_failed:
                self._warn(f"the calibration is not kept, so correct calibration_file or set it to '': {error}")
            self._has_failed = True
            return
        if not self._content:
            self._log(Finding(Level.OK, f"the calibration is kept in {self._path}"))
        self._content, self._has_failed = content, False

    def forget(self) -> None:
        self._content = {}
        try:
            if self._path and self._path.is_file():
                self._back_up(self._path)
                self._path.unlink()
        except OSError as error:
            self._warn(
                f"cannot delete {self._path}: {error.strerror}. Delete it yourself, or the next start will use it"
            )

    def _read(self, path: Path) -> None:
        try:
            if not path.exists():
                return
            if not path.is_file():
                raise CreveError(f"{path} is not a file: correct calibration_file")
            parameters = {str(name): value for name, value in read_parameters(path).items()}
            config = Config.from_parameters(parameters)
        except (CreveError, OSError, ValueError) as error:
            self._needs_backup = True
            self._warn(f"calibration_file is not used, and the calibration is learned anew: {path}: {error}")
            return
        for name, own in by_radar(config).items():
            values = {
                key: value
                for key, value in own.parameters().items()
                if key in parameters or under(name, key) in parameters
            }
            topic, frame, imu_topic, imu_frame = (values.get(key, "") for key in _NAMES)
            kept = {key: values[key] for key in _VALUES if values.get(key) is not None}
            self._content[name] = SensorCalibration(topic, frame, imu_topic, imu_frame, kept)
        self._needs_backup = bool(parameters.keys() - _as_parameters(self._content).keys())

    def _merged(self, status: PipelineStatus) -> dict[str, SensorCalibration]:
        """The file's content, with what has been verified since. A value that the motion has not tested stays."""
        content, has_news = {}, False
        for radar in status.radars:
            new, calibration = radar.verified, radar.calibration
            old = next((each for each in self._content.values() if each.is_for(new)), None)
            taken_back = [name.value for name in calibration.remembered if not calibration.is_fitted(name)]
            parameters = {**(_without(old, taken_back).parameters if old else {}), **new.parameters}
            has_news |= parameters != (old.parameters if old else {})
            if not radar.counts["scans"] and radar.name in self._content:  # so its frame is not known yet
                content[radar.name] = self._content[radar.name]
            elif parameters or old:
                content[radar.prefix] = new._replace(parameters=parameters)
        return content if has_news else self._content

    def _write(self, path: Path, content: dict[str, SensorCalibration]) -> None:
        path.parent.mkdir(parents=True, exist_ok=True)
        self._back_up(path)
        with staged(path) as new, new.open("w") as file:
            file.write(_HEADER + format_parameters(_as_parameters(content)))
            file.flush()
            os.fsync(file.fileno())  # a robot may lose its power at any moment

    def _back_up(self, path: Path) -> None:
        if self._needs_backup and path.is_file():
            self._log(Finding(Level.OK, f"what {path} held is saved as {shutil.copy(path, f'{path}.bak')}"))
        self._needs_backup = False

    def _warn(self, text: str) -> None:
        self._log(Finding(Level.WARN, text))


def _without(own: SensorCalibration, keys: Collection[str]) -> SensorCalibration:
    return own._replace(parameters={key: value for key, value in own.parameters.items() if key not in keys})


def _keys(content: dict[str, SensorCalibration]) -> set[str]:
    return {under(name, key) for name, own in content.items() for key in own.parameters}


def _as_parameters(content: dict[str, SensorCalibration]) -> dict[str, Any]:
    parameters: dict[str, Any] = {"radars": list(content)} if any(content) else {}
    for name, own in content.items():
        parameters |= {key: value for key, value in zip(_NAMES[2:], own[2:4]) if value}
        parameters |= all_under(
            name, {key: value for key, value in zip(_NAMES[:2], own[:2]) if value} | dict(own.parameters)
        )
    return parameters
