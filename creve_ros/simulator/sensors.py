"""Noisy readings of a simulated motion."""

import heapq
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.spatial.transform import Rotation

from creve_ros.core.types import Array
from creve_ros.simulator.motion import Motion
from creve_ros.simulator.scenario import Scenario
from creve_ros.simulator.scene import Scene
from creve_ros.simulator.spells import floor_acceleration

_BLOCK = 1000  # readings worked out at once, so that an hour needs no more memory than a minute
_FIRST_SCAN = 0.1013  # s: between two IMU samples, as on a real rig
_SPIN_UP = 0.3  # s in which wheels that lose their grip gain 1 m/s


@dataclass(frozen=True)
class ImuReading:
    time: float
    acceleration: Array
    angular_velocity: Array


@dataclass(frozen=True)
class RadarReading:
    time: float
    points: Array
    doppler: Array
    true_velocity: Array


@dataclass(frozen=True)
class WheelReading:
    time: float
    speed: float


def readings(scenario: Scenario) -> Iterator[ImuReading | RadarReading]:
    """Radar and IMU in order of arrival: a scan comes 20 ms after it was measured."""
    streams: tuple[Iterator[ImuReading | RadarReading], ...] = (imu_readings(scenario), radar_readings(scenario))
    return heapq.merge(*streams, key=arrival)


def arrival(reading: ImuReading | RadarReading | WheelReading) -> float:
    return reading.time + (0.02 if isinstance(reading, RadarReading) else 0.001)


def time_blocks(start: float, end: float, rate: float) -> Iterator[Array]:
    count = int((end - start) * rate) + 1
    for first in range(0, count, _BLOCK):
        yield start + np.arange(first, min(first + _BLOCK, count)) / rate


def imu_readings(s: Scenario) -> Iterator[ImuReading]:
    motion, rng = Motion(s), np.random.default_rng([s.seed, 1])
    bias = rng.normal(0, [0.08] * 3 + [0.01] * 3)
    sigmas = np.repeat([s.accel_noise, s.gyro_noise], 3) * np.sqrt(s.imu_rate)
    for times in time_blocks(0.0, s.duration + 0.05, s.imu_rate):
        state = motion.at(times)
        force = state.specific_force + state.attitude.inv().apply(floor_acceleration(s, times))
        values = np.hstack([force, state.angular_velocity]) + rng.normal(bias, sigmas, (len(times), 6))
        if s.vibration:  # it comes and goes with the speed, and is far too fast for the IMU to resolve
            level = s.vibration * np.minimum(np.linalg.norm(state.world_velocity, axis=1) / max(s.speed, 1e-9), 1.0)
            values += rng.normal(0, np.outer(level, [1.0] * 3 + [0.03] * 3))
        yield from (ImuReading(time, row[:3], row[3:]) for time, row in zip(times.tolist(), values))


def wheel_readings(s: Scenario) -> Iterator[WheelReading]:
    """The forward speed of the axle, with 1% of noise."""
    motion, rng = Motion(s), np.random.default_rng([s.seed, 9])
    for times in time_blocks(0.0, s.duration + 0.05, s.wheel_rate) if s.wheel_rate else ():
        state, to_robot = motion.at(times), Rotation.from_quat(s.imu_xyzw)
        velocity = to_robot.apply(state.attitude.inv().apply(state.world_velocity))
        speeds = velocity[:, 0] - to_robot.apply(state.angular_velocity)[:, 2] * s.axle[1]
        speeds += np.clip(np.minimum(times - s.wheel_spin[0], s.wheel_spin[1] - times) / _SPIN_UP, 0, 1)
        speeds *= s.wheel_scale * rng.normal(1, 0.01, len(times))
        yield from map(WheelReading, times.tolist(), speeds.round(3).tolist())


def radar_readings(s: Scenario) -> Iterator[RadarReading]:
    motion, scene = Motion(s), Scene(s)
    for times in time_blocks(_FIRST_SCAN + 0.0173 * s.radar, s.duration, s.radar_rate):
        state = motion.at(times)
        to_radar = Rotation.from_quat(s.rotation_xyzw).inv()
        body = state.attitude.inv().apply(state.world_velocity)
        velocities = to_radar.apply(body + np.cross(state.angular_velocity, s.translation))
        for index, (time, velocity) in enumerate(zip(times.tolist(), velocities)):
            spell = next((spell for spell in s.spells if spell.start <= time < spell.end), None)
            if spell is None or spell.kind != "gap":
                points, doppler = scene.scan(time, velocity, spell, to_radar * state.attitude[index].inv())
                yield RadarReading(time, points, doppler, velocity)
