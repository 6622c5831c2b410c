"""How near sound set-ups come to each of self-calibration's thresholds, as Markdown.

Usage: false_alarms.py CASE..., each a folder with a bag and params.yaml. Each is started anew every 3 s, for 8 s.
"""

import sys
from pathlib import Path

from creve_ros.process import limit_blas_threads

limit_blas_threads()

import numpy as np

from creve_ros.commands import replay
from creve_ros.config import Config
from creve_ros.parameter_file import read_parameters
from creve_ros.pipeline.outputs import Output
from creve_ros.pipeline.pipeline import Pipeline
from creve_ros.pipeline.records import Record
from creve_ros.pipeline.stamps import SECOND
from creve_ros.recordings.files import RecordedFiles
from creve_ros.recordings.recording import Recording

EVERY, LENGTH = 3 * SECOND, 8 * SECOND


def greatest_evidence(records: list[Record], config: Config) -> dict[str, float]:
    greatest: dict[str, float] = {}

    def note(_: Output) -> None:
        for radar in pipeline.status().radars:
            for test, nats in radar.evidence.items():
                greatest[test] = max(greatest.get(test, 0.0), nats)

    pipeline = Pipeline(config, note)
    replay.feed(pipeline, records)
    return greatest


def main() -> None:
    starts: list[tuple[str, dict[str, float]]] = []
    for case in map(Path, sys.argv[1:]):
        with RecordedFiles(next(case.glob("*bag"), case)) as bag:
            recording = Recording(bag, Config.from_parameters(read_parameters(case / "params.yaml")))
            records = list(recording.records(case.name))
        arrivals = np.array([record.arrival for record in records])
        for start in range(arrivals.min(), arrivals.max() - LENGTH // 2, EVERY):
            first, last = np.searchsorted(arrivals, [start, start + LENGTH])
            starts.append((case.name, greatest_evidence(records[first:last], recording.config)))
    print(f"| test, over {len(starts)} starts | 99% stay below (nats) | greatest | in |\n|---|---|---|---|")
    for test in starts[0][1]:
        nats = np.array([greatest.get(test, 0.0) for _, greatest in starts])
        print(f"| {test} | {np.percentile(nats, 99):.1f} | {nats.max():.1f} | {starts[nats.argmax()][0]} |")


if __name__ == "__main__":
    main()
