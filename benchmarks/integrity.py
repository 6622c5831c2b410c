"""How often each method misleads, and how often it is of use, in random scenes, as Markdown.

Usage: integrity.py [RUNS [FIRST_SEED]]. Each run is a robot, a car or a drone to which two things happen.

misleading  the twist or the fused twist is over 0.3 m/s off, and over five of its own sigmas along that error
available   the twist is within 0.3 m/s, and says so: the root of its covariance's trace is under 0.5 m/s
"""

import sys
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from typing import get_args

from creve_ros.process import limit_blas_threads

limit_blas_threads()

import numpy as np

from creve_ros import Config, Estimate, Estimator
from creve_ros.core.types import Array
from creve_ros.simulator.scenario import SCENARIOS, Scenario, Spell, SpellKind
from creve_ros.simulator.sensors import ImuReading, RadarReading, readings

METHODS = ("creve", "reve", "rave")
KINDS = [kind for kind in get_args(SpellKind) if kind != "gap"]
STARTS, AFTERMATH = (14.0, 34.0), 2.0  # s at which the spells begin, and s after one that count as part of it
MISLEADING_ERROR, MISLEADING_SIGMAS, WIDEST = 0.3, 5.0, 0.5
RIGS = {
    "robot": replace(SCENARIOS["robot"], traffic=0),
    "car": replace(SCENARIOS["robot"], traffic=0, speed=5.0, points=60, radar_rate=15.0, angle_noise_deg=(1.0, 1.5)),
    "drone": Scenario(persistent=True),
}


def random_scenario(seed: int) -> Scenario:
    rng, spells = np.random.default_rng(seed), []
    rig = RIGS[rng.choice(["robot", "robot", "car", "drone"])]
    for start in STARTS:
        kind = KINDS[rng.integers(len(KINDS))]
        visible = {"lift": 0.0, "water": 0.0, "ferry": 1.0, "ghosts": 1.0}.get(kind, rng.choice([0.0, 0.1, 0.2, 0.4]))
        spells.append(Spell(kind, start, start + rng.uniform(6, 12), rng.uniform(0.35, 0.65), visible=float(visible)))
    in_a_lift = any(spell.kind == "lift" for spell in spells)
    parks = in_a_lift or rng.random() < 0.3
    return replace(
        rig,
        seed=seed,
        duration=50.0,
        speed=rig.speed * rng.uniform(0.6, 1.3),
        moves_until=STARTS[0] - 2 if parks else rig.moves_until,
        vibration=float(rng.choice([0.0, 0.2, 0.6])),
        spells=tuple(spells),
    )


def misleads(velocity: Array, covariance: Array, truth: Array) -> bool:
    error = velocity - truth
    return bool(error @ error > max(MISLEADING_ERROR**2, MISLEADING_SIGMAS * np.sqrt(error @ covariance @ error)))


def judge(estimate: Estimate, truth: Array) -> tuple[bool, bool]:
    """Whether it misleads, and whether it is available."""
    if not estimate.valid:
        return False, False
    twist, fused = (estimate.velocity, estimate.covariance), (estimate.fused_velocity, estimate.fused_covariance)
    is_near = np.linalg.norm(estimate.velocity - truth) <= MISLEADING_ERROR
    return misleads(*twist, truth) or misleads(*fused, truth), bool(is_near and estimate.covariance.trace() < WIDEST**2)


def run(seed: int) -> tuple[list[str], Array]:
    """For each scan: what was happening, and each method's verdicts."""
    scenario = random_scenario(seed)
    estimators = [Estimator(Config.from_parameters(scenario.parameters() | {"method": name})) for name in METHODS]
    scenes, verdicts = [], []
    for reading in readings(scenario):
        if isinstance(reading, ImuReading):
            for estimator in estimators:
                estimator.add_imu(reading.time, reading.acceleration, reading.angular_velocity)
        else:
            scenes.append(scene_at(scenario, reading))
            estimates = [each.add_scan(reading.time, reading.points, reading.doppler) for each in estimators]
            verdicts.append([judge(estimate, reading.true_velocity) for estimate in estimates])
    return scenes, np.array(verdicts)


def scene_at(scenario: Scenario, scan: RadarReading) -> str:
    return next((spell.kind for spell in scenario.spells if spell.start <= scan.time < spell.end + AFTERMATH), "none")


def main() -> None:
    count, first = [*map(int, sys.argv[1:]), *(120, 0)[len(sys.argv) - 1 :]]
    with ProcessPoolExecutor() as pool:
        runs = list(pool.map(run, range(first, first + count)))
    scenes, verdicts = np.concatenate([run[0] for run in runs]), np.concatenate([run[1] for run in runs])
    print(f"| scene | scans | {' | '.join(METHODS)} |\n|---|---{'|---' * len(METHODS)}|")
    for scene in ("none", *KINDS, "all"):
        chosen = verdicts if scene == "all" else verdicts[scenes == scene]
        if len(chosen):
            cells = [f"{misleading:.2%} / {available:.0%}" for misleading, available in chosen.mean(0)]
            print(f"| {scene} | {len(chosen):,} | {' | '.join(cells)} |")


if __name__ == "__main__":
    main()
