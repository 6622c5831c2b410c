"""The quick test of radar against IMU: a CUSUM on how often their second differences disagree."""

import math

import numpy as np

from creve_ros.core.calibration.motion.log import MotionWindow
from creve_ros.core.calibration.motion.second_differences import STRIDE, second_differences
from creve_ros.core.calibration.motion.unknowns import Setup
from creve_ros.core.calibration.trials import CONFIRMED, Trials
from creve_ros.core.sequential import SIGNIFICANT

EVERY = 0.4  # s of motion from one test to the next
NEEDS = EVERY + 4 * STRIDE  # s of motion
_AGREEING, _UNFELT = -0.5, 0.3  # outcomes. It is 1 where both sensors show a motion, and not the same one
_FADED = 1.0  # nats of evidence below which an alarm ends
_USUAL_INTERVAL = 0.1  # s between trials


class Monitor:
    def __init__(self) -> None:
        self.alarm = False
        self.test = Trials()
        self._time = -math.inf  # of the latest trial

    def add(self, window: MotionWindow, setup: Setup, verified: bool) -> None:
        """It takes twice the evidence to contradict a set-up that has been verified."""
        signal = second_differences(window, setup)
        (excited, felt, agrees), fresh = signal.compare(), signal.times > self._time
        if not fresh.any():
            return
        outcomes = excited * np.where(agrees, _AGREEING, np.where(felt, 1.0, _UNFELT))
        if not self.alarm:  # time without trials counts as undecided ones, so that rare jolts do not add up
            self.test.skip(max((signal.times[fresh][0] - self._time) / _USUAL_INTERVAL - 1, 0.0))
        for outcome in outcomes[fresh].tolist():
            self.test.add(outcome)
        self._time = float(signal.times[-1])
        if not self.alarm:
            self.alarm = self.test.for_alternative >= (CONFIRMED if verified else SIGNIFICANT)
        elif self.test.for_null >= SIGNIFICANT or self.test.for_alternative < _FADED:
            self.alarm, self.test = False, Trials()


def agreement(window: MotionWindow, setup: Setup) -> np.ndarray:
    """An outcome for each second difference that both sensors show: 1 if they agree, else -1."""
    excited, felt, agrees = second_differences(window, setup).compare()
    return np.where(agrees, 1.0, -1.0)[excited & felt]
