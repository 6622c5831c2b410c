"""Measuring with a coarse Doppler step.

With a step of 0.6 m/s a slow robot's points all round the same way, scan after scan, and a filter that takes that for
independent noise learns a wrong velocity and a wrong gravity. All that a point really says is that the true value lies
inside its bin, which is much if the prediction is near the bin's edge and little if it is in the middle.
"""

import math

import numpy as np

from creve_ros.core.geometry import UNOBSERVED, inverse
from creve_ros.core.types import Array, Belief

COARSE_STEP = 0.2  # m/s: below this, motion and noise spread the points over enough bins
_EDGE_BLUR = 0.1  # of a step: no real radar switches bins exactly half way
_GHOST = 0.01  # the chance that a point is in its bin for another reason


def binned_measurement(
    rays: Array, residuals: Array, noise: Array, weights: Array, step: float, prediction: Belief
) -> Belief:
    """The Gaussian measurement that moves the prediction as these bins would: one pass of expectation propagation.

    `residuals` are against the prediction, `noise` is each point's variance before rounding.
    """
    doubt = (prediction.covariance.dot(rays) * rays).sum(0)
    variance = doubt + noise + (_EDGE_BLUR * step) ** 2
    edges = (residuals + np.array([[-0.5], [0.5]]) * step) / np.sqrt(variance)
    density = np.exp(-0.5 * edges * edges) / math.sqrt(2 * math.pi)
    low, high = np.reshape([math.erf(edge) for edge in (edges / math.sqrt(2)).ravel().tolist()], (2, -1))
    mass = (high - low) / 2 + _GHOST
    mean = (density[0] - density[1]) / mass
    shrink = np.clip(mean * mean + (edges[1] * density[1] - edges[0] * density[0]) / mass, 0.0, 0.999)
    scale = weights / (variance - shrink * doubt)
    covariance = inverse((rays * (scale * shrink)).dot(rays.T) + UNOBSERVED)
    return Belief(prediction.velocity + covariance.dot(rays.dot(scale * mean * np.sqrt(variance))), covariance)
