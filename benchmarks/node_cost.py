"""The node's CPU, latency, memory and losses, seen from outside over DDS. Simulated data; Linux only."""

import os
import subprocess
import sys
import time
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from diagnostic_msgs.msg import DiagnosticArray
from geometry_msgs.msg import TwistWithCovarianceStamped
from rclpy.node import Node

from creve_ros.offline.bag import typestore
from creve_ros.offline.node_process import NodeProcess
from creve_ros.offline.play import Outlet, paced, ros_node, wait_until
from creve_ros.offline.records import Kind
from creve_ros.offline.simulator.messages import TOPICS, records
from creve_ros.offline.simulator.scenario import Scenario
from creve_ros.pipeline.header import nanoseconds
from creve_ros.process import private_dds


@dataclass(frozen=True)
class Load:
    name: str
    scenario: Scenario
    scan_lead: int = 0  # ns by which scans are sent earlier than usual
    beside_idle_node: bool = False
    plain: bool = False
    crowded_core: bool = False  # the node gets a sliver of one core


USUAL = Scenario(duration=30.0, imu_rate=400.0, moves_from=-10.0)
LOADS = (
    Load("IMU 400 Hz, radar 10 Hz", USUAL, beside_idle_node=True),
    Load("the same, scans 10 ms ahead of the IMU", USUAL, scan_lead=29_000_000, beside_idle_node=True),
    Load("the first, with plain subscriptions", USUAL, beside_idle_node=True, plain=True),
    Load("IMU 1 kHz, radar 30 Hz", Scenario(duration=15.0, imu_rate=1000.0, radar_rate=30.0, moves_from=-10.0)),
    Load(
        "overloaded: 100 Hz on a tenth of a core", Scenario(10.0, radar_rate=100.0, moves_from=-10.0), crowded_core=True
    ),
)


def cpu_seconds(pid: int) -> float:
    """Of all threads, DDS's included."""
    fields = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()
    return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")


def peak_megabytes(pid: int) -> float:
    return int(Path(f"/proc/{pid}/status").read_text().partition("VmHWM:")[2].split()[0]) * 1024 / 1e6


def take_all(subscription: Any) -> list[Any]:
    """Messages with their DDS times. They wait in the queue, so that listening costs the run nothing."""
    return list(iter(lambda: subscription.handle.take_message(subscription.msg_type, False), None))


def start(stack: ExitStack, *arguments: str) -> int:
    process = stack.enter_context(subprocess.Popen([sys.executable, *arguments]))
    stack.callback(process.terminate)
    return process.pid


def measure(node: Node, load: Load) -> str:
    stream = sorted(
        (
            ((kind, nanoseconds(message.header.stamp)), arrival - load.scan_lead * (kind is Kind.CLOUD), data)
            for kind, arrival, message in records(load.scenario)
            for data in [bytes(typestore().serialize_cdr(message, kind.value))]
        ),
        key=lambda item: item[1],
    )
    publishers = {kind: Outlet(node, TOPICS[kind], kind).publisher for kind in (Kind.CLOUD, Kind.IMU)}
    twists = node.create_subscription(TwistWithCovarianceStamped, "/creve/twist", lambda _: None, 4000)
    reports = node.create_subscription(DiagnosticArray, "/diagnostics", lambda _: None, 100)
    sent: dict[Kind, dict[int, int]] = {kind: {} for kind in publishers}
    with ExitStack() as stack:
        env = {**os.environ, "CREVE_PLAIN_SUBSCRIPTIONS": str(int(load.plain))}
        pids = [stack.enter_context(NodeProcess(load.scenario.parameters(), env=env)).process.pid]
        pids += [start(stack, str(Path(__file__).with_name("idle_node.py")))] if load.beside_idle_node else []
        if not wait_until(lambda: all(p.get_subscription_count() == len(pids) for p in publishers.values()), 30.0):
            sys.exit("the nodes did not start")
        time.sleep(3.5)
        if load.crowded_core:
            for pid in (pids[0], start(stack, "-c", "while True: pass")):
                os.sched_setaffinity(pid, {min(os.sched_getaffinity(0))})
            os.setpriority(os.PRIO_PROCESS, pids[0], 10)
        before = [cpu_seconds(pid) for pid in pids]
        for (kind, stamp), _, data in paced(stream, 1.0):
            sent[kind][stamp] = time.time_ns()
            publishers[kind].publish(data)
        cpu = [(cpu_seconds(pid) - then) / load.scenario.duration for pid, then in zip(pids, before)]
        time.sleep(2.0)
        memory, results = peak_megabytes(pids[0]), take_all(twists)
        values = {item.key: item.value for item in take_all(reports)[-1][0].status[0].values}
    for publisher in publishers.values():
        node.destroy_publisher(publisher)
    for subscription in (twists, reports):
        node.destroy_subscription(subscription)

    imu_stamps, latencies = list(sent[Kind.IMU]), []
    for message, info in results:
        stamp = nanoseconds(message.header.stamp)
        available = max(sent[Kind.CLOUD][stamp], sent[Kind.IMU][imu_stamps[np.searchsorted(imu_stamps, stamp)]])
        latencies.append((info["source_timestamp"] - available) / 1e6)
    dropped = int(values["scans_dropped"]) + int(values["scans_lost"])
    cells = [
        load.name,
        f"{cpu[0]:.1%}" + (f" / {cpu[1]:.1%} = {cpu[0] / cpu[1]:.2f}" if load.beside_idle_node else ""),
        "{:.1f} / {:.1f}".format(*np.percentile(latencies, [50, 99])),
        f"{memory:.0f}",
        f"{values['imu_samples']} of {len(imu_stamps)}",
        f"{len(results)} of {len(sent[Kind.CLOUD])}, {dropped} counted as dropped",
    ]
    return f"| {' | '.join(cells)} |"


def main() -> None:
    os.environ.update(private_dds(1 + os.getpid() % 100))
    print("| load | CPU of a core / idle node's | latency, median / 99% (ms) | MB | IMU samples | twists |")
    print("|---|---|---|---|---|---|")
    with ros_node("creve_benchmark") as node:
        for load in LOADS:
            print(measure(node, load), flush=True)


if __name__ == "__main__":
    main()
