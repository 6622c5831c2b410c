"""Buffering IMU samples, and what they say of a span of time."""

from array import array
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from creve_ros.core.kernels import imu as kernel
from creve_ros.core.types import Array

MAX_BACKLOG = 20_000  # samples: 20 s at 1 kHz
MAX_GAP = 0.25  # s: across a longer hole in the samples nothing is integrated
_MAX_OVERHANG = 0.03  # s: a scan this little outside the samples uses the nearest one
QUIET_TIME = 0.5  # s over which the IMU's steadiness and vibration are judged
QUIET_FORCE, _QUIET_RATE = 0.3, 0.03  # m/s^2 and rad/s by which its means then differ while the robot cruises


class ImuSpan(NamedTuple):
    """From one instant on or back to another, both ends interpolated. Values are specific force, then rate."""

    samples: Any  # as the kernels read them
    start: float
    end: float

    @property
    def duration(self) -> float:
        return abs(self.end - self.start)

    def at(self, time: float) -> Array:
        kernel.read(self.samples, time, values := np.empty(6))
        return values

    def mean(self) -> Array:
        kernel.mean(self.samples, min(self.start, self.end), max(self.start, self.end), values := np.empty(6))
        return values

    def integrate(self, bias: Array) -> tuple[Array, Array]:
        """The rotation from the final axes into the first, and the specific force integrated in the first."""
        kernel.integrate(self.samples, self.start, self.end, bias, motion := np.empty((4, 3)))
        return motion[:3], motion[3]


class ImuBuffer:
    """The latest samples in time order."""

    def __init__(self, capacity: int = MAX_BACKLOG) -> None:
        self._capacity = 7 * capacity
        self.samples: Any = array("d")

    def __len__(self) -> int:
        return len(self.samples) // 7

    def add(self, time: float, values: Sequence[float]) -> None:
        """Insert a sample; one with a time already present is ignored."""
        samples = self.samples
        if not samples or time > samples[-7]:
            samples.fromlist([time, *values])
        elif not (at := 7 * kernel.following(samples, time)) or samples[at - 7] != time:
            samples[at:at] = array("d", [time, *values])
        if len(samples) > self._capacity:
            del samples[: 7 * (len(self) // 10)]

    def extend(self, samples: list[float]) -> None:
        """Insert several that are in order, each of seven numbers."""
        if self.samples and samples and self.samples[-7] < samples[0] and len(self.samples) < self._capacity:
            self.samples.fromlist(samples)
            return
        for k in range(0, len(samples), 7):
            self.add(samples[k], samples[k + 1 : k + 7])

    def forget_before(self, time: float) -> None:
        if self.samples and self.samples[0] < time - 1:  # in batches
            del self.samples[: 7 * max(kernel.following(self.samples, time) - 1, 0)]

    def span(self, start: float, end: float) -> ImuSpan | None:
        """None if the samples do not cover that time."""
        samples = self.samples
        first, last = (start, end) if start < end else (end, start)
        if not samples or first < samples[0] - _MAX_OVERHANG or last > samples[-7] + _MAX_OVERHANG:
            return None
        return ImuSpan(samples, start, end) if kernel.longest_gap(samples, first, last) <= MAX_GAP else None


def is_quiet(imu: ImuBuffer, time: float, strictly: bool = False) -> bool | None:
    """Whether the IMU has been steady, vibration aside; None if it has not run. A cruising car is, but not strictly."""
    spans = [imu.span(time - QUIET_TIME * (k + 1) / 4, time - QUIET_TIME * k / 4) for k in range(4)]
    means = [span.mean().tolist() for span in spans if span is not None]
    if len(means) < 3:
        return None
    spread = [(max(values) - min(values)) * (4 if strictly else 1) for values in zip(*means)]
    return max(spread[:3]) < QUIET_FORCE and max(spread[3:]) < _QUIET_RATE
