"""What each departure from the paper is worth: `creve` with that one taken out, on simulated scenes, as Markdown.

Compiled modules cannot be patched, so this runs itself again uncompiled.
"""

import os
import subprocess
import sys
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from dataclasses import replace
from typing import Any
from unittest.mock import patch

import numpy as np

from creve_ros.build import is_compiled
from creve_ros.config import Config
from creve_ros.core.algebra import ZERO, isotropic
from creve_ros.core.blocks import BlockMatrix
from creve_ros.core.creve import consensus, identity, method, mixture, output, track, tracker
from creve_ros.core.creve.monitor import Monitor
from creve_ros.core.creve.range_bands import RangeBands
from creve_ros.core.inertial import filter as velocity_filter
from creve_ros.core.inertial import process_noise
from creve_ros.core.radar import detections
from creve_ros.core.radar.noise import PointNoise
from creve_ros.core.radar.own_body import OwnBody
from creve_ros.core.rig import Rig
from creve_ros.estimator import Estimator
from creve_ros.simulator.scenario import SCENARIOS, Scenario, Spell
from creve_ros.simulator.sensors import ImuReading, readings

SEEDS = range(4)
_SPELLS = (Spell("mover", 5, 8), Spell("ghosts", 10, 13, 0.85))
SCENES = {
    "bad start": replace(SCENARIOS["sparse"], moves_from=-10, duration=6.5, spells=(Spell("mover", 0, 3),)),
    "own body": replace(SCENARIOS["robot"], duration=15, speed=0.4, own_body=40),
    "rough crowd": replace(SCENARIOS["rough"], duration=14, speed=1.5, spells=_SPELLS),
    "sparse crowd": replace(SCENARIOS["sparse"], duration=10, spells=(Spell("mover", 5, 8, 0.7),)),
    "no zeros": replace(SCENARIOS["sparse"], duration=12, moves_until=7, ghost_share=0),
    "traffic": replace(SCENARIOS["traffic"], duration=10),
    "forklift": replace(SCENARIOS["forklift"], duration=16, spells=(Spell("departure", 7, 16, 0.5, visible=0.1),)),
    "lift": replace(SCENARIOS["lift"], duration=16),
    "people": replace(SCENARIOS["robot"], traffic=0, duration=16, spells=(Spell("walkers", 6, 16, 0.5, visible=0.2),)),
}
SCORED_FROM = {"bad start": 4.0}
_UNLEARNED: dict[str, Any] = {
    "ACCEL_BIAS_SIGMA": 1e-6,
    "GYRO_BIAS_SIGMA": 1e-6,
    "_RANDOM_WALKS": BlockMatrix.diagonal([ZERO, isotropic(1e-4), ZERO, ZERO]),
}


def nothing(*_: Any) -> None:
    return None


@contextmanager
def together(first: AbstractContextManager[Any], second: AbstractContextManager[Any]) -> Iterator[None]:
    with first, second:
        yield


REMOVALS: dict[str, Callable[[], AbstractContextManager[Any]]] = {
    "nothing": nullcontext,
    "more than one track": lambda: patch.object(tracker, "_MOST_TRACKS", 1),
    "the monitor": lambda: patch.object(Monitor, "check", nothing),
    "a track's continuity": lambda: patch.multiple(
        identity, _MOST_CONTINUITY=1e-9, _LONGEST_MEMORY=0.3, _SHORTEST_MEMORY=0.3
    ),
    "the votes": lambda: patch.object(detections.Detections, "_share_votes", nothing),
    "the range bands' reliability": lambda: patch.object(RangeBands, "add", nothing),
    "the paper's box": lambda: patch.object(output, "inside_box", lambda measured, *_: measured),
    "the limit on a cell's count": lambda: together(
        *(patch.object(module, "COUNT_PER_CELL", 1e6) for module in (detections, mixture))
    ),
    "own-body returns": lambda: patch.object(OwnBody, "densities", lambda _, found, __: [0.0] * len(found.points)),
    "the filter's biases": lambda: patch.multiple(velocity_filter, **_UNLEARNED),
    "the measured vibration": lambda: patch.object(process_noise, "vibration", nothing),
    "the learned point noise": lambda: patch.object(PointNoise, "learn", nothing),
    "the bins of a coarse step": lambda: patch.object(track, "COARSE_STEP", np.inf),
    "the missing points": lambda: patch.object(method, "missing_points", nothing),
    "filling in weak axes": lambda: patch.object(output, "_WEAK_SIGMA", 1e3),
    "the variance for a chance consensus": lambda: patch.object(consensus, "_CHANCE_REACH", 1e-6),
    "inflation after a large innovation": lambda: patch.object(velocity_filter.VelocityFilter, "inflate", nothing),
}


def squared_errors(name: str, scenario: Scenario, stream: list[Any]) -> list[list[float]]:
    """Of the twist and of the fused twist. A scan without an estimate keeps the one before it."""
    estimator, last, errors = Estimator(Config.from_parameters(scenario.parameters())), np.zeros((2, 3)), []
    for reading in stream:
        if isinstance(reading, ImuReading):
            estimator.add_imu(reading.time, reading.acceleration, reading.angular_velocity)
            continue
        kept = (reading.doppler != 0) | (name != "no zeros")  # clutter removal
        estimate = estimator.add_scan(reading.time, reading.points[kept], reading.doppler[kept])
        last = np.array([estimate.velocity, estimate.fused_velocity]) if estimate.valid else last
        if reading.time >= SCORED_FROM.get(name, 0.5):
            errors.append(((last - reading.true_velocity) ** 2).sum(1).tolist())
    return errors


def main() -> None:
    streams = {name: [list(readings(replace(scene, seed=seed))) for seed in SEEDS] for name, scene in SCENES.items()}
    print(f"| taken out | {' | '.join(SCENES)} |\n|---{'|---' * len(SCENES)}|")
    for removed, removal in REMOVALS.items():
        cells = []
        for name, scene in SCENES.items():
            with removal(), patch.object(Rig, "calibrate", nothing):  # the set-up is sound, and its study is slow
                errors = [squared_errors(name, scene, stream) for stream in streams[name]]
            cells.append("{:.3f} / {:.3f}".format(*np.sqrt(np.vstack(errors).mean(0))))
        print(f"| {removed} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    if is_compiled():
        sys.exit(subprocess.call([sys.executable, __file__], env={**os.environ, "CREVE_UNCOMPILED": "1"}))
    main()
