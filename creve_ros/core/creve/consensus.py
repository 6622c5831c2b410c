"""Choosing the static points: soft, noise-weighted consensus near a prediction.

This is the hot path. On small arrays `a.dot(b)` costs half of `a @ b`, and `np.count_nonzero` a tenth of `mean`.
"""

import math
from dataclasses import dataclass

import numpy as np

from creve_ros.core.geometry import IDENTITY, ONES, UNOBSERVED, inverse, norm, trace
from creve_ros.core.radar.noise import PointNoise
from creve_ros.core.radar.rounding import COARSE_STEP
from creve_ros.core.types import Array, Belief, Mask, Scan

GATE = 9.0  # squared sigmas within which a point counts as static
_SAMPLE = 512  # points of a dense scan that are fitted: with more, only the errors that all points share are left
_SHELL = 0.5  # m/s on each side of the gate, in which the density of clutter is counted
_CELL_VOTES = 3.0  # what the points of one cell are worth together
_WIDE = 0.1  # (m/s)^2: the summed variance of a prediction that may hold more than one consensus
_SUSPECT = 0.01  # the weight of a point that fits, but also fits a known moving object
_DRAWS, _WRAPPED_DRAWS = 96, 768
_SUPPORT_WEIGHT = 4.0  # nats for each e-fold of support, against the prediction's log-likelihood
_SPREAD = np.arange(_SAMPLE) * 0.6180339887 % 1  # golden-ratio steps cannot fall in step with a cloud's own order


@dataclass(frozen=True)
class Fit:
    """One consensus, and what its points alone say of the velocity."""

    velocity: Array  # where points and prediction agree best
    measured: Belief  # the points' own answer; along an axis that they do not observe, a huge variance
    static: Mask
    inliers: int
    chance: float  # share of the scan that is clutter, yet inside the gate
    variances: Array  # of each point
    weights: Array  # each point's probability of being static
    shares: Array  # and its weight in the fit, after the cap on its cell
    residuals: Array
    across: Array  # the velocity's part across each ray


def votes(scan: Scan, members: Array | Mask, per_cell: float) -> Array:
    """Each member's weight once its cell is capped: an object does not outvote the world by having many points."""
    return members * (per_cell / np.maximum(np.bincount(scan.cells, members), per_cell)[scan.cells])


