"""`platform: wheeled`: some point of the robot neither slips sideways nor leaves the ground.

The IMU's velocity is then `forward * speed - angular_velocity x axle` for two constant vectors, which driving reveals.
"""

import math
from typing import Any

import numpy as np

from creve_ros.core.geometry import IDENTITY, UNOBSERVED_VARIANCE, inverse, norm, skew
from creve_ros.core.inertial.filter import VelocityFilter
from creve_ros.core.kernels.points import GATE
from creve_ros.core.types import Array, Belief

_SLIP, _SLIP_ANGLE = 0.02, 0.005  # m/s and rad: the give of tyres and springs on firm ground
_AXLE_SIGMA = 2.0  # m from the IMU
_DRIFT = 1e-6  # share of their first doubt that both vectors regain each second, as load and tyres change
_GRIP_TIME = 0.5  # s in which it takes hold again after a skid
_MEMORY = 30.0  # s of driving behind the two vectors, and behind the share of it that slipped


def slip_variance(speed: Any) -> Any:
    return _SLIP**2 + (_SLIP_ANGLE * speed) ** 2


class Wheels:
    def __init__(self) -> None:
        self._forward: Array | None = None
        self._axle = np.zeros(3)
        self._doubt = np.diag([1.0] * 3 + [_AXLE_SIGMA**2] * 3)  # the covariance of both
        self._first_doubt = self._doubt
        self._skid = 0.0  # (m/s)^2 by which the robot has lately broken the rule
        self._driven = self._slipped = 0.0  # s

    @property
    def contradicted(self) -> bool:
        """Whether it slips most of the time, as a drone does."""
        return self._slipped > max(self._driven / 2, _MEMORY / 10)

    def hold(self, state: VelocityFilter, leads: bool) -> bool:
        """Take out a filter's sideways and vertical slip. Returns False, and leaves it, if it is clearly slipping."""
        if (forward := self._forward) is None:
            return True
        aside, lever = IDENTITY - np.outer(forward, forward), skew(self._axle)
        speed = float(forward.dot(state.state[:3]))
        slopes = aside @ np.hstack([speed * IDENTITY, -skew(state.angular_velocity)])
        slip = self._skid * (leads or self.contradicted) + slip_variance(speed)
        # The doubt on the two vectors is the same at every scan, so it must not count as fresh noise.
        covariance = GATE**2 * slopes @ self._doubt @ slopes.T + slip * IDENTITY
        h = aside @ np.hstack([IDENTITY, np.zeros((3, 6)), lever])
        return state.update(h, Belief(np.zeros(3), covariance), 2 * GATE**2) < 2 * GATE**2

    def learn(self, measured: Belief, rate: Array, duration: float) -> None:
        """From the IMU's velocity as a radar alone measured it."""
        velocity, weight = measured.velocity + np.cross(rate, self._axle), inverse(measured.covariance)
        self._skid *= math.exp(-duration / _GRIP_TIME * 2)
        if velocity.dot(weight).dot(velocity) < 4 * GATE**2:  # a standstill says nothing
            return
        forward = velocity / norm(velocity) if self._forward is None else self._forward
        pull = weight.dot(forward)
        speed = float(pull.dot(velocity) / pull.dot(forward))
        slopes, residual = np.hstack([speed * IDENTITY, -skew(rate)]), velocity - speed * forward
        noise = measured.covariance + (self._skid + slip_variance(speed)) * IDENTITY
        unknown = slopes @ self._doubt @ slopes.T + UNOBSERVED_VARIANCE * np.outer(forward, forward)
        if slipping := residual.dot(inverse(unknown + noise - self._skid * IDENTITY)).dot(residual) > 1.5 * GATE**2:
            self._skid = max(self._skid, float(residual.dot(residual)))
        else:
            # Its errors last, so a scan counts for no more than its share of that time.
            gain = self._doubt @ slopes.T @ inverse(unknown + noise * max(_GRIP_TIME / max(duration, 1e-3), 1.0))
            step = gain.dot(residual)
            self._forward, self._axle = (forward + step[:3]) / norm(forward + step[:3]), self._axle + step[3:]
            self._doubt = self._doubt - gain @ slopes @ self._doubt
        self._doubt = self._doubt + self._first_doubt * (_DRIFT * duration)
        fading = math.exp(-duration / _MEMORY)
        self._driven, self._slipped = self._driven * fading + duration, self._slipped * fading + duration * slipping
        if self.contradicted:  # or the two vectors came from a moving object
            self._doubt = self._doubt + (self._first_doubt - self._doubt) * (duration / _MEMORY)
