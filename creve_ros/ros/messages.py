"""Filling in outgoing messages, and the log."""

from typing import Any

import numpy as np
from diagnostic_msgs.msg import DiagnosticStatus, KeyValue
from rclpy.node import Node

from creve_ros.core.geometry import symmetric, to_quaternion
from creve_ros.core.types import Array, Velocity
from creve_ros.pipeline.header import SECOND
from creve_ros.pipeline.health import Finding, Level
from creve_ros.ros import qos
from creve_ros.ros.inbox import Unattended


def publisher(node: Node, kind: Any, topic: str, depth: int = 100) -> Any:
    """Reliable, which connects to any consumer. Waiting on its QoS events would slow every turn of the executor."""
    return node.create_publisher(
        kind, topic, qos.profile(node, topic, "publisher", depth=depth), callback_group=Unattended()
    )


def stamped(message: Any, stamp: int, frame: str) -> Any:
    header, (seconds, nanoseconds) = message.header, divmod(stamp, SECOND)
    header.stamp.sec, header.stamp.nanosec, header.frame_id = min(seconds, 2**31 - 1), nanoseconds, frame
    return message


def fill_vector(vector: Any, values: Array) -> None:
    vector.x, vector.y, vector.z = values.tolist()


def fill_quaternion(q: Any, rotation: Array) -> None:
    q.x, q.y, q.z, q.w = to_quaternion(rotation)


def fill_twist(twist: Any, linear: Velocity, rate: Array, rate_variance: float) -> None:
    fill_vector(twist.twist.linear, linear.velocity)
    fill_vector(twist.twist.angular, rate)
    full = np.zeros(36)
    full.reshape(6, 6)[:3, :3] = symmetric(linear.covariance)  # fuse tolerates next to no asymmetry
    full[21::7] = rate_variance
    twist.covariance = full


def diagnostic_status(
    node: Node, name: str, hardware_id: str, findings: list[Finding], values: dict[str, str]
) -> DiagnosticStatus:
    level = max((finding.level for finding in findings), default=Level.OK)
    return DiagnosticStatus(
        level=bytes([level]),
        name=f"{node.get_fully_qualified_name().lstrip('/')}: {name}",
        message="; ".join(["running"] * (level is Level.OK) + [finding.text for finding in findings]),
        hardware_id=hardware_id,
        values=[KeyValue(key=key, value=value) for key, value in values.items()],
    )


def log_finding(node: Node, finding: Finding) -> None:
    if finding.level is Level.OK:  # rclpy ties each line of code to one severity
        node.get_logger().info(finding.text)
    elif finding.level is Level.WARN:
        node.get_logger().warning(finding.text)
    else:
        node.get_logger().error(finding.text)
