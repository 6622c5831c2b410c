"""The pipeline's memory over a simulated day, as the node would hold it. Linux only; takes about ten minutes.

Ten minutes of a robot's sensors, from standstill to standstill, are fed again and again with rising stamps.
"""

import sys
from dataclasses import replace
from pathlib import Path

from creve_ros.process import limit_blas_threads

limit_blas_threads()

from creve_ros.config import Config  # noqa: E402
from creve_ros.offline.message_types import header  # noqa: E402
from creve_ros.offline.records import Kind  # noqa: E402
from creve_ros.offline.simulator.messages import records  # noqa: E402
from creve_ros.offline.simulator.scenario import Scenario, Spell  # noqa: E402
from creve_ros.pipeline.header import SECOND, nanoseconds  # noqa: E402
from creve_ros.pipeline.imu import read_imu  # noqa: E402
from creve_ros.pipeline.pipeline import Pipeline  # noqa: E402

LAP = 600  # s
SCENARIO = Scenario(LAP - 0.06, moves_until=LAP - 3, imu_rate=50.0, spells=(Spell("mover", 100, 130),))


def megabytes() -> float:
    return int(Path("/proc/self/status").read_text().partition("VmRSS:")[2].split()[0]) * 1024 / 1e6


def main() -> None:
    lap = [old._replace(message=read_imu(old.message)) if old.kind is Kind.IMU else old for old in records(SCENARIO)]
    pipeline = Pipeline(Config(), lambda _: None, lambda _: None)  # with nothing given, so that it calibrates
    print("| hours | scans | Python's blocks | resident MB, with the lap's own |\n|---|---|---|---|")
    for done in range(1, 24 * 3600 // LAP + 1):
        later = done * LAP * SECOND
        for kind, came, item, _ in lap:
            if kind is Kind.IMU:
                pipeline.inputs.add_imu(item._replace(stamp=item.stamp + later), came + later)
            else:
                stamp = nanoseconds(item.header.stamp) + later
                pipeline.inputs.add_cloud(replace(item, header=header(stamp, "radar")), came + later)
        if (hours := done * LAP / 3600) in (1, 6, 12, 24):
            cells = (hours, pipeline.health.counts["scans"], sys.getallocatedblocks(), megabytes())
            print("| {:.0f} | {} | {} | {:.1f} |".format(*cells), flush=True)


if __name__ == "__main__":
    main()
