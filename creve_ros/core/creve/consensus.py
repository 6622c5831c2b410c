"""A consensus: the points of a scan that agree on one velocity, weighted softly and each by its own noise."""

import math
from typing import NamedTuple

import numpy as np

from creve_ros.core.geometry import IDENTITY, UNOBSERVED, inverse, norm, trace
from creve_ros.core.kernels import points as kernel
from creve_ros.core.kernels.algebra import invert
from creve_ros.core.kernels.search import search
from creve_ros.core.radar.patches import Survey
from creve_ros.core.radar.radar import Radar
from creve_ros.core.radar.rounding import COARSE_STEP
from creve_ros.core.types import Array, Belief, Mask, Scan

TOP_SPEED = 30.0  # m/s, one sigma, of a robot about which nothing is known
_CH=4
_DRAWS = 96  # find a consensus of 36% of the votes in 99 of 100 scans, and a smaller one within a few
_WRAPPED_DRAWS = 8 * _DRAWS  # as the number of wraps has to be guessed too


class Fit(NamedTuple):
    """One consensus, and what its points alone say of the velocity."""

    velocity: Array  # where points and prediction agree best
    measured: Belief  # the points' own answer; along an axis that they do not observe, a huge variance
    evidence: float  # log-likelihood ratio of the scan: with this consensus in it, against without
    distance: float  # from the prediction, in its squared sigmas
    spread: float  # over directions and ranges
    inliers: int
    residuals: Array
    variances: Array
    weights: Array  # each point's probability of belonging to it
    density: Array  # how well it explains each point, per m/s of Doppler
    precisions: Array  # each point's weight in the fit

    @property
    def static(self) -> Mask:
        return self.residuals * self.residuals < kernel.GATE**2 * self.variances


def fit(radar: Radar, survey: Survey, others: Array, prediction: Belief, start: Belief | None = None) -> Fit:
    """The consensus near `start`, or else near the prediction. `others` is the density of what else is in view."""
    start, noise, prior = start or prediction, radar.noise, np.empty((3, 3))
    volume = invert(prediction.covariance, prior)
    velocity, table, sums = start.velocity.copy(), np.empty((len(kernel.ROWS), len(others))), np.empty((4, 3, 3))
    per_patch = survey.per_patch / (2 if noise.step > COARSE_STEP else 1)  # neighbours then share their rounding too
    ratio, support, spread, inliers, sweep, determinant = kernel.fit(
        *(survey.points, survey.patches, others, noise.variances, radar.period, survey.span, per_patch),
        *(prediction.velocity, prior, start.covariance, velocity, table, sums),
    )
    covariance, offset = inverse(sums[0] + UNOBSERVED), velocity - prediction.velocity
    shared = noise.shared_variance(norm(velocity), sweep) * IDENTITY
    # Laplace's approximation: a wide prediction could have fitted many scans, and pays for that.
    distance = float(offset.dot(prior).dot(offset))
    evidence = ratio - 0.5 * (distance + math.log(determinant * volume))
    chance = _CH / (1 + math.exp(min(evidence, 50.0))) / max(1, trace(prediction.covariance) / 0.25)
    measured = Belief(velocity + covariance.dot(sums[1, 0]), covariance + shared + chance * prediction.covariance)
    return Fit(velocity, measured, evidence, distance, math.sqrt(support) * spread, inliers, *table[:5])


def ignorance(radar: Radar, survey: Survey) -> Belief:
    """Any velocity that could have given this scan."""
    reach = TOP_SPEED if radar.period else survey.fastest + survey.span / 2
    return Belief(np.zeros(3), reach**2 * IDENTITY)


def find(radar: Radar, survey: Survey, others: Array, weights: Array, rng: np.random.Generator) -> Fit:
    """RANSAC on the radar alone, with a weight for each point."""
    anything, best, variances = ignorance(radar, survey), np.zeros(3), radar.noise.variances
    draws = rng.random((_WRAPPED_DRAWS if radar.period else _DRAWS, 6))
    if radar.period:  # guesses in all directions, and evenly many at each scale of speed
        guesses = rng.standard_normal((len(draws), 3))
        draws[:, 3:] = guesses * (TOP_SPEED * (min(radar.period / 8 / TOP_SPEED, 1.0) ** draws[:, 3:4]))
    sums = np.empty((2, 3, 3))
    search(survey.points, weights, weights.cumsum(), variances, radar.period, anything.information, draws, best, sums)
    return fit(radar, survey, others, anything, Belief(best, variances[0] * IDENTITY))


def agreeing(radar: Radar, scan: Scan, velocity: Array) -> Mask:
    """Which points of a whole scan lie within the gate."""
    table = np.empty((2, len(scan)))
    kernel.compare(np.vstack([scan.rays, scan.closing, np.zeros((4, len(scan)))]), radar.noise.variances, radar.period, *velocity.tolist(), table)
    return table[0] * table[0] < kernel.GATE**2 * table[1]
