"""Weighting a scan's points under one velocity, and fitting that velocity to them.

`points` has a column a point, with the rows of `patches.ROWS`. `patches` has, for each point, the index of the first
point in the same patch of space. `noise` holds the variances of `PointNoise`. `table` is filled with the `ROWS` below.
"""

import math

from creve_ros.core.kernels import Array, algebra

ROWS = ("residual", "variance", "weight", "density", "precision", "patch weight", "squared sigmas")

GATE = _GATE = 3.0  # sigmas within which a point counts as static
UNOBSERVED_VARIANCE = _UNOBSERVED = 100.0  # (m/s)^2: no filter believes it, and robot_localization only warns from 1000
_SHELL, _SHELL_SIGMAS = 0.5, 2.0  # m/s and sigmas: the least width beside the gate in which clutter is counted
_CLUTTER_SHARE = 0.15  # of a scan, assumed to be clutter even where none is seen near the gate
_ROUNDS = 6  # enough to close in from a doubt of 10 m/s
_CLOSING_IN = 0.15  # share of the start's doubt that is left after each round
_LEAST_CERTAINTY = 0.3  # share of its information that a fit keeps, however unsure its points are
_LEAST_SUPPORT = 0.6  # times the root of a scan's votes: a world in view has at least this many
_POINT_SPREAD = 0.1  # rad, and share of the range: the spread of a single small object
_ROOT_TWO_PI = 2.5066282746310002


def _bell(miss: float, variance: float) -> float:
    """The normal density at so many squared sigmas."""
    return math.exp(-0.5 * miss) / (_ROOT_TWO_PI * math.sqrt(variance)) if miss < 4 * _GATE * _GATE else 0.0


def _compare(points: Array, noise: Array, period: float, x: float, y: float, z: float, table: Array) -> float:
    """Fill in each point's residual and variance under the velocity (x, y, z). Returns the mean variance."""
    total, floor, p, q, r, s = 0.0, noise[0], noise[1], noise[2], noise[3], noise[4]
    for i in range(points.shape[1]):
        u, v, w = points[0, i], points[1, i], points[2, i]
        along = u * x + v * y + w * z
        a, b, c, residual = x - along * u, y - along * v, z - along * w, points[3, i] - along
        table[0, i] = residual - period * math.floor(residual / period + 0.5) if period else residual
        table[1, i] = variance = floor + p * a * a + q * b * b + r * c * c + s * points[7, i]
        total += variance
    return total / max(points.shape[1], 1)


def _widen(points: Array, doubt: Array, share: float, table: Array) -> None:
    """Add this share of the velocity's own doubt to each variance, and keep the plain one in the fifth row."""
    p, q, r = share * doubt[0, 0], share * doubt[1, 1], share * doubt[2, 2]
    pq, pr, qr = 2 * share * doubt[0, 1], 2 * share * doubt[0, 2], 2 * share * doubt[1, 2]
    for i in range(points.shape[1]):
        u, v, w, table[4, i] = points[0, i], points[1, i], points[2, i], table[1, i]
        table[1, i] += u * (p * u + pq * v + pr * w) + v * (q * v + qr * w) + r * w * w


def _normal(points: Array, patches: Array, per_patch: float, table: Array, normal: Array) -> tuple[float, float, float]:
    """Fill in each point's precision and their information, and return their pull."""
    uu, uv, uw, vv, vw, ww, a, b, c = 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0
    for i in range(points.shape[1]):
        table[4, i] = precision = table[2, i] * per_patch / (max(table[5, patches[i]], per_patch) * table[4, i])
        u, v, w, pull = points[0, i], points[1, i], points[2, i], precision * table[0, i]
        uu, uv, uw = uu + precision * u * u, uv + precision * u * v, uw + precision * u * w
        vv, vw, ww = vv + precision * v * v, vw + precision * v * w, ww + precision * w * w
        a, b, c = a + pull * u, b + pull * v, c + pull * w
    normal[0, 0], normal[0, 1], normal[0, 2], normal[1, 1], normal[1, 2], normal[2, 2] = uu, uv, uw, vv, vw, ww
    normal[1, 0], normal[2, 0], normal[2, 1] = uv, uw, vw
    return a, b, c


