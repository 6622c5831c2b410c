"""RANSAC: finding a consensus with no prediction, from the velocities of random triples of points."""

import math
from typing import Any, Final

import numpy as np

from creve_ros.core.algebra import Gaussian, Matrix3, Vector3, isotropic, outer, zero_vector
from creve_ros.core.creve.consensus import Consensus
from creve_ros.core.creve.mixture import Mixture, unexplained_share
from creve_ros.core.inertial.filter import TOP_SPEED
from creve_ros.core.radar.detections import BANDS, Detections
from creve_ros.core.radar.noise import PointNoise
from creve_ros.core.radar.sensor_model import SensorModel
from creve_ros.core.sequential import SIGNIFICANT

_DRAWS: Final = 96  # find a consensus of 36% of the points in 99 of 100 scans, and a smaller one within a few scans
_WRAPPED_DRAWS: Final = 8 * _DRAWS  # as the number of wraps has to be guessed too
_NARROW: Final = 6.0  # squared sigmas at which a point stops supporting a velocity
_WIDENING: Final = 3.0  # a gate so many times as wide shows what the narrow one catches by chance
_WIDE: Final = _WIDENING**2 * _NARROW
_PRETEST_POINTS: Final = 24  # a velocity is only scored on all points if it does well enough on so many


def any_velocity(detections: Detections) -> Gaussian:
    """A prior that covers every velocity that could have given this scan."""
    reach = TOP_SPEED if detections.period else detections.fastest + detections.clutter_span / 2
    return Gaussian(zero_vector(), isotropic(reach * reach))


def find_alone(detections: Detections, sensor: SensorModel, rng: Any) -> Consensus:
    """The best consensus of one scan. It has no effect on any state."""
    own_body = sensor.own_body.densities(detections, sensor.noise)
    return find_consensus(detections, sensor.noise, own_body, any_velocity(detections), rng)


def find_consensus(
    detections: Detections, noise: PointNoise, other_densities: list[float], prior: Gaussian, rng: Any
) -> Consensus:
    """Among the points that the `other_densities` leave unexplained."""
    weights = [
        point.count * unexplained_share(density, detections)
        for point, density in zip(detections.points, other_densities)
    ]
    start = Gaussian(_best_velocity(detections, noise, weights, prior, rng), isotropic(noise.floor))
    return Consensus(Mixture(detections, noise, other_densities, prior, start, [1.0] * BANDS), prior, False)


def _best_velocity(
    detections: Detections, noise: PointNoise, weights: list[float], prior: Gaussian, rng: Any
) -> Vector3:
    """The prior makes planar and degenerate triples solvable, and breaks ties."""
    prior_information = (prior.covariance + outer(prior.mean)).inverse()
    damping, pretest_stride = prior_information.scaled(noise.floor), len(weights) // _PRETEST_POINTS
    cumulative = np.cumsum(weights)
    total = float(cumulative[-1])
    draws = rng.random((_WRAPPED_DRAWS if detections.period else _DRAWS, 6))
    triples = cumulative[:-1].searchsorted(draws[:, :3] * total, "right").tolist()  # points, drawn by their weights
    guesses = _guesses(detections.period, draws[:, 3], rng)

    best, most_support = zero_vector(), -math.inf
    for done, triple in enumerate(triples):
        velocity = _solve(detections, triple, damping, guesses[done] if guesses else best)
        penalty = prior_information.quadratic(velocity) / 2
        if (
            pretest_stride < 2
            or _support(detections, noise, weights, velocity, pretest_stride) - penalty > most_support / 2
        ):
            support = _support(detections, noise, weights, velocity, 1) - penalty
            if support > most_support:
                best, most_support = velocity, support
        # Stop once it is unlikely that no triple of a consensus this large has been drawn.
        if not detections.period and done * (most_support / total) ** 3 > SIGNIFICANT:
            break
    return best


def _guesses(period: float, shares: Any, rng: Any) -> list[Vector3]:
    """Velocities about which to unwrap each triple: in all directions, and evenly many at each scale of speed."""
    if not period:
        return []
    speeds = TOP_SPEED * min(period / 4 / TOP_SPEED, 1.0) ** shares[:, None]
    return [Vector3(x, y, z) for x, y, z in (rng.standard_normal((len(shares), 3)) * speeds).tolist()]


def _solve(detections: Detections, triple: list[int], damping: Matrix3, guess: Vector3) -> Vector3:
    normal, right_side = isotropic(0.0), zero_vector()
    for index in triple:
        point = detections.points[index]
        guessed = point.direction.dot(guess)
        normal.add_outer(point.direction, 1.0)
        right_side.add_scaled(point.direction, guessed + detections.wrapped(point.closing_speed - guessed))
    return (normal + damping).inverse().times(right_side)


def _support(detections: Detections, noise: PointNoise, weights: list[float], velocity: Vector3, stride: int) -> float:
    """A narrow kernel on the residuals less a wide one, so that uniform clutter gives zero."""
    support, period = 0.0, detections.period
    for taken in range(len(weights) // stride):
        point, weight = detections.points[taken * stride], weights[taken * stride]
        residual = detections.wrapped(point.closing_speed - point.direction.dot(velocity))
        variance = noise.variance(point, velocity)
        if period and 4 * _WIDE * variance > period * period:  # the wide kernel overlaps itself
            support -= weight * min(2 * math.sqrt(_NARROW * variance) / period - 1 / _WIDENING, 1.0)
        squared = residual * residual / variance
        support += weight * (_WIDENING * _kernel(squared, _NARROW) - _kernel(squared, _WIDE)) / (_WIDENING - 1)
    return support * stride


def _kernel(squared_distance: float, reach: float) -> float:
    """max(1 - squared_distance / reach, 0), without a branch: on clutter, a processor could not predict that."""
    value = 1 - squared_distance * (1 / reach)
    return (value + abs(value)) / 2
