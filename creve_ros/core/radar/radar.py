"""One radar: where it sits, and all that has been learned about it."""

import math

import numpy as np

from creve_ros.config import Config
from creve_ros.core.geometry import Mounting
from creve_ros.core.radar.doppler_step import DopplerStep
from creve_ros.core.radar.gate import Gate
from creve_ros.core.radar.noise import PointNoise
from creve_ros.core.radar.own_body import OwnBody
from creve_ros.core.radar.patches import Surveyor
from creve_ros.core.types import Array, Mask, Scan


class Radar:
    def __init__(self, config: Config) -> None:
        self.config = config
        self.mounting = Mounting.from_values(config.mounting.rotation_xyzw, config.mounting.translation)
        self.pose = self.mounting or Mounting(np.eye(3), np.zeros(3))  # with no mounting, the filter is in its axes
        self.period = 2 * config.radar.max_doppler  # m/s after which Doppler wraps, or 0
        self.gate = Gate(config.radar.forward_axis)
        self.step = DopplerStep(config.radar.doppler_step)
        self.noise = PointNoise(self.step)
        self.own_body = OwnBody(config.ransac.zero_threshold)
        self.surveyor = Surveyor()
        self.interval = math.inf  # s between its last two scans
        self._time = -math.inf

    def admit(self, time: float, points: Array, doppler: Array, snr: Array | None) -> tuple[Scan, Mask]:
        """The scan of the (n, 3) points that pass the gate, and which those are."""
        closing = doppler * -self.config.radar.doppler_sign
        scan, used = self.gate.apply(self.config.gate, time, np.ascontiguousarray(points.T), closing, snr)
        self.step.observe(scan.closing)
        self.interval, self._time = time - self._time, time
        return scan, used
