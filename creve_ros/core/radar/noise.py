"""How far a static point's Doppler strays from the model, learned from the radar at hand."""

import math
from typing import Any

import numpy as np

from creve_ros.core.radar.doppler_step import DopplerStep
from creve_ros.core.types import Array

# Variances of Doppler and of a ray's direction along x, y and z. They start at a single-chip radar's.
_START = np.array([0.025, *np.radians([2.0, 2.0, 4.0])]) ** 2
_LEAST = np.array([0.015, *np.radians([0.4, 0.4, 0.4])]) ** 2
_MOST = np.array([0.3, *np.radians([8.0, 8.0, 12.0])]) ** 2
_SHARED_SIGMA, _SHARED_SHARE = 0.004, 0.005  # m/s, and share of the speed
_MEMORY = 300.0  # points' worth of evidence behind the current values
_WARM_UP, _LATER_EVERY = 30, 5  # scans: the noise of a radar does not change fast


class PointNoise:
    """A point's variance: rounding to the Doppler step, noise, and angle error times the velocity across its ray."""

    def __init__(self, step: DopplerStep) -> None:
        self._step = step
        self._variances = _START
        self._offered = 0

    @property
    def step(self) -> float:
        return self._step.value

    @property
    def hides_zero(self) -> bool:
        return not self._step.saw_zero

    @property
    def doppler_variance(self) -> float:
        return self._step.value**2 / 12 + float(self._variances[0])

    @property
    def angle_variances(self) -> Array:
        return self._variances[1:]

    def variance(self, across: Array) -> Array:
        """For each point, given the (3, n) part of the velocity that is across its ray."""
        return self._variances[1:].dot(across * across) + self.doppler_variance

    def typical_variance(self, speed_squared: Any) -> Any:
        """For a point in no particular direction, at one or many speeds."""
        return self.doppler_variance + 0.15 * float(self._variances[1] + self._variances[2]) * speed_squared

    def shared_variance(self, speed: float) -> float:
        """What more points cannot average away. Below one Doppler step, they all round the same way."""
        step = self._step.value
        rounding = step**2 / 48 * math.exp(-(min(2 * speed / step, 10.0) ** 2)) if step else 0.0
        return _SHARED_SIGMA**2 + (_SHARED_SHARE * speed) ** 2 + rounding

    def learn(self, across: Array, residuals: Array, weights: Array) -> None:
        """One damped maximum-likelihood step on each variance. `weights` are probabilities of being static."""
        self._offered += 1
        if self._offered > _WARM_UP and self._offered % _LATER_EVERY:
            return
        total = float(weights.sum())
        if total < 5:
            return
        precision = 1 / self.variance(across)
        # Fitting, and cutting off the tails, both leave residuals smaller than the errors.
        excess = weights * precision * (residuals * residuals * precision * (1.03 * total / (total - 1)) - 1)
        score = self._variances * np.array([excess.sum(), *(across * across).dot(excess).tolist()])
        variances = self._variances * np.exp(
            np.minimum(score * (2 / (min(10.0 * self._offered, _MEMORY) + 2 * total)), 0.5)
        )
        self._variances = np.minimum(np.maximum(variances, _LEAST), _MOST)
