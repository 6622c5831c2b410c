"""Plain RANSAC and least squares, as the paper (section III-B) and the baselines use them."""

import math
from dataclasses import dataclass

import numpy as np

from creve_ros.core.geometry import UNOBSERVED, inverse
from creve_ros.core.types import Array, Mask


def draw_count(success_probability: float, outlier_probability: float, sample_size: int = 3) -> int:
    """How many draws find an all-inlier sample with the given probability, rounded down as REVE does."""
    return max(int(math.log(1 - success_probability) / math.log(1 - (1 - outlier_probability) ** sample_size)), 1)


def distinct_draws(rng: np.random.Generator, count: int, size: int, draws: int) -> np.ndarray:
    """(size, draws) indices below `count`, all different within a column. `size` is at most 3."""
    picks = (rng.random((size, draws)) * (count - np.arange(size))[:, None]).astype(np.intp)
    if size > 1:
        picks[1] += picks[1] >= picks[0]
    if size > 2:
        picks[2] += picks[2] >= np.minimum(picks[0], picks[1])
        picks[2] += picks[2] >= np.maximum(picks[0], picks[1])
    return picks


def ransac(rays: Array, closing: Array, draws: int, threshold: float, rng: np.random.Generator) -> Mask:
    """The largest inlier set of minimal samples, in as many dimensions as `rays` has rows. Empty if none is usable."""
    size, count = rays.shape
    if count < size or not size:
        return np.zeros(count, bool)
    picks = distinct_draws(rng, count, size, draws).T
    systems = rays.T[picks]
    usable = is_well_conditioned(systems.transpose(0, 2, 1) @ systems)
    if not usable.any():
        return np.zeros(count, bool)
    velocities = np.linalg.solve(systems[usable], closing[picks[usable]][:, :, None])[:, :, 0]
    agree = np.abs(velocities @ rays - closing) < threshold
    return agree[np.count_nonzero(agree, axis=1).argmax()]


def is_well_conditioned(normal: Array) -> Mask:
    """REVE's limit of 1000 on the condition number of H'H, for one matrix or a stack."""
    eigenvalues = np.linalg.eigvalsh(normal)
    return eigenvalues[..., -1] < 1000 * eigenvalues[..., 0]


@dataclass(frozen=True)
class LeastSquares:
    """The normal equations of y = Hv for some points."""

    normal: Array
    rhs: Array

    @classmethod
    def of(cls, rays: Array, closing: Array) -> "LeastSquares":
        return cls(rays @ rays.T, rays @ closing)

    def solve(self) -> Array:
        """The shortest of the best-fitting velocities."""
        return np.linalg.lstsq(self.normal, self.rhs, rcond=1e-10)[0]

    def covariance(self, point_variance: float) -> Array:
        return inverse(self.normal / max(point_variance, 1e-8) + UNOBSERVED)


def residual_variance(rays: Array, closing: Array, velocity: Array, unknowns: int) -> float:
    residuals = closing - velocity @ rays
    return float(residuals @ residuals) / max(len(closing) - unknowns, 1)


def inlier_threshold(configured: float, doppler_step: float) -> float:
    """Rounding alone moves a point by half a step, which a fixed threshold would take for an outlier."""
    return max(configured, 0.75 * doppler_step)
