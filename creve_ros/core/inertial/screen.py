"""The pass over every IMU sample: leaving out single wild ones, and noticing a channel that has stopped changing."""

import math
from typing import Final, final

from creve_ros.core.algebra import Vector3
from creve_ros.core.inertial.samples import ImuSample

_LEAST_FORCE_JUMP: Final = 15.0  # m/s^2, and
_LEAST_RATE_JUMP: Final = 1.0  # rad/s: a smaller wild value does next to no harm
_JUMP_FACTOR: Final = 3.0  # times a channel's recent peak step: a greater one is suspicious
_MEMORY: Final = 2.0  # s over which a channel's statistics fade, which spans several footfalls
_NOISY: Final = 0.1  # share of the samples at which a channel changes direction: 2/3 for white noise, 0 if smooth
_MOST_WEIGHT: Final = 0.25  # share of that statistic that one sample may decide
_MISSED_REVERSALS: Final = 12.0  # that were expected while a channel stood still, before it counts as stuck
_NEVER: Final = -1e18  # s


@final
class Channel:
    """One of the six values of a sample."""

    def __init__(self, least_jump: float) -> None:
        self.least_jump = least_jump
        self.value = 0.0  # the latest that passed
        self.peak_step = 0.0  # from one sample to the next, fading
        self.greatest = 0.0  # size of a value, fading
        self.last_step = 0.0
        self.reversals = 0.0  # the share of the samples at which it changed direction, while it changed at all
        self.repeats = 0  # of the latest value
        self.changed_at = _NEVER
        self.stuck_at = _NEVER  # when it was last seen to be stuck,
        self.stuck_value = 0.0  # and at which value

    def is_noisy(self) -> bool:
        return self.reversals > _NOISY

    def threshold(self) -> float:
        return max(self.least_jump, _JUMP_FACTOR * self.peak_step)

    def jumps_to(self, value: float) -> bool:
        return math.fabs(value - self.value) > self.threshold()

    def is_wild(self, value: float, following: float) -> bool:
        """Whether it jumps to this value and straight back.

        That raises the threshold. So blows that keep coming, as from a legged robot's feet, pass from the third on.
        """
        if not (
            self.jumps_to(value) and _JUMP_FACTOR * math.fabs(following - self.value) < math.fabs(value - self.value)
        ):
            return False
        self.peak_step = self.threshold()
        return True

    def add(self, time: float, value: float, fading: float) -> None:
        """`fading` is the share of `_MEMORY` that has passed since the sample before."""
        if self.changed_at == _NEVER:
            self.value, self.changed_at = value, time
        step = value - self.value
        self.peak_step = max(self.peak_step * (1 - fading), min(math.fabs(step), self.threshold()))
        self.greatest = max(self.greatest * (1 - fading), math.fabs(value))
        if step == 0:
            self.repeats += 1
            if self.is_noisy() and self.repeats * self.reversals > _MISSED_REVERSALS:
                self.stuck_at, self.stuck_value = time, value
            return
        samples, reversed_now = self.repeats + 1, 1.0 if step * self.last_step < 0 else 0.0
        self.reversals += (reversed_now / samples - self.reversals) * min(fading * samples, _MOST_WEIGHT)
        self.value, self.last_step, self.repeats, self.changed_at = value, step, 0, time


@final
class Sensor:
    """The accelerometer or the gyro."""

    def __init__(self, least_jump: float) -> None:
        self.x, self.y, self.z = Channel(least_jump), Channel(least_jump), Channel(least_jump)

    @property
    def stuck_at(self) -> float:
        return max(max(self.x.stuck_at, self.y.stuck_at), self.z.stuck_at)

    def jumps_to(self, value: Vector3) -> bool:
        return self.x.jumps_to(value.x) or self.y.jumps_to(value.y) or self.z.jumps_to(value.z)

    def is_wild(self, value: Vector3, following: Vector3) -> bool:
        """Each channel is asked, so that each can raise its threshold."""
        x, y = self.x.is_wild(value.x, following.x), self.y.is_wild(value.y, following.y)
        return self.z.is_wild(value.z, following.z) or x or y

    def add(self, time: float, value: Vector3, fading: float) -> None:
        self.x.add(time, value.x, fading)
        self.y.add(time, value.y, fading)
        self.z.add(time, value.z, fading)


@final
class Screen:
    """A sample that jumps is held back until the next one shows whether it was wild. All others pass at once."""

    def __init__(self) -> None:
        self._accelerometer, self._gyro = Sensor(_LEAST_FORCE_JUMP), Sensor(_LEAST_RATE_JUMP)
        self.channels = [
            channel for sensor in (self._accelerometer, self._gyro) for channel in (sensor.x, sensor.y, sensor.z)
        ]
        self.wild_samples = 0
        self.time = _NEVER  # of the latest sample that passed
        self._held: ImuSample | None = None

    @property
    def stuck_at(self) -> float:
        """When any channel was last seen to be stuck."""
        return max(self._accelerometer.stuck_at, self._gyro.stuck_at)

    def filter(self, sample: ImuSample, passed: list[ImuSample]) -> None:
        """Append those that pass now: the one that was held back, this one, both or neither."""
        held, self._held = self._held, None
        if held is not None and self._is_wild(held, sample):
            self.wild_samples += 1
        elif held is not None:
            self._add(held)
            passed.append(held)
        if self.time > _NEVER and (self._accelerometer.jumps_to(sample.force) or self._gyro.jumps_to(sample.rate)):
            self._held = sample
        else:
            self._add(sample)
            passed.append(sample)

    def _is_wild(self, sample: ImuSample, following: ImuSample) -> bool:
        in_force = self._accelerometer.is_wild(sample.force, following.force)
        return self._gyro.is_wild(sample.rate, following.rate) or in_force

    def _add(self, sample: ImuSample) -> None:
        fading = min(max(sample.time - self.time, 0.0) / _MEMORY, 1.0)
        self._accelerometer.add(sample.time, sample.force, fading)
        self._gyro.add(sample.time, sample.rate, fading)
        self.time = max(self.time, sample.time)
