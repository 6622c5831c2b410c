"""`platform: wheeled`: some point of the robot neither slips sideways nor leaves the ground.

The IMU's velocity is then `forward * speed - angular_velocity x axle` for two constant vectors, which driving reveals.
"""

import math
from typing import Any

import numpy as np

from creve_ros.core.geometry import IDENTITY, UNOBSERVED_VARIANCE, Mounting, inverse, norm, skew
from creve_ros.core.inertial.filter import VelocityFilter
from creve_ros.core.kernels.points import GATE
from creve_ros.core.types import Array, Belief

_SLIP, _SLIP_ANGLE = 0.005, 0.005  # m/s and rad: the give of tyres and springs on firm ground
_FIRST_DOUBT = np.diag([1.0] * 3 + [2.0**2] * 3)  # rad and m: of the two vectors, before any driving
_ASKEW = 0.05  # rad by which an IMU that is meant to point ahead may be off
_AHEAD = 0.3  # rad within which a radar counts as looking that way
_DRIFT = 1e-6  # share of their first doubt that both vectors regain each second, as load and tyres change
_GRIP_TIME = 0.25  # s in which it takes hold again after a skid
_MEMORY = 30.0  # s of driving behind the two vectors, and behind the share of it that slipped


def slip_variance(speed: Any) -> Any:
    return _SLIP**2 + (_SLIP_ANGLE * speed) ** 2


class Wheels:
    def __init__(self) -> None:
        self._forward: Array | None = None
        self._axle = np.zeros(3)
        self._doubt = _FIRST_DOUBT  # the covariance of both
        self._presumed = False
        self._skid = 0.0  # (m/s)^2 by which the robot has lately broken the rule
        self._driven = self._slipped = 0.0  # s

    @property
    def contradicted(self) -> bool:
        """Whether it slips most of the time, as a drone does."""
        return self._slipped > max(self._driven / 2, _MEMORY / 10)

    def presume(self, boresight: Array) -> None:
        """Where the IMU's x is also the way that a radar looks, that is forward: until a clear view says otherwise."""
        if self._forward is None and abs(boresight[0]) > math.cos(_AHEAD) * norm(boresight):
            self._forward, self._presumed = IDENTITY[0], True
            self._doubt = np.diag([_ASKEW**2] * 3 + [*_FIRST_DOUBT.diagonal()[3:]])

    def narrowed(self, anything: Belief, pose: Mounting, rate: Array) -> Belief | None:
        """The velocities among these that the wheels allow a radar; None while that is not known."""
        if self._forward is None or self.contradicted:
            return None
        ahead, speed = self._forward.dot(pose.rotation), math.sqrt(anything.covariance[0, 0])
        aside = pose.rotation.T @ self._slack(speed, rate, self._skid, 1.0) @ pose.rotation
        turning = np.cross(rate, pose.translation - self._axle).dot(pose.rotation)
        return Belief(turning, aside + speed**2 * np.outer(ahead, ahead))

    def hold(self, state: VelocityFilter, leads: bool) -> bool:
        """Take out a filter's sideways and vertical slip. Returns False, and leaves it, if it is clearly slipping."""
        if (forward := self._forward) is None:
            return True
        # The doubt on the two vectors is the same at every scan, so it must not count as fresh noise.
        skid = self._skid * (leads or self.contradicted)
        slack = self._slack(
            float(forward.dot(state.state[:3])), state.angular_velocity, skid, 1.0 if self._presumed else GATE**2
        )
        h = (IDENTITY - np.outer(forward, forward)) @ np.hstack([IDENTITY, np.zeros((3, 6)), skew(self._axle)])
        return state.update(h, Belief(np.zeros(3), slack), 2 * GATE**2) < 2 * GATE**2

    def learn(self, measured: Belief, rate: Array, duration: float, clear: bool) -> None:
        """From the IMU's velocity as a radar alone measured it. Only a `clear` view of the world can show a skid."""
        velocity, weight = measured.velocity + skew(rate).dot(self._axle), inverse(measured.covariance)
        self._skid *= math.exp(-duration / _GRIP_TIME)
        if velocity.dot(weight).dot(velocity) < 4 * GATE**2:  # a standstill says nothing
            return
        if self._presumed:
            if not clear:
                return
            self._forward, self._doubt, self._presumed = None, _FIRST_DOUBT, False
        forward = velocity / norm(velocity) if self._forward is None else self._forward
        pull = weight.dot(forward)
        speed = float(pull.dot(velocity) / pull.dot(forward))
        slopes, residual = np.hstack([speed * IDENTITY, -skew(rate)]), velocity - speed * forward
        noise = measured.covariance + slip_variance(speed) * IDENTITY
        unknown = slopes @ self._doubt @ slopes.T + UNOBSERVED_VARIANCE * np.outer(forward, forward)
        slipping = residual.dot(inverse(unknown + noise)).dot(residual) > 1.5 * GATE**2
        if slipping:
            self._skid = max(self._skid, float(residual.dot(residual)))
        else:
            # Its errors last, so a scan counts for no more than its share of that time.
            noise = (noise + self._skid * IDENTITY) * max(_GRIP_TIME / max(duration, 1e-3), 1.0)
            gain = self._doubt @ slopes.T @ inverse(unknown + noise)
            step = gain.dot(residual)
            self._forward, self._axle = (forward + step[:3]) / norm(forward + step[:3]), self._axle + step[3:]
            self._doubt = self._doubt - gain @ slopes @ self._doubt
        fading = math.exp(-duration / _MEMORY)
        self._driven, self._slipped = self._driven * fading + duration, self._slipped * fading + duration * slipping
        # If it is contradicted, the two vectors may have come from a moving object.
        self._doubt = self._doubt + (_FIRST_DOUBT - self._doubt) * (
            duration * (1 / _MEMORY if self.contradicted else _DRIFT)
        )

    def _slack(self, speed: float, rate: Array, skid: float, doubts: float) -> Array:
        """The covariance of the velocity across the way ahead."""
        assert self._forward is not None
        slopes = (IDENTITY - np.outer(self._forward, self._forward)) @ np.hstack([speed * IDENTITY, -skew(rate)])
        return doubts * slopes @ self._doubt @ slopes.T + (skid + slip_variance(speed)) * IDENTITY
