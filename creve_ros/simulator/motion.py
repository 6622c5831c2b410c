"""Smooth random trajectories, as closed functions of time."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial.transform import Rotation

from creve_ros.core.inertial.filter import GRAVITY
from creve_ros.core.types import Array
from creve_ros.simulator.scenario import Scenario

_RAMP = 1.0  # s to get going and to stop, for each m/s
_BOUNCE, _BLOW = 0.3, 0.015  # m/s by which a footfall changes the vertical velocity, and the s that this takes
_TICK = 1e-4  # s, for numerical derivatives


@dataclass(frozen=True)
class State:
    """The IMU's true motion at n times."""

    attitude: Rotation
    world_velocity: Array
    angular_velocity: Array
    specific_force: Array


class Motion:
    def __init__(self, scenario: Scenario) -> None:
        self._scenario = scenario
        rng = np.random.default_rng([scenario.seed, 0])
        self._rates = 2 * np.pi * rng.uniform([0.05, 0.2, 0.5], [0.15, 0.4, 0.9], (6, 3))
        self._phases = rng.uniform(0, 2 * np.pi, (6, 3))

    def at(self, times: Array) -> State:
        (before, slower), (attitude, velocity), (after, faster) = (self._pose(times + k * _TICK) for k in (-1, 0, 1))
        acceleration = (faster - slower) / (2 * _TICK) + np.array([0, 0, GRAVITY])
        rate = (before.inv() * after).as_rotvec() / (2 * _TICK)
        return State(attitude, velocity, rate, attitude.inv().apply(acceleration))

    def _pose(self, times: Array) -> tuple[Rotation, Array]:
        s, going = self._scenario, self._going(times)
        tones = np.sin(times[:, None, None] * self._rates + self._phases)
        if s.motion == "wave":
            waves = tones @ np.array([0.7, 0.45, 0.2]) * going[:, None]
            angles = waves[:, 3:] * [0.9, 0.3, 0.3]
            velocity = (waves[:, :3] * [0.8, 0.7, 0.4] + np.outer(going, [0.5, 0, 0])) * s.speed
        elif s.motion == "spin":
            angles = np.outer(s.speed * np.logaddexp(0, 8 * (times - s.moves_from - 1)) / 8, [1, 0, 0])
            velocity = np.zeros((len(times), 3))
        else:
            before, heading, after = (self._heading(times + k * _TICK) for k in (-1, 0, 1))
            angles, rate = np.outer(heading, [1, 0, 0]), (after - before) / (2 * _TICK)
            if s.motion == "drive":
                speed = 1 + 0.2 * tones[:, 0, 0] + 0.02 * tones[:, 0, 1]
            else:  # stop and go
                speed = _smoothstep(0.7 + 0.6 * tones[:, 0, 0] + 0.15 * tones[:, 0, 1])
            slide = _smoothstep((times - s.skid[0]) * 2) * _smoothstep((s.skid[1] - times) * 2)
            forward = going * s.speed * speed + rate * s.axle[1]
            sideways = going * s.speed * 0.5 * slide - rate * s.axle[0]
            velocity = Rotation.from_euler("ZYX", angles).apply(np.column_stack([forward, sideways, 0 * times]))
        if s.footfalls:  # the body falls until the next foot strikes
            phase = times * s.footfalls % 1
            velocity[:, 2] += _BOUNCE * going * (_smoothstep(phase / (_BLOW * s.footfalls)) - phase - 0.5)
        return Rotation.from_euler("ZYX", angles) * Rotation.from_quat(s.imu_xyzw), velocity

    def _going(self, times: Array) -> Array:
        s = self._scenario
        ramp = _RAMP * max(s.speed, 1.0)
        going = _smoothstep((times - s.moves_from) / ramp) * _smoothstep((s.moves_until - times) / ramp)
        return going if s.speed > 0 else np.zeros_like(going)

    def _heading(self, times: Array) -> Array:
        weights = [0.5, 0.0, 0.0] if self._scenario.motion == "drive" else [0.9, 0.2, 0.0]
        return np.sin(times[:, None] * self._rates[3] + self._phases[3]) @ weights * self._going(times)


def _smoothstep(x: Array) -> Array:
    x = np.clip(x, 0, 1)
    return x**3 * (10 - 15 * x + 6 * x * x)
