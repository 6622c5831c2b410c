"""What each departure from the paper is worth: `creve` with that one taken out, on simulated scenes, as Markdown."""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from dataclasses import replace
from typing import Any
from unittest.mock import patch

import numpy as np

from creve_ros.config import Config
from creve_ros.core.creve import consensus, result, standstill, track, tracks
from creve_ros.core.estimator import Estimator
from creve_ros.core.inertial import filter as velocity_filter
from creve_ros.core.inertial import process_noise
from creve_ros.core.radar import patches
from creve_ros.core.radar.noise import PointNoise
from creve_ros.core.radar.own_body import OwnBody
from creve_ros.core.rig import Rig
from creve_ros.offline.simulator.scenario import SCENARIOS, Scenario, Spell
from creve_ros.offline.simulator.sensors import ImuReading, readings

SEEDS = range(8)
_SPELLS = (Spell("mover", 5, 8), Spell("ghosts", 10, 13, 0.85))
SCENES = {
    "bad start": replace(SCENARIOS["sparse"], moves_from=-10, duration=6.5, spells=(Spell("mover", 0, 3),)),
    "own body": replace(SCENARIOS["robot"], duration=15, speed=0.4, own_body=40),
    "rough crowd": replace(SCENARIOS["rough"], duration=14, speed=1.5, spells=_SPELLS),
    "sparse crowd": replace(SCENARIOS["sparse"], duration=10, spells=(Spell("mover", 5, 8, 0.7),)),
    "no zeros": replace(SCENARIOS["sparse"], duration=12, moves_until=7, ghost_share=0),
    "traffic": replace(SCENARIOS["traffic"], duration=10),
}
SCORED_FROM = {"bad start": 4.0}
_UNLEARNED: dict[str, Any] = {"ACCEL_BIAS_SIGMA": 1e-6, "GYRO_BIAS_SIGMA": 1e-6}


def nothing(*_: Any) -> None:
    return None


@contextmanager
def together(first: AbstractContextManager[Any], second: AbstractContextManager[Any]) -> Iterator[None]:
    with first, second:
        yield


REMOVALS: dict[str, Callable[[], AbstractContextManager[Any]]] = {
    "nothing": nullcontext,
    "rival tracks": lambda: patch.object(tracks, "_MOST_TRACKS", 1),
    "their history": lambda: patch.object(track, "_HISTORY_TIME", 0.1),
    "the second look": lambda: patch.object(track.Track, "prefers", nothing),
    "the cap on a patch": lambda: together(*(patch.object(home, "PATCH_VOTES", 1e6) for home in (patches, consensus))),
    "own-body returns": lambda: patch.object(OwnBody, "density", lambda _, survey, __: np.zeros(len(survey.scan))),
    "the filter's biases": lambda: together(
        patch.multiple(velocity_filter, **_UNLEARNED), patch.object(process_noise, "WALKS", [1e-4, 0.0, 0.0])
    ),
    "measured vibration": lambda: patch.object(process_noise, "vibration", nothing),
    "learned point noise": lambda: patch.object(PointNoise, "learn", nothing),
    "the bins of a coarse step": lambda: patch.object(track, "COARSE_STEP", np.inf),
    "missing points": lambda: patch.object(standstill, "note_missing_points", nothing),
    "filling in weak axes": lambda: patch.object(result, "_WEAK", 1e3),
    "doubting weak evidence": lambda: patch.object(consensus, "_CHANCE_REACH", 1e-6),
    "widening on a surprise": lambda: patch.object(velocity_filter.VelocityFilter, "widen", nothing),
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
    main()
