"""How far a track may rely on its points at each range.

Limbs, snowflakes and a passing train have many Dopplers, of which some agree with the world's by chance. One such point
looks like a static one. But an object fills a narrow band of ranges, and over a second that band shows no peak at the
world's Doppler. This is the test of a CFAR detector, with a window of two sigmas and a reference window out to six:

    chance = (the count in the reference window / 2) / the count in the window        reliability = 1 - chance^2
"""

import math
from typing import Final, final

from creve_ros.core.compiler import mypyc_attr
from creve_ros.core.radar.detections import BANDS, Association

_WINDOW: Final = 2.0  # sigmas to either side of the track's Doppler
_REFERENCE_WINDOW: Final = 3 * _WINDOW
_MEMORY: Final = 1.0  # s
_PRIOR_COUNT: Final = 2.0  # points in the window that every band is credited with
_LEAST_RELIABILITY: Final = 0.01


@final
@mypyc_attr(acyclic=True)
class _Band:
    def __init__(self) -> None:
        self.inside = self.beside = 0.0  # the effective counts in the two windows, fading


@final
class RangeBands:
    def __init__(self) -> None:
        self.reliabilities = [1.0] * BANDS  # each is a factor on the probability of the points in that band
        self._bands = [_Band() for _ in range(BANDS)]

    def add(self, associations: list[Association], duration: float) -> None:
        for association in associations:
            point, squared_distance = association.detection, association.squared_distance
            if squared_distance < _WINDOW * _WINDOW:
                self._bands[point.band].inside += point.count
            elif squared_distance < _REFERENCE_WINDOW * _REFERENCE_WINDOW:
                self._bands[point.band].beside += point.count
        kept = math.exp(-duration / _MEMORY)
        for index, band in enumerate(self._bands):
            if band.beside:
                chance = band.beside / 2 / (band.inside + _PRIOR_COUNT)
                self.reliabilities[index] = max(1 - chance * chance, _LEAST_RELIABILITY)
            band.inside, band.beside = band.inside * kept, band.beside * kept
