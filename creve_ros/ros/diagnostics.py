"""/diagnostics, after REP-107: one status for the whole, and with several radars one more for each."""

import json
import time
from collections import Counter, defaultdict
from collections.abc import Sequence
from math import degrees
from statistics import fmean, median

from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus
from rclpy.node import Node

from creve_ros.config import under
from creve_ros.core.types import Array, Estimate, Status
from creve_ros.messages.incoming import Kind
from creve_ros.pipeline.health import Finding, Health, Level
from creve_ros.pipeline.outputs import ScanOutput
from creve_ros.pipeline.radar.findings import motion_needed
from creve_ros.pipeline.stamps import SECOND
from creve_ros.pipeline.status import PipelineStatus, RadarStatus, WheelStatus
from creve_ros.ros.common import diagnostic_array, diagnostic_status, publisher
from creve_ros.ros.inbox import Feed

_SILENCE = 1.5 * SECOND
_RATES = {"radar_rate_hz": "scans", "imu_rate_hz": "imu_samples", "twist_rate_hz": "twists"}
_RADAR_COUNTERS = ("scans", "scan_parts", "scans_stale", "scans_unreadable", "stamps_replaced")
_COUNTERS = (
    *_RADAR_COUNTERS,
    "imu_samples",
    "twists",
    "imu_invalid",
    "solver_failures",
    "numerical_failures",
    "resets",
)


