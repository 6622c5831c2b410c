"""Whether a point whose Doppler has wrapped still lies in its true direction.

A TDM-MIMO radar, as TI's are, takes the target's motion out of its antennas' phases before it finds the direction. With
a wrapped Doppler it takes out the wrong amount. Unwrapped, such points agree on a velocity that is metres a second off.
"""

import math
from typing import Final, final

from creve_ros.core.algebra import GATE, Vector3
from creve_ros.core.radar.detections import Association
from creve_ros.core.sequential import SIGNIFICANT, SequentialTest

_WINDOW: Final = 2.0  # sigmas
_MOST_PER_SCAN: Final = 3.0  # nats
_MEMORY: Final = 600.0  # s


@final
class WrappedPoints:
    def __init__(self) -> None:
        self._test = SequentialTest(-2 * SIGNIFICANT, 3 * SIGNIFICANT)

    @property
    def are_misplaced(self) -> bool:
        return self._test.is_significant

    def forget(self, duration: float) -> None:
        self._test.fade(math.exp(-duration / _MEMORY))

    def learn(self, world: list[Association], velocity: Vector3, period: float) -> None:
        """Each cell counts once, so that one crowded object in those directions decides nothing."""
        by_cell: dict[int, float] = {}
        for association in world:
            point, sigma = association.detection, math.sqrt(association.variance)
            expected = point.direction.dot(velocity)
            if abs(expected) > period / 2 + GATE * sigma:
                residual = point.closing_speed - expected
                residual -= period * math.floor(residual / period + 0.5)
                if abs(residual) < _WINDOW * sigma:
                    by_cell[point.cell] = by_cell.get(point.cell, 0.0) - 1
                elif association.other_density * period > 1:
                    by_cell[point.cell] = by_cell.get(point.cell, 0.0) + point.count
        ratio = 0.0
        for votes in by_cell.values():
            ratio += min(max(votes, -1.0), 1.0)
        self._test.add(min(max(ratio, -_MOST_PER_SCAN), _MOST_PER_SCAN))
