"""A twist in MAVLink's terms."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from creve_ros.core.types import Array

# Between ROS's forward, left, up and MAVLink's forward, right, down, either way.
FLIP = np.array([1.0, -1.0, -1.0])


class BodyVelocity(NamedTuple):
    """In the axes forward, right and down."""

    stamp: int  # ns on the host's clock
    linear: Array
    angular: Array
    covariance: Array  # 3 x 3, of `linear`

    @classmethod
    def from_ros(cls, stamp: int, linear: ArrayLike, angular: ArrayLike, covariance: ArrayLike) -> "BodyVelocity":
        """`covariance` has a twist's 36 values."""
        flipped = np.reshape(covariance, (6, 6))[:3, :3] * np.outer(FLIP, FLIP)
        return cls(
            stamp, FLIP * np.asarray(linear), np.nan_to_num(FLIP * np.asarray(angular), posinf=0, neginf=0), flipped
        )

    @property
    def is_sound(self) -> bool:
        """Whether it fits MAVLink's floats, and has a variance on each axis."""
        values = np.concatenate([self.linear, self.angular, self.covariance.ravel()])
        return bool((np.abs(values) < np.finfo(np.float32).max).all() and (self.covariance.diagonal() > 0).all())
