"""`creve`: the paper's method, with weighed hypotheses choosing the points. docs/method.md explains each step."""

import math
from dataclasses import replace

import numpy as np

from creve_ros.config import Config
from creve_ros.core.calibration.agreement import Agreement
from creve_ros.core.creve.box import adaptive_gamma
from creve_ros.core.creve.consensus import Fit, agreeing
from creve_ros.core.creve.tracks import Track, Tracks
from creve_ros.core.geometry import IDENTITY, UNOBSERVED_VARIANCE, Mounting, inverse, norm, symmetric, trace
from creve_ros.core.inertial.filter import VelocityFilter
from creve_ros.core.inertial.imu import ImuBuffer, ImuSpan, is_quiet
from creve_ros.core.inertial.vibration import Vibration
from creve_ros.core.method import Method
from creve_ros.core.radar.patches import Survey
from creve_ros.core.radar.radar import Radar
from creve_ros.core.radar.rounding import COARSE_STEP, binned_measurement
from creve_ros.core.types import Array, Belief, Inertial, Scan, Solution, Status

_BOX_SIGMAS = 3.0  # of the prediction, added to gamma
_SOFT_PRIOR = 0.21**2  # (m/s)^2: the prediction fills in where the points know less than this
_COAST_TIMEOUT = 0.5  # s: with no IMU the prediction is just the last velocity, and the robot may have stopped
_UNSEEN_SIGMA = 0.5  # m/s of a standstill that only the IMU vouches for


