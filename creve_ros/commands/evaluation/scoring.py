"""The velocity's RMSE, and the absolute trajectory error (ATE) both as the paper defines it and as evo does."""

from dataclasses import dataclass
from typing import NamedTuple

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
            return [output.stamp / SECOND, output.compute_seconds] + [np.nan] * 20
        inertial, gamma = estimate.inertial, np.nan if estimate.gamma is None else estimate.gamma.mean()
        biases = (inertial.accel_bias, inertial.gyro_bias) if inertial else (_NOTHING, _NOTHING)
        sigma, position = (
            np.sqrt(estimate.covariance.diagonal()),
            output.pose.to_array()[:3] if output.pose else _NOTHING,
        )
        vectors = np.concatenate([estimate.velocity, sigma, *biases, estimate.fused_velocity, position])
        return [output.stamp / SECOND, output.compute_seconds, estimate.inlier_ratio, gamma, *vectors.tolist()]

    times = property(lambda self: self.table[:, 0])
    compute = property(lambda self: self.table[:, 1])
    inlier_ratio = property(lambda self: self.table[:, 2])
    gamma = property(lambda self: self.table[:, 3])
    velocity = property(lambda self: self.table[:, 4:7])
    sigma = property(lambda self: self.table[:, 7:10])
    accel_bias = property(lambda self: self.table[:, 10:13])
    gyro_bias = property(lambda self: self.table[:, 13:16])
    fused_velocity = property(lambda self: self.table[:, 16:19])
    position = property(lambda self: self.table[:, 19:22])


class Trajectory(NamedTuple):
    """The IMU's positions, aligned with the true ones, and the root mean square of their distances from those."""

    positions: Array
    error: float

    @classmethod
    def against(cls, positions: Array, true_positions: Array) -> "Trajectory":
        return cls(positions, float(np.sqrt(np.mean(np.sum((positions - true_positions) ** 2, axis=1)))))


NO_TRAJECTORY = Trajectory(np.empty((0, 3)), np.nan)


@dataclass(frozen=True)
class Score:
    rejected: float
    seconds: float  # median, a scan
    rmse: Array  # of the twist, per axis
    fused_rmse: Array
    paper: Trajectory = NO_TRAJECTORY  # the twist, integrated with the true attitude
    odometry: Trajectory = NO_TRAJECTORY

    def figures(self) -> dict[str, float]:
        """By their columns in results.csv. NaN where the truth or the run does not give one."""
        return {
            **{f"rmse_{axis}": float(value) for axis, value in zip("xyz", self.rmse)},
            "ate": self.paper.error,
            "rejected": self.rejected,
            "compute_us": self.seconds * 1e6,
            "rmse": float(np.linalg.norm(self.rmse)),
            "fused_rmse": float(np.linalg.norm(self.fused_rmse)),
            "odom_ate": self.odometry.error,
        }


def score(run: Run, truth: Truth, mounting: Mounting | None) -> Score:
    valid, covered = np.isfinite(run.velocity[:, 0]), truth.covers(run.times)
    rejected, seconds = float(1 - valid.mean()), float(np.median(run.compute))
    if not valid.any():
        return Score(rejected, seconds, _NOTHING, _NOTHING)
    # A rejected scan keeps the estimate before it, so that dropping hard scans gains nothing.
    held = np.maximum.accumulate(np.where(valid, np.arange(len(valid)), valid.argmax()))[covered]
    times = run.times[covered]
    true = truth.radar_velocity(times, mounting)
    rmse, fused = (np.sqrt(np.mean((own[held] - true) ** 2, axis=0)) for own in (run.velocity, run.fused_velocity))
    if not (truth.has_poses and mounting):
        return Score(rejected, seconds, rmse, fused)
    paper = _papers_trajectory(times, run.velocity[held], truth, mounting)
    return Score(rejected, seconds, rmse, fused, paper, _odometry(times, run.position[covered], truth))


def _papers_trajectory(times: Array, velocity: Array, truth: Truth, mounting: Mounting) -> Trajectory:
    attitude, true_path = truth.attitude(times), truth.position(times)
    path = integrate(times, attitude.apply(velocity @ mounting.rotation.to_array().T))
    path -= attitude.apply(mounting.translation.to_array())
    return Trajectory.against(align_position_and_yaw(path, true_path), true_path)


def _odometry(times: Array, positions: Array, truth: Truth) -> Trajectory:
    if np.count_nonzero(known := np.isfinite(positions[:, 0])) < 3:
        return NO_TRAJECTORY
    true_path = truth.position(times[known])
    return Trajectory.against(align_rigidly(positions[known], true_path), true_path)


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


def align_rigidly(path: Array, reference: Array) -> Array:
    """The same with a turn about any axis, and no change of scale (Umeyama, 1991)."""
    a, b = path - path.mean(0), reference - reference.mean(0)
    left, _, right = np.linalg.svd(a.T @ b)
    return a @ left @ np.diag([1, 1, np.linalg.det(left @ right)]) @ right + reference.mean(0)
