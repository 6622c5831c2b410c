"""/diagnostics, after REP-107: one status for the whole, and with several radars one more for each."""

import json
import time
from collections import Counter, defaultdict
from statistics import fmean, median

from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus
from rclpy.node import Node

from creve_ros.config import under
from creve_ros.core.types import Array, Estimate, Status
from creve_ros.pipeline.header import SECOND
from creve_ros.pipeline.health import Finding, Level
from creve_ros.pipeline.pipeline import Output, Pipeline
from creve_ros.pipeline.review import own_parameters
from creve_ros.pipeline.scan_queue import ScanQueue
from creve_ros.ros.inbox import Feed
from creve_ros.ros.messages import diagnostic_status, publisher

_SILENCE = 1.5 * SECOND
_RATES = {"radar_rate_hz": "scans", "imu_rate_hz": "imu_samples", "twist_rate_hz": "twists"}
_RADAR_COUNTERS = ("scans", "scan_parts", "scans_stale", "scans_unreadable", "stamps_replaced")
_COUNTERS = (
    *_RADAR_COUNTERS,
    *(
        "imu_samples",
        "twists",
        "scans_lost",
        "imu_lost",
        "imu_invalid",
        "solver_failures",
        "numerical_failures",
        "resets",
    ),
)


class Diagnostics:
    def __init__(self, node: Node, pipeline: Pipeline, feeds: list[Feed]) -> None:
        self._node, self._pipeline, self._feeds = node, pipeline, feeds
        self._publisher = publisher(node, DiagnosticArray, "/diagnostics", 10)
        self._since = self._started = time.time_ns()
        self._counts_then = Counter[str]()
        self._heard: dict[ScanQueue, tuple[int, int]] = {}  # each radar's count of scans, and when that last rose
        self._last: dict[str, Estimate] = {}  # by radar, since the last message
        self._newest: Estimate | None = None
        self._ratios: dict[str, list[float]] = defaultdict(list)
        self._timings: list[tuple[float, float]] = []  # ms of latency and of computing

    def note(self, output: Output, estimate: Estimate, published_at: int) -> None:
        self._pipeline.health.counts["twists"] += 1
        self._newest = self._last[output.radar] = estimate
        self._ratios[output.radar].append(estimate.inlier_ratio)
        self._timings.append(((published_at - output.ready_at) / 1e6, output.compute_seconds * 1e3))

    def publish(self) -> None:
        now, pipeline = time.time_ns(), self._pipeline
        queues, elapsed = pipeline.inputs.queues, max(now - self._since, 1) / SECOND
        rates = {queue: self._watch(queue, now) / elapsed for queue in queues}
        findings = pipeline.health.current(now) + self._doubts()
        # While one radar still gives estimates, another's trouble is no error of the whole.
        whole = [Finding(min(f.level, Level.WARN), f.text) if f.radar and self._last else f for f in findings]
        statuses = [self._status("ego-velocity", queues[0], whole, self._values(elapsed))]
        for queue in queues if len(queues) > 1 else ():
            values = {**self._radar_values([queue]), "radar_rate_hz": f"{rates[queue]:.1f}"}
            values |= {name: str(queue.counts[name]) for name in _RADAR_COUNTERS}
            statuses.append(
                self._status(f"radar {queue.label}", queue, [f for f in findings if f.radar == queue.label], values)
            )
        message = DiagnosticArray(status=statuses)
        message.header.stamp = self._node.get_clock().now().to_msg()
        self._publisher.publish(message)
        self._since, self._counts_then = now, pipeline.health.counts.copy()
        self._last, self._ratios, self._timings = {}, defaultdict(list), []

    def _status(self, name: str, queue: ScanQueue, findings: list[Finding], values: dict[str, str]) -> DiagnosticStatus:
        hardware_id = queue.frame if queue.counts["scans"] else queue.config.radar.topic
        return diagnostic_status(self._node, name, hardware_id, findings, values)

    def _doubts(self) -> list[Finding]:
        """What the scene has left uncertain in each radar's latest estimate. It passes, so it is not logged."""
        return [
            Finding(Level.OK, f"{queue.label}: {last.doubt}" if queue.label else str(last.doubt), queue.label)
            for queue in self._pipeline.inputs.queues
            if (last := self._last.get(queue.name or queue.frame)) and last.doubt
        ]

    def _watch(self, queue: ScanQueue, now: int) -> int:
        """Report a radar that is silent. Returns how many scans it has sent since the last message."""
        pipeline, (count, heard_at) = self._pipeline, self._heard.get(queue, (0, self._started - SECOND))
        if queue.counts["scans"] > count:
            self._heard[queue] = (queue.counts["scans"], now)
            if pipeline.health.resolve("no radar", queue.label):
                pipeline.health.resolve("radar again", queue.label)
                queue.report("radar again", Level.OK, "the radar's scans are now arriving", now)
        elif now - heard_at > _SILENCE:
            topic = next(
                (feed.topic for feed in self._feeds if feed.key == queue.config.radar.topic), queue.config.radar.topic
            )
            silent = {under(queue.name, "radar.topic"): topic}
            if pipeline.config.imu.topic and not pipeline.inputs.imu.alive(now):
                silent["imu.topic"] = pipeline.config.imu.topic
            text = f"no data on {' or '.join(silent.values())}: start the driver, or correct {' and '.join(silent)}"
            queue.report("no radar", Level.ERROR, text, now)
        return queue.counts["scans"] - count

    def _radar_values(self, queues: list[ScanQueue]) -> dict[str, str]:
        """The first of these radars stands for all, where they could differ."""
        pipeline, names = self._pipeline, [queue.name or queue.frame for queue in queues]
        channels = {queue: channel for queue in queues if (channel := pipeline.channels.get(queue))}
        first = next(iter(channels.values()), None)
        last = next((self._last[name] for name in names if name in self._last), None)
        ratios = [ratio for name in names for ratio in self._ratios.get(name, ())]
        found = {
            key: value
            for queue, channel in channels.items()
            for key, value in own_parameters(channel.radar.calibration.corrections, channel.radar, queue).items()
        }
        states = first.radar.calibration.quantities.items() if first else ()
        return {
            **{f"state_{name.label}": quantity.state.value for name, quantity in states},
            "status": str(last.status) if last else "no estimate",
            "mounting": first.mounting_source() if first else "none",
            "learned": json.dumps(found) if found else "",
            "inlier_ratio": f"{fmean(ratios):.2f}" if ratios else "",
            "doppler_step": f"{first.radar.sensor.step.value:.3f}" if first else "",
        }

    def _values(self, elapsed: float) -> dict[str, str]:
        pipeline, last = self._pipeline, self._newest
        counts, inertial = pipeline.health.counts, last.inertial if last else None
        for role in ("scans", "imu"):
            counts[f"{role}_lost"] = sum(feed.lost for feed in self._feeds if feed.role == role)
        latencies, computes = zip(*self._timings) if self._timings else ((), ())
        return {
            "method": pipeline.config.method,
            **self._radar_values(pipeline.inputs.queues),
            **{key: f"{(counts[name] - self._counts_then[name]) / elapsed:.1f}" for key, name in _RATES.items()},
            "gamma": _vector(last.gamma if last else None),
            "constrained_share": f"{counts[Status.CONSTRAINED.value] / max(counts['twists'], 1):.3f}",
            "accel_bias": _vector(inertial.accel_bias if inertial else None),
            "gyro_bias": _vector(inertial.gyro_bias if inertial else None),
            "latency_ms": f"{median(latencies):.2f}" if latencies else "",
            "compute_ms": f"{median(computes):.2f}" if computes else "",
            "imu_wild": str(pipeline.rig.imu_health.wild_samples),
            "scans_dropped": str(counts["dropped"]),
            **{name: str(counts[name]) for name in _COUNTERS},
        }


def _vector(values: Array | None) -> str:
    return "" if values is None else " ".join(f"{value:.4f}" for value in values)
