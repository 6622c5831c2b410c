"""The public face of the mathematics."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from creve_ros.config import Config, by_radar, spec_of
from creve_ros.core.algebra import Vector3
from creve_ros.core.inertial.samples import ImuSample
from creve_ros.core.rig import Rig
from creve_ros.core.types import Estimate
from creve_ros.errors import CreveError

MAX_POINTS = 200_000  # a scan
MAX_ACCELERATION = 2000.0  # m/s^2, and
MAX_RATE = 100.0  # rad/s: no IMU reads more


def retuned(config: Config, parameters: Mapping[str, Any]) -> Config:
    """The settings with some live ones changed."""
    changed = config.updated(parameters)
    if fixed := [name for name in parameters if not ((spec := spec_of(name, config.radars)) and spec.live)]:
        raise CreveError(f"parameter '{fixed[0]}' cannot change while running: restart with the new value")
    return changed


class Estimator:
    """Give it IMU samples as they come, and each scan once the samples reach its time. It needs no ROS.

    Times are seconds on one clock and the IMU's units are SI, so the settings that describe messages (topics, frames,
    those units, `radar.delay`, the Doppler field) play no part here.
    """

    def __init__(self, config: Config | None = None) -> None:
        self._rig = Rig(config or Config())
        self._radars = {name: self._rig.add_radar(own) for name, own in by_radar(self._rig.config).items()}
        self._first = next(iter(self._radars.values()))

    @property
    def solver_failures(self) -> int:
        """How often OSQP has failed to converge. The result stayed inside the box all the same."""
        return self._rig.box.failures

    @property
    def doppler_step(self) -> float:
        """The first radar's Doppler resolution, in m/s; 0 if the values are continuous."""
        return self._first.sensor.step.value

    @property
    def setup_fault(self) -> str | None:
        """While a fault in the set-up keeps the IMU or a radar from being used: the likely cause and its fix."""
        for name, radar in self._radars.items():
            for fault in self._rig.faults(radar):
                if fault.disables_a_sensor:
                    return f"{name}: {fault.named(name)}" if name else str(fault)
        return None

    def retune(self, parameters: Mapping[str, Any]) -> None:
        """Change gamma or the point gate, keeping the state."""
        config = retuned(self._rig.config, parameters)
        self._rig.retune(config)
        for name, own in by_radar(config).items():
            self._radars[name].config = own

    def add_imu(self, time: float, acceleration: Any, angular_velocity: Any) -> bool:
        """Add specific force (+9.81 upwards at rest) and rad/s. Returns False for a sample that was not plausible."""
        ax, ay, az = acceleration
        wx, wy, wz = angular_velocity
        if not (
            math.hypot(ax, ay, az) < MAX_ACCELERATION and math.hypot(wx, wy, wz) < MAX_RATE and math.isfinite(time)
        ):
            return False
        self._rig.add_imu([ImuSample(float(time), Vector3.of((ax, ay, az)), Vector3.of((wx, wy, wz)))])
        return True

    def add_scan(
        self, time: float, points: ArrayLike, doppler: ArrayLike, snr: ArrayLike | None = None, radar: str | None = None
    ) -> Estimate:
        """Estimate from (n, 3) points and their n Doppler values, positive when receding. n may be 0.

        `radar` is one of the parameter `radars`, by default the first. Each radar's own scans must come in order.
        """
        source = self._radars.get(radar) if radar else self._first
        if source is None:
            raise CreveError(f"there is no radar '{radar}': add it to the parameter 'radars'")
        xyz, speeds = np.asarray(points, float), np.asarray(doppler, float)
        strengths = None if snr is None else np.asarray(snr, float)
        if speeds.ndim != 1 or (xyz.shape != (len(speeds), 3) and (xyz.size or speeds.size)):
            raise CreveError(f"points must have shape (n, 3) and doppler (n,), not {xyz.shape} and {speeds.shape}")
        if strengths is not None and strengths.shape != speeds.shape:
            raise CreveError(f"snr must have doppler's shape {speeds.shape}, not {strengths.shape}")
        if len(speeds) > MAX_POINTS:
            raise CreveError(f"a scan has {len(speeds)} points, over the limit of {MAX_POINTS}: pass a sample of them")
        if not (math.isfinite(time) and time >= source.given_time):
            raise CreveError(
                f"scan time {time} does not follow {source.given_time}: give scans in order, or make a new Estimator"
            )
        estimate = self._rig.estimate(source, time, xyz.reshape(-1, 3), speeds, strengths)
        self._rig.calibrate()
        return estimate
