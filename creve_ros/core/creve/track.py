"""A track: one consensus, followed from scan to scan by a filter of its own."""

from __future__ import annotations

import math
from typing import Final, final

from creve_ros.core.algebra import GATE, IDENTITY, ZERO, Gaussian, Matrix3, diagonal
from creve_ros.core.creve.appearance import CLEAR_EXTENT, OBJECT_EXTENT, UNSEEN, Appearance
from creve_ros.core.creve.consensus import Consensus, is_inlier
from creve_ros.core.creve.identity import ObjectEvidence, WorldScore
from creve_ros.core.creve.mixture import Mixture, tail_inflation
from creve_ros.core.creve.range_bands import RangeBands
from creve_ros.core.creve.step import DECORRELATION_TIME, Step
from creve_ros.core.inertial.filter import VelocityFilter
from creve_ros.core.inertial.measurement import Innovation
from creve_ros.core.radar.detections import Detections
from creve_ros.core.radar.radar import Radar
from creve_ros.core.radar.rounding import COARSE_STEP, binned_measurement
from creve_ros.core.sequential import SIGNIFICANT, SequentialTest

MOST_PER_SCAN: Final = 4.0  # nats that a later scan can add to a score or take from it, as a view may be blocked
DELETION_SCORE: Final = -12.0  # nats
_MOST_ABSENCE: Final = 3.0  # that a confirmed track loses of its rank while it is out of view, as it may be blocked
_RECENT_TIME: Final = 0.3  # s over which its appearance is averaged,
_USUAL_TIME: Final = 25.0  # and s over which its usual extent is
_LEAST_DEPTH: Final = 8.0  # m. A nearer consensus counts as that much less wide, as the world lies behind all else
_PASSING_SPEED: Final = 3.0  # m/s of closing speed, from which a view keeps changing enough to count as a wider one
_LINE_SPREAD: Final = 0.04  # that of directions which evenly cover 40 degrees, and so are no line of objects
_VIEW_LIFETIME: Final = 1.0  # s for which a radar's last view still counts beside another's
_FLAT_SIGMA: Final = 1.0  # m/s at which a planar radar is assumed to move across its plane


@final
class View:
    """A track as one radar sees it."""

    def __init__(self) -> None:
        self.time = -math.inf  # of the latest scan that had points
        self.test = SequentialTest(DELETION_SCORE, SIGNIFICANT)  # that the consensus is there, against "it is not"
        self.scans = 0
        self.appearance = UNSEEN  # averaged
        self.weighted_extent = 0.0  # of the latest scan, as it counts for the world score
        self.bands = RangeBands()
        self.bias_covariance = ZERO  # of its latest consensus that was detected


