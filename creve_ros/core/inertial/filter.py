"""A Kalman filter on body velocity, gravity in the IMU frame, and both biases."""

import copy
import math

import numpy as np

from creve_ros.core.geometry import IDENTITY, Mounting, inverse, norm, skew, symmetric, trace
from creve_ros.core.inertial.imu import ImuSpan
from creve_ros.core.inertial.odometry import RATE_VARIANCE
from creve_ros.core.kernels.points import GATE
from creve_ros.core.types import GRAVITY, Array, Belief, Inertial

_V, _G, _BA, _BG = (slice(3 * k, 3 * k + 3) for k in range(4))
_STACKED_SKEWS = np.kron(np.eye(2), [skew(axis).ravel() for axis in IDENTITY])  # two vectors to their two matrices

TOP_SPEED = 30.0  # m/s, one sigma, of a robot about which nothing is known
MANOEUVRE = 2.0  # m/s^2 that a robot may accelerate by unseen: at the start, or while there is no IMU
_GRAVITY_SIGMA = 0.5  # m/s^2 of gravity's size at the start, and of its direction when a track is handed on
_ACCEL_BIAS_SIGMA, _GYRO_BIAS_SIGMA = 0.15, 0.04  # m/s^2 and rad/s of an uncalibrated MEMS IMU
_WALKS = np.repeat([0.0, 0.01, 0.005, 1e-4], 3) ** 2  # per sqrt(s): gravity, accelerometer bias, gyro bias
_SCALE_ERROR = 0.02  # share of each change of velocity: scale, alignment and timing errors
_LONGEST_STEP = 0.2  # s over which the linearisation holds