def _shell_density(points: Array, others: Array, span: float, table: Array, period: float) -> float:
    """Votes per m/s just outside the gate. Like a CFAR detector's, this noise level grows with any wider gate."""
    density = 0.0
    for i in range(points.shape[1]):
        if table[0, i] * table[0, i] < _GATE * _GATE * table[1, i]:
            continue
        sigma = math.sqrt(table[1, i])
        width = max(_SHELL, _SHELL_SIGMAS * sigma)
        if period:
            width = min(width, period / 2 - _GATE * sigma)
        if width > sigma and 0 < math.fabs(table[0, i]) - _GATE * sigma < width:
            density += points[4, i] / (2 * width) / (1 + others[i] * span)
    return density


def fit(
    points: Array,
    patches: Array,
    others: Array,
    noise: Array,
    period: float,
    span: float,
    per_patch: float,
    evenness: float,
    predicted: Array,
    tails: float,
    start: Array,
    table: Array,
    sums: Array,
) -> tuple[float, float, float, float, int, float, float]:
    """Expectation-maximisation on a mixture of one velocity's points, those of `others`, and clutter over `span`.

    `others` is a density per m/s at each point. At Doppler values that no other point has, clutter is taken to be
    `evenness` times as dense as on average. `predicted` and `start` are as in `beliefs`; the first has Student `tails`.
    Of the five 4x3 `sums`, the first gets the points' information and the best agreement with the prediction, and the
    second the points' own belief.

    Returns the log-likelihood ratio against "none of these points is static", with the prediction and without; the
    squared distance from that; the points' spread, inliers, mean squared sweep and mean closing speed.
    """
    normal, own, joint, inverse, prior = sums[0], sums[1], sums[2], sums[3], sums[4]
    volume = algebra.invert(predicted, prior)
    count, x, y, z = points.shape[1], start[3, 0], start[3, 1], start[3, 2]
    votes, unexplained, share, left, shell, determinant = 0.0, 0.0, 0.5, 1.0, 0.0, 1.0
    for i in range(count):
        votes += points[4, i]
        unexplained += points[4, i] / (1 + others[i] * span)
    for done in range(_ROUNDS):
        typical = _compare(points, noise, period, x, y, z, table)
        _widen(points, start, left, table)
        shell = _shell_density(points, others, span, table, period) / votes
        share = _weigh(points, patches, others, shell + _CLUTTER_SHARE / span, share, table) / votes

        u, v, w = predicted[3, 0] - x, predicted[3, 1] - y, predicted[3, 2] - z
        trust = min((tails + 3) / (tails + algebra.quadratic(prior, u, v, w)), 1.0)
        u, v, w = algebra.times(prior, trust * u, trust * v, trust * w)
        a, b, c = _normal(points, patches, per_patch, table, normal)
        for row in range(3):
            for column in range(row, 3):
                joint[row, column] = normal[row, column] + trust * prior[row, column]
        determinant = algebra.invert(joint, inverse)
        a, b, c = algebra.times(inverse, a + u, b + v, c + w)
        x, y, z = x + a, y + b, z + c
        if done and a * a + b * b + c * c + left * (start[0, 0] + start[1, 1] + start[2, 2]) < typical:
            break
        left *= _CLOSING_IN

    _compare(points, noise, period, x, y, z, table)
    normal[3, 0], normal[3, 1], normal[3, 2] = x, y, z
    a, b, c = _angle_pull(points, noise, x, y, z, table, sums)
    weights, sweep, pace, unsure = 1e-9, 0.0, 0.0, 0.0
    for i in range(count):
        pull, miss = table[4, i] * table[0, i], table[0, i] * table[0, i] / table[1, i]
        a, b, c = a + pull * points[0, i], b + pull * points[1, i], c + pull * points[2, i]
        weights += table[2, i]
        sweep += table[2, i] * points[7, i]
        pace += table[2, i] * math.fabs(points[0, i] * x + points[1, i] * y + points[2, i] * z)
        unsure += table[2, i] * (1 - table[2, i]) * miss
    # Points that may or may not be static tell less than their weight says (Louis, 1982).
    certainty = max(1 - unsure / weights, _LEAST_CERTAINTY)
    for row in range(3):
        for column in range(3):
            joint[row, column] = certainty * normal[row, column] + (1 / _UNOBSERVED if row == column else 0.0)
    algebra.invert(joint, own)
    a, b, c = algebra.times(own, a * certainty, b * certainty, c * certainty)
    own[3, 0], own[3, 1], own[3, 2] = x + a, y + b, z + c

    shell = _shell_density(points, others, span, table, period) / votes
    share = max(share, _LEAST_SUPPORT / math.sqrt(votes))
    ratio, inliers = _judge(
        points, others, span, shell, max(unexplained / votes, _CLUTTER_SHARE), share, evenness, table
    )
    # Laplace's approximation: a wide prediction could have fitted many scans, and pays for that.
    distance = algebra.quadratic(prior, x - predicted[3, 0], y - predicted[3, 1], z - predicted[3, 2])
    evidence = ratio - (tails + 3) / 2 * math.log(1 + distance / tails) - math.log(determinant * volume) / 2
    return evidence, ratio, distance, _spread(points, patches, table), inliers, sweep / weights, pace / weights


