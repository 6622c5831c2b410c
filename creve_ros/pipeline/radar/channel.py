"""One radar on its way through the estimator: where it sits, and under which stamps its results go out."""

from collections.abc import Sequence
from typing import Any

from creve_ros.config import Config
from creve_ros.core.geometry import to_quaternion
from creve_ros.core.inertial.mounting import Mounting
from creve_ros.core.rig import Rig
from creve_ros.core.setup.quantity import Name
from creve_ros.pipeline.radar.findings import Review
from creve_ros.pipeline.radar.learned import remembered_values
from creve_ros.pipeline.radar.queue import ScanQueue
from creve_ros.pipeline.status import WHEEL_SCALE, SensorCalibration
from creve_ros.pipeline.transforms import Transforms

_DIGITS = 12  # of a mounting from TF, so that rounding errors do not make it another


class Channel:
    def __init__(self, rig: Rig, queue: ScanQueue) -> None:
        self._rig, self._queue = rig, queue
        self.radar = rig.add_radar(queue.config)
        self.given_by = "parameters" if self.radar.mounting else "none"  # or the topic of TF, with the two frames
        self.review = Review(queue)
        self._remembered: dict[Name, Any] = {}
        self._looked_up: tuple[object, ...] = ()

    @property
    def mounting_source(self) -> str:
        if self.radar.calibration.is_remembered(Name.ROTATION):
            return "calibration_file"
        return "self-calibration" if self.radar.mounting and self.given_by == "none" else self.given_by

    def sensors(self, imu_frame: str, has_imu: bool) -> SensorCalibration:
        """The IMU's frame is only known once it has sent something."""
        config = self._queue.config
        return SensorCalibration(
            config.radar.topic, self._queue.frame, config.imu.topic, imu_frame if has_imu else "", {}
        )

    def place(
        self,
        transforms: Transforms,
        imu_frame: str,
        radar_frames: list[str],
        remembered: Sequence[SensorCalibration],
        has_imu: bool,
    ) -> None:
        """Look for the mounting in TF, unless a parameter gives it, for values that the radar states, and for those
        that are remembered of these sensors. If any has changed, start anew."""
        stated = self._queue.stated
        key = (transforms.version, imu_frame, radar_frames, has_imu, stated)
        if self._looked_up == key:
            return
        self._looked_up, config, frame, parent = key, self._queue.config.updated(stated), self._queue.frame, imu_frame
        if len(radar_frames) > 1 and not config.imu.topic:  # any frame will do that they all share
            parent = transforms.common_parent(frame, radar_frames)
        found = None if self.given_by == "parameters" else transforms.mounting(parent, frame)
        config, sensors = _mounted(config, found) if found else config, self.sensors(imu_frame, has_imu)
        own = next((each for each in remembered if each.is_for(sensors)), None)
        if remembered and not own:
            self.review.tell_of_other_sensors(remembered, sensors)
        values = remembered_values(own.parameters, config) if own else {}
        values = {name: value for name, value in values.items() if name.value not in stated}
        if own and own.parameters.get(WHEEL_SCALE) and own.has_wheels(config.wheels.topic):
            self._rig.wheel_speeds.remembered_scale = own.parameters[WHEEL_SCALE] / config.wheels.scale
        before = self.radar.config
        if (config.mounting, config.radar, values) != (before.mounting, before.radar, self._remembered):
            self._rig.remove_radar(self.radar)
            self.radar, self._remembered = self._rig.add_radar(config, values), values
            if self.given_by != "parameters":
                self.given_by = f"{transforms.source(parent, frame)} ({parent} to {frame})" if found else "none"


def _mounted(config: Config, mounting: Mounting) -> Config:
    parts = to_quaternion(mounting.rotation.to_array()), mounting.translation.to_array().tolist()
    xyzw, xyz = ([round(value, _DIGITS) for value in part] for part in parts)
    return config.updated({"mounting.rotation_xyzw": xyzw, "mounting.translation": xyz})
