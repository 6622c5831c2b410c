"""Messages in, estimates out. The node and `creve replay` both feed this, so a bag gives the same numbers in both."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from time import perf_counter
from typing import Any, NamedTuple

from creve_ros.config import Config, by_radar
from creve_ros.core.estimator import retuned
from creve_ros.core.geometry import Mounting, to_quaternion
from creve_ros.core.inertial.dead_reckoning import DeadReckoning, Pose
from creve_ros.core.inertial.samples import ImuBuffer, samples_of
from creve_ros.core.radar.radar import Radar
from creve_ros.core.rig import MEMORY, Rig
from creve_ros.core.types import Array, Estimate
from creve_ros.pipeline.cloud import Cloud
from creve_ros.pipeline.header import SECOND
from creve_ros.pipeline.health import Health, Level, Log
from creve_ros.pipeline.imu import Values
from creve_ros.pipeline.review import Review
from creve_ros.pipeline.scan_queue import HeldScan, ScanQueue
from creve_ros.pipeline.synchroniser import Synchroniser
from creve_ros.pipeline.transforms import Transforms

_REWIND = SECOND  # a scan further back than this starts a new run; one less far back is dropped
_BATCH = 200  # IMU samples


class Output(NamedTuple):
    """One for every scan."""

    stamp: int
    status: str  # the estimate's, or `unreadable` or `dropped` if the scan never reached the estimator
    scan: HeldScan
    radar: str  # its name, or its frame where no names are given
    radar_frame: str
    ready_at: int  # the arrival time of the last thing that it waited for
    compute_seconds: float  # all of the estimator's time since the last output
    estimate: Estimate | None = None
    mounting: Mounting | None = None  # None while it is unknown or in doubt
    raw_rate: Array | None = None  # the gyro's reading, for an estimate that was made without it
    pose: Pose | None = None


@dataclass
class Channel:
    """A radar's way through the estimator."""

    radar: Radar
    source: str  # of its given mounting
    looked_up: tuple[Any, ...] = ()
    given_stamp: int | None = None  # of its last scan, and
    stamp: int = 0  # what that went out under
    estimated_at: int | None = None
    review: Review = field(default_factory=Review)

    def mounting_source(self) -> str:
        given = self.radar.config.mounting
        found = self.radar.mounting and (given.rotation_xyzw or given.translation) is None
        return "self-calibration" if found else self.source