class Creve(Method):
    def __init__(self, config: Config, radar: Radar, imu: ImuBuffer) -> None:
        super().__init__(config, radar, imu)
        self._tracks = Tracks(config.prediction_timeout, self.rng)
        self._vibration = Vibration(config.imu)
        self._agreement = Agreement(radar.pose)
        self._blank = VelocityFilter()
        self._span: ImuSpan | None = None
        self._aided = False
        self._crawling = False
        self._points_at = -math.inf

    def setup_fault(self) -> str | None:
        return self._agreement.fault

    def solve(self, scan: Scan) -> tuple[Solution, Inertial | None]:
        duration = 0.0 if self.time is None else scan.time - self.time
        self._predict(scan.time, duration)
        solution = (self._measure(scan, duration) if len(scan) else self._rest(scan)) or self._bridge(scan)
        return solution, self._state().inertial() if self._aided else None

    def _state(self) -> VelocityFilter:
        leader = self._tracks.leader
        return leader.filter if leader else self._blank

    def _measure(self, scan: Scan, duration: float) -> Solution | None:
        radar, tracks, self._points_at = self.radar, self._tracks, scan.time
        rate = norm(self._span.values[-1, 3:] - self._state().bias[3:]) if self._span else 0.0
        survey = radar.surveyor.survey(scan, radar.period, rate)
        tracks.explain(radar, survey, self._blank)
        tracks.weigh(radar, scan.time, duration, lambda: is_quiet(self.imu, scan.time, strictly=True) if self.imu.span(scan.time - 0.4, scan.time) else None)
        leader = tracks.leader
        for track in tracks:
            if track.seen or track.sightings == 1 and track.start:
                self._update(track, survey, track is leader)
        self._learn(survey)
        if not (leader and leader.seen and leader.presence > 0):
            return None
        fit = leader.fit
        solution = self._standstill(survey.scan, leader)
        if not solution:
            radar.noise.learn(survey.points, fit.velocity, fit.residuals, fit.variances, fit.weights)
            solution = self._bounded(leader)
        if survey.scan is not scan:
            solution = replace(solution, static=agreeing(radar, scan, solution.velocity))
        return solution

    def _learn(self, survey: Survey) -> None:
        radar, witness, view = self.radar, self._tracks.witness, min(self.radar.interval, 0.1)
        if witness is None:
            radar.own_body.doubt(view)
            return
        fit = witness.fit
        radar.own_body.learn(survey, fit.velocity, radar.noise, view)
        if self._span is not None and fit.inliers > 3 and norm(fit.velocity) > 0.02:
            rate = self._span.values[-1, 3:] - self._state().bias[3:]
            noise = self._vibration._white[:3].max()
            self._agreement.compare(survey.scan.time, fit.measured, fit.inliers, rate, noise)

    def _predict(self, time: float, duration: float) -> None:
        span, was_aided = self.imu_since_last_scan(time), self._aided
        self._span, self._aided = span, span is not None and not self._agreement.tripped
        if span is None:
            self._agreement.interrupt()
        else:
            self._vibration.measure(self.imu, time)
            self._agreement.follow(*span.integrate(self._state().bias))
        for state in [track.filter for track in self._tracks] + [self._blank] * (self._tracks.leader is None):
            if span is not None and self._aided:
                if not was_aided:
                    state.take_rate(self.radar.pose, span.values[0, 3:])
                state.predict(span, self._vibration.densities)
            else:
                state.coast(duration)
        for track in self._tracks:
            track.prediction, track.start = track.filter.radar_velocity(self.radar.pose), None

    def _update(self, track: Track, survey: Survey, leads: bool) -> None:
        fit, prediction, step, scan = track.fit, track.prediction, self.radar.noise.step, survey.scan
        measured = fit.measured
        gap = measured.velocity - prediction.velocity
        weight = inverse(measured.covariance + prediction.covariance)
        if leads and self._aided and track.presence > 0:
            self._vibration.learn(gap, weight, prediction.covariance)
        if (
            step > COARSE_STEP
            and scan.closing[fit.static].any()
            and trace(prediction.covariance) < step**2
            and gap.dot(weight).dot(gap) < 9
        ):
            residuals = fit.residuals + (fit.velocity - prediction.velocity).dot(scan.rays)
            noise = fit.variances - step**2 / 12
            measured = binned_measurement(scan.rays, residuals, noise, fit.precisions * fit.variances, step, prediction)
        self._take(track, measured)
        if leads:
            hides = step > COARSE_STEP and not self.radar.step.saw_zero
            self._crawling = hides and np.abs(scan.closing[fit.static]).max(initial=0) < 1.5 * step
            self._note_missing_points(track)

    def _note_missing_points(self, track: Track) -> None:
        step = self.radar.noise.step
        if self._crawling and norm(track.filter.radar_velocity(self.radar.pose).velocity) < 2 * step:
            self._take(track, Belief(np.zeros(3), (0.9 * step) ** 2 * IDENTITY))

    def _take(self, track: Track, measured: Belief) -> None:
        flat, belief = self.radar.gate.flat, track.filter.radar_velocity(self.radar.pose)
        if flat:  # nothing else keeps the filter from drifting along an axis that it never sees
            measured = Belief(measured.velocity.copy(), measured.covariance.copy())
            measured.velocity[flat], measured.covariance[flat, flat] = 0.0, 1.0
        weight = inverse(belief.covariance + measured.covariance)
        track.filter.update(self.radar.pose, measured.velocity - belief.velocity, weight)

    def _reported(self, track: Track) -> Belief:
        belief = track.filter.radar_velocity(self.radar.pose)
        velocity, covariance = belief.velocity, symmetric(belief.covariance)
        for axis in self.radar.gate.flat:
            velocity[axis] = 0.0
            covariance[axis, axis] += UNOBSERVED_VARIANCE
        return Belief(velocity, covariance)

    def _align_gyro(self, track: Track, time: float) -> None:
        if self._span and self._aided and is_quiet(self.imu, time, strictly=True):
            track.filter.learn_gyro_bias(self._span, self._vibration.densities[3:].max())

    def _standstill(self, scan: Scan, track: Track) -> Solution | None:
        """Zero, if the chosen points have zero Doppler and the IMU has nothing against it."""
        fit = track.fit
        if norm(fit.velocity) > 0.04 + self.radar.noise.step / 8:
            return None
        static = fit.static & (np.abs(scan.closing) < self.config.ransac.zero_threshold)
        if np.count_nonzero(static) < max(0.9 * fit.inliers, 3):
            return None
        self._align_gyro(track, scan.time)
        rivalry = self._tracks.rivalry(track)
        fused = Belief(np.zeros(3), self._reported(track).covariance + rivalry)
        return Solution(Status.STILL, np.zeros(3), fit.measured.covariance + rivalry, static, fused, self._gamma(fit))

    def _gamma(self, fit: Fit) -> Array | None:
        """Without the IMU there is no box."""
        ratio = fit.inliers / len(fit.weights)
        return adaptive_gamma(self.config.gamma_min, self.config.gamma_max, ratio) if self._aided else None

    def _bounded(self, track: Track) -> Solution:
        """The paper's equations 3 and 4: least squares on the chosen points, inside a box around the prediction."""
        fit, prediction, rivalry = track.fit, track.prediction, self._tracks.rivalry(track)
        free, gamma = _filled_in(fit.measured, prediction), self._gamma(fit)
        status, velocity = Status.RADAR_ONLY if gamma is None else Status.OK, free.velocity.copy()
        if gamma is not None:
            half = gamma + _BOX_SIGMAS * np.sqrt(prediction.covariance.diagonal())
            if np.count_nonzero(np.abs(velocity - prediction.velocity) > half):
                normal, lower, upper = free.information, prediction.velocity - half, prediction.velocity + half
                status, velocity = Status.CONSTRAINED, self.box.solve(normal, normal.dot(velocity), lower, upper)
        for axis in self.radar.gate.flat:
            velocity[axis] = 0.0
        fused = self._reported(track)
        fused = Belief(fused.velocity, fused.covariance + rivalry)
        return Solution(status, velocity, free.covariance + rivalry, fit.static, fused, gamma)

    def _rest(self, scan: Scan) -> Solution | None:
        """Zero for an empty scan, where IMU and prediction agree on it. Clutter removal empties it at rest."""
        step, track, pose = self.radar.step.value, self._tracks.leader, self.radar.pose
        variance = 0.03**2 + step**2 / 24
        if track:
            self._note_missing_points(track)
        # One cloud alone may be an old one that the driver has been repeating since before we started.
        measured = track is not None and track.sightings > 1
        if not (self._aided and self._span and is_quiet(self.imu, scan.time, strictly=not measured)):
            return None
        resting = False
        if track:
            belief = track.filter.radar_velocity(pose)
            tolerance = 0.05 + step / 2 + min(3 * math.sqrt(trace(belief.covariance)), 0.25)
            resting = norm(belief.velocity) < tolerance and track.filter.explains_by_gravity(self._span.mean()[:3], 0.3)
        if not (track and resting):
            if measured or scan.time - self._points_at < 0.5:
                return None
            zero = Belief(np.zeros(3), variance * IDENTITY)
            track = Track(self._state().restarted(pose, zero, False), zero, scan.time)
            track.confirmed = True
            self._tracks.start(track)
        self._take(track, Belief(np.zeros(3), variance * IDENTITY))
        self._align_gyro(track, scan.time)
        track.seen_at = scan.time
        covariance = (variance if measured else _UNSEEN_SIGMA**2) * IDENTITY
        return Solution(Status.STILL, np.zeros(3), covariance, np.zeros(0, bool))

    def _bridge(self, scan: Scan) -> Solution:
        """The prediction, for a while. If the radar says otherwise, either may prove right."""
        track = self._tracks.leader
        timeout = min(self.config.prediction_timeout, math.inf if self._aided else _COAST_TIMEOUT)
        if not track or track.sightings == 1 or scan.time - track.seen_at > timeout:
            return Solution.rejected(scan)
        predicted = self._reported(track)
        covariance = predicted.covariance
        if len(scan):
            covariance = covariance + self._tracks.rivalry(track)
            if (other := self._tracks.witness) and other is not track:
                gap = other.fit.velocity - predicted.velocity
                covariance = covariance + np.outer(gap, gap)
        return Solution(Status.PREDICTED, predicted.velocity, covariance, np.zeros(len(scan), bool))


def _filled_in(measured: Belief, prediction: Belief) -> Belief:
    """The points' own answer, drawn towards the prediction along any axis that they hardly determine."""
    if trace(measured.covariance) < _SOFT_PRIOR / 10:
        return measured
    soft = 4 * prediction.covariance + _SOFT_PRIOR * IDENTITY
    gain = soft.dot(inverse(soft + measured.covariance))
    left = IDENTITY - gain
    # The result's error; and the points' whole variance where nearly all was left to the prediction, as a warning.
    parts = ((gain, measured), (left, prediction), (left @ left @ left @ left, measured))
    covariance = sum((share.dot(belief.covariance).dot(share.T) for share, belief in parts), np.zeros((3, 3)))
    return Belief(prediction.velocity + gain.dot(measured.velocity - prediction.velocity), symmetric(covariance))
