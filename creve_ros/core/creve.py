"""`creve`: the paper's method, with the IMU also choosing the points. docs/method.md explains each step."""

import math

import numpy as np

from creve_ros.config import Config
from creve_ros.core.agreement import Agreement
from creve_ros.core.box import adaptive_gamma
from creve_ros.core.consensus import Consensus, Fit
from creve_ros.core.filter import VelocityFilter
from creve_ros.core.geometry import IDENTITY, UNOBSERVED_VARIANCE, Mounting, inverse, norm, trace
from creve_ros.core.imu import ImuSpan, is_quiet
from creve_ros.core.lock import Lock
from creve_ros.core.method import Method
from creve_ros.core.noise import PointNoise
from creve_ros.core.types import Array, Belief, Inertial, Scan, Solution, Status

_BOX_SIGMAS = 3.0  # of the prediction, added to gamma
_SOFT_PRIOR = 0.22**2 * IDENTITY  # (m/s)^2: the prediction fills in where the points know less than this
_SHARED_SIGMA, _SHARED_SHARE = 0.004, 0.005  # m/s, and share of the speed: errors common to all points of a scan
_SETTLED = 3.0  # s: a state that lasted this long had its attitude right
_UNSEEN_SIGMA = 0.5  # m/s of a standstill that rests on a quiet IMU and a radar that has never seen motion


