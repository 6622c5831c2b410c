"""`creve`: the paper's method, with tracks choosing the points. `Creve.solve` is the algorithm of docs/method.md."""

from __future__ import annotations

from typing import Final, final

import numpy as np

from creve_ros.config import Config
from creve_ros.core.algebra import (
    TINY,
    UNOBSERVED_VARIANCE,
    ZERO,
    Gaussian,
    Matrix3,
    Vector3,
    isotropic,
    outer,
    zero_vector,
)
from creve_ros.core.creve import output
from creve_ros.core.creve.box import BoxSolver
from creve_ros.core.creve.consensus import Consensus, is_inlier
from creve_ros.core.creve.learning import Learner
from creve_ros.core.creve.monitor import Monitor
from creve_ros.core.creve.standstill import (
    Standstill,
    StandstillDetector,
    missing_points,
    zero_from_clutter_removal,
    zero_from_points,
)
from creve_ros.core.creve.step import Step
from creve_ros.core.creve.track import Track
from creve_ros.core.creve.tracker import Tracker
from creve_ros.core.creve.wheel_odometry import WheelOdometry
from creve_ros.core.inertial.mounting import Mounting
from creve_ros.core.inertial.process_noise import ProcessNoise
from creve_ros.core.inertial.samples import ImuBuffer, ImuSample
from creve_ros.core.inertial.wheel_speeds import WheelSpeeds
from creve_ros.core.inertial.wheels import Wheels
from creve_ros.core.radar.detections import Detections
from creve_ros.core.radar.radar import Radar
from creve_ros.core.radar.scan import Scan
from creve_ros.core.types import Doubt, Inertial, Mask, Solution, Status

_GENTLE_ACCELERATION: Final = 0.03  # m/s^2, which a track takes for a tilt of a fifth of a degree
_NOTABLE_SCORE: Final = 0.001  # for a single object, from which it adds 0.3 m/s to each standard deviation


@final
class Outcome:
    """All that one scan has given."""

    def __init__(
        self,
        solution: Solution,
        inertial: Inertial | None,
        imu_noise: ImuSample,
        doubt: Doubt | None,
        detected: Track | None,
        is_world: bool,
    ) -> None:
        self.solution = solution
        self.inertial = inertial  # None on radar alone
        self.imu_noise = imu_noise  # its squared noise densities
        self.doubt = doubt
        self.has_consensus = detected is not None  # be it the world's or a moving object's
        self.shows_an_object = detected is not None and not is_world  # or may do so: nothing is to be learned from it
        self.world: Consensus | None = detected.consensus if detected and is_world else None
        self.was_predicted = inertial is not None and detected is not None and detected.hits > 2  # by the IMU


