"""`creve echo`: print a topic, with a line for each velocity. The ROS wheels have no `ros2 topic echo`."""

import time
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import rclpy
from rclpy.exceptions import InvalidTopicNameException
from rclpy.node import Node
from rclpy.qos import qos_profile_sensor_data
from rclpy.validate_topic_name import validate_topic_name

from creve_ros.commands.live.play import ros_node
from creve_ros.errors import CreveError
from creve_ros.ros.common import message_class

_WAKE_PERIOD = 0.2  # s: Python only notices Ctrl-C between two waits
_PATIENCE = 4.0  # s of silence, after which the reason is given
_LONGEST_LINE = 400


def echo(topic: str, say: Callable[[str], None]) -> None:
    """One line for each message, until the user interrupts."""
    try:
        validate_topic_name(topic)
    except InvalidTopicNameException:
        raise CreveError(f"'{topic}' is not a valid topic name: give one such as /creve/twist") from None

    explain_at = time.monotonic() + _PATIENCE

    def show(message: Any) -> None:
        nonlocal explain_at
        explain_at = time.monotonic() + _PATIENCE
        say(_line(message))

    with ros_node("creve_echo") as node, suppress(KeyboardInterrupt):
        say(f"Listening to {topic}. Velocities are in m/s, with one standard deviation. Press Ctrl-C to stop.")
        topic, subscription = node.resolve_topic_name(topic), None
        while True:
            if subscription is None and (publishers := node.get_publishers_info_by_topic(topic)):
                kind = _installed(publishers[0].topic_type, topic)
                subscription = node.create_subscription(kind, topic, show, qos_profile_sensor_data)
            if time.monotonic() > explain_at:
                say(_why_silent(node, topic))
                explain_at = float("inf")
            rclpy.spin_once(node, timeout_sec=_WAKE_PERIOD)


def _installed(name: str, topic: str) -> Any:
    try:
        return message_class(name)
    except (ImportError, AttributeError):
        raise CreveError(f"{topic} carries {name}: install the ROS package {name.partition('/')[0]}") from None


def _why_silent(node: Node, topic: str) -> str:
    if node.count_publishers(topic):
        return f"{topic} has a publisher, which sends nothing. If that is creve's node, `creve watch` shows why."
    others = [
        name for name, _ in node.get_topic_names_and_types() if name not in (topic, "/rosout", "/parameter_events")
    ]
    found = f"There are: {', '.join(others):.600}" if others else "Start the node, and check ROS_DOMAIN_ID"
    return f"Nothing publishes {topic} yet. {found}"


def _line(message: Any) -> str:
    if hasattr(getattr(message, "twist", None), "covariance"):
        velocity, variances = message.twist.twist.linear, message.twist.covariance[::7]  # the diagonal of 6 by 6
        parts = [
            f"v{axis} {getattr(velocity, axis):7.3f} +- {variance**0.5:.3f}" for axis, variance in zip("xyz", variances)
        ]
        if pose := getattr(message, "pose", None):
            parts.append("at " + " ".join(f"{getattr(pose.pose.position, axis):7.3f}" for axis in "xyz") + " m")
        return "   ".join(parts)
    if hasattr(message, "point_step"):
        return f"{message.width * message.height} points in '{message.header.frame_id}'"
    if hasattr(message, "linear_acceleration"):
        vectors = ((message.linear_acceleration, "m/s^2"), (message.angular_velocity, "rad/s"))
        return "   ".join(f"{vector.x:7.3f} {vector.y:7.3f} {vector.z:7.3f} {unit}" for vector, unit in vectors)
    if isinstance(getattr(message, "status", None), list):
        return "\n".join(f"{getattr(each, 'name', '')}: {getattr(each, 'message', each)}" for each in message.status)
    return f"{message!r:.{_LONGEST_LINE}}"
