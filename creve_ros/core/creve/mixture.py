"""Fitting one velocity to a scan by expectation-maximisation (Dempster, Laird and Rubin, 1977).

A point's closing speed c comes from a mixture: this consensus, everything else that is known, and clutter. With the
point's direction h, its residual r = c - h . v and its variance sigma^2, the two steps are

    E:  p = reliability share N(r; sigma^2) / (share N(r; sigma^2) + other density + clutter density)
    M:  w = p min(1, 3 / the sum of p over the point's cell) / sigma^2
        v += (sum vote w h h' + P^-1)^-1 (sum vote w r h + P^-1 (predicted v - v))

where P is the covariance of the prediction, `reliability` is that of the point's range band (see `range_bands.py`), and
`vote` is small for a point in a crowd (see `Detections`).
"""

import math
from typing import Final, final

from creve_ros.core.algebra import GATE, ZERO, Gaussian, Matrix3, Vector3, isotropic, zero_vector
from creve_ros.core.radar.detections import COUNT_PER_CELL, Association, Detection, Detections
from creve_ros.core.radar.noise import PointNoise

TAILS: Final = 8.0  # degrees of freedom of a prediction's error, as an IMU is at times far worse than usual
CLUTTER_SHARE: Final = 0.15  # of a scan, assumed to be clutter even where none is seen near the gate
_FIRST_SHARE: Final = 0.5  # of a scan, that the consensus is assumed to have in the first round
_ROUNDS: Final = 6  # enough to close in from a start that is uncertain by 10 m/s
_ANNEALING: Final = 0.15  # share of the start's covariance that is left in the E step after each round
_LEAST_WINDOW: Final = 0.5  # m/s, and
_WINDOW_SIGMAS: Final = 2.0  # sigmas: the least width of the window beside the gate in which clutter is counted
_NEGLIGIBLE: Final = (2 * GATE) ** 2  # squared sigmas beyond which a normal density is taken to be zero


def normal_density(residual: float, variance: float) -> float:
    squared = residual * residual / variance
    return math.exp(-squared / 2) / math.sqrt(2 * math.pi * variance) if squared < _NEGLIGIBLE else 0.0


def tail_inflation(squared_distance: float) -> float:
    """The factor on a prediction's covariance that Student's t gives it, at this distance from its mean."""
    return max((TAILS + squared_distance) / (TAILS + 3), 1.0)


