"""IMU samples in time order, and what they say of a span of time."""

from __future__ import annotations

from typing import Any, Final, final

import numpy as np

from creve_ros.core.algebra import IDENTITY, Matrix3, Vector3, rodrigues_coefficients, rotation_by, zero_vector
from creve_ros.core.compiler import mypyc_attr

MAX_BACKLOG: Final = 20_000  # samples: 20 s at 1 kHz
MAX_GAP: Final = 0.25  # s: across a longer hole in the samples nothing is integrated
_MAX_OVERHANG: Final = 0.03  # s: a scan this little outside the samples uses the nearest one
_FORGETTING_BATCH: Final = 1.0  # s of samples that are forgotten at once

ImuValues = tuple[float, float, float, float, float, float]  # the specific force, and then the angular velocity


@final
@mypyc_attr(acyclic=True, free_list_len=1)
class ImuSample:
    def __init__(self, time: float, force: Vector3, rate: Vector3) -> None:
        self.time = time
        self.force = force  # specific force in m/s^2
        self.rate = rate  # angular velocity in rad/s

    @staticmethod
    def of(time: float, values: ImuValues) -> ImuSample:
        return ImuSample(time, Vector3(values[0], values[1], values[2]), Vector3(values[3], values[4], values[5]))

    def values(self) -> ImuValues:
        return self.force.x, self.force.y, self.force.z, self.rate.x, self.rate.y, self.rate.z

    def to_array(self) -> Any:
        return np.array(self.values())

    def add_scaled(self, other: ImuSample, factor: float) -> None:
        self.force.add_scaled(other.force, factor)
        self.rate.add_scaled(other.rate, factor)


def samples_of(rows: list[tuple[float, ImuValues]]) -> list[ImuSample]:
    return [ImuSample.of(time, values) for time, values in rows]


def zero_sample(time: float) -> ImuSample:
    return ImuSample(time, zero_vector(), zero_vector())


@final
@mypyc_attr(acyclic=True, free_list_len=1)
class ImuMotion:
    """The integrated samples of a span, without gravity."""

    def __init__(self, rotation: Matrix3, velocity_change: Vector3) -> None:
        self.rotation = rotation  # from the IMU's final axes into its first
        self.velocity_change = velocity_change  # the integral of the specific force, in the first axes

    def followed_by(self, later: ImuMotion) -> ImuMotion:
        return ImuMotion(
            self.rotation @ later.rotation, self.velocity_change + self.rotation.times(later.velocity_change)
        )

    def add_steady(self, sample: ImuSample, duration: float) -> None:
        """Go on for so long with this force and rate. The result is exact, as the force turns with the IMU."""
        turn = sample.rate.scaled(duration)
        _, b, c = rodrigues_coefficients(turn.squared_norm())
        sideways = turn.cross(sample.force)
        mean_force = sample.force.plus_scaled(sideways, b)
        mean_force.add_cross(turn, sideways, c)
        self.velocity_change.add_scaled(self.rotation.times(mean_force), duration)
        self.rotation = self.rotation @ rotation_by(turn)


def no_motion() -> ImuMotion:
    return ImuMotion(IDENTITY, zero_vector())


