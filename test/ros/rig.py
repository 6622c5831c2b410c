"""The other end of the node's topics: best-effort sensors, and listeners."""

import itertools
import time
from collections import defaultdict

import numpy as np
from diagnostic_msgs.msg import DiagnosticArray
from geometry_msgs.msg import TwistWithCovarianceStamped
from nav_msgs.msg import Odometry
from rclpy.executors import SingleThreadedExecutor
from rclpy.qos import QoSProfile, ReliabilityPolicy
from sensor_msgs.msg import Imu, PointCloud2
from std_msgs.msg import Bool

from creve_ros.commands.live.play import Outlet, paced
from creve_ros.commands.node_process import NodeProcess
from creve_ros.messages.incoming import Kind
from creve_ros.simulator.messages import TOPICS

_TYPES = {"odom": Odometry, "imu": Imu, "static_points": PointCloud2, "moving_points": PointCloud2, "wheel_slip": Bool}
_NUMBERS = itertools.count()
OK, WARN, ERROR = b"\0", b"\1", b"\2"


def vectors(messages, part="linear"):
    return np.array([[getattr(getattr(message.twist.twist, part), axis) for axis in "xyz"] for message in messages])


class Rig:
    def __init__(self, node):
        self.node, self.namespace, self.heard = node, f"/rig{next(_NUMBERS)}", defaultdict(list)
        self._executor = SingleThreadedExecutor()
        self._executor.add_node(node)
        self._outlets = {}

    def start(self, parameters, *arguments, env=None):
        return NodeProcess(parameters, ["-r", f"__ns:={self.namespace}", *arguments], env)

    def connect(self, *outputs, inputs=(Kind.CLOUD, Kind.IMU), heard=True, reliability=ReliabilityPolicy.BEST_EFFORT):
        """`inputs` are kinds, or kinds or types by topic. `heard`: wait until the node listens to them all."""
        self.advertise(inputs, reliability)
        self.node.create_subscription(DiagnosticArray, "/diagnostics", self._on_diagnostics, 100)
        for name in outputs:
            kind = _TYPES.get(name, TwistWithCovarianceStamped)
            self.node.create_subscription(kind, f"{self.namespace}/creve/{name}", self.heard[name].append, 1000)
        self.wait(lambda: self.heard["diagnostics"] and (self.is_heard() or not heard))

    def advertise(self, inputs, reliability):
        qos = QoSProfile(depth=1000, reliability=reliability)
        for topic, kind in (inputs if isinstance(inputs, dict) else {TOPICS[kind]: kind for kind in inputs}).items():
            self._outlets[topic] = Outlet(self.node, self.namespace + topic, getattr(kind, "usual_type", kind), qos)

    def is_heard(self):
        return all(outlet.publisher.get_subscription_count() for outlet in self._outlets.values())

    def _on_diagnostics(self, message):
        self.heard["diagnostics"] += [
            status for status in message.status if f"/{status.name}".startswith(f"{self.namespace}/")
        ]

    def send(self, records, rate=2.0, listen=False):
        for kind, _, message, topic in paced(records, rate):
            self._outlets[topic or TOPICS[kind]].publish(message)
            if kind is Kind.CLOUD and listen:
                self._executor.spin_once(0)

    def wait(self, condition, timeout=30.0):
        deadline = time.monotonic() + timeout
        while not condition():
            assert time.monotonic() < deadline, (
                f"timed out, having heard { {k: len(v) for k, v in self.heard.items()} }"
            )
            self._executor.spin_once(0.05)

    def diagnosis(self, condition):
        """The first status, old or new, for which `condition(status, values)` holds."""

        def matches():
            pairs = ((status, {item.key: item.value for item in status.values}) for status in self.heard["diagnostics"])
            return [pair for pair in pairs if condition(*pair)]

        self.wait(matches)
        return matches()[0]

    def call(self, kind, name, request):
        client = self.node.create_client(kind, f"{self.namespace}/creve/{name}")
        self.wait(client.service_is_ready)
        future = client.call_async(request)
        self.wait(future.done)
        return future.result()
