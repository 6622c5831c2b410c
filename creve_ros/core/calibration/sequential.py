"""The sequential test that all of self-calibration's running tests use.

Each trial compares two hypotheses on fresh data. Its outcome d lies between -1 (the null hypothesis did clearly better)
and 1 (the alternative did). The evidence for the alternative is a CUSUM statistic (Page, 1954):

    S = max over m of  sum over the latest m trials of  log(1 + STAKE d)

If the trials are independent and the alternative is no better on average, Ville's inequality bounds the probability of
S at any one time by exp(-S), whatever the distribution of d.
"""

from collections import deque

import numpy as np
from numpy.typing import ArrayLike

STAKE = 0.9  # one trial adds at most 0.64 nats, so no single scan decides anything
SIGNIFICANT = 7.0  # nats: a chance of 1 in 1,100, and at least 11 trials
CONFIRMED = 2 * SIGNIFICANT  # as much again, from later trials
WINDOW = 150  # trials that are remembered


def evidence(outcomes: ArrayLike) -> float:
    """S in nats, for outcomes in time order."""
    gains = np.log1p(STAKE * np.clip(outcomes, -1.0, 1.0))
    return float(np.cumsum(gains[::-1]).max(initial=0.0))


def balance(outcomes: ArrayLike) -> float:
    """The evidence of all outcomes together, in nats; negative if it is for the null hypothesis.

    This is z^2 / 2 for z = sum(d) / sqrt(sum(d^2)). It follows a change slowly, but a slight, steady lead adds up.
    """
    clipped = np.clip(outcomes, -1.0, 1.0)
    return float(clipped.sum() * abs(clipped.sum()) / (2 * clipped.dot(clipped) + 1e-9))


class SequentialTest:
    """A sliding window of outcomes."""

    def __init__(self) -> None:
        self.for_alternative = 0.0  # nats
        self._outcomes: deque[float] = deque(maxlen=WINDOW)

    def add(self, *outcomes: float) -> None:
        self._outcomes.extend(outcomes)
        self.for_alternative = evidence(list(self._outcomes))

    @property
    def for_null(self) -> float:
        """The same statistic with the two hypotheses exchanged."""
        return evidence(np.negative(list(self._outcomes)))
