"""The paper's measures: RMSE per axis and absolute trajectory error."""

from dataclasses import dataclass

import numpy as np

from creve_ros.commands.evaluation.truth import Truth
from creve_ros.core.inertial.mounting import Mounting
from creve_ros.core.types import Array
from creve_ros.pipeline.outputs import ScanOutput
from creve_ros.pipeline.stamps import SECOND

_NOTHING = np.full(3, np.nan)


@dataclass(frozen=True)
class Run:
    """One method on one recording, a row a scan; NaN where it had nothing to say."""

    table: Array

    @staticmethod
    def row(output: ScanOutput) -> list[float]:
        estimate = output.estimate
        if estimate is None or not estimate.valid:
            return [output.stamp / SECOND, output.compute_seconds] + [np.nan] * 14
        inertial, gamma = estimate.inertial, np.nan if estimate.gamma is None else estimate.gamma.mean()
        biases = (inertial.accel_bias, inertial.gyro_bias) if inertial else (_NOTHING, _NOTHING)
        vectors = np.concatenate([estimate.velocity, np.sqrt(estimate.covariance.diagonal()), *biases])
        return [output.stamp / SECOND, output.compute_seconds, estimate.inlier_ratio, gamma, *vectors.tolist()]

    times = property(lambda self: self.table[:, 0])
    compute = property(lambda self: self.table[:, 1])
    inlier_ratio = property(lambda self: self.table[:, 2])
    gamma = property(lambda self: self.table[:, 3])
    velocity = property(lambda self: self.table[:, 4:7])
    sigma = property(lambda self: self.table[:, 7:10])
    accel_bias = property(lambda self: self.table[:, 10:13])
    gyro_bias = property(lambda self: self.table[:, 13:16])


@dataclass(frozen=True)
class Score:
    rmse: Array  # per axis
    ate: float  # NaN without poses
    rejected: float
    seconds: float  # median, a scan
    path: Array | None  # the IMU's positions, aligned


def score(run: Run, truth: Truth, mounting: Mounting | None) -> Score:
    valid, covered = np.isfinite(run.velocity[:, 0]), truth.covers(run.times)
    rejected, seconds = float(1 - valid.mean()), float(np.median(run.compute))
    if not valid.any():
        return Score(_NOTHING, np.nan, rejected, seconds, None)
    # A rejected scan keeps the estimate before it, so that dropping hard scans gains nothing.
    held = run.velocity[np.maximum.accumulate(np.where(valid, np.arange(len(valid)), valid.argmax()))][covered]
    times = run.times[covered]
    rmse = np.sqrt(np.mean((held - truth.radar_velocity(times, mounting)) ** 2, axis=0))
    if not (truth.has_poses and mounting):
        return Score(rmse, np.nan, rejected, seconds, None)
    attitude, true_path = truth.attitude(times), truth.position(times)
    path = integrate(times, attitude.apply(held @ mounting.rotation.to_array().T))
    path -= attitude.apply(mounting.translation.to_array())
    path = align_position_and_yaw(path, true_path)
    return Score(rmse, float(np.sqrt(np.mean(np.sum((path - true_path) ** 2, axis=1)))), rejected, seconds, path)


def integrate(times: Array, velocities: Array) -> Array:
    """The paper's equation 7, as a trapezoid: its rectangles would add half a scan of lag to every method."""
    moves = (velocities[1:] + velocities[:-1]) / 2 * np.diff(times)[:, None]
    return np.vstack([np.zeros(3), np.cumsum(moves, axis=0)])


def align_position_and_yaw(path: Array, reference: Array) -> Array:
    """The shift and the turn about z that bring the path closest to the reference."""
    a, b = path - path.mean(0), reference - reference.mean(0)
    yaw = np.arctan2(np.sum(a[:, 0] * b[:, 1] - a[:, 1] * b[:, 0]), np.sum(a[:, :2] * b[:, :2]))
    c, s = np.cos(yaw), np.sin(yaw)
    return a @ np.array([[c, s, 0], [-s, c, 0], [0, 0, 1]]) + reference.mean(0)
