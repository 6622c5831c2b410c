"""/diagnostics, after REP-107."""

import time
from collections import Counter
from statistics import fmean, median

from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus, KeyValue
from rclpy.node import Node

from creve_ros.core.types import Array, Estimate, Status
from creve_ros.pipeline.header import SECOND
from creve_ros.pipeline.health import Level
from creve_ros.pipeline.pipeline import Output, Pipeline

_RATES = {"radar_rate_hz": "scans", "imu_rate_hz": "imu_samples", "twist_rate_hz": "twists"}
_COUNTERS = (
    *("scans", "imu_samples", "twists", "scans_stale", "scans_unreadable", "scans_lost", "imu_lost", "imu_invalid"),
    *("stamps_replaced", "solver_failures", "numerical_failures", "resets"),
)


class Diagnostics:
    def __init__(self, node: Node, pipeline: Pipeline) -> None:
        self._node, self._pipeline = node, pipeline
        self._publisher = node.create_publisher(DiagnosticArray, "/diagnostics", 10)
        self._since, self._counts_then = time.time_ns(), Counter[str]()
        self._scan_seen_at = self._since - SECOND
        self._frame = ""
        self._last: Estimate | None = None
        self._recent: list[tuple[float, float, float]] = []  # inlier ratio, latency, compute time

    def note(self, output: Output, estimate: Estimate, published_at: int) -> None:
        self._pipeline.health.counts["twists"] += 1
        self._last, self._frame = estimate, output.radar_frame
        self._recent.append(
            (estimate.inlier_ratio, (published_at - output.ready_at) / 1e6, output.compute_seconds * 1e3)
        )

    def publish(self) -> None:
        now, health = time.time_ns(), self._pipeline.health
        self._watch_topics(now)
        findings = health.current(now)
        level = findings[0].level if findings else Level.OK
        texts = ["running"] * (level is Level.OK) + [finding.text for finding in findings]
        status = DiagnosticStatus(
            level=bytes([level]),
            name=f"{self._node.get_fully_qualified_name().lstrip('/')}: ego-velocity",
            message="; ".join(texts),
            hardware_id=self._frame or self._pipeline.config.radar.topic,
            values=[KeyValue(key=key, value=value) for key, value in self._values(now).items()],
        )
        message = DiagnosticArray(status=[status])
        message.header.stamp = self._node.get_clock().now().to_msg()
        self._publisher.publish(message)
        self._since, self._counts_then, self._recent = now, health.counts.copy(), []

    def _watch_topics(self, now: int) -> None:
        pipeline, config = self._pipeline, self._pipeline.config
        if pipeline.health.counts["scans"] > self._counts_then["scans"]:
            self._scan_seen_at = now
            pipeline.health.resolve("no radar")
        elif now - self._scan_seen_at > 1.5 * SECOND:
            silent = {"radar.topic": config.radar.topic}
            if config.imu.topic and not pipeline.inputs.imu_alive(now):
                silent["imu.topic"] = config.imu.topic
            text = f"no data on {' or '.join(silent.values())}: start the driver, or correct {' and '.join(silent)}"
            pipeline.health.report("no radar", Level.ERROR, text, now)

    def _values(self, now: int) -> dict[str, str]:
        pipeline, last = self._pipeline, self._last
        counts, elapsed = pipeline.health.counts, max(now - self._since, 1) / SECOND
        inertial = last.inertial if last else None
        ratios, latencies, computes = zip(*self._recent) if self._recent else ((), (), ())
        return {
            "method": pipeline.config.method,
            "status": str(last.status) if last and self._recent else "no estimate",
            "mounting": pipeline.mounting_source,
            **{key: f"{(counts[name] - self._counts_then[name]) / elapsed:.1f}" for key, name in _RATES.items()},
            "inlier_ratio": f"{fmean(ratios):.2f}" if ratios else "",
            "gamma": _vector(last.gamma if last else None),
            "constrained_share": f"{counts[Status.CONSTRAINED.value] / max(counts['twists'], 1):.3f}",
            "accel_bias": _vector(inertial.accel_bias if inertial else None),
            "gyro_bias": _vector(inertial.gyro_bias if inertial else None),
            "doppler_step": f"{pipeline.estimator.doppler_step:.3f}",
            "latency_ms": f"{median(latencies):.2f}" if latencies else "",
            "compute_ms": f"{median(computes):.2f}" if computes else "",
            "scans_dropped": str(counts["dropped"]),
            **{name: str(counts[name]) for name in _COUNTERS},
        }


def _vector(values: Array | None) -> str:
    return "" if values is None else " ".join(f"{value:.4f}" for value in values)
