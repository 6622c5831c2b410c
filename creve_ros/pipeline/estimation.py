"""From samples and scans on one clock, through the estimator, to outputs."""

from collections.abc import Callable, Collection, Sequence
from time import perf_counter

from creve_ros.config import Config
from creve_ros.core.algebra import ZERO, Matrix3, Vector3, zero_vector
from creve_ros.core.creve.smoothing import Revise
from creve_ros.core.inertial.filter import GYRO_BIAS_SIGMA
from creve_ros.core.inertial.measurement import RATE_VARIANCE
from creve_ros.core.inertial.mounting import SAME_FRAME, Mounting
from creve_ros.core.inertial.samples import ImuBuffer, ImuSample, ImuValues, samples_of
from creve_ros.core.inertial.wheel_speeds import FORWARD
from creve_ros.core.radar.radar import Radar
from creve_ros.core.rig import Rig
from creve_ros.core.types import Estimate
from creve_ros.errors import CreveError
from creve_ros.pipeline.body import Body
from creve_ros.pipeline.health import Health, Level
from creve_ros.pipeline.imu.input import ImuInput
from creve_ros.pipeline.odometry import Odometer
from creve_ros.pipeline.outputs import UNKNOWN_RATE, ImuOutput, Isotropic, OdometryOutput, Output, Rewind, ScanOutput
from creve_ros.pipeline.radar.channel import Channel
from creve_ros.pipeline.radar.cloud import Cloud
from creve_ros.pipeline.radar.queue import HeldScan, ScanQueue
from creve_ros.pipeline.records import PoseRecord
from creve_ros.pipeline.stamps import SECOND
from creve_ros.pipeline.status import SensorCalibration
from creve_ros.pipeline.transforms import Transforms
from creve_ros.pipeline.wheels import SLIP

_REWIND = SECOND  # a scan further back than this starts a new run; one less far back is dropped
_ACCELERATION_TIME = 0.05  # s over which vibration averages out
_BATCH = 200  # IMU samples that may wait for the next scan, as taking them in together is quicker


