"""A consensus: the points of a scan that agree on one velocity, weighted softly and each by its own noise."""

import math
from typing import NamedTuple, Protocol

import numpy as np

from creve_ros.core.geometry import IDENTITY, NO_COVARIANCE, inverse, trace
from creve_ros.core.inertial.filter import TOP_SPEED
from creve_ros.core.kernels import gate
from creve_ros.core.kernels import points as kernel
from creve_ros.core.kernels.beliefs import widen
from creve_ros.core.kernels.search import search
from creve_ros.core.radar.noise import PointNoise
from creve_ros.core.radar.patches import PATCH_VOTES, Survey
from creve_ros.core.radar.radar import Radar
from creve_ros.core.types import Array, Belief, Mask, Scan

TAILS = 8.0  # degrees of freedom of a prediction's error, as an IMU is at times far worse than usual
_CHANCE_REACH = 0.5  # m/s: a consensus further than this from the truth is not mistaken for it by chance
_EVENNESS = 0.1  # a lone point where a confirmed track expects one is evidence; anywhere else it must not be
_DRAWS = 96  # find a consensus of 36% of the votes in 99 of 100 scans, and a smaller one within a few
_WRAPPED_DRAWS = 8 * _DRAWS  # as the number of wraps has to be guessed too


class DopplerModel(Protocol):
    @property
    def noise(self) -> PointNoise: ...

    @property
    def period(self) -> float: ...


class _Model(NamedTuple):
    noise: PointNoise
    period: float


class Fit(NamedTuple):
    """One consensus, and what its points alone say of the velocity."""

    velocity: Array  # where points and prediction agree best
    speed: float
    measured: Belief  # the points' own answer; along an axis that they do not observe, a huge variance
    lasting: Array  # the covariance of its errors that last from scan to scan, which `measured` leaves out
    whole: Belief  # `measured` with those errors
    evidence: float  # log-likelihood ratio of the scan: with this consensus in it, against without
    support: float  # the points' part of that, before the prediction has its say
    distance: float  # from the prediction, in its squared sigmas
    spread: float  # over directions and ranges
    pace: float  # m/s at which its points come or go
    inliers: int
    table: Array  # a column a point, with the kernel's `ROWS`

    @property
    def residuals(self) -> Array:
        return self.table[0]

    @property
    def variances(self) -> Array:
        return self.table[1]

    @property
    def density(self) -> Array:
        """How well it explains each point, per m/s of Doppler."""
        return self.table[3]

    @property
    def static(self) -> Mask:
        return self.table[6] < kernel.GATE**2


def fit(
    radar: DopplerModel,
    survey: Survey,
    others: Array,
    prediction: Belief,
    start: Belief | None = None,
    known: bool = False,
) -> Fit:
    """The consensus near `start`, or else near the prediction. `others` is the density of what else is in view."""
    noise, table, sums = radar.noise, np.empty((len(kernel.ROWS), len(others))), np.empty((5, 4, 3))
    evidence, support, distance, spread, inliers, sweep, pace = kernel.fit(
        survey.points, survey.patches, others, noise.variances, radar.period, survey.span, PATCH_VOTES,
        _EVENNESS if known else 1.0, prediction.table, TAILS, (start or prediction).table, table, sums,
    )  # fmt: skip
    velocity, measured = sums[0, 3], Belief.of(sums[1])
    speed = math.hypot(*velocity.tolist())
    # With little evidence it may be clutter's luck, and the truth anywhere within the prediction's gate.
    if (luck := (1 - math.tanh(evidence / 2)) / 2) > 1e-6:
        luck *= kernel.GATE**2 / max(trace(prediction.covariance) / _CHANCE_REACH**2, 1.0)
        measured.covariance += luck * prediction.covariance
    if noise.step:
        widen(measured.table, NO_COVARIANCE, noise.rounding_variance(speed**2))
    lasting = noise.lasting_covariance(speed**2, sweep)
    whole = measured.widened(lasting)
    return Fit(velocity, speed, measured, lasting, whole, evidence, support, distance, spread, pace, inliers, table)


def exactly(velocity: Array) -> Belief:
    return Belief(velocity, 0.0)


def ignorance(radar: DopplerModel, survey: Survey) -> Belief:
    """Any velocity that could have given this scan."""
    reach = TOP_SPEED if radar.period else survey.fastest + survey.span / 2
    return Belief(np.zeros(3), reach**2 * IDENTITY)


def find(
    radar: DopplerModel, survey: Survey, others: Array, weights: Array, rng: np.random.Generator, anything: Belief
) -> Fit:
    """RANSAC on the radar alone, with a weight for each point. `anything` is `ignorance`, or narrower."""
    best, variances = np.zeros(3), radar.noise.variances
    draws = rng.random((_WRAPPED_DRAWS if radar.period else _DRAWS, 6))
    if radar.period:  # guesses in all directions, and evenly many at each scale of speed
        guesses = rng.standard_normal((len(draws), 3))
        draws[:, 3:] = guesses * (TOP_SPEED * (min(radar.period / 4 / TOP_SPEED, 1.0) ** draws[:, 3:4]))
    prior = inverse(anything.covariance + anything.velocity * anything.velocity[:, None])
    search(survey.points, weights, variances, radar.period, prior, draws, best, np.empty((3, 3, len(weights) + 3)))
    return fit(radar, survey, others, anything, Belief(best, variances[0] * IDENTITY))


def fit_alone(radar: Radar, scan: Scan, period: float, rng: np.random.Generator, span: float = 0.0) -> Fit:
    """The best consensus of one scan, with no prediction and no effect on any state.

    `span` is the m/s of Doppler over which clutter is spread. By default the scan shows it.
    """
    model, survey = _Model(radar.noise, period), radar.surveyor.survey(scan, period, 0.0)
    survey = survey._replace(span=span or survey.span)
    others, weights = radar.own_body.density(survey, radar.noise), np.empty(len(survey.scan))
    kernel.leftover(survey.points, others, survey.span, weights)
    return find(model, survey, others, weights, rng, ignorance(model, survey))


def agreeing(radar: DopplerModel, scan: Scan, velocity: Array) -> Mask:
    """Which points of a whole scan lie within the gate."""
    static = np.empty(len(scan), np.uint8)
    gate.agreeing(scan.rays, scan.closing, radar.noise.variances, radar.period, velocity, kernel.GATE, static)
    return static.view(bool)