@final
class ImuBuffer:
    """Between two samples the values are interpolated. Outside them, the nearest one holds."""

    def __init__(self, capacity: int = MAX_BACKLOG) -> None:
        self._capacity = capacity
        self.samples: list[ImuSample] = []

    @staticmethod
    def of(table: Any) -> ImuBuffer:
        """From an array with a row for each sample, in order: its time and its six values."""
        buffer = ImuBuffer(len(table))
        buffer.samples = [
            ImuSample(time, Vector3(ax, ay, az), Vector3(wx, wy, wz)) for time, ax, ay, az, wx, wy, wz in table.tolist()
        ]
        return buffer

    def add(self, sample: ImuSample) -> None:
        """A sample with a time that is already present is ignored."""
        samples = self.samples
        if not samples or sample.time > samples[-1].time:
            samples.append(sample)
        elif (index := self._following(sample.time)) == 0 or samples[index - 1].time != sample.time:
            samples.insert(index, sample)
        if len(samples) > self._capacity:
            del samples[: len(samples) // 10]

    def forget_before(self, time: float) -> None:
        if self.samples and self.samples[0].time < time - _FORGETTING_BATCH:
            del self.samples[: max(self._following(time) - 1, 0)]

    def span(self, start: float, end: float) -> ImuSpan | None:
        """None if the samples do not cover that time. `end` may be before `start`."""
        samples, first, last = self.samples, min(start, end), max(start, end)
        if not samples or first < samples[0].time - _MAX_OVERHANG or last > samples[-1].time + _MAX_OVERHANG:
            return None
        for index in range(max(self._following(first), 1), len(samples)):
            earlier = samples[index - 1].time
            if earlier >= last:
                break
            if samples[index].time - earlier > MAX_GAP:
                return None
        return ImuSpan(self, start, end)

    def at(self, time: float) -> ImuSample:
        return self._interpolated(self._following(time), time)

    def mean(self, start: float, end: float) -> ImuSample:
        """By the trapezoid rule."""
        before, total = self.at(start), zero_sample((start + end) / 2)
        if end <= start:
            return before
        samples = self.between(start, end)
        samples.append(self.at(end))
        for sample in samples:
            weight = (sample.time - before.time) / (2 * (end - start))
            total.add_scaled(before, weight)
            total.add_scaled(sample, weight)
            before = sample
        return total

    def resampled(self, start: float, period: float, count: int) -> Any:
        """An array as `of` takes it, of the means over so many periods."""
        means = [self.mean(start + index * period, start + (index + 1) * period) for index in range(count)]
        return np.column_stack([[mean.time for mean in means], [mean.values() for mean in means]])

    def between(self, start: float, end: float) -> list[ImuSample]:
        return self.samples[self._following(start) : self._following(end)]

    def integrate(self, start: float, end: float, accel_bias: Vector3, gyro_bias: Vector3) -> ImuMotion:
        """Each interval between two samples turns at its mean rate. `end` may be before `start`."""
        first, last, time = self._following(start), self._following(end), start
        forwards, motion = last > first, no_motion()
        for done in range(abs(last - first) + 1):
            index = first + done if forwards else first - done
            until = end if index == last else self.samples[index if forwards else index - 1].time
            steady = self._interpolated(index, (time + until) / 2)
            steady.force.add_scaled(accel_bias, -1.0)
            steady.rate.add_scaled(gyro_bias, -1.0)
            motion.add_steady(steady, until - time)
            time = until
        return motion

    def integrate_to_each(self, times: Any, bias: Any, cumulative: bool) -> tuple[Any, Any]:
        """Arrays of the rotations and velocity changes up to each time: from the first time, or from the one before."""
        accel_bias, gyro_bias, motion = Vector3.of(bias[:3]), Vector3.of(bias[3:]), no_motion()
        entries: list[float] = []
        ends: list[float] = times.tolist()
        for start, end in zip(ends[:1] + ends, ends):
            latest = self.integrate(start, end, accel_bias, gyro_bias)
            motion = motion.followed_by(latest) if cumulative else latest
            change = motion.velocity_change
            entries += motion.rotation.entries()
            entries += [change.x, change.y, change.z]
        table = np.array(entries).reshape(-1, 4, 3)
        return table[:, :3], table[:, 3]

    def _following(self, time: float) -> int:
        """The index of the first sample after this time."""
        low, high = 0, len(self.samples)
        while low < high:
            middle = (low + high) // 2
            if self.samples[middle].time > time:
                high = middle
            else:
                low = middle + 1
        return low

    def _interpolated(self, following: int, time: float) -> ImuSample:
        before, after = self.samples[max(following - 1, 0)], self.samples[min(following, len(self.samples) - 1)]
        share = (time - before.time) / (after.time - before.time) if after is not before else 0.0
        result = ImuSample(time, before.force.scaled(1 - share), before.rate.scaled(1 - share))
        result.add_scaled(after, share)
        return result


@final
class ImuSpan:
    """A time that the samples cover. `end` may be before `start`."""

    def __init__(self, buffer: ImuBuffer, start: float, end: float) -> None:
        self.buffer = buffer
        self.start = start
        self.end = end
        self.duration = abs(end - start)

    def mean(self) -> ImuSample:
        return self.buffer.mean(min(self.start, self.end), max(self.start, self.end))

    def integrate_as_arrays(self, bias: Any) -> tuple[Any, Any]:
        """The rotation and the velocity change, for six biases: the accelerometer's, and then the gyro's."""
        motion = self.buffer.integrate(self.start, self.end, Vector3.of(bias[:3]), Vector3.of(bias[3:]))
        return motion.rotation.to_array(), motion.velocity_change.to_array()
