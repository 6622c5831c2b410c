"""The fixed pose of one frame on the robot in another."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Final, final

from creve_ros.core.algebra import IDENTITY, Gaussian, Matrix3, Vector3, skew, zero_vector
from creve_ros.core.geometry import from_quaternion
from creve_ros.core.inertial.measurement import velocity_of_point


@final
class Mounting:
    """p_parent = rotation p + translation. Unless another is named, the parent is the IMU's frame."""

    def __init__(self, rotation: Matrix3, translation: Vector3) -> None:
        self.rotation = rotation
        self.translation = translation
        self.model = velocity_of_point(translation, rotation.transposed())  # its velocity, from the parent's

    @staticmethod
    def of(xyzw: Sequence[float], translation: Sequence[float]) -> Mounting:
        return Mounting(Matrix3.of(from_quaternion(xyzw)), Vector3.of(translation))

    def inverse(self) -> Mounting:
        back = self.rotation.transposed()
        return Mounting(back, back.times(self.translation).scaled(-1.0))

    def __matmul__(self, child: Mounting) -> Mounting:
        """The pose in the parent of a frame that has the pose `child` in this one."""
        return Mounting(self.rotation @ child.rotation, self.translation + self.rotation.times(child.translation))

    def to_parent(self, velocity: Gaussian, rate: Vector3, rate_variance: float = 0.0) -> Gaussian:
        """The parent's velocity from this frame's, each in its own axes. `rate` is in the parent's axes.

        v_parent = rotation v + translation x rate, which is the paper's equation 5 without the attitude.
        """
        covariance = self.rotation.transform(velocity.covariance)
        if rate_variance:
            covariance = covariance.plus_scaled(skew(self.translation).transform(IDENTITY), rate_variance)
        return Gaussian(self.rotation.times(velocity.mean) + self.translation.cross(rate), covariance)


SAME_FRAME: Final = Mounting(IDENTITY, zero_vector())
