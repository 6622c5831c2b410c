"""The baseline for the node's CPU: rclpy with two empty callbacks on the same topics."""

from contextlib import suppress

import rclpy
from rclpy.executors import ExternalShutdownException
from rclpy.qos import qos_profile_sensor_data
from sensor_msgs.msg import Imu, PointCloud2

if __name__ == "__main__":
    rclpy.init()
    node = rclpy.create_node("idle")
    node.create_subscription(Imu, "imu/data", lambda _: None, qos_profile_sensor_data)
    node.create_subscription(PointCloud2, "radar/points", lambda _: None, qos_profile_sensor_data)
    with suppress(KeyboardInterrupt, ExternalShutdownException):
        rclpy.spin(node)
