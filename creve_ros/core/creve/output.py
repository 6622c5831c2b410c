"""From the best track to what is published."""

import math
from typing import Any, Final

from creve_ros.core.algebra import (
    GATE,
    IDENTITY,
    TINY,
    UNOBSERVED_VARIANCE,
    Gaussian,
    Matrix3,
    Vector3,
    diagonal,
    isotropic,
)
from creve_ros.core.creve.box import BoxSolver
from creve_ros.core.creve.step import Step
from creve_ros.core.creve.track import Track
from creve_ros.core.inertial.filter import GRAVITY_VECTOR, GYRO_BIAS, VelocityFilter
from creve_ros.core.radar.rounding import COARSE_STEP
from creve_ros.core.radar.sensor_model import SensorModel
from creve_ros.core.types import Inertial, Mask, Solution, Status

_WEAK_SIGMA: Final = 0.21  # m/s: along an axis that the points know to this, the prediction counts as much as they do
_PREDICTION_INFLATION: Final = 2.0**2  # of its covariance in that gain, as its errors last from scan to scan
_ROUNDING_TIME: Final = 1.0  # s for which a slow robot's points keep rounding the same way
_SIGNIFICANT_BIAS: Final = 1.5  # sigmas from which a gyro bias about the vertical is believed at all


def with_weak_axes_filled(measured: Gaussian, prediction: Gaussian) -> Gaussian:
    """The measurement z, drawn towards the prediction p along any axis where its covariance C is large:

    z - K (z - p),  with  K = C (C + 4 P + 0.21^2 I)^-1
    """
    if measured.covariance.trace() <= (_WEAK_SIGMA / GATE) ** 2:
        return measured
    total = measured.covariance.plus_scaled(prediction.covariance, _PREDICTION_INFLATION) + isotropic(_WEAK_SIGMA**2)
    gain = measured.covariance @ total.inverse()
    covariance = gain.transform(prediction.covariance) + (IDENTITY - gain).transform(measured.covariance)
    # Where nearly all was left to the prediction, the points' own large variance stays, to tell a consumer so.
    covariance = covariance + (gain @ gain @ gain @ gain).transform(measured.covariance)
    return Gaussian(measured.mean - gain.times(measured.mean - prediction.mean), covariance)


def adaptive_gamma(gamma_min: Any, gamma_max: Any, inlier_ratio: float) -> Vector3:
    """The paper's equation 4: the box's half-width grows with the square of the share of the points that agree."""
    least, most = Vector3.of(gamma_min), Vector3.of(gamma_max)
    return least.plus_scaled(most - least, inlier_ratio * inlier_ratio)


def inside_box(measured: Gaussian, prediction: Gaussian, gamma: Vector3, solver: BoxSolver) -> Gaussian:
    """The paper's equation 3: least squares within gamma, plus three sigmas, of the prediction on every axis.

    Returns `measured` itself if that is inside already.
    """
    variances, gap = prediction.covariance.diagonal(), measured.mean - prediction.mean
    half = gamma + Vector3(math.sqrt(variances.x), math.sqrt(variances.y), math.sqrt(variances.z)).scaled(GATE)
    if abs(gap.x) <= half.x and abs(gap.y) <= half.y and abs(gap.z) <= half.z:
        return measured
    normal = measured.covariance.inverse()
    lower, upper = (prediction.mean - half).to_array(), (prediction.mean + half).to_array()
    solved = solver.solve(normal.to_array(), normal.times(measured.mean).to_array(), lower, upper)
    return Gaussian(Vector3.of(solved), measured.covariance)


def fused(estimate: Gaussian, sensor: SensorModel, systematic: Matrix3) -> Gaussian:
    """The filter's estimate, with the errors that it cannot average away, and no claim on an unresolved axis."""
    resolved = diagonal(sensor.gate.resolved)
    covariance = estimate.covariance + systematic + sensor.noise.rounding_covariance(estimate.mean)
    return Gaussian(resolved.times(estimate.mean), covariance.plus_scaled(IDENTITY - resolved, UNOBSERVED_VARIANCE))


def solution(
    status: Status, velocity: Gaussian, fused: Gaussian | None, static: Mask, gamma: Vector3 | None
) -> Solution:
    """In NumPy's arrays, as the layers above take it."""
    gamma_array = gamma.to_array() if gamma else None
    return Solution(status, velocity.mean.to_array(), velocity.covariance.to_array(), static, fused, gamma_array)


def path_correction(track: Track, step: Step) -> Vector3:
    """The errors of a coarse Doppler step last, and would add up in it. So it is shrunk as far as they dominate."""
    if track.innovation is None or step.sensor.noise.step <= COARSE_STEP:
        return track.filter.path_correction
    rounding = step.sensor.noise.rounding_covariance(track.prediction.mean)
    lasting = (track.innovation.information @ rounding).trace() / 3 * _ROUNDING_TIME / (step.evidence_time + TINY)
    return track.filter.path_correction.scaled(1 / (1 + lasting))


def inertial(state: VelocityFilter, path_correction: Vector3) -> Inertial:
    """The gyro's bias about the vertical is shrunk as far as all of the bias may be chance.

    A good gyro is better off without it.
    """
    down, of_gravity = state.gravity.unit(), state.covariance.at(GRAVITY_VECTOR, GRAVITY_VECTOR)
    tilt_variance = abs(of_gravity.trace() - of_gravity.quadratic(down)) / (2 * state.gravity.squared_norm() + TINY)
    heading_variance, heading_bias = (
        abs(state.covariance.at(GYRO_BIAS, GYRO_BIAS).quadratic(down)),
        down.dot(state.gyro_bias),
    )
    by_chance = min(_SIGNIFICANT_BIAS**2 * heading_variance / (state.gyro_bias.squared_norm() + TINY * TINY), 1.0)
    gyro_bias = state.gyro_bias - down.scaled(by_chance * heading_bias)
    return Inertial(
        (state.gyro_reading - gyro_bias).to_array(),
        state.turn.to_array(),
        state.gravity.to_array(),
        state.accel_bias.to_array(),
        gyro_bias.to_array(),
        math.sqrt(tilt_variance),
        math.sqrt(heading_variance),
        path_correction.to_array(),
    )
