"""The node: wires subscriptions, pipeline and publishers together."""

import time
from collections.abc import Callable, Sequence
from typing import Any

from rcl_interfaces.msg import SetParametersResult
from rclpy.clock import Clock, ClockType
from rclpy.exceptions import InvalidTopicNameException
from rclpy.node import Node
from rclpy.parameter import Parameter
from rclpy.validate_topic_name import validate_topic_name
from sensor_msgs.msg import Imu, PointCloud2
from std_msgs.msg import Header
from std_srvs.srv import Trigger

from creve_ros.config import Config, by_radar, spec_of, under
from creve_ros.errors import CreveError
from creve_ros.parameter_file import NODE_NAME
from creve_ros.pipeline.body import Body
from creve_ros.pipeline.header import SECOND, nanoseconds
from creve_ros.pipeline.health import Finding, Level
from creve_ros.pipeline.imu import parse_imu
from creve_ros.pipeline.pipeline import Output, Pipeline
from creve_ros.process import describe_build, is_compiled
from creve_ros.ros.diagnostics import Diagnostics
from creve_ros.ros.discovery import Discovery
from creve_ros.ros.inbox import Feed, collect
from creve_ros.ros.messages import log_finding
from creve_ros.ros.navigation import Navigation
from creve_ros.ros.outbox import Outbox
from creve_ros.ros.parameters import Source, declare
from creve_ros.ros.tf import Tf

_IDLE_POLL, _SHORTEST_POLL, _LONGEST_POLL = SECOND // 5, SECOND // 2000, SECOND // 50
_MATCHING_PERIOD = SECOND  # between two looks at the publishers' QoS, once every topic has had a message
_FOLLOWING_POLL = SECOND // 100  # while each IMU sample is passed on
_ROLES = {  # the type and the queue's depth
    "scans": (PointCloud2, 50),
    "imu": (Imu, 4000),
    "gyro": (Imu, 4000),
    "triggers": (Header, 50),
}


