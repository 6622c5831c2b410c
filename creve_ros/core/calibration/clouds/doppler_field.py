"""What single scans show of the Doppler field: that no velocity fits it, or that it is always zero or whole."""

import math
from typing import Final, final

import numpy as np

from creve_ros.core.geometry import norm
from creve_ros.core.inertial.activity import Activity, activity
from creve_ros.core.inertial.samples import ImuBuffer
from creve_ros.core.radar.scan import Scan
from creve_ros.core.setup.calibration import Calibration
from creve_ros.core.setup.fault import Fault, Remedy
from creve_ros.core.setup.quantity import Name, Quantity, State, Verdicts
from creve_ros.core.types import Array

NO_CONSENSUS: Final = Fault(
    "no consensus",
    "the scans have enough points, but no velocity fits their Doppler",
    "check that radar.doppler_field is the radial speed, and that the radar sees things that stand still",
    Remedy.SILENT,
)
UNFILLED: Final = Fault(
    "unfilled",
    "every Doppler value is zero although the IMU feels motion, so the driver does not fill that field",
    "check radar.doppler_field and the driver's settings",
    Remedy.SILENT,
)

ENOUGH_POINTS: Final = 12  # a scan. With fewer, a sound radar often has no consensus, or only sees the robot itself
_PATIENCE: Final = 1.0  # s, and
_PATIENCE_POINTS: Final = 100  # points without a consensus, before that is reported
_PROVEN: Final = 5.0  # s of scans with a consensus, after which dust or a blocked view is the likelier cause,
_PROVEN_PATIENCE: Final = 60.0  # and s without one before the field is blamed all the same
_FILLED_FOR: Final = (
    60.0  # s for which one value other than zero vouches for the field, as on a robot that rides a lift
)
_STRIDE: Final = 1.0  # s over which the IMU is trusted to show a change of velocity
_CLEAR_CHANGE: Final = 0.6  # m/s: such a change would lift some point out of the zero bin of any radar
_UNKNOWN_BIAS: Final = 1.0  # m/s more, until a standstill has shown the gyro's bias
_LEAST_WHOLE, _LEAST_SIZES = 20, 4  # values that must be whole numbers, and different sizes among them
_MOST_VALUES: Final = 200  # of a scan that are looked at for that
_WHOLE_PAUSE: Final = 3.0  # s after one that was not


@final
class WholeNumberTest:
    """Doppler that comes in whole numbers is likelier a count of bins than m/s."""

    def __init__(self) -> None:
        self._sizes: set[float] = set()  # other than zero, since the latest value that was not whole,
        self._count = 0  # and how many values had them
        self._due = -math.inf

    def add(self, time: float, doppler: Array) -> bool:
        """Of the values as they were sent. Returns whether they have all been whole for long enough."""
        if time >= self._due:
            sizes = np.abs(doppler[np.isfinite(doppler) & (doppler != 0)][:_MOST_VALUES])
            if (sizes != np.rint(sizes)).any():
                self._sizes, self._count, self._due = set(), 0, time + _WHOLE_PAUSE
            else:
                self._count += len(sizes)
                self._sizes |= set(sizes.tolist()) if len(self._sizes) < _LEAST_SIZES else set()
        return len(self._sizes) >= _LEAST_SIZES and self._count >= _LEAST_WHOLE


@final
class DopplerFieldTest:
    def __init__(self, imu: ImuBuffer) -> None:
        self._imu = imu
        self._consensus_at, self._points_since = math.nan, 0
        self._consensus_time = 0.0  # s
        self._filled_at = -math.inf
        self._points = 0.0  # a scan, as a moving average
        self._bias = np.zeros(6)

    def add(self, scan: Scan, has_consensus: bool, imu_is_sound: bool, calibration: Calibration) -> Verdicts:
        count = len(scan)
        self._points += (count - self._points) / 10
        if has_consensus and scan.time - self._consensus_at < _PATIENCE:
            self._consensus_time += scan.time - self._consensus_at
        if has_consensus or math.isnan(self._consensus_at):
            self._consensus_at, self._points_since = scan.time, 0
        self._points_since += count
        if scan.time - self._filled_at > _STRIDE and scan.closing.any():
            self._filled_at = scan.time

        all_zero = scan.time - self._filled_at > _FILLED_FOR
        if has_consensus and not all_zero and not calibration.faults:
            return {}
        name = Name.DOPPLER_FIELD
        standing, enough = calibration.quantities[name], self._points >= ENOUGH_POINTS
        if standing.fault is UNFILLED:
            over = not all_zero or activity(self._imu, scan.time) is Activity.QUIET
            return {name: Quantity(State.GIVEN, standing.value)} if over else {}
        if standing.state is State.FAULT or not enough:
            return {}
        if all_zero and imu_is_sound and self._imu_feels_motion(scan.time):
            return {name: Quantity(State.FAULT, standing.value, UNFILLED)}
        patience = _PROVEN_PATIENCE if standing.state is State.VERIFIED or self._consensus_time > _PROVEN else _PATIENCE
        if scan.time - self._consensus_at > patience and self._points_since > _PATIENCE_POINTS:
            return {name: Quantity(State.SUSPECT, fault=NO_CONSENSUS)}
        return {}

    def _imu_feels_motion(self, time: float) -> bool:
        """Whether the velocity changed differently in the last two strides, which gravity cannot explain."""
        earlier, later = self._imu.span(time - 2 * _STRIDE, time - _STRIDE), self._imu.span(time - _STRIDE, time)
        if earlier is None or later is None:
            return False
        if activity(self._imu, time) is Activity.QUIET:
            self._bias[3:] = later.mean().rate.to_array()
            return False
        (turn, before), (_, after) = earlier.integrate_as_arrays(self._bias), later.integrate_as_arrays(self._bias)
        return norm(turn.dot(after) - before) > _CLEAR_CHANGE + (0.0 if self._bias.any() else _UNKNOWN_BIAS)
