"""Registering two clouds along the direction of travel, to measure how far the radar has really moved.

Everything is in the cloud's own units, and every tolerance is a share of a range, so no calibration enters.
"""

from typing import NamedTuple

import numpy as np

from creve_ros.core.geometry import IDENTITY
from creve_ros.core.radar.scan import Scan
from creve_ros.core.types import Array

_RANGE_SIGMA = 0.01  # of the cloud's median range
_ANGLE_GATE = 0.16  # rad by which a point may be off its predicted direction, from noise and from the radar's turning
_BROADSIDE = 0.25  # the cosine from the direction of travel below which a point's range says little of the distance
_BINS_PER_SIGMA, _REACH = 2, 200  # of the histogram of distances, and the bins that it has on either side of zero
_KERNEL = np.array([1, 2, 3, 2, 1]) / 3
_MOST_POINTS = 128  # that are fitted, or looked for in the earlier cloud
_LEAST_POINTS = 5
_TRIPLES = np.random.default_rng(0).random((40, 3))  # as shares of the cloud
_TIGHT = 0.25  # of the rms Doppler: the median residual below which most points agree on a velocity


class StaticCloud(NamedTuple):
    """The points of a scan that agree on one velocity."""

    time: float
    points: Array  # (n, 3)
    velocity: Array


def static_cloud(scan: Scan) -> StaticCloud | None:
    """Least median of squares (Rousseeuw, 1984), which needs no threshold and so no unit.

    None unless most of the points agree on a velocity other than zero.
    """
    if len(scan) < _LEAST_POINTS:
        return None
    every = len(scan) // _MOST_POINTS + 1
    rays, closing = scan.rays[:, ::every], scan.closing[::every]
    picks = (_TRIPLES * len(closing)).astype(np.intp)
    velocities = _least_squares(rays.T[picks], closing[picks])
    middle = len(closing) // 2 + 1
    medians = np.partition(np.abs(velocities @ rays - closing), middle, axis=1)[:, middle]
    velocity, median = velocities[medians.argmin()], medians.min()
    size = float(np.sqrt(np.mean((velocity @ rays) ** 2)))
    if not median < _TIGHT * size:
        return None
    inliers = scan.select(np.abs(velocity @ scan.rays - scan.closing) <= max(3 * median, _TIGHT * size / 2))
    velocity = _least_squares(inliers.rays.T[None], inliers.closing[None])[0]
    return StaticCloud(scan.time, (inliers.rays * inliers.ranges).T, velocity)


def _least_squares(rays: Array, closing: Array) -> Array:
    """For a stack of problems. A little damping keeps the velocity at zero along an axis that no ray has."""
    transposed = rays.transpose(0, 2, 1)
    normal = transposed @ rays + 1e-4 * rays.shape[1] * IDENTITY
    return np.linalg.solve(normal, transposed @ closing[:, :, None])[:, :, 0]


def matches(earlier: Array, later: Array, direction: Array, distances: Array) -> Array:
    """For each distance along the unit `direction`: about how many `later` points are `earlier` ones, moved by it.

    A point at ranges r and r' in the two scans, with coordinates s and s' along that direction, has moved by

        d = (r^2 - r'^2) / (s + s'),

    which a turn of the radar hardly changes. A pair of points counts for its d if that also brings their directions
    together. Regularly spaced posts then match at several distances, but at none better than at the true one.
    """
    later = later[:: len(later) // _MOST_POINTS + 1]
    ranges, later_ranges = np.linalg.norm(earlier, axis=1), np.linalg.norm(later, axis=1)
    along, later_along = earlier @ direction, later @ direction
    range_sigma = _RANGE_SIGMA * float(np.median(later_ranges))
    squared_gates = (_ANGLE_GATE * later_ranges) ** 2 + (2 * range_sigma) ** 2

    # Travel leaves a point's place across the direction as it is. In each pair, i is earlier and j later.
    across = (later_ranges**2 - later_along**2)[:, None] + (ranges**2 - along**2)
    across -= 2 * (later - np.outer(later_along, direction)) @ earlier.T
    j, i = np.nonzero(across < squared_gates[:, None])
    sums = along[i] + later_along[j]
    informative = np.abs(sums) > _BROADSIDE * (ranges[i] + later_ranges[j])
    moved = (ranges[i] ** 2 - later_ranges[j] ** 2) / np.where(informative, sums, 1.0)
    weights = 1 - ((along[i] - later_along[j] - moved) ** 2 + across[j, i]) / squared_gates[j]
    bins = moved * (_BINS_PER_SIGMA / range_sigma) + _REACH
    kept = informative & (weights > 0) & (bins > 0) & (bins < 2 * _REACH)
    j, weights, bins = j[kept], weights[kept], bins[kept]
    weights /= np.sqrt(np.maximum(np.bincount(j, weights)[j], 1.0))  # a point with many partners says less

    below, size = bins.astype(np.intp), 2 * _REACH + 1
    above = weights * (bins - below)
    histogram = np.bincount(below, weights - above, size) + np.bincount(below + 1, above, size)
    centres = (np.arange(size) - _REACH) * (range_sigma / _BINS_PER_SIGMA)
    return np.interp(distances, centres, np.convolve(histogram, _KERNEL, "same"), left=0.0, right=0.0)