@final
class Creve:
    """The robot's state, which the scans of one or more radars update, each at its own time."""

    def __init__(self, config: Config, imu: ImuBuffer, box: BoxSolver, speeds: WheelSpeeds | None = None) -> None:
        self.config = config
        self.several_radars = False
        self.tracker = Tracker(self._new_process_noise(), Wheels() if config.platform == "wheeled" else None)
        self.monitor = Monitor(self.tracker)
        self.wheel_odometry = WheelOdometry(speeds or WheelSpeeds(1.0, False), config.self_calibration)
        self._standstill = StandstillDetector()
        self._learner = Learner(self.tracker, self.monitor, self.wheel_odometry)
        self._imu = imu
        self._box = box
        self.latest_step: Step | None = None
        self._static_shares: dict[Radar, float] = {}  # of each radar's latest scan

    def solve(self, radar: Radar, scan: Scan, use_imu: bool) -> Outcome:
        tracker, monitor, wheels = self.tracker, self.monitor, self.wheel_odometry
        step = self._step(radar, scan.time, use_imu)

        tracker.predict(step, self.several_radars)
        wheels.aid(step, tracker)
        detections = self._detect(step, scan)
        if detections.points:
            tracker.associate(step, detections, monitor.inertial_solution(step))
            tracker.update(step, detections)
            monitor.check(step)
        wheels.check(step, tracker, monitor, bool(detections.points))
        best, detected = tracker.best, tracker.best_seen if detections.points else None
        world = best.consensus if best and best is detected else None
        is_world = detected is not None and self._learner.is_world(radar, detected)
        self._learner.learn_from_scan(step, detections, detected, is_world)
        self._fuse_missing_points(step, detected if detections.points else best)

        standstill = Standstill.NONE
        if monitor.allows_standstill(len(detections.points)) and not wheels.reports_motion:
            standstill = self._standstill.test(step, detections, best, world, tracker.is_contested())
        if standstill is not Standstill.NONE:
            solution = self._still(step, scan, detections, standstill)
        elif best and world:
            solution = self._measured(step, scan, best, world)
        else:
            solution = self._predicted(step, scan, best, detected)
        is_seen_still = standstill is not Standstill.NONE and standstill is not Standstill.IMU
        self._learner.learn_from_standstill(step, scan.select(solution.static) if is_seen_still else None)
        if best and standstill is Standstill.CONSENSUS:
            wheels.note_standstill(best)

        if world:
            self._static_shares[radar] = world.inliers / len(detections.points)
        correction = output.path_correction(best, step) if best and world else zero_vector()
        inertial = output.inertial(tracker.filter, correction) if step.span else None
        doubt = self._doubt(step, solution.status, detected)
        return Outcome(solution, inertial, tracker.process_noise.densities, doubt, detected, is_world)

    def follow_refinement(self, radar: Radar) -> None:
        """Move the mounting that the tracks use a step towards the refined one, so gently that they feel no jolt."""
        if radar.mounting is None or radar.frame is radar.mounting:
            return
        (turn, shift), state = radar.frame.offset_to(radar.mounting), self.tracker.filter
        change = turn.cross(state.velocity).norm() + shift.cross(state.angular_velocity).norm()
        share = min(_GENTLE_ACCELERATION * min(radar.interval, 1.0) / (change + TINY), 1.0)
        radar.frame = radar.mounting if share == 1 else radar.frame.moved(turn.scaled(share), shift.scaled(share))
        if self.tracker.wheels:
            self.tracker.wheels.loosen(share * turn.squared_norm(), share * shift.squared_norm())

    def remount(self, old: Mounting, new: Mounting) -> None:
        self.tracker.remount(old, new, self._new_process_noise())
        self.monitor = Monitor(self.tracker)
        self._learner = Learner(self.tracker, self.monitor, self.wheel_odometry)
        self.wheel_odometry.restart_filter()

    def _new_process_noise(self) -> ProcessNoise:
        return ProcessNoise(self.config.imu.accel_noise, self.config.imu.gyro_noise)

    def _step(self, radar: Radar, time: float, use_imu: bool) -> Step:
        duration = time - self.latest_step.time if self.latest_step else 0.0
        self.latest_step = Step(radar, time, duration, self._imu, use_imu, self.config.prediction_timeout)
        return self.latest_step

    def _detect(self, step: Step, scan: Scan) -> Detections:
        radar, wheels = step.radar, self.tracker.wheels
        if wheels and step.span:
            wheels.assume_forward(radar.frame.rotation.times(radar.sensor.gate.boresight))
        state = self.tracker.filter
        turn_rate = state.angular_velocity.norm() if step.span else 0.0
        return radar.sensor.detect(scan, turn_rate, radar.usable_period, self._static_shares.pop(radar, 0.0))

    def _fuse_missing_points(self, step: Step, track: Track | None) -> None:
        if track and (missing := missing_points(step.sensor, track.prediction)):
            track.fuse(missing)

    def _doubt(self, step: Step, status: Status, detected: Track | None) -> Doubt | None:
        """What to tell the user of the scene."""
        tracker, radar, best = self.tracker, step.radar, self.tracker.best
        if best is None:
            return None
        if status is Status.PREDICTED or status is Status.REJECTED:
            if radar.usable_period != radar.period and 2 * best.prediction.mean.norm() > radar.period:
                return Doubt.WRAPPED
            if best.world_score.is_established:  # else the set-up may be at fault
                return Doubt.ONLY_OBJECTS if detected else Doubt.NOTHING_STATIC
            return None
        if self.monitor.in_doubt:
            return Doubt.ACCELERATING_OBJECT if self.monitor.saw_acceleration else Doubt.ONE_OBJECT
        if best.single_object_score > _NOTABLE_SCORE:
            return Doubt.ONE_OBJECT
        if tracker.is_contested():
            return Doubt.TWO_WORLDS
        return Doubt.FLOOR if step.span and tracker.process_noise.floor_accelerates(step.time) else None

    def _ambiguity(self, step: Step, best: Track) -> Matrix3:
        """The covariance for the chance that the best track never was the world, or no longer is."""
        return self.tracker.ambiguity_covariance(best) + self.monitor.covariance(step, best)

    def _measured(self, step: Step, scan: Scan, best: Track, world: Consensus) -> Solution:
        """Least squares on the world's points, inside the inlier-adaptive box."""
        radar, gamma = step.radar, self._gamma(step, world)
        prediction = self.wheel_odometry.without_wheel_speed(best.prediction, step)
        velocity, status = output.with_weak_axes_filled(world.least_squares, prediction), Status.RADAR_ONLY
        if gamma:
            unbounded, velocity = velocity, output.inside_box(velocity, prediction, gamma, self._box)
            status = Status.OK if velocity is unbounded else Status.CONSTRAINED
        systematic = world.bias_covariance + self._ambiguity(step, best)
        published = Gaussian(velocity.mean.times_each(radar.sensor.gate.resolved), velocity.covariance + systematic)
        filtered = best.filter.expected(radar.frame.model)
        fused = self._fused(step, filtered, systematic + outer(self.monitor.mean_innovation(step)))
        result = output.solution(status, published, fused, _static(radar, scan, world), gamma)
        if not (self.monitor.in_doubt or self.tracker.is_contested()):
            radar.sensor.noise.learn(step.time - min(radar.interval, 1.0), world.associations, filtered)
        return result

    def _still(self, step: Step, scan: Scan, detections: Detections, shown_by: Standstill) -> Solution:
        """Exactly zero, with a covariance that covers what the points cannot tell from zero."""
        radar, best = step.radar, self.tracker.best
        seen = zero_from_points(detections, radar.sensor)
        zero = seen if detections.points else zero_from_clutter_removal(radar.sensor)
        best = self.tracker.reset(step, zero) if best is None or shown_by is Standstill.ZEROS else best
        static = np.abs(scan.closing) < radar.sensor.zero_threshold
        fused: Gaussian | None = None
        gamma: Vector3 | None = None
        if shown_by is Standstill.CONSENSUS and (world := best.consensus):
            creep = outer(world.velocity)  # which is published as zero
            systematic = world.bias_covariance + self._ambiguity(step, best) + creep
            covariance = output.with_weak_axes_filled(world.least_squares, best.prediction).covariance + systematic
            filtered = output.fused(best.filter.expected(radar.frame.model), radar.sensor, systematic)
            fused, gamma = Gaussian(zero_vector(), filtered.covariance), self._gamma(step, world)
            static &= _static(radar, scan, world)
        elif shown_by is Standstill.IMU:  # nothing is fused, so that the filter shows even the gentlest start
            best.detected_at, covariance = step.time, zero.covariance + outer(best.prediction.mean)
            covariance = covariance + self.monitor.covariance(step, best)
        else:
            if shown_by is Standstill.PREDICTION:  # else it has just been started from that
                best.fuse(zero)
            best.detected_at = step.time
            covariance = (zero if best.hits > 1 else seen).covariance + self.monitor.covariance(step, best)
        return output.solution(Status.STILL, Gaussian(zero_vector(), covariance), fused, static, gamma)

    def _predicted(self, step: Step, scan: Scan, best: Track | None, detected: Track | None) -> Solution:
        """The prediction, for a while. If a track that may be the world says otherwise, the covariance spans both."""
        if best and best.aided_at >= best.detected_at and best.can_predict(step):
            return self._from_wheels(step, scan, best)
        if best is None or best.consensus is None or not best.can_predict(step):
            return Solution.rejected(len(scan))
        systematic = best.bias_covariance + (self._ambiguity(step, best) if len(scan) or self.monitor.doubt else ZERO)
        if detected and detected.consensus and best.score_elsewhere <= 0 and detected.object_evidence.may_be_world:
            systematic = systematic + outer(detected.consensus.velocity - best.prediction.mean)
        predicted = output.fused(best.filter.expected(step.frame.model), step.sensor, systematic)
        return output.solution(Status.PREDICTED, predicted, None, np.zeros(len(scan), bool), None)

    def _from_wheels(self, step: Step, scan: Scan, best: Track) -> Solution:
        """The radar has measured nothing, which the covariance of its own velocity says."""
        fused = self._fused(step, best.filter.expected(step.frame.model), ZERO)
        unmeasured = fused.widened(isotropic(UNOBSERVED_VARIANCE))
        solution = output.solution(Status.PREDICTED, unmeasured, fused, np.zeros(len(scan), bool), None)
        return solution._replace(from_wheels=True)

    def _fused(self, step: Step, filtered: Gaussian, systematic: Matrix3) -> Gaussian:
        estimate = self.wheel_odometry.fused(step, self.tracker, filtered.widened(systematic))
        return output.fused(estimate, step.sensor, ZERO)

    def _gamma(self, step: Step, world: Consensus) -> Vector3 | None:
        """None on radar alone, where there is no box."""
        inlier_ratio = world.inliers / len(world.associations)
        return output.adaptive_gamma(self.config.gamma_min, self.config.gamma_max, inlier_ratio) if step.span else None


def _static(radar: Radar, scan: Scan, world: Consensus) -> Mask:
    if len(world.associations) < len(scan):  # only a sample was fitted
        return radar.sensor.agreeing(scan, world.velocity, radar.usable_period)
    return np.frombuffer(bytearray([is_inlier(association) for association in world.associations]), bool)
