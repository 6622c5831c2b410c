"""Telling whether a message continues the scan before it, for drivers that send one scan as several messages."""

from collections import deque
from itertools import accumulate
from typing import NamedTuple

from creve_ros.pipeline.stamps import SECOND

_MILLISECOND = SECOND // 1000
_LEAST_TOLERANCE, _MOST_TOLERANCE = 2 * _MILLISECOND, 10 * _MILLISECOND  # between the stamps of two parts
_PERIOD_SHARE = 8  # a step of less than this fraction of the period lies inside a scan
_LEAST_WAIT, _LONGEST_WAIT = 3 * _MILLISECOND, 50 * _MILLISECOND  # for a further part
_RECENT_SCANS = 3  # scans. If any of the latest came in parts, the next one is expected to
_MOST_PARTS = 64
_BETWEEN_SCANS = 0.25  # share of the time that at least lies between scans, and not between the parts of one


class _Message(NamedTuple):
    stamp: int
    arrival: int


class ScanParts:
    """Parts follow each other far more quickly than scans do, both by their stamps and by their arrival.

    Only a driver that has lately sent parts is waited for, so whole scans are not delayed.
    """

    def __init__(self) -> None:
        self._last: _Message | None = None
        self._stamp_steps: deque[int] = deque(maxlen=4 * _MOST_PARTS)
        self._arrival_steps: deque[int] = deque(maxlen=4 * _MOST_PARTS)
        self._part_gaps: deque[int] = deque(maxlen=_MOST_PARTS)  # between the arrivals of two parts
        self._counts: deque[int] = deque(maxlen=_RECENT_SCANS)  # of the parts of the scans before this one
        self._count = 0

    def add(self, stamp: int, arrival: int) -> bool:
        """Returns whether this message is a further part of the latest scan."""
        last, self._last = self._last, _Message(stamp, arrival)
        if last is None:
            self._count = 1
            return False
        step, gap = abs(stamp - last.stamp), abs(arrival - last.arrival)
        follows = step <= _MOST_TOLERANCE and self._count < _MOST_PARTS and self._follows_closely(step, gap)
        # Where stamps are zero or frozen, whole scans that arrive in a burst look the same, but not every time.
        joins = follows and (
            self._stamps_advance(stamp) or (len(self._counts) == _RECENT_SCANS and min(self._counts) > 1)
        )
        self._stamp_steps.append(step)
        self._arrival_steps.append(gap)
        if follows:
            self._count += 1
            self._part_gaps.append(gap)
        else:
            self._counts.append(self._count)
            self._count = 1
        return joins

    def note_gap(self) -> None:
        """Messages have been lost, so the step to the next one says nothing of the period."""
        self._last = None

    def wait(self, now: int) -> int:
        """For how much longer a further part of the latest scan may come."""
        if self._last is None or (self._counts and not self._expects_parts(self._last.stamp)):
            return 0
        if self._count < min(self._counts, default=0):
            patience = _LONGEST_WAIT
        else:
            patience = min(_LEAST_WAIT + 2 * max(self._part_gaps, default=_LEAST_WAIT), _LONGEST_WAIT)
        return max(patience - abs(now - self._last.arrival), 0)

    def _expects_parts(self, stamp: int) -> bool:
        """If all recent scans came in parts; or if any did, and the stamps can tell parts from a burst of scans."""
        return min(self._counts) > 1 or (max(self._counts) > 1 and self._stamps_advance(stamp))

    def _follows_closely(self, step: int, gap: int) -> bool:
        stamp_period, arrival_period = _period(self._stamp_steps), _period(self._arrival_steps)
        if stamp_period < 2 * _LEAST_TOLERANCE:  # the stamps say nothing, or nothing yet
            known = len(self._counts) >= _RECENT_SCANS
            tolerance = min(arrival_period // _PERIOD_SHARE, _MOST_TOLERANCE) if known else _LEAST_WAIT
            return step <= _LEAST_TOLERANCE and gap <= tolerance
        return step <= stamp_period // _PERIOD_SHARE and gap <= arrival_period // 2

    def _stamps_advance(self, stamp: int) -> bool:
        """They are taken to do so until a second scan has shown otherwise."""
        return stamp > 0 and (not self._counts or _period(self._stamp_steps) >= 2 * _LEAST_TOLERANCE)


def _period(steps: deque[int]) -> int:
    """The step from one scan to the next, which is where the time is spent. The two longest may be outages."""
    longest_first = sorted(steps, reverse=True)
    if longest_first and (third := longest_first[:3][-1]) > 2 * _LEAST_TOLERANCE:
        longest_first = [min(step, third) for step in longest_first]
    enough = _BETWEEN_SCANS * sum(longest_first)
    return next((step for step, total in zip(longest_first, accumulate(longest_first)) if total >= enough), 0)
