"""The node: its subscriptions' messages become records, and the pipeline's outputs are published."""

import time
from collections.abc import Callable, Sequence
from functools import partial
from importlib.util import find_spec
from typing import Any

from rcl_interfaces.msg import SetParametersResult
from rclpy.clock import Clock, ClockType
from rclpy.exceptions import InvalidTopicNameException
from rclpy.node import Node
from rclpy.parameter import Parameter
from rclpy.validate_topic_name import validate_topic_name
from std_srvs.srv import Trigger

from creve_ros.build import describe_build, is_compiled
from creve_ros.calibration_file import CalibrationFile, node_path
from creve_ros.config import Config, spec_of
from creve_ros.errors import CreveError
from creve_ros.messages.incoming import Kind, sensor_topics
from creve_ros.parameter_file import NODE_NAME
from creve_ros.pipeline.health import Health, Level
from creve_ros.pipeline.outputs import Output, ScanOutput
from creve_ros.pipeline.pipeline import Pipeline
from creve_ros.pipeline.records import HostTime, LostScans, Tick
from creve_ros.pipeline.stamps import SECOND
from creve_ros.ros.common import log_finding
from creve_ros.ros.diagnostics import Diagnostics
from creve_ros.ros.discovery import Discovery
from creve_ros.ros.inbox import Feed, collect
from creve_ros.ros.outbox import Outbox
from creve_ros.ros.parameters import Source, declare
from creve_ros.ros.tf import StaticTransforms, missing_from_tf

_IDLE_POLL, _SHORTEST_POLL, _LONGEST_POLL = SECOND // 5, SECOND // 2000, SECOND // 50
_MATCHING_PERIOD = SECOND  # between two looks at the publishers' QoS, once every sensor has sent a message
_FOLLOWING_POLL = SECOND // 100  # while an output is wanted between the scans


