"""The node: wires subscriptions, pipeline and publishers together."""

import time
from collections.abc import Callable, Sequence
from typing import Any

from rcl_interfaces.msg import SetParametersResult
from rclpy.clock import Clock, ClockType
from rclpy.exceptions import InvalidTopicNameException
from rclpy.node import Node
from rclpy.parameter import Parameter
from rclpy.qos import DurabilityPolicy, QoSProfile
from rclpy.validate_topic_name import validate_topic_name
from sensor_msgs.msg import Imu, PointCloud2
from std_msgs.msg import Header
from std_srvs.srv import Trigger

from creve_ros.config import SPECS, Config
from creve_ros.errors import CreveError
from creve_ros.parameter_file import NODE_NAME
from creve_ros.pipeline.header import SECOND, nanoseconds
from creve_ros.pipeline.health import Finding, Level
from creve_ros.pipeline.pipeline import Output, Pipeline
from creve_ros.ros.diagnostics import Diagnostics
from creve_ros.ros.inbox import Inbox, parse_imu
from creve_ros.ros.outbox import Outbox
from creve_ros.ros.parameters import Source, declare

_IDLE_POLL, _SHORTEST_POLL, _LONGEST_POLL = SECOND // 5, SECOND // 2000, SECOND // 50
_HEAD_START = SECOND // 200
_IMU_QUEUE, _SCAN_QUEUE = 4000, 50  # messages


