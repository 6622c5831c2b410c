"""What a calibration is after."""

from collections.abc import Generator
from dataclasses import dataclass, field, replace
from typing import TypeVar

import numpy as np
from scipy.spatial.transform import Rotation

from creve_ros.core.geometry import IDENTITY, norm
from creve_ros.core.types import Array

# Where each part stands in a step of the fit, and in its covariance. The rotation is about the IMU's axes.
ROTATION, TRANSLATION, DELAY = slice(0, 3), slice(3, 6), 6
BIAS, ACCEL_BIAS, GYRO_BIAS, FORWARD, AXLE = slice(7, 13), slice(7, 10), slice(10, 13), slice(13, 16), slice(16, 19)
SIZE = 19

OVERHEAD = 100  # scans' worth that any step of it costs
_T = TypeVar("_T")
Work = Generator[int, None, _T]  # a long computation that pauses, each time saying how many scans' worth it has done


def finished(work: Work[_T]) -> _T:
    try:
        while True:
            next(work)
    except StopIteration as end:
        result: _T = end.value
        return result


@dataclass(frozen=True)
class Setup:
    rotation: Array = field(default_factory=IDENTITY.copy)
    translation: Array = field(default_factory=lambda: np.zeros(3))
    delay: float = 0.0  # on top of the configured one
    sign: float = 1.0
    bias: Array = field(default_factory=lambda: np.zeros(6))
    forward: Array = field(default_factory=lambda: np.zeros(3))  # as in `Wheels`; all zero while unknown
    axle: Array = field(default_factory=lambda: np.zeros(3))

    def moved(self, step: Array) -> "Setup":
        forward = self.forward + step[FORWARD]
        return replace(
            self,
            rotation=Rotation.from_rotvec(step[ROTATION]).as_matrix() @ self.rotation,
            translation=self.translation + step[TRANSLATION],
            delay=self.delay + float(step[DELAY]),
            bias=self.bias + step[BIAS],
            forward=forward / max(norm(forward), 1e-9),
            axle=self.axle + step[AXLE],
        )

    def turn_from(self, other: "Setup") -> Array:
        """The rotation vector that turns the other's mounting into this one."""
        return np.asarray(Rotation.from_matrix(self.rotation @ other.rotation.T).as_rotvec())
