"""`creve_paper`: Algorithm 1 of Do et al. as published. docs/method.md lists what had to be decided."""

import math

import numpy as np

from creve_ros.config import Config
from creve_ros.core.creve.output import adaptive_gamma
from creve_ros.core.geometry import IDENTITY, norm, skew
from creve_ros.core.inertial.activity import Activity, activity
from creve_ros.core.inertial.mounting import Mounting
from creve_ros.core.inertial.samples import ImuBuffer, ImuSpan
from creve_ros.core.radar.gate import observed_axes
from creve_ros.core.radar.radar import Radar
from creve_ros.core.radar.scan import Scan
from creve_ros.core.reference.attitude import Attitude
from creve_ros.core.reference.method import Method
from creve_ros.core.reference.ransac import LeastSquares, draw_count, inlier_threshold, ransac, residual_variance
from creve_ros.core.types import Array, Inertial, Mask, Solution, Status

BIAS_CUTOFF = 0.01  # Hz
_POINT_SIGMA = 0.05  # m/s: the least noise assumed of a point
_STILL_SIGMA = 0.025  # m/s, as REVE
_DRIFT = 0.5  # m/s^2: the assumed error of the acceleration while only predicting
_TIE_BREAK = 1e-8  # pulls an axis that no point observes to the prediction


def radar_acceleration(force: Array, accel_bias: Array, gravity: Array, mounting: Mounting) -> Array:
    """Equation 2, with gravity already in the IMU frame."""
    return (force - accel_bias + gravity) @ mounting.rotation.to_array()


def body_velocity(velocity: Array, rate: Array, mounting: Mounting) -> Array:
    """Equation 5, in the IMU frame."""
    return mounting.rotation.to_array().dot(velocity) + skew(mounting.translation.to_array()).dot(rate)


def measured_accel_bias(force: Array, gravity: Array, velocity_change: Array, duration: float) -> Array:
    """Equation 6, with gravity and the change of the body's velocity in the current IMU frame."""
    return force + gravity - velocity_change / duration


def low_pass(previous: Array, value: Array, duration: float) -> Array:
    return previous + (1 - math.exp(-2 * math.pi * BIAS_CUTOFF * duration)) * (value - previous)


