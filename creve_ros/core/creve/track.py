"""One hypothesis on which consensus is the static world."""

import math
from typing import NamedTuple

import numpy as np

from creve_ros.core.creve import consensus
from creve_ros.core.creve.consensus import TAILS, Fit
from creve_ros.core.geometry import trace
from creve_ros.core.inertial.filter import VelocityFilter
from creve_ros.core.kernels.beliefs import distance
from creve_ros.core.kernels.points import GATE
from creve_ros.core.radar.patches import Survey
from creve_ros.core.radar.radar import Radar
from creve_ros.core.radar.rounding import COARSE_STEP, binned_measurement
from creve_ros.core.types import Array, Belief

FRESH_VIEW = 0.1  # s after which a scan is new evidence; sooner, it shows much the same scatterers again
SURE = 7.0  # nats at which a track is confirmed. It gathers no more, so that it can be given up as fast
MOST_EVIDENCE = 4.0  # nats that one fresh scan can add or take away, as a view may be blocked or contrived
_HISTORY_TIME, _RECENT_TIME = 25.0, 0.3  # s over which a track's spread is remembered: for long, and of late
_VIEW_LIFE = 1.0  # s for which a radar's last view still counts
_SPREAD_WEIGHT = 5.0  # nats for each e-fold of either
CLEAR = 1.0  # the spread above which one scan shows more than a few objects
_BRISK = 3.0  # m/s: above this pace, it counts towards the spread of a view that is not clear
_SLIPPING = 0.02  # share of its spread that counts for a track that moves as the wheels do not allow
_STRAY = 0.1  # the spread that a few stray points give any velocity; a room's is about 2
_ONE_OBJECT = 0.2  # and the spread that one object gives
_QUIET_ODDS = 4.0  # on a standstill if the IMU is quiet, and against it if not: zero Doppler is a common artefact


class _View(NamedTuple):
    time: float
    presence: float
    recent: float


