"""Is the cloud's Doppler a radial speed at all?"""

import numpy as np

from creve_ros.core.geometry import norm
from creve_ros.core.inertial.imu import ImuBuffer, is_quiet
from creve_ros.core.types import Scan

NO_WORLD = (
    "no velocity fits the cloud's Doppler: the field holds something else, or nothing in view stands still. Check "
    "radar.doppler_field, and radar.max_doppler if the robot is fast"
)
UNFILLED = (
    "every Doppler value is zero although the IMU feels motion: the driver does not fill that field. Check "
    "radar.doppler_field and the driver's settings"
)
_PATIENCE = 1.0  # s, and
_ENOUGH_POINTS = 100  # points, without a static world among them
_STRIDE = 1.0  # s over which the IMU is trusted to show a change of velocity,
_CLEAR_CHANGE = 0.6  # m/s of which would lift some point out of the zero bin of any radar


class DopplerWatch:
    def __init__(self, imu: ImuBuffer) -> None:
        self.unfilled = False
        self._imu = imu
        self._filled = False
        self._no_world = False
        self._world_at: float | None = None
        self._points_since = 0
        self._bias = np.zeros(6)

    @property
    def fault(self) -> str | None:
        return UNFILLED if self.unfilled else NO_WORLD if self._no_world else None

    def observe(self, scan: Scan, saw_world: bool) -> None:
        if saw_world or self._world_at is None:
            self._world_at, self._points_since = scan.time, 0
        self._points_since += len(scan)
        self._no_world = scan.time - self._world_at > _PATIENCE and self._points_since > _ENOUGH_POINTS
        self._filled = self._filled or bool(np.count_nonzero(scan.closing))
        self.unfilled = not self._filled and len(scan) > 0 and self._feels_motion(scan.time)

    def _feels_motion(self, time: float) -> bool:
        """From a clear change of velocity until the IMU is quiet again."""
        earlier, later = self._imu.span(time - 2 * _STRIDE, time - _STRIDE), self._imu.span(time - _STRIDE, time)
        if earlier is None or later is None:
            return self.unfilled
        if is_quiet(self._imu, time, strictly=True):
            self._bias[3:] = later.mean()[3:]
            return False
        (turn, before), (_, after) = earlier.integrate(self._bias), later.integrate(self._bias)
        unknown_bias = 0.0 if self._bias.any() else 1.0
        return self.unfilled or norm(turn.dot(after) - before) > _CLEAR_CHANGE + unknown_bias