@final
class Track:
    def __init__(
        self, state: VelocityFilter, prediction: Gaussian, step: Step, initial: Consensus | None = None
    ) -> None:
        self.filter = state
        self.prediction = prediction  # of the radar's velocity at the latest scan
        self.consensus: Consensus | None = None  # in the latest scan that had points
        self.is_confirmed = False
        self.is_detected = False  # in that scan
        self.hits = 0  # the scans in which it was detected
        self.started_at = self.detected_at = step.time
        self.aided_at = -math.inf  # when the wheels last vouched for it
        self.initial = initial  # from RANSAC, if it was initiated in the latest scan
        self.innovation: Innovation | None = None  # of its latest update
        self.latest_appearance = UNSEEN  # in the latest scan that had points
        self.world_score = WorldScore()
        self.object_evidence = ObjectEvidence()
        self.has_matched_wheels = False  # whether its points have shown their speed, in motion
        self.has_been_distinct = False  # whether it has ever moved against the world
        self._radar = step.radar
        self._view = View()
        self._other_views: dict[Radar, View] = {}
        self._usual_extent = 0.0  # averaged over the scans in which it was detected

    @property
    def score(self) -> float:
        """In the view of the latest scan's radar."""
        return self._view.test.score

    @property
    def score_elsewhere(self) -> float:
        """The best in the view of any other radar."""
        best = -math.inf
        for view in self._other_views.values():
            best = max(best, view.test.score)
        return best

    @property
    def best_score(self) -> float:
        return max(self.score, self.score_elsewhere)

    @property
    def is_seen(self) -> bool:
        """Whether it has points in the latest scan, and enough of them of late."""
        return self.is_detected and self.score > 0

    @property
    def is_firmly_seen(self) -> bool:
        return self.is_detected and self.score > MOST_PER_SCAN

    @property
    def is_lost(self) -> bool:
        """Whether every radar has of late had evidence against it."""
        return self.best_score < 0

    @property
    def appearance(self) -> Appearance:
        """Of late, to the radar that sees it widest."""
        widest = self._view.appearance
        for view in self._other_views.values():
            if view.appearance.extent > widest.extent:
                widest = view.appearance
        return widest

    @property
    def bias_covariance(self) -> Matrix3:
        """Of the errors that persist in what the latest scan's radar has measured of it."""
        return self._view.bias_covariance

    @property
    def extent_elsewhere(self) -> float:
        """The widest of late, in the view of any other radar."""
        extent = 0.0
        for view in self._other_views.values():
            extent = max(extent, view.appearance.extent)
        return extent

    @property
    def rank(self) -> float:
        """Its world score, plus the logarithm of the probability that it is there at all."""
        absence = math.log(1 + math.exp(-self.best_score))
        return self.world_score.value - (min(absence, _MOST_ABSENCE) if self.is_confirmed else absence)

    @property
    def single_object_score(self) -> float:
        """From 0 to 1: near 1 if all that it has ever seen is one object, which may be moving."""
        if not self.hits or self.world_score.is_established:
            return 0.0
        return math.exp(-((self._usual_extent / OBJECT_EXTENT) ** 2))

    def can_predict(self, step: Step) -> bool:
        """Whether its prediction may stand in for a measurement."""
        latest = max(self.detected_at if self.hits > 1 else -math.inf, self.aided_at)
        return step.time - latest <= step.prediction_timeout

    def take_aid(self, step: Step) -> None:
        """Once the wheels' speed is in its filter."""
        self.is_confirmed, self.aided_at = True, step.time
        self.prediction = self.filter.expected(step.frame.model)
        self.world_score.vouch_for(step.evidence_time)

    def begin_scan(self, step: Step) -> None:
        """Once its filter has been predicted: take up the view of this scan's radar."""
        if step.radar is not self._radar:
            self._other_views[self._radar] = self._view
        if self._other_views:
            views = {radar: view for radar, view in self._other_views.items() if step.time - view.time < _VIEW_LIFETIME}
            if step.radar is not self._radar:
                self._view = views.pop(step.radar, View())
            self._other_views = views
        self._radar = step.radar
        self.prediction, self.initial = self.filter.expected(step.frame.model), None

    def fit(self, detections: Detections, other_densities: list[float]) -> Mixture:
        """Find its points, given how well everything else explains each."""
        start = self.prediction if self.initial is None else Gaussian(self.initial.velocity, ZERO)
        noise, reliabilities = self._radar.sensor.noise, self._view.bands.reliabilities
        return Mixture(detections, noise, other_densities, self.prediction, start, reliabilities)

    @property
    def existence(self) -> float:
        """The probability that it is there at all."""
        score = self.score if self.initial is None else self.initial.log_likelihood_ratio
        return 1.0 if score >= SIGNIFICANT else 1 / (1 + math.exp(-score))

    def update_score(self, consensus: Consensus, step: Step, extent_factor: float, is_undisputed_world: bool) -> None:
        """A track starts with its first scan's whole log-likelihood ratio. It is confirmed once its score reaches 7.

        `extent_factor` weighs this scan's extent. If it is below 1, it also slows the confirmation.
        """
        is_new, most = self.hits == 0, MOST_PER_SCAN * step.evidence_time / DECORRELATION_TIME
        ratio = self.initial.log_likelihood_ratio if self.initial else 0.0 if is_new else consensus.log_likelihood_ratio
        if not self.is_confirmed:
            ratio = min(ratio, ratio * extent_factor)
        self._view.test.add(ratio if is_new else min(max(ratio, -most), most))
        self.is_confirmed = self.is_confirmed or self._view.test.is_significant
        supported = consensus.inliers > 0 and consensus.log_likelihood_ratio + min(self.score, MOST_PER_SCAN) > 0
        self.is_detected = is_new or supported
        self._update_appearance(consensus, step, extent_factor, is_undisputed_world and self.is_detected)
        self._view.bands.add(consensus.associations, step.evidence_time)
        if self.is_detected:
            self.hits += 1
            self.detected_at = max(self.detected_at, step.time) if self.score > 0 else self.detected_at

    def _update_appearance(self, consensus: Consensus, step: Step, factor: float, is_undisputed_world: bool) -> None:
        view, seen = self._view, consensus.appearance
        seen = seen.with_extent(_effective_extent(consensus)) if self.is_detected else UNSEEN
        view.time, view.scans, self.latest_appearance = step.time, view.scans + 1, seen
        view.appearance = view.appearance.averaged_with(seen, max(step.evidence_time / _RECENT_TIME, 1 / view.scans))
        factor *= min(seen.depth / _LEAST_DEPTH, 1.0)
        extent = view.weighted_extent = factor * seen.extent
        for other in self._other_views.values():
            extent = max(extent, other.weighted_extent)
        interval = min(step.radar.interval, _VIEW_LIFETIME) if self.hits else step.evidence_time
        duration = interval / (1 + len(self._other_views))  # the radars share the time
        self.world_score.add(extent, duration, is_undisputed_world)
        if self.is_detected:
            self._usual_extent += (seen.extent - self._usual_extent) * max(duration / _USUAL_TIME, 1 / (self.hits + 1))

    def raise_score_to(self, least: float) -> None:
        self._view.test.score = max(self.score, least)

    def update_filter(self, consensus: Consensus, holds_gravity: bool) -> None:
        """Correct it by the points of the latest scan."""
        sensor = self._radar.sensor
        measured, step = consensus.measurement, sensor.noise.step
        innovation = self.innovation = Innovation(measured, self.prediction)
        self._view.bias_covariance = consensus.bias_covariance
        # Bin edges sharpen a prediction that is nearly right, but cannot pull one back that is not.
        nearly_right = self.prediction.covariance.trace() < step * step and innovation.squared_distance < GATE**2
        if step > COARSE_STEP and nearly_right and _has_moving_inlier(consensus):
            measured = binned_measurement(consensus.associations, consensus.velocity, step, self.prediction)
        self.filter.inflate(tail_inflation(consensus.squared_distance), holds_gravity)
        self.fuse(measured)

    def fuse(self, radar_velocity: Gaussian) -> None:
        gate = self._radar.sensor.gate
        if gate.flat:  # nothing else keeps the filter from drifting along an axis that it never sees
            resolved = diagonal(gate.resolved)
            covariance = resolved.transform(radar_velocity.covariance) + (IDENTITY - resolved).scaled(_FLAT_SIGMA**2)
            radar_velocity = Gaussian(resolved.times(radar_velocity.mean), covariance)
        self.filter.fuse(self._radar.frame.model, radar_velocity, math.inf)  # association has been its gate

    def merge(self, other: Track) -> None:
        """Two tracks on one consensus keep the longer history, and the better filter."""
        if other.hits:
            if other._has_better_filter(self):
                self.filter, self.prediction = other.filter, other.prediction
            self.raise_score_to(other.score)
        if other.score_elsewhere > self.score_elsewhere:
            self._other_views = other._other_views
        self.world_score.merge(other.world_score)
        self.is_confirmed = self.is_confirmed or other.is_confirmed

    def _has_better_filter(self, other: Track) -> bool:
        """Whether it has of late had more evidence, and not only by being vague."""
        if self.best_score <= max(other.best_score, 0.0):
            return False
        if self.has_been_distinct and other.best_score > 0:  # it has taken an object's acceleration for gravity
            return False
        is_vaguer = self.prediction.covariance.trace() > other.prediction.covariance.trace()
        return not is_vaguer or Innovation(self.prediction, other.prediction).squared_distance > GATE**2

    def inherit_history(self, world: Track) -> None:
        """Take over the history of the track that has been the world so far."""
        self.world_score.merge(world.world_score)
        self._usual_extent = max(self._usual_extent, world._usual_extent)
        self.object_evidence, world.world_score = ObjectEvidence(), WorldScore()


def _effective_extent(consensus: Consensus) -> float:
    """A radar that passes the world keeps seeing new parts of it, however few at a time. Traffic stays alongside.

    Points that all lie in one direction may be a line of traffic, over however many ranges they are spread.
    """
    seen = consensus.appearance
    extent = min(seen.extent, OBJECT_EXTENT / 2 + CLEAR_EXTENT * seen.spread / _LINE_SPREAD)
    passing = math.sqrt(1 + (consensus.mean_closing_speed / _PASSING_SPEED) ** 2)
    return max(extent, min(extent * passing, CLEAR_EXTENT))


def _has_moving_inlier(consensus: Consensus) -> bool:
    return any(is_inlier(each) and each.detection.closing_speed != 0 for each in consensus.associations)
