"""A cloud as every method takes it."""

from __future__ import annotations

from typing import final

import numpy as np

from creve_ros.core.types import Array


@final
class Scan:
    """The points that passed the gate. A static point has `closing = velocity @ rays`, the paper's equation 1."""

    def __init__(self, time: float, rays: Array, ranges: Array, closing: Array) -> None:
        self.time = time
        self.rays = rays  # (3, n) unit directions
        self.ranges = ranges
        self.closing = closing  # minus Doppler
        self._size = len(closing)

    def __len__(self) -> int:
        return self._size

    def select(self, which: Array) -> Scan:
        """By a mask, or by indices."""
        index = np.flatnonzero(which) if which.dtype == bool else which
        return Scan(self.time, self.rays.take(index, axis=1), self.ranges[index], self.closing[index])
