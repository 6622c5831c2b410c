"""How far a static point's Doppler strays from the model, learned from the radar at hand."""

import math

import numpy as np

from creve_ros.core.radar.doppler_step import DopplerStep
from creve_ros.core.types import Array

_START = np.array([0.025, *np.radians([2.0, 2.0, 4.0]), 0.004]) ** 2
_SIGMA_RANGE = (0.2, 6.0)  # times the start: from an imaging radar to one that hardly resolves angles
_LEAST_DOPPLER_SIGMA = 0.015  # m/s: timing and vibration give this much
_SW=0.25
_R=(12,2)
_MEMORY = 300.0  # points' worth of evidence behind the current values
_WARM_UP, _LATER_EVERY = 30, 5  # scans: the noise of a radar does not change fast
_SHARED_SIGMA, _SHARED_SHARE = 0.004, 0.005  # m/s, and share of the speed: the errors that all points have in common


class PointNoise:
    """A point's variance: rounding to the Doppler step, noise, and angle error times the velocity across its ray."""

    def __init__(self, step: DopplerStep) -> None:
        self._step = step
        self._learned = _START
        self._least = np.maximum(_START * _SIGMA_RANGE[0] ** 2, [_LEAST_DOPPLER_SIGMA**2, 0, 0, 0, 0])
        self._offered = 0

    @property
    def step(self) -> float:
        return self._step.coarsest

    @property
    def variances(self) -> Array:
        """Of Doppler, rounding included, and of a ray's direction along x, y and z."""
        variances = self._learned.copy()
        variances[0] += self.step**2 / 12
        return variances

    def shared_variance(self, speed: float, sweep: float) -> float:
        """What more points cannot average away. Below one Doppler step, they all round the same way."""
        step = self.step
        rounding = step**2 / _R[0] / (1 + (_R[1] * speed / step) ** 2) if step else 0.0
        return _SHARED_SIGMA**2 + (_SHARED_SHARE * speed) ** 2 + rounding + _SW * self._learned[4] * sweep

    def learn(self, points: Array, velocity: Array, residuals: Array, variances: Array, weights: Array) -> None:
        """One damped maximum-likelihood step on each variance. `weights` are probabilities of being static."""
        self._offered += 1
        if self._offered > _WARM_UP and self._offered % _LATER_EVERY:
            return
        total = float(weights.sum())
        if total <= 2 * len(velocity):
            return
        rays = points[:3]
        across = velocity[:, None] - rays * velocity.dot(rays)
        # Fitting, and cutting off the tails, both leave residuals smaller than the errors.
        excess = weights / variances * (residuals * residuals / variances * (1.03 * total / (total - 1)) - 1)
        score = self._learned * np.array([excess.sum(), *(across * across).dot(excess).tolist(), points[7].dot(excess)])
        behind = _MEMORY * min(self._offered / _WARM_UP, 1.0)
        learned = self._learned * np.exp(np.minimum(score * (2 / (behind + 2 * total)), 0.5))
        self._learned = np.minimum(np.maximum(learned, self._least), _START * _SIGMA_RANGE[1] ** 2)
