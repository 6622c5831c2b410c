"""Do the radar's changes of velocity match the IMU's? The test behind the live fallback and `creve check`.

In axes that the gyro holds still, velocity minus integrated specific force is a straight line in time (gravity).
So the two signals must bend alike, whatever the attitude, the biases and the starting velocity.
"""

from collections import deque
from dataclasses import dataclass

import numpy as np

from creve_ros.core.geometry import IDENTITY, Mounting, inverse
from creve_ros.core.types import Array, Belief

STRIDE = 0.28  # s between the three scans that measure a bend
IMU_VARIANCE = 0.05**2 * IDENTITY  # (m/s)^2 of a bend, mostly from unknown gyro bias
EXCITED = 20.0  # squared sigmas that both bends must reach together to say anything
MISMATCH = 0.35  # of that energy; a rotation 50 degrees off gives this much
_TRIP, _CEILING = 0.9, 2.0  # s of net disagreement


def bend_weights(first: Array | float, middle: Array | float, last: Array | float) -> tuple[Array | float, ...]:
    """The weights for values at three times that cancel any straight line; (1, -2, 1) if evenly spaced."""
    share = 2 * (middle - first) / (last - first)
    return 2 - share, -2.0, share


@dataclass(frozen=True)
class _Sample:
    time: float
    row: Array  # in the held axes: the radar's body velocity, the integrated specific force, the former's covariance


class Agreement:
    """Watches the bends scan by scan, and trips when they keep differing."""

    def __init__(self, mounting: Mounting) -> None:
        self._mounting = mounting
        self._attitude = IDENTITY
        self._gained = np.zeros(3)
        self._samples: deque[_Sample] = deque(maxlen=16)
        self._level = 0.0
        self._correlation = 0.0
        self.tripped = False

    @property
    def fault(self) -> str | None:
        if not self.tripped:
            return None
        if self._correlation < -0.75:
            cause = "their changes of velocity are opposite, so radar.doppler_sign is probably wrong"
        else:
            cause = "mounting.rotation_xyzw, radar.delay or imu.gyro_unit is probably wrong"
        return f"radar and IMU disagree: {cause}. Record half a minute of motion and run `creve check` on it"

    def follow(self, turn: Array, gained: Array) -> None:
        self._gained = self._gained + self._attitude.dot(gained)
        self._attitude = self._attitude.dot(turn)

    def interrupt(self) -> None:
        self._attitude, self._gained = IDENTITY, np.zeros(3)
        self._samples.clear()

    def compare(self, time: float, measured: Belief, rate: Array) -> None:
        """Take in what the radar alone measured at the time that `follow` has reached."""
        samples = self._samples
        elapsed = time - samples[-1].time if samples else 0.1
        if elapsed < 0.06:
            return
        axes = self._attitude.dot(self._mounting.rotation)
        body = self._attitude.dot(self._mounting.to_body(measured.velocity, rate))
        last = _Sample(time, np.concatenate([body, self._gained, axes.dot(measured.covariance).dot(axes.T).ravel()]))
        middle = self._before(time)
        first = middle and self._before(middle.time)
        samples.append(last)
        if middle and first:
            weights = np.array(bend_weights(first.time, middle.time, time))
            rows = np.array([first.row, middle.row, last.row])
            noise = (weights * weights).dot(rows)[6:].reshape(3, 3) + IMU_VARIANCE
            self._vote(weights.dot(rows)[:6].reshape(2, 3), inverse(noise), min(elapsed, 0.2))

    def _before(self, time: float) -> _Sample | None:
        found = next((sample for sample in reversed(self._samples) if sample.time <= time - STRIDE), None)
        return found if found and found.time > time - 2.5 * STRIDE else None

    def _vote(self, bends: Array, weight: Array, duration: float) -> None:
        (radar, both), (_, imu) = bends.dot(weight).dot(bends.T).tolist()
        if radar + imu < EXCITED:
            return
        correlation = 2 * both / (radar + imu)
        if 1 - correlation < MISMATCH:
            self._level = max(self._level - duration / 2, 0.0)
        else:
            # A wrong rotation or sign keeps the size of a bend. A jump in one signal alone is more likely a mover or a shock.
            alike = min(radar, imu) > 0.1 * max(radar, imu)
            self._level = min(self._level + duration * (1.0 if alike else 0.3), _CEILING)
            self._correlation += 0.2 * (correlation - self._correlation)
        self.tripped = self._level > (0.0 if self.tripped else _TRIP)
