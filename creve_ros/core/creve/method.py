"""`creve`: the paper's method, with the IMU also choosing the points. docs/method.md explains each step."""

import math
from dataclasses import replace

import numpy as np

from creve_ros.config import Config
from creve_ros.core.creve.box import adaptive_gamma
from creve_ros.core.creve.consensus import GATE, Consensus, Fit, thinned
from creve_ros.core.creve.lock import Lock, Verdict
from creve_ros.core.creve.tracker import Tracker
from creve_ros.core.geometry import IDENTITY, Mounting, inverse, norm, symmetric, trace
from creve_ros.core.inertial.imu import ImuBuffer, is_quiet
from creve_ros.core.method import Method
from creve_ros.core.radar.noise import PointNoise
from creve_ros.core.types import Array, Belief, Inertial, Scan, Solution, Status

_BOX_SIGMAS = 3.0  # of the prediction, added to gamma
_SOFT_PRIOR = 0.21**2  # (m/s)^2: the prediction fills in where the points know less than this
_COAST_TIMEOUT = 0.5  # s: with no IMU the prediction is just the last velocity, and the robot may have stopped
_UNSEEN_SIGMA = 0.5  # m/s of a standstill that only the IMU vouches for


class Creve(Method):
    def __init__(self, config: Config, mounting: Mounting | None, imu: ImuBuffer) -> None:
        super().__init__(config, mounting, imu)
        zero = config.ransac.zero_threshold
        self._noise = PointNoise(self.step)
        self._tracker = Tracker(config.imu, mounting or Mounting(IDENTITY, np.zeros(3)), self._noise, self.gate.flat)
        self._consensus = Consensus(self._noise, config.radar.max_doppler, zero, self.rng)
        self._lock = Lock(self._consensus, self.imu, zero, self.gate.flat)
        self._points_at = self._known_at = -math.inf  # the last scan with points; the last that told the velocity
        self._measurements = 0

    def setup_fault(self) -> str | None:
        return self._tracker.agreement.fault

    def solve(self, scan: Scan) -> tuple[Solution, Inertial | None]:
        prediction, sample = self._predict(scan.time), thinned(scan)
        solution = (self._measure(sample, prediction) if len(scan) else self._rest(scan)) or self._bridge(sample)
        if sample is not scan:
            static = (self._consensus.misses(scan, solution.velocity) < GATE) & solution.static.any()
            solution = replace(solution, static=static)
        return solution, self._tracker.inertial()

    def _measure(self, scan: Scan, prediction: Belief) -> Solution | None:
        """The algorithm, for a scan that has points."""
        tracker, aided, self._points_at = self._tracker, self._tracker.aided, scan.time

        # The prediction chooses the consensus, and what the radar alone would choose keeps it honest.
        fit = self._consensus.choose(scan, prediction, aided)
        verdict = self._lock.judge(scan, fit, trust_imu=aided and not tracker.agreement.doubtful)
        if not self._lock.locked:
            return None
        if verdict.intruder and aided:
            fit = self._consensus.without(verdict.intruder.velocity, scan, prediction)
        if verdict.rival and verdict.switch:
            fit, prediction = self._restart(scan, verdict.rival, verdict)
        tracker.check_setup(scan.time, verdict.rival or fit, contested=verdict.rival is not None)
        if (verdict.rival and not verdict.switch) or not fit.inliers:
            return self._bridge(scan, dissent=verdict.rival)

        # The chosen points correct velocity, gravity and biases.
        tracker.update(scan, fit)
        self._known_at, self._measurements = scan.time, self._measurements + 1

        # The result is zero, or their least squares inside the box.
        if still := self._standstill(scan, fit):
            return still
        if 2 * fit.inliers > len(scan):
            self._noise.learn(fit.across, fit.residuals, fit.weights)
        return self._bounded(fit, prediction)

    def _predict(self, time: float) -> Belief:
        before, duration = self._tracker.belief.velocity, 0.0 if self.time is None else time - self.time
        prediction = self._tracker.predict(self.imu_since_last_scan(time), duration)
        if self._lock.pooling and self._tracker.aided:
            self._lock.carry(self._tracker.radar_turn, before, prediction.velocity)
        return prediction

    def _restart(self, scan: Scan, rival: Fit, verdict: Verdict) -> tuple[Fit, Belief]:
        if verdict.misled and self._tracker.aided:
            self._tracker.agreement.note_restart()
        # A full scan is about to be measured again. Pooled points are not, but the motion has blurred them.
        blur = 0.1**2 if self._lock.pooling else 10.0**2
        start = Belief(rival.velocity, 4 * rival.measured.covariance + blur * IDENTITY)
        prediction = self._tracker.restart(start, verdict.keep_attitude)
        return self._consensus.refine(scan, prediction, Belief(rival.velocity, 0 * IDENTITY)), prediction

    def _standstill(self, scan: Scan, fit: Fit) -> Solution | None:
        """Zero, if the chosen points have zero Doppler and the IMU has nothing against it."""
        if norm(fit.velocity) > 0.04 + self.step.value / 8:
            return None
        static = fit.static & (np.abs(scan.closing) < self.config.ransac.zero_threshold)
        if np.count_nonzero(static) < max(0.9 * fit.inliers, 3):
            return None
        self._tracker.align_gyro(self.imu, scan.time)
        fused = Belief(np.zeros(3), self._tracker.reported().covariance)
        return Solution(Status.STILL, np.zeros(3), fit.measured.covariance, static, fused, self._gamma(fit))

    def _gamma(self, fit: Fit) -> Array | None:
        """Without the IMU there is no box."""
        ratio = fit.inliers / len(fit.static)
        return adaptive_gamma(self.config.gamma_min, self.config.gamma_max, ratio) if self._tracker.aided else None

    def _bounded(self, fit: Fit, prediction: Belief) -> Solution:
        """The paper's equations 3 and 4: least squares on the chosen points, inside a box around the prediction."""
        free, gamma = _filled_in(fit.measured, prediction), self._gamma(fit)
        status, velocity = Status.RADAR_ONLY if gamma is None else Status.OK, free.velocity.copy()
        if gamma is not None:
            half = gamma + _BOX_SIGMAS * np.sqrt(prediction.covariance.diagonal())
            if np.count_nonzero(np.abs(velocity - prediction.velocity) > half):
                normal, lower, upper = free.information, prediction.velocity - half, prediction.velocity + half
                status, velocity = Status.CONSTRAINED, self.box.solve(normal, normal.dot(velocity), lower, upper)
        for axis in self.gate.flat:
            velocity[axis] = 0.0
        return Solution(status, velocity, free.covariance, fit.static, self._tracker.reported(), gamma)

    def _rest(self, scan: Scan) -> Solution | None:
        """Zero for an empty scan, where IMU and prediction agree on it. Clutter removal empties it at rest."""
        tracker, variance = self._tracker, 0.03**2 + self.step.value**2 / 24
        tracker.note_missing_points()
        # One cloud alone may be an old one that the driver has been repeating since before we started.
        measured = self._measurements > 1
        if not (tracker.aided and is_quiet(self.imu, scan.time, strictly=not measured)):
            return None
        if not tracker.seems_at_rest() or not self._lock.locked:
            if measured or scan.time - self._points_at < 0.5:
                return None
            self._lock.start()
            tracker.restart(Belief(np.zeros(3), variance * IDENTITY), keep_attitude=False)
        tracker.hold_still(variance)
        tracker.align_gyro(self.imu, scan.time)
        self._known_at = scan.time
        covariance = (variance if measured else _UNSEEN_SIGMA**2) * IDENTITY
        return Solution(Status.STILL, np.zeros(3), covariance, np.zeros(0, bool))

    def _bridge(self, scan: Scan, dissent: Fit | None = None) -> Solution:
        """The prediction, for a while. If the radar says otherwise, either may prove right."""
        unconfirmed = self._measurements == 1 and self._known_at == self._points_at
        timeout = min(self.config.prediction_timeout, math.inf if self._tracker.aided else _COAST_TIMEOUT)
        if unconfirmed or scan.time - self._known_at > timeout:
            return Solution.rejected(scan)
        predicted = self._tracker.reported()
        gap = np.zeros(3) if dissent is None else dissent.velocity - predicted.velocity
        covariance = predicted.covariance + np.outer(gap, gap)
        return Solution(Status.PREDICTED, predicted.velocity, covariance, np.zeros(len(scan), bool))


def _filled_in(measured: Belief, prediction: Belief) -> Belief:
    """The points' own answer, drawn towards the prediction along any axis that they hardly determine."""
    if trace(measured.covariance) < _SOFT_PRIOR / 10:
        return measured
    soft = 4 * prediction.covariance + _SOFT_PRIOR * IDENTITY
    gain = soft.dot(inverse(soft + measured.covariance))
    left = IDENTITY - gain
    # The result's error; and the points' whole variance where nearly all was left to the prediction, as a warning.
    parts = ((gain, measured), (left, prediction), (left.dot(left), measured))
    covariance = sum((share.dot(belief.covariance).dot(share.T) for share, belief in parts), np.zeros((3, 3)))
    return Belief(prediction.velocity + gain.dot(measured.velocity - prediction.velocity), symmetric(covariance))
