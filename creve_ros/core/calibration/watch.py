"""All the evidence on one radar's set-up, gathered as its scans go by."""

from typing import Any

from creve_ros.core.calibration.doppler import NO_WORLD, DopplerWatch
from creve_ros.core.calibration.fault import Fault
from creve_ros.core.calibration.log import MotionLog
from creve_ros.core.calibration.mounting import MountingWatch
from creve_ros.core.creve.consensus import Fit
from creve_ros.core.inertial.imu import ImuBuffer
from creve_ros.core.kernels.points import GATE
from creve_ros.core.radar.radar import Radar
from creve_ros.core.types import Array, Inertial, Scan

_LEAST_INLIERS = 4  # three points fit any velocity


class SetupWatch:
    def __init__(self, radar: Radar, imu: ImuBuffer, memory: float) -> None:
        self._radar, self._imu = radar, imu
        self.doppler = DopplerWatch(radar, imu)
        self.log = MotionLog(imu, memory)
        self.mounting = MountingWatch(radar, self.doppler, self.log)

    @property
    def faults(self) -> list[Fault]:
        """A fault of the clouds explains whatever else seems wrong."""
        if self.doppler.silent:
            return [fault for fault in self.doppler.faults.values() if fault is not NO_WORLD]
        return [*self.doppler.faults.values(), *self.mounting.faults.values()]

    def learned(self) -> dict[str, Any]:
        """The parameters that differ from the given ones."""
        radar, given = self._radar, self._radar.config.radar
        values = {
            "radar.doppler_sign": int(radar.sign),
            "radar.doppler_scale": round(radar.doppler_scale, 6),
            "radar.range_scale": round(radar.range_scale, 6),
            "radar.max_doppler": round(radar.period / 2, 3),
        }
        changed = {name: value for name, value in values.items() if abs(value - getattr(given, name[6:])) > 6e-4}
        setup = self.mounting.parameters(self.mounting.current) if self.mounting.learned else {}
        return {name: value for name, value in setup.items() if name in self.mounting.learned} | changed

    def study(
        self, scan: Scan, points: Array, doppler: Array, world: Fit | None, inertial: Inertial | None, predicted: bool
    ) -> None:
        """Take in a scan, its raw cloud, and the world's consensus in it, `predicted` by the IMU or not."""
        radar, units = self._radar, (self._radar.doppler_scale, self._radar.period)
        if world and world.inliers >= _LEAST_INLIERS and self._imu.samples and not self.doppler.silent:
            moving = world.speed > radar.config.ransac.zero_threshold
            self.log.add(radar.given_time, radar.sign, world.whole, moving)
            if inertial:
                self.mounting.inertial = inertial
            self.mounting.guard(surprised=world.distance > GATE**2 or not predicted)
        if self.doppler.study(scan, points, doppler, world):
            if units != (radar.doppler_scale, radar.period):
                self.log.keep(-1.0)
            self.mounting.restart()
