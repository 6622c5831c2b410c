"""`creve_mavlink`: the measured twist goes to PX4 or ArduPilot, and the autopilot's IMU comes back."""

from collections.abc import Callable
from functools import partial

from diagnostic_msgs.msg import DiagnosticArray
from geometry_msgs.msg import TwistWithCovarianceStamped
from rclpy.clock import Clock, ClockType
from rclpy.node import Node
from rclpy.qos import ReliabilityPolicy
from sensor_msgs.msg import Imu

from creve_ros.autopilot.bridge import Bridge
from creve_ros.autopilot.imu import ImuSample
from creve_ros.autopilot.link import Address
from creve_ros.autopilot.velocity import BodyVelocity
from creve_ros.errors import CreveError
from creve_ros.messages.incoming import nanoseconds
from creve_ros.messages.outgoing import stamped
from creve_ros.ros import qos
from creve_ros.ros.common import (
    diagnostic_array,
    diagnostic_status,
    fixed_parameter,
    log_finding,
    publisher,
    spin_beside,
)

_PARAMETERS = {
    "connection": ("", "A serial device, udpin:ADDRESS:PORT, udpout:ADDRESS:PORT or tcp:ADDRESS:PORT."),
    "baud": (921_600, "The rate of the autopilot's serial port. Leave it as it is for USB."),
}
_IMU_FRAME = "autopilot_imu"
_TWIST_TOPIC = "creve/twist_measured"
_REPORT_PERIOD = 0.5  # s


class MavlinkNode(Node):
    def __init__(self) -> None:
        # So that parameters such as qos_overrides are declared too.
        super().__init__("creve_mavlink", automatically_declare_parameters_from_overrides=True)
        given = {name: fixed_parameter(self, name, default, text) for name, (default, text) in _PARAMETERS.items()}
        if not given["baud"].isdecimal():
            raise CreveError(f"the parameter 'baud' is {given['baud']}: give a whole number, such as 921600")
        address = Address.parse(given["connection"], int(given["baud"]))
        self._bridge = Bridge(address, self._now, self._publish, partial(log_finding, self))
        self._twist_frame = _IMU_FRAME
        self._sample = Imu()
        self._sample.orientation_covariance[0] = -1.0  # there is no orientation
        self._imu = publisher(self, Imu, "imu/data")
        self._diagnostics = publisher(self, DiagnosticArray, "/diagnostics", 10)
        # Best effort connects to any publisher, and a twist that had to be sent again would be too old.
        profile = qos.profile(self, _TWIST_TOPIC, "subscription", depth=5, reliability=ReliabilityPolicy.BEST_EFFORT)
        self.create_subscription(TwistWithCovarianceStamped, _TWIST_TOPIC, self._send, profile)
        self.create_timer(_REPORT_PERIOD, self._report, clock=Clock(clock_type=ClockType.STEADY_TIME))

    def run(self, keep_going: Callable[[], bool]) -> None:
        spin_beside(self, self._bridge.run, keep_going)

    def _now(self) -> int:
        return self.get_clock().now().nanoseconds

    def _send(self, message: TwistWithCovarianceStamped) -> None:
        header, twist = message.header, message.twist.twist
        linear, angular = ([vector.x, vector.y, vector.z] for vector in (twist.linear, twist.angular))
        velocity = BodyVelocity.from_ros(nanoseconds(header.stamp), linear, angular, message.twist.covariance)
        self._bridge.send_velocity(velocity, is_at_imu=header.frame_id == _IMU_FRAME)
        if header.frame_id not in (self._twist_frame, _IMU_FRAME):
            self._twist_frame = header.frame_id
            self.get_logger().warning(
                f"the twist is in the frame '{header.frame_id}', not in that of the autopilot's IMU: make sure that "
                "its x points forward, y left and z up, and give the autopilot the place of its origin"
            )

    def _publish(self, stamp: int, sample: ImuSample) -> None:
        force, rate = self._sample.linear_acceleration, self._sample.angular_velocity
        force.x, force.y, force.z = sample.acceleration
        rate.x, rate.y, rate.z = sample.angular_velocity
        self._imu.publish(stamped(self._sample, max(stamp, 0), _IMU_FRAME))

    def _report(self) -> None:
        findings, values = self._bridge.status()
        status = diagnostic_status(self, "autopilot", values["connection"], findings, values)
        self._diagnostics.publish(diagnostic_array(self, status))
