"""When to start on a consensus, and when to give it up for another.

An object that moves evenly agrees with the IMU as well as the world does, so a majority proves nothing. What tells
them apart is history: the tracked state keeps its place for as long as some points support it and nothing else.
"""

import math
from dataclasses import dataclass

import numpy as np

from creve_ros.core.consensus import GATE, Consensus, Fit, thinned, votes
from creve_ros.core.filter import UNKNOWN_SPEED
from creve_ros.core.geometry import IDENTITY, norm
from creve_ros.core.imu import ImuBuffer, is_quiet
from creve_ros.core.types import Array, Belief, Mask, Scan

_SPARSE = 12  # points: a smaller scan is judged together with those before it,
_POOL_POINTS, _POOL_TIME = 30, 0.5  # up to so many points and seconds
_CLEAR_LEAD = 0.65  # with this share of the points, the tracked state needs no search for a rival
_PER_CELL = 1.5  # votes: evidence is the number of places that agree, not of points
_PATIENCE = 0.35  # s without support, against a rival that agrees with the IMU; twice that against any other
_LEAST_CREDIT, _MOST_CREDIT = 4.0, 60.0  # s that a supported state may stay outvoted
_CREDIT_RATE = 5.0  # earned by each second in the lead


@dataclass(frozen=True)
class Verdict:
    """`rival` is the radar-only consensus, given only if the tracked state has no support of its own against it."""

    rival: Fit | None = None
    switch: bool = False


class Lock:
    def __init__(self, consensus: Consensus, imu: ImuBuffer, zero_threshold: float) -> None:
        self.since: float | None = None  # when the tracked state was adopted
        self._consensus = consensus
        self._imu = imu
        self._zero = zero_threshold
        self._pool = np.empty((6, 0))  # recent points of sparse scans: ray, range, closing speed, time
        self._time = -math.inf
        self._doubt = 0.0
        self._credit = _LEAST_CREDIT
        self._offset: Array | None = None  # the last rival minus the tracked state

    @property
    def pooling(self) -> bool:
        return self._pool.size > 0

    def carry(self, turn: Array, before: Array, after: Array) -> None:
        """Move the recent points along with the predicted motion, in which the velocity went from before to after."""
        self._pool[4] += (turn.dot(after) - before).dot(self._pool[:3])
        self._pool[:3] = turn.T.dot(self._pool[:3])

    def judge(self, scan: Scan, tracked: Fit, unknowns: int, aided: bool) -> Verdict:
        """Weigh the tracked consensus against what the radar alone would choose."""
        duration, self._time = min(scan.time - self._time, 0.15), scan.time
        evidence = self._pooled(scan)
        own = tracked.static if evidence is scan else self._consensus.misses(evidence, tracked.velocity) < GATE
        if self.since is not None and np.count_nonzero(own) >= _CLEAR_LEAD * len(own):
            return self._hold(duration, leading=True)
        if (scan := thinned(evidence)) is not evidence:
            own = self._consensus.misses(scan, tracked.velocity) < GATE

        # While the IMU feels motion, zero Doppler is more likely the robot's own body than a standstill.
        trust, at_zero = np.ones(len(scan)), np.abs(scan.closing) < self._zero
        if aided and at_zero.mean() > 0.25 and not is_quiet(self._imu, scan.time):
            trust[at_zero] = 0.25

        def weigh(members: Mask) -> float:
            return float(votes(scan, members, _PER_CELL).dot(trust))

        reach = min(2 * float(np.abs(scan.closing).max()) + 3, UNKNOWN_SPEED)
        rival = self._consensus.search(scan, Belief(np.zeros(3), reach**2 * IDENTITY), tracked.velocity, trust)
        if not _beats_chance(scan, rival, unknowns):
            return Verdict()
        if self.since is None:
            return self._adopt(scan, rival)

        unexplained = self._consensus.misses(scan, rival.velocity) > 2 * GATE
        for_tracked = weigh(own & unexplained) - 0.08 * weigh(unexplained)  # less what ghosts give any velocity
        for_rival = weigh(rival.static & ~own)
        if for_rival < max(2.5, 0.25 * weigh(rival.static)):  # they are the same consensus
            return self._hold(duration, leading=True)
        if for_tracked > 0.1 * for_rival:
            held = self._hold(duration, leading=for_rival < 2 * for_tracked)
            return held if self._credit > 0 else self._adopt(scan, rival)
        self._doubt += duration * (1.0 if self._is_steady(rival.velocity - tracked.velocity) else 0.5)
        return self._adopt(scan, rival) if self._doubt >= _PATIENCE or not aided else Verdict(rival)

    def _pooled(self, scan: Scan) -> Scan:
        if len(scan) >= _SPARSE:
            self._pool = self._pool[:, :0]
            return scan
        old = self._pool[:, :_POOL_POINTS]
        new = np.vstack([scan.rays, scan.ranges, scan.closing, np.full(len(scan), scan.time)])
        self._pool = np.concatenate([new, old[:, : np.count_nonzero(old[5] > scan.time - _POOL_TIME)]], axis=1)
        return Scan(scan.time, self._pool[:3], self._pool[3], self._pool[4])

    def _is_steady(self, offset: Array) -> bool:
        """The tracked state follows the IMU, so a rival that keeps its distance from it does too."""
        last, self._offset = self._offset, offset
        return last is not None and norm(offset - last) < 0.2 + 0.2 * norm(offset)

    def _hold(self, duration: float, leading: bool) -> Verdict:
        self._doubt = max(self._doubt - duration, 0.0)
        self._credit = min(self._credit + duration * (_CREDIT_RATE if leading else -1), _MOST_CREDIT)
        return Verdict()

    def _adopt(self, scan: Scan, rival: Fit) -> Verdict:
        self.since, self._doubt, self._credit, self._offset = scan.time, 0.0, _LEAST_CREDIT, None
        return Verdict(rival, switch=True)


def _beats_chance(scan: Scan, fit: Fit, unknowns: int) -> bool:
    """Any three points fit some velocity, and dense clutter fits any: a consensus needs more than both."""
    strength = float(votes(scan, fit.static, _PER_CELL).sum())
    chance = fit.chance * len(scan) * strength / max(np.count_nonzero(fit.static), 1)
    return strength - chance >= unknowns + 1.5 + 2.5 * math.sqrt(max(chance - 1, 0))
