"""`creve`: the paper's method, with weighed hypotheses choosing the points. docs/method.md explains each step."""

import math

import numpy as np

from creve_ros.config import Config
from creve_ros.core.creve import result, standstill
from creve_ros.core.creve.box import BoxSolver, adaptive_gamma
from creve_ros.core.creve.consensus import Fit, agreeing
from creve_ros.core.creve.track import CLEAR, FRESH_VIEW, Track
from creve_ros.core.creve.tracks import Tracks
from creve_ros.core.geometry import NO_COVARIANCE, Mounting
from creve_ros.core.inertial.filter import VelocityFilter
from creve_ros.core.inertial.imu import QUIET_TIME, ImuBuffer, ImuSpan, is_quiet
from creve_ros.core.inertial.platform import Wheels
from creve_ros.core.inertial.process_noise import ProcessNoise
from creve_ros.core.radar.patches import Survey
from creve_ros.core.radar.radar import Radar
from creve_ros.core.types import Belief, Inertial, Scan, Solution, Status

_ACCORD_TIME, _IN_ACCORD = 20.0, 0.1  # s, and the share of them for which a sound radar has seen the others' world
_COAST_TIMEOUT = 0.5  # s: with no IMU the prediction is just the last velocity, and the robot may have stopped


class Creve:
    """The robot's state, which the scans of one or more radars update, each at its own time."""

    def __init__(self, config: Config, imu: ImuBuffer, box: BoxSolver) -> None:
        self.config, self._imu, self._box = config, imu, box
        self.several = False  # whether more than one radar feeds it
        self.witnessed: Fit | None = None  # the world, as the latest scan alone showed it
        self.saw_consensus = False  # in that scan, be it the world's or an object's
        self.has_hold = False  # whether the scans before had predicted that one
        self.wheels = Wheels() if config.platform == "wheeled" else None
        self._tracks = Tracks(np.random.default_rng(0))
        self._noise = ProcessNoise(config.imu)
        self._blank = VelocityFilter()  # follows the IMU while there is no leader
        self._span: ImuSpan | None = None  # the IMU's samples since the last scan, if they made the prediction
        self._last: tuple[Radar, float] | None = None  # that scan's radar and time
        self._points_at = -math.inf

    def solve(self, radar: Radar, scan: Scan, aided: bool) -> tuple[Solution, Inertial | None]:
        self.witnessed, self.saw_consensus, self.has_hold = None, False, False
        duration = self._predict(radar, scan.time, aided)
        solution = self._measure(radar, scan, duration) if len(scan) else self._rest(radar, scan)
        return solution or self._bridge(radar, scan), self.state.inertial() if self._span else None

    def remount(self, old: Mounting, new: Mounting) -> None:
        """Its only radar has turned out to sit elsewhere. The tracks keep that radar's velocity, and their weights."""
        for track in self._tracks:
            track.filter = VelocityFilter().restarted(new, track.filter.belief(old.observation), keep_attitude=False)
        self.wheels, self._noise = self.wheels and Wheels(), ProcessNoise(self.config.imu)
        self._blank, self._span = VelocityFilter(), None

    def _measure(self, radar: Radar, scan: Scan, duration: float) -> Solution | None:
        """The algorithm, for a scan that has points."""
        tracks, survey = self._tracks, self._survey(radar, scan)

        # Each track's prediction chooses its points, and any consensus that is left over starts a track.
        tracks.explain(radar, survey, self._blank, self.wheels if self._span else None)

        # The evidence adds up, and names the track that is the world: unless nothing here is static.
        tracks.weigh(radar, scan.time, duration, lambda: is_quiet(self._imu, scan.time, strictly=True))

        # Each track's points correct its velocity, gravity and biases; the world's also show the sensors' faults.
        for track in tracks:
            track.update(radar, survey)
        leader, witness = tracks.leader, tracks.witness
        self._learn(radar, survey, leader, witness)
        if leader is None or leader is not witness:
            return None

        # The result is zero, or their least squares inside the inlier-adaptive box. Its covariance spans the rivals.
        ratio = radar.surveyor.static_share = leader.fit.inliers / len(survey.scan)
        gamma = adaptive_gamma(self.config.gamma_min, self.config.gamma_max, ratio) if self._span else None
        static = leader.fit.static if survey.scan is scan else agreeing(radar, scan, leader.fit.velocity)
        solution = result.bounded(radar, leader, static, gamma, tracks.rivalry(leader), self._box)
        if standstill.is_still(radar, survey.scan, leader):
            return self._still(scan, leader, solution)
        if radar.noise.is_due(scan.time - min(radar.interval, 1.0)):
            radar.noise.learn(survey.points, leader.filter.belief(radar.pose.observation), leader.fit.table)
        return solution

    def _survey(self, radar: Radar, scan: Scan) -> Survey:
        survey = radar.surveyor.survey(scan, radar.period, self.state.turn_rate if self._span else 0.0)
        self._points_at, radar.surveyor.static_share = scan.time, 0.0
        if self.wheels and self._span:
            self.wheels.presume(radar.pose.rotation.dot(survey.scan.rays.sum(1)))
        return survey

    @property
    def state(self) -> VelocityFilter:
        leader = self._tracks.leader
        return leader.filter if leader else self._blank

    def _predict(self, radar: Radar, time: float, aided: bool) -> float:
        """By the IMU if it can be trusted, else by coasting. Returns how far: back, if another radar was ahead."""
        (previous, start), self._last = self._last or (radar, time), (radar, time)
        pose, was_aided = radar.pose, self._span is not None
        self._span = self._imu.span(start, time) if aided else None
        if self._span:
            self._noise.measure(self._imu, time)
        leader = self._tracks.leader
        for state in [track.filter for track in self._tracks] + ([] if leader else [self._blank]):
            if self._span is None:
                state.coast(time - start, self._noise.manoeuvre, self.several)
                continue
            if not was_aided:
                state.take_rate(pose, self._span.at(start)[3:])
            state.predict(self._span, self._noise.densities)
        for track in self._tracks:
            track.turn_to(radar, previous, time)
            track.grips = not (self.wheels and self._span) or self.wheels.hold(track.filter, track is leader)
            track.prediction, track.start = track.filter.belief(pose.observation), None
        return time - start

    def _learn(self, radar: Radar, survey: Survey, leader: Track | None, witness: Track | None) -> None:
        view = min(radar.interval, FRESH_VIEW)
        if witness is None:
            radar.own_body.doubt(view)
            return
        fit, self.saw_consensus, self.has_hold = witness.fit, True, witness.sightings > 2
        # A radar that is usually at one with the others, and now is not, looks at a moving object.
        if fit.speed**2 > radar.noise.variances[0]:
            radar.accord += (float(witness is leader) - radar.accord) * view / _ACCORD_TIME
        if witness is leader or not (leader and leader.seen_elsewhere and radar.accord > _IN_ACCORD):
            self.witnessed = fit
        radar.own_body.learn(survey, fit.velocity, radar.noise, view)
        if witness is leader:
            self._noise.learn(witness.surprise, self._span is not None)
        standstill.note_missing_points(radar, witness)
        if self.wheels and self._span and witness is leader:
            rate, axes = witness.filter.angular_velocity, radar.pose.rotation
            covariance = axes @ fit.whole.covariance @ axes.T
            at_imu = Belief(radar.pose.to_body(fit.measured.velocity, rate), covariance)
            self.wheels.learn(at_imu, rate, view, fit.spread > CLEAR)

    def _still(self, scan: Scan, track: Track, solution: Solution) -> Solution:
        """Exactly zero; and the paper's coarse alignment, at any standstill."""
        if self._span and is_quiet(self._imu, scan.time, strictly=True):
            track.filter.learn_gyro_bias(self._span, self._noise.densities[3:6].max())
        fused = solution.fused and Belief(np.zeros(3), solution.fused.covariance)
        static = solution.static & (np.abs(scan.closing) < self.config.ransac.zero_threshold)
        return Solution(Status.STILL, np.zeros(3), solution.covariance, static, fused, solution.gamma)

    def _rest(self, radar: Radar, scan: Scan) -> Solution | None:
        """Zero for an empty scan, where IMU and prediction agree on it. Clutter removal empties it at rest."""
        track, zero = self._tracks.leader, standstill.hidden(radar)
        if track:
            standstill.note_missing_points(radar, track)
        # One cloud alone may be an old one that the driver has been repeating since before we started.
        measured = track is not None and track.sightings > 1
        if not (self._span and is_quiet(self._imu, scan.time, strictly=not measured)):
            return None
        if not (track and standstill.seems_at_rest(radar, track, self._span)):
            if measured or scan.time - self._points_at < QUIET_TIME:
                return None
            track = self._tracks.presume(self.state.restarted(radar.pose, zero, False), zero, scan.time)
        track.take(radar, zero)
        track.seen_at = scan.time
        belief = zero if measured else standstill.UNSEEN
        return self._still(scan, track, Solution(Status.STILL, belief.velocity, belief.covariance, np.zeros(0, bool)))

    def _bridge(self, radar: Radar, scan: Scan) -> Solution:
        """The prediction, for a while. If the radar says otherwise, either may prove right."""
        track, witness = self._tracks.leader, self._tracks.witness
        timeout = min(self.config.prediction_timeout, math.inf if self._span else _COAST_TIMEOUT)
        if not track or track.sightings < 2 or scan.time - track.seen_at > timeout:
            return Solution.rejected(scan)
        rivalry = self._tracks.rivalry(track) if len(scan) else NO_COVARIANCE
        if len(scan) and witness and not track.seen_elsewhere:
            gap = witness.fit.velocity - track.prediction.velocity
            rivalry = rivalry + np.outer(gap, gap)
        predicted = result.fused(radar, track, track.fit.lasting + rivalry)
        return Solution(Status.PREDICTED, predicted.velocity, predicted.covariance, np.zeros(len(scan), bool))
