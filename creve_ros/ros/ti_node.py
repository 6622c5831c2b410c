"""`creve_ti_radar`: a TI board's frames as PointCloud2."""

import time
from collections.abc import Callable
from pathlib import Path

from diagnostic_msgs.msg import DiagnosticArray
from rclpy.clock import Clock, ClockType
from rclpy.node import Node
from sensor_msgs.msg import PointCloud2

from creve_ros.messages.outgoing import fill_cloud
from creve_ros.pipeline.health import Finding, Health, Level
from creve_ros.pipeline.stamps import SECOND
from creve_ros.ros.common import (
    diagnostic_array,
    diagnostic_status,
    fixed_parameter,
    log_finding,
    new_message,
    publisher,
    spin_beside,
)
from creve_ros.ti import chirp_review
from creve_ros.ti.chirp import ChirpFile, our_chirp_file
from creve_ros.ti.packets import Frame, ti_points
from creve_ros.ti.reader import Reader

_PARAMETERS = {
    "command_port": ("", "The board's command port. Empty: found by its USB id."),
    "data_port": ("", "The board's data port. Empty: found by its USB id."),
    "chirp_file": ("", "The radar's configuration. Empty: the one that comes with creve_ros."),
    "frame_id": ("radar", "Frame of the clouds."),
}
_REPORT_PERIOD = 0.5  # s


class TiRadarNode(Node):
    def __init__(self) -> None:
        # So that parameters such as qos_overrides are declared too.
        super().__init__("creve_ti_radar", automatically_declare_parameters_from_overrides=True)
        given = {name: fixed_parameter(self, name, default, text) for name, (default, text) in _PARAMETERS.items()}
        path = Path(given["chirp_file"]).expanduser() if given["chirp_file"] else our_chirp_file()
        self._chirp, self._frame_id = ChirpFile(path), given["frame_id"].lstrip("/") or "radar"
        self._chirp.require_supported()
        self._doppler = self._chirp.doppler
        self._warnings = [Finding(Level.WARN, f"{path.name}: {text}") for text in chirp_review.warnings(self._chirp)]
        self._health = Health(lambda finding: log_finding(self, finding))
        self._reader = Reader(given["command_port"], given["data_port"], self._chirp, self._health, self._publish)
        self._points = publisher(self, PointCloud2, "radar/points")
        self._diagnostics = publisher(self, DiagnosticArray, "/diagnostics", 10)
        self._message = PointCloud2()
        self._announced = 0  # connections
        self._last_report = (time.monotonic(), 0)  # its time, and the frames until then
        self.create_timer(_REPORT_PERIOD, self._report, clock=Clock(clock_type=ClockType.STEADY_TIME))
        step, limit = self._doppler
        self.get_logger().info(f"the chirp file is {path}: Doppler in steps of {step:.3f} m/s, up to {limit:.2f} m/s")
        for warning in self._warnings:
            log_finding(self, warning)

    def run(self, keep_going: Callable[[], bool]) -> None:
        spin_beside(self, self._reader.run, keep_going)

    def _publish(self, frame: Frame, exposed_at: float) -> None:
        stamp = self.get_clock().now().nanoseconds - round((time.monotonic() - exposed_at) * SECOND)
        points = ti_points(frame.cloud(self._doppler))
        self._points.publish(fill_cloud(self._message, max(stamp, 0), self._frame_id, points, new_message))

    def _report(self) -> None:
        reader, health, now = self._reader, self._health, time.monotonic_ns()
        antennas = reader.firmware.antenna_warning() if reader.firmware else ""
        for level, text in ((Level.ERROR, reader.problem), (Level.WARN, reader.swapped), (Level.WARN, antennas)):
            if text:
                health.report(text, level, text, now)
        # An error only stands until the next one, or until frames come.
        findings = [
            f for f in health.current(now) if f.level < Level.ERROR or f.text == reader.problem
        ] + self._warnings
        if not (reader.problem or health.counts["frames"]):
            findings.append(Finding(Level.WARN, "connecting to the radar"))
        elif not reader.problem and self._announced != health.counts["connections"]:
            self._announced = health.counts["connections"]
            self.get_logger().info(f"reading {reader.firmware} on {' and '.join(reader.ports)}")
        (then, frames_then), self._last_report = self._last_report, (now / SECOND, health.counts["frames"])
        values = {
            "command_port": reader.ports[0],
            "data_port": reader.ports[1],
            "firmware": str(reader.firmware or ""),
            "frame_rate_hz": f"{(health.counts['frames'] - frames_then) / max(now / SECOND - then, 1e-3):.1f}",
            "points": str(reader.points),
            "point_limit": str(self._chirp.point_limit),
            **{name: str(health.counts[name]) for name in ("frames", "damaged_packets", "connections")},
        }
        status = diagnostic_status(self, "radar", self._frame_id, findings, values)
        self._diagnostics.publish(diagnostic_array(self, status))
