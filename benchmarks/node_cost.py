"""The node's CPU, latency, memory and losses, seen from outside over DDS. Simulated data; Linux only.

Usage: node_cost.py [ROW...], counted from 0.
"""

import os
import subprocess
import sys
import time
from contextlib import ExitStack
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from diagnostic_msgs.msg import DiagnosticArray
from geometry_msgs.msg import TwistWithCovarianceStamped
from rclpy.node import Node

from creve_ros.commands.live.play import Outlet, paced, ros_node, wait_until
from creve_ros.commands.node_process import NodeProcess
from creve_ros.messages.definitions import typestore
from creve_ros.messages.incoming import Kind, nanoseconds
from creve_ros.process import private_dds
from creve_ros.simulator.messages import TOPICS, all_messages_of, messages_of
from creve_ros.simulator.scenario import SCENARIOS, Scenario

sys.path.insert(0, str(Path(__file__).parent.parent / "test"))
from several_radars import all_round, messages_of_several, parameters_of_several


@dataclass(frozen=True)
class Load:
    name: str
    scenario: Scenario
    scan_lead: int = 0  # ns by which scans are sent earlier than usual
    beside_idle_node: bool = False
    plain: bool = False
    radars: int = 1
    given: bool = True  # or it has to learn the mounting
    wheels: bool = False
    crowded_core: bool = False  # the node gets a sliver of one core


USUAL = Scenario(duration=60.0, imu_rate=400.0, moves_from=-10.0, persistent=True)
BRIEF = replace(USUAL, duration=20.0)
DRIVING = replace(SCENARIOS["robot"], imu_rate=400.0, moves_from=-10.0)
LOADS = (
    Load("IMU 400 Hz, radar 10 Hz", USUAL, beside_idle_node=True),
    Load("the same, learning the mounting", USUAL, beside_idle_node=True, given=False),
    Load("scans 10 ms ahead of the IMU", BRIEF, scan_lead=29_000_000, beside_idle_node=True),
    Load("plain subscriptions", BRIEF, beside_idle_node=True, plain=True),
    Load("five radars at 15 Hz", replace(USUAL, radar_rate=15.0), radars=5),
    Load("IMU 1 kHz, radar 30 Hz", replace(BRIEF, imu_rate=1000.0, radar_rate=30.0)),
    Load("overloaded: 200 Hz on a tenth of a core", replace(USUAL, duration=10.0, radar_rate=200.0), crowded_core=True),
    Load("a wheeled robot, IMU 400 Hz", DRIVING),
    Load("the same with its wheels at 50 Hz", DRIVING, wheels=True),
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
    stack.callback(process.kill)  # rclpy now and then sleeps through a SIGTERM
    return process.pid


def prepared(load: Load) -> tuple[dict[str, Any], list[tuple[str, int, int, bytes]]]:
    """The parameters; and each message's topic, arrival, stamp and bytes."""
    parameters, stream, messages = load.scenario.parameters() if load.given else {}, messages_of(load.scenario), []
    if load.scenario is DRIVING:
        parameters["platform"] = "wheeled"
    if load.wheels:
        parameters["wheels.topic"], stream = TOPICS[Kind.WHEELS], all_messages_of(load.scenario)
    if load.radars > 1:
        radars = all_round(load.scenario, "abcde"[: load.radars])
        parameters, stream = parameters_of_several(radars), messages_of_several(radars)
    for kind, arrival, message, topic in stream:
        due, data = arrival - load.scan_lead * (kind is Kind.CLOUD), typestore().serialize_cdr(message, kind.usual_type)
        messages.append((topic or TOPICS[kind], due, nanoseconds(message.header.stamp), bytes(data)))
    return parameters, sorted(messages, key=lambda item: item[1])


def measure(node: Node, load: Load) -> str:
    parameters, stream = prepared(load)
    usual = {topic: kind for kind, topic in TOPICS.items()}
    kinds = {topic: usual.get(topic, Kind.CLOUD) for topic, *_ in stream}
    publishers = {topic: Outlet(node, topic, kind.usual_type).publisher for topic, kind in kinds.items()}
    twists = node.create_subscription(TwistWithCovarianceStamped, "/creve/twist", lambda _: None, 5000)
    reports = node.create_subscription(DiagnosticArray, "/diagnostics", lambda _: None, 100)
    sent: dict[Kind, dict[int, int]] = {kind: {} for kind in kinds.values()}
    with ExitStack() as stack:
        env = {**os.environ, "CREVE_PLAIN_SUBSCRIPTIONS": str(int(load.plain))}
        pids = [stack.enter_context(NodeProcess(parameters, env=env)).process.pid]
        pids += [start(stack, str(Path(__file__).with_name("idle_node.py")))] if load.beside_idle_node else []
        if not wait_until(lambda: all(p.get_subscription_count() == len(pids) for p in publishers.values()), 30.0):
            sys.exit("the nodes did not start")
        time.sleep(3.5)
        if load.crowded_core:
            for pid in (pids[0], start(stack, "-c", "while True: pass")):
                os.sched_setaffinity(pid, {min(os.sched_getaffinity(0))})
            os.setpriority(os.PRIO_PROCESS, pids[0], 10)
        before = [cpu_seconds(pid) for pid in pids]
        for topic, _, stamp, data in paced(stream, 1.0):
            sent[kinds[topic]][stamp] = time.time_ns()
            publishers[topic].publish(data)
        cpu = [(cpu_seconds(pid) - then) / load.scenario.duration for pid, then in zip(pids, before)]
        time.sleep(2.0)
        memory, results = peak_megabytes(pids[0]), take_all(twists)
        values = {item.key: item.value for item in take_all(reports)[-1][0].status[0].values}
    for publisher in publishers.values():
        node.destroy_publisher(publisher)
    for subscription in (twists, reports):
        node.destroy_subscription(subscription)

    imu_stamps, scan_stamps, latencies = np.array(list(sent[Kind.IMU])), np.array(list(sent[Kind.CLOUD])), []
    for message, info in results:
        stamp = scan_stamps[np.abs(scan_stamps - nanoseconds(message.header.stamp)).argmin()]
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
    print("| load | CPU of a core / an empty node's | latency, median / 99% (ms) | MB | IMU samples | twists |")
    print("|---|---|---|---|---|---|")
    with ros_node("creve_benchmark") as node:
        for load in [LOADS[int(index)] for index in sys.argv[1:]] or LOADS:
            print(measure(node, load), flush=True)


if __name__ == "__main__":
    main()
