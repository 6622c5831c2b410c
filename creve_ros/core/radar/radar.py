"""One radar: where it sits, and all that has been learned about it."""

import math

import numpy as np

from creve_ros.config import Config, GateConfig
from creve_ros.core.calibration.calibration import Calibration
from creve_ros.core.calibration.quantity import Name
from creve_ros.core.geometry import Mounting
from creve_ros.core.radar.doppler_step import DopplerStep
from creve_ros.core.radar.gate import Gate
from creve_ros.core.radar.noise import PointNoise
from creve_ros.core.radar.own_body import OwnBody
from creve_ros.core.radar.patches import Surveyor
from creve_ros.core.types import Array, Mask, Scan

_OWN_AXES = Mounting(np.eye(3), np.zeros(3))


class Radar:
    def __init__(self, config: Config) -> None:
        self.config = config
        self.accord = 0.0  # the share of late in which it has seen the same world as the leading track
        self.surveyor = Surveyor()
        self.interval = math.inf  # s between its last two scans
        self.given_time = self.time = -math.inf  # of the latest scan: as it came, and with the delay taken off
        self.mounting: Mounting | None = None
        self._take(Calibration.from_config(config))
        self._relearn()

    @property
    def pose(self) -> Mounting:
        """With no mounting, the filter works in the radar's own axes."""
        return self.mounting or _OWN_AXES

    def calibrate(self, calibration: Calibration) -> bool:
        """Use these values from now on. Returns whether Doppler or ranges are then read differently."""
        before, mounting = self.calibration, self.mounting
        self._take(calibration)
        if all(before.in_use(name) == calibration.in_use(name) for name in (Name.ROTATION, Name.TRANSLATION)):
            self.mounting = mounting
        readings = [(own.doppler_factor, own.range_scale, not own.period) for own in (before, calibration)]
        if changed := readings[0] != readings[1]:
            self._relearn()
        return changed

    def _take(self, calibration: Calibration) -> None:
        self.calibration, self.period = calibration, calibration.period
        self.mounting = calibration.mounting

    def _relearn(self) -> None:
        """Forget what was learned from the clouds, as when they turn out to be in other units."""
        self.gate = Gate(self.config.radar.forward_axis)
        self.step = DopplerStep(self.config.radar.doppler_step)
        self.noise = PointNoise()
        self.own_body = OwnBody(self.config.ransac.zero_threshold)

    def admit(self, time: float, points: Array, doppler: Array, snr: Array | None) -> tuple[Scan, Mask]:
        """The scan of the (n, 3) points that pass the gate, and which those are."""
        # A new delay comes in gradually, so that time never goes back.
        calibration = self.calibration
        corrected = max(time - calibration.extra_delay, self.time + min(time - self.given_time, 1.0) / 2)
        self.interval, self.given_time, self.time = corrected - self.time, time, corrected
        limits = self.config.gate
        if snr is not None and limits.min_snr > GateConfig.min_snr:
            doppler = np.where(snr < limits.min_snr, np.nan, doppler)
        scan, used = self.gate.apply(
            limits, corrected, points, doppler, calibration.range_scale, -calibration.doppler_factor
        )
        self.step.observe(scan.closing)
        self.noise.set_step(self.step.coarsest)
        return scan, used
