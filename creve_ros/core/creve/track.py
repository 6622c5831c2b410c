"""A track: one consensus, followed from scan to scan by a filter of its own."""

from __future__ import annotations

import math
from typing import Final, final

from creve_ros.core.algebra import GATE, IDENTITY, ZERO, Gaussian, diagonal
from creve_ros.core.creve.consensus import Consensus, is_inlier
from creve_ros.core.creve.mixture import Mixture, tail_inflation
from creve_ros.core.creve.step import DECORRELATION_TIME, Step
from creve_ros.core.inertial.filter import VelocityFilter
from creve_ros.core.inertial.measurement import Innovation
from creve_ros.core.radar.detections import Detections
from creve_ros.core.radar.radar import Radar
from creve_ros.core.radar.rounding import COARSE_STEP, binned_measurement
from creve_ros.core.sequential import SIGNIFICANT, SequentialTest

MOST_PER_SCAN: Final = 4.0  # nats that a later scan can add to a score or take from it, as a view may be blocked
DELETION_SCORE: Final = -12.0  # nats
CLEAR_EXTENT: Final = 1.0  # the extent above which one scan shows more than a few objects
_OBJECT_EXTENT: Final = 0.2  # that of one object,
_CHANCE_EXTENT: Final = 0.1  # and that which a few stray points give to any velocity
_NATS_PER_EXTENT: Final = 5.0  # of log-odds on being the world, for each factor of e in the past or the recent extent
_PAST_TIME: Final = 25.0  # s over which the extent is remembered,
_RECENT_TIME: Final = 0.3  # and s over which the recent one is averaged
_PASSING_SPEED: Final = 3.0  # m/s of closing speed, from which a view keeps changing enough to count as a wider one
_SLIPPING_SHARE: Final = 0.02  # of its extent that counts while a track breaks the no-slip constraint
_VIEW_LIFETIME: Final = 1.0  # s for which a radar's last view still counts beside another's
_FLAT_SIGMA: Final = 1.0  # m/s at which a planar radar is assumed to move across its plane


@final
class View:
    """A track as one radar sees it."""

    def __init__(self, time: float) -> None:
        self.time = time
        self.test = SequentialTest(DELETION_SCORE, SIGNIFICANT)  # that the consensus is there, against "it is not"
        self.recent_extent = 0.0


