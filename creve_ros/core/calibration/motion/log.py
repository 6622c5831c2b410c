"""The two things that a calibration compares: the radar's own velocities, and the IMU's samples."""

from collections import deque
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import takewhile

import numpy as np

from creve_ros.core.algebra import Gaussian
from creve_ros.core.calibration.motion.unknowns import Setup
from creve_ros.core.inertial.samples import MAX_GAP, ImuBuffer
from creve_ros.core.setup.quantity import ImuScale
from creve_ros.core.types import Array

IMU_PERIOD = 0.02  # s over which samples are averaged, so that the cost does not depend on the IMU's rate
_SCAN_PERIOD = 0.06  # s: faster scans show the same scatterers with the same errors
_LEAST_SCANS = 3
_LEAD = 2.0  # s of IMU samples that are kept from before a motion, as the radar's stamps may be that far off
_RATE_SIGMA, _LONGEST_MEAN = 0.015, 0.25  # rad/s to which a rate is wanted, and the s that it is at most averaged over


@dataclass(frozen=True)
class MotionWindow:
    """A stretch of the log, as the sensors sent it: the radar's own times, and its Doppler's own sign and unit."""

    times: Array
    velocities: Array  # (n, 3)
    covariances: Array
    imu: Array  # (m, 7): time, specific force, angular velocity
    rays: Array  # the mean outer product of the static points' directions
    doppler_step: float
    sample_period: float  # s between the samples that the IMU sent

    @property
    def duration(self) -> float:
        """Without its gaps."""
        return float(np.minimum(np.diff(self.times), MAX_GAP).sum())

    @cached_property
    def densities(self) -> Array:
        """(n, 2): squared noise densities of accelerometer and gyro around each scan, as vibration comes and goes.

        Second differences hold six times the variance of white noise, and next to nothing of the motion. The rows of a
        slow IMU are interpolated, and so smooth. Its differences are taken two samples apart, and hold four times that.
        """
        lag, factor = 1, IMU_PERIOD / 6
        if self.sample_period > 1.5 * IMU_PERIOD:
            lag, factor = (
                min(round(2 * self.sample_period / IMU_PERIOD), (len(self.imu) - 1) // 2),
                self.sample_period / 4,
            )
        values = self.imu[:, 1:]
        differences = values[2 * lag :] - 2 * values[lag:-lag] + values[: -2 * lag]
        squares = (differences**2).reshape(-1, 2, 3).mean(2) * factor
        return _moving_mean(self.imu[lag:-lag, 0], squares, self.times, _LEAD / 2)

    def latest(self, seconds: float) -> "MotionWindow":
        ages = np.cumsum(np.minimum(np.diff(self.times), MAX_GAP)[::-1])
        return self._from(len(ages) - int(np.searchsorted(ages, seconds)))

    def since(self, time: float) -> "MotionWindow | None":
        first = int(np.searchsorted(self.times, time, "right"))
        return self._from(first) if len(self.times) - first >= _LEAST_SCANS else None

    def first(self, share: float) -> "MotionWindow":
        scans = slice(max(int(share * len(self.times)), _LEAST_SCANS))
        return replace(
            self, times=self.times[scans], velocities=self.velocities[scans], covariances=self.covariances[scans]
        )

    def _from(self, first: int) -> "MotionWindow":
        imu = self.imu[min(np.searchsorted(self.imu[:, 0], self.times[first] - _LEAD), len(self.imu) - 3) :]
        scans = self.times[first:], self.velocities[first:], self.covariances[first:]
        return MotionWindow(*scans, imu, self.rays, self.doppler_step, self.sample_period)

    def with_imu(self, scale: ImuScale) -> "MotionWindow":
        if scale == ImuScale():
            return self
        return replace(self, imu=np.column_stack([self.imu[:, 0], *scale.corrected(self.imu[:, 1:4], self.imu[:, 4:])]))

    def corrected(self, setup: Setup) -> "MotionWindow":
        """In SI units, if that set-up's scales are right."""
        factor, scaled = setup.doppler_factor, self.with_imu(setup.imu)
        if factor == 1:
            return scaled
        return replace(scaled, velocities=factor * self.velocities, covariances=factor**2 * self.covariances)

    def stretches(self, times: Array) -> Array:
        """For each time, the number of the unbroken run of IMU samples that it lies in; NaN outside them."""
        stamps = self.imu[:, 0]
        runs = np.concatenate([[np.nan, 0], np.cumsum(np.diff(stamps) > MAX_GAP), [np.nan]])
        after = np.searchsorted(stamps, times)
        return np.where(runs[after] == runs[after + 1], runs[after], np.nan)

    def motions(self, times: Array, bias: Array, whole: bool) -> tuple[Array, Array]:
        """Rotations and integrated specific force up to each time: from the one before, or from the first."""
        return self._samples.integrate_to_each(times, bias, whole)

    @cached_property
    def _samples(self) -> ImuBuffer:
        return ImuBuffer.of(self.imu)

    def readings(self, times: Array) -> Array:
        """Averaged for longer the noisier the gyro is, as noise in a rate would shrink the lever arm that is fitted."""
        window = np.clip(self.densities[:, 1] / _RATE_SIGMA**2, IMU_PERIOD, _LONGEST_MEAN)
        return _moving_mean(self.imu[:, 0], self.imu[:, 1:], times, window / 2)


def _moving_mean(stamps: Array, values: Array, times: Array, reach: Array | float) -> Array:
    """Of the samples within `reach` of each time."""
    edges = np.interp([times - reach, times + reach], stamps, np.arange(len(stamps)) + 0.5)
    edges[1] = np.maximum(edges[1], edges[0] + 1e-3)
    whole = edges.astype(np.intp)
    sums = (np.cumsum(values, axis=0) - values)[whole] + values[whole] * (edges - whole)[:, :, None]
    return (sums[1] - sums[0]) / (edges[1] - edges[0])[:, None]


class MotionLog:
    """The latest `memory` seconds of motion. A standstill adds nothing, so it pushes nothing out."""

    def __init__(self, imu: ImuBuffer, memory: float) -> None:
        self.moved = 0.0  # s of motion that have ever been logged
        self._imu, self._memory = imu, memory
        self._scans: deque[tuple[float, float, Gaussian]] = deque()  # time, `moved` by then, and the raw velocity
        self._blocks: deque[Array] = deque()
        self._sample_period = IMU_PERIOD
        self._read_to = self._moving_at = self._time = -np.inf

    def add(self, time: float, measured: Gaussian, doppler_factor: float, moving: bool) -> None:
        """`measured` came from Doppler times that factor, which is taken out again."""
        if moving:
            self._moving_at = time
        if time - self._time < _SCAN_PERIOD or time - self._moving_at > _LEAD:
            return
        before, self._time = max(self._time, time - _LEAD), time
        self.moved += min(time - before, MAX_GAP)
        raw = Gaussian(measured.mean.scaled(1 / doppler_factor), measured.covariance.scaled(1 / doppler_factor**2))
        self._scans.append((time, self.moved, raw))
        if time // 1 != before // 1:
            self._read_imu()
            self.keep(self._memory)

    def skip_imu(self, until: float) -> None:
        """Leave out the IMU's samples up to this time that have not been logged yet."""
        self._read_to = max(self._read_to, until)

    def clear(self) -> None:
        self._scans.clear()
        self._blocks.clear()

    def keep(self, seconds: float) -> None:
        """Forget all but this much."""
        while self._scans and self._scans[0][1] < self.moved - seconds:
            self._scans.popleft()
        while self._blocks and self._blocks[0][-1, 0] < (self._scans[0][0] if self._scans else self._time) - _LEAD:
            self._blocks.popleft()

    def window(self, rays: Array, doppler_step: float, seconds: float = np.inf) -> MotionWindow | None:
        """Of the latest seconds; None if there is next to nothing."""
        self._read_imu()
        scans = list(takewhile(lambda scan: scan[1] >= self.moved - seconds, reversed(self._scans)))[::-1]
        if len(scans) < _LEAST_SCANS:
            return None
        blocks = list(takewhile(lambda block: block[-1, 0] > scans[0][0] - _LEAD, reversed(self._blocks)))[::-1]
        if sum(map(len, blocks)) < 3:
            return None
        times = np.array([time for time, _, _ in scans])
        velocities = np.array([(raw.mean.x, raw.mean.y, raw.mean.z) for _, _, raw in scans])
        covariances = np.array([raw.covariance.entries() for _, _, raw in scans]).reshape(-1, 3, 3)
        imu = np.concatenate(blocks)
        return MotionWindow(times, velocities, covariances, imu, rays, doppler_step, self._sample_period)

    def _read_imu(self) -> None:
        samples = self._imu.samples
        if not (samples and self._scans):
            return
        start = max(self._read_to, samples[0].time, self._time - _LEAD)
        count = int((min(samples[-1].time, self._time + _LEAD) - start) / IMU_PERIOD)
        if count > 0:
            self._read_to = start + count * IMU_PERIOD
            if self._imu.span(start, self._read_to):
                self._blocks.append(self._imu.resampled(start, IMU_PERIOD, count))
                self._sample_period = (samples[-1].time - samples[0].time) / max(len(samples) - 1, 1)
