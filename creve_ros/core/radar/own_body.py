"""Returns from the robot itself, or from an escort: they keep their place and zero Doppler while the world moves."""

import math

import numpy as np

from creve_ros.core.kernels.patches import PER_SHELL, PLACES, learn_stuck, stuck_density
from creve_ros.core.radar.noise import PointNoise
from creve_ros.core.radar.patches import Survey
from creve_ros.core.types import Array

_LEARNING_TIME = 0.7  # s in which one return a scan marks its place, or clears it
_NEAR = 2 * PER_SHELL  # the places within 3.5 m, where a robot's own body can be


class OwnBody:
    def __init__(self, zero_threshold: float) -> None:
        self._zero = zero_threshold
        self._stuck = np.zeros(PLACES)  # for each place, the share of its returns that are not the world's

    def density(self, survey: Survey, noise: PointNoise) -> Array:
        """How well such returns explain each point, per m/s of Doppler."""
        density = np.empty(len(survey.places))
        stuck_density(survey.points, survey.places, self._stuck, self._zero, self._bin(noise), density)
        return density

    def learn(self, survey: Survey, velocity: Array, noise: PointNoise, duration: float) -> None:
        """From a scan in which the world was seen to pass at `velocity`."""
        rate, half_bin, (x, y, z) = duration / _LEARNING_TIME, self._bin(noise) / 2, velocity.tolist()
        learn_stuck(survey.points, survey.places, noise.variances, half_bin, x, y, z, rate, self._stuck)

    def doubt(self, duration: float) -> None:
        """While no world is in sight, what looked like an escort may have been the world, seen from a standstill."""
        self._stuck[_NEAR:] *= math.exp(-duration / _LEARNING_TIME)

    def _bin(self, noise: PointNoise) -> float:
        return max(noise.step, 2 * self._zero, 1e-3)
