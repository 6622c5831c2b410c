"""What the clouds alone say of their Doppler: a point that approaches is nearer in the next scan.

Points of two scans are paired by direction and Doppler, and each pair votes for a ratio of range rate to Doppler. Pairs
that only meet by chance vote for either sign alike, so what is left over after one sign is taken from the other counts.
"""

import math
from typing import NamedTuple

import numpy as np

from creve_ros.core.types import Array, Scan

_BIN, _BINS = 0.1, 191  # of the ratio's logarithm, about 1 in the middle: a ratio of 13,000 either way
_WINDOW = np.array([1, 2, 3, 4, 5, 4, 3, 2, 1]) / 5  # bins over which the votes for one ratio scatter
_BEARING = 0.06  # rad by which a point's direction changes from one scan to another, one sigma
_DEPTH = 1.4  # and the greatest factor by which its range does
_DOPPLER_SHARE, _DOPPLER_NOISE = 0.15, 0.25  # the same for its Doppler: a share of it, and m/s
_ASKEW = 0.25  # a ray with less of a component on an axis says little of the speed along it
_KINSHIP = 0.5  # correlation between the pairs of one point, which all rest on its one range
_MEMORY = 100.0  # comparisons


class Peak(NamedTuple):
    ratio: float
    votes: float  # more than for the opposite sign
    significance: float  # in sigmas


class RangeRate:
    def __init__(self) -> None:
        # Against Doppler and, where that is zero, against each axis: the votes for +, those for -, and their variance.
        self._votes = np.zeros((4, 3, _BINS))

    def compare(self, earlier: Scan, later: Scan, step: float) -> None:
        near = 2 - 2 * later.rays.T.dot(earlier.rays)
        j, i = np.nonzero(near < (3 * _BEARING) ** 2)
        closing, nearer = (later.closing[j] + earlier.closing[i]) / 2, earlier.ranges[i] - later.ranges[j]
        leeway = _DOPPLER_SHARE * np.abs(closing) + max(step * 1.1, _DOPPLER_NOISE)
        weights = np.exp(near[j, i] * (-0.5 / _BEARING**2)) * (np.abs(later.closing[j] - earlier.closing[i]) < leeway)
        weights *= np.abs(nearer) < (_DEPTH - 1) * np.minimum(earlier.ranges[i], later.ranges[j])
        weights /= np.maximum(np.bincount(j, weights, len(later)), 1.0)[j]
        variances = weights * (weights + _KINSHIP * (np.bincount(j, weights, len(later))[j] - weights))
        votes, rates = np.array([weights, variances]), nearer / (later.time - earlier.time)
        self._votes *= (1 - 1 / _MEMORY) ** np.array([[1], [1], [2]])
        self._vote(0, rates, closing, votes)
        if np.count_nonzero(np.abs(later.closing) < _DOPPLER_NOISE) > len(later) / 2:
            votes *= np.abs(closing) < _DOPPLER_NOISE
            for axis, rays in enumerate(later.rays[:, j], start=1):
                self._vote(axis, rates - closing, rays, votes * (np.abs(rays) > _ASKEW))

    def _vote(self, row: int, rates: Array, against: Array, votes: Array) -> None:
        counts, variances = votes * (against != 0)
        ratios = rates / np.where(against == 0, 1.0, against)
        bins = np.clip(np.rint(np.log(np.abs(ratios) + 1e-9) / _BIN) + _BINS // 2, 0, _BINS - 1).astype(np.intp)
        self._votes[row, :2] += np.bincount(bins + _BINS * (ratios < 0), counts, 2 * _BINS).reshape(2, _BINS)
        self._votes[row, 2] += np.bincount(bins, variances, _BINS)

    def peak(self, row: int = 0) -> Peak:
        """The ratio of range rate to Doppler; or for rows 1 to 3, the speed along an axis that zero Doppler hides."""
        net, variance = self._smoothed(row)
        best = int(np.abs(net)[len(_WINDOW) : -len(_WINDOW)].argmax()) + len(_WINDOW)
        bins = np.arange(best - 2, best + 3)
        votes = self._votes[row, int(net[best] < 0), bins] + 1e-9
        ratio = math.copysign(math.exp((float(votes @ bins / votes.sum()) - _BINS // 2) * _BIN), net[best])
        return Peak(ratio, abs(net[best]), abs(net[best]) / math.sqrt(variance[best]))

    def at(self, ratio: float) -> Peak:
        """The votes for a positive ratio; negative if its opposite has more."""
        net, variance = (side[round(math.log(ratio) / _BIN) + _BINS // 2] for side in self._smoothed(0))
        return Peak(ratio, net, net / math.sqrt(variance))

    def unmoved(self, row: int, speed: float) -> float:
        """The votes of that row for a tenth of this speed or less, as where ranges are rounded and hardly move."""
        return float(self._votes[row, :2, : round(math.log(speed / 10) / _BIN) + _BINS // 2].sum())

    def _smoothed(self, row: int) -> tuple[Array, Array]:
        """For each ratio, what it has more than its opposite; and the variance of that, were all pairs chance."""
        plus, minus, variance = self._votes[row]
        return np.convolve(plus - minus, _WINDOW, "same"), np.convolve(variance, _WINDOW**2, "same") + 0.5