class CrevePaper(Method):
    def __init__(self, config: Config, radar: Radar, imu: ImuBuffer) -> None:
        super().__init__(config, radar, imu)
        self._draws = draw_count(config.ransac.success_probability, config.ransac.outlier_probability)
        self._attitude = Attitude()
        self._last: Solution | None = None  # the previous scan's, if it had one
        self._body_velocity: Array | None = None
        self._measured_at = -math.inf

    def solve(self, scan: Scan) -> tuple[Solution, Inertial | None]:
        prior = self._prior(scan)
        span = self.imu_since_last_scan(scan.time)
        solution, inertial = prior, None
        if span is None or self.radar.mounting is None:
            self._attitude.lose_track()
            self._body_velocity = None
        else:
            inertial = self._attitude.advance(span, prior.status is Status.STILL, self._body_velocity)
            if self._last is not None and self._body_velocity is not None:
                solution = self._constrain(scan, prior, self._last, span, inertial, self.radar.mounting)
            self._update_bias(solution, span, inertial, self.radar.mounting)
        self._last = None if solution.status is Status.REJECTED else solution
        if solution.status not in (Status.REJECTED, Status.PREDICTED):
            self._measured_at = scan.time
        return solution, inertial

    def _prior(self, scan: Scan) -> Solution:
        """Lines 4 to 9: zero velocity, or RANSAC/LSQ."""
        settings, axes = self.config.ransac, observed_axes(scan.rays)
        if len(scan) < 3:
            return Solution.rejected(len(scan))
        speeds = np.abs(scan.closing)
        if np.median(speeds) < settings.zero_threshold:
            covariance = IDENTITY * (_STILL_SIGMA**2 + self.doppler_step**2 / 48)
            return Solution(Status.STILL, np.zeros(3), covariance, speeds < settings.zero_threshold)
        threshold = inlier_threshold(settings.inlier_threshold, self.doppler_step)
        static = ransac(scan.rays[axes], scan.closing, self._draws, threshold, self.rng)
        if not static.any():
            return Solution.rejected(len(scan))
        fit = LeastSquares.of(scan.rays[:, static], scan.closing[static])
        velocity = fit.solve()
        return Solution(Status.RADAR_ONLY, velocity, self._covariance(scan, static, fit, velocity), static)

    def _constrain(
        self, scan: Scan, prior: Solution, last: Solution, span: ImuSpan, inertial: Inertial, mounting: Mounting
    ) -> Solution:
        """Lines 10 to 16: keep the prior if the acceleration allows it, else solve inside the box."""
        acceleration = radar_acceleration(span.mean().to_array()[:3], inertial.accel_bias, inertial.gravity, mounting)
        predicted = last.velocity + acceleration * span.duration
        if prior.status is Status.REJECTED:
            return self._predict(scan, last, predicted, span.duration)
        gamma = adaptive_gamma(self.config.gamma_min, self.config.gamma_max, float(prior.static.mean())).to_array()
        predicted[self.gate.flat] = 0.0
        if (np.abs(prior.velocity - predicted) <= gamma).all():
            status = Status.STILL if prior.status is Status.STILL else Status.OK
            return Solution(status, prior.velocity, prior.covariance, prior.static, gamma=gamma)
        fit = LeastSquares.of(scan.rays[:, prior.static], scan.closing[prior.static])
        normal, rhs = fit.normal + _TIE_BREAK * IDENTITY, fit.rhs + _TIE_BREAK * predicted
        velocity = self.box.solve(normal, rhs, predicted - gamma, predicted + gamma)
        moved = velocity - prior.velocity  # radar and IMU differ by this much, and either may be right
        return Solution(
            Status.CONSTRAINED, velocity, prior.covariance + np.outer(moved, moved), prior.static, None, gamma
        )

    def _predict(self, scan: Scan, last: Solution, predicted: Array, duration: float) -> Solution:
        """With fewer than three points there is only the centre of the box."""
        static, elapsed = np.zeros(len(scan), bool), scan.time - self._measured_at
        steady = activity(self.imu, scan.time) in (Activity.QUIET, Activity.STEADY)
        if norm(predicted) < 0.1 + self.doppler_step / 2 and steady:
            return Solution(Status.STILL, np.zeros(3), IDENTITY * (0.05**2 + self.doppler_step**2 / 12), static)
        if elapsed > self.config.prediction_timeout:
            return Solution.rejected(len(scan))
        growth = _DRIFT**2 * (elapsed**2 - (elapsed - duration) ** 2)
        return Solution(Status.PREDICTED, predicted, last.covariance + growth * IDENTITY, static)

    def _update_bias(self, solution: Solution, span: ImuSpan, inertial: Inertial, mounting: Mounting) -> None:
        """Line 13: only a constrained estimate updates the accelerometer bias."""
        previous, self._body_velocity = self._body_velocity, None
        if solution.status is Status.REJECTED:
            return
        self._body_velocity = body_velocity(solution.velocity, inertial.angular_velocity, mounting)
        if solution.status is Status.CONSTRAINED and previous is not None and span.duration:
            change = self._body_velocity - previous @ inertial.turn
            measured = measured_accel_bias(span.mean().to_array()[:3], inertial.gravity, change, span.duration)
            smoothed = low_pass(inertial.accel_bias, measured, span.duration)
            self._attitude.bias = np.concatenate([smoothed, inertial.gyro_bias])

    def _covariance(self, scan: Scan, static: Mask, fit: LeastSquares, velocity: Array) -> Array:
        variance = residual_variance(scan.rays[:, static], scan.closing[static], velocity, 3)
        return fit.covariance(max(variance, _POINT_SIGMA**2 + self.doppler_step**2 / 12)) + _STILL_SIGMA**2 * IDENTITY
