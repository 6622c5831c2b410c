"""Choosing the static points: soft, noise-weighted consensus near a prediction.

This is the hot path. On small arrays `a.dot(b)` costs half of `a @ b`, and `np.count_nonzero` a tenth of `mean`.
"""

import math
from dataclasses import dataclass

import numpy as np

from creve_ros.core.geometry import IDENTITY, ONES, UNOBSERVED, inverse, trace
from creve_ros.core.noise import PointNoise
from creve_ros.core.types import Array, Belief, Mask, Scan

GATE = 9.0  # squared sigmas within which a point counts as static
SAMPLE = 128  # points of a dense scan that the consensus is chosen on
_SHELL = 0.5  # m/s on each side of the gate, in which the density of clutter is counted
_CELL_VOTES = 3.0  # what the points of one cell are worth together
_DRAWS, _WRAPPED_DRAWS = 96, 768
_SUPPORT_WEIGHT = 4.0  # nats for each e-fold of support, against the prediction's log-likelihood
_SPREAD = np.arange(SAMPLE) * 0.6180339887 % 1  # golden-ratio steps cannot fall in step with a cloud's own order


@dataclass(frozen=True)
class Fit:
    """One consensus, and what its points alone say of the velocity."""

    velocity: Array  # where points and prediction agree best
    measured: Belief  # the points' own answer; along an axis that they do not observe, a huge variance
    static: Mask
    chance: float  # share of the scan that is clutter, yet inside the gate
    weights: Array  # each point's probability of being static
    residuals: Array
    across: Array  # the velocity's part across each ray


def votes(scan: Scan, members: Array | Mask, per_cell: float) -> Array:
    """Each member's weight once its cell is capped: an object does not outvote the world by having many points."""
    return members * (per_cell / np.maximum(np.bincount(scan.cells, members), per_cell)[scan.cells])


def thinned(scan: Scan) -> Scan:
    return scan if len(scan) <= 2 * SAMPLE else scan.select((_SPREAD * len(scan)).astype(np.intp))


