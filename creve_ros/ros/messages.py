"""Filling in outgoing messages."""

from typing import Any

import numpy as np
from rclpy.node import Node

from creve_ros.core.geometry import symmetric, to_quaternion
from creve_ros.core.types import Array, Velocity
from creve_ros.pipeline.header import SECOND
from creve_ros.ros.inbox import Unattended


def publisher(node: Node, kind: Any, topic: str, depth: int = 100) -> Any:
    """Reliable, which connects to any consumer. Waiting on its QoS events would slow every turn of the executor."""
    return node.create_publisher(kind, topic, depth, callback_group=Unattended())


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
