"""RANSAC: velocities from random triples of points, scored by their support."""

import math

from creve_ros.core.kernels import Array, algebra

_NEAR = 6.0  # squared sigmas at which a point stops supporting a velocity
_WIDE = 9 * _NEAR  # a gate three times as wide, which shows what the near one catches by chance
_JURY = 24  # points that judge each velocity first; only one that they leave a chance is put to all
_MISSED = 7.0  # nats by which it must be unlikely that a triple of the best support has yet to be drawn


def _pick(cumulative: Array, share: float) -> int:
    low, high, target = 0, cumulative.shape[0] - 1, share * cumulative[cumulative.shape[0] - 1]
    while low < high:
        middle = (low + high) // 2
        if cumulative[middle] > target:
            high = middle
        else:
            low = middle + 1
    return low


def _support(
    points: Array, weights: Array, noise: Array, period: float, x: float, y: float, z: float, every: int
) -> float:
    """Of every so many points, scaled up to all."""
    support, floor, p, q, r, s = 0.0, noise[0], noise[1], noise[2], noise[3], noise[4]
    for k in range(points.shape[1] // every):
        i = k * every
        u, v, w = points[0, i], points[1, i], points[2, i]
        along = u * x + v * y + w * z
        a, b, c, residual = x - along * u, y - along * v, z - along * w, points[3, i] - along
        variance = floor + p * a * a + q * b * b + r * c * c + s * points[7, i]
        if period:
            residual -= period * math.floor(residual / period + 0.5)
            if 4 * _WIDE * variance > period * period:  # the wide gate overlaps itself
                support -= weights[i] * min(2 * math.sqrt(_NEAR * variance) / period - 1 / 3.0, 1.0)
        if residual * residual < _WIDE * variance:
            miss = residual * residual / variance
            support += weights[i] * (1.5 * max(1 - miss / _NEAR, 0.0) - 0.5 * (1 - miss / _WIDE))
    return support * every


def search(
    points: Array, weights: Array, noise: Array, period: float, prior: Array, draws: Array, best: Array, work: Array
) -> None:
    """Put the velocity with the most support, by `weights`, into `best`. `work` is 3 x 3 x (points + 3).

    A row of `draws` is three uniform numbers that pick the points, and a guess about which to unwrap their Doppler.
    The information `prior`, centred on zero, makes planar and degenerate triples solvable, and breaks ties.
    """
    cumulative, normal, inverse, total, most = work[0, 0, : weights.shape[0]], work[1], work[2], 0.0, -1e9
    for i in range(weights.shape[0]):
        total += weights[i]
        cumulative[i] = total
    every = weights.shape[0] // _JURY
    for draw in range(draws.shape[0]):
        x, y, z = draws[draw, 3], draws[draw, 4], draws[draw, 5]
        a, b, c = 0.0, 0.0, 0.0
        for row in range(3):
            for column in range(3):
                normal[row, column] = prior[row, column] * noise[0]
        for k in range(3):
            i = _pick(cumulative, draws[draw, k])
            u, v, w, closing = points[0, i], points[1, i], points[2, i], points[3, i]
            if period:
                closing -= period * math.floor((closing - u * x - v * y - w * z) / period + 0.5)
            algebra.add_outer(normal, 1.0, u, v, w)
            a, b, c = a + closing * u, b + closing * v, c + closing * w
        algebra.invert(normal, inverse)
        x, y, z = algebra.times(inverse, a, b, c)

        cost = 0.5 * algebra.quadratic(prior, x, y, z)
        if every < 2 or _support(points, weights, noise, period, x, y, z, every) - cost > most / 2:
            support = _support(points, weights, noise, period, x, y, z, 1) - cost
            if support > most:
                most, best[0], best[1], best[2] = support, x, y, z
        if not period and most > 0 and draw * most * most * most > _MISSED * total * total * total:
            break
