"""The forward speeds that the wheels report, and the faults that those show by themselves."""

from __future__ import annotations

import math
from typing import Final, final

from creve_ros.core.algebra import GATE, Vector3

FORWARD: Final = Vector3(1.0, 0.0, 0.0)  # in the body's axes
_FASTEST: Final = 1e6  # in any unit
_MEMORY: Final = 5.0  # s of samples that are kept for a late scan,
_MOST_SAMPLES: Final = 10_000  # and how many at most
_AVERAGING: Final = 0.08  # s on either side of a scan, within which the samples are averaged
_OLDEST: Final = 0.5  # s: a sample from further back says too little
_SILENCE: Final = 1.5  # s without a usable sample, after which that is reported
_NOISE_MEMORY: Final = 100.0  # samples
_LEAST_NOISE: Final = 0.005  # m/s
_FROZEN_TIME: Final = 1.0  # s, and
_FROZEN_COUNT: Final = 20  # samples with one value, which a noisy signal does not give by chance
_NOISY_SHARE: Final = 0.3  # of the samples at which a noisy signal turns round. For white noise it is two thirds


@final
class WheelReading:
    """The mean of the samples near a time."""

    def __init__(self, speed: float, variance: float, age: float) -> None:
        self.speed = speed
        self.variance = variance  # of its noise
        self.age = age  # s from their mean time to that time


@final
class WheelSpeeds:
    """Each is multiplied by `given_scale`. `are_expected` says that some should come, even if none has yet."""

    def __init__(self, given_scale: float, are_expected: bool) -> None:
        self.given_scale = given_scale
        self.are_expected = are_expected
        self.body_forward: Vector3 | None = None  # in the IMU's axes, if the body has a frame of its own
        self.remembered_scale: float | None = None  # on top of the given one, from an earlier run
        self._times: list[float] = []
        self._speeds: list[float] = []
        self._invalid_at = -math.inf
        self._first_asked_at = math.inf
        self._noise = 0.0  # the variance of one sample
        self._reversal_share = 0.0  # of the samples in motion
        self._last_change = 0.0
        self._changed_at = -math.inf
        self._repeats = 0  # of the latest value

    def add(self, time: float, speed: float) -> None:
        """A sample that is a little out of order is left out. A longer jump back in time clears the samples."""
        self.are_expected, times, speeds, speed = True, self._times, self._speeds, speed * self.given_scale
        if not abs(speed) < _FASTEST:
            self._invalid_at = time
            return
        if times and time <= times[-1]:
            if time > times[-1] - _OLDEST:
                return
            times.clear()
            speeds.clear()
        if speeds:
            self._note_change(time, speed - speeds[-1], speed != 0)
        times.append(time)
        speeds.append(speed)
        if time - times[0] > 2 * _MEMORY or len(times) > _MOST_SAMPLES:
            del speeds[: len(times) // 2]
            del times[: len(times) // 2]

    def near(self, time: float) -> WheelReading | None:
        count, total, total_age = 0, 0.0, 0.0
        for index in range(len(self._times) - 1, -1, -1):
            age = time - self._times[index]
            if age > (_AVERAGING if count else _OLDEST):
                break
            if age > -_AVERAGING:
                count, total, total_age = count + 1, total + self._speeds[index], total_age + age
        return WheelReading(total / count, self._noise / count, total_age / count) if count else None

    def are_silent(self, time: float) -> bool:
        """Whether no usable sample has come for a while."""
        self._first_asked_at = min(self._first_asked_at, time)
        return time - (self._times[-1] if self._times else self._first_asked_at) > _SILENCE

    def are_invalid(self, time: float) -> bool:
        """Whether NaN has come of late."""
        return time - self._invalid_at < _SILENCE

    @property
    def repeat_one_speed(self) -> bool:
        """Whether that has gone on for a while. Zero does not count."""
        return self._repeats > 2 and self._speeds[-1] != 0 and self._times[-1] - self._changed_at > _FROZEN_TIME

    @property
    def have_lost_their_noise(self) -> bool:
        return self.repeat_one_speed and self._repeats > _FROZEN_COUNT and self._reversal_share > _NOISY_SHARE

    def _note_change(self, time: float, change: float, is_moving: bool) -> None:
        """Second differences hold six times the variance of white noise, and next to nothing of the motion."""
        if change == 0 and self._changed_at > -math.inf:
            self._repeats += 1
            return
        if is_moving:
            reverses = 1.0 if change * self._last_change < 0 else 0.0
            self._reversal_share += (reverses / (1 + self._repeats) - self._reversal_share) / _NOISE_MEMORY
            squared = min((change - self._last_change) ** 2 / 6, GATE * GATE * (self._noise + _LEAST_NOISE**2))
            self._noise += (squared - self._noise) / _NOISE_MEMORY
        self._last_change, self._changed_at, self._repeats = change, time, 0
