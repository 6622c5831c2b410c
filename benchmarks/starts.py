"""Start anew at every second of each recording, and count the starts that go wrong.

Usage: starts.py [NAME=VALUE...] CASE...

A case is a folder with a bag, params.yaml and truth.csv. The scans of each start's third second are judged, if five or
more of their points are static by the truth. A start is "off" if any is over 1 m/s off, and "late" if any is rejected.
"""

import sys
from collections import Counter
from pathlib import Path
from typing import Any

from creve_ros.process import limit_blas_threads

limit_blas_threads()

import numpy as np

from creve_ros.commands import replay
from creve_ros.config import Config
from creve_ros.core.types import Array
from creve_ros.parameter_file import parse_assignment, read_parameters
from creve_ros.pipeline.outputs import ScanOutput
from creve_ros.pipeline.stamps import SECOND
from creve_ros.recordings.files import RecordedFiles
from creve_ros.recordings.recording import Recording

SETTLING, JUDGED = 2 * SECOND, SECOND


def verdict(output: ScanOutput, truth: Array) -> str | None:
    """None for a scan with too few static points."""
    velocity, cloud = truth[np.abs(truth[:, 0] - output.stamp / SECOND).argmin(), 1:], output.cloud
    if cloud is None:
        return None
    residuals = cloud.doppler + cloud.points @ velocity / np.linalg.norm(cloud.points, axis=1)
    if np.count_nonzero(np.abs(residuals) < 0.2 + 0.02 * np.linalg.norm(velocity)) < 5:
        return None
    if not (output.estimate and output.estimate.valid):
        return "late"
    return "off" if np.linalg.norm(output.estimate.velocity - velocity) > 1 else "right"


def starts(case: Path, changes: dict[str, Any]) -> Counter[str]:
    truth, results = np.loadtxt(case / "truth.csv", delimiter=",", skiprows=1), Counter[str]()
    with RecordedFiles(next(case.glob("*bag"), case)) as bag:
        recording = Recording(bag, Config.from_parameters(read_parameters(case / "params.yaml") | changes))
        records = list(recording.records(case.name))
    arrivals = np.array([record.arrival for record in records])
    for start in range(arrivals.min(), arrivals.max() - SETTLING, SECOND):
        outputs: list[ScanOutput] = []
        first, last = np.searchsorted(arrivals, [start, start + SETTLING + JUDGED])
        replay.run(records[first:last], recording.config, outputs.append, lambda _: None)
        outputs = [output for output in outputs if output.radar in (recording.config.radars[:1] or [output.radar])]
        verdicts = {verdict(output, truth) for output in outputs if output.arrival >= start + SETTLING}
        results.update([name for name in ("off", "late", "right") if name in verdicts][:1])
    return results


def main() -> None:
    print("| case | starts | off | late |\n|---|---|---|---|")
    changes, everything = dict(parse_assignment(word) for word in sys.argv[1:] if "=" in word), Counter[str]()
    for case in (Path(word) for word in sys.argv[1:] if "=" not in word):
        everything += (results := starts(case, changes))
        print(f"| {case.name} | {results.total()} | {results['off']} | {results['late']} |", flush=True)
    shares = [f"{everything[name]} ({everything[name] / everything.total():.1%})" for name in ("off", "late")]
    print(f"| all | {everything.total()} | {' | '.join(shares)} |")


if __name__ == "__main__":
    main()
