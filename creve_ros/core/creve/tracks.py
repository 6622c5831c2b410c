"""Weighed hypotheses on which consensus is the static world.

An object that moves evenly agrees with the IMU as well as the world does, so a majority proves nothing. Each consensus
therefore gets a track, and is weighed by two things that add up over the scans: whether it is there at all, against
"nothing here is static"; and for how long it has been seen, in how many places.
"""

import math
from collections.abc import Iterator

import numpy as np

from creve_ros.core.creve import consensus
from creve_ros.core.creve.consensus import Fit
from creve_ros.core.geometry import IDENTITY, inverse
from creve_ros.core.inertial.filter import VelocityFilter
from creve_ros.core.radar.patches import Survey
from creve_ros.core.radar.radar import Radar
from creve_ros.core.types import Array, Belief

_MOST_TRACKS = 4  # the world, two objects and a candidate
_FRESH_VIEW = 0.1  # s after which a scan is new evidence; sooner, it shows much the same scatterers again
_MOST_EVIDENCE = 4.0  # nats that one such scan can add or take away, since its points' errors are not independent
_SURE = 7.0  # nats at which a track is confirmed. It gathers no more, so that it can be given up as fast
_HISTORY_TIME = 10.0  # s over which history fades
_HISTORY_WEIGHT = 5.0  # nats for each e-fold of history
_NEGLIGIBLE = 12.0  # nats behind "nothing is static" at which a track is dropped, unless it is still a rival
_UNEXPLAINED = 0.3  # share of a scan's votes above which it is searched for another consensus
_STRAY = 0.1
_RECENT=0.3
_STILL=4
_TAILS = 8.0  # degrees of freedom of a prediction's error, as an IMU is at times far worse than usual


class Track:
    """The hypothesis that one consensus is the world: a filter that follows it, and the evidence for it."""

    fit: Fit  # to the latest scan that had points

    def __init__(self, state: VelocityFilter, prediction: Belief, time: float) -> None:
        self.filter = state
        self.prediction = prediction  # of the radar's velocity at the latest scan
        self.start: Belief | None = None  # where to look for its consensus in that scan, if not at the prediction
        self.presence = 0.0  # log-odds that its consensus is in view
        self.history = 0.0  # patches of space in which it was seen, times seconds
        self.spread = 0.0
        self.confirmed = False
        self.sightings = 0
        self.seen_at = time

    @property
    def probability(self) -> float:
        return 1 / (1 + math.exp(-self.presence))

    @property
    def weight(self) -> float:
        """The log-probability that this is the world, up to a constant."""
        return _HISTORY_WEIGHT * math.log((self.history + 1e-3) * (self.spread + _STRAY)) + max(math.log(self.probability), -_MOST_EVIDENCE if self.confirmed else -99)

    @property
    def seen(self) -> bool:
        """Whether the latest scan showed its consensus."""
        return self.fit.inliers > 0 and self.fit.evidence + min(self.presence, _MOST_EVIDENCE) > 0

    def absorb(self, other: "Track") -> None:
        """Two tracks on one consensus keep the longer history, and the filter that has lately done better."""
        if other.sightings and other.presence > self.presence:
            self.filter, self.prediction, self.start = other.filter, other.prediction, other.start
            self.presence = other.presence
        self.history = max(self.history, other.history)
        self.confirmed |= other.confirmed

    def widen(self, radar: Radar, factor: float) -> None:
        self.filter.widen(factor)
        self.prediction = self.filter.radar_velocity(radar.pose)


