"""The quick test of the set-up in use: it trips when the bends of radar and IMU keep differing."""

import numpy as np

from creve_ros.core.calibration.bends import STRIDE, bends
from creve_ros.core.calibration.log import Evidence
from creve_ros.core.calibration.setup import Setup

EVERY = 0.4  # s of motion from one test to the next
WINDOW = EVERY + 4 * STRIDE
_TRIP, _CEILING = 0.9, 2.0  # s of net disagreement; a set-up that the motion has borne out only trips at the second
# What each second adds to that. A jump in the radar's signal alone is likelier a moving object than a fault.
# With nothing to compare it fades, as jolts that lie minutes apart must not add up.
_FELT, _UNFELT, _AGREEING, _IDLE = 1.0, 0.3, -0.5, -0.1


class Guard:
    def __init__(self) -> None:
        self.tripped = False
        self._level = 0.0
        self._time = -np.inf

    def test(self, evidence: Evidence, setup: Setup, borne_out: bool) -> None:
        signal = bends(evidence, setup)
        for time, excited, felt, agrees in zip(signal.times.tolist(), *signal.votes()):
            if time > self._time:
                rate = (
                    _IDLE * (not self.tripped) if not excited else _AGREEING if agrees else _FELT if felt else _UNFELT
                )
                self._level = min(max(self._level + rate * min(time - self._time, STRIDE / 2), 0.0), _CEILING)
                self.tripped = self._level > 0 if self.tripped else self._level >= (_CEILING if borne_out else _TRIP)
                self._time = time
