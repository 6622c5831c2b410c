"""Whether a point whose Doppler has wrapped still lies in its true direction.

A TDM-MIMO radar, as TI's are, takes the target's motion out of its antennas' phases before it finds the direction. With
a wrapped Doppler it takes out the wrong amount. Unwrapped, such points agree on a velocity that is metres a second off.
"""

import math
from typing import Final, final

from creve_ros.core.algebra import GATE, Vector3
from creve_ros.core.radar.detections import Association
from creve_ros.core.sequential import SIGNIFICANT, SequentialTest

_WINDOW: Final = 2.0  # sigmas within which a point agrees with the world
_MAJORITY_SHARE: Final = 0.6  # share of the points in those directions that must agree, as some always do by chance
_MOST_PER_SCAN: Final = 3.0  # of the score
_MEMORY: Final = 600.0  # s


@final
class WrappedPoints:
    def __init__(self) -> None:
        self.are_misplaced = False
        self._test = SequentialTest(-2 * SIGNIFICANT, 3 * SIGNIFICANT)

    def forget(self, duration: float) -> None:
        """Beyond the Doppler limit no new evidence comes, so the verdict stands until half of the old has faded."""
        self._test.fade(math.exp(-duration / _MEMORY))
        self.are_misplaced = self._test.is_significant or (self.are_misplaced and self._test.score > SIGNIFICANT / 2)

    def learn(self, world: list[Association], velocity: Vector3, period: float) -> None:
        """From the points in the directions in which the world's Doppler wraps.

        Those that belong to another track speak against unwrapping, and those that agree with the world for it. Each
        counts with its vote, so that one crowded object in those directions decides nothing.
        """
        total = agreeing = elsewhere = 0.0
        for association in world:
            point, sigma = association.detection, math.sqrt(association.variance)
            expected, weight = point.direction.dot(velocity), point.count * point.vote
            if abs(expected) < period / 2 + GATE * sigma:
                continue
            residual, total = point.closing_speed - expected, total + weight
            if abs(residual - period * math.floor(residual / period + 0.5)) < _WINDOW * sigma:
                agreeing += weight
            elif association.other_density * period > 1 and abs(point.closing_speed) > sigma:  # not the robot's own
                elsewhere += weight
        if elsewhere > agreeing or agreeing > _MAJORITY_SHARE * total:
            self._test.add(min(max(elsewhere - agreeing, -_MOST_PER_SCAN), _MOST_PER_SCAN))
            self.are_misplaced = self.are_misplaced or self._test.is_significant
