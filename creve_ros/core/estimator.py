"""The public face of the mathematics."""

import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from creve_ros.config import SPECS, Config
from creve_ros.core.creve.method import Creve
from creve_ros.core.inertial.imu import ImuBuffer
from creve_ros.core.method import Method
from creve_ros.core.radar.radar import Radar
from creve_ros.core.reference.baselines import Dereve, Rave, Reve
from creve_ros.core.reference.paper import CrevePaper
from creve_ros.core.types import Estimate
from creve_ros.errors import CreveError

MAX_POINTS = 200_000  # a scan
MAX_ACCELERATION = 2000.0  # m/s^2, and
MAX_RATE = 100.0  # rad/s: no IMU reads more
_IMU_MEMORY = 2.5  # s kept behind the last scan, for the tests of a standstill

_METHODS: dict[str, Callable[[Config, Radar, ImuBuffer], Method]] = {
    "creve": Creve,
    "creve_paper": CrevePaper,
    "reve": Reve,
    "dereve": Dereve,
    "rave": Rave,
}


class Estimator:
    """Give it IMU samples as they come, and each scan once the samples reach its time. It needs no ROS.

    Times are seconds on one clock and units are SI, so the settings that describe messages (topics, frames, units,
    `radar.delay`, the Doppler field) play no part here.
    """

    def __init__(self, config: Config | None = None, *, _imu: ImuBuffer | None = None) -> None:
        """`_imu` is internal: the pipeline keeps its own buffer, which outlives a reset."""
        config = config or Config()
        self._method = _METHODS[config.method](config, Radar(config), ImuBuffer() if _imu is None else _imu)

    @property
    def solver_failures(self) -> int:
        """How often OSQP has failed to converge. The result stayed inside the box all the same."""
        return self._method.box.failures

    @property
    def doppler_step(self) -> float:
        """The Doppler resolution in use, in m/s; 0 if the values are continuous."""
        return self._method.radar.step.value

    @property
    def setup_fault(self) -> str | None:
        """While radar and IMU contradict each other and the IMU is being ignored: the likely cause and its fix."""
        return self._method.setup_fault()

    @property
    def _radar_fault(self) -> str | None:
        return self._method.radar_fault()

    def retune(self, parameters: Mapping[str, Any]) -> None:
        """Change gamma or the point gate, keeping the state."""
        config = self._method.config.updated(parameters)
        if fixed := [name for name in parameters if not SPECS[name].live]:
            raise CreveError(f"parameter '{fixed[0]}' cannot change while running: start anew with the new value")
        self._method.config = self._method.radar.config = config

    def add_imu(self, time: float, acceleration: Any, angular_velocity: Any) -> bool:
        """Add specific force (+9.81 upwards at rest) and rad/s. Returns False for a sample that was not plausible."""
        ax, ay, az = acceleration
        wx, wy, wz = angular_velocity
        if not (
            math.hypot(ax, ay, az) < MAX_ACCELERATION and math.hypot(wx, wy, wz) < MAX_RATE and math.isfinite(time)
        ):
            return False
        self._method.imu.add(time, (ax, ay, az, wx, wy, wz))
        return True

    def add_scan(self, time: float, points: ArrayLike, doppler: ArrayLike, snr: ArrayLike | None = None) -> Estimate:
        """Estimate from (n, 3) points and their n Doppler values, positive when receding. n may be 0."""
        method = self._method
        xyz, speeds = np.asarray(points, float), np.asarray(doppler, float)
        strengths = None if snr is None else np.asarray(snr, float)
        if speeds.ndim != 1 or (xyz.shape != (len(speeds), 3) and (xyz.size or speeds.size)):
            raise CreveError(f"points must have shape (n, 3) and doppler (n,), not {xyz.shape} and {speeds.shape}")
        if strengths is not None and strengths.shape != speeds.shape:
            raise CreveError(f"snr must have doppler's shape {speeds.shape}, not {strengths.shape}")
        if len(speeds) > MAX_POINTS:
            raise CreveError(f"a scan has {len(speeds)} points, over the limit of {MAX_POINTS}: thin it first")
        if not math.isfinite(time) or (method.time is not None and time < method.time):
            raise CreveError(f"scan time {time} does not follow {method.time}: give scans in order, or start anew")

        scan, used = method.radar.admit(time, xyz.reshape(-1, 3), speeds, strengths)
        solution, inertial = method.solve(scan)
        method.time = time
        method.imu.forget_before(time - _IMU_MEMORY)

        static = solution.static
        if len(scan) < len(used):
            static = used.copy()
            static[used] = solution.static
        fused = solution.fused or solution
        velocities = (solution.velocity, solution.covariance, fused.velocity, fused.covariance)
        return Estimate(time, solution.status, *velocities, used, static, solution.gamma, inertial)
