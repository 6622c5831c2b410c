"""A Kalman filter on body velocity, gravity in the IMU frame, and both biases."""

import math

import numpy as np

from creve_ros.config import ImuConfig
from creve_ros.core.geometry import IDENTITY, Mounting, inverse, norm, skew, symmetric, trace
from creve_ros.core.inertial.imu import ImuSpan
from creve_ros.core.inertial.odometry import RATE_VARIANCE
from creve_ros.core.types import GRAVITY, Array, Belief, Inertial

_V, _G, _BA, _BG = (slice(3 * k, 3 * k + 3) for k in range(4))

_STACKED_SKEWS = np.kron(np.eye(2), [skew(axis).ravel() for axis in IDENTITY])  # two vectors to their two matrices

UNKNOWN_SPEED = 30.0  # m/s, one sigma
_START_SIGMAS = (2.5, 0.5, 0.15, 0.04)  # gravity across and along itself, accelerometer bias, gyro bias
_WALKS = (0.01, 0.005, 1e-4)  # per sqrt(s): gravity, accelerometer bias, gyro bias
_ACCEL_SCALE_ERROR = 0.02  # share of each change of velocity: scale, alignment and timing errors
_GYRO_SCALE_ERROR = 0.005
_SHOCK_FORCE, _SHOCK_RATE = 35.0, 12.0  # m/s^2, rad/s: readings that may be clipped or aliased
_LONGEST_STEP = 0.2  # s over which the linearisation holds
_MAX_NOISE_GAIN = 400.0
_COAST_ACCELERATION = 2.5  # m/s^2, and
_COAST_TURN = 0.3  # rad/s: what a robot may do unseen while there is no IMU


