"""What a fitted mixture shows: whether its consensus is there at all, and how much it looks like the static world."""

import math
from typing import Final

from creve_ros.core.algebra import Gaussian
from creve_ros.core.creve.mixture import CLUTTER_SHARE, TAILS, Mixture, normal_density, unexplained_share

_LEAST_SUPPORT: Final = 0.6  # times the root of a scan's effective count: a world in view has at least that many
_LONE_CLUTTER: Final = 0.1  # share of the mean clutter density, at a Doppler that no other point has


def log_likelihood_ratio(mixture: Mixture, prediction: Gaussian, is_confirmed: bool) -> float:
    """Of the scan: with this consensus in it, against without. The points are a Poisson process, so

        ratio = sum count (log(1 + share N(r; sigma^2) / (clutter density + other density)) - share)

    The velocity is then integrated out by Laplace's approximation. That costs the more, the further it is from the
    prediction and the wider the prediction is.
    """
    detections, unexplained = mixture.detections, 0.0
    for association in mixture.associations:
        unexplained += association.detection.count * unexplained_share(association.other_density, detections)
    clutter_share = max(unexplained / detections.total_count, CLUTTER_SHARE)
    # A lone point is evidence where a confirmed track expects one. Anywhere else it must not be.
    least_density = (_LONE_CLUTTER if is_confirmed else 1.0) / detections.clutter_span
    beside_the_gate = mixture.clutter_beside_the_gate()
    share, ratio = max(mixture.share, _LEAST_SUPPORT / math.sqrt(detections.total_count)), 0.0
    for association in mixture.associations:
        point = association.detection
        clutter = max(beside_the_gate, clutter_share * max(point.neighbour_density, least_density))
        density = mixture.reliabilities[point.band] * share * normal_density(association.residual, association.variance)
        gain = math.log(1 + density / (clutter + association.other_density)) if density else 0.0
        ratio += point.count * (gain - share)

    narrowing = mixture.joint_information.determinant() * prediction.covariance.determinant()
    return ratio - (TAILS + 3) / 2 * math.log(1 + mixture.squared_distance / TAILS) - math.log(narrowing) / 2
