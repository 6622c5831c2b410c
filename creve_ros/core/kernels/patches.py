"""Patches of space in a radar's axes. The points of one patch are likely to share their fate, and their errors."""

import math

from creve_ros.core.kernels import Array

ROWS = (
    *("ray x", "ray y", "ray z", "closing speed", "vote", "points in its patch", "root of range", "squared sweep"),
    "density of the other points' Doppler at its own",
)

_DOPPLER_BIN = 1.0  # m/s: Doppler may be clustered this tightly for other reasons than a static world
_PER_RADIAN = 3.0  # patches: each is 20 degrees wide, and a factor of e deep
_FAR = 45.0  # m: the sweep matters to long-range radars, and fades out below this
_REACH, _SUSPICION = 1.2, 0.7  # m, and the share of zeros that near which are taken for the robot's own from the start
_DOUBT = 0.05  # share of a marked place's zeros that may still be the world's
_SIDE = 7  # patches along each axis of the unit ray
PER_SHELL = _SIDE**3
PLACES = 11 * PER_SHELL  # out to 10 km, the gate's limit


def survey(
    rays: Array,
    ranges: Array,
    closing: Array,
    rate: float,
    per_patch: float,
    points: Array,
    labels: Array,
    firsts: Array,
    bins: Array,
) -> tuple[float, float]:
    """Fill in `points` with the `ROWS`, and return the least and the greatest closing speed.

    A point's sweep is the speed at which it crosses the view as the radar turns at `rate`.
    The first row of `labels` gets each point's place, and the second the index of the first point in that place.
    `firsts`, one for each place, must be all -1, and is left so.
    """
    least, greatest = 1e9, -1e9
    for i in range(closing.shape[0]):
        sweep = rate * ranges[i] * min(ranges[i] * ranges[i] / (_FAR * _FAR), 1.0)
        points[6, i], points[7, i] = math.sqrt(ranges[i]), sweep * sweep
        place = math.floor(math.log(1 + ranges[i]) + 0.5)
        for axis in range(3):
            points[axis, i] = rays[axis, i]
            place = place * _SIDE + math.floor(rays[axis, i] * _PER_RADIAN + _SIDE / 2.0)
        labels[0, i] = int(place)
        if firsts[labels[0, i]] < 0:
            firsts[labels[0, i]] = i
        labels[1, i] = firsts[labels[0, i]]
        points[3, i], points[5, i] = closing[i], 0.0
        points[5, labels[1, i]] += 1.0
        least, greatest = min(least, closing[i]), max(greatest, closing[i])
    for i in range(closing.shape[0]):
        firsts[labels[0, i]] = -1
        points[5, i] = points[5, labels[1, i]]
        points[4, i] = min(per_patch / points[5, i], 1.0)
    _crowding(points, least, bins)
    return least, greatest


def _bin(above_least: float, count: int) -> int:
    return int(min(above_least / _DOPPLER_BIN + 1, count - 2.0))


def _crowding(points: Array, least: float, bins: Array) -> None:
    bins[:], votes = 0.0, 0.0
    for i in range(points.shape[1]):
        bins[_bin(points[3, i] - least, bins.shape[0])] += points[4, i]
        votes += points[4, i]
    for i in range(points.shape[1]):
        k = _bin(points[3, i] - least, bins.shape[0])
        points[8, i] = (bins[k - 1] + bins[k] + bins[k + 1] - points[4, i]) / (3 * _DOPPLER_BIN * votes)


def stuck_density(points: Array, places: Array, stuck: Array, zero: float, width: float, density: Array) -> None:
    """How well returns that are stuck at zero Doppler, in a bin of this width, explain each point."""
    for i in range(points.shape[1]):
        share = max(stuck[places[i]], _SUSPICION if points[6, i] * points[6, i] < _REACH else 0.0)
        density[i] = share * share / (width * (1 + _DOUBT - share)) if math.fabs(points[3, i]) < zero else 0.0


def learn_stuck(
    points: Array, places: Array, noise: Array, zero: float, x: float, y: float, z: float, rate: float, stuck: Array
) -> None:
    """Move each place's share of returns that are `stuck` at zero Doppler towards what this scan shows.

    Only the zeros count that exceed those of a static world passing through the place at the velocity (x, y, z).
    """
    for i in range(points.shape[1]):
        seen, share = 1.0 if math.fabs(points[3, i]) < zero else 0.0, stuck[places[i]]
        if not (seen or share):
            continue
        along = points[0, i] * x + points[1, i] * y + points[2, i] * z
        across = x * x + y * y + z * z - along * along
        scale = math.sqrt(2 * (noise[0] + across / (12 * _PER_RADIAN * _PER_RADIAN)))
        expected = math.exp(-along * along / (scale * scale)) * min(2 * zero / scale, 1.0)
        share += rate * points[4, i] * (seen - expected - share * (1 - expected))
        stuck[places[i]] = min(max(share, 0.0), 1.0)
