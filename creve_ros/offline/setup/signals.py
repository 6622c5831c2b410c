"""The two things that a calibration compares: the radar's velocity, and the integrated IMU."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from creve_ros.core.calibration.agreement import STRIDE, bend_weights
from creve_ros.core.creve import consensus
from creve_ros.core.estimator import Estimator
from creve_ros.core.geometry import IDENTITY
from creve_ros.core.inertial.imu import MAX_GAP, ImuSpan
from creve_ros.core.radar.radar import Radar
from creve_ros.core.types import Array, Belief, Estimate, Mask, Scan
from creve_ros.offline.setup.capture import Capture, ImuTable

RADAR_ONLY = {"mounting.rotation_xyzw": None, "mounting.translation": None, "radar.doppler_sign": 1}


@dataclass(frozen=True)
class Velocities:
    """What each scan alone measured, taking positive Doppler as receding."""

    times: Array
    values: Array
    covariances: Array

    def select(self, which: Mask) -> "Velocities":
        return Velocities(self.times[which], self.values[which], self.covariances[which])

    def triples(self) -> tuple[np.ndarray, Array]:
        """(3, n) indices of scans a stride apart, and the weights that give their bend."""
        times, middle = self.times, np.arange(len(self.times))
        first, last = np.searchsorted(times, times - STRIDE) - 1, np.searchsorted(times, times + STRIDE)
        index = np.array([first, middle, last])[:, (first >= 0) & (last < len(times))]
        index = index[:, times[index[2]] - times[index[0]] < 3.5 * STRIDE]
        return index, np.array(np.broadcast_arrays(*bend_weights(*times[index])))


def estimates(
    capture: Capture, parameters: Mapping[str, Any], delay: float = 0.0, estimator: Estimator | None = None
) -> Iterator[tuple[Scan, Estimate]]:
    """`creve` on the captured scans, with some settings changed."""
    estimator = estimator or Estimator(capture.config.updated({"method": "creve", **parameters}))
    imu, fed = capture.imu, 0
    for scan in capture.scans:
        end = int(np.searchsorted(imu.times, scan.time - delay)) + 1
        for time, values in zip(imu.times[fed:end].tolist(), imu.values[fed:end].tolist()):
            estimator.add_imu(time, values[:3], values[3:])
        fed = end
        yield scan, estimator.add_scan(scan.time - delay, (scan.rays * scan.ranges).T, -scan.closing)


def radar_velocities(capture: Capture, parameters: Mapping[str, Any] = RADAR_ONLY, delay: float = 0.0) -> Velocities:
    """The estimator picks the points. They are then fitted afresh, so that no prediction colours the result."""
    radar, times, beliefs = Radar(capture.config), [], []
    for scan, estimate in estimates(capture, parameters, delay):
        radar.step.observe(scan.closing)
        if np.count_nonzero(estimate.static) >= 4:
            start = estimate.velocity * parameters["radar.doppler_sign"]
            survey = radar.surveyor.survey(scan.select(estimate.static), radar.period, 0.0)
            fit = consensus.fit(
                radar, survey, np.zeros(len(survey.scan)), Belief(start, 900 * IDENTITY), Belief(start, 0.01 * IDENTITY)
            )
            if survey.scan.closing.any():
                radar.noise.learn(survey.points, fit.velocity, *fit.table[:3])
            times.append(scan.time)
            beliefs.append(fit.measured)
    values, covariances = [belief.velocity for belief in beliefs], [belief.covariance for belief in beliefs]
    return Velocities(np.array(times), np.reshape(values, (-1, 3)), np.reshape(covariances, (-1, 3, 3)))


@dataclass(frozen=True)
class ImuState:
    attitude: Array  # (n, 3, 3) into the axes that the IMU had at its first sample
    gained: Array  # the specific force integrated in those axes
    rate: Array


class IntegratedImu:
    """The whole recording integrated with one bias, to be read at any times."""

    def __init__(self, imu: ImuTable, bias: Array) -> None:
        self._times = imu.times
        poses = np.concatenate([np.eye(4)[None], ImuSpan(imu.times, imu.values).steps(bias)])
        poses[1:][np.diff(imu.times) > MAX_GAP] = np.eye(4)
        for doubling in range(len(poses).bit_length()):  # a running product in log2(n) array operations
            poses[1 << doubling :] = poses[: -(1 << doubling)] @ poses[1 << doubling :]
        # The rate is smoothed a little, or vibration would pass for a sharp clue to the delay.
        self._table = np.hstack([poses[:, :3].reshape(-1, 12), _smoothed(imu.times, imu.values[:, 3:]) - bias[3:]])

    def at(self, times: Array) -> ImuState:
        after = np.clip(np.searchsorted(self._times, times), 1, len(self._times) - 1)
        share = np.clip((times - self._times[after - 1]) / (self._times[after] - self._times[after - 1]), 0, 1)[:, None]
        rows = self._table[after - 1] * (1 - share) + self._table[after] * share
        poses = rows[:, :12].reshape(-1, 3, 4)  # neighbouring rotations are so close that a blend is one too
        return ImuState(poses[:, :, :3], poses[:, :, 3], rows[:, 12:])


def _smoothed(times: Array, values: Array) -> Array:
    half = max(round(0.01 / float(np.median(np.diff(times)))), 1)
    kernel = np.hanning(2 * half + 3)[1:-1]
    padded = np.pad(values, ((half, half), (0, 0)), mode="edge")
    return np.column_stack([np.convolve(column, kernel / kernel.sum(), "valid") for column in padded.T])


def covered(imu: ImuTable, times: Array, margin: float) -> Mask:
    """Whether the IMU has samples, without a hole, for `margin` either side of each time."""
    holes = np.concatenate([[0], np.cumsum(np.diff(imu.times) > MAX_GAP)])
    before, after = np.searchsorted(imu.times, times - margin) - 1, np.searchsorted(imu.times, times + margin)
    inside = (before >= 0) & (after < len(holes))
    return inside & (holes[before] == holes[np.minimum(after, len(holes) - 1)])
