"""From the leading track to what is published."""

import math

import numpy as np

from creve_ros.core.creve.box import BoxSolver
from creve_ros.core.creve.track import Track
from creve_ros.core.geometry import NO_COVARIANCE, UNOBSERVED_VARIANCE, trace
from creve_ros.core.kernels import beliefs
from creve_ros.core.kernels.points import GATE
from creve_ros.core.radar.radar import Radar
from creve_ros.core.types import Array, Belief, Mask, Solution, Status

_WEAK = 0.21  # m/s: along an axis that the points know to this, the prediction counts as much as they do


def bounded(radar: Radar, track: Track, static: Mask, gamma: Array | None, rivalry: Array, box: BoxSolver) -> Solution:
    """The paper's equation 3: least squares on the chosen points, inside a box around the prediction."""
    fit, prediction, table = track.fit, track.prediction, track.fit.measured.table.copy()
    if trace(fit.measured.covariance) > (_WEAK / GATE) ** 2:
        beliefs.fill_in(fit.measured.table, prediction.table, _WEAK, table, np.empty((3, 3, 3)))
    status, result = Status.RADAR_ONLY if gamma is None else Status.OK, Belief.of(table)
    if gamma is not None and not beliefs.is_inside(table, prediction.table, gamma, GATE):
        half, normal = gamma + GATE * np.sqrt(prediction.covariance.diagonal()), result.information
        inside = box.solve(normal, normal.dot(result.velocity), prediction.velocity - half, prediction.velocity + half)
        status, result.velocity[:] = Status.CONSTRAINED, inside
    for axis in radar.gate.flat:
        result.velocity[axis] = 0.0
    doubt = fit.lasting if rivalry is NO_COVARIANCE else fit.lasting + rivalry
    beliefs.widen(table, doubt, 0.0)
    return Solution(status, result.velocity, result.covariance, static, fused(radar, track, doubt), gamma)


def fused(radar: Radar, track: Track, doubt: Array) -> Belief:
    """The filter's belief, with the errors that it cannot average away, and no claim on an axis that is never seen."""
    belief = track.filter.belief(radar.pose.observation)
    beliefs.widen(belief.table, doubt, radar.noise.rounding_variance(math.hypot(*belief.velocity.tolist()) ** 2))
    for axis in radar.gate.flat:
        belief.velocity[axis] = 0.0
        belief.covariance[axis, axis] += UNOBSERVED_VARIANCE
    return belief