class VelocityFilter:
    def __init__(self) -> None:
        self._x = np.zeros(12)
        self._p = np.diag(np.repeat([0.0, _GRAVITY_SIGMA, _ACCEL_BIAS_SIGMA, _GYRO_BIAS_SIGMA], 3) ** 2)
        self._rate = np.zeros(3)  # the latest gyro reading
        self._aligned = self._rested = False
        self.turn = IDENTITY  # rotates the IMU's axes into those before the latest prediction

    @property
    def bias(self) -> Array:
        """Accelerometer, then gyro."""
        return self._x[6:]

    @property
    def angular_velocity(self) -> Array:
        return self._rate - self._x[_BG]

    def radar_velocity(self, mounting: Mounting) -> Belief:
        observe, lever = mounting.observation, mounting.radar_lever
        covariance = observe.dot(self._p).dot(observe.T) + RATE_VARIANCE * lever.dot(lever.T)
        return Belief(observe.dot(self._x) - lever.dot(self._rate), covariance)

    def inertial(self) -> Inertial:
        x = self._x.copy()
        return Inertial(self._rate - x[_BG], self.turn, x[_G], x[_BA], x[_BG])

    def explains_by_gravity(self, force: Array, tolerance: float) -> bool:
        """Whether this specific force means no acceleration, as far as the filter knows gravity."""
        return norm(force - self._x[_BA] + self._x[_G]) < tolerance + 2 * math.sqrt(trace(self._p[_G, _G]))

    def predict(self, span: ImuSpan, densities: Array) -> None:
        """Follow the IMU, whose squared noise densities are given."""
        if not self._aligned:
            self._align(span)
        self._rate, self.turn = span.values[-1, 3:], IDENTITY
        for part in span.split(_LONGEST_STEP):
            self._step(part, densities)

    def coast(self, duration: float, manoeuvre: float) -> None:
        """With no IMU to follow, the radar keeps its velocity and the attitude is lost."""
        self._aligned = False
        sigma = min(duration * manoeuvre, TOP_SPEED)
        self._forget(_V, self._p[_V, _V] + sigma**2 * IDENTITY)

    def update(self, mounting: Mounting, measured: Belief) -> None:
        """Take in a measurement of a radar's velocity."""
        belief = self.radar_velocity(mounting)
        weight = inverse(belief.covariance + measured.covariance)
        self._correct(self._p.dot(mounting.observation.T), weight, measured.velocity - belief.velocity)

    def learn_gyro_bias(self, span: ImuSpan, density: float) -> None:
        """At rest the gyro reads its bias. Nothing else shows the part about the vertical, which the heading needs."""
        innovation = span.mean()[3:] - self._x[_BG]
        weight = inverse(self._p[_BG, _BG] + density / max(span.duration, 1e-6) * IDENTITY)
        if innovation.dot(weight).dot(innovation) < 2 * GATE**2:  # else it turns about the radar
            self._correct(self._p[:, _BG], weight, innovation)
            self._rested = True

    def restarted(self, mounting: Mounting, start: Belief, keep_attitude: bool) -> "VelocityFilter":
        """A copy that forgets the velocity, and starts again from the radar's given one."""
        new = copy.copy(self)
        new._x, new._p = self._x.copy(), self._p.copy()
        if not keep_attitude:
            new._aligned, new._x[_BA] = False, 0.0
            if not self._rested:  # a bias learned in motion may be the very fault
                new._x[_BG] = 0.0
                new._forget(_BG, _GYRO_BIAS_SIGMA**2 * IDENTITY)
        new._x[_V] = mounting.to_body(start.velocity, new._rate - new._x[_BG])
        new._forget(_V, mounting.rotation @ start.covariance @ mounting.rotation.T)
        new._p[_G, _G] += _GRAVITY_SIGMA**2 * IDENTITY
        return new

    def widen(self, factor: float) -> None:
        self._p[_V, _V] *= factor

    def take_rate(self, mounting: Mounting, rate: Array) -> None:
        """Learn of the gyro after a time without it. The radar's velocity stays."""
        self._x[_V] += mounting.lever @ (rate - self._rate)
        self._rate = rate

    def _correct(self, cross: Array, weight: Array, innovation: Array) -> None:
        gain = cross.dot(weight)
        self._x += gain.dot(innovation)
        self._p = symmetric(self._p - gain.dot(cross.T))

    def _align(self, span: ImuSpan) -> None:
        """Take gravity to oppose the specific force, with enough doubt to cover a start in motion."""
        mean = span.mean()
        force = mean[:3] - self._x[_BA] - skew(mean[3:] - self._x[_BG]) @ self._x[_V]
        down = -force / max(norm(force), 1e-6)
        self._x[_G] = GRAVITY * down
        self._forget(_G, MANOEUVRE**2 * IDENTITY + (_GRAVITY_SIGMA**2 - MANOEUVRE**2) * np.outer(down, down))
        self._forget(_BA, _ACCEL_BIAS_SIGMA**2 * IDENTITY)
        self._aligned = True

    def _forget(self, part: slice, covariance: Array) -> None:
        self._p[part], self._p[:, part] = 0.0, 0.0
        self._p[part, part] = covariance

    def _step(self, span: ImuSpan, densities: Array) -> None:
        x, f, dt = self._x, np.eye(12), span.duration
        turn, gained = span.integrate(x[6:])
        change = gained + x[_G] * dt
        velocity, gravity = (x[_V] + change).dot(turn), x[_G].dot(turn)
        x[_V], x[_G], self.turn = velocity, gravity, self.turn.dot(turn)

        back = turn.T
        f[_V, _V] = f[_G, _G] = back
        f[_V, _G] = back * dt
        f[_V, _BA] = (back + IDENTITY) * (-dt / 2)
        by_angle = np.concatenate([velocity + gravity * (dt / 2), gravity]).dot(_STACKED_SKEWS).reshape(6, 3)
        f[:6, _BG] = by_angle * -dt

        speed_error = norm(change) * _SCALE_ERROR
        p = f.dot(self._p).dot(f.T)
        p[:6, :6] += (by_angle * (densities[3:] * dt)).dot(by_angle.T)
        diagonal = _WALKS * dt
        diagonal[_V] = densities[:3] * dt + speed_error**2
        p.ravel()[::13] += diagonal
        self._p = p
