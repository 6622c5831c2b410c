"""The radar-only methods that CREVE is compared with, written from their published descriptions.

Each gets its fair best: a planar radar is fitted in two dimensions, thresholds follow a coarse Doppler step, and the
stamps and point gate are ours. The IMU only serves `~/twist_body` and `~/odom`.
"""

from collections import deque

import numpy as np

from creve_ros.config import Config
from creve_ros.core.geometry import IDENTITY, norm
from creve_ros.core.inertial.samples import ImuBuffer
from creve_ros.core.radar.gate import observed_axes, within_angles
from creve_ros.core.radar.radar import Radar
from creve_ros.core.radar.scan import Scan
from creve_ros.core.reference.attitude import Attitude
from creve_ros.core.reference.method import Method
from creve_ros.core.reference.ransac import (
    LeastSquares,
    draw_count,
    inlier_threshold,
    is_well_conditioned,
    ransac,
    residual_variance,
)
from creve_ros.core.types import Array, Inertial, Mask, Solution, Status


class Reve(Method):
    """Doer and Trommer's estimator with its demo settings. Works in forward, sideways, up."""

    _DRAWS = draw_count(0.9999, 0.4)
    _STILL_SIGMA = 0.025
    _MAX_SIGMA = np.array([0.15, 0.2, 0.2])
    _SIGMA_OFFSET = np.array([0.025, 0.05, 0.05])

    def __init__(self, config: Config, radar: Radar, imu: ImuBuffer) -> None:
        super().__init__(config, radar, imu)
        self._attitude = Attitude()

    def solve(self, scan: Scan) -> tuple[Solution, Inertial | None]:
        frame = self.gate.frame
        turned = Scan(scan.time, frame @ scan.rays, scan.ranges, scan.closing)
        kept = self._kept(turned)
        found = self._estimate(turned.select(kept))
        static = kept.copy()
        static[kept] = found.static
        solution = Solution(found.status, found.velocity @ frame, frame.T @ found.covariance @ frame, static)
        span = self.imu_since_last_scan(scan.time)
        if span is None:
            self._attitude.lose_track()
            return solution, None
        return solution, self._attitude.advance(span, solution.status is Status.STILL)

    @property
    def _threshold(self) -> float:
        return inlier_threshold(self.config.ransac.inlier_threshold, self.doppler_step)

    def _kept(self, scan: Scan) -> Mask:
        return within_angles(scan.rays, 60, 60) & (scan.ranges < 100)

    def _estimate(self, scan: Scan) -> Solution:
        if len(scan) < 3:
            return Solution.rejected(len(scan))
        speeds, zero = np.abs(scan.closing), self.config.ransac.zero_threshold
        if np.sort(speeds)[int(0.75 * len(scan))] < zero:
            return Solution(Status.STILL, np.zeros(3), self._STILL_SIGMA**2 * IDENTITY, speeds < zero)
        axes = observed_axes(scan.rays)
        static = self._inliers(scan, axes)
        rays, closing = scan.rays[:, static], scan.closing[static]
        fit = LeastSquares.of(rays, closing)
        if len(closing) <= axes.sum() or not is_well_conditioned(fit.normal[axes][:, axes]):
            return Solution.rejected(len(scan))
        velocity = self._fit(rays, closing, fit)
        covariance = fit.covariance(residual_variance(rays, closing, velocity, int(axes.sum())))
        # The limits assume REVE's 0.15 m/s threshold, and widen with it.
        if (np.sqrt(covariance.diagonal()) >= self._MAX_SIGMA * self._threshold / 0.15)[axes].any():
            return Solution.rejected(len(scan))
        return Solution(Status.RADAR_ONLY, velocity, covariance + np.diag(self._SIGMA_OFFSET**2), static)

    def _inliers(self, scan: Scan, axes: Mask) -> Mask:
        return ransac(scan.rays[axes], scan.closing, self._DRAWS, self._threshold, self.rng)

    def _fit(self, rays: Array, closing: Array, fit: LeastSquares) -> Array:
        return fit.solve()


class Dereve(Reve):
    """A reconstruction of the decoupled RANSAC of Jung et al., of which no code or settings are public.

    Stage one finds vx and vy. Stage two finds vz from those inliers' x and z, with vy taken out first: the most
    accurate of the readings that the description allows.
    """

    _DRAWS = draw_count(0.9999, 0.4, sample_size=2)

    def _inliers(self, scan: Scan, axes: Mask) -> Mask:
        static = ransac(scan.rays[:2], scan.closing, self._DRAWS, self._threshold, self.rng)
        if axes[2] and static.any():
            rays, closing = scan.rays[:, static], scan.closing[static]
            rest = closing - _solve(rays[:2], closing)[1] * rays[1]
            static[static] = ransac(rays[::2], rest, self._DRAWS, self._threshold, self.rng)
        return static

    def _fit(self, rays: Array, closing: Array, fit: LeastSquares) -> Array:
        vx, vy = _solve(rays[:2], closing)
        return np.array([vx, vy, _solve(rays[::2], closing - vy * rays[1])[1]])


class Rave(Reve):
    """Stironja et al.: more draws, a Cauchy fit, and a filter that rejects infeasible jumps.

    Unlike the original, the fit starts from least squares and the window's mean is a vector. Both help it.
    """

    _DRAWS = draw_count(0.99999, 0.5)
    _MAX_SIGMA = np.full(3, np.inf)
    _CAUCHY_SCALE = 0.15  # m/s
    _MAX_DEVIATION = 7.5  # m/s from the window's mean
    _MAX_ACCELERATION = 10.0  # m/s^2

    def __init__(self, config: Config, radar: Radar, imu: ImuBuffer) -> None:
        super().__init__(config, radar, imu)
        self._window: deque[Array] = deque(maxlen=5)
        self._last_velocity = np.zeros(3)
        self._last_time = 0.0

    def _kept(self, scan: Scan) -> Mask:
        return scan.ranges < 100

    def _fit(self, rays: Array, closing: Array, fit: LeastSquares) -> Array:
        velocity = fit.solve()
        for _ in range(5):
            root_weights = 1 / np.hypot(1, (closing - velocity @ rays) / self._CAUCHY_SCALE)
            velocity = _solve(rays * root_weights, closing * root_weights)
        return velocity

    def _estimate(self, scan: Scan) -> Solution:
        solution = super()._estimate(scan)
        if solution.status is Status.STILL:
            self._last_velocity = solution.velocity
        if solution.status is not Status.RADAR_ONLY:
            return solution
        if len(self._window) == self._window.maxlen:
            if norm(solution.velocity - np.mean(self._window, axis=0)) >= self._MAX_DEVIATION:
                self._last_time = scan.time
                return Solution.rejected(len(scan))
            if norm(solution.velocity - self._last_velocity) >= self._MAX_ACCELERATION * (scan.time - self._last_time):
                return Solution.rejected(len(scan))
        self._window.append(solution.velocity)
        self._last_velocity, self._last_time = solution.velocity, scan.time
        return solution


def _solve(rays: Array, closing: Array) -> Array:
    return LeastSquares.of(rays, closing).solve()
