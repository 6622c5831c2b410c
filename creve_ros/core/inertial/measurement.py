"""What the filter can be told: any linear function of the robot's velocity and its angular velocity."""

from __future__ import annotations

import math
from typing import Final, final

from creve_ros.core.algebra import IDENTITY, ZERO, Gaussian, Matrix3, Vector3, skew, zero_vector
from creve_ros.core.blocks import BlockMatrix

RATE_VARIANCE: Final = 0.02**2  # (rad/s)^2 of one bias-corrected gyro sample on a vibrating rig
_INNOVATION_MEMORY: Final = 0.5  # s


@final
class MeasurementModel:
    """z = A v + B w, for the IMU's velocity v and the angular velocity w, which is the gyro's reading less its bias."""

    def __init__(self, of_velocity: Matrix3, of_rate: Matrix3, rate_variance: float) -> None:
        self.of_velocity = of_velocity  # A
        self.of_rate = of_rate  # B
        self.jacobian = BlockMatrix(4, [of_velocity, ZERO, ZERO, of_rate.scaled(-1.0)])  # H, for the filter's state
        self.gyro_noise = of_rate.transform(IDENTITY).scaled(rate_variance)  # what the reading's noise adds to z


def velocity_of_point(position: Vector3, axes: Matrix3) -> MeasurementModel:
    """z = axes (v + w x position), for a point that is fixed to the robot."""
    return MeasurementModel(axes, (axes @ skew(position)).scaled(-1.0), RATE_VARIANCE)


ANGULAR_VELOCITY: Final = MeasurementModel(ZERO, IDENTITY, 0.0)


@final
class Innovation:
    """A measurement against the filter's prediction of it."""

    def __init__(self, measured: Gaussian, predicted: Gaussian) -> None:
        self.residual = measured.mean - predicted.mean
        self.covariance = measured.covariance + predicted.covariance
        self.information = self.covariance.inverse()
        self.squared_distance = self.information.quadratic(self.residual)  # Mahalanobis
        self.was_fused = False

    def excess(self, predicted: Gaussian) -> float:
        """Twice the derivative of its log-likelihood with respect to the log of the prediction's covariance.

        It is 0 on average if that covariance is right, and positive if it is too small.
        """
        expected = (self.information @ predicted.covariance).trace()
        return predicted.covariance.quadratic(self.information.times(self.residual)) - expected


@final
class InnovationSum:
    """A test for a steady pull on the filter, which no single innovation shows (Diesel and Luu, 1995).

    With the innovations r, their covariances S and a factor f that fades with their age, the sum of f S^-1 r has the
    covariance  sum f^2 S^-1  if the filter's model is right.
    """

    def __init__(self) -> None:
        self.mean = zero_vector()  # of the innovations, weighted, in the IMU's axes
        self.squared_distance = 0.0  # of their sum from zero: chi-squared with three degrees of freedom
        self._sum = zero_vector()
        self._information = self._covariance = ZERO
        self._time = -math.inf

    def add(self, time: float, innovation: Innovation, to_imu: Matrix3, weight: float) -> None:
        """`weight` is below 1 for a measurement that shares its errors with the one before."""
        if not weight:
            return
        kept, self._time = math.exp(min(self._time - time, 0.0) / _INNOVATION_MEMORY), max(self._time, time)
        information = to_imu.transform(innovation.information)
        self._sum = self._sum.scaled(kept).plus_scaled(information.times(to_imu.times(innovation.residual)), weight)
        self._covariance = self._covariance.scaled(kept * kept).plus_scaled(information, weight)
        self._information = self._information.scaled(kept).plus_scaled(information, weight)
        self.mean = self._information.inverse().times(self._sum)
        self.squared_distance = self._covariance.inverse().quadratic(self._sum)