class CreveNode(Node):
    def __init__(self, sources: Sequence[Source] = ()) -> None:
        super().__init__(NODE_NAME)
        given = declare(self, sources)
        self._feeds: list[Feed] = []
        self._matched_at = 0
        self._pipeline = Pipeline(config := self._subscribe(given), self._publish, self._log)
        self._body = Body(self._pipeline)
        self._outbox, self._navigation = Outbox(self, self._body), Navigation(self, self._pipeline, self._body)
        self._diagnostics = Diagnostics(self, self._pipeline, self._feeds)
        self._discovery = Discovery(self, given, self._note)
        self._tf = Tf(self, self._pipeline, self._body)
        self.create_service(Trigger, "~/reset", self._reset)
        self.add_on_set_parameters_callback(self._retune)
        steady = Clock(clock_type=ClockType.STEADY_TIME)  # simulated time may stand still
        self._poll = self.create_timer(_IDLE_POLL / SECOND, self._pump, clock=steady)
        self.create_timer(1.0, self._report, clock=steady)
        radars = ", ".join(feed.topic for feed in self._feeds if feed.role == "scans")
        self.get_logger().info(f"method {config.method}, radar on {radars}, IMU on {config.imu.topic or 'no topic'}")
        self._log(Finding(Level.OK if is_compiled() else Level.WARN, describe_build()))
        self._pipeline.report_mountings(time.time_ns())

    def _subscribe(self, config: Config) -> Config:
        """Returns the settings with each topic's full name."""
        wanted = [("scans", under(name, "radar.topic"), own.radar.topic) for name, own in by_radar(config).items()]
        wanted += [
            ("triggers", under(name, "radar.trigger_topic"), own.radar.trigger_topic)
            for name, own in by_radar(config).items()
        ]
        wanted += [("imu", "imu.topic", config.imu.topic), ("gyro", "imu.gyro_topic", config.imu.gyro_topic)]
        resolved = {}
        for role, parameter, topic in (item for item in wanted if item[2]):
            kind, depth = _ROLES[role]
            try:
                validate_topic_name(topic)
                resolved[parameter] = full = self.resolve_topic_name(topic)
                if not any(feed.key == full and feed.role == role for feed in self._feeds):
                    self._feeds.append(Feed(self, role, depth, self._pump, urgent=role == "scans", raw=kind is Imu))
                    self._feeds[-1].open(kind, topic)
            except (InvalidTopicNameException, RuntimeError) as error:
                raise CreveError(f"parameter '{parameter}' is not a usable topic name: {error}") from None
        return config.updated(resolved)

    def _pump(self) -> None:
        """Feed the pipeline all that has arrived."""
        inputs, now, following = self._pipeline.inputs, time.time_ns(), self._navigation.check_listeners()
        inputs.imu.host_offset = (
            self.get_clock().now().nanoseconds - now if self.get_parameter("use_sim_time").value else 0
        )
        arrivals = self._collect()
        # Once one of a radar's scans has queued for too long, skip to its newest.
        newest = {
            (feed, item.header.frame_id): item for _, feed, item in arrivals if feed.role == "scans" and feed.in_bulk
        }
        shedding = False
        for arrival, feed, item in arrivals:
            if feed.role == "scans":
                shedding |= time.time_ns() - arrival > self._pipeline.config.radar.max_backlog * SECOND
                if shedding and item is not newest.get((feed, item.header.frame_id)):
                    self._shed(feed)
                    continue
            self._guarded(self._deliver, feed, item, arrival)
        self._guarded(inputs.advance, now)
        if abs(now - self._matched_at) > (
            _MATCHING_PERIOD if all(feed.count for feed in self._feeds) else _IDLE_POLL // 2
        ):
            self._matched_at = now
            for feed in self._feeds:
                self._guarded(feed.match_publishers)
        wait = inputs.expected_wait(time.time_ns())  # until a held scan can expect its IMU samples
        wait = _IDLE_POLL if wait is None else min(max(wait, _SHORTEST_POLL), _LONGEST_POLL)
        self._poll.timer_period_ns = min(wait, _FOLLOWING_POLL) if following else wait
        self._poll.reset()

    def _collect(self) -> list[tuple[int, Feed, Any]]:
        lost_before = [feed.lost for feed in self._feeds]
        arrivals = collect(self._feeds)
        for feed, before in zip(self._feeds, lost_before):
            if feed.lost > before:
                self._pipeline.inputs.note_lost_clouds(feed.key)
        return arrivals

    def _deliver(self, feed: Feed, item: Any, arrival: int) -> None:
        inputs = self._pipeline.inputs
        if feed.role == "imu":
            inputs.add_imu(parse_imu(item), arrival)
        elif feed.role == "scans":
            inputs.add_cloud(item, arrival, feed.key)
        elif feed.role == "gyro":
            inputs.add_gyro(parse_imu(item), arrival)
        else:
            inputs.add_trigger(nanoseconds(item.stamp), feed.key)

    def _shed(self, feed: Feed) -> None:
        self._pipeline.inputs.note_lost_clouds(feed.key)
        self._pipeline.health.counts.update(("scans", "dropped"))
        text = "overloaded: dropping the oldest scans. Free some CPU, or lower the radar's rate or point count"
        self._note("overload", Level.WARN, text)

    def _guarded(self, work: Callable[..., None], *arguments: Any) -> None:
        """Whatever one message does, the robot still needs the next estimate."""
        try:
            work(*arguments)
        except Exception as error:
            text = f"a message could not be processed ({error!r}): please report this, with a recording"
            self._note("exception", Level.ERROR, text)

    def _publish(self, output: Output) -> None:
        if output.estimate and output.estimate.valid:
            self._outbox.publish_twist(output, output.estimate)
            self._diagnostics.note(output, output.estimate, now := time.time_ns())
            self._body.look_up(now)
            self._outbox.publish_the_rest(output, output.estimate)
            self._navigation.take_scan(output)

    def _report(self) -> None:
        self._guarded(self._discovery.look, self._feeds)
        self._guarded(self._tf.update)
        self._pump()
        self._diagnostics.publish()

    def _note(self, subject: str, level: Level, text: str) -> None:
        self._pipeline.health.report(subject, level, text, time.time_ns())

    def _log(self, finding: Finding) -> None:
        log_finding(self, finding)

    def _reset(self, _: Any, response: Any) -> Any:
        self._pipeline.reset()
        self._pipeline.health.counts["resets"] += 1
        response.success, response.message = True, "the estimator and the odometry have been restarted"
        return response

    def _retune(self, parameters: list[Parameter]) -> SetParametersResult:
        radars = self._pipeline.config.radars
        try:
            self._pipeline.retune({item.name: item.value for item in parameters if spec_of(item.name, radars)})
        except CreveError as error:
            return SetParametersResult(successful=False, reason=str(error))
        return SetParametersResult(successful=True)
