"""What is learned from the static world's points. Nothing is learned from a scan whose world is in doubt."""

from typing import Final, final

from creve_ros.core.creve.appearance import CLEAR_EXTENT
from creve_ros.core.creve.consensus import Consensus
from creve_ros.core.creve.creep import CreepDetector
from creve_ros.core.creve.monitor import Monitor
from creve_ros.core.creve.standstill import moving_inliers
from creve_ros.core.creve.step import Step
from creve_ros.core.creve.track import Track
from creve_ros.core.creve.tracker import Tracker
from creve_ros.core.creve.wheel_odometry import WheelOdometry
from creve_ros.core.inertial.activity import gyro_is_restless
from creve_ros.core.radar.detections import Detections
from creve_ros.core.radar.radar import Radar
from creve_ros.core.radar.scan import Scan

_AGREEMENT_TIME: Final = 20.0  # s over which a radar's agreement with the other radars is averaged
_LEAST_AGREEMENT: Final = 0.1  # share of that time in which a sound radar sees the same world as they do
_LEAST_MOVING: Final = 3  # points with Doppler, which show that the world moves past the robot


@final
class Learner:
    def __init__(self, tracker: Tracker, monitor: Monitor, odometry: WheelOdometry) -> None:
        self._tracker = tracker
        self._monitor = monitor
        self._odometry = odometry
        self._agreement: dict[Radar, float] = {}  # the share of recent time in which each has seen the best track
        self._creep: dict[Radar, CreepDetector] = {}

    def is_world(self, radar: Radar, detected: Track) -> bool:
        """Whether the highest-ranking track that has points in this scan may be taken for the world."""
        best = self._tracker.best
        if self._monitor.in_doubt or (detected is not best and detected.object_evidence.is_object):
            return False
        # A radar that usually agrees with the others, and now does not, sees only an object.
        usually_agrees = self._agreement.get(radar, 0.0) > _LEAST_AGREEMENT
        return best is None or detected is best or not (best.score_elsewhere > 0 and usually_agrees)

    def learn_from_scan(self, step: Step, detections: Detections, detected: Track | None, is_world: bool) -> None:
        radar, sensor, is_best = step.radar, step.sensor, detected is self._tracker.best
        sensor.wrapped_points.forget(step.evidence_time)
        if detected is None or (consensus := detected.consensus) is None:
            if detections.points:
                # What was taken for an object that moves with the robot may have been the world.
                sensor.own_body.forget_escorts(step.evidence_time)
            return
        if consensus.velocity.squared_norm() > sensor.noise.floor:
            before, now = self._agreement.get(radar, 0.0), 1.0 if is_best else 0.0
            self._agreement[radar] = before + (now - before) * step.evidence_time / _AGREEMENT_TIME
        # This goes on while two tracks compete, as the robot's own body may be one of them.
        if is_world and not self._monitor.doubt and moving_inliers(consensus, sensor) >= _LEAST_MOVING:
            sensor.own_body.learn(detections, consensus.velocity, sensor.noise, step.evidence_time)
        if is_world and is_best and not self._tracker.is_contested():
            self._learn_from_world(step, detected, consensus)

    def learn_from_standstill(self, step: Step, static: Scan | None) -> None:
        """The gyro's bias, from each second of true rest. This is the paper's coarse alignment.

        `static` holds the static points of a standstill. It is None at any other time.
        """
        if static is None or step.span is None or gyro_is_restless(step.span.buffer, step.time):
            if step.radar in self._creep:
                self._creep[step.radar].interrupt()
            return
        rested_since = self._creep.setdefault(step.radar, CreepDetector()).add(static)
        if rested_since is not None and (span := step.span.buffer.span(rested_since, step.time)):
            noise = self._tracker.process_noise
            densities = noise.densities.rate
            density = max(max(densities.x, densities.y), densities.z)
            self._tracker.filter.fuse_zero_rate(span, density * len(self._creep))  # each radar fuses the same samples

    def _learn_from_world(self, step: Step, best: Track, world: Consensus) -> None:
        """The process noise, where wrapped points lie, and the wheels' geometry."""
        radar, wheels = step.radar, self._tracker.wheels
        if best.innovation:
            self._tracker.process_noise.adapt(best.innovation.excess(best.prediction), step.span is not None)
        if radar.period and 2 * world.velocity.norm() > radar.period:
            radar.sensor.wrapped_points.learn(world.associations, world.velocity, radar.period)
        if wheels and step.span:
            rate = best.filter.angular_velocity
            measured = radar.frame.to_parent(world.measurement, rate)
            if self._odometry.reports_not_rolling:
                wheels.note_carrying(measured, rate, step.evidence_time)
            else:
                wheels.learn(measured, rate, step.evidence_time, world.appearance.extent > CLEAR_EXTENT)
