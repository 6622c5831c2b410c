"""When to start on a consensus, and when to give it up for another.

An object that moves evenly agrees with the IMU as well as the world does, so a majority proves nothing. What tells
them apart is history: the tracked state keeps its place for as long as some points support it and nothing else.
"""

import math
from dataclasses import dataclass

import numpy as np

from creve_ros.core.creve.consensus import GATE, Consensus, Fit, votes
from creve_ros.core.geometry import IDENTITY, norm
from creve_ros.core.inertial.filter import UNKNOWN_SPEED
from creve_ros.core.inertial.imu import ImuBuffer, is_quiet
from creve_ros.core.types import Array, Belief, Mask, Scan

_SPARSE = 12  # points: a smaller scan is judged together with those before it,
_POOL_POINTS, _POOL_TIME = 30, 0.5  # up to so many points and seconds
_CLEAR_LEAD = 0.65  # with this share of the points, the tracked state needs no search for a rival
_INTRUDER_MEMORY = 1.0  # s for which the search goes on after a moving object was last seen
_PER_CELL = 1.5  # votes: evidence is the number of places that agree, not of points
_PATIENCE = 0.35  # s without support, against a rival that agrees with the IMU; longer against any other
_LEAST_CREDIT, _MOST_CREDIT = 0.1, 30.0  # s that a supported state may stay outvoted
_CREDIT_PER_POINT = 0.04  # s, earned by each static point of a scan in which it leads


@dataclass(frozen=True)
class Verdict:
    """What the radar alone would choose, if that is not the tracked consensus."""

    intruder: Fit | None = None  # the tracked state has support of its own, so this is a moving object
    rival: Fit | None = None  # it has none
    switch: bool = False  # and it is time to adopt the rival
    keep_attitude: bool = False  # only the velocity was wrong
    misled: bool = False  # the scene has not changed, so it was the prediction that went wrong


