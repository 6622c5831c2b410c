"""`creve echo`: print a running node's velocity. The ROS wheels have no `ros2 topic echo`."""

from collections.abc import Callable
from contextlib import suppress

import rclpy
from geometry_msgs.msg import TwistWithCovarianceStamped
from rclpy.exceptions import InvalidTopicNameException
from rclpy.qos import qos_profile_sensor_data

from creve_ros.commands.play import ros_node
from creve_ros.errors import CreveError

_WAKE_PERIOD = 0.2  # s: Python only notices Ctrl-C between two waits


def echo(topic: str, say: Callable[[str], None]) -> None:
    """One line for each twist, until the user interrupts."""
    with ros_node("creve_echo") as node, suppress(KeyboardInterrupt):
        try:
            node.create_subscription(
                TwistWithCovarianceStamped, topic, lambda message: say(_line(message)), qos_profile_sensor_data
            )
        except InvalidTopicNameException:
            raise CreveError(f"'{topic}' is not a valid topic name: give one such as /creve/twist") from None
        say(f"Listening to {topic}, in m/s with one standard deviation. Press Ctrl-C to stop.")
        while True:
            rclpy.spin_once(node, timeout_sec=_WAKE_PERIOD)


def _line(message: TwistWithCovarianceStamped) -> str:
    velocity, variances = message.twist.twist.linear, message.twist.covariance[::7]  # the diagonal of a 6 by 6 matrix
    return "   ".join(
        f"v{axis} {getattr(velocity, axis):7.3f} +- {variance**0.5:.3f}" for axis, variance in zip("xyz", variances)
    )
