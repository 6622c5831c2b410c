"""What a spell adds to the radar's view and to the IMU's readings."""

from typing import NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from creve_ros.core.types import Array
from creve_ros.simulator.scenario import Scenario, Spell

_WAITING = 0.3  # share of a departure for which the object stands, and of a ride before the floor sets off
_RAMP = 2.5  # s in which a floor reaches its speed, or stops


class Targets(NamedTuple):
    angles: Array  # (n, 2): azimuth and elevation
    ranges: Array
    velocities: Array  # over the floor, in the radar's axes


class View(NamedTuple):
    """The radar at one scan."""

    time: float
    velocity: Array  # in its own axes
    from_world: Rotation
    field: Array  # rad to either side, in azimuth and elevation
    scale: float  # of the world that it moves in


def own_draws(scenario: Scenario, spell: Spell) -> np.random.Generator:
    """These come out the same in every scan of a spell."""
    return np.random.default_rng([scenario.seed, 3, int(spell.start * 1000) % 2**31])


def targets(spell: Spell, view: View, count: int, own: np.random.Generator, rng: np.random.Generator) -> Targets:
    """Of the kinds that have a shape or a motion of their own."""
    age, across = view.time - spell.start, rng.uniform(-view.field, view.field, (count, 2))
    ahead = rng.normal([own.uniform(-0.3, 0.3), 0.0], 0.15, (count, 2))
    match spell.kind:
        case "departure":
            moving_for = max(age - _WAITING * (spell.end - spell.start), 0.0)
            speed = view.scale * min(own.uniform(0.3, 0.9) * moving_for, 1.5)
            heading = own.uniform(-0.8, 0.8)
            ranges = view.scale * rng.uniform(2.0, 2.8, count) + speed * min(moving_for, 2.0) / 2
            return Targets(ahead, ranges, speed * np.array([np.cos(heading), np.sin(heading), 0.0]))
        case "walkers":
            swing = rng.uniform(-0.9, 0.9, (count, 1)) * rng.integers(2, size=(count, 1))
            return Targets(ahead * [1.5, 2.0], rng.uniform(1.2, 1.8, count), (1 + swing) * view.velocity)
        case "crossing":
            angles = across * [0.9, 0.5]
            ranges = view.scale * own.uniform(2.0, 3.5) / np.cos(angles).prod(axis=1)
            return Targets(angles, ranges, np.array([0.0, view.scale * own.choice([-1, 1]) * own.uniform(1, 2.5), 0.0]))
        case "snow":
            drift = view.from_world.apply([*own.normal(0, 1, 2), -own.uniform(0.7, 2)])
            return Targets(across, rng.uniform(0.4, 5, count), rng.normal(drift, 0.1, (count, 3)))
        case "water":
            phase = 5 * across[:, 0] - 3 * age
            waves = 0.25 * np.column_stack([np.cos(phase), np.zeros(count), np.sin(phase)])
            return Targets(across * 0.7, rng.uniform(4.5, 6.5, count), view.from_world.apply(waves))
        case "lift":
            return Targets(across, 1.0 / np.cos(across).prod(axis=1) ** 0.5, np.zeros(3))
        case _:
            return Targets(np.zeros((0, 2)), np.zeros(0), np.zeros(3))


def floor_acceleration(scenario: Scenario, times: Array) -> Array:
    """(n, 3), in the world's axes. The radar's true velocity is that over the floor, so only the IMU feels this."""
    acceleration = np.zeros((len(times), 3))
    for spell in scenario.spells:
        if spell.kind in ("lift", "ferry"):
            speed = own_draws(scenario, spell).uniform(0.8, 2.5)
            sets_off = spell.start + _WAITING * (spell.end - spell.start)
            for start, sign in ((sets_off, 1), (spell.end - _RAMP, -1)):
                progress = np.clip((times - start) / _RAMP, 0, 1)
                pulse = 2 * speed / _RAMP * np.sin(np.pi * progress) ** 2
                acceleration[:, 2 if spell.kind == "lift" else 0] += sign * pulse
    return acceleration
