"""Buffering and integrating IMU samples."""

from bisect import bisect_left, bisect_right
from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce
from itertools import pairwise

import numpy as np

from creve_ros.core.geometry import skew
from creve_ros.core.types import Array

MAX_BACKLOG = 20_000  # samples: 20 s at 1 kHz
MAX_GAP = 0.25  # s: across a longer hole in the samples nothing is integrated
_MAX_OVERHANG = 0.03  # s: a scan this little outside the samples uses the nearest one
QUIET_TIME = 0.5  # s over which the IMU's steadiness and vibration are judged
QUIET_FORCE, _QUIET_RATE = 0.3, 0.03  # m/s^2 and rad/s by which its means then differ while the robot cruises

# Maps (acceleration, angular velocity) to the 4x4 matrix [[skew(w), a], [0, 0]], whose exponential integrates both.
_GENERATORS = np.array(
    [np.outer(axis, np.eye(4)[3]).ravel() for axis in np.eye(4)[:3]]
    + [np.pad(skew(axis), (0, 1)).ravel() for axis in np.eye(3)]
)
_IDENTITY, _HALF = np.eye(4), np.eye(4) / 2


@dataclass(frozen=True)
class ImuSpan:
    """Samples from one instant to another, both ends interpolated."""

    times: Array
    values: Array  # (n, 6): specific force, then angular velocity

    @property
    def duration(self) -> float:
        return float(self.times[-1] - self.times[0])

    def split(self, longest: float) -> list["ImuSpan"]:
        """In parts that last no longer, as far as the samples allow."""
        if self.duration <= longest or len(self.times) < 3:
            return [self]
        middle = len(self.times) // 2
        halves = (slice(middle + 1), slice(middle, None))
        return [part for half in halves for part in ImuSpan(self.times[half], self.values[half]).split(longest)]

    def increments(self, bias: Array | float = 0.0) -> Array:
        """The trapezoid integral of each interval."""
        return ((self.values[1:] + self.values[:-1]) * 0.5 - bias) * (self.times[1:] - self.times[:-1])[:, None]

    def mean(self) -> Array:
        return self.increments().sum(0) / self.duration if self.duration else self.values[-1]

    def steps(self, bias: Array) -> Array:
        """Each interval as a 4x4 matrix [[rotation, velocity gained], [0, 1]] in the axes at its start."""
        a = self.increments(bias).dot(_GENERATORS).reshape(-1, 4, 4)
        return _IDENTITY + a + a @ a @ (_HALF + a * (1 / 6))

    def integrate(self, bias: Array) -> tuple[Array, Array]:
        """The rotation from the final axes into the first, and the specific force integrated in the first."""
        steps = self.steps(bias)
        while len(steps) > 6:  # multiply neighbours in bulk, until one at a time is cheaper
            if len(steps) % 2:
                steps[-2] = steps[-2].dot(steps[-1])
            steps = steps[:-1:2] @ steps[1::2]
        whole = reduce(np.ndarray.dot, steps)
        return whole[:3, :3], whole[:3, 3]


class ImuBuffer:
    """The latest samples in time order."""

    def __init__(self, capacity: int = MAX_BACKLOG) -> None:
        self._capacity = capacity
        self._times: list[float] = []
        self._values: list[float] = []  # six to a sample

    def __len__(self) -> int:
        return len(self._times)

    def add(self, time: float, values: Sequence[float]) -> None:
        """Insert a sample; one with a time already present is ignored."""
        times = self._times
        if not times or time > times[-1]:
            times.append(time)
            self._values += values
        elif times[index := bisect_left(times, time)] != time:
            times.insert(index, time)
            self._values[6 * index : 6 * index] = values
        if len(times) > self._capacity:
            self._drop(self._capacity // 10)

    def forget_before(self, time: float) -> None:
        self._drop(max(bisect_left(self._times, time) - 1, 0))

    def span(self, start: float, end: float) -> ImuSpan | None:
        """The samples from `start` to `end`, or None if they do not cover that time."""
        if not self._times or start < self._times[0] - _MAX_OVERHANG or end > self._times[-1] + _MAX_OVERHANG:
            return None
        first = max(bisect_right(self._times, start) - 1, 0)
        last = max(min(bisect_left(self._times, end), len(self._times) - 1), first)
        times, values = self._times[first : last + 1], self._values[6 * first : 6 * last + 6]
        if times[-1] - times[0] > MAX_GAP and max(b - a for a, b in pairwise(times)) > MAX_GAP:
            return None
        if first == last:
            times, values = [start, end], values * 2
        else:
            head, tail = _between(times[:2], values[:12], start), _between(times[-2:], values[-12:], end)
            times[0], times[-1], values[:6], values[-6:] = start, end, head, tail
        return ImuSpan(np.array(times), np.fromiter(values, float, len(values)).reshape(-1, 6))

    def _drop(self, count: int) -> None:
        del self._times[:count], self._values[: 6 * count]


def _between(times: list[float], values: list[float], time: float) -> list[float]:
    share = min(max((time - times[0]) / (times[1] - times[0]), 0.0), 1.0)
    return [values[k] + share * (values[k + 6] - values[k]) for k in range(6)]


def is_quiet(imu: ImuBuffer, time: float, strictly: bool = False) -> bool | None:
    """Whether the IMU has been steady, vibration aside; None if it has not run. A cruising car is, but not strictly."""
    spans = [imu.span(time - QUIET_TIME * (k + 1) / 4, time - QUIET_TIME * k / 4) for k in range(4)]
    means = [span.mean() for span in spans if span is not None]
    if len(means) < 3:
        return None
    spread = np.ptp(means, axis=0) * (4 if strictly else 1)
    return bool(spread[:3].max() < QUIET_FORCE and spread[3:].max() < _QUIET_RATE)
