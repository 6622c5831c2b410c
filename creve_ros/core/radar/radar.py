"""One radar: its calibration, its clock, and what has been learned of it."""

import math
from collections.abc import Mapping
from typing import Any, final

from creve_ros.config import Config
from creve_ros.core.algebra import TINY
from creve_ros.core.inertial.mounting import SAME_FRAME, Mounting, MountingError, Refinement
from creve_ros.core.radar.scan import Scan
from creve_ros.core.radar.sensor_model import SensorModel
from creve_ros.core.setup.calibration import Calibration
from creve_ros.core.setup.quantity import EXTRINSICS, Name, rounded_extrinsics
from creve_ros.core.types import Array, Mask


@final
class Radar:
    def __init__(self, config: Config, remembered: Mapping[Name, Any] | None = None) -> None:
        self.config = config
        self.calibration = Calibration.from_config(config, remembered)
        self.mounting: Mounting | None = self.calibration.mounting  # the best that is known
        self.mounting_error: MountingError | None = None  # None while nothing is refined
        self.frame: Mounting = self.mounting or SAME_FRAME  # the one that the tracks use; or else the radar's own axes
        self.extra_delay: float = self.calibration.extra_delay  # s by which scans are older than their times say
        self.period: float = self.calibration.period  # m/s after which Doppler wraps, or 0
        self.sensor = SensorModel(config)
        self.given_time = -math.inf  # of the latest scan, as it came,
        self.time = -math.inf  # and with the learned delay taken off
        self.interval = math.inf  # s between its last two scans

    @property
    def doppler_step(self) -> float:
        return self.sensor.step.value

    @property
    def usable_period(self) -> float:
        """The period by which Doppler may be unwrapped, or 0."""
        return 0.0 if self.sensor.wrapped_points.are_misplaced else self.period

    def worth_keeping(self) -> dict[Name, Any]:
        """What has been verified and was not given."""
        return self.calibration.worth_keeping(self._refined())

    def values_in_use(self) -> dict[Name, Any]:
        """The mounting, wherever it comes from, and every other value that is not the given one."""
        calibration, parts = self.calibration, (Name.ROTATION, Name.TRANSLATION)
        mounting = {name: value for name in parts if (value := calibration.in_use(name))}
        return mounting | calibration.corrections | self._refined()

    def _refined(self) -> dict[Name, Any]:
        """The values that refinement has changed, rounded as a user would write them."""
        calibration = self.calibration
        if not (self.mounting and calibration.mounting):
            return {}
        turn, shift = calibration.mounting.offset_to(self.mounting)
        values = rounded_extrinsics(
            self.mounting.rotation.to_array(),
            self.mounting.translation.to_array(),
            calibration.given[Name.DELAY] + self.extra_delay,
        )
        changes = (turn.norm(), shift.norm(), abs(self.extra_delay - calibration.extra_delay))
        return {name: values[name] for name, change in zip(EXTRINSICS, changes) if change > TINY}

    def calibrate(self, calibration: Calibration) -> bool:
        """Use these values from now on. Returns whether the clouds' units change."""
        before, self.calibration, self.period = self.calibration, calibration, calibration.period
        if any(before.in_use(name) != calibration.in_use(name) for name in (Name.ROTATION, Name.TRANSLATION)):
            self.mounting, self.frame = calibration.mounting, calibration.mounting or SAME_FRAME
        if before.extra_delay != calibration.extra_delay:
            self.extra_delay = calibration.extra_delay
        if units_change := _units(before) != _units(calibration):
            self.sensor = SensorModel(self.config)
        return units_change

    def refine(self, refinement: Refinement) -> None:
        self.mounting, self.mounting_error = refinement.mounting, refinement.error
        self.extra_delay = refinement.extra_delay

    def admit(self, time: float, points: Array, doppler: Array, snr: Array | None) -> tuple[Scan, Mask]:
        """The scan of the (n, 3) points that pass the gate, and which those are."""
        # A new delay comes in gradually, so that time never goes back.
        corrected = max(time - self.extra_delay, self.time + min(time - self.given_time, 1.0) / 2)
        self.interval, self.given_time, self.time = corrected - self.time, time, corrected
        return self.sensor.admit(corrected, points, doppler, snr, self.config.gate, self.calibration)


def _units(calibration: Calibration) -> tuple[float, float, bool]:
    return calibration.doppler_factor, calibration.range_scale, not calibration.period