@final
class Mixture:
    """Once constructed, it holds the result."""

    def __init__(
        self,
        detections: Detections,
        noise: PointNoise,
        other_densities: list[float],
        prediction: Gaussian,
        start: Gaussian,
        reliabilities: list[float],
    ) -> None:
        self.detections = detections
        self.noise = noise
        self.associations = [Association(point, other) for point, other in zip(detections.points, other_densities)]
        self.velocity = start.mean  # where points and prediction agree best
        self.share = _FIRST_SHARE  # of the scan's effective count that belongs to this consensus
        self.clutter_density = 0.0  # per m/s
        self.information = isotropic(0.0)  # sum w h h'
        self.joint_information = self.information  # with the prediction's
        self.squared_distance = 0.0  # of the velocity from the prediction
        self.reliabilities = reliabilities  # by range band
        self._prediction = prediction
        self._prior_information = prediction.covariance.inverse()
        self._iterate(start.covariance)

    def cell_sum(self, point: Detection) -> float:
        """Of p over this point's cell."""
        return self.associations[point.first_in_cell].cell_sum

    def contested_count(self, other_densities: list[float]) -> float:
        """How many of its points would go elsewhere, if everything else explained them with these densities."""
        count = 0.0
        for association, other in zip(self.associations, other_densities):
            if association.probability and other > association.other_density:
                count += association.probability * other / (association.density + other)
        return count

    def refine(self, other_densities: list[float]) -> None:
        """One more round, with these densities for everything else."""
        for association, other in zip(self.associations, other_densities):
            association.other_density = other
        self._expectation()
        self.velocity = self.velocity + self._maximisation()
        self._finish()

    def _iterate(self, start_covariance: Matrix3) -> None:
        """The start's uncertainty widens each point's gate at first, and fades from round to round."""
        for done in range(_ROUNDS):
            mean_variance = self._set_residuals(start_covariance)
            self._expectation()
            step = self._maximisation()
            self.velocity = self.velocity + step
            if done > 0 and step.squared_norm() + start_covariance.trace() < mean_variance:
                break
            start_covariance = start_covariance.scaled(_ANNEALING)
        self._finish()

    def _finish(self) -> None:
        self._set_residuals(ZERO)
        self.squared_distance = self._prior_information.quadratic(self.velocity - self._prediction.mean)

    def _set_residuals(self, uncertainty: Matrix3) -> float:
        """For a velocity with this covariance. Returns the points' mean variance."""
        total = 0.0
        for association in self.associations:
            point = association.detection
            association.residual = self.detections.wrapped(point.closing_speed - point.direction.dot(self.velocity))
            association.variance = self.noise.variance(point, self.velocity)
            association.gate_variance = association.variance + uncertainty.quadratic(point.direction)
            total += association.variance
        return total / len(self.associations)

    def _expectation(self) -> None:
        """Each point's probability p."""
        clutter = self.clutter_density = self.clutter_beside_the_gate() + CLUTTER_SHARE / self.detections.clutter_span
        count = 0.0
        for association in self.associations:
            point = association.detection
            association.density = self.share * normal_density(association.residual, association.gate_variance)
            association.probability = association.density / (association.density + association.other_density + clutter)
            association.probability *= self.reliabilities[point.band]
            association.cell_sum = 0.0
            self.associations[point.first_in_cell].cell_sum += association.probability
            count += association.probability * point.count
        self.share = count / self.detections.total_count

    def _maximisation(self) -> Vector3:
        """Each point's weight w. Returns the step of the velocity."""
        information, voted, gradient = isotropic(0.0), isotropic(0.0), zero_vector()
        for association in self.associations:
            if not association.probability:
                association.weight = 0.0
                continue
            point = association.detection
            cell_share = COUNT_PER_CELL / max(self.cell_sum(point), COUNT_PER_CELL)
            association.weight = association.probability * cell_share / association.variance
            information.add_outer(point.direction, association.weight)
            voted.add_outer(point.direction, association.weight * point.vote)
            gradient.add_scaled(point.direction, association.weight * point.vote * association.residual)
        gap = self._prediction.mean - self.velocity
        prior = self._prior_information.scaled(1 / tail_inflation(self._prior_information.quadratic(gap)))
        self.information, self.joint_information = information, information + prior
        return (voted + prior).inverse().times(gradient + prior.times(gap))

    def clutter_beside_the_gate(self) -> float:
        """Its density per m/s, from the unexplained points in a window on each side, as a CFAR detector finds noise.

        A wider gate then gains nothing from the clutter that it takes in.
        """
        density, period = 0.0, self.detections.period
        for association in self.associations:
            variance = association.gate_variance
            if association.residual * association.residual > GATE * GATE * variance:
                sigma = math.sqrt(variance)
                window = max(_LEAST_WINDOW, _WINDOW_SIGMAS * sigma)
                window = min(window, period / 2 - GATE * sigma) if period else window
                if window > sigma and abs(association.residual) - GATE * sigma < window:
                    unexplained = unexplained_share(association.other_density, self.detections)
                    count = association.detection.count * self.reliabilities[association.detection.band]
                    density += count * unexplained / (2 * window)
        return density / self.detections.total_count


def unexplained_share(density: float, detections: Detections) -> float:
    """The probability that a point is clutter, if all else explains it with this density."""
    return 1 / (1 + density * detections.clutter_span)


def unexplained_count(detections: Detections, densities: list[float]) -> float:
    """The effective count of the points that are clutter, if all else explains them with these densities."""
    count = 0.0
    for point, density in zip(detections.points, densities):
        count += point.count * unexplained_share(density, detections)
    return count
