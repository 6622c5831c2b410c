"""Messages in, estimates out. The node and `creve replay` both feed this, so a bag gives the same numbers in both."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from time import perf_counter
from typing import Any

from creve_ros.config import Config
from creve_ros.core.estimator import Estimator
from creve_ros.core.geometry import Mounting, to_quaternion
from creve_ros.core.inertial.imu import ImuBuffer
from creve_ros.core.inertial.odometry import DeadReckoning, Pose
from creve_ros.core.types import Estimate
from creve_ros.pipeline.cloud import Cloud
from creve_ros.pipeline.header import SECOND
from creve_ros.pipeline.health import Health, Level, Log
from creve_ros.pipeline.imu import Values
from creve_ros.pipeline.synchroniser import HeldScan, Synchroniser
from creve_ros.pipeline.transforms import StaticTransforms

_REWIND = SECOND  # a scan further back than this starts a new run; one less far back is dropped


@dataclass(frozen=True)
class Output:
    """One for every cloud."""

    stamp: int
    status: str  # the estimate's, or `unreadable` or `dropped` if the scan never reached the estimator
    scan: HeldScan
    radar_frame: str
    imu_frame: str
    ready_at: int  # the arrival time of the last thing that it waited for
    compute_seconds: float  # all of the estimator's time since the last output
    estimate: Estimate | None = None
    mounting: Mounting | None = None
    pose: Pose | None = None


class Pipeline:
    """Feed `inputs` and `add_transforms`; `emit` is called with each result."""

    def __init__(self, config: Config, emit: Callable[[Output], None], log: Log) -> None:
        self.config = config
        self.health = Health(log)
        self.inputs = Synchroniser(config, self.health, self)
        self.mounting = Mounting.from_values(config.mounting.rotation_xyzw, config.mounting.translation)
        self.mounting_source = "parameters" if self.mounting else "none"
        self._emit = emit
        self._transforms = StaticTransforms()
        self._looked_up: tuple[str, str] | None = None
        self._origin: int | None = None  # the estimator counts seconds from here, to keep their precision
        self._last_stamp: int | None = None
        self._estimated_at: int | None = None
        self._imu = ImuBuffer()
        self._compute = 0.0
        self.reset()

    def reset(self) -> None:
        """Start the estimator and the dead reckoning anew."""
        config = self.config
        if self.mounting and self.mounting_source != "parameters":
            rotation, translation = to_quaternion(self.mounting.rotation), self.mounting.translation.tolist()
            config = config.updated({"mounting.rotation_xyzw": rotation, "mounting.translation": translation})
        self.estimator = Estimator(config, _imu=self._imu)
        self._reckoning = DeadReckoning()

    def retune(self, parameters: Mapping[str, Any]) -> None:
        self.estimator.retune(parameters)
        self.config = self.config.updated(parameters)

    def add_transforms(self, message: Any) -> None:
        self._transforms.add(message)
        self._looked_up = None

    def report_mounting(self, now: int) -> None:
        if self.mounting:
            self.health.report("mounting", Level.OK, f"mounting from {self.mounting_source}", now)

    def take_imu(self, stamp: int, values: Values) -> None:
        time, started = self._seconds(stamp), perf_counter()
        self._imu.add(time, values)
        self._compute += perf_counter() - started

    def rewind(self, now: int) -> None:
        self.health.counts["resets"] += 1
        self.health.report("rewind", Level.OK, "time went back, as when a bag loops: starting anew", now)
        self._origin = self._last_stamp = self._estimated_at = None
        self._imu = ImuBuffer()
        self.reset()

    def take_scan(self, scan: HeldScan, stamp: int, now: int) -> None:
        radar_frame, imu_frame = self.inputs.frames(scan.message.header.frame_id)
        self._look_up_mounting(imu_frame, radar_frame)
        if self._last_stamp is not None and stamp < self._last_stamp - _REWIND:
            self.rewind(now)

        estimate, pose = None, None
        if self._last_stamp is not None and stamp < self._last_stamp:
            status, stamp = "dropped", self._last_stamp
        elif scan.cloud is None:
            status = "unreadable"
        else:
            estimate = self._estimate(scan.cloud, stamp, now)
            status = str(estimate.status) if estimate else "dropped"
        if estimate:
            pose = self._reckoning.advance(estimate, self.mounting) if self.mounting else None
            self._review(estimate, stamp, now, imu_frame, radar_frame)
        self.health.counts[status] += 1
        self._last_stamp, compute, self._compute = stamp, self._compute, 0.0
        self._emit(Output(stamp, status, scan, radar_frame, imu_frame, now, compute, estimate, self.mounting, pose))

    def _seconds(self, stamp: int) -> float:
        if self._origin is None:
            self._origin = stamp
        return (stamp - self._origin) / SECOND

    def _estimate(self, cloud: Cloud, stamp: int, now: int) -> Estimate | None:
        time, failures, started = self._seconds(stamp), self.estimator.solver_failures, perf_counter()
        try:
            estimate = self.estimator.add_scan(time, cloud.points, cloud.doppler, cloud.snr)
            self._compute += perf_counter() - started
            probe = estimate.covariance.dot(estimate.velocity).dot(
                estimate.fused_covariance.dot(estimate.fused_velocity)
            )
            if estimate.valid and not math.isfinite(probe):  # any NaN or infinity reaches the product
                raise ArithmeticError("the result is not finite")
        except (ArithmeticError, ValueError) as error:  # NumPy's LinAlgError is a ValueError
            self.health.counts["numerical_failures"] += 1
            self.health.report("numerics", Level.WARN, f"the estimator failed ({error}) and starts anew", now)
            self.reset()
            return None
        self.health.counts["solver_failures"] += self.estimator.solver_failures - failures
        return estimate

    def _look_up_mounting(self, imu_frame: str, radar_frame: str) -> None:
        if self.mounting_source == "parameters" or self._looked_up == (imu_frame, radar_frame):
            return
        self._looked_up = (imu_frame, radar_frame)
        found, old = self._transforms.mounting(imu_frame, radar_frame), self.mounting
        if found and not (
            old and (old.rotation == found.rotation).all() and (old.translation == found.translation).all()
        ):
            self.mounting, self.mounting_source = found, f"/tf_static ({imu_frame} to {radar_frame})"
            self.reset()

    def _review(self, estimate: Estimate, stamp: int, now: int, imu_frame: str, radar_frame: str) -> None:
        """Tell the operator what this scan has shown."""
        health = self.health
        self.report_mounting(now)
        if self.inputs.imu_units.in_g and self.config.imu.accel_unit == "auto":
            health.report("imu unit", Level.OK, "the IMU's acceleration is in g, and is converted", now)
        if cause := self._why_radar_only(estimate, now, imu_frame, radar_frame):
            health.report(f"radar only: {cause[0]}", Level.WARN, f"running on radar alone: {cause[1]}", now)
        if fault := self.estimator._radar_fault:
            health.report("doppler", Level.ERROR, fault, now)
        elif estimate.valid or self._estimated_at is None:
            self._estimated_at = stamp
            health.resolve("blind")
        elif stamp - self._estimated_at > SECOND:
            text = (
                "no estimate: the scans are empty, repeated or without a consensus. Check that the radar sees static "
                "things, that clutter removal is off, and the gate.* parameters"
            )
            health.report("blind", Level.ERROR, text, now)

    def _why_radar_only(self, estimate: Estimate, now: int, imu_frame: str, radar_frame: str) -> tuple[str, str] | None:
        if estimate.inertial:
            return None
        if not self.config.imu.topic:
            return "no imu", "there is no IMU (imu.topic)"
        if not self.inputs.imu_alive(now):
            return "no imu", f"no IMU data on {self.config.imu.topic}. Check the IMU's driver and imu.topic"
        if not self.mounting:
            return "no mounting", (
                "no mounting. Set mounting.rotation_xyzw and mounting.translation (`creve calibrate` finds them), "
                f"or publish /tf_static from '{imu_frame}' to '{radar_frame}'"
            )
        if fault := self.estimator.setup_fault:
            return "fault", fault
        self.health.counts["scans_without_imu"] += 1
        if self.health.counts["scans_without_imu"] > 20:
            return "gaps", "the IMU's samples do not cover the scans. Check its rate, its stamps and radar.delay"
        return None
