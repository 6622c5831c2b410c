"""A scan as the default method weighs it: thinned, and with votes that no one object can heap up."""

from typing import NamedTuple

import numpy as np

from creve_ros.core.kernels.patches import PLACES, ROWS, survey
from creve_ros.core.types import Array, Scan

_STATIC_SAMPLE, _SAMPLE = 120, 360  # points fitted of a dense scan: static ones, as more only share errors; and in all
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


def thinned(scan: Scan, size: int) -> Scan:
    count = len(scan)
    if count <= size:
        return scan
    if count < 3 * size:  # the golden-ratio picks would repeat
        return scan.select(np.arange(size) * count // size)
    return scan.select((_GOLDEN_STEPS[:size] * count).astype(np.intp))


class Surveyor:
    def __init__(self) -> None:
        self.static_share = 0.0  # of the last scan
        self._firsts = np.full(PLACES, -1, np.intp)
        self._bins = np.empty(256)

    def survey(self, scan: Scan, period: float, rate: float) -> Survey:
        """Of a scan that has a point, from a radar that turns at `rate`."""
        scan = thinned(scan, min(int(_STATIC_SAMPLE / (self.static_share + 1e-9)), _SAMPLE))
        count, firsts, bins = len(scan), self._firsts, self._bins
        points, labels = np.empty((len(ROWS), count)), np.empty((2, count), np.intp)
        least, greatest = survey(scan.rays, scan.ranges, scan.closing, rate, PATCH_VOTES, points, labels, firsts, bins)
        span = period or max(greatest - least, _LEAST_SPAN)
        return Survey(scan, points, labels[0], labels[1], span, max(-least, greatest))
