"""Telling rest from a creep that is too slow for Doppler: at rest, the points keep their ranges.

A drone that hovers reads `still`, but drifts and turns. Its gyro then shows that turn, and not its bias.
"""

import math
from typing import Final

import numpy as np

from creve_ros.core.inertial.filter import FUSION_GATE
from creve_ros.core.radar.detections import thinned
from creve_ros.core.radar.scan import Scan

_BASELINE: Final = 1.0  # s between the two scans that are compared,
_FIRST_BASELINE: Final = 0.65  # and s the first time, as a robot may set off within a second of being switched on
_MEMORY: Final = 3.0  # s after a creep in which a pair that shows none is not believed
_MOST_POINTS: Final = 100
_RANGE_GATE: Final = 0.15  # m, and
_ANGLE_GATE: Final = 0.15  # rad within which two points may be the same scatterer
_LEAST_PAIRS: Final = 6
_LEAST_SIGMA: Final = 0.005  # m of a change in range
_SIGMA_PER_MEDIAN: Final = 1.5  # of the size of a normal error
_ROUNDS: Final = 5


class CreepDetector:
    def __init__(self) -> None:
        self._first: Scan | None = None  # of the present stretch of standstill
        self._baseline = _FIRST_BASELINE
        self._crept_at = -math.inf

    def interrupt(self) -> None:
        """The robot has moved."""
        self._first = None

    def add(self, static: Scan) -> float | None:
        """Take the static points of a standstill. Once in each second of true rest, returns when that second began."""
        first = static if self._first is None else self._first
        if static.time - first.time < self._baseline:
            self._first = first
            return None
        self._first, self._baseline = static, _BASELINE
        if has_moved(thinned(first, _MOST_POINTS), thinned(static, _MOST_POINTS)):
            self._crept_at = static.time
        return first.time if static.time - self._crept_at > _MEMORY else None


def has_moved(earlier: Scan, later: Scan) -> bool:
    """Whether a displacement d explains how the ranges have changed: by -h . d, for a point in the direction h.

    Many pairs are of different scatterers, so this is a least-squares fit with Cauchy weights.
    """
    changes = later.ranges[:, None] - earlier.ranges
    near = (np.abs(changes) < _RANGE_GATE) & (later.rays.T @ earlier.rays > math.cos(_ANGLE_GATE))
    if np.count_nonzero(near) < _LEAST_PAIRS:
        return False
    rays, changes = later.rays.T[np.nonzero(near)[0]], changes[near]
    weights = np.ones(len(changes))
    for _ in range(_ROUNDS):
        information = (rays.T * weights) @ rays + 1e-6 * np.eye(3)
        displacement = np.linalg.solve(information, -(rays.T * weights) @ changes)
        residuals = changes + rays @ displacement
        sigma = max(_SIGMA_PER_MEDIAN * float(np.median(np.abs(residuals))), _LEAST_SIGMA)
        weights = 1 / (1 + (residuals / sigma) ** 2)
    return bool(displacement @ information @ displacement > FUSION_GATE * sigma**2)
