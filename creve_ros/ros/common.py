"""What both nodes need: message classes, publishers, the log, and a status for /diagnostics."""

from functools import cache
from importlib import import_module
from typing import Any

from diagnostic_msgs.msg import DiagnosticStatus, KeyValue
from rclpy.callback_groups import CallbackGroup
from rclpy.node import Node

from creve_ros.pipeline.health import Finding, Level
from creve_ros.ros import qos


@cache
def message_class(name: str) -> Any:
    """Of a type such as "sensor_msgs/msg/Imu". Raises ImportError if its package is not installed."""
    package, _, kind = name.rpartition("/")
    return getattr(import_module(package.replace("/", ".")), kind)


def new_message(name: str) -> Any:
    return message_class(name)()


class NeverExecuted(CallbackGroup):
    """A group that the executor never waits on."""

    def can_execute(self, entity: Any) -> bool:
        return False

    def beginning_execution(self, entity: Any) -> bool:
        return False

    def ending_execution(self, entity: Any) -> None:
        """Nothing ever began."""


def publisher(node: Node, kind: Any, topic: str, depth: int = 100, **policies: Any) -> Any:
    """Reliable, which connects to any consumer. Waiting on its QoS events would slow every turn of the executor."""
    profile = qos.profile(node, topic, "publisher", depth=depth, **policies)
    return node.create_publisher(kind, topic, profile, callback_group=NeverExecuted())


def diagnostic_status(
    node: Node, name: str, hardware_id: str, findings: list[Finding], values: dict[str, str]
) -> DiagnosticStatus:
    level, texts = max((finding.level for finding in findings), default=Level.OK), [each.text for each in findings]
    return DiagnosticStatus(
        level=bytes([level]),
        name=f"{node.get_fully_qualified_name().lstrip('/')}: {name}",
        message="; ".join(["running", *texts] if level is Level.OK else texts),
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
