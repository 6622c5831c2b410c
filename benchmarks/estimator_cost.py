"""The estimator's time a scan, against textbook RANSAC in the same run. Simulated data; no ROS needed."""

import time
from dataclasses import replace

from creve_ros.process import limit_blas_threads

limit_blas_threads()

import numpy as np  # noqa: E402

from creve_ros.config import Config  # noqa: E402
from creve_ros.core.types import Array  # noqa: E402
from creve_ros.offline import replay  # noqa: E402
from creve_ros.offline.simulator.messages import records  # noqa: E402
from creve_ros.offline.simulator.scenario import Scenario  # noqa: E402
from creve_ros.offline.simulator.sensors import radar_readings  # noqa: E402
from creve_ros.pipeline.pipeline import Output  # noqa: E402

ROUNDS = 7  # the two take turns, so that a busy machine slows both


def textbook(points: Array, doppler: Array, rng: np.random.Generator) -> Array:
    """RANSAC as it is usually written: 37 draws in a loop, then least squares. No IMU and no covariance."""
    rays = points / np.linalg.norm(points, axis=1, keepdims=True)
    candidates = []
    for _ in range(37):
        sample = rng.choice(len(rays), size=3, replace=False)
        velocity = np.linalg.solve(rays[sample], -doppler[sample])
        inliers = np.abs(doppler + rays @ velocity) < 0.15
        candidates.append((inliers.sum(), inliers))
    inliers = max(candidates, key=lambda candidate: candidate[0])[1]
    return np.linalg.lstsq(rays[inliers], -doppler[inliers], rcond=None)[0]


def time_textbook(scenario: Scenario) -> float:
    rng, seconds = np.random.default_rng(0), []
    for scan in list(radar_readings(scenario)):
        started = time.perf_counter()
        textbook(scan.points, scan.doppler, rng)
        seconds.append(time.perf_counter() - started)
    return float(np.median(seconds))


def time_creve(scenario: Scenario) -> float:
    outputs: list[Output] = []
    replay.run(list(records(scenario)), Config.from_parameters(scenario.parameters()), outputs.append, lambda _: None)
    return float(np.median([output.compute_seconds for output in outputs]))


def main() -> None:
    print("| points | creve with a 200 Hz IMU (us) | textbook RANSAC (us) | ratio |\n|---|---|---|---|")
    for points, duration in ((45, 15.0), (300, 8.0), (2800, 6.0), (10_000, 3.0), (30_000, 2.0)):
        scenario = replace(Scenario(moves_from=-10.0), points=points / 1.1, duration=duration)
        pairs = np.array([(time_creve(scenario), time_textbook(scenario)) for _ in range(ROUNDS)]) * 1e6
        ours, theirs = np.median(pairs, axis=0)
        print(f"| {points} | {ours:.0f} | {theirs:.0f} | {np.median(pairs[:, 0] / pairs[:, 1]):.2f} |", flush=True)


if __name__ == "__main__":
    main()