class Tracks:
    """The heaviest comes first."""

    def __init__(self, timeout: float, rng: np.random.Generator) -> None:
        self._tracks: list[Track] = []
        self._timeout = timeout
        self._rng = rng

    def __iter__(self) -> Iterator[Track]:
        return iter(self._tracks)

    @property
    def leader(self) -> Track | None:
        """None until some track has beaten "nothing is static"."""
        return next((track for track in self._tracks if track.confirmed), None)

    @property
    def witness(self) -> Track | None:
        """The heaviest track that the latest scan showed: the leader, unless that has lost its points."""
        return next((track for track in self._tracks if track.confirmed and track.presence > 0 and track.seen), None)

    def start(self, track: Track) -> None:
        self._tracks = [track]

    def explain(self, radar: Radar, survey: Survey, blank: VelocityFilter) -> None:
        """Share the points out among the tracks, and start a track on any consensus that is left over."""
        own_body = radar.own_body.density(survey, radar.noise)
        others = self._share_out(radar, survey, own_body)
        for _ in range(2):
            left = survey.points[4] / (1 + others * survey.span)
            if left.sum() < _UNEXPLAINED * survey.points[4].sum():
                break
            found = consensus.find(radar, survey, others, left, self._rng)
            if not self._adopt(radar, survey, own_body, found) and found.evidence > -_NEGLIGIBLE:
                self._tracks.append(self._new_track(radar, survey, found, blank))
            others = self._share_out(radar, survey, own_body)
            if found.evidence < _SURE:
                break

    def weigh(self, radar: Radar, time: float, duration: float, quiet) -> None:
        """Add the scan's evidence to each track, and drop those that have none left."""
        view, fading = min(radar.interval, _FRESH_VIEW), math.exp(-duration / _HISTORY_TIME)
        most = _MOST_EVIDENCE * view / _FRESH_VIEW
        for track in self._tracks:
            if track.sightings:
                track.presence = min(track.presence + min(max(track.fit.evidence, -most), most), _SURE)
            track.confirmed |= track.presence >= _SURE
            track.history *= fading
            spread = track.fit.spread * (track.seen or not track.sightings)
            if len(self._tracks) > 1 and track.fit.velocity.dot(track.fit.velocity) < radar.noise.variances[0] * 4:
                spread *= {True: _STILL, False: 1 / _STILL, None: 1}[quiet()]
            track.spread += (spread - track.spread) * (view / _RECENT if track.sightings else 1)
            if track.seen or not track.sightings:
                track.history += spread * view
                track.sightings += 1
                track.seen_at = time if track.presence > 0 else track.seen_at
        self._tracks.sort(key=lambda track: -track.weight)
        best, kept = self._tracks[0].weight if self._tracks else 0.0, []
        for track in self._tracks:
            rival = track.confirmed and track.weight > best - _NEGLIGIBLE and time - track.seen_at < self._timeout
            if track.presence > -_NEGLIGIBLE or rival:
                track.presence = max(track.presence, -_NEGLIGIBLE)
                kept.append(track)
        self._tracks = kept[:_MOST_TRACKS]

    def rivalry(self, leader: Track) -> Array:
        """The covariance that spans the other tracks, each by its probability of being the world instead."""
        spread, total = np.zeros((3, 3)), 1.0
        for track in self._tracks:
            if track is not leader:
                odds = math.exp(min(track.weight - leader.weight, 0.0))
                gap = track.fit.velocity - leader.fit.velocity
                spread, total = spread + odds * np.outer(gap, gap), total + odds
        return spread / total

    def _share_out(self, radar: Radar, survey: Survey, own_body: Array) -> Array:
        """Fit each track to what the others leave. Returns the density of all that is explained."""
        tracks: list[Track] = []
        for track in self._tracks:
            if len(self._tracks) > 1:
                track.fit = consensus.fit(radar, survey, own_body, track.prediction, track.start)
            if twin := next((heavier for heavier in tracks if _agree(track.fit, heavier.fit)), None):
                twin.absorb(track)
            else:
                tracks.append(track)
        self._tracks = tracks
        claims = [track.probability * track.fit.density if len(tracks) > 1 else 0.0 for track in tracks]
        for k, track in enumerate(tracks):
            others = sum(claims[:k] + claims[k + 1 :], own_body)
            track.fit = consensus.fit(radar, survey, others, track.prediction, track.start)
            claims[k] = track.probability * track.fit.density
        return sum(claims, own_body)

    def _adopt(self, radar: Radar, survey: Survey, own_body: Array, found: Fit) -> bool:
        """A track whose prediction is wide may have settled on the wrong one of the consensuses in its reach."""
        for track in self._tracks:
            gap = found.measured.velocity - track.prediction.velocity
            distance = gap.dot(inverse(track.prediction.covariance + found.measured.covariance)).dot(gap)
            gain = _HISTORY_WEIGHT * math.log((_STRAY + found.spread) / (_STRAY + track.fit.spread))
            if found.evidence > 0 and gain > _cost(distance) - _cost(track.fit.distance):
                track.widen(radar, max((_TAILS + distance) / (_TAILS + 3), 1.0))
                track.start = Belief(found.velocity, 0 * IDENTITY)
                return True
        return False

    def _new_track(self, radar: Radar, survey: Survey, found: Fit, blank: VelocityFilter) -> Track:
        leader, anything = self.leader, consensus.ignorance(radar, survey)
        prediction = Belief(found.velocity, anything.covariance)
        state = (leader.filter if leader else blank).restarted(radar.pose, prediction, bool(leader and leader.seen))
        track = Track(state, prediction, survey.scan.time)
        track.presence, track.start = min(found.evidence, _SURE), Belief(found.velocity, 0 * IDENTITY)
        return track


def _cost(distance: float) -> float:
    """Student's negative log-likelihood, in nats, of so many squared sigmas."""
    return (_TAILS + 3) / 2 * math.log(1 + distance / _TAILS)


def _agree(a: Fit, b: Fit) -> bool:
    """Whether the points of one would fit the other as well."""
    gaps, gap = a.residuals - b.residuals, a.velocity - b.velocity
    return float(gaps.dot(gaps)) + 0.05 * len(gaps) * gap.dot(gap) < 2 * float(a.variances.sum())
