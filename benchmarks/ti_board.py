"""The serial reader on a simulated board: the parser's speed, the stamps' error, and the time to a twist."""

import os
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

from creve_ros.process import limit_blas_threads, private_dds

limit_blas_threads()
os.environ.update(private_dds(101 + os.getpid() % 100))
sys.path.insert(0, str(Path(__file__).parent.parent / "test"))  # for the simulated board

import numpy as np
import rclpy
from geometry_msgs.msg import TwistWithCovarianceStamped

from creve_ros.commands.live.play import ros_node
from creve_ros.commands.node_process import NodeProcess
from creve_ros.messages.incoming import nanoseconds
from creve_ros.pipeline.stamps import SECOND
from creve_ros.simulator.scenario import Scenario
from creve_ros.ti.chirp import BYTE_TIME
from creve_ros.ti.packets import PacketParser
from simulated_board import SimulatedBoard, packet

FRAMES = 450  # two wraps of the chip's clock


def parser_speed(points: int, piece: int) -> float:
    """As a multiple of the serial port's."""
    data = b"".join(packet(k, k, np.ones((points, 3)), np.ones(points), 0.002) for k in range(3000))
    parser, started = PacketParser(), time.perf_counter()
    for start in range(0, len(data), piece):
        parser.feed(data[start : start + piece])
    return len(data) * BYTE_TIME / (time.perf_counter() - started)


def live() -> tuple[Any, Any]:
    """For each twist, in ms: its stamp's error, and the time from the frame's last byte until it reached us."""
    heard: list[tuple[float, float]] = []

    def note(twist: Any, info: Any) -> None:
        heard.append((nanoseconds(twist.header.stamp) / SECOND, info["received_timestamp"] / SECOND))

    with tempfile.TemporaryDirectory() as folder, ros_node("benchmark") as node:
        node.create_subscription(TwistWithCovarianceStamped, "/creve/twist", note, 100)
        board = SimulatedBoard(Path(folder), Scenario(duration=90, moves_from=-10))
        ports = {"command_port": board.command_port, "data_port": board.data_port}
        with board, NodeProcess({"imu.topic": ""}), NodeProcess(ports, entry="ti_radar"):
            deadline = time.monotonic() + 80
            while len(heard) < FRAMES and time.monotonic() < deadline:
                rclpy.spin_once(node, timeout_sec=0.5)
    sent, (stamps, arrivals) = np.array([frame[:2] for frame in board.sent]), np.transpose(heard[10:])
    nearest = sent[np.abs(stamps[:, None] - sent[:, 0]).argmin(axis=1)]
    return (stamps - nearest[:, 0]) * 1e3, (arrivals - nearest[:, 1]) * 1e3


def main() -> None:
    for points, piece in ((0, 4096), (45, 4096), (45, 64)):
        print(
            f"parser, {points} points, read {piece} bytes at a time: {parser_speed(points, piece):.0f} times the port"
        )
    errors, latencies = live()
    print(
        f"stamp error: mean {errors.mean():.2f} ms, jitter {errors.std():.2f} ms, worst {np.abs(errors).max():.2f} ms"
    )
    print("last byte to twist: median {:.1f} ms, 99% {:.1f} ms".format(*np.percentile(latencies, [50, 99])))


if __name__ == "__main__":
    main()
