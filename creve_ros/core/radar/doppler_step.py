"""Finding the radar's Doppler resolution in its data, and whether it reports points at zero Doppler."""

from typing import Any, Final, final

import numpy as np

from creve_ros.core.algebra import floats_of
from creve_ros.core.types import Array, Mask

ROUNDING: Final = 1e-3  # m/s: drivers round to no finer than this
_SMALLEST: Final = 0.02  # m/s: a finer step does not matter
_LARGEST: Final = 2.0  # m/s: no radar has a coarser step
_USUAL_COARSE: Final = 0.9  # m/s: the coarsest step of the chirp files that drivers ship with
_ON_LATTICE: Final = 0.04  # share of a step by which a value may be off
_MOST: Final = 0.75  # share of the values that must be on the lattice. Some drivers interpolate the others
_REPEATS: Final = 1.5  # values for each level: without repeats, any few values would fit some lattice
_CANDIDATES: Final = 8  # the most frequent levels, whose gaps from each other and from zero are tried as the step
_VARIED: Final = 8  # levels, which it takes to show that a step is wrong
_MEMORY: Final = 256  # values
_RECHECK_SCANS: Final = 50  # between two searches for the step, once the memory is full
_SAMPLE: Final = 64  # values of each scan among which zeros are counted
_LEAST_ZEROS: Final = 0.05  # share of the values within a step of zero that are zero, unless those are removed


def find_step(speeds: Array) -> float:
    """The coarsest lattice through zero that holds most of these non-zero speeds, or 0 if there is none."""
    levels, counts = np.unique(speeds.round(3), return_counts=True)
    if len(speeds) < _REPEATS * len(levels) + 2:
        return 0.0
    frequent: Array = np.append(0.0, levels[np.argsort(-counts, kind="stable")[:_CANDIDATES]])
    gaps = np.unique(np.subtract.outer(frequent, frequent).round(3))
    gaps = gaps[(gaps >= _SMALLEST) & (gaps <= _LARGEST)][::-1, None]  # a row for each, the coarsest first
    multiples = np.rint(levels / gaps)
    weights = counts * multiples * (np.abs(levels - gaps * multiples) < _ON_LATTICE * gaps + ROUNDING * multiples)
    steps = weights @ levels / np.maximum((weights * multiples).sum(axis=1), 1.0)
    steps = steps[steps > 0]
    for step in floats_of(steps[_hold_most(steps, levels, counts)]):
        if not _shows_finer_step(step, levels):
            return step
    return 0.0


def _hold_most(steps: Array, levels: Array, counts: Array) -> Mask:
    """For each lattice, whether most values lie on it.

    Any one level may be off, however frequent it is, as some drivers add a constant test target to every scan.
    """
    counts_off = counts * ~_is_on(steps[:, None], levels)
    return counts.sum() - counts_off.sum(axis=1) > _MOST * (counts.sum() - counts_off.max(axis=1))


def _shows_finer_step(step: float, levels: Array) -> bool:
    is_off = ~_is_on(step, levels)
    for finer in (step / 2, step / 3):
        between = levels[_is_on(finer, levels) & is_off]
        if len(between) > max(1, len(levels) // 10) or (between < step).any():
            return True
    return False


def _is_on(step: Any, levels: Array) -> Mask:
    """For one step, or for a column of them."""
    return np.abs(levels - step * np.rint(levels / step)) < _ON_LATTICE * step


@final
class DopplerStep:
    """The configured step, or else the one that recent scans show."""

    def __init__(self, configured: float) -> None:
        self.value = configured
        self._is_configured = configured > 0
        self._speeds = np.empty(0)  # the latest that were not zero
        self._least_gap = _USUAL_COARSE  # between those
        self._scans_to_wait = 0
        self._slow_count = 0.0  # of recent values within a step of zero
        self._zero_count = 0.0

    @property
    def reports_zero(self) -> bool:
        """A radar with clutter removal does not."""
        return self._zero_count > _LEAST_ZEROS * self._slow_count

    @property
    def coarsest(self) -> float:
        """The step; or, until it has shown, the coarsest that would give the zeros and the speeds seen so far."""
        if self.value or not self.reports_zero:
            return self.value
        return self._least_gap

    def observe(self, closing: Array) -> None:
        self._count_zeros(sample := floats_of(closing[:: len(closing) // _SAMPLE + 1]))
        self._scans_to_wait -= 1
        if self._is_configured or (self._scans_to_wait > 0 and not self._is_contradicted_by(sample)):
            return
        speeds = np.abs(closing[:: len(closing) // _MEMORY + 1])
        if not len(speeds := speeds[speeds > ROUNDING]):
            return
        self._speeds = np.concatenate([speeds, self._speeds])[:_MEMORY]
        levels, found = np.unique(self._speeds.round(3)), find_step(self._speeds)
        self._least_gap = float(np.diff(levels, prepend=0.0).min(initial=_USUAL_COARSE))
        # A steady speed shows few levels, and a standstill only stray ones. Neither is a reason to give up a step.
        is_varied = len(levels) >= _VARIED
        is_at_rest = self._zero_count > _MOST * self._slow_count > 0
        if not self.value or 0 < found < self.value or (is_varied and (found or not is_at_rest)):
            self.value = found
        if (
            len(self._speeds) == _MEMORY
            and (self.value or is_varied)
            and float(np.ptp(levels)) > _within_a_step(self.value)
        ):
            self._scans_to_wait = _RECHECK_SCANS

    def _is_contradicted_by(self, values: list[float]) -> bool:
        """A step that was taken from one moving object, beside a world at rest, may be many times the true one."""
        step = self.value
        off = [value for value in values if step and abs(value - step * round(value / step)) > _ON_LATTICE * step]
        return len(off) > max(len(values) / 2, _VARIED)

    def _count_zeros(self, values: list[float]) -> None:
        slow, kept = _within_a_step(self.value or _USUAL_COARSE), 1 - 1 / _MEMORY
        for value in values:
            if abs(value) < slow:
                self._slow_count = self._slow_count * kept + 1
                self._zero_count = self._zero_count * kept + (1.0 if abs(value) < ROUNDING else 0.0)


def _within_a_step(step: float) -> float:
    """Half way between one step and two."""
    return 1.5 * step
