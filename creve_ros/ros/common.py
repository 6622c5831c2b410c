"""What all nodes need: message classes, parameters, publishers, the log, and a status for /diagnostics."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from importlib import import_module
from threading import Event
from typing import Any

from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus, KeyValue
from rcl_interfaces.msg import ParameterDescriptor
from rclpy.callback_groups import CallbackGroup
from rclpy.executors import SingleThreadedExecutor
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


def fixed_parameter(node: Node, name: str, default: object, description: str) -> str:
    """Declare one that cannot be changed later. Returns its value as text, whatever type it was given in."""
    descriptor = ParameterDescriptor(description=description, read_only=True, dynamic_typing=True)
    if node.has_parameter(name):
        node.set_descriptor(name, descriptor)
    else:
        node.declare_parameter(name, default, descriptor)
    return str(node.get_parameter(name).value)


def spin_beside(node: Node, read: Callable[[Callable[[], bool]], None], keep_going: Callable[[], bool]) -> None:
    """`read` has a thread of its own, so that nothing that ROS does can delay it. It is told whether to go on."""
    executor, stopping = SingleThreadedExecutor(), Event()
    executor.add_node(node)
    with ThreadPoolExecutor(1) as pool:
        reading = pool.submit(read, lambda: not stopping.is_set())
        try:
            while keep_going() and not reading.done():
                executor.spin_once()
        finally:
            stopping.set()
        reading.result()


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


def diagnostic_array(node: Node, *statuses: DiagnosticStatus) -> DiagnosticArray:
    message = DiagnosticArray(status=list(statuses))
    message.header.stamp = node.get_clock().now().to_msg()
    return message


def log_finding(node: Node, finding: Finding) -> None:
    if finding.level is Level.OK:  # rclpy ties each line of code to one severity
        node.get_logger().info(finding.text)
    elif finding.level is Level.WARN:
        node.get_logger().warning(finding.text)
    else:
        node.get_logger().error(finding.text)
