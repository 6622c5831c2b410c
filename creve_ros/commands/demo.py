"""`creve demo`: a simulated crowd over DDS to two real nodes, one running `creve` and one `reve`."""

import os
import time
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np
import rclpy
from geometry_msgs.msg import TwistWithCovarianceStamped
from tqdm import tqdm

from creve_ros.commands.live.play import Outlet, paced, ros_node, wait_until
from creve_ros.commands.node_process import NodeProcess
from creve_ros.commands.plots import demo_figure, save
from creve_ros.errors import CreveError
from creve_ros.messages.incoming import Kind, nanoseconds
from creve_ros.pipeline.stamps import SECOND
from creve_ros.process import private_dds
from creve_ros.simulator.messages import EPOCH, TOPICS, messages_of
from creve_ros.simulator.scenario import SCENARIOS, Scenario
from creve_ros.simulator.sensors import radar_readings
from creve_ros.staging import staged

_METHODS = ("creve", "reve")


def demo(plot_path: Path) -> str:
    scenario = SCENARIOS["crowd"]
    os.environ.update(private_dds(1 + os.getpid() % 100))
    with staged(plot_path) as path:
        print(
            f"Simulating {scenario.duration:.0f} s of a moving radar, with periods in which most points are wrong.",
            flush=True,
        )
        results = {method: np.array(rows) for method, rows in _run(scenario).items()}
        truth = np.array([[scan.time, *scan.true_velocity] for scan in radar_readings(scenario)])
        save(demo_figure(truth, results, scenario.spells), path)
    lines = [f"{'method':8}{'twists':>8}{'rms error':>14}{'worst':>12}"]
    for method, rows in results.items():
        errors = np.linalg.norm(rows[:, 1:] - truth[np.searchsorted(truth[:, 0], rows[:, 0] - 1e-3), 1:], axis=1)
        lines.append(f"{method:8}{len(rows):8}{np.sqrt(np.mean(errors**2)):10.3f} m/s{errors.max():8.2f} m/s")
    return "\n".join([*lines, f"wrote {plot_path}"])


def _run(scenario: Scenario) -> dict[str, list[list[float]]]:
    """Time and velocity of each twist that the nodes publish."""
    results: dict[str, list[list[float]]] = {method: [] for method in _METHODS}
    with ExitStack() as stack:
        node = stack.enter_context(ros_node("creve_demo"))
        outlets = {kind: Outlet(node, TOPICS[kind], kind.usual_type) for kind in (Kind.CLOUD, Kind.IMU)}
        processes = []
        for method, rows in results.items():
            parameters = {**scenario.parameters(), "method": method}
            processes.append(stack.enter_context(NodeProcess(parameters, ["-r", f"__node:={method}"])))
            node.create_subscription(TwistWithCovarianceStamped, f"/{method}/twist", _recorder(rows), 1000)

        def connected() -> bool:
            listening = all(outlet.publisher.get_subscription_count() == len(_METHODS) for outlet in outlets.values())
            return listening and all(node.count_publishers(f"/{method}/twist") for method in _METHODS)

        if wait_until(connected, 25.0):
            time.sleep(0.5)
            total = int(scenario.duration * scenario.radar_rate)
            with tqdm(desc="demo", total=total, leave=False, disable=None, unit=" scans") as bar:
                for kind, _, message, _ in paced(messages_of(scenario), 1.0):
                    outlets[kind].publish(message)
                    bar.update(kind is Kind.CLOUD)
            time.sleep(0.3)
            for _ in range(total * len(_METHODS)):  # the twists have waited in their queues
                if not all(len(rows) >= total - 1 for rows in results.values()):
                    rclpy.spin_once(node, timeout_sec=0.005)
        if not all(results.values()):
            logs = "".join(process.log for process in processes)
            raise CreveError(f"the nodes published nothing. Check that DDS may use this machine's loopback.\n{logs}")
    return results


def _recorder(rows: list[list[float]]) -> Any:
    def record(message: TwistWithCovarianceStamped) -> None:
        v = message.twist.twist.linear
        rows.append([(nanoseconds(message.header.stamp) - EPOCH) / SECOND, v.x, v.y, v.z])

    return record