class CreveNode(Node):
    def __init__(self, sources: Sequence[Source] = ()) -> None:
        super().__init__(NODE_NAME)
        config = declare(self, sources)
        self._inbox = Inbox(self, self._pump)
        config = self._subscribe(config)
        self._pipeline = Pipeline(config, self._publish, self._log)
        self._outbox = Outbox(self, config.odom_frame_id)
        self._diagnostics = Diagnostics(self, self._pipeline)
        self._scan_arrival = self._scan_due = 0
        self._newest_scan: PointCloud2 | None = None
        self._shedding = False
        self._listen_for_mounting()
        self.create_service(Trigger, "~/reset", self._reset)
        self.add_on_set_parameters_callback(self._retune)
        steady = Clock(clock_type=ClockType.STEADY_TIME)  # simulated time may stand still
        self._poll = self.create_timer(_IDLE_POLL / SECOND, self._pump, clock=steady)
        self.create_timer(1.0, self._report, clock=steady)
        self.get_logger().info(
            f"{config.method}: radar on {config.radar.topic}, IMU on {config.imu.topic or 'no topic'}"
        )

    def _subscribe(self, config: Config) -> Config:
        """Returns the settings with each topic's full name."""
        wanted = {
            "radar.topic": ("scans", PointCloud2, self._on_cloud, _SCAN_QUEUE),
            "imu.topic": ("imu", Imu, self._on_imu, _IMU_QUEUE),
            "radar.trigger_topic": ("triggers", Header, self._on_trigger, _SCAN_QUEUE),
        }
        resolved = {}
        for parameter, (name, kind, deliver, depth) in wanted.items():
            if topic := config.parameters()[parameter]:
                try:
                    validate_topic_name(topic)
                    resolved[parameter] = self._inbox.subscribe(
                        name, kind, topic, deliver, depth, wakes=kind is PointCloud2, raw=kind is Imu
                    )
                except (InvalidTopicNameException, RuntimeError) as error:
                    raise CreveError(f"parameter '{parameter}' is not a usable topic name: {error}") from None
        return config.updated(resolved)

    def _listen_for_mounting(self) -> None:
        if self._pipeline.mounting:
            self._pipeline.report_mounting(time.time_ns())
            return
        try:
            from tf2_msgs.msg import TFMessage
        except ImportError:
            self.get_logger().info("tf2_msgs is not installed, so /tf_static is not read")
            return
        latched = QoSProfile(depth=100, durability=DurabilityPolicy.TRANSIENT_LOCAL)
        self.create_subscription(TFMessage, "/tf_static", self._pipeline.add_transforms, latched)

    def _pump(self) -> None:
        """Feed the pipeline all that has arrived."""
        inputs, now = self._pipeline.inputs, time.time_ns()
        inputs.host_offset = self.get_clock().now().nanoseconds - now if self.get_parameter("use_sim_time").value else 0
        letters = self._inbox.collect(self._pipeline.health.counts)
        scans = [letter.message for letter in letters if letter.deliver == self._on_cloud]
        self._newest_scan, self._shedding = scans[-1] if scans and self._inbox.in_bulk else None, False
        for letter in letters:
            self._guarded(letter.deliver, letter.message, letter.arrival)
        self._guarded(inputs.advance, now)
        self._poll.timer_period_ns = self._time_to_next_poll(time.time_ns())
        self._poll.reset()

    def _guarded(self, work: Callable[..., None], *arguments: Any) -> None:
        """Whatever one message does, the robot still needs the next estimate."""
        try:
            work(*arguments)
        except Exception as error:
            text = f"a message could not be processed ({error!r}): please report this, with a recording"
            self._pipeline.health.report("exception", Level.ERROR, text, time.time_ns())

    def _time_to_next_poll(self, now: int) -> int:
        """When a held scan can expect its IMU samples; or just before the next scan, so that it finds them read."""
        if (wait := self._pipeline.inputs.expected_wait(now)) is not None:
            return min(max(wait, _SHORTEST_POLL), _LONGEST_POLL)
        until_due = self._scan_due - _HEAD_START - now
        return until_due if _SHORTEST_POLL < until_due < _IDLE_POLL else _IDLE_POLL

    def _on_imu(self, data: bytes, arrival: int) -> None:
        self._pipeline.inputs.add_imu(parse_imu(data), arrival)

    def _on_trigger(self, message: Header, arrival: int) -> None:
        self._pipeline.inputs.add_trigger(nanoseconds(message.stamp))

    def _on_cloud(self, message: PointCloud2, arrival: int) -> None:
        now, health = time.time_ns(), self._pipeline.health
        self._scan_arrival, self._scan_due = arrival, 2 * arrival - self._scan_arrival
        # Once one scan has queued for too long, skip to the newest.
        self._shedding |= now - arrival > self._pipeline.config.radar.max_backlog * SECOND
        if not self._shedding or message is self._newest_scan:
            self._pipeline.inputs.add_cloud(message, arrival)
            return
        health.counts.update(("scans", "dropped"))
        text = "overloaded: dropping the oldest scans. Free some CPU, or lower the radar's rate or point count"
        health.report("overload", Level.WARN, text, now)

    def _publish(self, output: Output) -> None:
        if output.estimate and output.estimate.valid:
            self._outbox.publish_twist(output, output.estimate)
            self._diagnostics.note(output, output.estimate, time.time_ns())
            self._outbox.publish_the_rest(output, output.estimate)

    def _report(self) -> None:
        self._pump()
        self._diagnostics.publish()

    def _log(self, finding: Finding) -> None:
        if finding.level is Level.OK:  # rclpy ties each line of code to one severity
            self.get_logger().info(finding.text)
        elif finding.level is Level.WARN:
            self.get_logger().warning(finding.text)
        else:
            self.get_logger().error(finding.text)

    def _reset(self, _: Any, response: Any) -> Any:
        self._pipeline.reset()
        self._pipeline.health.counts["resets"] += 1
        response.success, response.message = True, "the estimator and the odometry start anew"
        return response

    def _retune(self, parameters: list[Parameter]) -> SetParametersResult:
        try:
            self._pipeline.retune({item.name: item.value for item in parameters if item.name in SPECS})
        except CreveError as error:
            return SetParametersResult(successful=False, reason=str(error))
        return SetParametersResult(successful=True)
