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
_MEMORY = 100.0  # comparisons


class Peak(NamedTuple):
    ratio: float
    votes: float  # more than for the opposite sign
    significance: float  # in sigmas


class RangeRate:
    def __init__(self) -> None:
        self._votes = np.zeros((4, 2, _BINS))  # against Doppler and, where that is zero, the three axes; by sign

    def compare(self, earlier: Scan, later: Scan, step: float) -> None:
        near = 2 - 2 * later.rays.T.dot(earlier.rays)
        j, i = np.nonzero(near < (3 * _BEARING) ** 2)
        closing, nearer = (later.closing[j] + earlier.closing[i]) / 2, earlier.ranges[i] - later.ranges[j]
        weights = np.exp(near[j, i] * (-0.5 / _BEARING**2))
        weights *= np.abs(later.closing[j] - earlier.closing[i]) < _DOPPLER_SHARE * np.abs(closing) + max(step * 1.1, _DOPPLER_NOISE)
        weights *= np.abs(nearer) < (_DEPTH - 1) * np.minimum(earlier.ranges[i], later.ranges[j])
        weights /= np.maximum(np.bincount(j, weights, len(later)), 1.0)[j]
        self._votes *= 1 - 1 / _MEMORY
        rates = nearer / (later.time - earlier.time)
        self._vote(0, rates, closing, weights)
        if np.count_nonzero(np.abs(later.closing) < _DOPPLER_NOISE) > len(later) / 2:
            for axis, rays in enumerate(later.rays[:, j], start=1):
                self._vote(axis, rates, rays, weights * (np.abs(closing) < _DOPPLER_NOISE))

    def _vote(self, row: int, rates: Array, against: Array, weights: Array) -> None:
        counts = weights * (against != 0)
        ratios = rates / np.where(against == 0, 1.0, against)
        bins = np.clip(np.rint(np.log(np.abs(ratios) + 1e-9) / _BIN) + _BINS // 2, 0, _BINS - 1).astype(np.intp)
        self._votes[row] += np.bincount(bins + _BINS * (ratios < 0), counts, 2 * _BINS).reshape(2, _BINS)

    def peak(self, row: int = 0) -> Peak:
        """The ratio of range rate to Doppler; or for rows 1 to 3, the speed along an axis that zero Doppler hides."""
        plus, minus = self._smoothed(row)
        best = int(np.abs(plus - minus)[len(_WINDOW) : -len(_WINDOW)].argmax()) + len(_WINDOW)
        net, bins = plus[best] - minus[best], np.arange(best - 2, best + 3)
        votes = self._votes[row, int(net < 0), bins] + 1e-9
        ratio = math.copysign(math.exp((float(votes @ bins / votes.sum()) - _BINS // 2) * _BIN), net)
        return Peak(ratio, abs(net), abs(net) / math.sqrt(plus[best] + minus[best] + 1))

    def at(self, ratio: float) -> Peak:
        """The votes for a positive ratio; negative if its opposite has more."""
        plus, minus = (side[round(math.log(ratio) / _BIN) + _BINS // 2] for side in self._smoothed(0))
        return Peak(ratio, plus - minus, (plus - minus) / math.sqrt(plus + minus + 1))

    def unmoved(self, row: int, speed: float) -> float:
        """The votes of that row for well under this speed, as at a standstill."""
        return float(self._votes[row, :, : round(math.log(speed / 3) / _BIN) + _BINS // 2].sum())

    def _smoothed(self, row: int) -> list[Array]:
        return [np.convolve(side, _WINDOW, "same") for side in self._votes[row]]
