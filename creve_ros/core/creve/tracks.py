"""Weighed hypotheses on which consensus is the static world.

An object that moves evenly agrees with the IMU as well as the world does, so a majority proves nothing. Each consensus
therefore gets a track, weighed by evidence that adds up over the scans: whether it is there at all, against "nothing
here is static"; and for how long it has been seen, spread over how many directions and ranges.
"""

import math
from collections.abc import Callable, Iterator

import numpy as np

from creve_ros.core.creve import consensus
from creve_ros.core.creve.track import CLEAR, FRESH_VIEW, MOST_EVIDENCE, SURE, Track
from creve_ros.core.geometry import IDENTITY, NO_COVARIANCE, UNOBSERVED_VARIANCE
from creve_ros.core.inertial.filter import VelocityFilter
from creve_ros.core.inertial.platform import Wheels
from creve_ros.core.kernels.points import GATE, leftover
from creve_ros.core.radar.patches import Survey
from creve_ros.core.radar.radar import Radar
from creve_ros.core.types import Array, Belief

_MOST_TRACKS = 4  # the world, two objects and a candidate
_NEGLIGIBLE = 12.0  # nats behind "nothing is static" at which a track is dropped, unless it is still a rival
_UNEXPLAINED = 0.3  # share of a scan's votes above which it is searched for another consensus
_AMPLE, _RESPITE = 60, 0.25  # points among which any rival shows at once; and s without a search once none has
_ASIDE = 0.22  # rad: tracks are only merged if they also agree this far beside the points in view
_SECOND_LOOK = 4.0  # times its variance: how much wider a leader that has lost its points looks for them


class Tracks:
    """The heaviest comes first."""

    def __init__(self, rng: np.random.Generator) -> None:
        self._tracks: list[Track] = []
        self._rng, self._fruitless_at = rng, -math.inf

    def __iter__(self) -> Iterator[Track]:
        return iter(self._tracks)

    @property
    def leader(self) -> Track | None:
        """None until some track has beaten "nothing is static"."""
        return self._tracks[0] if self._tracks and self._tracks[0].confirmed else None

    @property
    def witness(self) -> Track | None:
        """The heaviest track that the latest scan showed: the leader, unless that has lost its points."""
        for track in self._tracks:
            if track.confirmed and track.presence > 0 and track.seen:
                return track
        return None

    def presume(self, state: VelocityFilter, velocity: Belief, time: float) -> Track:
        """Start anew from a velocity that no points have shown. Any real consensus outweighs it."""
        self._tracks = [track := Track(state, velocity, time)]
        track.confirmed = True
        return track

    def explain(self, radar: Radar, survey: Survey, blank: VelocityFilter, wheels: Wheels | None) -> None:
        """Share the points out among the tracks, and start a track on any consensus that is left over."""
        own_body = radar.own_body.density(survey, radar.noise)
        others = self._share_out(radar, survey, own_body)
        if (leader := self.leader) and leader.fit.evidence < SURE:
            wider = Belief(leader.prediction.velocity, _SECOND_LOOK * leader.prediction.covariance)
            if leader.prefers(radar, survey, wider):
                others = self._share_out(radar, survey, own_body)
        left = np.empty(len(others))
        settled = bool(leader and leader.fit.evidence > SURE and len(others) > _AMPLE)
        for _ in range(0 if settled and abs(survey.scan.time - self._fruitless_at) < _RESPITE else 2):
            if leftover(survey.points, others, survey.span, left) < _UNEXPLAINED:
                break
            prior, rate = consensus.ignorance(radar, survey), (leader.filter if leader else blank).angular_velocity
            found = consensus.find(radar, survey, others, left, self._rng, prior)
            # A few objects fit many velocities, of which the wheels allow few.
            if wheels and found.spread < CLEAR and (allowed := wheels.narrowed(prior, radar.pose, rate)):
                prior, found = allowed, consensus.find(radar, survey, others, left, self._rng, allowed)
            if found.evidence < (0 if settled else -_NEGLIGIBLE):
                self._fruitless_at = survey.scan.time
                break
            if not (leader and leader.prefers(radar, survey, consensus.exactly(found.velocity))):
                self._tracks.append(Track.born(radar, survey.scan.time, found, prior.covariance, leader, blank))
            others = self._share_out(radar, survey, own_body)
            if found.evidence < SURE:
                break

    def weigh(self, radar: Radar, time: float, duration: float, is_quiet: Callable[[], bool | None]) -> None:
        """Add the scan's evidence to each track, and drop those that have none left."""
        for track in self._tracks:
            stands = track.fit.speed**2 < 4 * radar.noise.variances[0]
            contested = stands and (len(self._tracks) > 1 or not track.confirmed)
            track.weigh(time, duration, min(radar.interval, FRESH_VIEW), is_quiet() if contested else None)
        if len(self._tracks) == 1 and self._tracks[0].presence > 0:
            return
        self._tracks.sort(key=lambda track: (track.confirmed, track.weight if track.confirmed else track.best_presence))
        self._tracks.reverse()
        least, kept = self._tracks[0].weight - 2 * _NEGLIGIBLE if self._tracks else 0.0, []
        for track in self._tracks[:_MOST_TRACKS]:
            floor = -MOST_EVIDENCE if track.confirmed else -_NEGLIGIBLE  # a world that was blocked is soon found again
            if track.best_presence > floor or (track.confirmed and track.weight > least):
                track.presence = max(track.presence, floor)
                kept.append(track)
        self._tracks = kept

    def rivalry(self, leader: Track) -> Array:
        """The covariance that spans the other tracks, each by its probability of being the world instead."""
        spread, total, lonely = NO_COVARIANCE, 1.0, UNOBSERVED_VARIANCE * leader.loneliness
        if len(self._tracks) == 1 and lonely < 1e-9:
            return spread
        for track in self._tracks:
            if track is not leader:
                odds = math.exp(min(track.weight - leader.weight, 0.0))
                gap = track.fit.velocity - leader.fit.velocity
                spread, total = spread + odds * gap * gap[:, None], total + odds
        return spread / total + lonely * IDENTITY

    def _share_out(self, radar: Radar, survey: Survey, own_body: Array) -> Array:
        """Fit each track to what the others leave. Returns the density of all that is explained."""
        tracks: list[Track] = []
        for track in self._tracks:
            track.look(radar, survey, own_body)
            if tracks and (twin := next((heavier for heavier in tracks if _agree(track, heavier)), None)):
                twin.absorb(track)
            else:
                tracks.append(track)
        claims = [track.claim for track in tracks]
        if len(self._tracks) > 1:
            for k, track in enumerate(tracks):
                track.look(radar, survey, sum(claims[:k] + claims[k + 1 :], own_body))
                claims[k] = track.claim
        self._tracks = tracks
        return sum(claims, own_body)


def _agree(one: Track, other: Track) -> bool:
    """Whether the points of one would fit the other as well; and would, if they lay a little to the side.

    The `other`, heavier track may have strayed far from its prediction onto a lesser thing, which is not its heir.
    """
    a, b = one.fit, other.fit
    if one.confirmed and b.distance > 2 * GATE**2 and 2 * b.spread < other.usual_spread:
        return False
    gaps, gap = a.residuals - b.residuals, a.velocity - b.velocity
    return float(gaps.dot(gaps) + _ASIDE**2 * len(gaps) * gap.dot(gap)) < 2 * float(a.variances.sum())
