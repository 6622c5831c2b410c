"""RANSAC: velocities from random triples of points, scored by their support."""

import math

from creve_ros.core.kernels import Array, algebra

_NEAR = 6.0  # squared sigmas at which a point stops supporting a velocity
_WIDE = 9 * _NEAR  # a gate three times as wide, which shows what the near one catches by chance


def _pick(cumulative: Array, share: float) -> int:
    low, high, target = 0, cumulative.shape[0] - 1, share * cumulative[cumulative.shape[0] - 1]
    while low < high:
        middle = (low + high) // 2
        if cumulative[middle] > target:
            high = middle
        else:
            low = middle + 1
    return low


def search(
    points: Array,
    weights: Array,
    cumulative: Array,
    noise: Array,
    period: float,
    prior: Array,
    draws: Array,
    best: Array,
    sums: Array,
) -> float:
    """Put the best supported velocity into `best`, and return its support in `weights`.

    A row of `draws` is three uniform numbers that pick the points, and a guess about which to unwrap their Doppler.
    The information `prior`, centred on zero, makes planar and degenerate triples solvable, and breaks ties.
    """
    most = -1e9
    for draw in range(draws.shape[0]):
        x, y, z = draws[draw, 3], draws[draw, 4], draws[draw, 5]
        a, b, c = 0.0, 0.0, 0.0
        for row in range(3):
            for column in range(3):
                sums[0, row, column] = prior[row, column] * noise[0]
        for k in range(3):
            i = _pick(cumulative, draws[draw, k])
            along = points[0, i] * x + points[1, i] * y + points[2, i] * z
            closing = along + algebra.wrap(points[3, i] - along, period)
            algebra.add_outer(sums[0], 1.0, points[0, i], points[1, i], points[2, i])
            a, b, c = a + closing * points[0, i], b + closing * points[1, i], c + closing * points[2, i]
        algebra.invert(sums[0], sums[1])
        x, y, z = algebra.times(sums[1], a, b, c)

        support = -0.5 * algebra.quadratic(prior, x, y, z)
        for i in range(points.shape[1]):
            along = points[0, i] * x + points[1, i] * y + points[2, i] * z
            a, b, c = x - along * points[0, i], y - along * points[1, i], z - along * points[2, i]
            residual = algebra.wrap(points[3, i] - along, period)
            variance = noise[0] + noise[1] * a * a + noise[2] * b * b + noise[3] * c * c + noise[4] * points[7, i]
            if residual * residual < _WIDE * variance:
                miss = residual * residual / variance
                support += weights[i] * (1.5 * max(1 - miss / _NEAR, 0.0) - 0.5 * (1 - miss / _WIDE))
            if period and 4 * _WIDE * variance > period * period:  # the wide gate overlaps itself
                support -= weights[i] * min(2 * math.sqrt(_NEAR * variance) / period - 1 / 3, 1.0)
        if support > most:
            most, best[0], best[1], best[2] = support, x, y, z
    return most
