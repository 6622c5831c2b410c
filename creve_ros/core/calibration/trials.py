"""How self-calibration's running tests feed the sequential test.

Each trial compares two hypotheses on fresh data. Its outcome d lies between -1 (the null hypothesis did clearly better)
and 1 (the alternative did). The evidence for the alternative is the CUSUM statistic

    S <- max((1 - 1 / MEMORY) S + log(1 + STAKE d), 0)

If the trials are independent and the alternative is no better on average, Ville's inequality bounds the probability of
S at any one time by exp(-S), whatever the distribution of d.
"""

import math
from typing import Final, final

import numpy as np
from numpy.typing import ArrayLike

from creve_ros.core.sequential import SIGNIFICANT, SequentialTest

STAKE: Final = 0.9  # one trial adds at most 0.64 nats, so no single scan decides anything
CONFIRMED: Final = 2 * SIGNIFICANT  # nats: as much again, from later trials
MEMORY: Final = 150  # trials


@final
class Trials:
    def __init__(self) -> None:
        self._alternative = SequentialTest(0.0, math.inf)
        self._null = SequentialTest(0.0, math.inf)

    @property
    def for_alternative(self) -> float:
        """S, in nats."""
        return self._alternative.score

    @property
    def for_null(self) -> float:
        """The same statistic with the two hypotheses exchanged."""
        return self._null.score

    def add(self, outcome: float) -> None:
        gain = STAKE * min(max(outcome, -1.0), 1.0)
        self.skip(1)
        self._alternative.add(math.log(1 + gain))
        self._null.add(math.log(1 - gain))

    def skip(self, count: float) -> None:
        """Let so many undecided trials pass."""
        kept = math.pow(1 - 1 / MEMORY, count)
        self._alternative.fade(kept)
        self._null.fade(kept)


def evidence(outcomes: ArrayLike) -> float:
    """S in nats, for outcomes in time order."""
    trials = Trials()
    for outcome in np.asarray(outcomes, float).tolist():
        trials.add(outcome)
    return trials.for_alternative


def balance(outcomes: ArrayLike) -> float:
    """The evidence of all outcomes together, in nats; negative if it is for the null hypothesis.

    This is z^2 / 2 for z = sum(d) / sqrt(sum(d^2)). It follows a change slowly, but a slight, steady lead adds up.
    """
    clipped = np.clip(outcomes, -1.0, 1.0)
    return float(clipped.sum() * abs(clipped.sum()) / (2 * clipped.dot(clipped) + 1e-9))
