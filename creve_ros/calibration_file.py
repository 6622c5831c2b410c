"""`calibration_file`: a parameter file in which the verified values are kept from one run to the next.

Nothing that is wrong with it stops the estimator, and whatever else it may have held is saved before it is replaced.
"""

import filecmp
import itertools
import math
import os
import shutil
import time
from collections.abc import Collection, Sequence
from pathlib import Path
from typing import Any

from creve_ros.config import Config, all_under, by_radar, under
from creve_ros.core.calibration.advice import ROTATION_LOST
from creve_ros.core.setup.quantity import Name
from creve_ros.errors import CreveError
from creve_ros.parameter_file import format_parameters, read_parameters
from creve_ros.pipeline.health import Finding, Level, Log
from creve_ros.pipeline.status import (
    TRIGGER_OFFSET,
    WHEEL_SCALE,
    WHEEL_TOPIC,
    PipelineStatus,
    RadarStatus,
    SensorCalibration,
)
from creve_ros.staging import staged

_HEADER = "# What creve_ros has verified of these sensors. It keeps this file by itself, and starts from it.\n"
# The parameters that are kept, and the quantity that each stands for.
_VALUES = {name.value: name for name in Name if name not in (Name.IMU, Name.DOPPLER_FIELD)} | {
    TRIGGER_OFFSET: Name.DELAY
}
_OF_THE_WHEELS = (WHEEL_TOPIC, WHEEL_SCALE)  # which are kept with each radar's, and written once
_OF_THE_DELAY = (Name.DELAY.value, TRIGGER_OFFSET)  # of which either replaces the other
_SENSOR_NAMES = ("radar.topic", "radar.frame_id", "imu.topic", "imu.frame_id")
_PERIOD = 30.0  # s between two writes of values that have only been refined

