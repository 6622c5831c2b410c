"""The Python API: the pipeline, for a caller who has the data in arrays and on one clock."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from creve_ros.config import Config, by_radar
from creve_ros.core.setup.fault import Remedy
from creve_ros.core.types import Estimate
from creve_ros.errors import CreveError
from creve_ros.pipeline.imu.units import is_plausible
from creve_ros.pipeline.outputs import Output, ScanOutput
from creve_ros.pipeline.pipeline import Pipeline
from creve_ros.pipeline.radar.cloud import MAX_POINTS, Cloud
from creve_ros.pipeline.records import ImuRecord, ScanRecord, WheelRecord
from creve_ros.pipeline.stamps import SECOND

_LATEST = 10**11  # s, which is in the year 5138. A Unix time in milliseconds is greater
_IN_SECONDS = "times must be in seconds, so divide milliseconds by 1e3, microseconds by 1e6 and nanoseconds by 1e9"


class _TimeUnitCheck:
    """Notices times in another unit than seconds, by which every step is longer than a sensor's could be."""

    def __init__(self, sensor: str, longest_step: float, patience: int) -> None:
        self.latest = -math.inf
        self._sensor, self._longest_step, self._patience = sensor, longest_step, patience
        self._long_steps = 0  # in a row

    def add(self, time: float) -> None:
        step, self.latest = time - self.latest, time
        self._long_steps = self._long_steps + 1 if self._longest_step < step < math.inf else 0
        if self._long_steps >= self._patience:
            raise CreveError(f"the {self._sensor} come {step:.6g} s apart: {_IN_SECONDS}")


class Estimator:
    """Give it IMU samples as they come, and each scan once the samples reach its time. It needs no ROS.

    Times are seconds on one clock and the IMU's units are SI, so the settings that describe messages (topics, frames,
    those units, `radar.delay`, the Doppler field) play no part here.
    """

    def __init__(self, config: Config | None = None) -> None:
        config = config or Config()
        self._pipeline = Pipeline(config, self._keep, is_synchronised=True)
        self._topics = {name: own.radar.topic for name, own in by_radar(config).items()}
        self._scan_times = {name: _TimeUnitCheck("scans", longest_step=5.0, patience=4) for name in self._topics}
        self._imu_times = _TimeUnitCheck("IMU's samples", longest_step=0.9, patience=20)
        self._output: ScanOutput | None = None

    @property
    def solver_failures(self) -> int:
        """How often OSQP has failed to converge. The result stayed inside the box all the same."""
        return self._pipeline.status().counts["solver_failures"]

    @property
    def doppler_step(self) -> float:
        """The first radar's Doppler resolution, in m/s; 0 if the values are continuous."""
        return self._pipeline.status().radars[0].doppler_step

    @property
    def setup_fault(self) -> str | None:
        """While a fault in the set-up keeps a sensor from being used: the likely cause and its fix."""
        for radar in self._pipeline.status().radars:
            for fault in radar.faults:
                if fault.disables_a_sensor or fault.remedy is Remedy.WHEELS_IGNORED:
                    return f"{radar.name}: {fault.named(radar.name)}" if radar.name else str(fault)
        return None

    def calibration(self) -> dict[str, Any]:
        """The mounting in use, and every other value that has been learned or corrected, as parameters."""
        return self._pipeline.status().calibration()

    def retune(self, parameters: Mapping[str, Any]) -> None:
        """Change gamma or the point gate, keeping the state."""
        self._pipeline.retune(parameters)

    def add_imu(self, time: float, acceleration: Any, angular_velocity: Any) -> bool:
        """Add specific force (+9.81 upwards at rest) and rad/s. Returns False for a sample that was not plausible."""
        (ax, ay, az), (wx, wy, wz), time = acceleration, angular_velocity, float(time)
        values = (float(ax), float(ay), float(az), float(wx), float(wy), float(wz))
        self._imu_times.add(time)
        if not (abs(time) < _LATEST and is_plausible(values)):
            return False
        self._pipeline.add(ImuRecord(0, _stamp(time), values))
        return True

    def add_wheel_speed(self, time: float, speed: float) -> None:
        """Add the forward speed that the wheels report, in m/s. Give those up to a scan's time before that scan."""
        if not abs(time := float(time)) < _LATEST:
            raise CreveError(f"the wheel speed's time {time:.6g} is not usable: {_IN_SECONDS}")
        self._pipeline.add(WheelRecord(0, _stamp(time), float(speed)))

    def add_scan(
        self, time: float, points: ArrayLike, doppler: ArrayLike, snr: ArrayLike | None = None, radar: str | None = None
    ) -> Estimate:
        """Estimate from (n, 3) points and their n Doppler values, positive when receding. n may be 0.

        `radar` is one of the parameter `radars`, by default the first. Each radar's own scans must come in order.
        """
        name, time, cloud = radar or next(iter(self._topics)), float(time), _cloud(points, doppler, snr)
        if (times := self._scan_times.get(name)) is None:
            raise CreveError(f"there is no radar '{radar}': add it to the parameter 'radars'")
        if not (math.isfinite(time) and time >= times.latest):
            raise CreveError(
                f"scan time {time} does not follow {times.latest}: give scans in order, or make a new Estimator"
            )
        if abs(time) >= _LATEST:
            raise CreveError(f"scan time {time:.6g} is too large: {_IN_SECONDS}")
        times.add(time)
        self._pipeline.add(ScanRecord(0, stamp := _stamp(time), cloud, name, self._topics[name]))
        output, self._output = self._output, None
        if output is None or output.estimate is None:  # the method does not take this radar, or has had to restart
            return Estimate.rejected(time, cloud.size)
        pose = output.pose.to_array() if output.pose else None
        own: dict[str, Any] = {"time": time + (output.stamp - stamp) / SECOND, "pose": pose}
        return Estimate(**(vars(output.estimate) | own))

    def _keep(self, output: Output) -> None:
        if isinstance(output, ScanOutput):
            self._output = output


def _stamp(time: float) -> int:
    """It is always positive, as the pipeline takes any other stamp for missing."""
    seconds = math.floor(time)
    return (seconds + 2 * _LATEST) * SECOND + round((time - seconds) * SECOND)


def _cloud(points: ArrayLike, doppler: ArrayLike, snr: ArrayLike | None) -> Cloud:
    xyz, speeds = np.asarray(points, float), np.asarray(doppler, float)
    strengths = None if snr is None else np.asarray(snr, float)
    if speeds.ndim != 1 or (xyz.shape != (len(speeds), 3) and (xyz.size or speeds.size)):
        raise CreveError(f"points must have shape (n, 3) and doppler (n,), not {xyz.shape} and {speeds.shape}")
    if strengths is not None and strengths.shape != speeds.shape:
        raise CreveError(f"snr must have doppler's shape {speeds.shape}, not {strengths.shape}")
    if len(speeds) > MAX_POINTS:
        raise CreveError(f"a scan has {len(speeds)} points, over the limit of {MAX_POINTS}: pass a sample of them")
    return Cloud(xyz.reshape(-1, 3), speeds, strengths)
