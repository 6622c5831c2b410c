"""Records in, outputs out. The node, the commands and the Python API all feed this, and so give the same numbers.

This file puts the records on the IMU's clock and in order, and passes them on to `estimation.py`.
"""

from collections.abc import Callable, Collection, Mapping, Sequence
from typing import Any

from creve_ros.config import Config, by_radar, retuned
from creve_ros.core.creve.smoothing import Revise
from creve_ros.core.rig import MEMORY, Rig
from creve_ros.pipeline import records
from creve_ros.pipeline.estimation import Estimation
from creve_ros.pipeline.health import Health, Log
from creve_ros.pipeline.imu.halves import Halves
from creve_ros.pipeline.imu.input import ImuInput
from creve_ros.pipeline.outputs import Output
from creve_ros.pipeline.radar.channel import Channel
from creve_ros.pipeline.radar.learned import as_single_radar_parameters, own_parameters
from creve_ros.pipeline.radar.queue import HeldScan, ScanQueue
from creve_ros.pipeline.radar.routing import Router
from creve_ros.pipeline.status import (
    WHEEL_SCALE,
    WHEEL_TOPIC,
    ImuStatus,
    PipelineStatus,
    RadarStatus,
    SensorCalibration,
)
from creve_ros.pipeline.wheels import WheelClock, wheel_status