def leftover(points: Array, others: Array, span: float, left: Array) -> float:
    """Fill in the part of each point's vote that `others` do not explain, and return the share of all that this is."""
    votes, total = 0.0, 0.0
    for i in range(points.shape[1]):
        left[i] = points[4, i] / (1 + others[i] * span)
        votes, total = votes + points[4, i], total + left[i]
    return total / votes


def _weigh(points: Array, patches: Array, others: Array, clutter: float, share: float, table: Array) -> float:
    """Fill in each point's probability of belonging here, and return their votes."""
    votes = 0.0
    for i in range(points.shape[1]):
        table[3, i] = share * _bell(table[0, i] * table[0, i] / table[1, i], table[1, i])
        table[2, i] = table[3, i] / (table[3, i] + others[i] + clutter)
        table[5, i] = 0.0
        table[5, patches[i]] += table[2, i]
        votes += table[2, i] * points[4, i]
    return votes


def _judge(
    points: Array,
    others: Array,
    span: float,
    shell: float,
    unexplained: float,
    share: float,
    evenness: float,
    table: Array,
) -> tuple[float, int]:
    """The log-likelihood ratio of a Poisson process that adds this `share` to what else explains the scan."""
    ratio, inliers = 0.0, 0
    for i in range(points.shape[1]):
        table[6, i] = miss = table[0, i] * table[0, i] / table[1, i]
        density = share * _bell(miss, table[1, i])
        null = max(shell, unexplained * max(points[8, i], evenness / span))
        ratio += points[4, i] * ((math.log(1 + density / (null + others[i])) if density else 0.0) - share)
        inliers += miss < _GATE * _GATE
    return ratio, inliers


def _spread(points: Array, patches: Array, table: Array) -> float:
    """The root of the patches that agree, times the deviations of their directions and of their root ranges."""
    total, x, y, z, depth, squared = 1e-9, 0.0, 0.0, 0.0, 0.0, 0.0
    for i in range(points.shape[1]):
        weight = table[2, i] / max(table[5, patches[i]], 1.0)
        total += weight
        depth, squared = depth + weight * points[6, i], squared + weight * points[6, i] * points[6, i]
        x, y, z = x + weight * points[0, i], y + weight * points[1, i], z + weight * points[2, i]
    directions = max(1 - (x * x + y * y + z * z) / (total * total), 0.0)
    depths = max(squared / total - depth * depth / (total * total), 0.0)
    return math.sqrt(total * (directions + _POINT_SPREAD * _POINT_SPREAD) * (depths + _POINT_SPREAD * _POINT_SPREAD))


def _angle_pull(
    points: Array, noise: Array, x: float, y: float, z: float, table: Array, sums: Array
) -> tuple[float, float, float]:
    """Noisy angles shrink a least-squares velocity; this is the term that orthogonal regression adds against it.

    It is faded out along axes where the rays spread no more than their noise, since there it would run away.
    """
    a, b, c = 0.0, 0.0, 0.0
    for i in range(points.shape[1]):
        u, v, w = points[0, i], points[1, i], points[2, i]
        along, weight = u * x + v * y + w * z, table[4, i] * table[0, i] * table[0, i] / table[1, i]
        p, q, r = noise[1] * (x - along * u), noise[2] * (y - along * v), noise[3] * (z - along * w)
        along = u * p + v * q + w * r
        a, b, c = a + weight * (p - along * u), b + weight * (q - along * v), c + weight * (r - along * w)
    total = sums[0, 0, 0] + sums[0, 1, 1] + sums[0, 2, 2]
    for row in range(3):
        for column in range(3):
            sums[2, row, column] = sums[0, row, column]
        sums[2, row, row] += 2 * noise[row + 1] * total + 1e-9
    algebra.invert(sums[2], sums[3])
    a, b, c = algebra.times(sums[3], a, b, c)
    return algebra.times(sums[0], a, b, c)