class Pipeline:
    """Feed `inputs` and `transforms`; `emit` is called with each result, and `follow` with each sound IMU sample."""

    def __init__(self, config: Config, emit: Callable[[Output], None], log: Log, memory: float = MEMORY) -> None:
        self.config = config
        self.health = Health(log)
        self.inputs = Synchroniser(config, self.health, self)
        self.transforms = Transforms()
        self.follow: Callable[[int, Values], None] | None = None
        self.reckons = True  # False saves the time that poses take
        self._emit, self._memory = emit, memory
        self._origin: int | None = None  # the estimator counts seconds from here, to keep their precision
        self._imu = ImuBuffer()
        self._samples: list[tuple[float, Values]] = []  # on their way into that buffer
        self._compute = 0.0
        self.channels: dict[ScanQueue, Channel] = {}
        self.reset()

    def reset(self) -> None:
        """Start the estimator, what it has learned and the dead reckoning anew."""
        self.rig, self.reckoning = Rig(self.config, self._imu, self._memory), DeadReckoning(self._imu)
        for queue in self.inputs.queues:
            old = self.channels.get(queue)
            self.channels[queue] = channel = self._channel(queue.config, "parameters")
            if old:
                channel.given_stamp, channel.stamp = old.given_stamp, old.stamp

    def retune(self, parameters: Mapping[str, Any]) -> None:
        self.config = retuned(self.config, parameters)
        settings = by_radar(self.config)
        for queue, channel in self.channels.items():
            gate = {name: value for name, value in settings[queue.name].parameters().items() if name[:5] == "gate."}
            queue.config, channel.radar.config = queue.config.updated(gate), channel.radar.config.updated(gate)
        self.rig.retune(self.config)

    def seconds(self, stamp: int) -> float:
        if self._origin is None:
            self._origin = stamp
        return (stamp - self._origin) / SECOND

    def report_mountings(self, now: int) -> None:
        for queue, channel in self.channels.items():
            if channel.radar.mounting:
                source = channel.mounting_source()
                queue.report(f"mounting from {source}", Level.OK, f"mounting from {source}", now)
        if self.inputs.imu.units.in_g and self.config.imu.accel_unit == "auto" and self.inputs.imu.units.decided:
            self.health.report("imu unit", Level.OK, "the IMU's acceleration is in g, and is converted", now)

    def mountings_missing_from_tf(self) -> dict[str, tuple[str, Mounting]]:
        """By radar frame: the IMU's frame, and the given or learned mounting in it."""
        imu = self.inputs.imu
        return {
            queue.frame: (imu.frame, channel.radar.mounting)
            for queue, channel in self.channels.items()
            if channel.radar.mounting and queue.counts["scans"] and self.health.counts["imu_samples"]
            if self.transforms.may_attach(queue.frame, imu.frame)
        }

    def take_imu(self, stamp: int, values: Values) -> None:
        self._samples.append((self.seconds(stamp), values))
        if self.follow or len(self._samples) > _BATCH:
            self._store_samples()

    def rewind(self, now: int) -> None:
        self.health.counts["resets"] += 1
        self.health.report("rewind", Level.OK, "time went back, as when a bag loops, so the estimator restarts", now)
        self._origin, self._imu, self._samples = None, ImuBuffer(), []
        self.channels.clear()
        self.reset()

    def take_scan(self, queue: ScanQueue, scan: HeldScan, now: int) -> None:
        channel = self._placed(queue)
        if channel.given_stamp is not None and scan.stamp < channel.given_stamp - _REWIND:
            self.rewind(now)
            channel = self._placed(queue)
        if not self.rig.takes(channel.radar):
            queue.report("unused", Level.OK, f"this radar is skipped, as {self.config.method} only uses one", now)
            return

        radar, estimate, status, stamp = channel.radar, None, "dropped", scan.stamp - queue.learned_delay
        if channel.given_stamp is None or scan.stamp >= channel.given_stamp:
            channel.given_stamp = scan.stamp
            if scan.cloud is None:
                status = "unreadable"
            elif estimate := self._estimate(radar, scan.cloud, scan.stamp, now):
                status, stamp = estimate.status.value, scan.stamp + round((radar.time - radar.given_time) * SECOND)
        queue.count(status)
        channel.stamp, compute, self._compute = max(stamp, channel.stamp), self._compute, 0.0
        output = Output(channel.stamp, status, scan, queue.name or queue.frame, queue.frame, now, compute, estimate)
        if estimate is None:
            self._emit(output)
            return

        mounting, rate = self.rig.placement(radar, estimate)
        pose = self.reckoning.advance(estimate, mounting) if mounting and self.reckons else None
        self._emit(Output(*output[:8], mounting, rate, pose))
        self._calibrate(now)
        queue.learned_delay = round(radar.calibration.extra_delay * SECOND)
        if estimate.valid or channel.estimated_at is None:
            channel.estimated_at = stamp
            self.health.resolve("blind", queue.label)
        if queue.counts["scans"] % 10 == 1:
            self.report_mountings(now)
        if self.channels.get(queue) is channel:
            channel.review.add(self.rig, radar, queue, self.inputs.imu, estimate, stamp - channel.estimated_at, now)

    def _store_samples(self) -> None:
        started, samples, self._samples = perf_counter(), self._samples, []
        passed = self.rig.add_imu(samples_of(samples))
        self._compute += perf_counter() - started
        fault = self.rig.imu_fault
        self.reckoning.follow_gyro(gyro_is_sound=not (fault and fault.spoils_gyro))
        if self.follow and self._origin is not None:
            for sample in passed:
                self.follow(self._origin + round(sample.time * SECOND), sample.values())

    def _estimate(self, radar: Radar, cloud: Cloud, stamp: int, now: int) -> Estimate | None:
        self._store_samples()
        time, failures, started = self.seconds(stamp), self.rig.box.failures, perf_counter()
        try:
            estimate = self.rig.estimate(radar, time, cloud.points, cloud.doppler, cloud.snr)
            self._compute += perf_counter() - started
            probe = estimate.covariance.dot(estimate.velocity).dot(
                estimate.fused_covariance.dot(estimate.fused_velocity)
            )
            if estimate.valid and not math.isfinite(probe):  # any NaN or infinity reaches the product
                raise ArithmeticError("the result is not finite")
        except (ArithmeticError, ValueError) as error:  # NumPy's LinAlgError is a ValueError
            self._fail(error, now)
            return None
        self.health.counts["solver_failures"] += self.rig.box.failures - failures
        return estimate

    def _calibrate(self, now: int) -> None:
        started = perf_counter()
        try:
            self.rig.calibrate()
        except (ArithmeticError, ValueError) as error:
            self._fail(error, now)
        self._compute += perf_counter() - started

    def _fail(self, error: Exception, now: int) -> None:
        self.health.counts["numerical_failures"] += 1
        self.health.report("numerics", Level.WARN, f"the estimator failed ({error}) and restarts", now)
        self.reset()

    def _channel(self, config: Config, source: str) -> Channel:
        radar = self.rig.add_radar(config)
        return Channel(radar, source if radar.mounting else "none")

    def _placed(self, queue: ScanQueue) -> Channel:
        """A radar's channel, started anew if TF has come to place it elsewhere."""
        if queue not in self.channels:
            self.channels[queue] = self._channel(queue.config, "parameters")
        channel, frame, several = self.channels[queue], self.inputs.imu.frame, len(self.channels) > 1
        key = (self.transforms.version, frame, queue.frame, several)
        if channel.source == "parameters" or channel.looked_up == key:
            return channel
        if several and not self.config.imu.topic:  # any frame will do that they all share
            frame = self.transforms.root(queue.frame)
        config = queue.config
        if found := self.transforms.mounting(frame, queue.frame):
            xyzw, xyz = ([round(x, 12) for x in part] for part in (to_quaternion(found.rotation), found.translation))
            config = config.updated({"mounting.rotation_xyzw": xyzw, "mounting.translation": xyz})
        if config.mounting != channel.radar.config.mounting:
            self.rig.remove_radar(channel.radar)
            new = self._channel(config, f"{self.transforms.source(frame, queue.frame)} ({frame} to {queue.frame})")
            channel.radar, channel.source = new.radar, new.source
        channel.looked_up = key
        return channel
