"""A scan's cost as a user meets it: the `compute_us` of `creve replay`, against textbook RANSAC in the same run.

Usage: estimator_cost.py [CASE...], each a folder with a bag and any params.yaml. With none, it simulates its own.
"""

import csv
import subprocess
import sys
import tempfile
import time
from dataclasses import replace
from pathlib import Path

from creve_ros.process import limit_blas_threads

limit_blas_threads()
sys.path.insert(0, str(Path(__file__).parent.parent / "test"))  # for `several_radars`

import numpy as np

from creve_ros.build import describe_build
from creve_ros.core.types import Array
from creve_ros.parameter_file import format_parameters
from creve_ros.simulator.messages import write_bag, write_simulation
from creve_ros.simulator.scenario import Scenario, Spell
from several_radars import all_round, messages_of_several, parameters_of_several

CREVE = [sys.executable, "-c", "import sys, creve_ros.cli; sys.exit(creve_ros.cli.main())"]
PAIRS = 5  # the two take turns, so that a busy machine slows both
USUAL = Scenario(duration=80.0, moves_from=-10.0)
SCENES = {
    "plain": USUAL,
    "crowded: 80% on a mover": replace(USUAL, duration=40.0, spells=(Spell("mover", 2, 40),)),
    "crowded: 85% ghosts": replace(USUAL, duration=40.0, spells=(Spell("ghosts", 2, 40, 0.85),)),
    **{f"plain, times {k}": replace(USUAL, points=USUAL.points * k, duration=40.0) for k in (64, 227, 682)},
}
BUSY_IMU = replace(USUAL, radar_rate=15.0, imu_rate=400.0)


def textbook(points: Array, doppler: Array, rng: np.random.Generator) -> Array:
    """RANSAC as it is usually written: 37 draws in a loop, then least squares. No IMU and no covariance."""
    rays, most, best = points / np.linalg.norm(points, axis=1, keepdims=True), 0, np.ones(len(points), bool)
    for _ in range(37):
        sample = rng.choice(len(rays), size=3, replace=False)
        inliers = np.abs(doppler + rays @ np.linalg.solve(rays[sample], -doppler[sample])) < 0.15
        if (count := int(inliers.sum())) > most:
            most, best = count, inliers
    return np.linalg.lstsq(rays[best], -doppler[best], rcond=None)[0]


def time_textbook(count: int) -> float:
    rng, seconds = np.random.default_rng(0), []
    for points in rng.uniform([1, -5, -2], [9, 5, 2], (100, count, 3)):
        doppler = rng.normal(-points[:, 0] / np.linalg.norm(points, axis=1), 0.04)
        started = time.perf_counter()
        textbook(points, doppler, rng)
        seconds.append(time.perf_counter() - started)
    return float(np.median(seconds) * 1e6)


def time_replay(case: Path, output: Path) -> tuple[int, Array]:
    """The median points of a scan, and the median, mean and 99th percentile of its microseconds."""
    arguments = ["replay", next(case.glob("*bag"), case), "--output", output]
    arguments += [word for file in case.glob("params.yaml") for word in ("--config", file)]
    subprocess.run([*CREVE, *map(str, arguments)], check=True, capture_output=True)
    with output.open() as file:
        points, cost = np.transpose([(int(row["points"]), int(row["compute_us"])) for row in csv.DictReader(file)])
    return round(np.median(points)), np.array([np.median(cost), cost.mean(), np.percentile(cost, 99)])


def simulated(folder: Path) -> dict[str, Path]:
    cases = {name: folder / str(k) for k, name in enumerate([*SCENES, "one radar at 15 Hz", "five such radars"])}
    for name, scenario in {**SCENES, "one radar at 15 Hz": BUSY_IMU}.items():
        write_simulation(cases[name], scenario)
    radars = all_round(BUSY_IMU, "abcde")
    write_bag(cases["five such radars"], messages_of_several(radars))
    (cases["five such radars"] / "params.yaml").write_text(format_parameters(parameters_of_several(radars)))
    return cases


def main() -> None:
    print(f"{describe_build()}\n\n| scans | points | median (us) | mean (us) | textbook (us) | median | mean | 99% |")
    print("|---" * 8 + "|")
    with tempfile.TemporaryDirectory() as folder:
        for name, case in ({path.name: path for path in map(Path, sys.argv[1:])} or simulated(Path(folder))).items():
            pairs = []
            for _ in range(PAIRS):
                points, ours = time_replay(case, Path(folder) / "out.csv")
                theirs = time_textbook(points)
                pairs.append((*ours[:2], theirs, *(ours / theirs)))
            row = "| {} | {} | {:.0f} | {:.0f} | {:.0f} | {:.2f} | {:.2f} | {:.1f} |"
            print(row.format(name, points, *np.median(pairs, axis=0)), flush=True)


if __name__ == "__main__":
    main()
