"""A Kalman filter on body velocity, gravity in the IMU frame, and both biases."""

import copy
import math

import numpy as np

from creve_ros.core.geometry import IDENTITY, Mounting, norm, skew, trace
from creve_ros.core.inertial.imu import ImuSpan
from creve_ros.core.kernels import kalman
from creve_ros.core.kernels.points import GATE
from creve_ros.core.types import GRAVITY, Array, Belief, Inertial

_V, _G, _BA, _BG = (slice(3 * k, 3 * k + 3) for k in range(4))
_READS_BIAS = np.hstack([np.zeros((3, 9)), IDENTITY])

TOP_SPEED = 30.0  # m/s, one sigma, of a robot about which nothing is known
MANOEUVRE = 2.0  # m/s^2 that a robot may accelerate by unseen: at the start, or while there is no IMU
RATE_VARIANCE = 0.02**2  # (rad/s)^2 of one bias-corrected gyro sample on a vibrating rig
WALKS = np.array([0.01, 0.005, 1e-4]) ** 2  # per sqrt(s): gravity and accelerometer bias in m/s^2, gyro bias in rad/s
_TURNING_ARM = 1.0  # m at which an unseen turn accelerates as much
_GRAVITY_SIGMA = 0.5  # m/s^2 of gravity's size at the start, and of its direction when a track is handed on
ACCEL_BIAS_SIGMA, GYRO_BIAS_SIGMA = 0.15, 0.04  # m/s^2 and rad/s of an uncalibrated MEMS IMU


class VelocityFilter:
    """A measurement is of `h @ state`, with the gyro's reading taken off its bias: see `Mounting.observation`."""

    def __init__(self) -> None:
        self.state = np.zeros(12)
        self.covariance = np.diag(np.repeat([0.0, _GRAVITY_SIGMA, ACCEL_BIAS_SIGMA, GYRO_BIAS_SIGMA], 3) ** 2)
        self.turn = IDENTITY  # rotates the IMU's axes into those before the latest prediction
        self._rate = np.zeros(3)  # the latest gyro reading
        self._aligned = self._rested = self._turning = False
        self._work = np.zeros(kalman.WORK)

    @property
    def bias(self) -> Array:
        """Accelerometer, then gyro."""
        return self.state[6:]

    @property
    def angular_velocity(self) -> Array:
        return self._rate - self.state[_BG]

    @property
    def turn_rate(self) -> float:
        return math.dist(self._rate.tolist(), self.state.tolist()[_BG])

    def belief(self, h: Array) -> Belief:
        kalman.observe(self.state, self.covariance, h, self._rate, RATE_VARIANCE, both := np.empty((4, 3)), self._work)
        return Belief.of(both)

    def inertial(self) -> Inertial:
        tilt_sigma, heading_sigma = kalman.report(x := self.state.copy(), self.covariance)
        return Inertial(self._rate - x[_BG], self.turn, x[_G], x[_BA], x[_BG], tilt_sigma, heading_sigma)

    def explains_by_gravity(self, force: Array, tolerance: float) -> bool:
        """Whether this specific force means no acceleration, as far as the filter knows gravity."""
        doubt = math.sqrt(trace(self.covariance[_G, _G]))
        return norm(force - self.state[_BA] + self.state[_G]) < tolerance + 2 * doubt

    def predict(self, span: ImuSpan, noise: Array) -> None:
        """Follow the IMU. `noise` holds its six squared densities, and then `WALKS`."""
        if not self._aligned:
            self.align(span)
        kalman.propagate(*span, noise, self.state, self.covariance, self._work)
        left = self._work[3, :4, :6].copy()
        self._rate, self.turn = left[3, 3:], left[:3, :3]

    def coast(self, duration: float, manoeuvre: float, turning: bool) -> None:
        """With no IMU to follow, the radar keeps its velocity and the attitude is lost.

        With `turning`, the gyro's bias stands in for the angular velocity, which several radars reveal between them.
        """
        self._aligned, change = False, min(abs(duration) * manoeuvre, TOP_SPEED) ** 2
        if not turning:
            kalman.coast(self.covariance, change)
            return
        self.covariance[_V, _V] += change * IDENTITY
        self.covariance[_BG, _BG] += (change / _TURNING_ARM**2 if self._turning else 1.0) * IDENTITY
        self._turning = True

    def update(self, h: Array, measured: Belief, gate: float = math.inf, heading_blind: bool = True) -> float:
        """Take in a measurement, unless it is over `gate` squared sigmas off. Returns by how many it was.

        A bias of the gyro about the vertical hardly shows in the velocity, less than any error of the mounting does.
        """
        variance, blind = RATE_VARIANCE if heading_blind else 0.0, heading_blind and self._aligned
        return kalman.update(
            self.state, self.covariance, h, self._rate, variance, measured.table, gate, blind, self._work
        )

    def learn_gyro_bias(self, span: ImuSpan, density: float) -> None:
        """At rest the gyro reads its bias, the vertical part too; unless the robot turns about the radar."""
        reading = Belief(span.mean()[3:] - self._rate, density / max(span.duration, 1e-6) * IDENTITY)
        self._rested |= self.update(_READS_BIAS, reading, 2 * GATE**2, heading_blind=False) < 2 * GATE**2

    def restarted(self, mounting: Mounting, start: Belief, keep_attitude: bool) -> "VelocityFilter":
        """A copy that forgets the velocity, and starts again from the radar's given one."""
        new = copy.copy(self)
        new.state, new.covariance = self.state.copy(), self.covariance.copy()
        if not keep_attitude:
            new._aligned, new.state[_BA] = False, 0.0
            if not (self._rested or self._turning):  # a bias learned in motion may be the very fault
                new.state[_BG] = 0.0
                new._forget(_BG, GYRO_BIAS_SIGMA**2 * IDENTITY)
        new.state[_V] = mounting.to_body(start.velocity, new.angular_velocity)
        new._forget(_V, mounting.rotation @ start.covariance @ mounting.rotation.T)
        new.covariance[_G, _G] += _GRAVITY_SIGMA**2 * IDENTITY
        return new

    def widen(self, factor: float) -> None:
        """After a surprise, which a wrong gravity may have caused as well as a wrong velocity."""
        if factor > 1:
            kalman.widen(self.covariance, factor)

    def take_rate(self, mounting: Mounting, rate: Array) -> None:
        """Learn of the gyro after a time without it. The radar's velocity stays."""
        before = self.angular_velocity
        if self._turning:
            self._turning, self.state[_BG] = False, 0.0
            self._forget(_BG, GYRO_BIAS_SIGMA**2 * IDENTITY)
        self._rate = rate
        self.state[_V] += mounting.lever @ (self.angular_velocity - before)

    def align(self, span: ImuSpan) -> None:
        """Take gravity to oppose the specific force, with enough doubt to cover a start in motion."""
        mean = span.mean() - self.bias
        force = mean[:3] - skew(mean[3:]) @ self.state[_V]
        down = -force / max(norm(force), 1e-6)
        self.state[_G] = GRAVITY * down
        self._forget(_G, MANOEUVRE**2 * IDENTITY + (_GRAVITY_SIGMA**2 - MANOEUVRE**2) * np.outer(down, down))
        self._forget(_BA, ACCEL_BIAS_SIGMA**2 * IDENTITY)
        self._aligned = True

    def _forget(self, part: slice, covariance: Array) -> None:
        self.covariance[part], self.covariance[:, part] = 0.0, 0.0
        self.covariance[part, part] = covariance
