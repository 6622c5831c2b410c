"""The Rauch-Tung-Striebel smoother (1965), over the filter of the track that was taken for the world.

With a scan's filtered state x and covariance P, their prediction x- and P- for the next scan, and the covariance C of
the two, the smoothed values follow backwards from the next scan's:

    xs = x + G (xs_next - x-)        Ps = P + G (Ps_next - P-) G'        with G = C P-^-1

The same data always gives the same estimates. So one run is recorded by a `ForwardPass`, and a second is corrected by
its `Corrections`. All that follows from an estimate, such as the odometry, then needs no smoother of its own.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from creve_ros.core.algebra import Matrix3, Vector3, zero_vector
from creve_ros.core.blocks import BlockMatrix
from creve_ros.core.creve import output
from creve_ros.core.creve.method import Creve
from creve_ros.core.inertial.filter import FUSION_GATE, VelocityFilter
from creve_ros.core.types import Array, Estimate, Status

Revise = Callable[[Estimate, Creve], Estimate]  # called with each estimate, and the method that has just made it
_PARTS = range(4)  # of the filter's state


class _Change(NamedTuple):
    """Of a state and its covariance."""

    mean: Array
    covariance: Array


class _Link(NamedTuple):
    """From a scan back to the one before it."""

    earlier: int  # that one's number
    gain: Array
    update: _Change  # from the prediction to the filtered state


class _Latest(NamedTuple):
    number: int
    filter: VelocityFilter  # the track's own, which goes on changing
    state: VelocityFilter  # a copy
    had_imu: bool


class ForwardPass:
    def __init__(self) -> None:
        self._links: list[_Link | None] = []  # one for each estimate
        self._latest: dict[Creve, _Latest] = {}

    def __call__(self, estimate: Estimate, method: Creve) -> Estimate:
        before, best = self._latest.pop(method, None), method.tracker.best
        self._links.append(_link(before, estimate, method) if before else None)
        if best:
            has_imu = estimate.inertial is not None
            self._latest[method] = _Latest(len(self._links) - 1, best.filter, best.filter.copy(), has_imu)
        return estimate

    def smoothed(self) -> "Corrections":
        """The backward pass."""
        changes: dict[int, _Change] = {}
        while self._links:
            if link := self._links.pop():
                later = changes.get(len(self._links))
                mean, covariance = map(np.add, link.update, later) if later else link.update
                changes[link.earlier] = _Change(link.gain @ mean, link.gain @ covariance @ link.gain.T)
        return Corrections(changes)


def _link(before: _Latest, estimate: Estimate, method: Creve) -> _Link | None:
    """None if the filter has not simply gone on, or has taken in points that may not be the world's."""
    tracker, step = method.tracker, method.latest_step
    is_doubtful = estimate.doubt is not None and estimate.status not in (Status.PREDICTED, Status.REJECTED)
    if step is None or tracker.filter is not before.filter or before.had_imu != bool(step.span) or is_doubtful:
        return None
    predicted = before.state
    predicted.cross_covariance = predicted.covariance
    tracker.predict_filter(predicted, step, method.several_radars)
    covariance = _to_array(predicted.covariance)
    update = _Change(_mean(tracker.filter) - _mean(predicted), _to_array(tracker.filter.covariance) - covariance)
    information = np.linalg.pinv(covariance, hermitian=True)
    if update.mean @ information @ update.mean > 2 * FUSION_GATE:  # a part of the state has been started anew
        return None
    return _Link(before.number, _to_array(predicted.cross_covariance) @ information, update)


class Corrections:
    """Replaces the fused velocity, gravity and the biases. The radar's own measurement stays as it is."""

    def __init__(self, changes: dict[int, _Change]) -> None:
        self._changes, self._number = changes, -1

    def __call__(self, estimate: Estimate, method: Creve) -> Estimate:
        self._number += 1
        filtered, step = method.tracker.filter, method.latest_step
        smoothed = _changed(filtered, change) if (change := self._changes.pop(self._number, None)) else filtered
        if estimate.inertial:  # the path needs no correction in hindsight, as the velocities now hold that
            estimate = replace(estimate, inertial=output.inertial(smoothed, zero_vector()))
        if step is None or estimate.status in (Status.STILL, Status.REJECTED):
            return estimate
        before, after = filtered.expected(step.frame.model), smoothed.expected(step.frame.model)
        shift = (after.mean - before.mean).times_each(step.sensor.gate.resolved)
        return replace(
            estimate,
            fused_velocity=estimate.fused_velocity + shift.to_array(),
            fused_covariance=estimate.fused_covariance + (after.covariance - before.covariance).to_array(),
        )


def _mean(state: VelocityFilter) -> Array:
    return np.concatenate(
        [part.to_array() for part in (state.velocity, state.gravity, state.accel_bias, state.gyro_bias)]
    )


def _to_array(matrix: BlockMatrix) -> Array:
    entries = [[matrix.at(row, column).entries() for column in _PARTS] for row in _PARTS]
    return np.reshape(entries, (4, 4, 3, 3)).swapaxes(1, 2).reshape(12, 12)


def _changed(state: VelocityFilter, change: _Change) -> VelocityFilter:
    new, blocks = state.copy(), change.covariance.reshape(4, 3, 4, 3).swapaxes(1, 2).reshape(16, 3, 3)
    new.velocity, new.gravity, new.accel_bias, new.gyro_bias = map(
        Vector3.of, (_mean(state) + change.mean).reshape(4, 3)
    )
    new.covariance = state.covariance.plus_scaled(BlockMatrix(4, [Matrix3.of(block) for block in blocks]), 1.0)
    return new
