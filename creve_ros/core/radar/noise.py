"""How far a static point's Doppler strays from the model, learned from the radar at hand."""

import numpy as np

from creve_ros.core.geometry import IDENTITY, NO_COVARIANCE, inverse
from creve_ros.core.kernels.beliefs import widen
from creve_ros.core.kernels.noise import score
from creve_ros.core.types import Array, Belief

# Variances of Doppler (m/s), of a ray's direction along x, y and z (rad), and of the share of a point's sweep.
_START = np.array([0.025, 0.035, 0.035, 0.07, 0.025]) ** 2  # a single-chip radar's; the sweep is a car radar's
_RANGE = (0.25**2, 12.0**2)  # times that: from an imaging radar to one that hardly resolves anything
_START_WORTH, _MEMORY = 20.0, 300.0  # points' worth of evidence behind those values, and at most behind later ones
_SETTLING = 5  # memories after which it has settled
_SCALE_ERROR = 0.006  # of the speed: a radar's errors of scale and alignment, which all its points have in common
_TILT = 0.25  # rad by which a radar may look off the plane that it moves in


class PointNoise:
    """A point's variance: rounding to the Doppler step, noise, angle error times the velocity across its ray, and a
    share of its sweep: in a turn a far point crosses the view fast, and radars that filter over time then lag.
    """

    def __init__(self) -> None:
        self.step = 0.0  # m/s: the Doppler step, or the coarsest that it could be
        self.variances = _START.copy()  # as `_START`, with the rounding to that step
        self._learned = _START
        self._second = self._seen = 0.0  # when it was last asked, and the static points that it has looked at
        self.rays = IDENTITY / 3  # the mean outer product of the static ones
        self._per_speed = _SCALE_ERROR**2 * IDENTITY

    def set_step(self, step: float) -> None:
        if step != self.step:
            self.step, self.variances[0] = step, self._learned[0] + step**2 / 12

    def rounding_variance(self, speed_squared: float) -> float:
        """At less than one Doppler step the points all round the same way, and more of them do not help."""
        step = self.step
        return step**2 / 12 / (1 + 2 * (speed_squared / step**2) ** 2) if step else 0.0

    def lasting_covariance(self, speed_squared: float, sweep: float) -> Array:
        """What neither more points nor more scans average away. `sweep` is the points' mean square."""
        covariance = self._per_speed * speed_squared
        widen(covariance, NO_COVARIANCE, self._learned[4] * sweep / 2)
        return covariance

    def learn(self, points: Array, belief: Belief, table: Array) -> None:
        """One damped maximum-likelihood step on each variance, from the `table` of the world's fit."""
        slopes, rays = np.zeros(len(_START)), np.zeros((3, 3))
        total = score(points, table, belief.table, slopes, rays)
        self._learn_blur(rays, total)
        behind = min(self._seen / _SETTLING + _START_WORTH, _MEMORY)
        learned = self._learned * np.exp(np.minimum(self._learned * slopes * (2 / (behind + 2 * total)), 0.5))
        self._learned = np.minimum(np.maximum(learned, _START * _RANGE[0]), _START * _RANGE[1])
        self.variances[:] = self._learned
        self.variances[0] += self.step**2 / 12

    def is_due(self, time: float) -> bool:
        """Whether to learn from this scan. The noise of a radar does not change fast: once settled, once a second."""
        second, self._second = self._second, time // 1
        return self._seen < _SETTLING * _MEMORY or second != self._second

    def _learn_blur(self, rays: Array, total: float) -> None:
        """Across a flat world the rays spread by their noise alone, and the velocity keeps reading zero."""
        self.rays = self.rays + (rays - total * self.rays) / (total + min(self._seen, _MEMORY) + 1e-9)
        self._seen += total
        blur = IDENTITY * (2 * self._learned[1:4])
        lost = blur.dot(inverse(self.rays + blur))
        lost = lost.dot(lost)
        self._per_speed = _SCALE_ERROR**2 * IDENTITY + _TILT**2 * lost.dot(lost.T)
