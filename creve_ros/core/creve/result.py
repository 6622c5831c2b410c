"""From the leading track to what is published."""

import numpy as np

from creve_ros.core.creve.box import BoxSolver
from creve_ros.core.creve.track import Track
from creve_ros.core.geometry import IDENTITY, UNOBSERVED_VARIANCE, inverse, symmetric, trace
from creve_ros.core.kernels.points import GATE
from creve_ros.core.radar.radar import Radar
from creve_ros.core.types import Array, Belief, Solution, Status

_WEAK = 0.21  # m/s: along an axis that the points know to this, the prediction counts as much as they do


def bounded(radar: Radar, track: Track, gamma: Array | None, rivalry: Array, box: BoxSolver) -> Solution:
    """The paper's equation 3: least squares on the chosen points, inside a box around the prediction."""
    fit, prediction = track.fit, track.prediction
    free = _filled_in(fit.measured, prediction)
    status, velocity = Status.RADAR_ONLY if gamma is None else Status.OK, free.velocity.copy()
    if gamma is not None:
        half = gamma + GATE * np.sqrt(prediction.covariance.diagonal())
        if np.count_nonzero(np.abs(velocity - prediction.velocity) > half):
            normal, lower, upper = free.information, prediction.velocity - half, prediction.velocity + half
            status, velocity = Status.CONSTRAINED, box.solve(normal, normal.dot(velocity), lower, upper)
    for axis in radar.gate.flat:
        velocity[axis] = 0.0
    covariance = free.covariance + rivalry + fit.lasting
    return Solution(status, velocity, covariance, fit.static, fused(radar, track, rivalry), gamma)


def fused(radar: Radar, track: Track, rivalry: Array) -> Belief:
    """The filter's belief, with the errors that it cannot average away, and no claim on an axis that is never seen."""
    belief = track.filter.belief(radar.pose.observation)
    lasting = track.fit.lasting + radar.noise.rounding_variance(belief.velocity) * IDENTITY
    velocity, covariance = belief.velocity, symmetric(belief.covariance) + rivalry + lasting
    for axis in radar.gate.flat:
        velocity[axis] = 0.0
        covariance[axis, axis] += UNOBSERVED_VARIANCE
    return Belief(velocity, covariance)


def _filled_in(measured: Belief, prediction: Belief) -> Belief:
    """The points' own answer, drawn towards the prediction along any axis that they hardly determine."""
    if trace(measured.covariance) < (_WEAK / GATE) ** 2:
        return measured
    soft = 4 * prediction.covariance + _WEAK**2 * IDENTITY
    gain = soft.dot(inverse(soft + measured.covariance))
    left = IDENTITY - gain
    # The result's error; and the points' whole variance where nearly all was left to the prediction, as a warning.
    parts = ((gain, measured), (left, prediction), (np.linalg.matrix_power(left, 4), measured))
    covariance = sum((share.dot(belief.covariance).dot(share.T) for share, belief in parts), np.zeros((3, 3)))
    return Belief(prediction.velocity + gain.dot(measured.velocity - prediction.velocity), symmetric(covariance))