class Lock:
    def __init__(self, consensus: Consensus, imu: ImuBuffer, zero_threshold: float, flat_axes: list[int]) -> None:
        self.locked = False
        self._consensus = consensus
        self._imu = imu
        self._zero = zero_threshold
        self._flat = flat_axes  # the gate keeps this list up to date
        self._pool = np.empty((6, 0))  # recent points of sparse scans: ray, range, closing speed, time
        self._time = self._intruded_at = -math.inf
        self._usual = 0.0  # static points a scan, while in the lead
        self._scan_size = 1.0  # and all points
        self._doubt = 0.0
        self._credit = _LEAST_CREDIT
        self._offset: Array | None = None  # the last rival minus the tracked state

    @property
    def pooling(self) -> bool:
        return self._pool.size > 0

    def start(self) -> None:
        self.locked, self._doubt, self._credit, self._offset = True, 0.0, _LEAST_CREDIT, None

    def carry(self, turn: Array, before: Array, after: Array) -> None:
        """Move the recent points along with the predicted motion, in which the velocity went from before to after."""
        self._pool[4] += (turn.dot(after) - before).dot(self._pool[:3])
        self._pool[:3] = turn.T.dot(self._pool[:3])
        for axis in self._flat:
            self._pool[axis] = 0.0

    def judge(self, scan: Scan, tracked: Fit, trust_imu: bool) -> Verdict:
        """Weigh the tracked consensus against what the radar alone would choose."""
        duration, self._time = min(scan.time - self._time, 0.15), scan.time
        evidence = self._pooled(scan)
        own = tracked.static if evidence is scan else self._consensus.misses(evidence, tracked.velocity) < GATE
        alone = scan.time - self._intruded_at > _INTRUDER_MEMORY
        if self.locked and alone and np.count_nonzero(own) >= _CLEAR_LEAD * len(own):
            return self._lead(tracked, duration)

        ballot = _Ballot(evidence, self._zero, self._imu)
        rival = self._consensus.search(evidence, self._anything(evidence), tracked.velocity, ballot.trust)
        if not _beats_chance(ballot, rival, unknowns=3 - len(self._flat)):
            return Verdict()
        if not self.locked:
            return self._adopt(rival) if self._is_steady(rival.velocity) or _is_large(rival) else Verdict()

        for_rival = ballot.count(rival.static & ~own)
        if for_rival < max(2.5, 0.25 * ballot.count(rival.static)):  # they are the same consensus
            return self._lead(tracked, duration)
        for_tracked = self._own_support(ballot, own, rival, collapsed=tracked.inliers < 0.3 * self._usual)
        if for_tracked <= 0.1 * for_rival:
            return self._unsupported(tracked, rival, duration, trust_imu)
        self._intruded_at = scan.time
        if for_rival < 2 * for_tracked:
            self._lead(tracked, duration)
        else:
            self._doubt, self._credit = max(self._doubt - duration / 2, 0.0), self._credit - duration
        return Verdict(intruder=rival) if self._credit > 0 else self._adopt(rival, keep_attitude=trust_imu)

    def _lead(self, tracked: Fit, duration: float) -> Verdict:
        self._doubt = max(self._doubt - duration, 0.0)
        self._credit = min(self._credit + _CREDIT_PER_POINT * min(tracked.inliers, 40), _MOST_CREDIT)
        self._scan_size += 0.1 * (len(tracked.static) - self._scan_size)
        self._usual += 0.1 * (tracked.inliers - self._usual)
        return Verdict()

    def _unsupported(self, tracked: Fit, rival: Fit, duration: float, trust_imu: bool) -> Verdict:
        """Wait a little, and less for a state that has earned little credit. Without a trusted IMU, do not wait."""
        steady = self._is_steady(rival.velocity - tracked.velocity)
        self._doubt += duration * (1.0 if steady else 0.7)
        convincing = rival.inliers >= 10 and (steady or _is_large(rival))
        if trust_imu and self._doubt < (min(_PATIENCE, self._credit / 8) if convincing else _PATIENCE):
            return Verdict(rival=rival)
        keep_attitude = trust_imu and steady and self._credit >= _MOST_CREDIT / 2
        plain = rival.inliers > max(0.7 * len(rival.static), 10) and 0.5 < len(tracked.static) / self._scan_size < 2
        return self._adopt(rival, keep_attitude, misled=plain)

    def _pooled(self, scan: Scan) -> Scan:
        if len(scan) >= _SPARSE:
            self._pool = self._pool[:, :0]
            return scan
        old = self._pool[:, :_POOL_POINTS]
        new = np.vstack([scan.rays, scan.ranges, scan.closing, np.full(len(scan), scan.time)])
        self._pool = np.concatenate([new, old[:, : np.count_nonzero(old[5] > scan.time - _POOL_TIME)]], axis=1)
        return Scan(scan.time, self._pool[:3], self._pool[3], self._pool[4])

    def _anything(self, scan: Scan) -> Belief:
        """A prior that only breaks ties, in favour of the slower velocity."""
        reach = self._consensus.period or min(2 * float(np.abs(scan.closing).max()) + 5, UNKNOWN_SPEED)
        return Belief(np.zeros(3), reach**2 * IDENTITY)

    def _own_support(self, ballot: "_Ballot", own: Mask, rival: Fit, collapsed: bool) -> float:
        """The votes of the points that only the tracked state explains, less what ghosts give any velocity.

        If most of its points have just vanished, they may have been a moving object's. It then has to explain far
        more of the rest, as the true velocity does when an object merely blocks the view.
        """
        unexplained = self._consensus.misses(ballot.scan, rival.velocity) > 2 * GATE
        period = self._consensus.period
        luck = max(0.4 if collapsed else 0.08, 0.5 / period if period else 0.0)
        return ballot.count(own & unexplained) - luck * ballot.count(unexplained)

    def _is_steady(self, offset: Array) -> bool:
        """The tracked state follows the IMU, so a rival that keeps its distance from it does too."""
        last, self._offset = self._offset, offset
        return last is not None and norm(offset - last) < 0.15 + 0.1 * norm(offset)

    def _adopt(self, rival: Fit, keep_attitude: bool = False, misled: bool = False) -> Verdict:
        self.start()
        self._usual = 0.0
        return Verdict(rival=rival, switch=True, keep_attitude=keep_attitude, misled=misled)


class _Ballot:
    """The points that vote. While the IMU feels motion, zero Doppler is likelier the robot's body than a stop."""

    def __init__(self, scan: Scan, zero_threshold: float, imu: ImuBuffer) -> None:
        self.scan, self.trust = scan, np.ones(len(scan))
        at_zero, time = np.abs(scan.closing) < zero_threshold, scan.time
        if (
            4 * np.count_nonzero(at_zero) > len(scan)
            and imu.span(time, time)
            and not is_quiet(imu, time, strictly=True)
        ):
            self.trust[at_zero] = 0.25

    def count(self, members: Mask) -> float:
        return float(votes(self.scan, members, _PER_CELL).dot(self.trust))


def _is_large(fit: Fit) -> bool:
    """A smaller consensus may be the luckiest of many draws, and has to show up twice."""
    return fit.inliers > 0.4 * len(fit.static)


def _beats_chance(ballot: _Ballot, fit: Fit, unknowns: int) -> bool:
    """Any three points fit some velocity, and dense clutter fits any: a consensus needs more than both."""
    strength = ballot.count(fit.static)
    gate, span = 6 * float(np.sqrt(fit.variances).mean()), max(float(np.ptp(ballot.scan.closing)), 6.0)
    needed = max(4.0 / math.log(max(span / gate, 1.3)), 1.5)  # the wider the gate, the less one point in it proves
    chance = fit.chance * len(fit.static) * strength / max(fit.inliers, 1)
    return strength - chance >= unknowns + needed + 3.5 * math.sqrt(max(chance - 1, 0))
