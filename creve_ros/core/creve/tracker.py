"""The filter's side of `creve`: what goes into it at each scan, and whether the IMU may drive it."""

import math

import numpy as np

from creve_ros.config import ImuConfig
from creve_ros.core.calibration.agreement import Agreement
from creve_ros.core.creve.consensus import Fit
from creve_ros.core.geometry import IDENTITY, UNOBSERVED_VARIANCE, Mounting, inverse, norm, symmetric, trace
from creve_ros.core.inertial.filter import VelocityFilter
from creve_ros.core.inertial.imu import ImuBuffer, ImuSpan, is_quiet
from creve_ros.core.radar.noise import PointNoise
from creve_ros.core.radar.rounding import COARSE_STEP, binned_measurement
from creve_ros.core.types import Array, Belief, Inertial, Scan


class Tracker:
    def __init__(self, imu: ImuConfig, mounting: Mounting, noise: PointNoise, flat_axes: list[int]) -> None:
        self.agreement = Agreement(mounting)
        self._filter = VelocityFilter(imu, mounting)
        self._axes = mounting.rotation
        self._noise = noise
        self._flat = flat_axes  # the gate keeps this list up to date
        self._span: ImuSpan | None = None
        self._turn: Array | None = None
        self._crawling = False
        self.belief = self._filter.radar_velocity()

    @property
    def aided(self) -> bool:
        """Whether the IMU made the latest prediction."""
        return self._turn is not None

    @property
    def radar_turn(self) -> Array:
        """Rotates this scan's radar axes into the previous scan's."""
        return IDENTITY if self._turn is None else self._axes.T.dot(self._turn).dot(self._axes)

    def inertial(self) -> Inertial | None:
        return None if self._turn is None else self._filter.inertial(self._turn)

    def reported(self) -> Belief:
        """The belief, exactly symmetric and with no claim about an axis that the radar never sees."""
        velocity, covariance = self.belief.velocity.copy(), symmetric(self.belief.covariance)
        for axis in self._flat:
            velocity[axis] = 0.0
            covariance[axis, axis] += UNOBSERVED_VARIANCE
        return Belief(velocity, covariance)

    def predict(self, span: ImuSpan | None, duration: float) -> Belief:
        """Move on to the next scan: by the IMU if there is one that agrees with the radar, else by coasting."""
        self._span, self._turn = span, None
        if span is None:
            self.agreement.interrupt()
        elif self.agreement.tripped:
            self.agreement.follow(*span.integrate(self._filter.bias))
        else:
            self._turn, gained = self._filter.predict(span)
            self.agreement.follow(self._turn, gained)
        if self._turn is None:
            self._filter.coast(duration)
        self.belief = self._filter.radar_velocity()
        return self.belief

    def restart(self, start: Belief, keep_attitude: bool) -> Belief:
        self._filter.restart(start, keep_attitude)
        self.belief = self._filter.radar_velocity()
        return self.belief

    def check_setup(self, time: float, witness: Fit, contested: bool) -> None:
        """A standstill is left out: it may be an escort's, and no other mounting would turn it into motion."""
        if self._span is not None and witness.inliers > 3 and norm(witness.velocity) > 0.02:
            rate = self._span.values[-1, 3:] - self._filter.bias[3:]
            suspicious = contested or self._filter.strained
            self.agreement.compare(time, witness.measured, witness.inliers, rate, suspicious)

    def update(self, scan: Scan, fit: Fit) -> None:
        measured, step = fit.measured, self._noise.step
        if step > COARSE_STEP and scan.closing[fit.static].any() and self._is_within_a_bin(measured):
            residuals = fit.residuals + (fit.velocity - self.belief.velocity).dot(scan.rays)
            noise = fit.variances - step**2 / 12
            measured = binned_measurement(scan.rays, residuals, noise, fit.shares, step, self.belief)
        self._take(measured)
        self._crawling = (
            step > COARSE_STEP and self._noise.hides_zero and np.abs(scan.closing[fit.static]).max() < 1.5 * step
        )
        self.note_missing_points()

    def _is_within_a_bin(self, measured: Belief) -> bool:
        """Bin edges sharpen a prediction that is nearly right, but cannot pull one back that is not."""
        gap, belief = measured.velocity - self.belief.velocity, self.belief
        surprise = gap.dot(inverse(measured.covariance + belief.covariance)).dot(gap)
        return bool(trace(belief.covariance) < self._noise.step**2 and surprise < 9)

    def note_missing_points(self) -> None:
        """With clutter removal only the points above half a step are seen, and each can only argue for more speed.

        The missing ones argue for less. Together they settle on the slowest velocity that explains what was seen.
        """
        if self._crawling and norm(self.belief.velocity) < 2 * self._noise.step:
            self.hold_still((0.9 * self._noise.step) ** 2)

    def seems_at_rest(self) -> bool:
        """Whether the prediction is a standstill that lasts, as far as a radar with clutter removal could tell.

        Such a radar's points vanish below half a step, and the last ones before that read too fast.
        """
        tolerance = 0.05 + self._noise.step / 2 + min(3 * math.sqrt(trace(self.belief.covariance)), 0.25)
        slow = norm(self.belief.velocity) < tolerance
        return slow and self._span is not None and self._filter.explains_by_gravity(self._span.mean()[:3])

    def hold_still(self, variance: float) -> None:
        self._take(Belief(np.zeros(3), variance * IDENTITY))

    def align_gyro(self, imu: ImuBuffer, time: float) -> None:
        """The paper's coarse alignment, at any standstill."""
        if self._span and self.aided and is_quiet(imu, time, strictly=True):
            self._filter.learn_gyro_bias(self._span)
            self.belief = self._filter.radar_velocity()

    def _take(self, measured: Belief) -> None:
        if self._flat:  # nothing else keeps the filter from drifting along an axis that it never sees
            measured = Belief(measured.velocity.copy(), measured.covariance.copy())
            measured.velocity[self._flat], measured.covariance[self._flat, self._flat] = 0.0, 1.0
        self._filter.update(self.belief, measured)
        self.belief = self._filter.radar_velocity()
