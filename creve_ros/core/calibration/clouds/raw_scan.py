"""A cloud as the driver sent it: in its own units and with its own sign."""

from functools import cached_property

import numpy as np

from creve_ros.core.calibration.clouds.registration import StaticCloud, static_cloud
from creve_ros.core.radar.scan import Scan
from creve_ros.core.types import Array

_MOST_POINTS = 600  # that are registered
_GARBAGE = 1e9  # no range or Doppler is this large in any unit
_MOSTLY = 0.6  # the least share of the points that compensation leaves at zero Doppler


class RawScan:
    """Most of these are never compared with another, so all work on one is put off until it is needed."""

    def __init__(self, time: float, points: Array, doppler: Array, least_range: float) -> None:
        every = len(doppler) // _MOST_POINTS + 1
        self.time = time
        self._points, self._doppler = points[::every].astype(float), doppler[::every].astype(float)
        self._least_range = least_range

    @cached_property
    def scan(self) -> Scan:
        """It is not gated, as a cloud in the wrong unit may lie wholly outside the gate."""
        ranges = np.sqrt(np.einsum("ni,ni->n", self._points, self._points))
        usable = (ranges > self._least_range) & (ranges < _GARBAGE) & (np.abs(self._doppler) < _GARBAGE)
        return Scan(self.time, self._points[usable].T / ranges[usable], ranges[usable], -self._doppler[usable])

    @cached_property
    def static(self) -> StaticCloud | None:
        return static_cloud(self.scan)

    def unwrapped(self, velocity: Array, period: float) -> "RawScan":
        """Add to each Doppler the whole periods that bring it nearest to that of a static point."""
        scan = self.scan
        scan.closing += period * np.rint((velocity.dot(scan.rays) - scan.closing) / period)
        return self

    def at_zero_doppler(self, limit: float) -> Array | None:
        """Those points, if they are most of the cloud."""
        still = self.scan.select(np.abs(self.scan.closing) < limit)
        return (still.rays * still.ranges).T if len(still) > max(_MOSTLY * len(self.scan), 2) else None
