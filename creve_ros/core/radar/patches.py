"""A scan as the default method weighs it: thinned, and with votes that no one object can heap up."""

from typing import NamedTuple

import numpy as np

from creve_ros.core.kernels.patches import PLACES, ROWS, survey
from creve_ros.core.types import Array, Scan

_SAMPLE = 256  # points of a dense scan that are fitted: with more, only the errors that all points share are left
PATCH_VOTES = 3.0  # what all the points of one patch of space are worth together
_LEAST_SPAN = 6.0  # m/s of Doppler that clutter may have, however narrow the scan's own spread
_GOLDEN_STEPS = np.arange(_SAMPLE) * ((5**0.5 - 1) / 2) % 1  # these cannot fall in step with a cloud's own order


class Survey(NamedTuple):
    scan: Scan
    points: Array  # a column a point, with the kernels' `ROWS`
    places: Array  # each point's patch of space
    patches: Array  # and the index of the first point in it
    span: float  # m/s over which the scan's Doppler is spread
    fastest: float  # m/s


def thinned(scan: Scan) -> Scan:
    if len(scan) <= _SAMPLE:
        return scan
    if len(scan) < 3 * _SAMPLE:  # the golden-ratio picks would repeat
        return scan.select(np.arange(_SAMPLE) * len(scan) // _SAMPLE)
    return scan.select((_GOLDEN_STEPS * len(scan)).astype(np.intp))


class Surveyor:
    def __init__(self) -> None:
        self._firsts = np.full(PLACES, -1, np.intp)
        self._bins = np.empty(256)

    def survey(self, scan: Scan, period: float, rate: float) -> Survey:
        """The scan must have a point."""
        scan = thinned(scan)
        points, labels = np.empty((len(ROWS), len(scan))), np.empty((2, len(scan)), np.intp)
        least, greatest = survey(
            scan.rays, scan.ranges, scan.closing, rate, PATCH_VOTES, points, labels, self._firsts, self._bins
        )
        span = period or max(greatest - least, _LEAST_SPAN)
        return Survey(scan, points, labels[0], labels[1], span, max(-least, greatest))