@final
class Track:
    def __init__(self, state: VelocityFilter, prediction: Gaussian, step: Step) -> None:
        self.filter = state
        self.prediction = prediction  # of the radar's velocity at the latest scan
        self.consensus: Consensus | None = None  # in the latest scan that had points
        self.is_confirmed = False
        self.is_detected = False  # in that scan
        self.keeps_to_wheels = True
        self.hits = 0  # the scans in which it was detected
        self.detected_at = step.time
        self.initial: Consensus | None = None  # from RANSAC, if it was initiated in the latest scan
        self._radar = step.radar
        self._view = View(step.time)
        self._other_views: dict[Radar, View] = {}
        self._extent_integral = 0.0  # s, and
        self._detected_time = 0.0  # s, both fading over `_PAST_TIME`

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
    def usual_extent(self) -> float:
        return self._extent_integral / self._detected_time if self._detected_time else 0.0

    @property
    def log_world_odds(self) -> float:
        """That this is the static world, up to a constant:  5 log(past extent * recent extent) + log P(it is there)."""
        recent = self._view.recent_extent + _CHANCE_EXTENT
        for view in self._other_views.values():
            recent += view.recent_extent
        past = self._extent_integral + _CHANCE_EXTENT * DECORRELATION_TIME**2
        absence = math.log(1 + math.exp(-self.best_score))
        # A confirmed world that is out of view may just be blocked.
        return _NATS_PER_EXTENT * math.log(past * recent) - (
            min(absence, MOST_PER_SCAN) if self.is_confirmed else absence
        )

    @property
    def single_object_probability(self) -> float:
        """That all it has ever seen is one object, which may be moving."""
        return math.exp(-((self.usual_extent / _OBJECT_EXTENT) ** 2)) if self._detected_time else 0.0

    def can_predict(self, step: Step) -> bool:
        """Whether its prediction may stand in for a measurement."""
        return self.hits > 1 and step.time - self.detected_at <= step.prediction_timeout

    def begin_scan(self, step: Step) -> None:
        """Once its filter has been predicted: take up the view of this scan's radar."""
        if step.radar is not self._radar:
            self._other_views[self._radar] = self._view
        if self._other_views:
            views = {radar: view for radar, view in self._other_views.items() if step.time - view.time < _VIEW_LIFETIME}
            if step.radar is not self._radar:
                self._view = views.pop(step.radar, View(step.time))
            self._other_views = views
        self._radar, self._view.time = step.radar, step.time
        self.prediction, self.initial = self.filter.expected(step.radar.frame.model), None

    def fit(self, detections: Detections, other_densities: list[float]) -> Mixture:
        """Find its points, given how well everything else explains each."""
        start = self.prediction if self.initial is None else Gaussian(self.initial.velocity, ZERO)
        return Mixture(detections, self._radar.sensor.noise, other_densities, self.prediction, start)

    @property
    def existence(self) -> float:
        """The probability that it is there at all."""
        score = self.score if self.initial is None else self.initial.log_likelihood_ratio
        return 1.0 if score >= SIGNIFICANT else 1 / (1 + math.exp(-score))

    def update_score(self, consensus: Consensus, step: Step, extent_factor: float) -> None:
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
        self._update_extent(_effective_extent(consensus) * extent_factor if self.is_detected else 0.0, step)
        if self.is_detected:
            self.hits += 1
            self.detected_at = max(self.detected_at, step.time) if self.score > 0 else self.detected_at

    def _update_extent(self, extent: float, step: Step) -> None:
        extent *= 1.0 if self.keeps_to_wheels else _SLIPPING_SHARE
        kept, view = math.exp(-max(step.duration, 0.0) / _PAST_TIME), self._view
        self._detected_time = self._detected_time * kept + (step.evidence_time if self.is_detected else 0.0)
        self._extent_integral = self._extent_integral * kept + extent * step.evidence_time
        view.recent_extent += (extent - view.recent_extent) * (step.evidence_time / _RECENT_TIME if self.hits else 1.0)

    def raise_score_to(self, least: float) -> None:
        self._view.test.score = max(self.score, least)

    def update_filter(self, consensus: Consensus) -> Innovation:
        """Correct it by the points of the latest scan."""
        measured, step = consensus.measurement, self._radar.sensor.noise.step
        innovation = Innovation(measured, self.prediction)
        # Bin edges sharpen a prediction that is nearly right, but cannot pull one back that is not.
        nearly_right = self.prediction.covariance.trace() < step * step and innovation.squared_distance < GATE**2
        if step > COARSE_STEP and nearly_right and _has_moving_inlier(consensus):
            measured = binned_measurement(consensus.associations, consensus.velocity, step, self.prediction)
        self.filter.inflate(tail_inflation(consensus.squared_distance))
        self.fuse(measured)
        return innovation

    def fuse(self, radar_velocity: Gaussian) -> None:
        gate = self._radar.sensor.gate
        if gate.flat:  # nothing else keeps the filter from drifting along an axis that it never sees
            resolved = diagonal(gate.resolved)
            covariance = resolved.transform(radar_velocity.covariance) + (IDENTITY - resolved).scaled(_FLAT_SIGMA**2)
            radar_velocity = Gaussian(resolved.times(radar_velocity.mean), covariance)
        self.filter.fuse(self._radar.frame.model, radar_velocity, math.inf)  # association has been its gate

    def merge(self, other: Track) -> None:
        """Two tracks on one consensus keep the longer history, and the filter that has lately done better."""
        if other.hits:
            if other.best_score > self.best_score:
                self.filter, self.prediction = other.filter, other.prediction
            self.raise_score_to(other.score)
        if other.score_elsewhere > self.score_elsewhere:
            self._other_views = other._other_views
        if other._extent_integral > self._extent_integral:
            self._extent_integral, self._detected_time = other._extent_integral, other._detected_time
        self._view.recent_extent = max(self._view.recent_extent, other._view.recent_extent)
        self.is_confirmed = self.is_confirmed or other.is_confirmed


def _effective_extent(consensus: Consensus) -> float:
    """A radar that passes the world keeps seeing new parts of it, however few at a time. Traffic stays alongside."""
    passing = math.sqrt(1 + (consensus.mean_closing_speed / _PASSING_SPEED) ** 2)
    return max(consensus.extent, min(consensus.extent * passing, CLEAR_EXTENT))


def _has_moving_inlier(consensus: Consensus) -> bool:
    return any(is_inlier(each) and each.detection.closing_speed != 0 for each in consensus.associations)