class CreveNode(Node):
    def __init__(self, sources: Sequence[Source] = ()) -> None:
        super().__init__(NODE_NAME)
        (given, given_names), log = declare(self, sources), partial(log_finding, self)
        self._health = Health(log)  # of the node itself. The pipeline has its own
        self._sensors: list[Feed] = []
        self._config = config = self._subscribe(given)
        self._file = CalibrationFile(node_path(config, self.get_fully_qualified_name()), given_names, log)
        self._pipeline = Pipeline(config, self._publish, log, remembered=self._file.remembered)
        self._feeds = [*self._sensors, Feed(self, Kind.POSE, "~/set_pose", self._pump)]
        self._outbox = Outbox(self, config)
        self._diagnostics = Diagnostics(self, self._health, self._sensors)
        self._discovery = Discovery(self, given, self._note)
        self._tf = self._subscribe_to_tf()
        self._matched_at = 0
        self.create_service(Trigger, "~/reset", self._reset)
        self.add_on_set_parameters_callback(self._retune)
        steady = Clock(clock_type=ClockType.STEADY_TIME)  # simulated time may stand still
        self._poll = self.create_timer(_IDLE_POLL / SECOND, self._pump, clock=steady)
        self.create_timer(1.0, self._report, clock=steady)
        radars = ", ".join(feed.topic for feed in self._sensors if feed.kind is Kind.CLOUD)
        self._health.say(
            Level.OK, f"method {config.method}, radar on {radars}, IMU on {config.imu.topic or 'no topic'}"
        )
        self._health.say(Level.OK if is_compiled() else Level.WARN, describe_build())
        self._pipeline.announce_setup(time.time_ns())

    def save_calibration(self) -> None:
        self._guarded(self._file.update, self._pipeline.status())

    def _subscribe(self, config: Config) -> Config:
        """Returns the settings with each topic's full name."""
        resolved = {}
        for kind, parameter, topic in sensor_topics(config):
            try:
                validate_topic_name(topic)
                resolved[parameter] = full = self.resolve_topic_name(topic)
                if not any(feed.configured_topic == full and feed.kind is kind for feed in self._sensors):
                    self._sensors.append(Feed(self, kind, topic, self._pump))
            except (InvalidTopicNameException, RuntimeError) as error:
                raise CreveError(f"parameter '{parameter}' is not a usable topic name: {error}") from None
        return config.updated(resolved)

    def _subscribe_to_tf(self) -> tuple[StaticTransforms, Feed] | None:
        if find_spec("tf2_msgs") is None:
            if self._pipeline.status().depends_on_tf:
                self._health.say(Level.OK, "tf2_msgs is not installed, so /tf_static and /tf are not read")
            return None
        self._feeds.append(moving := Feed(self, Kind.TRANSFORMS, "/tf", self._pump))
        moving.configured_topic = "/tf"  # whatever it has been remapped to
        return StaticTransforms(self, self._config.publish_tf, self._pipeline.add), moving

    def _pump(self) -> None:
        """Give the pipeline all that has arrived."""
        pipeline, now, between_scans = self._pipeline, time.time_ns(), self._outbox.look_for_listeners()
        pipeline.request_between_scans(between_scans)
        if self.get_parameter("use_sim_time").value:
            pipeline.add(HostTime(now, self.get_clock().now().nanoseconds))
        self._deliver_arrivals(now)
        self._guarded(pipeline.add, Tick(now))
        all_have_published = all(feed.count for feed in self._sensors)
        if abs(now - self._matched_at) > (_MATCHING_PERIOD if all_have_published else _IDLE_POLL // 2):
            self._matched_at = now
            for feed in self._feeds:
                self._guarded(feed.match_publishers)
        wait = pipeline.expected_wait(time.time_ns())  # until a held scan can expect its IMU samples
        wait = _IDLE_POLL if wait is None else min(max(wait, _SHORTEST_POLL), _LONGEST_POLL)
        self._poll.timer_period_ns = min(wait, _FOLLOWING_POLL) if between_scans else wait
        self._poll.reset()

    def _deliver_arrivals(self, now: int) -> None:
        """Once one of a radar's scans has queued for too long, skip to its newest."""
        lost_before = {feed: feed.lost for feed in self._sensors if feed.kind is Kind.CLOUD}
        arrivals, is_overloaded = collect(self._feeds), False
        for feed, before in lost_before.items():
            if feed.lost > before:
                self._pipeline.add(LostScans(now, feed.configured_topic))
        newest = {
            (feed, item.header.frame_id): item for _, feed, item in arrivals if feed in lost_before and feed.in_bulk
        }
        for arrival, feed, item in arrivals:
            if feed in lost_before:
                is_overloaded |= time.time_ns() - arrival > self._config.radar.max_backlog * SECOND
                if is_overloaded and item is not newest.get((feed, item.header.frame_id)):
                    self._drop_scan(feed, arrival)
                    continue
            self._guarded(self._deliver, feed, item, arrival)

    def _deliver(self, feed: Feed, message: Any, arrival: int) -> None:
        self._pipeline.add(feed.kind.read(message, arrival, feed.configured_topic))

    def _drop_scan(self, feed: Feed, arrival: int) -> None:
        self._pipeline.add(LostScans(arrival, feed.configured_topic))
        self._health.counts.update(("scans", "dropped"))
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
        self._outbox.publish(output)
        if isinstance(output, ScanOutput):
            self._diagnostics.note(output)

    def _report(self) -> None:
        self._guarded(self._discovery.look, self._sensors)
        self._pump()
        status = self._pipeline.status(time.time_ns())
        if self._tf:
            static, moving = self._tf
            self._guarded(static.send_missing, status)
            # /tf is busy, so it is only read while it may matter.
            moving.is_paused = not (status.depends_on_tf or (status.config.publish_tf and missing_from_tf(status)))
        self._diagnostics.publish(status)
        self._guarded(self._file.update_if_due, status)

    def _note(self, subject: str, level: Level, text: str) -> None:
        self._health.report(subject, level, text, time.time_ns())

    def _reset(self, _: Any, response: Any) -> Any:
        self._pipeline.reset()
        response.success = self._file.forget()
        outcome = "is forgotten" if response.success else "file cannot be deleted"
        response.message = f"the estimator and the odometry have been restarted, and the calibration {outcome}"
        return response

    def _retune(self, parameters: list[Parameter]) -> SetParametersResult:
        ours = {item.name: item.value for item in parameters if spec_of(item.name, self._config.radars)}
        try:
            self._pipeline.retune(ours)
        except CreveError as error:
            return SetParametersResult(successful=False, reason=str(error))
        return SetParametersResult(successful=True)
