"""What the reference methods share. They take one radar, and its set-up as it is given."""

from abc import ABC, abstractmethod

import numpy as np

from creve_ros.config import Config
from creve_ros.core.creve.box import BoxSolver
from creve_ros.core.inertial.samples import ImuBuffer, ImuSpan
from creve_ros.core.radar.gate import Gate
from creve_ros.core.radar.radar import Radar
from creve_ros.core.radar.scan import Scan
from creve_ros.core.types import Inertial, Solution


class Method(ABC):
    """Turns scans, in time order, into velocities."""

    def __init__(self, config: Config, radar: Radar, imu: ImuBuffer) -> None:
        self.config = config
        self.radar = radar
        self.imu = imu
        self.box = BoxSolver()
        self.rng = np.random.default_rng(0)
        self.time: float | None = None  # of the previous scan

    @property
    def gate(self) -> Gate:
        return self.radar.sensor.gate

    @property
    def doppler_step(self) -> float:
        return self.radar.doppler_step

    @abstractmethod
    def solve(self, scan: Scan) -> tuple[Solution, Inertial | None]:
        """Estimate from the next scan and the IMU samples up to it."""

    def imu_since_last_scan(self, time: float) -> ImuSpan | None:
        """None if there is no mounting, or the samples do not cover that time."""
        return self.imu.span(time if self.time is None else self.time, time) if self.radar.mounting else None
