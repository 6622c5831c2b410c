"""The one test for a standstill. Only `StandstillDetector.test` can lead to the status `still`.

Zero Doppler alone proves little: some radars report up to half of their points at exactly zero, whatever their motion.
"""

from __future__ import annotations

import math
from enum import Enum
from typing import Final, final

from creve_ros.core.algebra import GATE, Gaussian, isotropic, zero_vector
from creve_ros.core.creve.consensus import Consensus, is_inlier
from creve_ros.core.creve.mixture import unexplained_share
from creve_ros.core.creve.step import DECORRELATION_TIME, Step
from creve_ros.core.creve.track import Track
from creve_ros.core.inertial.activity import ACTIVITY_WINDOW, STEADY_FORCE, Activity
from creve_ros.core.inertial.filter import GRAVITY_VECTOR
from creve_ros.core.radar.detections import Detections
from creve_ros.core.radar.doppler_step import ROUNDING
from creve_ros.core.radar.sensor_model import SensorModel
from creve_ros.core.sequential import SIGNIFICANT, SequentialTest

_ZERO_AT_REST: Final = 0.9  # the probability that a static point reads zero at a standstill,
_ZERO_IN_MOTION: Final = 0.5  # and at most that any point does in motion
_FEW_ZEROS_FACTOR: Final = 0.1  # on the evidence for a consensus at rest, if no more than that share reads zero
_LEAST_ZEROS: Final = 3  # of a consensus at rest: one for each axis
_LEAST_MOVING: Final = 2  # points of a consensus that show motion with no IMU, as any one point may be false
_CREEPING: Final = 1 / 6  # of a Doppler step: the speed that its other points can give to such a consensus
_AT_REST_SIGMAS: Final = 2.0  # within which a consensus cannot be told from zero, or a specific force from gravity
_UNSEEN_SIGMA: Final = 0.5  # m/s of a standstill that no points vouch for


class Standstill(Enum):
    """What shows it."""

    NONE = "none"
    CONSENSUS = "consensus"  # the static world's points have zero Doppler
    PREDICTION = "prediction"  # nothing in the scan moves, and the best track has come to rest
    IMU = "imu"  # the radar sees nothing, and the IMU has felt nothing since the robot was seen at rest
    ZEROS = "zeros"  # nothing has moved for a while, and there is no track to ask


@final
class StandstillDetector:
    def __init__(self) -> None:
        self._zeros = SequentialTest(0.0, 2 * SIGNIFICANT)  # that the points read zero as often as at rest
        self._points_at = -math.inf

    def test(
        self, step: Step, detections: Detections, best: Track | None, world: Consensus | None, is_contested: bool
    ) -> Standstill:
        """`world` is the best track's consensus in this scan. It is contested if another track may be the world."""
        if not detections.points:
            return self._test_empty_scan(step, best)
        self._points_at, sensor = step.time, step.sensor
        zeros, others = _count_zeros(detections, sensor)
        ratio = zeros * math.log(_ZERO_AT_REST / _ZERO_IN_MOTION)
        ratio += others * math.log((1 - _ZERO_AT_REST) / (1 - _ZERO_IN_MOTION))
        self._zeros.add(ratio * step.evidence_time / DECORRELATION_TIME)
        if world and _is_at_rest(world, sensor):
            if is_contested and world.inliers >= _LEAST_ZEROS:
                return Standstill.NONE
            if _reads_zero(world, sensor):
                return Standstill.CONSENSUS
        elif world and (step.span or moving_inliers(world, sensor) >= _LEAST_MOVING):
            return Standstill.NONE
        elif world:  # a few zeros leave an axis unobserved, and one false point has moved the track along it
            best = None
        # The points may be too few for a consensus, as those of a parked single-chip radar often are.
        if not (self._zeros.is_significant and zeros >= others) or step.imu_activity() is Activity.LIVELY:
            return Standstill.NONE
        if best and _has_come_to_rest(best, step):
            return Standstill.PREDICTION
        return Standstill.NONE if best and best.can_predict(step) else Standstill.ZEROS

    def _test_empty_scan(self, step: Step, best: Track | None) -> Standstill:
        """Clutter removal empties the scans at rest. So does an empty field, so this needs the IMU."""
        # One cloud alone may be an old one that the driver has been repeating since before we started.
        established, activity = best is not None and best.hits > 1, step.imu_activity()
        if best and established and step.sensor.step.reports_zero:  # then even a standstill would have points
            is_slow = best.prediction.mean.squared_norm() < _AT_REST_SIGMAS**2 * step.sensor.noise.floor
            stays = step.span is not None and is_slow and activity is Activity.QUIET and best.can_predict(step)
            return Standstill.IMU if stays else Standstill.NONE
        if step.span is None or not (activity is Activity.QUIET or (established and activity is Activity.STEADY)):
            return Standstill.NONE
        if best and (best.can_predict(step) or not established) and _has_come_to_rest(best, step):
            return Standstill.PREDICTION
        return Standstill.NONE if established or step.time - self._points_at < ACTIVITY_WINDOW else Standstill.ZEROS


