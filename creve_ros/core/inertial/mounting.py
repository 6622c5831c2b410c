"""The fixed pose of one frame on the robot in another."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Final, final

from creve_ros.core.algebra import IDENTITY, Gaussian, Matrix3, Vector3, outer, rotation_by, skew, turn_of, zero_vector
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

    def offset_to(self, other: Mounting) -> tuple[Vector3, Vector3]:
        """The turn about the parent's axes, and the shift, that lead to the other."""
        return turn_of(other.rotation @ self.rotation.transposed()), other.translation - self.translation

    def moved(self, turn: Vector3, shift: Vector3) -> Mounting:
        return Mounting(rotation_by(turn) @ self.rotation, self.translation + shift)

    def to_parent(self, velocity: Gaussian, rate: Vector3, rate_variance: float = 0.0) -> Gaussian:
        """The parent's velocity from this frame's, each in its own axes. `rate` is in the parent's axes.

        v_parent = rotation v + translation x rate, which is the paper's equation 5 without the attitude.
        """
        covariance = self.rotation.transform(velocity.covariance)
        if rate_variance:
            covariance = covariance.plus_scaled(skew(self.translation).transform(IDENTITY), rate_variance)
        return Gaussian(self.rotation.times(velocity.mean) + self.translation.cross(rate), covariance)

    def from_parent(self, velocity: Gaussian, rate: Vector3) -> Gaussian:
        """The inverse of `to_parent`, with the noise of the gyro that gave `rate`."""
        model = self.model
        mean = model.of_velocity.times(velocity.mean) + model.of_rate.times(rate)
        return Gaussian(mean, model.of_velocity.transform(velocity.covariance) + model.gyro_noise)


@final
class MountingError:
    """The uncertainty of how a radar and the IMU relate in space and time."""

    def __init__(self, rotation: Matrix3, translation: Matrix3, delay: float, since: float = 0.0) -> None:
        self.rotation = rotation  # the covariance of a small turn about the IMU's axes
        self.translation = translation
        self.delay = delay  # a variance
        self.since = since  # the time before which the radar may have sat elsewhere

    def of_velocity(self, velocity: Vector3, rate: Vector3, acceleration: Vector3) -> Matrix3:
        """What it adds to the covariance of a velocity that is moved from the radar to the IMU, in the IMU's axes."""
        in_space = skew(velocity).transform(self.rotation) + skew(rate).transform(self.translation)
        return in_space.plus_scaled(outer(acceleration), self.delay)


@final
class Refinement:
    """The best mounting and delay so far, which differ a little from those that were given or found."""

    def __init__(self, mounting: Mounting, extra_delay: float, error: MountingError) -> None:
        self.mounting = mounting
        self.extra_delay = extra_delay  # s on top of the given delay
        self.error = error


SAME_FRAME: Final = Mounting(IDENTITY, zero_vector())
