"""Finding the radar's Doppler resolution in its data."""

import numpy as np

from creve_ros.core.types import Array

_SMALLEST, _LARGEST = 0.02, 2.0  # m/s: a finer step does not matter, and no radar has a coarser one
_USUAL_COARSE = 0.9  # m/s: the coarsest step of the chirp files that drivers ship with
_ZERO = 1e-3  # m/s: drivers round to no finer than this
_ON_LATTICE, _NEARLY_ALL = 0.04, 0.97  # share of a step by which a value may be off, and share of the values
_REPEATS = 1.5  # values for each level: without repeats, any few values would fit some lattice
_POOL, _RECHECK_SCANS = 256, 50  # values that are kept, and scans between two looks once there are that many


def find_step(speeds: Array) -> float:
    """The coarsest lattice through zero that holds nearly all these non-zero speeds, or 0 if there is none."""
    levels = np.unique(speeds.round(3))
    if len(speeds) < _REPEATS * len(levels) + 2:
        return 0.0
    gaps = np.unique(np.diff(levels, prepend=0.0).round(3))
    gaps = gaps[(gaps >= _SMALLEST) & (gaps <= _LARGEST)]
    for gap in gaps[:8][::-1]:
        multiples = np.rint(speeds / gap)
        step = float(speeds @ multiples / max(multiples @ multiples, 1.0))
        if np.mean(np.abs(speeds - step * multiples) < _ON_LATTICE * gap) > _NEARLY_ALL:
            return step
    return 0.0


class DopplerStep:
    """The configured step, or else the one that recent scans show."""

    def __init__(self, configured: float) -> None:
        self.value = configured
        self.saw_zero = False  # a radar with clutter removal never reports it
        self._configured = bool(configured)
        self._pool = np.empty(0)
        self._wait = 0

    @property
    def coarsest(self) -> float:
        """The step; or, until it has shown, the coarsest that would give the zeros and the speeds seen so far."""
        if self.value or not self.saw_zero or len(self._pool) == _POOL:
            return self.value
        return float(np.diff(np.unique(self._pool.round(3)), prepend=0.0).min(initial=_USUAL_COARSE))

    def observe(self, closing: Array) -> None:
        self._wait -= 1
        if self._wait > 0 and (self.saw_zero or not self.value):
            return
        speeds = np.abs(closing[:: len(closing) // _POOL + 1])
        self.saw_zero = self.saw_zero or bool(np.count_nonzero(speeds < _ZERO))
        if self._configured or self._wait > 0 or not len(speeds := speeds[speeds > _ZERO]):
            return
        self._pool = np.concatenate([speeds, self._pool])[:_POOL]
        self.value = find_step(self._pool)
        if len(self._pool) == _POOL and np.ptp(self._pool) > 1.5 * self.value:
            self._wait = _RECHECK_SCANS