class Estimation:
    def __init__(
        self,
        config: Config,
        imu: ImuInput,
        queues: list[ScanQueue],
        health: Health,
        emit: Callable[[Output], None],
        memory: float,
        revise: Revise | None,
    ) -> None:
        self.config, self.transforms = config, Transforms()
        self.remembered: Sequence[SensorCalibration] = ()
        self.tells_mounting_source = True
        self.between_scans: Collection[type] = ()  # the outputs that are wanted at the IMU's samples
        self._imu, self._queues, self._health, self._emit, self._memory = imu, queues, health, emit, memory
        self._revise = revise
        self._located: tuple[object, Body] | None = None  # the body, and what it was located by
        self._compute = 0.0  # s since the latest scan's output
        self._start_run()

    def _start_run(self) -> None:
        self._origin: int | None = None  # the estimator counts seconds from here, to keep their precision
        self._buffer = ImuBuffer()
        self._waiting: list[tuple[float, ImuValues]] = []  # on their way into that buffer
        self._batched = 0  # samples since the heading was last brought up to date
        self._newest: ImuSample | None = None  # of those that have been given out
        self._stamps: dict[ScanQueue, tuple[int, int]] = {}  # of each radar's last scan: as it came, and as it went
        self.reset()

    def reset(self) -> None:
        """Start the estimator, what it has learned and the odometry anew."""
        self._odometer = Odometer(self.config, self._buffer)
        self._restart_estimator()

    def _restart_estimator(self) -> None:
        self._store_samples()
        self.rig = Rig(self.config, self._buffer, self._memory, self._revise)
        self.channels = {queue: Channel(self.rig, queue) for queue in self._queues}

    def rewind(self, now: int) -> None:
        self._emit(Rewind(now))
        self._health.counts["resets"] += 1
        self._health.report("rewind", Level.OK, "time went back, as when a bag loops, so the estimator restarts", now)
        self._start_run()

    @property
    def body(self) -> Body:
        key = (self.transforms.version, self._imu.frame)
        if self._located is None or self._located[0] != key:
            self._located = (key, Body.locate(self.config, self.transforms, self._imu.frame))
        return self._located[1]

    def seconds(self, stamp: int) -> float:
        """The estimator's time."""
        if self._origin is None:
            self._origin = stamp
        return (stamp - self._origin) / SECOND

    def take_imu(self, stamp: int, values: ImuValues) -> None:
        self._waiting.append((self.seconds(stamp), values))
        self._batched += 1
        if self._batched > _BATCH:
            self._catch_up_with_imu()
        elif self.between_scans:
            self._store_samples()

    def take_wheel_speed(self, stamp: int, speed: float) -> None:
        self.rig.wheel_speeds.add(self.seconds(stamp), speed)

    def take_scan(self, queue: ScanQueue, scan: HeldScan, now: int) -> None:
        """The output goes out first. Calibration and the review follow, as nobody waits for them."""
        if queue in self._stamps and scan.stamp < self._stamps[queue][0] - _REWIND:
            self.rewind(now)
        channel = self._channel_with_mounting(queue)
        if (speeds := self.rig.wheel_speeds).are_expected and (body := self.body.pose) is not SAME_FRAME:
            speeds.body_forward = body.rotation.times(FORWARD)
        if not self.rig.takes(channel.radar):
            queue.report("unused", Level.OK, f"this radar is skipped, as {self.config.method} only uses one", now)
            return
        output = self._output(queue, channel.radar, scan, now)
        queue.count(output.status)
        self._emit(output)
        if output.pose and (odometry := self._odometer.at_scan(output.stamp, output.pose, output.body)):
            self._emit(odometry)
        if output.estimate and self._calibrate(now):
            queue.learned_delay = round(channel.radar.extra_delay * SECOND)
            if queue.counts["scans"] % 10 == 1:
                self.report_setup(now)
            if output.wheel_slip and (wheels := self.rig.wheel_odometry) and not wheels.faults.fault:
                self._health.report("wheel slip", Level.WARN, SLIP, now)
            channel.review.add(output, output.estimate, channel.radar, self.rig.faults(channel.radar), self._imu)

    def set_pose(self, record: PoseRecord) -> None:
        self._store_samples()
        try:
            self._odometer.set_pose(record, self.body)
        except CreveError as error:
            self._health.say(Level.WARN, str(error))
        else:
            x, y, z = record.link.translation
            self._health.say(Level.OK, f"the pose of the odometry is set to x {x:.2f}, y {y:.2f}, z {z:.2f}")

    def report_setup(self, now: int) -> None:
        """Where the mountings come from, and what else the user may not expect."""
        for queue, channel in self.channels.items():
            if channel.radar.mounting and self.tells_mounting_source:
                text = f"mounting from {channel.mounting_source}"
                queue.report(text, Level.OK, text, now)
        if self._imu.units.is_found_to_be_in_g:
            self._health.report("imu unit", Level.OK, "the IMU's acceleration is in g, and is converted", now)

    def _channel_with_mounting(self, queue: ScanQueue) -> Channel:
        if queue not in self.channels:
            self.channels[queue] = Channel(self.rig, queue)
        channel = self.channels[queue]
        frames, imu = [each.frame for each in self.channels], self._imu
        channel.place(self.transforms, imu.frame, frames, self.remembered, imu.clock.running)
        return channel

    def _output(self, queue: ScanQueue, radar: Radar, scan: HeldScan, now: int) -> ScanOutput:
        estimate, status, stamp = None, "dropped", scan.stamp - queue.learned_delay
        last_input, last_output = self._stamps.get(queue, (scan.stamp, 0))
        if scan.stamp >= last_input:
            if scan.cloud is None:
                status = "unreadable"
            elif estimate := self._estimate(radar, scan.cloud, scan.stamp, now):
                status, stamp = estimate.status.value, scan.stamp + round((radar.time - radar.given_time) * SECOND)
        stamp, compute, self._compute = max(stamp, last_output), self._compute, 0.0
        self._stamps[queue] = (max(scan.stamp, last_input), stamp)
        mounting, rate = self._mounting_and_rate(radar, estimate) if estimate else (None, UNKNOWN_RATE)
        uncertainty = self._mounting_covariance(radar, estimate, rate) if estimate and estimate.valid else ZERO
        if not self.body.is_as_configured and estimate and estimate.valid:
            problem = f"TF has no fixed transform from '{self._imu.frame}' to '{self.config.body_frame_id}'"
            text = f"{problem}, so the IMU's frame is used: publish one, set body.translation, or correct body_frame_id"
            self._health.report("body frame", Level.WARN, text, now)
        return ScanOutput(
            stamp=stamp,
            status=status,
            radar=queue.name or queue.frame,
            radar_index=self._queues.index(queue),
            radar_frame=queue.frame,
            cloud=scan.cloud,
            stamp_source=scan.source,
            arrival=scan.arrival,
            ready_at=now,
            compute_seconds=compute,
            faults=self.rig.faults(radar),
            is_in_doubt=self.rig.is_in_doubt(radar, estimate.doubt if estimate else None)
            or not self.body.is_as_configured,
            body=self.body,
            estimate=estimate,
            mounting=mounting,
            mounting_covariance=uncertainty,
            angular_velocity=rate,
            pose=self._odometer.reckoning.advance(
                estimate, self._queues.index(queue), mounting, radar.mounting_error, uncertainty
            )
            if estimate and mounting
            else None,
            wheel_slip=bool(estimate and estimate.wheel_slip) if self.rig.wheel_speeds.are_expected else None,
        )

    def _mounting_and_rate(self, radar: Radar, estimate: Estimate) -> tuple[Mounting | None, Isotropic]:
        """The mounting unless it is in doubt, and the angular velocity. On radar alone, that is the gyro's reading."""
        if estimate.inertial:
            return radar.mounting, Isotropic(Vector3.of(estimate.inertial.angular_velocity), RATE_VARIANCE)
        mounting = None if radar.calibration.mounting_in_doubt else radar.mounting
        if not (self.rig.gyro_is_sound and self._buffer.span(estimate.time, estimate.time)):
            return mounting, UNKNOWN_RATE
        return mounting, Isotropic(self._buffer.at(estimate.time).rate, RATE_VARIANCE + GYRO_BIAS_SIGMA**2)

    def _mounting_covariance(self, radar: Radar, estimate: Estimate, rate: Isotropic) -> Matrix3:
        if not (radar.mounting and radar.mounting_error):
            return ZERO
        velocity, acceleration = radar.mounting.rotation.times(Vector3.of(estimate.fused_velocity)), zero_vector()
        if inertial := estimate.inertial:
            force = self._buffer.mean(estimate.time - _ACCELERATION_TIME, estimate.time).force
            acceleration = force + Vector3.of(inertial.gravity - inertial.accel_bias) - rate.mean.cross(velocity)
        return radar.mounting_error.of_velocity(velocity, rate.mean, acceleration)

    def _catch_up_with_imu(self) -> None:
        """This happens at the same samples whichever outputs are wanted, so those change no result."""
        self._store_samples()
        self._batched = 0
        self._odometer.reckoning.follow_gyro(self.rig.gyro_is_sound)

    def _store_samples(self) -> None:
        if not self._waiting:
            return
        started, waiting, self._waiting = perf_counter(), self._waiting, []
        passed = self.rig.add_imu(samples_of(waiting))
        self._compute += perf_counter() - started
        for sample in passed if self.between_scans else ():
            self._emit_at(sample)

    def _emit_at(self, sample: ImuSample) -> None:
        odometer, body, previous = self._odometer, self.body, self._newest
        stamp = (self._origin or 0) + round(sample.time * SECOND)
        is_in_order = previous is None or sample.time > previous.time
        if is_in_order:
            self._newest = sample
        if ImuOutput in self.between_scans:
            pose = odometer.reckoning.carried(sample.time) if is_in_order else None
            in_odom, inertial = odometer.in_odom(pose, body) if pose else None, odometer.reckoning.inertial
            self._emit(ImuOutput(stamp, sample, previous, self.rig.imu_fault, inertial, body, in_odom, self.config.imu))
        if OdometryOutput in self.between_scans and (odometry := odometer.at_sample(stamp, sample.time, body)):
            self._emit(odometry)

    def _estimate(self, radar: Radar, cloud: Cloud, stamp: int, now: int) -> Estimate | None:
        self._catch_up_with_imu()
        time, failures, started = self.seconds(stamp), self.rig.box.failures, perf_counter()
        try:
            estimate = self.rig.estimate(radar, time, cloud.points, cloud.doppler, cloud.snr)
            self._compute += perf_counter() - started
        except (ArithmeticError, ValueError) as error:  # NumPy's LinAlgError is a ValueError
            self._fail(error, now)
            return None
        self._health.counts["solver_failures"] += self.rig.box.failures - failures
        return estimate

    def _calibrate(self, now: int) -> bool:
        """Returns whether that went well."""
        started = perf_counter()
        try:
            self.rig.calibrate()
        except (ArithmeticError, ValueError) as error:
            self._fail(error, now)
            return False
        self._compute += perf_counter() - started
        return True

    def _fail(self, error: Exception, now: int) -> None:
        self._health.counts["numerical_failures"] += 1
        self._health.report("numerics", Level.WARN, f"the estimator failed ({error}) and restarts", now)
        self._odometer.reckoning.allow_for_restart()
        self._restart_estimator()
