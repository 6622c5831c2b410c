"""The body frame, in which the robot's own motion is given."""

import math
from typing import NamedTuple

from creve_ros.config import Config
from creve_ros.core.algebra import IDENTITY, TINY, Gaussian, Vector3, outer
from creve_ros.core.inertial.mounting import SAME_FRAME, Mounting
from creve_ros.pipeline.transforms import Transforms

_USUAL_FRAME = "base_link"
_UPRIGHT = math.cos(math.radians(15))  # an axis this near to gravity is the robot's vertical
_AXES = (Vector3(0.0, 0.0, 1.0), Vector3(0.0, 1.0, 0.0), Vector3(1.0, 0.0, 0.0))


class Body(NamedTuple):
    """The frame that `body.*` places, or else TF; or the IMU's, while neither does."""

    frame: str
    pose: Mounting  # in the IMU's frame
    is_as_configured: bool
    is_from_parameters: bool
    is_wheeled: bool

    @classmethod
    def locate(cls, config: Config, transforms: Transforms, imu_frame: str) -> "Body":
        wanted, is_wheeled = config.body_frame_id.lstrip("/") or imu_frame, config.platform == "wheeled"
        if (given := config.body).rotation_xyzw or given.translation:
            imu = Mounting.of(given.rotation_xyzw or (0, 0, 0, 1), given.translation or (0, 0, 0))
            return cls(config.body_frame_id.lstrip("/") or _USUAL_FRAME, imu.inverse(), True, True, is_wheeled)
        if pose := transforms.mounting(imu_frame, wanted):
            return cls(wanted, pose, True, False, is_wheeled)
        return cls(imu_frame, SAME_FRAME, wanted == imu_frame, False, is_wheeled)

    def in_own_axes(self, vector: Vector3) -> Vector3:
        """From the IMU's."""
        return self.pose.rotation.transposed().times(vector)

    def with_vertical_uncorrelated(self, velocity: Gaussian, vertical: Vector3 | None) -> Gaussian:
        """On wheels. In `two_d_mode`, robot_localization overwrites the vertical variance and keeps the rest."""
        if not self.is_wheeled:
            return velocity
        up = _AXES[0] if vertical is None else vertical.scaled(1 / max(vertical.norm(), TINY))
        along = outer(next((axis for axis in _AXES if abs(axis.dot(up)) > _UPRIGHT), up))
        covariance = velocity.covariance
        return Gaussian(velocity.mean, (IDENTITY - along).transform(covariance) + along.transform(covariance))