class VelocityFilter:
    def __init__(self, noise: ImuConfig, mounting: Mounting) -> None:
        self._noise = noise
        self._mounting = mounting
        self._x = np.zeros(12)
        self._p = np.diag(np.repeat([UNKNOWN_SPEED, *_START_SIGMAS[1:]], 3) ** 2)
        self._rate = np.zeros(3)  # the latest gyro reading
        self._aligned = False
        self._noise_gain = 1.0
        self._strain = 0.0
        self._transition = np.eye(12)
        self._walk = np.repeat([0.0, *np.square(_WALKS)], 3)
        self._lever = mounting.rotation.T @ mounting.lever
        self._lever_noise = RATE_VARIANCE * self._lever @ self._lever.T
        self._observe = np.hstack([mounting.rotation.T, np.zeros((3, 6)), self._lever])

    @property
    def strained(self) -> bool:
        """Whether recent measurements have been further from their predictions than a sound set-up allows."""
        return self._strain > 6 or self._noise_gain > 8

    @property
    def bias(self) -> Array:
        """Accelerometer, then gyro."""
        return self._x[6:]

    def radar_velocity(self) -> Belief:
        covariance = self._observe.dot(self._p).dot(self._observe.T) + self._lever_noise
        return Belief(self._observe.dot(self._x) - self._lever.dot(self._rate), covariance)

    def inertial(self, turn: Array) -> Inertial:
        x = self._x.copy()
        return Inertial(self._rate - x[_BG], turn, x[_G], x[_BA], x[_BG])

    def explains_by_gravity(self, force: Array) -> bool:
        """Whether this specific force means no acceleration, as far as the filter knows gravity."""
        return norm(force - self._x[_BA] + self._x[_G]) < 0.3 + 2 * math.sqrt(trace(self._p[_G, _G]))

    def predict(self, span: ImuSpan) -> tuple[Array, Array]:
        """Follow the IMU. Returns the span's rotation and integrated specific force, as `ImuSpan.integrate`."""
        if not self._aligned:
            self._align(span)
        self._rate = span.values[-1, 3:]
        if span.duration <= _LONGEST_STEP or len(span.times) < 3:
            return self._step(span)
        middle = len(span.times) // 2
        turn, gained = self.predict(ImuSpan(span.times[: middle + 1], span.values[: middle + 1]))
        later_turn, later_gained = self.predict(ImuSpan(span.times[middle:], span.values[middle:]))
        return turn @ later_turn, gained + turn @ later_gained

    def coast(self, duration: float) -> None:
        """With no IMU to follow, the radar keeps its velocity and the attitude is lost."""
        self._aligned = False
        self._p[_BG, _BG] += _WALKS[2] ** 2 * min(duration, 3600.0) * IDENTITY
        sigma = min(duration * (_COAST_ACCELERATION + _COAST_TURN * norm(self._x[_V])), UNKNOWN_SPEED)
        self._forget(_V, self._p[_V, _V] + sigma**2 * IDENTITY)

    def update(self, prediction: Belief, measured: Belief) -> None:
        """Take in a measurement of the radar's velocity. `prediction` is the current `radar_velocity()`."""
        innovation, weight = (
            measured.velocity - prediction.velocity,
            inverse(prediction.covariance + measured.covariance),
        )
        self._correct(self._p.dot(self._observe.T), weight, innovation)
        if self._aligned:
            # Surprises that are too large on average mean a noisier IMU, or a worse mounting, than assumed.
            surprise = min(float(innovation.dot(weight).dot(innovation)) - 3, 20.0)
            self._strain += 0.3 * (surprise + 3 - self._strain)
            self._noise_gain = min(max(self._noise_gain * math.exp(0.02 * surprise), 1.0), _MAX_NOISE_GAIN)

    @property
    def knows_gyro_bias(self) -> bool:
        return trace(self._p[_BG, _BG]) < 0.003**2

    def learn_gyro_bias(self, span: ImuSpan) -> None:
        """At rest the gyro reads its bias. Nothing else shows the part about the vertical, which the heading needs."""
        innovation, prior = span.mean()[3:] - self._x[_BG], self._p[_BG, _BG]
        if span.duration and norm(innovation) < 0.01 + 2 * math.sqrt(trace(prior)):  # else it turns about the radar
            self._correct(
                self._p[:, _BG], inverse(prior + self._noise.gyro_noise**2 / span.duration * IDENTITY), innovation
            )

    def restart(self, start: Belief, keep_attitude: bool) -> None:
        """Forget the velocity and start again from the radar's given one."""
        if not keep_attitude:
            self._aligned, self._x[_BA] = False, 0.0
            if not self.knows_gyro_bias:
                self._x[_BG] = 0.0
                self._forget(_BG, _START_SIGMAS[3] ** 2 * IDENTITY)
        self._x[_V] = self._mounting.to_body(start.velocity, self._rate - self._x[_BG])
        self._forget(_V, self._mounting.rotation @ start.covariance @ self._mounting.rotation.T)
        self._strain = 30.0
        self._p[_G, _G] += 0.5**2 * IDENTITY
        self._p[_BA, _BA] += 0.3**2 * IDENTITY

    def _correct(self, cross: Array, weight: Array, innovation: Array) -> None:
        gain = cross.dot(weight)
        self._x += gain.dot(innovation)
        self._p = symmetric(self._p - gain.dot(cross.T))

    def _align(self, span: ImuSpan) -> None:
        """Take gravity to oppose the specific force, with enough doubt to cover a start in motion."""
        self._x[_V] += self._mounting.lever @ (span.values[0, 3:] - self._rate)  # the radar's velocity stays
        mean = span.mean()
        force = mean[:3] - self._x[_BA] - skew(mean[3:] - self._x[_BG]) @ self._x[_V]
        down = -force / max(norm(force), 1e-6)
        across, along, accel_bias, _ = _START_SIGMAS
        self._x[_G] = GRAVITY * down
        self._forget(_G, across**2 * IDENTITY + (along**2 - across**2) * np.outer(down, down))
        self._forget(_BA, accel_bias**2 * IDENTITY)
        self._aligned = True

    def _forget(self, part: slice, covariance: Array) -> None:
        self._p[part], self._p[:, part] = 0.0, 0.0
        self._p[part, part] = covariance

    def _step(self, span: ImuSpan) -> tuple[Array, Array]:
        x, f, dt = self._x, self._transition, span.duration
        turn, gained = span.integrate(x[6:])
        change = gained + x[_G] * dt
        velocity, gravity = (x[_V] + change).dot(turn), x[_G].dot(turn)
        x[_V], x[_G] = velocity, gravity

        back = turn.T
        f[_V, _V] = f[_G, _G] = back
        f[_V, _G] = back * dt
        f[_V, _BA] = (back + IDENTITY) * (-dt / 2)
        by_angle = np.concatenate([velocity + gravity * (dt / 2), gravity]).dot(_STACKED_SKEWS).reshape(6, 3)
        f[:6, _BG] = by_angle * -dt

        peaks = np.abs(span.values).max(0).tolist()
        force, rate = max(peaks[:3]), max(peaks[3:])
        speed_error = norm(change) * (1.0 if force > _SHOCK_FORCE else _ACCEL_SCALE_ERROR)
        angle_error = rate * dt * (0.3 if rate > _SHOCK_RATE else _GYRO_SCALE_ERROR)
        p = f.dot(self._p).dot(f.T)
        p[:6, :6] += (self._noise.gyro_noise**2 * dt + angle_error**2) * by_angle.dot(by_angle.T)
        diagonal = self._walk * dt
        diagonal[_V] = self._noise_gain * self._noise.accel_noise**2 * dt + speed_error**2
        p.ravel()[::13] += diagonal
        self._p = p
        return turn, gained
