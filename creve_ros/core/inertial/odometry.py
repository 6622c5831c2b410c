"""Body velocity and dead reckoning."""

from dataclasses import dataclass

import numpy as np

from creve_ros.core.geometry import IDENTITY, Mounting, shortest_rotation
from creve_ros.core.inertial.filter import RATE_VARIANCE
from creve_ros.core.types import Array, Estimate, Inertial

_DOWN = np.array([0.0, 0.0, -1.0])
_TILT_VARIANCE = 0.02**2  # rad^2
_YAW_DRIFT = 0.005  # rad/s
_ERROR_MEMORY = 1.0  # s for which a velocity error persists
_LONGEST_GAP = 10.0  # s: across a longer gap, or a jump of the clock, the path is anyone's guess
_SCALE_ERROR = 0.02  # of the distance covered


def body_twist(velocity: Array, covariance: Array, inertial: Inertial, mounting: Mounting) -> tuple[Array, Array]:
    """A radar velocity and its covariance at the IMU's origin, in the IMU frame."""
    lever = mounting.lever
    turned = mounting.rotation @ covariance @ mounting.rotation.T
    return mounting.to_body(velocity, inertial.angular_velocity), turned + RATE_VARIANCE * lever @ lever.T


@dataclass(frozen=True)
class Pose:
    """The IMU in a z-up frame that starts at its first position."""

    position: Array
    rotation: Array
    variances: Array  # rough: x, y, z, roll, pitch, yaw


class DeadReckoning:
    """Integrates the fused velocity (the paper's equation 7, as a trapezoid). Heading is the gyro's and drifts."""

    def __init__(self) -> None:
        self._position = np.zeros(3)
        self._rotation = IDENTITY
        self._velocity = np.zeros(3)
        self._position_variance = np.full(3, 1e-6)
        self._distance = 0.0
        self._start: float | None = None
        self._time = 0.0

    def advance(self, estimate: Estimate, mounting: Mounting) -> Pose | None:
        """The pose at a scan, or None without an IMU or an estimate; the last velocity carries across those."""
        inertial = estimate.inertial
        if inertial is None:
            return None
        rotation = self._rotation @ inertial.turn
        self._rotation = rotation = shortest_rotation(rotation @ inertial.gravity, _DOWN) @ rotation
        if not estimate.valid:
            return None
        body, covariance = body_twist(estimate.fused_velocity, estimate.fused_covariance, inertial, mounting)
        velocity = rotation @ body
        if self._start is None:
            self._start = self._time = estimate.time
        duration = estimate.time - self._time if estimate.time - self._time < _LONGEST_GAP else 0.0
        move = (velocity + self._velocity) * (duration / 2)
        self._position = self._position + move
        self._position_variance += ((rotation @ covariance) * rotation).sum(1) * duration * _ERROR_MEMORY
        self._distance += float(np.linalg.norm(move))
        self._velocity, self._time = velocity, estimate.time
        yaw_variance = _TILT_VARIANCE + (_YAW_DRIFT * (estimate.time - self._start)) ** 2
        position_variance = self._position_variance + (_SCALE_ERROR * self._distance) ** 2
        return Pose(
            self._position, rotation, np.array([*position_variance, _TILT_VARIANCE, _TILT_VARIANCE, yaw_variance])
        )
