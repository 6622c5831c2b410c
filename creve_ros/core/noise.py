"""How far a static point's Doppler strays from the model, learned from the radar at hand."""

from typing import Any

import numpy as np

from creve_ros.core.types import Array

# Variances of Doppler and of a ray's direction along x, y and z. They start at a single-chip radar's.
_START = np.array([0.025, *np.radians([2.0, 2.0, 4.0])]) ** 2
_LEAST = np.array([0.015, *np.radians([0.4, 0.4, 0.4])]) ** 2
_MOST = np.array([0.3, *np.radians([8.0, 8.0, 12.0])]) ** 2
_MEMORY = 300.0  # points' worth of evidence behind the current values
_WARM_UP, _LATER_EVERY = 60, 4  # scans: the noise of a radar does not change fast


class PointNoise:
    """A point's variance: rounding to the Doppler step, noise, and angle error times the velocity across its ray."""

    def __init__(self) -> None:
        self.step = 0.0
        self._variances = _START
        self._offered = 0

    @property
    def doppler_variance(self) -> float:
        return self.step**2 / 12 + float(self._variances[0])

    @property
    def angle_variances(self) -> Array:
        return self._variances[1:]

    def variance(self, across: Array) -> Array:
        """For each point, given the (3, n) part of the velocity that is across its ray."""
        return self._variances[1:].dot(across * across) + self.doppler_variance

    def typical_variance(self, speed_squared: Any) -> Any:
        """For a point in no particular direction, at one or many speeds."""
        return self.doppler_variance + 0.15 * float(self._variances[1] + self._variances[2]) * speed_squared

    def learn(self, across: Array, residuals: Array, weights: Array) -> None:
        """One damped maximum-likelihood step on each variance. `weights` are probabilities of being static."""
        self._offered += 1
        if self._offered > _WARM_UP and self._offered % _LATER_EVERY:
            return
        every = len(weights) // 256 + 1
        across, residuals, weights = across[:, ::every], residuals[::every], weights[::every]
        total = float(weights.sum())
        if total < 5:
            return
        precision = 1 / self.variance(across)
        # Fitting, and cutting off the tails, both leave residuals smaller than the errors.
        excess = weights * precision * (residuals * residuals * precision * (1.03 * total / (total - 1)) - 1)
        score = self._variances * np.array([excess.sum(), *(across * across).dot(excess).tolist()])
        variances = self._variances * np.exp(np.minimum(score * (2 / (_MEMORY + 2 * total)), 0.5))
        self._variances = np.minimum(np.maximum(variances, _LEAST), _MOST)