class Pipeline:
    """`emit` is called with each output, and `log` with each new finding.

    Each radar's scans wait for the IMU, and never for another radar. With `is_synchronised`, the caller has aligned
    the data: all stamps are times of measurement on one clock, the IMU's units are SI, and a scan is estimated at once.
    `memory` is the seconds of motion behind self-calibration, and `remembered` what earlier runs have verified.
    `revise` is for smoothing, and so is `tells_mounting_source`: there, an earlier run has logged the true source.
    """

    def __init__(
        self,
        config: Config,
        emit: Callable[[Output], None],
        log: Log = lambda finding: None,
        *,
        is_synchronised: bool = False,
        memory: float = MEMORY,
        remembered: Sequence[SensorCalibration] = (),
        revise: Revise | None = None,
        tells_mounting_source: bool = True,
    ) -> None:
        self._health, self._is_synchronised = Health(log), is_synchronised
        self._imu = ImuInput(config.imu, self._health, is_synchronised)
        self._wheel_clock = WheelClock(self._imu, self._health)
        self._router = Router(config, self._imu, self._health)
        self._queues = self._router.queues
        self._estimation = Estimation(config, self._imu, self._queues, self._health, emit, memory, revise)
        self._estimation.remembered = remembered if config.self_calibration and config.method == "creve" else ()
        self._estimation.tells_mounting_source = tells_mounting_source
        gyro_topic = "" if config.imu.gyro_topic == config.imu.topic else config.imu.gyro_topic
        self._add_imu = self._add_sample if is_synchronised else Halves(gyro_topic, self._add_sample).add
        self._is_holding = False  # any scan

    def add(self, record: records.Record) -> None:
        match record:
            case records.ImuRecord():
                self._add_imu(record)
            case records.ScanRecord():
                self._add_scan(record)
            case records.WheelRecord():
                stamp = record.stamp if self._is_synchronised else self._wheel_clock.stamp(record)
                self._estimation.take_wheel_speed(stamp, record.speed)
            case records.Tick():
                self._release_scans(record.arrival)
            case records.TriggerRecord():
                for queue in self._queues:
                    queue.add_trigger(record)
            case records.LostScans():
                for queue in self._queues:
                    queue.note_loss(record)
            case records.TransformRecord():
                self._estimation.transforms.add(record)
            case records.PoseRecord():
                self._estimation.set_pose(record)
            case records.HostTime():
                self._imu.host_offset = record.stamp - record.arrival
            case _:
                raise TypeError(f"{type(record).__name__} is no record")

    def request_between_scans(self, outputs: Collection[type]) -> None:
        """`ImuOutput`, and `OdometryOutput` at `odom_rate`, are only made on request. That changes no other output."""
        self._estimation.between_scans = outputs

    def expected_wait(self, now: int) -> int | None:
        """About how many nanoseconds until a scan that is held can go, or None if none is."""
        return min((queue.expected_wait(now) for queue in self._queues if queue.held), default=None)

    def finish(self, now: int) -> None:
        """At the end of a recording: no scan waits any longer."""
        for queue in self._queues:
            while queue.held:
                self._estimation.take_scan(queue, queue.pop(now), now)

    def conclude_calibration(self) -> None:
        """Calibrate on all that the recording has shown."""
        self._estimation.rig.conclude()

    def announce_setup(self, now: int) -> None:
        """Log where the mountings come from. That also happens once scans come."""
        self._estimation.report_setup(now)

    def reset(self) -> None:
        """Start the estimator, what it has learned or remembered, and the odometry anew."""
        self._estimation.remembered = ()
        self._health.counts["resets"] += 1
        self._estimation.reset()

    def retune(self, parameters: Mapping[str, Any]) -> None:
        """Change parameters that are live."""
        estimation = self._estimation
        estimation.config = retuned(estimation.config, parameters)
        estimation.rig.retune(estimation.config)
        settings = by_radar(estimation.config)
        for queue in self._queues:
            gate = {name: value for name, value in settings[queue.name].parameters().items() if name[:5] == "gate."}
            queue.config = queue.config.updated(gate)
            if channel := estimation.channels.get(queue):
                channel.radar.config = channel.radar.config.updated(gate)

    def status(self, now: int = 0) -> PipelineStatus:
        """`now` is on the clock of the arrivals, and decides which findings are current."""
        estimation, health, imu = self._estimation, self._health, self._imu
        rig, body, radars = estimation.rig, estimation.body, tuple(map(self._radar_status, self._queues))
        sources = [radar.mounting_given_by.partition(" ")[0] for radar in radars]
        if not body.is_from_parameters:
            sources.append(estimation.transforms.source(imu.frame, body.frame) if body.is_as_configured else "none")
        return PipelineStatus(
            config=estimation.config,
            counts=health.counts.copy(),
            findings=tuple(health.current(now)),
            history=health.history(),
            imu=ImuStatus(
                imu.frame,
                imu.alive(now),
                imu.units.in_g,
                imu.clock.running and estimation.transforms.may_attach(imu.frame, body.frame),
                rig.imu_fault,
                rig.imu_health.wild_samples,
                imu.clock.repairs(),
            ),
            radars=radars,
            body=body,
            wheels=wheel_status(odometry) if (odometry := rig.wheel_odometry) else None,
            depends_on_tf="none" in sources or "/tf" in sources,
        )

    def _add_sample(self, record: records.ImuRecord) -> None:
        clock, now, estimation = self._imu.clock, record.arrival, self._estimation
        jumps, rewinds, was_running = clock.jumps, clock.rewinds, clock.heard_at is not None
        ready = self._imu.add(record)
        if clock.jumps != jumps or (not was_running and clock.running):
            for queue in self._queues:
                while queue.held and queue.held[0].stamp >= 0:  # no more samples will come on their clock
                    estimation.take_scan(queue, queue.pop(now), now)
                queue.clock.forget()
            self._wheel_clock.forget()
            if clock.rewinds != rewinds:
                estimation.rewind(now)
        for stamp, values in ready:
            estimation.take_imu(stamp, values)
        if self._is_holding:
            self._release_scans(now)

    def _add_scan(self, record: records.ScanRecord) -> None:
        if (queue := self._router.queue_of(record)) is None:
            return
        if self._is_synchronised:
            queue.count("scans")
            scan = HeldScan(record.arrival, record.stamp, queue.read(record), record.stamp)
            self._estimation.take_scan(queue, scan, record.arrival)
        else:
            queue.add(record)
            self._release_scans(record.arrival)

    def _release_scans(self, now: int) -> None:
        """Pass on every scan that has nothing left to wait for."""
        self._is_holding = True  # in case `emit` raises
        for queue in self._queues:
            while queue.held and queue.is_ready(now):
                self._estimation.take_scan(queue, queue.pop(now), now)
        self._is_holding = any(queue.held for queue in self._queues)

    def _radar_status(self, queue: ScanQueue) -> RadarStatus:
        """A radar whose first scan is still held is not in the estimator yet, and reading must not put it there."""
        rig, transforms = self._estimation.rig, self._estimation.transforms
        channel = self._estimation.channels.get(queue) or Channel(Rig(queue.config), queue)
        radar, calibrator = channel.radar, rig.calibrators.get(channel.radar)
        verified = radar.worth_keeping()
        scale = rig.wheel_odometry.learned_scale if rig.wheel_odometry else None
        wheels = {WHEEL_TOPIC: queue.config.wheels.topic, WHEEL_SCALE: scale} if scale else {}
        has_data = bool(queue.counts["scans"] and self._health.counts["imu_samples"])
        return RadarStatus(
            name=queue.name,
            label=queue.label,
            prefix=queue.prefix,
            frame=queue.frame,
            header_frame=queue.header_frame or "",
            config=queue.config,
            counts=queue.counts.copy(),
            calibration=radar.calibration,
            learned=own_parameters(radar.calibration.corrections | verified, radar, queue),
            in_use=own_parameters(radar.values_in_use(), radar, queue, always_named=True),
            rotation_sigmas=calibrator.rotation_sigmas if calibrator else (),
            verified=channel.sensors(self._imu.frame, self._imu.clock.running)._replace(
                parameters=as_single_radar_parameters(verified, radar, queue) | wheels
            ),
            faults=rig.faults(radar),
            mounting=radar.mounting,
            mounting_given_by=channel.given_by,
            mounting_source=channel.mounting_source,
            has_no_parent_in_tf=has_data and transforms.may_attach(queue.frame, self._imu.frame),
            doppler_step=radar.doppler_step,
            forward_axis=radar.sensor.gate.forward_axis,
            flat_axes=tuple(radar.sensor.gate.flat),
            analysis=calibrator.confirming_analysis if calibrator else None,
            evidence=calibrator.evidence() if calibrator else {},
        )