def zero_doppler_factor(consensus: Consensus, detections: Detections, step: Step) -> float:
    """The factor on the evidence for a consensus that competes to be the world.

    It is below 1 for one at rest, if the IMU is not quiet and no more points read zero than can at any speed.
    """
    sensor = step.sensor
    if consensus.velocity.squared_norm() >= _AT_REST_SIGMAS**2 * sensor.noise.floor:
        return 1.0
    zeros, others = _count_zeros(detections, sensor)
    is_plausible = zeros > _ZERO_IN_MOTION * (zeros + others) or step.imu_activity() is Activity.QUIET
    return 1.0 if is_plausible else _FEW_ZEROS_FACTOR


def _count_zeros(detections: Detections, sensor: SensorModel) -> tuple[float, float]:
    """The effective counts of the points at zero Doppler that are not the robot's own, and of those that move."""
    zeros = others = 0.0
    for point, own_body in zip(detections.points, sensor.own_body.densities(detections, sensor.noise)):
        if abs(point.closing_speed) < sensor.zero_threshold:
            zeros += point.count * unexplained_share(own_body, detections)
        else:
            others += point.count
    return zeros, others


def _is_at_rest(world: Consensus, sensor: SensorModel) -> bool:
    return world.velocity.norm() <= max(sensor.zero_threshold, _CREEPING * sensor.noise.step)


def _reads_zero(world: Consensus, sensor: SensorModel) -> bool:
    zeros = world.inliers - moving_inliers(world, sensor)
    return zeros >= _LEAST_ZEROS and zeros >= _ZERO_AT_REST * world.inliers


def moving_inliers(world: Consensus, sensor: SensorModel) -> int:
    count = 0
    for association in world.associations:
        if is_inlier(association) and abs(association.detection.closing_speed) >= sensor.zero_threshold:
            count += 1
    return count


def _has_come_to_rest(track: Track, step: Step) -> bool:
    """Whether it is too slow for the radar to tell, and any specific force is gravity's alone."""
    sensor, state = step.sensor, track.filter
    velocity = state.expected(step.frame.model)
    margin = min(GATE * math.sqrt(velocity.covariance.trace()), _UNSEEN_SIGMA / 2)
    if velocity.mean.norm() >= sensor.zero_threshold + sensor.step.value / 2 + margin:
        return False
    if step.span is None:
        return True
    gravity_sigma = math.sqrt(state.covariance.at(GRAVITY_VECTOR, GRAVITY_VECTOR).trace())
    acceleration = step.span.mean().force - state.accel_bias + state.gravity
    return acceleration.norm() < STEADY_FORCE + _AT_REST_SIGMAS * gravity_sigma


def zero_from_points(detections: Detections, sensor: SensorModel) -> Gaussian:
    """The velocity by those points that read zero, however few. With none, only the IMU vouches for it."""
    information = isotropic(1 / _UNSEEN_SIGMA**2)
    for point in detections.points:
        if abs(point.closing_speed) < sensor.zero_threshold:
            information.add_outer(point.direction, point.count / sensor.noise.floor)
    creep = isotropic(sensor.zero_threshold**2 / 3)
    return Gaussian(zero_vector(), information.inverse() + creep + sensor.noise.rounding_covariance(zero_vector()))


def zero_from_clutter_removal(sensor: SensorModel) -> Gaussian:
    """The velocity, given that every point's Doppler has rounded to zero."""
    return Gaussian(zero_vector(), isotropic(sensor.zero_threshold**2 / 3 + sensor.step.value**2 / 24 + ROUNDING**2))


def missing_points(sensor: SensorModel, prediction: Gaussian) -> Gaussian | None:
    """What the points that clutter removal hides say, at speeds below one Doppler step.

    Only the points above half a step are seen, and each can only argue for more speed. The missing ones argue for less.
    """
    step = sensor.step.value
    if sensor.step.reports_zero or prediction.mean.norm() >= step:
        return None
    return Gaussian(zero_vector(), isotropic(step * step))
