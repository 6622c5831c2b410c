"""What `creve_mavlink` adds to a twist's delay: from its publishing to its arrival at a stand-in, over UDP.

That includes DDS. The stand-in streams its IMU at 200 Hz meanwhile.
"""

import os
import sys
import time
from pathlib import Path

from creve_ros.process import limit_blas_threads, private_dds

limit_blas_threads()
os.environ.update(private_dds(101 + os.getpid() % 100))
sys.path.insert(0, str(Path(__file__).parent.parent / "test"))  # for the stand-ins

import numpy as np
from geometry_msgs.msg import TwistWithCovarianceStamped
from node_cost import cpu_seconds
from rclpy.node import Node

from creve_ros.commands.live.play import ros_node, wait_until
from creve_ros.commands.node_process import NodeProcess
from creve_ros.messages.outgoing import stamped
from simulated_autopilot import ArduPilot, Px4, SimulatedAutopilot

TWISTS, INTERVAL = 400, 0.0613  # s, which is out of step with the IMU


def measure(node: Node, autopilot: SimulatedAutopilot) -> str:
    publisher = node.create_publisher(TwistWithCovarianceStamped, "/creve/twist_measured", 10)
    twist = TwistWithCovarianceStamped()
    twist.twist.covariance = np.eye(6).ravel() * 0.01
    with autopilot, NodeProcess({"connection": autopilot.end.connection}, entry="mavlink") as bridge:
        if not wait_until(lambda: publisher.get_subscription_count() and "parameters" in bridge.log, 30.0):
            sys.exit("the bridge did not start")
        time.sleep(3.5)
        before = cpu_seconds(bridge.process.pid)
        for _ in range(TWISTS):
            publisher.publish(stamped(twist, time.time_ns(), "autopilot_imu"))
            time.sleep(INTERVAL)
        cpu = (cpu_seconds(bridge.process.pid) - before) / (TWISTS * INTERVAL)
    node.destroy_publisher(publisher)
    delays = [message.arrival / 1e6 - message.time_usec / 1e3 for message in autopilot.received[autopilot.VELOCITY]]
    figures = "{:.2f} / {:.2f} / {:.2f}".format(*np.percentile(delays, [50, 99, 100]))
    return f"| {type(autopilot).__name__} | {len(delays)} of {TWISTS} | {figures} | {cpu:.1%} |"


def main() -> None:
    print("| stand-in | twists | delay: median / 99% / most (ms) | CPU of a core |\n|---|---|---|---|")
    with ros_node("benchmark") as node:
        for kind in (Px4, ArduPilot):
            print(measure(node, kind()), flush=True)


if __name__ == "__main__":
    main()
