"""A pose with its uncertainty, and the motion at that moment."""

import math
from typing import NamedTuple

import numpy as np

from creve_ros.core.algebra import Gaussian, Matrix3, Vector3, diagonal, skew
from creve_ros.core.geometry import Array, to_quaternion
from creve_ros.core.inertial.measurement import RATE_VARIANCE
from creve_ros.core.inertial.mounting import Mounting


class Pose(NamedTuple):
    """Of the IMU, unless another frame is named, in a frame whose z axis points up."""

    time: float
    position: Gaussian
    rotation: Matrix3
    tilt_sigma: float
    yaw_sigma: float
    velocity: Gaussian  # in its own axes, as is
    rate: Vector3  # the angular velocity

    @property
    def attitude_covariance(self) -> Matrix3:
        """About the fixed axes."""
        return diagonal(Vector3(self.tilt_sigma**2, self.tilt_sigma**2, min(self.yaw_sigma, math.pi) ** 2))

    def to_array(self) -> Array:
        """x y z qx qy qz qw"""
        return np.array([*self.position.mean.to_array(), *to_quaternion(self.rotation.to_array())])

    def of(self, frame: Mounting) -> "Pose":
        """The same of another frame on the robot."""
        arm, back = self.rotation.times(frame.translation), frame.inverse()
        position = Gaussian(self.position.mean + arm, self.position.covariance)
        rate = back.rotation.times(self.rate)
        return self._replace(
            position=position.widened(skew(arm).transform(self.attitude_covariance)),
            rotation=self.rotation @ frame.rotation,
            velocity=back.to_parent(self.velocity, rate, RATE_VARIANCE),
            rate=rate,
        )