_Content = dict[str, SensorCalibration]  # by the radar's name, which is empty if it is the only one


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
        self._content: _Content = {}
        self._is_unreadable = self._has_failed = False
        self._recognised: list[SensorCalibration] = []  # the sensors that have been seen in this run
        self._verified: set[tuple[str, str]] = set()  # by radar: the parameters written since the last restart
        self._restarts = 0
        self._written_at = -math.inf
        if path:
            self._read(path)
        self.remembered: Sequence[SensorCalibration] = [
            _without(own, [key for key in (*_VALUES, WHEEL_SCALE) if _is_given(key, name, given)])
            for name, own in self._content.items()
        ]

    def update_if_due(self, status: PipelineStatus) -> None:
        """Values that are new are written at once, and better ones now and then."""
        is_new = _keys(self._merged(status)) != _keys(self._content) and not self._has_failed
        if is_new or time.monotonic() - self._written_at > _PERIOD:
            self.update(status)

    def update(self, status: PipelineStatus) -> None:
        content = self._merged(status)
        if self._path is None or content == self._content:
            return
        self._written_at = time.monotonic()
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

    def forget(self) -> bool:
        """Delete the file, unless it is only read. Returns whether that went well."""
        if self._path is None and self.remembered:
            self._warn(
                "calibration_file has other settings and stays as it is, so the next start uses its values again"
            )
        try:
            if self._path and self._path.is_file():
                self._back_up_if_foreign_or_unreadable(self._recognised, self._path)
                self._path.unlink()
        except OSError as error:
            self._warn(
                f"cannot delete {self._path}: {error.strerror}. Delete it yourself, or the next start will use it"
            )
            return False
        self._content = {}
        return True

    def _read(self, path: Path) -> None:
        try:
            if not path.exists():
                return
            if not path.is_file():
                raise CreveError(f"{path} is not a file: correct calibration_file")
            parameters = {str(name): value for name, value in read_parameters(path).items()}
            config = Config.from_parameters(parameters)
        except (CreveError, OSError, ValueError) as error:
            self._is_unreadable = True
            self._warn(f"calibration_file is not used, and the calibration is learned anew: {path}: {error}")
            return
        for name, own in by_radar(config).items():
            values = {
                key: value for key, value in own.parameters().items() if {key, under(name, key)} & parameters.keys()
            }
            topic, frame, imu_topic, imu_frame = (values.get(key, "") for key in _SENSOR_NAMES)
            kept = {key: values[key] for key in (*_VALUES, *_OF_THE_WHEELS) if values.get(key) is not None}
            self._content[name] = SensorCalibration(topic, frame, imu_topic, imu_frame, kept)
        known = ("radars", *_VALUES, *_SENSOR_NAMES, *_OF_THE_WHEELS)
        if others := [name for name in parameters if not name.endswith(known)]:
            self._path = None
            self._warn(
                f"{path} is only read, as it has other settings, such as {others[0]}: name a new calibration_file"
            )

    def _merged(self, status: PipelineStatus) -> _Content:
        """The file's content, with what has been verified since. A value that the motion has not tested stays."""
        restarts = status.counts["resets"] + status.counts["numerical_failures"]
        if restarts != self._restarts:
            self._restarts, self._verified = restarts, set()
        radars = [radar for radar in status.radars if radar.counts["scans"]]
        self._recognised = [radar.verified for radar in radars]
        content = dict(self._content)
        for radar in radars:
            new = radar.verified
            name, old = next(((name, own) for name, own in content.items() if own.is_for(new)), (radar.prefix, None))
            before = old.parameters if old else {}
            parameters = {key: value for key, value in before.items() if not self._is_withdrawn(key, radar)}
            if new.parameters.keys() & _OF_THE_DELAY:
                parameters = {key: value for key, value in parameters.items() if key not in _OF_THE_DELAY}
            parameters |= new.parameters
            self._verified |= {(new.radar_frame, key) for key in new.parameters}
            if parameters == before:
                continue
            if old:  # the IMU may be silent in this run
                new = new._replace(imu_topic=new.imu_topic or old.imu_topic, imu_frame=new.imu_frame or old.imu_frame)
                del content[name]
            # Radars with names may be absent for a while. Any other entry is for another robot.
            name = radar.prefix or name
            content = {key: own for key, own in content.items() if key and name and own.has_imu_of(new)}
            content[name] = new._replace(parameters=parameters)
        return content

    def _is_withdrawn(self, key: str, radar: RadarStatus) -> bool:
        """Whether this run has used the value, and has then returned to the given one, or to none."""
        if key in _OF_THE_WHEELS:
            return False
        name, calibration = _VALUES[key], radar.calibration
        if name in (Name.ROTATION, Name.TRANSLATION) and ROTATION_LOST in calibration.faults:
            return True
        was_used = name in calibration.remembered or (radar.verified.radar_frame, key) in self._verified
        return was_used and not (calibration.differs_from_given(name) or calibration.state(name).is_provisional)

    def _write(self, path: Path, content: _Content) -> None:
        path.parent.mkdir(parents=True, exist_ok=True)
        self._back_up_if_foreign_or_unreadable(content.values(), path)
        with staged(path) as new, new.open("w") as file:
            file.write(_HEADER + format_parameters(_as_parameters(content)))
            file.flush()
            os.fsync(file.fileno())  # a robot may lose its power at any moment

    def _back_up_if_foreign_or_unreadable(self, sensors: Collection[SensorCalibration], path: Path) -> None:
        """No earlier backup is overwritten."""
        is_foreign = any(not any(map(own.is_for, sensors)) for own in self._content.values())
        if (self._is_unreadable or is_foreign) and path.is_file():
            copies = (Path(f"{path}.bak{number or ''}") for number in itertools.count())
            copy = next(each for each in copies if not each.exists() or filecmp.cmp(path, each, shallow=False))
            self._log(Finding(Level.OK, f"what {path} held is saved as {shutil.copy(path, copy)}"))
        self._is_unreadable = False

    def _warn(self, text: str) -> None:
        self._log(Finding(Level.WARN, text))


def _is_given(key: str, radar: str, given: Collection[str]) -> bool:
    return key in given or under(radar, key) in given


def _without(own: SensorCalibration, keys: Collection[str]) -> SensorCalibration:
    return own._replace(parameters={key: value for key, value in own.parameters.items() if key not in keys})


def _keys(content: _Content) -> set[str]:
    return {under(name, key) for name, own in content.items() for key in own.parameters}


def _as_parameters(content: _Content) -> dict[str, Any]:
    parameters: dict[str, Any] = {"radars": list(content)} if any(content) else {}
    for name, own in content.items():
        parameters |= {"imu.topic": own.imu_topic, "imu.frame_id": own.imu_frame}
        parameters |= all_under(name, {"radar.topic": own.radar_topic, "radar.frame_id": own.radar_frame})
        parameters |= {
            key if key in _OF_THE_WHEELS else under(name, key): own.parameters[key] for key in own.parameters
        }
    return {key: value for key, value in parameters.items() if value != ""}