class Consensus:
    def __init__(self, noise: PointNoise, max_doppler: float, zero_threshold: float, rng: np.random.Generator) -> None:
        self._noise = noise
        self._period = 2 * max_doppler
        self._zero = zero_threshold
        self._rng = rng
        self._followers = 0.0  # recent share of points that had zero Doppler although the radar moved

    def choose(self, scan: Scan, prediction: Belief) -> Fit:
        """The consensus that best balances support against distance from the prediction."""
        sample = thinned(scan)
        fit = self.refine(sample, prediction, prediction)
        outliers = len(sample) - np.count_nonzero(fit.static)
        if trace(prediction.covariance) > self._noise.doppler_variance:  # else there is only one consensus in reach
            offset = fit.velocity - prediction.velocity
            if outliers > 0.3 * len(sample) or offset.dot(prediction.information).dot(offset) > 8:
                fit = self.search(sample, prediction, fit.velocity)
        followers = np.count_nonzero(np.abs(sample.closing[~fit.static]) < self._zero) if outliers > 3 else 0
        self._followers = max((followers - 2) / len(sample) - 0.03, 0.9 * self._followers - 0.002)
        return fit if sample is scan else self.refine(scan, prediction, Belief(fit.velocity, 0 * IDENTITY), rounds=1)

    def search(self, scan: Scan, prediction: Belief, seed: Array, trust: Array | float = 1.0) -> Fit:
        """RANSAC, with `seed` among the hypotheses. `trust` scales each point's vote."""
        noise = self._noise
        offsets = self._wrap(scan.closing - prediction.velocity.dot(scan.rays))
        reach = ONES.dot(prediction.covariance.dot(scan.rays) * scan.rays) + 4 * noise.doppler_variance
        weights = votes(scan, np.ones(len(scan)), _CELL_VOTES) * trust
        chances = weights * (np.exp(-0.25 * offsets * offsets / reach) + 1e-9)
        hypotheses = np.vstack([seed, self._hypotheses(scan, prediction, offsets, chances)])

        # One tolerance a hypothesis; what a wide one catches by chance is taken off again.
        variance = noise.doppler_variance + noise.typical_variance((hypotheses * hypotheses).dot(ONES))
        misses = self._wrap(hypotheses.dot(scan.rays) - scan.closing) ** 2 / variance[:, None]
        near, wide = np.maximum(6 - misses, 0).dot(weights) / 6, np.maximum(54 - misses, 0).dot(weights) / 54
        support = np.maximum(near - (wide - near) / 4, 0)
        away = hypotheses - prediction.velocity
        distance = (away.dot(prediction.information) * away).dot(ONES)
        best = hypotheses[np.argmax(_SUPPORT_WEIGHT * np.log1p(support) - distance / 2)]
        return self.refine(scan, prediction, Belief(best, noise.doppler_variance * IDENTITY), rounds=3)

    def refine(self, scan: Scan, prediction: Belief, start: Belief, rounds: int = 2) -> Fit:
        """Expectation-maximisation on a mixture of static points and clutter, from `start`."""
        rays, velocity, prior = scan.rays, start.velocity, prediction.information
        doubt = ONES.dot(start.covariance.dot(rays) * rays)
        if trace(start.covariance) > 0.1:  # from so far off, the gate has to close in more slowly
            rounds += 1
        for done in range(rounds):
            residuals, across, variance = self._errors(scan, velocity)
            spread = variance + doubt * 0.15**done
            misses, sigmas = residuals * residuals / spread, np.sqrt(spread)
            if done in (0, 2):
                odds, chance = self._clutter(scan, residuals, sigmas)
            weights = 1 / (1 + odds * sigmas * np.exp(np.minimum(misses, 80.0) * 0.5))
            precision = votes(scan, weights, _CELL_VOTES + len(scan) / 100) / variance
            weighted = rays * precision
            information, pull = weighted.dot(rays.T), weighted.dot(residuals)
            step = inverse(information + prior).dot(pull + prior.dot(prediction.velocity - velocity))
            velocity = velocity + step
        residuals = residuals - step.dot(rays)
        pull = pull - information.dot(step) + self._angle_pull(rays, across, precision * misses, information)
        # Points that may or may not be static tell less than their weight says (Louis, 1982).
        sure = max(1 - (weights - weights * weights).dot(misses) / (weights.sum() + 1e-9), 0.3)
        covariance = inverse(information * sure + UNOBSERVED)
        measured = Belief(velocity + covariance.dot(pull * sure), covariance)
        return Fit(velocity, measured, residuals * residuals < GATE * variance, chance, weights, residuals, across)

    def misses(self, scan: Scan, velocity: Array) -> Array:
        """Each point's squared residual, in its own sigmas."""
        residuals, _, variance = self._errors(scan, velocity)
        return residuals * residuals / variance

    def _errors(self, scan: Scan, velocity: Array) -> tuple[Array, Array, Array]:
        along = velocity.dot(scan.rays)
        across = velocity[:, None] - scan.rays * along
        return self._wrap(scan.closing - along), across, self._noise.variance(across)

    def _clutter(self, scan: Scan, residuals: Array, sigmas: Array) -> tuple[Array | float, float]:
        """The odds against being static, per m/s, from the points just outside the gate; and `Fit.chance`."""
        count, beyond = len(sigmas), np.abs(residuals) - 3 * sigmas
        inside, width = np.count_nonzero(beyond < 0), 6 * float(sigmas.sum()) / count
        shell = min(2 * _SHELL, max(self._period - width, 0.1)) if self._period else 2 * _SHELL
        density = (np.count_nonzero(beyond < _SHELL) - inside + 0.1 + 0.02 * count) / shell
        chance = min(density * width, inside)
        odds = math.sqrt(2 * math.pi) / max(inside - chance, 0.3 * inside, 1.0)
        if self._followers > 0:  # an escort or the robot's own body: all that clutter sits at zero Doppler
            at_zero = np.abs(scan.closing) < self._zero
            return odds * (density + at_zero * (self._followers * count / 0.1)), chance / count
        return odds * density, chance / count

    def _angle_pull(self, rays: Array, across: Array, weights: Array, information: Array) -> Array:
        """Noisy angles shrink a least-squares velocity; this is the term that orthogonal regression adds against it.

        It is faded out along axes where the rays spread no more than their noise, since there it would run away.
        """
        angles = self._noise.angle_variances
        pull = angles * across.dot(weights) - rays.dot(angles.dot(rays * across) * weights)
        blur = IDENTITY * (angles * (2 * trace(information)) + 1e-9)
        return information.dot(inverse(information + blur).dot(pull))

    def _hypotheses(self, scan: Scan, prediction: Belief, offsets: Array, chances: Array) -> Array:
        """The prediction updated by random triples of points, which also serves planar and degenerate triples."""
        aliased = self._period and trace(prediction.covariance) > self._period**2 / 12
        draws, cumulative = _WRAPPED_DRAWS if aliased else _DRAWS, np.cumsum(chances)
        picks = np.searchsorted(cumulative, self._rng.random((draws, 3)) * cumulative[-1])
        rays, targets = scan.rays.T[picks], offsets[picks]
        if aliased:
            targets[_DRAWS:] += self._period * self._rng.integers(-1, 2, (draws - _DRAWS, 3))
        variance = self._noise.typical_variance(prediction.velocity.dot(prediction.velocity))
        columns = rays.transpose(0, 2, 1)
        normal = columns @ rays + variance * prediction.information
        return prediction.velocity + np.linalg.solve(normal, columns @ targets[:, :, None])[:, :, 0]

    def _wrap(self, residuals: Array) -> Array:
        return residuals - self._period * np.rint(residuals / self._period) if self._period else residuals
