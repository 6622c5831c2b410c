"""How far a track may rely on its points at each range.

Limbs, snowflakes and a passing train have many Dopplers, of which some agree with the world's by chance. One such point
looks like a static one. But an object fills a narrow band of ranges, and over a second that band shows no peak at the
world's Doppler. This is the test of a CFAR detector, with a window of two sigmas and a reference window out to six:

    chance = (the count in the reference window / 2) / the count in the window        reliability = 1 - chance^2
"""

import math
from typing import Final, final

from creve_ros.core.radar.detections import BANDS, Association

_WINDOW: Final = 2.0  # sigmas to either side of the track's Doppler
_REFERENCE_WINDOW: Final = 3 * _WINDOW
_MEMORY: Final = 1.0  # s
_PRIOR_COUNT: Final = 2.0  # points in the window that every band is credited with
_LEAST_RELIABILITY: Final = 0.01


@final
class RangeBands:
    def __init__(self) -> None:
        self.reliabilities = [1.0] * BANDS  # each is a factor on the probability of the points in that band
        self._inside = [0.0] * BANDS  # effective counts, fading
        self._beside = [0.0] * BANDS

    def add(self, associations: list[Association], duration: float) -> None:
        for association in associations:
            point, squared_distance = association.detection, association.squared_distance
            if squared_distance < _WINDOW * _WINDOW:
                self._inside[point.band] += point.count
            elif squared_distance < _REFERENCE_WINDOW * _REFERENCE_WINDOW:
                self._beside[point.band] += point.count
        kept = math.exp(-duration / _MEMORY)
        for band in range(BANDS):
            if beside := self._beside[band]:
                chance = beside / 2 / (self._inside[band] + _PRIOR_COUNT)
                self.reliabilities[band] = max(1 - chance * chance, _LEAST_RELIABILITY)
                self._beside[band] = beside * kept
            self._inside[band] *= kept
