"""`creve`: the paper's method, with weighed hypotheses choosing the points. docs/method.md explains each step."""

import math
from dataclasses import replace

import numpy as np

from creve_ros.config import Config
from creve_ros.core.calibration.agreement import Agreement
from creve_ros.core.calibration.doppler import DopplerWatch
from creve_ros.core.creve import result, standstill
from creve_ros.core.creve.box import adaptive_gamma
from creve_ros.core.creve.consensus import agreeing
from creve_ros.core.creve.track import FRESH_VIEW, Track
from creve_ros.core.creve.tracks import Tracks
from creve_ros.core.geometry import IDENTITY, norm
from creve_ros.core.inertial.filter import VelocityFilter
from creve_ros.core.inertial.imu import QUIET_TIME, ImuBuffer, ImuSpan, is_quiet
from creve_ros.core.inertial.process_noise import ProcessNoise
from creve_ros.core.inertial.platform import Wheels
from creve_ros.core.method import Method
from creve_ros.core.radar.patches import Survey
from creve_ros.core.radar.radar import Radar
from creve_ros.core.types import Belief, Inertial, Scan, Solution, Status

_COAST_TIMEOUT = 0.5  # s: with no IMU the prediction is just the last velocity, and the robot may have stopped


class Creve(Method):
    def __init__(self, config: Config, radar: Radar, imu: ImuBuffer) -> None:
        super().__init__(config, radar, imu)
        self._tracks = Tracks(config.prediction_timeout, self.rng)
        self._noise = ProcessNoise(config.imu)
        self._agreement = Agreement(radar.pose)
        self._doppler = DopplerWatch(imu)
        self._blank = VelocityFilter()  # follows the IMU while there is no leader
        self._span: ImuSpan | None = None  # the IMU's samples since the last scan, if they made the prediction
        self._wheels = Wheels() if config.platform == "wheeled" else None
        self._points_at = -math.inf

    def setup_fault(self) -> str | None:
        return self._agreement.fault

    def radar_fault(self) -> str | None:
        return self._doppler.fault

    def solve(self, scan: Scan) -> tuple[Solution, Inertial | None]:
        duration = 0.0 if self.time is None else scan.time - self.time
        self._predict(scan.time, duration)
        solution = (self._measure(scan, duration) if len(scan) else self._rest(scan)) or self._bridge(scan)
        self._doppler.observe(scan, solution.status not in (Status.PREDICTED, Status.REJECTED))
        if self._doppler.unfilled:
            solution = Solution.rejected(scan)
        return solution, self._state.inertial() if self._span else None

    def _measure(self, scan: Scan, duration: float) -> Solution | None:
        """The algorithm, for a scan that has points."""
        radar, tracks, self._points_at = self.radar, self._tracks, scan.time

        # Each track's prediction chooses its points, and any consensus that is left over starts a track.
        survey = radar.surveyor.survey(scan, radar.period, norm(self._state.angular_velocity) if self._span else 0.0)
        tracks.explain(radar, survey, self._blank)

        # The evidence adds up, and names the track that is the world: unless nothing here is static.
        tracks.weigh(radar, scan.time, duration, lambda: is_quiet(self.imu, scan.time, strictly=True))

        # Each track's points correct its velocity, gravity and biases; the world's also show the sensors' faults.
        for track in tracks:
            track.update(radar, survey)
        self._learn(survey, tracks.witness)
        if not (leader := tracks.leader) or leader is not tracks.witness:
            return None

        # The result is zero, or their least squares inside the inlier-adaptive box. Its covariance spans the rivals.
        ratio, rivalry = leader.fit.inliers / len(survey.scan), tracks.rivalry(leader)
        gamma = adaptive_gamma(self.config.gamma_min, self.config.gamma_max, ratio) if self._span else None
        solution = result.bounded(radar, leader, gamma, rivalry, self.box)
        if survey.scan is not scan:
            solution = replace(solution, static=agreeing(radar, scan, solution.velocity))
        if standstill.is_still(radar, survey.scan, leader):
            return self._still(scan, leader, solution)
        radar.noise.learn(survey.points, leader.fit.velocity, *leader.fit.table[:3])
        return solution

    @property
    def _state(self) -> VelocityFilter:
        leader = self._tracks.leader
        return leader.filter if leader else self._blank

    def _predict(self, time: float, duration: float) -> None:
        """By the IMU if there is one that agrees with the radar, else by coasting."""
        span, pose, was_aided = self.imu_since_last_scan(time), self.radar.pose, self._span is not None
        if span is None:
            self._agreement.interrupt()
        else:
            self._noise.measure(self.imu, time)
            self._agreement.follow(span, self._state.bias)
        self._span = None if self._agreement.tripped else span
        for state in [track.filter for track in self._tracks] + [self._blank] * (self._tracks.leader is None):
            if self._span is None:
                state.coast(duration, self._noise.manoeuvre)
                continue
            if not was_aided:
                state.take_rate(pose, self._span.at(self._span.start)[3:])
            state.predict(self._span, self._noise.densities)
        for track in self._tracks:
            track.grips = not (self._wheels and self._span) or self._wheels.hold(track.filter)
            track.prediction, track.start = track.filter.belief(pose.observation), None

    def _learn(self, survey: Survey, witness: Track | None) -> None:
        radar, view = self.radar, min(self.radar.interval, FRESH_VIEW)
        if witness is None:
            radar.own_body.doubt(view)
            return
        fit, prediction = witness.fit, witness.prediction
        radar.own_body.learn(survey, fit.velocity, radar.noise, view)
        if witness is self._tracks.leader:
            gap = fit.measured.velocity - prediction.velocity
            self._noise.learn(gap, witness.innovation_weight, prediction.covariance, self._span is not None)
        standstill.note_missing_points(radar, witness)
        if self._wheels and self._span:
            rate, axes = witness.filter.angular_velocity, radar.pose.rotation
            covariance = axes @ (fit.measured.covariance + fit.lasting) @ axes.T
            self._wheels.learn(Belief(radar.pose.to_body(fit.measured.velocity, rate), covariance), rate, view)
        self._agreement.compare(survey.scan.time, fit.measured, fit.inliers, self._noise.vibration[:3].max())

    def _still(self, scan: Scan, track: Track, solution: Solution) -> Solution:
        """Exactly zero; and the paper's coarse alignment, at any standstill."""
        if self._span and is_quiet(self.imu, scan.time, strictly=True):
            track.filter.learn_gyro_bias(self._span, self._noise.densities[3:6].max())
        fused = solution.fused and Belief(np.zeros(3), solution.fused.covariance)
        static = solution.static & (np.abs(scan.closing) < self.config.ransac.zero_threshold)
        return Solution(Status.STILL, np.zeros(3), solution.covariance, static, fused, solution.gamma)

    def _rest(self, scan: Scan) -> Solution | None:
        """Zero for an empty scan, where IMU and prediction agree on it. Clutter removal empties it at rest."""
        radar, track, zero = self.radar, self._tracks.leader, standstill.hidden(self.radar)
        if track:
            standstill.note_missing_points(radar, track)
        # One cloud alone may be an old one that the driver has been repeating since before we started.
        measured = track is not None and track.sightings > 1
        if not (self._span and is_quiet(self.imu, scan.time, strictly=not measured)):
            return None
        if not (track and standstill.seems_at_rest(radar, track, self._span)):
            if measured or scan.time - self._points_at < QUIET_TIME:
                return None
            track = self._tracks.presume(self._state.restarted(radar.pose, zero, False), zero, scan.time)
        track.take(radar, zero)
        track.seen_at = scan.time
        belief = zero if measured else standstill.UNSEEN
        return self._still(scan, track, Solution(Status.STILL, belief.velocity, belief.covariance, np.zeros(0, bool)))

    def _bridge(self, scan: Scan) -> Solution:
        """The prediction, for a while. If the radar says otherwise, either may prove right."""
        track, witness = self._tracks.leader, self._tracks.witness
        timeout = min(self.config.prediction_timeout, math.inf if self._span else _COAST_TIMEOUT)
        if not track or track.sightings < 2 or scan.time - track.seen_at > timeout:
            return Solution.rejected(scan)
        rivalry = self._tracks.rivalry(track) if len(scan) else 0 * IDENTITY
        if len(scan) and witness:
            gap = witness.fit.velocity - track.prediction.velocity
            rivalry = rivalry + np.outer(gap, gap)
        predicted = result.fused(self.radar, track, rivalry)
        return Solution(Status.PREDICTED, predicted.velocity, predicted.covariance, np.zeros(len(scan), bool))