def thinned(scan: Scan) -> Scan:
    if len(scan) <= _SAMPLE:
        return scan
    if len(scan) < 3 * _SAMPLE:  # the golden-ratio picks would repeat
        return scan.select(np.arange(_SAMPLE) * len(scan) // _SAMPLE)
    return scan.select((_SPREAD * len(scan)).astype(np.intp))


class Consensus:
    def __init__(self, noise: PointNoise, max_doppler: float, zero_threshold: float, rng: np.random.Generator) -> None:
        self._noise = noise
        self._period = 2 * max_doppler
        self._zero = zero_threshold
        self._rng = rng
        self._scans = 0
        self._usual_inliers = 0.0
        self._followers = 0.0  # recent share of points that had zero Doppler although the radar moved

    @property
    def period(self) -> float:
        """The span after which Doppler wraps, or 0."""
        return self._period

    def choose(self, scan: Scan, prediction: Belief, aided: bool) -> Fit:
        """The consensus that best balances support against distance from the prediction."""
        doubt = trace(prediction.covariance)
        trust = self._trust(scan, prediction.velocity)
        fit = self.refine(scan, prediction, prediction, trust=trust)
        if doubt > self._noise.doppler_variance:  # else there is only one consensus in reach
            offset = fit.velocity - prediction.velocity
            far = offset.dot(prediction.information).dot(offset) > 8
            if far or fit.inliers < 0.7 * len(scan) or (aided and doubt > _WIDE):
                fit = self.search(scan, prediction, fit.velocity, trust)
        surplus = aided and self._is_surplus(fit.inliers)
        if surplus:  # an object that moves too slowly to stand out: rely on the places where it is not
            crowding = np.bincount(scan.cells, fit.static)[scan.cells] / (1.5 + self._usual_inliers / 50)
            trust = np.maximum(crowding, 1.0) ** -3 * (1.0 if trust is None else trust)
            fit = self.refine(scan, prediction, prediction, trust=trust)
        if surplus or self._followers or len(scan) - fit.inliers > 5:
            self._count_followers(scan, fit, surplus)
        return fit

    def without(self, intruder: Array, scan: Scan, prediction: Belief) -> Fit:
        """The consensus at the prediction, from the points that could not as well belong to a known moving object."""
        trust = np.where(self.misses(scan, intruder) < 6, _SUSPECT, 1.0)
        return self.refine(scan, prediction, prediction, trust=trust)

    def search(self, scan: Scan, prediction: Belief, seed: Array, trust: Array | None = None) -> Fit:
        """RANSAC, with `seed` among the hypotheses. `trust` scales each point's vote."""
        noise = self._noise
        offsets = self._wrap(scan.closing - prediction.velocity.dot(scan.rays))
        reach = ONES.dot(prediction.covariance.dot(scan.rays) * scan.rays) + 4 * noise.doppler_variance
        weights = votes(scan, np.ones(len(scan)), _CELL_VOTES) * (1.0 if trust is None else trust)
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
        return self.refine(scan, prediction, Belief(best, noise.doppler_variance * IDENTITY), 3, trust)

    def refine(self, scan: Scan, prediction: Belief, start: Belief, rounds: int = 2, trust: Array | None = None) -> Fit:
        """Expectation-maximisation on a mixture of static points and clutter, from `start`."""
        rays, velocity, prior = scan.rays, start.velocity, prediction.information
        doubt_sum, settled = trace(start.covariance), self._noise.typical_variance(velocity.dot(velocity))
        closing_in = min(0.15, 15 / len(scan))  # more points find the middle of their consensus sooner
        # With a coarse step, neighbours also share their rounding error.
        per_cell = (_CELL_VOTES / 2 if self._noise.step > COARSE_STEP else _CELL_VOTES) + len(scan) / 100
        doubt = ONES.dot(start.covariance.dot(rays) * rays) if doubt_sum else 0.0
        for done in range(rounds + (doubt_sum > _WIDE)):  # from far off, the gate has to close in more slowly
            residuals, across, variance = self._errors(scan, velocity)
            spread = variance + (doubt * closing_in**done if done else doubt)
            misses, sigmas = residuals * residuals / spread, np.sqrt(spread)
            if done in (0, 2):
                odds, chance = self._clutter(residuals, sigmas)
            weights = 1 / (1 + odds * sigmas * np.exp(np.minimum(misses, 80.0) * 0.5))
            precision = votes(scan, weights, per_cell) / variance
            if trust is not None:
                precision *= trust
            weighted = rays * precision
            information, pull = weighted.dot(rays.T), weighted.dot(residuals)
            step = inverse(information + prior).dot(pull + prior.dot(prediction.velocity - velocity))
            velocity = velocity + step
            if step.dot(step) + doubt_sum * closing_in**done < settled:  # no weight would change
                break
        residuals = residuals - step.dot(rays)
        pull = pull - information.dot(step) + self._angle_pull(rays, across, precision * misses, information)
        # Points that may or may not be static tell less than their weight says (Louis, 1982).
        sure = max(1 - (weights - weights * weights).dot(misses) / (weights.sum() + 1e-9), 0.3)
        covariance = inverse(information * sure + UNOBSERVED)
        shared = self._noise.shared_variance(norm(velocity)) * IDENTITY
        measured = Belief(velocity + covariance.dot(pull * sure), covariance + shared)
        static = residuals * residuals < GATE * variance
        inliers, shares = int(np.count_nonzero(static)), precision * variance
        return Fit(velocity, measured, static, inliers, chance, variance, weights, shares, residuals, across)

    def misses(self, scan: Scan, velocity: Array) -> Array:
        """Each point's squared residual, in its own sigmas."""
        residuals, _, variance = self._errors(scan, velocity)
        return residuals * residuals / variance

    def _errors(self, scan: Scan, velocity: Array) -> tuple[Array, Array, Array]:
        along = velocity.dot(scan.rays)
        across = velocity[:, None] - scan.rays * along
        variance = self._noise.variance(across)
        if self._period:  # or else, at some absurd speed, every wrapped value would fit
            variance = np.minimum(variance, max((self._period / 14) ** 2, self._noise.doppler_variance))
        return self._wrap(scan.closing - along), across, variance

    def _clutter(self, residuals: Array, sigmas: Array) -> tuple[float, float]:
        """The odds against being static, per m/s, from the points just outside the gate; and `Fit.chance`."""
        count, beyond = len(sigmas), np.abs(residuals) - 3 * sigmas
        inside, width = np.count_nonzero(beyond < 0), 6 * float(sigmas.sum()) / count
        shell = min(2 * _SHELL, max(self._period - width, 0.1)) if self._period else 2 * _SHELL
        density = (np.count_nonzero(beyond < _SHELL) - inside + 0.1 + 0.02 * count) / shell
        chance = min(density * width, inside)
        odds = math.sqrt(2 * math.pi) / max(inside - chance, 0.3 * inside, 1.0)
        return odds * density, chance / count

    def _is_surplus(self, inliers: int) -> bool:
        self._scans += 1
        self._usual_inliers += max(1 / self._scans, 0.01) * (inliers - self._usual_inliers)
        return inliers > 1.5 * self._usual_inliers + 8

    def _count_followers(self, scan: Scan, fit: Fit, surplus: bool) -> None:
        """Points that keep zero Doppler while the radar moves are an escort, or the robot's own body."""
        at_zero = np.abs(scan.closing) < self._zero
        proven = (np.count_nonzero(at_zero & ~fit.static) - 2) / len(scan) - 0.05
        if surplus:
            proven = max(proven, (np.count_nonzero(at_zero) - self._usual_inliers) / len(scan))
        followers = max(proven, min(0.99 * self._followers, np.count_nonzero(at_zero) / len(scan)))
        self._followers = followers if followers > 0.1 else 0.0

    def _trust(self, scan: Scan, velocity: Array) -> Array | None:
        """While there are followers, zero Doppler only counts if nothing else is left: at a true standstill."""
        if not self._followers:
            return None
        at_zero = np.abs(scan.closing) < self._zero
        others = np.count_nonzero(~at_zero & (self.misses(scan, velocity) < GATE))
        return np.where(at_zero, _SUSPECT, 1.0) if others >= 3 + 0.02 * len(scan) else None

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
