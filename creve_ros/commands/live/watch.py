"""`creve watch`: listens to a running node, and keeps one screen up to date."""

import time
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np
import rclpy
from rclpy.node import Node
from rclpy.qos import qos_profile_sensor_data
from rich.console import Console, RenderableType
from rich.live import Live
from rich.text import Text

from creve_ros.commands.live.play import ros_node
from creve_ros.commands.live.screen import View, screen
from creve_ros.messages.incoming import points_of
from creve_ros.messages.outgoing import TOPICS
from creve_ros.pipeline.radar.cloud import read_cloud
from creve_ros.ros.common import message_class

_FRAME_PERIOD, _PRINT_PERIOD = 0.25, 1.0  # s from one screen to the next: on a terminal, and into a file or a pipe
_TWIST_LIFETIME, _DIAGNOSTICS_LIFETIME = 1.0, 3.0  # s for which a message is shown
_NO_POINTS = np.empty((0, 3))
_SHOWN = ("~/twist", "~/twist_fused", "~/static_points", "~/moving_points")
_MARK = "/twist_fused"  # a topic by which the node is known


def watch(name: str | None) -> None:
    """Until the user interrupts. With no name, it takes the only node that runs."""
    console = Console()
    with ros_node("creve_watch") as node, suppress(KeyboardInterrupt):
        listener = _Listener(node, name and "/" + name.strip("/"))
        if not console.is_terminal:
            while True:
                listener.listen(_PRINT_PERIOD)
                console.print(listener.screen(console), "")
        with Live(console=console, screen=True, auto_refresh=False) as live:
            while True:
                live.update(listener.screen(console), refresh=True)
                listener.listen(_FRAME_PERIOD)


class _Listener:
    def __init__(self, node: Node, name: str | None) -> None:
        self._node, self._name = node, name
        self._latest: dict[str, tuple[float, Any]] = {}  # by topic: when a message came, and that message
        self._frame: str | None = None  # of the radar that is shown
        self._is_subscribed, self._reach = False, 0.0

    def listen(self, duration: float) -> None:
        until = time.monotonic() + duration
        while (left := until - time.monotonic()) > 0:
            rclpy.spin_once(self._node, timeout_sec=left)

    def screen(self, console: Console) -> RenderableType:
        topics = (topic for topic, _ in self._node.get_topic_names_and_types() if topic.endswith(_MARK))
        running = sorted(topic.removesuffix(_MARK) for topic in topics if self._node.count_publishers(topic))
        if self._name is None and len(running) == 1:
            self._name = running[0]
        if self._name not in running:
            return Text(_why_nothing_is_shown(self._name, running))
        if not self._is_subscribed:
            self._subscribe()
        view = self._view()
        self._reach = max(view.farthest, 0.95 * self._reach)  # so that the picture does not jump
        return screen(view, self._reach, console.width, console.height)

    def _subscribe(self) -> None:
        self._is_subscribed, qos = True, qos_profile_sensor_data
        for topic in (topic for topic in TOPICS if topic.name in _SHOWN):
            name = topic.name.replace("~", self._name or "")
            self._node.create_subscription(
                message_class(topic.message_type), name, partial(self._keep, topic.name), qos
            )
        diagnostics = message_class("diagnostic_msgs/msg/DiagnosticArray")
        self._node.create_subscription(diagnostics, "/diagnostics", self._keep_diagnostics, qos)

    def _keep(self, topic: str, message: Any) -> None:
        """Of several radars, one is shown for as long as it gives estimates."""
        if self._twist() is None:
            self._frame = message.header.frame_id
        if message.header.frame_id == self._frame:
            self._latest[topic] = (time.monotonic(), message)

    def _keep_diagnostics(self, message: Any) -> None:
        for status in message.status:
            if f"/{status.name}" == f"{self._name}: ego-velocity":
                self._latest["/diagnostics"] = (time.monotonic(), status)

    def _recent(self, topic: str, lifetime: float) -> Any:
        came, message = self._latest.get(topic, (0.0, None))
        return message if time.monotonic() - came < lifetime else None

    def _twist(self) -> Any:
        """While the wheels stand in for the radar, there is only the fused one."""
        return self._recent("~/twist", _TWIST_LIFETIME) or self._recent("~/twist_fused", _TWIST_LIFETIME)

    def _points(self, topic: str) -> Any:
        """Only their positions are needed, so any field may stand in for Doppler."""
        if cloud := self._recent(topic, _TWIST_LIFETIME):
            return (
                read_cloud(points_of(cloud), doppler_field=cloud.fields[0].name).points if cloud.width else _NO_POINTS
            )
        return _NO_POINTS

    def _view(self) -> View:
        twist, status = self._twist(), self._recent("/diagnostics", _DIAGNOSTICS_LIFETIME)
        linear = twist.twist.twist.linear if twist else None
        return View(
            node=self._name or "",
            frame=self._frame or "",
            velocity=(linear.x, linear.y, linear.z) if linear else (),
            sigmas=tuple(np.sqrt(twist.twist.covariance[:15:7])) if twist else (),
            static=self._points("~/static_points"),
            moving=self._points("~/moving_points"),
            level=ord(status.level) if status else 1,
            findings=status.message if status else "the node sends no diagnostics yet",
            values={pair.key: pair.value for pair in status.values} if status else {},
        )


def _why_nothing_is_shown(name: str | None, running: list[str]) -> str:
    if running:
        problem = f"The node {name} is not running." if name else "Several nodes are running."
        return f"{problem} Name one of {', '.join(running)}, as in `creve watch {running[0]}`."
    return "No creve node is running. Start `creve_node`, or check ROS_DOMAIN_ID. Waiting for one; Ctrl-C stops."
