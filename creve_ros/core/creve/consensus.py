"""A consensus: the points of a scan that agree on one velocity, and what they alone say of that velocity."""

import math
from typing import Final, final

from creve_ros.core.algebra import (
    GATE,
    TINY,
    UNOBSERVED_VARIANCE,
    Gaussian,
    Matrix3,
    Vector3,
    diagonal,
    isotropic,
    zero_vector,
)
from creve_ros.core.creve.appearance import appearance_of
from creve_ros.core.creve.evidence import log_likelihood_ratio
from creve_ros.core.creve.mixture import Mixture, normal_density
from creve_ros.core.radar.detections import Association

_LEAST_CERTAINTY: Final = 0.3  # share of its information that a fit keeps, however unsure its points are
_CHANCE_REACH: Final = 0.5  # m/s: a consensus further than this from the truth is not mistaken for it by chance
_HIGH_LEVERAGE: Final = 0.5  # from which a point counts for more, along its direction, than all else together
_CHANCE_VARIANCE: Final = 4.0  # times its own: that of a point which only agrees by chance


@final
class Consensus:
    def __init__(self, mixture: Mixture, prediction: Gaussian, is_confirmed: bool) -> None:
        self.associations: list[Association] = mixture.associations
        self.velocity: Vector3 = mixture.velocity  # where points and prediction agree best
        self.squared_distance = mixture.squared_distance  # of that from the prediction
        self.log_likelihood_ratio = log_likelihood_ratio(mixture, prediction, is_confirmed)
        self.appearance = appearance_of(mixture)

        self.inliers = 0
        total, closing, squared_sweep, unreliable = TINY, 0.0, 0.0, 0.0
        for association in self.associations:
            point = association.detection
            self.inliers += 1 if is_inlier(association) else 0
            total += association.probability
            unreliable += association.probability * (1 - mixture.reliabilities[point.band])
            closing += association.probability * abs(point.direction.dot(self.velocity))
            squared_sweep += association.probability * point.sweep * point.sweep
        self.count = total  # of its points: the sum of their probabilities
        self.mean_closing_speed = closing / total

        # With little evidence it may be clutter, and the truth anywhere within the prediction's gate.
        by_chance = (1 - math.tanh(self.log_likelihood_ratio / 2)) / 2
        reach = GATE**2 / max(prediction.covariance.trace() / _CHANCE_REACH**2, 1.0)
        noise = mixture.noise.rounding_covariance(self.velocity).plus_scaled(prediction.covariance, by_chance * reach)
        noise = noise + _unchecked_points(mixture)
        self.least_squares = _least_squares(mixture).widened(noise)  # with its random errors
        # The points in unreliable range bands err together, so their number does not help.
        self.bias_covariance = mixture.noise.bias_covariance(self.velocity, squared_sweep / total).plus_scaled(
            self.least_squares.covariance, _CHANCE_VARIANCE * unreliable * unreliable / total
        )
        self.measurement = self.least_squares.widened(self.bias_covariance)  # with all its errors


def is_inlier(association: Association) -> bool:
    return association.squared_distance < GATE * GATE


def _least_squares(mixture: Mixture) -> Gaussian:
    """The points' own answer, without the prediction. An axis that they do not observe has a huge variance."""
    gradient, total, ambiguity = _angle_correction(mixture), TINY, 0.0
    for association in mixture.associations:
        gradient.add_scaled(association.detection.direction, association.weight * association.residual)
        total += association.probability
        ambiguity += association.probability * (1 - association.probability) * association.squared_distance
    # Points that may or may not be static tell less than their weight says (Louis, 1982).
    certainty = max(1 - ambiguity / total, _LEAST_CERTAINTY)
    covariance = isotropic(1 / UNOBSERVED_VARIANCE).plus_scaled(mixture.information, certainty).inverse()
    return Gaussian(mixture.velocity + covariance.times(gradient).scaled(certainty), covariance)


def _unchecked_points(mixture: Mixture) -> Matrix3:
    """The covariance for any point that decides an axis alone. The fit follows it, so it looks like an inlier.

    With the leverage l, its residual against the fit of all else is r / (1 - l), with the variance sigma^2 / (1 - l).
    Those give the probability that it is clutter, and how far it has then moved the velocity.
    """
    result, covariance = isotropic(0.0), mixture.joint_information.inverse()
    for association in mixture.associations:
        direction = association.detection.direction
        if (leverage := association.weight * covariance.quadratic(direction)) > _HIGH_LEVERAGE:
            checked = max(1 - leverage, TINY)
            density = mixture.share * normal_density(association.residual / checked, association.variance / checked)
            clutter = association.other_density + mixture.clutter_density
            shift = covariance.times(direction).scaled(association.weight * association.residual / checked)
            result.add_outer(shift, clutter / (clutter + density))
    return result


def _angle_correction(mixture: Mixture) -> Vector3:
    """Noisy angles shrink a least-squares velocity. Orthogonal regression adds this term to the gradient against that.

    It is faded out along axes where the directions spread no more than their noise, since there it would diverge.
    """
    velocity, correction = mixture.velocity, zero_vector()
    for association in mixture.associations:
        if not association.weight:
            continue
        direction, weight = association.detection.direction, association.weight * association.squared_distance
        half_slope = mixture.noise.half_slope(direction, velocity)
        correction.add_scaled(half_slope, weight)
        correction.add_scaled(direction, -weight * direction.dot(half_slope))
    blur = diagonal(mixture.noise.angle_variances.scaled(2 * mixture.information.trace())) + isotropic(TINY)
    return mixture.information.times((mixture.information + blur).inverse().times(correction))
