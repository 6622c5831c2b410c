"""Do the radar's changes of velocity match the IMU's? The test behind the live fallback and `creve check`.

In axes that the gyro holds still, the radar's velocity minus what the IMU implies for it is a straight line in time.
So the two signals must bend alike, whatever the attitude, the biases and the starting velocity.
"""

from collections import deque
from typing import Any, NamedTuple

import numpy as np

from creve_ros.core.geometry import IDENTITY, Mounting, inverse
from creve_ros.core.inertial.imu import ImuSpan
from creve_ros.core.types import Array, Belief

STRIDE = 0.28  # s between the three scans that measure a bend
IMU_VARIANCE = 0.05**2 * IDENTITY  # (m/s)^2 of a bend, mostly from unknown gyro bias
EXCITED = 20.0  # squared sigmas that both bends must reach together to say anything
MISMATCH = 0.35  # of that energy; a rotation 50 degrees off gives this much
_TRIP, _CEILING = 0.9, 2.0  # s of net disagreement


def bend_weights(first: Any, middle: Any, last: Any) -> tuple[Any, Any, Any]:
    """The weights for values at three times that cancel any straight line; (1, -2, 1) if evenly spaced."""
    share = 2 * (middle - first) / (last - first)
    return 2 - share, -2.0, share


class _Sample(NamedTuple):
    time: float
    measured: Belief
    points: int
    rate: Array
    attitude: Array  # from the IMU's axes into the held ones
    gained: Array  # the specific force, integrated in those


class Agreement:
    """Watches the bends scan by scan, and trips when they keep differing."""

    def __init__(self, mounting: Mounting) -> None:
        self.tripped = False
        self._mounting = mounting
        self._attitude = IDENTITY
        self._gained = np.zeros(3)
        self._samples: deque[_Sample] = deque(maxlen=16)
        self._rate: Array | None = None
        self._level = 0.0
        self._correlation = 0.0

    @property
    def fault(self) -> str | None:
        if not self.tripped:
            return None
        if self._correlation < -0.65:
            cause = (
                "their changes of velocity are opposite, so radar.doppler_sign is wrong, or the mounting by half a turn"
            )
        else:
            cause = "mounting.rotation_xyzw, radar.doppler_sign, radar.delay or imu.gyro_unit is probably wrong"
        return f"radar and IMU disagree: {cause}. Record half a minute of motion and run `creve check` on it"

    def follow(self, span: ImuSpan, bias: Array) -> None:
        turn, gained = span.integrate(bias)
        self._rate = span.at(span.end)[3:] - bias[3:]
        self._gained = self._gained + self._attitude.dot(gained)
        self._attitude = self._attitude.dot(turn)

    def interrupt(self) -> None:
        self._attitude, self._gained = IDENTITY, np.zeros(3)
        self._samples.clear()
        self._rate = None

    def compare(self, time: float, measured: Belief, points: int, density: float) -> None:
        """Take in what the radar alone measured at the time that `follow` has reached.

        While the filter's predictions come true there is nothing to suspect, and the sample is only kept.
        """
        elapsed = time - self._samples[-1].time if self._samples else 0.1
        if elapsed < 0.06 or self._rate is None or points <= 3 or measured.velocity.dot(measured.velocity) < 4e-4:
            return
        self._samples.append(_Sample(time, measured, points, self._rate, self._attitude, self._gained))
        if (middle := self._before(time)) and (first := self._before(middle.time)):
            self._vote((first, middle, self._samples[-1]), min(elapsed, 0.2), density)

    def _before(self, time: float) -> _Sample | None:
        found = next((sample for sample in reversed(self._samples) if sample.time <= time - STRIDE), None)
        return found if found and found.time > time - 2.5 * STRIDE else None

    def _vote(self, samples: tuple[_Sample, ...], duration: float, density: float) -> None:
        counts = [sample.points for sample in samples]
        if max(counts) > 2.5 * min(counts) + 5:  # something has come or gone, so these may not be the same things
            return
        bends, noise = np.zeros((2, 3)), IMU_VARIANCE + 4 * STRIDE * density * IDENTITY
        for weight, sample in zip(bend_weights(*(sample.time for sample in samples)), samples):
            axes = weight * sample.attitude.dot(self._mounting.rotation)
            bends[0] += axes.dot(sample.measured.velocity)
            bends[1] += weight * (sample.gained - sample.attitude.dot(self._mounting.lever.dot(sample.rate)))
            noise = noise + axes.dot(sample.measured.covariance).dot(axes.T)
        (radar, both), (_, imu) = bends.dot(inverse(noise)).dot(bends.T).tolist()
        if radar + imu < EXCITED:
            if not self.tripped:  # jolts that lie minutes apart must not add up
                self._level = max(self._level - duration / 10, 0.0)
            return
        correlation = 2 * both / (radar + imu)
        if 1 - correlation < MISMATCH:
            self._level = max(self._level - duration / 2, 0.0)
        else:
            # A wrong rotation or sign keeps a bend's size. A jump in one signal alone is likelier a mover or a shock.
            alike = min(radar, imu) > 0.1 * max(radar, imu)
            self._level = min(self._level + duration * (1.0 if alike else 0.3), _CEILING)
            self._correlation += 0.2 * (correlation - self._correlation)
        self.tripped = self._level > (0.0 if self.tripped else _TRIP)
