"""A cloud whose ranges no radar could reach is in another unit. That shows at rest, and in any scene."""

import math

import numpy as np

from creve_ros.core.calibration.clouds.raw_scan import RawScan
from creve_ros.core.setup.calibration import Calibration
from creve_ros.core.setup.quantity import Name, Quantity, State, Verdicts

_BEYOND_REACH = 350.0  # m, beyond which a quarter of the points must lie
_FAR_WHEN_SLOW, _FAR_WHEN_FAST = 25.0, 200.0  # m within which three quarters usually do,
_FAST = 4.0  # below and above this many m/s
_TOO_NEAR = 1.0  # m within which three quarters lie, once the cloud is in metres again
_LEAST_POINTS = 4
_AGREEING = 5  # scans in a row that decide
_PAUSE = 1.0  # s between two looks while nothing is amiss


class RangeUnitTest:
    def __init__(self) -> None:
        self.due = -math.inf
        self._against = 0  # scans in a row

    def add(self, raw: RawScan, calibration: Calibration) -> Verdicts:
        """It cannot be sure of centimetres against millimetres. Registration can, and no velocity depends on that."""
        scan, name = raw.scan, Name.RANGE_UNIT
        given, unit = calibration.given[name], calibration.best(name)
        far = float(np.sort(scan.ranges)[len(scan) * 3 // 4]) if len(scan) >= _LEAST_POINTS else math.nan
        is_too_far = far * unit > _BEYOND_REACH
        is_in_metres_again = unit < given and far * unit < _TOO_NEAR and far * given < _FAR_WHEN_SLOW * 2
        self._against = self._against + 1 if is_too_far or is_in_metres_again else 0
        self.due = raw.time + (0.0 if self._against else _PAUSE)
        if self._against < _AGREEING:
            return {}
        self._against = 0
        if is_in_metres_again:
            return {name: Quantity(State.GIVEN, given)}
        is_fast = float(np.median(np.abs(scan.closing))) * calibration.best(Name.DOPPLER_SCALE) > _FAST
        in_centimetres = far / 100 < (_FAR_WHEN_FAST if is_fast else _FAR_WHEN_SLOW)
        return {name: Quantity(State.VERIFIED, 0.01 if in_centimetres else 0.001)}