class Track:
    """A filter that follows one consensus, and the evidence for it. Each radar has its own view of that."""

    fit: Fit  # to the latest scan that had points
    _others: Array  # the density of all else that explained it
    surprise: float  # by how much that fit's gap to the prediction exceeded what was expected

    def __init__(self, state: VelocityFilter, prediction: Belief, time: float) -> None:
        self.filter = state
        self.prediction = prediction  # of the radar's velocity at the latest scan
        self.start: Belief | None = None  # where to look for its consensus in that scan, if not at the prediction
        self.presence = 0.0  # log-odds that its consensus is in the current radar's view
        self.confirmed = False
        self.grips = True  # False while it moves as the robot's wheels do not allow
        self.seen = False  # in the latest scan that had points
        self.sightings = 0
        self.seen_at = time
        self._history = self._age = self._recent = 0.0
        self._views: dict[Radar, _View] = {}  # of the other radars
        self._presence_elsewhere, self._recent_elsewhere = -math.inf, 0.0

    @classmethod
    def born(
        cls, radar: Radar, time: float, found: Fit, doubt: Array, leader: "Track | None", blank: VelocityFilter
    ) -> "Track":
        """It inherits gravity and the biases, unless the leader has lost its points and so may have them wrong."""
        prediction = Belief(found.velocity, doubt)
        state = (leader.filter if leader else blank).restarted(radar.pose, prediction, bool(leader and leader.seen))
        track = cls(state, prediction, time)
        track.presence, track.start = found.evidence, consensus.exactly(found.velocity)
        return track

    @property
    def claim(self) -> Array:
        """How well it explains each point, times the probability that its consensus is in view at all."""
        return self.fit.density if self.presence >= SURE else self.fit.density / (1 + math.exp(-self.presence))

    @property
    def weight(self) -> float:
        """The log-probability that this is the world, up to a constant. A world out of view may just be blocked."""
        absence = min(math.log1p(math.exp(-self.best_presence)), MOST_EVIDENCE if self.confirmed else math.inf)
        history = self._history + _STRAY * FRESH_VIEW**2
        return _SPREAD_WEIGHT * math.log(history * (self._recent + self._recent_elsewhere + _STRAY)) - absence

    @property
    def loneliness(self) -> float:
        """The probability that all it has ever seen is one object, which may be moving."""
        return math.exp(-((self.usual_spread / _ONE_OBJECT) ** 2)) if self._age else 0.0

    @property
    def usual_spread(self) -> float:
        return self._history / self._age if self._age else 0.0

    @property
    def best_presence(self) -> float:
        """In the view of any radar."""
        return max(self.presence, self._presence_elsewhere)

    @property
    def seen_elsewhere(self) -> bool:
        return self._presence_elsewhere > 0

    def turn_to(self, radar: Radar, previous: Radar, time: float) -> None:
        """Put the previous scan's radar aside, and take up this one's view. One that has fallen silent has none."""
        if radar is previous and not self._views:
            return
        self._views[previous] = _View(previous.time if previous is not radar else time, self.presence, self._recent)
        views = {key: view for key, view in self._views.items() if time - view.time < _VIEW_LIFE}
        _, self.presence, self._recent = views.pop(radar, _View(time, 0.0, 0.0))
        self._views, self._recent_elsewhere = views, sum(view.recent for view in views.values())
        self._presence_elsewhere = max((view.presence for view in views.values()), default=-math.inf)

    def look(self, radar: Radar, survey: Survey, others: Array) -> None:
        self.fit = consensus.fit(radar, survey, others, self.prediction, self.start, self.confirmed)
        self._others = others

    def prefers(self, radar: Radar, survey: Survey, start: Belief) -> bool:
        """Whether the consensus near `start` suits it clearly better than its own. If so, it looks there next."""
        other = consensus.fit(radar, survey, self._others, self.prediction, start, self.confirmed)
        if better := _merit(other) > _merit(self.fit) + 1:
            self.start = start
        return better

    def weigh(self, time: float, duration: float, view: float, quiet: bool | None) -> None:
        """Add the evidence of a scan that is fresh by `view` seconds. `quiet` is only given for a standstill."""
        fit, favour = self.fit, 1.0 if quiet is None else _QUIET_ODDS if quiet else 1 / _QUIET_ODDS
        newborn, most = not self.sightings, MOST_EVIDENCE * view / FRESH_VIEW
        evidence = self.presence if newborn else fit.evidence
        if not self.confirmed:
            evidence = min(evidence, evidence * favour)
        self.presence = min(evidence if newborn else self.presence + min(max(evidence, -most), most), SURE)
        self.confirmed |= self.presence >= SURE
        self.seen = newborn or (fit.inliers > 0 and fit.evidence + min(self.presence, MOST_EVIDENCE) > 0)
        # A radar that passes the world keeps seeing new things of it, however few at a time. Traffic stays alongside.
        spread = max(fit.spread, min(fit.spread * math.hypot(1, fit.pace / _BRISK), CLEAR))
        spread *= favour * self.seen * (1.0 if self.grips else _SLIPPING)
        self._age = self._age * math.exp(-max(duration, 0.0) / _HISTORY_TIME) + view * self.seen
        self._history = self._history * math.exp(-max(duration, 0.0) / _HISTORY_TIME) + spread * view
        self._recent += (spread - self._recent) * (1.0 if newborn else view / _RECENT_TIME)
        self.sightings += self.seen
        if self.seen and self.presence > 0:
            self.seen_at = max(self.seen_at, time)

    def update(self, radar: Radar, survey: Survey) -> None:
        """Correct the filter by its points, if the scan showed them."""
        if not self.seen:
            return
        fit, prediction, scan, step = self.fit, self.prediction, survey.scan, radar.noise.step
        # Errors that last change with the view, and differ from radar to radar. That must not pass for acceleration.
        measured = fit.whole
        gap, self.surprise = distance(measured.table, prediction.table, np.empty((2, 3, 3)))
        # Bin edges sharpen a prediction that is nearly right, but cannot pull one back that is not.
        if (
            step > COARSE_STEP
            and trace(prediction.covariance) < step**2
            and gap < GATE**2
            and scan.closing[fit.static].any()
        ):
            residuals = fit.residuals + (fit.velocity - prediction.velocity).dot(scan.rays)
            noise, weights = fit.variances - step**2 / 12, fit.table[4] * fit.variances
            measured = binned_measurement(scan.rays, residuals, noise, weights, step, prediction)
        self.filter.widen((TAILS + fit.distance) / (TAILS + 3))
        self.take(radar, measured)

    def take(self, radar: Radar, measured: Belief) -> None:
        if flat := radar.gate.flat:  # nothing else keeps the filter from drifting along an axis that it never sees
            measured = Belief.of(measured.table.copy())
            for axis in flat:
                measured.velocity[axis], measured.covariance[axis, axis] = 0.0, 1.0
        self.filter.update(radar.pose.observation, measured)

    def absorb(self, other: "Track") -> None:
        """Two tracks on one consensus keep the longer history, and the filter that has lately done better."""
        if other.sightings and other.best_presence > self.best_presence:
            self.filter, self.prediction, self.start = other.filter, other.prediction, other.start
        if other.sightings:
            self.presence = max(self.presence, other.presence)
        if other._presence_elsewhere > self._presence_elsewhere:
            self._views, self._presence_elsewhere = other._views, other._presence_elsewhere
            self._recent_elsewhere = other._recent_elsewhere
        self._history, self._age = max((self._history, self._age), (other._history, other._age))
        self._recent = max(self._recent, other._recent)
        self.confirmed |= other.confirmed


def _merit(fit: Fit) -> float:
    """The evidence, with what the points can add capped by their spread: many points on one object prove little."""
    return fit.evidence - max(fit.support - 2 * _SPREAD_WEIGHT * fit.spread, 0.0)
