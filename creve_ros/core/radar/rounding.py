"""Measuring with a coarse Doppler step.

With a step of 0.6 m/s a slow robot's points all round the same way, scan after scan, and a filter that takes that for
independent noise learns a wrong velocity and a wrong gravity. All that a point really says is that the true value lies
inside its bin, which is much if the prediction is near the bin's edge and little if it is in the middle.
"""

import math
from typing import Final

from creve_ros.core.algebra import UNOBSERVED_VARIANCE, Gaussian, Vector3, isotropic, zero_vector
from creve_ros.core.radar.detections import Association

COARSE_STEP: Final = 0.2  # m/s: below this, motion and noise spread the points over enough bins
_EDGE_BLUR: Final = 0.1  # of a step: no real radar switches bins exactly half way
_GHOST_PROBABILITY: Final = 0.01  # that a point is in its bin for another reason
_MOST_SHRINKAGE: Final = 0.999  # share of its variance that a bin can take from a predicted Doppler


def binned_measurement(associations: list[Association], fitted: Vector3, step: float, prediction: Gaussian) -> Gaussian:
    """The Gaussian measurement that moves the prediction as these bins would.

    This is one pass of expectation propagation (Minka, 2001). The residuals are against the `fitted` velocity.
    """
    information, gradient, shift = isotropic(1 / UNOBSERVED_VARIANCE), zero_vector(), fitted - prediction.mean
    for association in associations:
        direction = association.detection.direction
        residual, of_prediction = (
            association.residual + direction.dot(shift),
            prediction.covariance.quadratic(direction),
        )
        variance = of_prediction + association.variance - step * step / 12 + (_EDGE_BLUR * step) ** 2
        sigma = math.sqrt(variance)
        mean, shrinkage = _truncated_normal((residual - step / 2) / sigma, (residual + step / 2) / sigma)
        weight = association.weight * association.variance / (variance - shrinkage * of_prediction)
        information.add_outer(direction, weight * shrinkage)
        gradient.add_scaled(direction, weight * mean * sigma)
    covariance = information.inverse()
    return Gaussian(prediction.mean + covariance.times(gradient), covariance)


def _truncated_normal(low: float, high: float) -> tuple[float, float]:
    """The mean of a standard normal value that lies between these edges, and 1 less its variance."""
    at_low, at_high = _standard_normal(low), _standard_normal(high)
    mass = (math.erf(high / math.sqrt(2)) - math.erf(low / math.sqrt(2))) / 2 + _GHOST_PROBABILITY
    mean = (at_low - at_high) / mass
    return mean, min(max(mean * mean + (high * at_high - low * at_low) / mass, 0.0), _MOST_SHRINKAGE)


def _standard_normal(x: float) -> float:
    return math.exp(-x * x / 2) / math.sqrt(2 * math.pi)
