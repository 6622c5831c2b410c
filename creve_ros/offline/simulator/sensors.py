"""Noisy readings of a simulated motion."""

import heapq
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.spatial.transform import Rotation

from creve_ros.core.types import Array
from creve_ros.offline.simulator.motion import Motion
from creve_ros.offline.simulator.scenario import Scenario, Spell

_BLOCK = 1000  # readings worked out at once, so that an hour needs no more memory than a minute
_FIRST_SCAN = 0.1013  # s: between two IMU samples, as on a real rig
_FIELD_OF_VIEW = np.radians([60.0, 40.0])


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


def readings(scenario: Scenario) -> Iterator[ImuReading | RadarReading]:
    """Both sensors in order of arrival: a scan comes 20 ms after it was measured."""
    streams: tuple[Iterator[ImuReading | RadarReading], ...] = (imu_readings(scenario), radar_readings(scenario))
    return heapq.merge(*streams, key=arrival)


def arrival(reading: ImuReading | RadarReading) -> float:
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
        values = np.hstack([state.specific_force, state.angular_velocity]) + rng.normal(bias, sigmas, (len(times), 6))
        yield from (ImuReading(time, row[:3], row[3:]) for time, row in zip(times.tolist(), values))


def radar_readings(s: Scenario) -> Iterator[RadarReading]:
    motion, rng = Motion(s), np.random.default_rng([s.seed, 2])
    for times in time_blocks(_FIRST_SCAN, s.duration, s.radar_rate):
        state = motion.at(times)
        to_radar = Rotation.from_quat(s.rotation_xyzw).inv()
        body = state.attitude.inv().apply(state.world_velocity)
        velocities = to_radar.apply(body + np.cross(state.angular_velocity, s.translation))
        for index, (time, velocity) in enumerate(zip(times.tolist(), velocities)):
            spell = next((spell for spell in s.spells if spell.start <= time < spell.end), None)
            if spell is None or spell.kind != "gap":
                yield RadarReading(
                    time, *_scan(s, rng, velocity, spell, to_radar * state.attitude[index].inv()), velocity
                )


def _scan(
    s: Scenario, rng: np.random.Generator, velocity: Array, spell: Spell | None, from_world: Rotation
) -> tuple[Array, Array]:
    count = rng.poisson(s.points)
    groups = [_targets(s, rng, count, velocity), _targets(s, rng, rng.poisson(s.points * s.ghost_share), None)]
    if spell:
        own = np.random.default_rng([s.seed, 3, int(spell.start * 1000) % 2**31])  # the same object in every scan
        bearing, heading = own.uniform(-0.4, 0.4), own.uniform(-0.7, 0.7) + np.pi * own.integers(2)
        speed = own.uniform(0.8, 1.5) * max(1.0, 0.4 * s.speed)
        mover = from_world.apply(speed * np.array([np.cos(heading), np.sin(heading), 0.0]))
        relative = {"mover": velocity - mover, "escort": np.zeros(3), "ghosts": None}[spell.kind]
        cluster = None if relative is None else (bearing, np.radians(spell.width_deg))
        if spell.share >= 1:
            groups, extra = [], count
        else:
            extra = round(count * spell.share / (1 - spell.share))
        groups.append(_targets(s, rng, extra, relative, cluster))
    table = rng.permutation(np.vstack(groups))
    doppler = table[:, 3]
    if s.doppler_step:
        doppler = np.rint(doppler / s.doppler_step) * s.doppler_step
    if s.max_doppler:
        doppler = (doppler + s.max_doppler) % (2 * s.max_doppler) - s.max_doppler
    return table[:, :3], doppler


def _targets(
    s: Scenario,
    rng: np.random.Generator,
    count: int,
    velocity: Array | None,
    cluster: tuple[float, float] | None = None,
) -> Array:
    """Rows of x, y, z, Doppler for targets that the radar passes at `velocity`; ghosts if that is None."""
    angles, ranges = rng.uniform(-_FIELD_OF_VIEW, _FIELD_OF_VIEW, (count, 2)), rng.uniform(1, 15, count)
    angles[:, 1] *= rng.uniform(0.4, 1, count)
    if cluster:
        angles = np.clip(rng.normal([cluster[0], 0], cluster[1], (count, 2)), -_FIELD_OF_VIEW, _FIELD_OF_VIEW)
        ranges = rng.uniform(2, 5, count)
    if velocity is None:
        doppler = rng.uniform(-3, 3, count) * max(1.0, 0.5 * s.speed)
    else:
        doppler = rng.normal(-_directions(angles, s.planar) @ velocity, s.doppler_noise)
    seen = _directions(rng.normal(angles, np.radians(s.angle_noise_deg)), s.planar)
    return np.column_stack([seen * (ranges * max(1.0, 0.4 * s.speed))[:, None], doppler])


def _directions(angles: Array, planar: bool) -> Array:
    azimuth, elevation = angles[:, 0], angles[:, 1] * (not planar)
    return np.column_stack(
        [np.cos(azimuth) * np.cos(elevation), np.sin(azimuth) * np.cos(elevation), np.sin(elevation)]
    )