class Creve(Method):
    def __init__(self, config: Config, mounting: Mounting | None) -> None:
        super().__init__(config, mounting)
        self._pose = mounting or Mounting(IDENTITY, np.zeros(3))
        self._noise = PointNoise()
        self._filter = VelocityFilter(config.imu, self._pose)
        self._consensus = Consensus(self._noise, config.radar.max_doppler, config.ransac.zero_threshold, self.rng)
        self._lock = Lock(self._consensus, self.imu, config.ransac.zero_threshold)
        self._agreement = Agreement(self._pose)
        self._fused = self._filter.radar_velocity()
        self._measured_at = -math.inf

    def setup_fault(self) -> str | None:
        return self._agreement.fault

    def solve(self, scan: Scan) -> tuple[Solution, Inertial | None]:
        span = self.imu_since_last_scan(scan.time)
        prediction, turn = self._predict(scan.time, span)
        aided = turn is not None

        solution = None
        if len(scan):
            self._noise.step = self.step.value
            fit = self._consensus.choose(scan, prediction)
            adopted_at = self._lock.since
            verdict = self._lock.judge(scan, fit, unknowns=3 - len(self.gate.flat), aided=aided)
            if verdict.rival and verdict.switch:
                settled = adopted_at is not None and scan.time - adopted_at > _SETTLED
                fit, prediction = self._restart(scan, verdict.rival, keep_attitude=aided and settled)
            if self._lock.since is not None:
                self._check_setup(scan.time, verdict.rival or fit, span)
                if (verdict.switch or not verdict.rival) and fit.static.any():
                    self._update(prediction, fit)
                    solution = self._standstill(scan, fit) or self._bounded(scan, fit, prediction, aided)
                    self._measured_at = scan.time
        solution = solution or self._bridge(scan, prediction, span if aided else None)
        return solution, None if turn is None else self._filter.inertial(turn)

    def _predict(self, time: float, span: ImuSpan | None) -> tuple[Belief, Array | None]:
        """The velocity expected at this scan, and the IMU's rotation since the last; None if the IMU is not used."""
        turn = None
        if span is None:
            self._agreement.interrupt()
        elif self._agreement.tripped:
            self._agreement.follow(*span.integrate(self._filter.bias))
        else:
            turn, gained = self._filter.predict(span)
            self._agreement.follow(turn, gained)
        if turn is None:
            self._filter.coast(0.0 if self.time is None else time - self.time)
        before, self._fused = self._fused, self._filter.radar_velocity()
        if turn is not None and self._lock.pooling:
            axes = self._pose.rotation
            self._lock.carry(axes.T.dot(turn).dot(axes), before.velocity, self._fused.velocity)
        return self._fused, turn

    def _restart(self, scan: Scan, rival: Fit, keep_attitude: bool) -> tuple[Fit, Belief]:
        self._filter.restart(rival.velocity, keep_attitude)
        if self._lock.pooling:  # the evidence was more than this scan, but blurred by the motion
            blurred = Belief(rival.velocity, 4 * rival.measured.covariance + 0.1**2 * IDENTITY)
            self._filter.update(self._filter.radar_velocity(), blurred)
        self._fused = self._filter.radar_velocity()
        return self._consensus.refine(scan, self._fused, Belief(rival.velocity, 0 * IDENTITY)), self._fused

    def _check_setup(self, time: float, witness: Fit, span: ImuSpan | None) -> None:
        """A standstill is left out, as it may be an escort's, and no mounting could turn it into motion."""
        if span is not None and np.count_nonzero(witness.static) > 3 and norm(witness.velocity) > 0.02:
            measured = self._with_shared_error(witness.measured)
            self._agreement.compare(time, measured, span.values[-1, 3:] - self._filter.bias[3:])

    def _with_shared_error(self, measured: Belief) -> Belief:
        """Add what more points cannot average away. Below one Doppler step, they all round the same way."""
        speed, step = norm(measured.velocity), self.step.value
        rounding = step**2 / 48 * math.exp(-((2 * speed / step) ** 2)) if step else 0.0
        variance = _SHARED_SIGMA**2 + (_SHARED_SHARE * speed) ** 2 + rounding
        return Belief(measured.velocity, measured.covariance + variance * IDENTITY)

    def _update(self, prediction: Belief, fit: Fit) -> None:
        measured = self._with_shared_error(fit.measured)
        for axis in self.gate.flat:  # nothing else keeps the filter from drifting along an axis that it never sees
            measured.velocity[axis], measured.covariance[axis, axis] = 0.0, 1.0
        self._filter.update(prediction, measured)
        self._fused = self._filter.radar_velocity()

    def _standstill(self, scan: Scan, fit: Fit) -> Solution | None:
        """Zero, if the chosen points have zero Doppler and the IMU has nothing against it."""
        if norm(fit.velocity) > 0.04 + self.step.value / 8:
            return None
        static = fit.static & (np.abs(scan.closing) < self.config.ransac.zero_threshold)
        if np.count_nonzero(static) < max(0.9 * np.count_nonzero(fit.static), 3):
            return None
        zero = np.zeros(3)
        covariance = self._with_shared_error(Belief(zero, fit.measured.covariance)).covariance
        return Solution(Status.STILL, zero, covariance, static, self._reported(Belief(zero, self._fused.covariance)))

    def _bounded(self, scan: Scan, fit: Fit, prediction: Belief, aided: bool) -> Solution:
        """The paper's equations 3 and 4: least squares on the chosen points, inside a box around the prediction."""
        ratio = np.count_nonzero(fit.static) / len(scan)
        if ratio > 0.6:
            self._noise.learn(fit.across, fit.residuals, fit.weights)
        measured, centre = self._with_shared_error(fit.measured), prediction.velocity
        soft = 4 * prediction.covariance + _SOFT_PRIOR
        gain = soft.dot(inverse(soft + measured.covariance))
        change = gain.dot(measured.velocity - centre)
        # The result's error, plus the points' own variance along whatever they left to the prediction.
        rest = IDENTITY - gain
        rest = rest.dot(rest)
        covariance = (gain.dot(measured.covariance) + rest.dot(measured.covariance).dot(rest.T)) * 0.5
        status, gamma = Status.RADAR_ONLY, None
        if aided:
            status, gamma = Status.OK, adaptive_gamma(self.config.gamma_min, self.config.gamma_max, ratio)
            half = gamma + _BOX_SIGMAS * np.sqrt(prediction.covariance.diagonal())
            if np.count_nonzero(np.abs(change) > half):
                normal = measured.information + inverse(soft)
                status, change = Status.CONSTRAINED, self.box.solve(normal, normal.dot(change), -half, half)
        velocity = centre + change
        for axis in self.gate.flat:
            velocity[axis] = 0.0
        return Solution(status, velocity, covariance + covariance.T, fit.static, self._reported(self._fused), gamma)

    def _bridge(self, scan: Scan, prediction: Belief, span: ImuSpan | None) -> Solution:
        """For a scan that says nothing: zero where IMU and prediction agree on it, else the prediction for a while."""
        static, step = np.zeros(len(scan), bool), self.step.value
        # A state that no second scan has confirmed may stem from a cloud that the driver has been repeating for long.
        known = self._lock.since is not None and self._measured_at > self._lock.since
        # With clutter removal the points vanish below half a step, and the last ones before that read too fast.
        tolerance = 0.05 + step / 2 + min(3 * math.sqrt(trace(prediction.covariance)), 0.25)
        slow = norm(prediction.velocity) < tolerance if known else True
        if span is not None and not len(scan) and slow and is_quiet(self.imu, scan.time):
            if not known:
                return Solution(Status.STILL, np.zeros(3), _UNSEEN_SIGMA**2 * IDENTITY, static)
            if self._filter.explains_by_gravity(span.mean()[:3]):
                still = Belief(np.zeros(3), (0.03**2 + step**2 / 24) * IDENTITY)
                self._filter.update(prediction, still)
                self._fused, self._measured_at, still = self._filter.radar_velocity(), scan.time, self._reported(still)
                return Solution(Status.STILL, still.velocity, still.covariance, static)
        if not known or scan.time - self._measured_at > self.config.prediction_timeout:
            return Solution.rejected(scan)
        predicted = self._reported(prediction)
        return Solution(Status.PREDICTED, predicted.velocity, predicted.covariance, static)

    def _reported(self, belief: Belief) -> Belief:
        """Exactly symmetric, and with no claim about an axis that the radar never sees."""
        velocity, covariance = belief.velocity.copy(), (belief.covariance + belief.covariance.T) * 0.5
        for axis in self.gate.flat:
            velocity[axis] = 0.0
            covariance[axis, axis] += UNOBSERVED_VARIANCE
        return Belief(velocity, covariance)
