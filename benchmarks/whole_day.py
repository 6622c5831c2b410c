"""The pipeline's memory over a simulated day, as the node would hold it. Linux only; takes about ten minutes.

Ten minutes of a robot's sensors, from standstill to standstill, are fed again and again with rising stamps.
"""

import sys
from pathlib import Path
from typing import Any

from creve_ros.process import limit_blas_threads

limit_blas_threads()

from creve_ros.config import Config
from creve_ros.pipeline.pipeline import Pipeline
from creve_ros.pipeline.stamps import SECOND
from creve_ros.simulator.messages import messages_of
from creve_ros.simulator.scenario import Scenario, Spell

LAP = 600  # s
SCENARIO = Scenario(LAP - 0.06, moves_until=LAP - 3, imu_rate=50.0, spells=(Spell("mover", 100, 130),))


def megabytes() -> float:
    return int(Path("/proc/self/status").read_text().partition("VmRSS:")[2].split()[0]) * 1024 / 1e6


def main() -> None:
    lap: list[Any] = [sent.record() for sent in messages_of(SCENARIO)]
    pipeline = Pipeline(Config(), lambda _: None)  # with nothing given, so that it calibrates
    print("| hours | scans | Python's blocks | resident MB, with the lap's own |\n|---|---|---|---|")
    for done in range(1, 24 * 3600 // LAP + 1):
        later = done * LAP * SECOND
        for record in lap:
            pipeline.add(record._replace(arrival=record.arrival + later, stamp=record.stamp + later))
        if (hours := done * LAP / 3600) in (1, 6, 12, 24):
            cells = (hours, pipeline.status().counts["scans"], sys.getallocatedblocks(), megabytes())
            print("| {:.0f} | {} | {} | {:.1f} |".format(*cells), flush=True)


if __name__ == "__main__":
    main()
