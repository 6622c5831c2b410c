"""What goes into a method and what comes out."""

from dataclasses import dataclass
from enum import Enum
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from creve_ros.core.algebra import Gaussian
from creve_ros.core.geometry import Array

Mask = NDArray[np.bool_]


class Status(str, Enum):
    """How an estimate came about. Compares equal to its text."""

    OK = "ok"
    CONSTRAINED = "constrained"  # the box changed the radar's answer
    STILL = "still"
    RADAR_ONLY = "radar_only"  # measured without the IMU's help
    PREDICTED = "predicted"  # the scan said nothing
    REJECTED = "rejected"  # no estimate

    def __str__(self) -> str:
        return self.value


class Doubt(str, Enum):
    """Why the scene leaves an estimate uncertain. None is a fault of the set-up. Compares equal to its text."""

    FLOOR = "the floor seems to accelerate, so the accelerometer is not trusted"
    ONE_OBJECT = "only one object is in view, and it may be moving"
    ACCELERATING_OBJECT = "what is in view accelerates while the IMU does not, so it may be a moving object"
    TWO_WORLDS = "two groups of points move differently, and either may be the static world"
    ONLY_OBJECTS = "only moving objects are in view"
    NOTHING_STATIC = "the static world is out of view"
    WRAPPED = "the speed is beyond the Doppler limit, where this radar puts its points in wrong directions"

    def __str__(self) -> str:
        return self.value


class Inertial(NamedTuple):
    """What a method knows of the IMU at a scan, in the IMU frame."""

    angular_velocity: Array  # bias removed
    turn: Array  # rotates this scan's IMU axes into the previous scan's
    gravity: Array  # points down
    accel_bias: Array
    gyro_bias: Array
    tilt_sigma: float = 0.03  # rad of gravity's direction, and
    heading_sigma: float = 0.005  # rad/s of the gyro's bias about it; rough where a method has no filter
    path_correction: Array = np.zeros(3)  # m that this scan adds to the path before it, in the previous scan's axes

    @property
    def bias(self) -> Array:
        return np.concatenate([self.accel_bias, self.gyro_bias])


@dataclass(frozen=True)
class Estimate:
    """The result for one scan. Velocities are the radar's own, in m/s along the cloud's axes."""

    time: float
    status: Status
    velocity: Array  # NaN if the status is `rejected`
    covariance: Array
    fused_velocity: Array  # radar and IMU together; methods without a filter repeat `velocity`
    fused_covariance: Array
    used: Mask  # for each input point: is it finite and inside the gate?
    static: Mask  # for each input point: does it belong to the consensus?
    gamma: Array | None = None  # the paper's half-width of the box, where there was one
    inertial: Inertial | None = None
    doubt: Doubt | None = None  # why the covariance is wide, or why there is no measurement
    pose: Array | None = None  # the IMU's x y z qx qy qz qw, by dead reckoning. Only `Estimator` fills it in
    wheel_slip: bool = False  # whether the wheels now disagree with the radar and the IMU
    from_wheels: bool = False  # whether it is `predicted` with their help. Only the fused velocity is then of use

    @classmethod
    def rejected(cls, time: float, points: int) -> "Estimate":
        """For a scan that no method has looked at."""
        status, velocity, covariance, none, *_ = Solution.rejected(points)
        return cls(time, status, velocity, covariance, velocity, covariance, none, none)

    @property
    def valid(self) -> bool:
        return self.status is not Status.REJECTED

    @property
    def inlier_ratio(self) -> float:
        return int(np.count_nonzero(self.static)) / max(int(np.count_nonzero(self.used)), 1)


class Solution(NamedTuple):
    """A method's answer, before it is mapped back to the input points."""

    status: Status
    velocity: Array
    covariance: Array
    static: Mask
    fused: Gaussian | None = None
    gamma: Array | None = None
    from_wheels: bool = False

    @classmethod
    def rejected(cls, points: int) -> "Solution":
        return cls(Status.REJECTED, np.full(3, np.nan), np.full((3, 3), np.nan), np.zeros(points, bool))