class Diagnostics:
    """`health` is the node's own. Its findings and counts are shown together with the pipeline's."""

    def __init__(self, node: Node, health: Health, feeds: list[Feed]) -> None:
        self._node, self._health, self._feeds = node, health, feeds
        self._publisher = publisher(node, DiagnosticArray, "/diagnostics", 10)
        self._since = self._started = time.time_ns()
        self._counts_then = Counter[str]()
        self._heard: dict[int, tuple[int, int]] = {}  # by radar: its count of scans, and when that last rose
        self._estimates: dict[int, list[Estimate]] = defaultdict(list)  # by radar, since the last message
        self._newest: Estimate | None = None
        self._timings: list[tuple[float, float]] = []  # ms of latency and of computing

    def note(self, scan: ScanOutput) -> None:
        """Call it once the scan's messages have been published."""
        if estimate := scan.valid_estimate:
            self._health.counts["twists"] += not estimate.from_wheels
            self._newest = estimate
            self._estimates[scan.radar_index].append(estimate)
            self._timings.append(((time.time_ns() - scan.ready_at) / 1e6, scan.compute_seconds * 1e3))

    def publish(self, status: PipelineStatus) -> None:
        now, radars, counts = time.time_ns(), status.radars, status.counts + self._health.counts
        elapsed = max(now - self._since, 1) / SECOND
        rates = [self._new_scans(status, index, now) / elapsed for index in range(len(radars))]
        findings = sorted([*status.findings, *self._health.current(now)], key=lambda finding: -finding.level)
        findings += self._doubts(radars)
        # While one radar still gives estimates, another's trouble is no error of the whole.
        whole = [Finding(min(f.level, Level.WARN), f.text) if f.radar and self._estimates else f for f in findings]
        statuses = [self._status("ego-velocity", radars[0], whole, self._values(status, counts, elapsed))]
        for index, radar in enumerate(radars if len(radars) > 1 else ()):
            values = {**self._radar_values(radars, [index]), "radar_rate_hz": f"{rates[index]:.1f}"}
            values |= {name: str(radar.counts[name]) for name in _RADAR_COUNTERS}
            own = [finding for finding in findings if finding.radar == radar.label]
            statuses.append(self._status(f"radar {radar.label}", radar, own, values))
        self._publisher.publish(diagnostic_array(self._node, *statuses))
        self._since, self._counts_then, self._estimates, self._timings = now, counts, defaultdict(list), []

    def _status(
        self, name: str, radar: RadarStatus, findings: list[Finding], values: dict[str, str]
    ) -> DiagnosticStatus:
        hardware_id = radar.frame if radar.counts["scans"] else radar.config.radar.topic
        return diagnostic_status(self._node, name, hardware_id, findings, values)

    def _doubts(self, radars: Sequence[RadarStatus]) -> list[Finding]:
        """What the scene has left uncertain in each radar's latest estimate. It passes, so it is not logged."""
        latest = ((radars[index].label, estimates[-1].doubt) for index, estimates in sorted(self._estimates.items()))
        return [Finding.of(Level.OK, str(doubt), label) for label, doubt in latest if doubt]

    def _new_scans(self, status: PipelineStatus, index: int, now: int) -> int:
        """How many a radar has sent since the last message. One that is silent is reported."""
        radar, health, (count, heard_at) = (
            status.radars[index],
            self._health,
            self._heard.get(index, (0, self._started - SECOND)),
        )
        if radar.counts["scans"] > count:
            self._heard[index] = (radar.counts["scans"], now)
            if health.resolve("no radar", radar.label):
                health.resolve("radar again", radar.label)
                health.report("radar again", Level.OK, "the radar's scans are now arriving", now, radar.label)
        elif now - heard_at > _SILENCE:
            key = radar.config.radar.topic
            silent = {
                under(radar.name, "radar.topic"): next((f.topic for f in self._feeds if f.configured_topic == key), key)
            }
            if status.config.imu.topic and not status.imu.is_alive:
                silent["imu.topic"] = status.config.imu.topic
            text = f"no data on {' or '.join(silent.values())}: start the driver, or correct {' and '.join(silent)}"
            health.report("no radar", Level.ERROR, text, now, radar.label)
        return radar.counts["scans"] - count

    def _radar_values(self, radars: Sequence[RadarStatus], chosen: Sequence[int]) -> dict[str, str]:
        """The first of the chosen radars stands for all, where they could differ."""
        first, estimates = radars[chosen[0]], [self._estimates[index] for index in chosen if index in self._estimates]
        learned = {name: value for index in chosen for name, value in radars[index].learned.items()}
        ratios = [estimate.inlier_ratio for own in estimates for estimate in own]
        return {
            **{f"state_{name.label}": quantity.state.value for name, quantity in first.calibration.quantities.items()},
            "status": str(estimates[0][-1].status) if estimates else "no estimate",
            "mounting": first.mounting_source,
            "rotation_sigma_deg": " ".join(f"{degrees(sigma):.1f}" for sigma in first.rotation_sigmas),
            "motion_needed": next(filter(None, (motion_needed(radars[index]) for index in chosen)), ""),
            "learned": json.dumps(learned) if learned else "",
            "inlier_ratio": f"{fmean(ratios):.2f}" if ratios else "",
            "doppler_step": f"{first.doppler_step:.3f}",
        }

    def _values(self, status: PipelineStatus, counts: Counter[str], elapsed: float) -> dict[str, str]:
        last, inertial = self._newest, self._newest.inertial if self._newest else None
        latencies, computes = zip(*self._timings) if self._timings else ((), ())
        return {
            "method": status.config.method,
            **self._radar_values(status.radars, range(len(status.radars))),
            **{key: f"{(counts[name] - self._counts_then[name]) / elapsed:.1f}" for key, name in _RATES.items()},
            **(_wheel_values(status.wheels, counts["wheel_speeds"] - self._counts_then["wheel_speeds"], elapsed)),
            "gamma": _vector(last.gamma if last else None),
            "constrained_share": f"{counts[Status.CONSTRAINED.value] / max(counts['twists'], 1):.3f}",
            "accel_bias": _vector(inertial.accel_bias if inertial else None),
            "gyro_bias": _vector(inertial.gyro_bias if inertial else None),
            "latency_ms": f"{median(latencies):.2f}" if latencies else "",
            "compute_ms": f"{median(computes):.2f}" if computes else "",
            "imu_wild": str(status.imu.wild_samples),
            "scans_dropped": str(counts["dropped"]),
            "scans_lost": str(sum(feed.lost for feed in self._feeds if feed.kind is Kind.CLOUD)),
            "imu_lost": str(sum(feed.lost for feed in self._feeds if feed.kind is Kind.IMU)),
            **{name: str(counts[name]) for name in _COUNTERS},
        }


def _wheel_values(wheels: WheelStatus | None, speeds: int, elapsed: float) -> dict[str, str]:
    if wheels is None:
        return {}
    return {
        "wheels": wheels.state,
        "wheel_slip": str(wheels.is_slipping).lower(),
        "wheel_scale": f"{wheels.scale:.4g}" if wheels.scale else "",
        "wheel_rate_hz": f"{speeds / elapsed:.1f}",
    }


def _vector(values: Array | None) -> str:
    return "" if values is None else " ".join(f"{value:.4f}" for value in values)
