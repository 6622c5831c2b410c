"""Start anew at every second of each recording, and count the starts that go wrong.

Usage: starts.py [NAME=VALUE...] CASE...

A case is a folder with a bag, params.yaml and truth.csv. A start is wrong if, from 2 s on, any estimate within the next
second is missing or over 1 m/s off although five or more points of its scan are static, by the truth.
"""

import sys
from pathlib import Path
from typing import Any

from creve_ros.process import limit_blas_threads

limit_blas_threads()

import numpy as np  # noqa: E402

from creve_ros.config import Config  # noqa: E402
from creve_ros.core.types import Array  # noqa: E402
from creve_ros.offline import replay  # noqa: E402
from creve_ros.offline.bag import Bag  # noqa: E402
from creve_ros.offline.recording import Recording  # noqa: E402
from creve_ros.parameter_file import parse_assignment, read_parameters  # noqa: E402
from creve_ros.pipeline.header import SECOND  # noqa: E402
from creve_ros.pipeline.pipeline import Output  # noqa: E402

SETTLING, JUDGED = 2 * SECOND, SECOND


def is_wrong(output: Output, truth: Array) -> bool | None:
    """None for a scan with too few static points."""
    velocity, cloud = truth[np.abs(truth[:, 0] - output.stamp / SECOND).argmin(), 1:], output.scan.cloud
    if cloud is None:
        return None
    residuals = cloud.doppler + cloud.points @ velocity / np.linalg.norm(cloud.points, axis=1)
    if np.count_nonzero(np.abs(residuals) < 0.2 + 0.02 * np.linalg.norm(velocity)) < 5:
        return None
    return not (output.estimate and np.linalg.norm(output.estimate.velocity - velocity) <= 1)


def starts(case: Path, changes: dict[str, Any]) -> dict[int, bool]:
    """For each second at which a start could be judged: whether it went wrong."""
    truth, results = np.loadtxt(case / "truth.csv", delimiter=",", skiprows=1), {}
    with Bag(next(case.glob("*bag"), case)) as bag:
        recording = Recording(bag, Config.from_parameters(read_parameters(case / "params.yaml") | changes))
        records = list(recording.records(case.name))
    arrivals = np.array([record.arrival for record in records])
    for second, start in enumerate(range(arrivals.min(), arrivals.max() - SETTLING, SECOND)):
        outputs: list[Output] = []
        first, last = np.searchsorted(arrivals, [start, start + SETTLING + JUDGED])
        replay.run(records[first:last], recording.config, outputs.append, lambda _: None)
        outputs = [output for output in outputs if output.radar in (recording.config.radars[:1] or [output.radar])]
        verdicts = {is_wrong(output, truth) for output in outputs if output.scan.arrival >= start + SETTLING} - {None}
        if verdicts:
            results[second] = True in verdicts
    return results


def main() -> None:
    print("| case | starts | wrong | at seconds |\n|---|---|---|---|")
    everything: list[bool] = []
    changes = dict(parse_assignment(word) for word in sys.argv[1:] if "=" in word)
    for case in (Path(word) for word in sys.argv[1:] if "=" not in word):
        results = starts(case, changes)
        wrong = [str(second) for second, is_wrong in results.items() if is_wrong]
        print(f"| {case.name} | {len(results)} | {len(wrong)} | {' '.join(wrong)} |", flush=True)
        everything += results.values()
    print(f"| all | {len(everything)} | {sum(everything)} ({np.mean(everything):.1%}) | |")


if __name__ == "__main__":
    main()
