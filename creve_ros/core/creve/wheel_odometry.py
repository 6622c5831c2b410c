"""The wheels' speed: when it is trusted, and how it then helps the tracker.

Three sensors show the forward speed, and two of them outvote the third. A filter on the IMU and the wheels alone shows
whether those two agree. A radar that clearly sees the world overrules both, as the IMU cannot feel a slip that builds
up slowly. The tracker is only helped while the radar does not, so a slip cannot pull it off such a world.
"""

from __future__ import annotations

import math
from typing import Final, final

from creve_ros.core.algebra import UNOBSERVED_VARIANCE, ZERO, Gaussian, Matrix3, Vector3, outer
from creve_ros.core.creve.monitor import Monitor
from creve_ros.core.creve.slip import SlipTest, UnaidedFilters
from creve_ros.core.creve.step import Step
from creve_ros.core.creve.track import Track
from creve_ros.core.creve.tracker import Tracker
from creve_ros.core.creve.wheel_faults import WheelFaults
from creve_ros.core.inertial.activity import Activity
from creve_ros.core.inertial.filter import VelocityFilter
from creve_ros.core.inertial.wheel_model import Speed, WheelMeasurement, WheelModel
from creve_ros.core.inertial.wheel_speeds import FORWARD, WheelSpeeds
from creve_ros.core.inertial.wheels import Wheels

_MOVING: Final = 0.3  # m/s from which a speed shows the wheels' sign and unit
_UNNOTICED_SLIP: Final = 0.03  # share of the speed, one sigma, while the radar cannot check the wheels
_CLEAR_MEMORY: Final = 0.15  # s for which one radar's clear view makes the wheels needless
_CAUTION: Final = 2.0**2  # times the wheels' variance in their own filter, so that a slip does not draw it along
_AHEAD: Final = 0.1  # rad from the IMU's x axis, within which a radar is taken to be meant to look straight ahead
_RADAR_ALIGNMENT: Final = 0.02  # rad, one sigma, by which it is then off
_VERIFYING_TIME: Final = 0.5  # s for which a wrong sign or direction does not match the radar by chance
_RESTING_TIME: Final = 1.0  # s for which the wheels stand and the IMU is quiet, after which the robot is taken to rest


@final
class WheelOdometry:
    """Call `aid` once the tracks have been predicted, and `check` once they have been updated."""

    def __init__(self, speeds: WheelSpeeds, learns: bool) -> None:
        self.model = WheelModel(FORWARD)
        self.faults = WheelFaults(speeds)
        self.slip = SlipTest()
        self.is_verified = False  # whether the radar or the IMU has borne out their sign and unit
        self.is_aiding = False  # in the latest scan
        self.measured: WheelMeasurement | None = None  # at that scan
        self._speeds = speeds
        self._learns = learns
        self._filter: VelocityFilter | None = None  # of the IMU and the wheels alone
        self._unaided = UnaidedFilters()
        self._agrees_with_imu = True
        self._forward_may_be_wrong = False  # as the radar does not show their speed along `model.forward`
        self._clear_at = -math.inf  # when a radar last saw the world clearly
        self._matching_time = 0.0  # s for which they have shown the radar's speed without a break
        self._resting_time = 0.0
        self._has_started_from_rest = False  # and agreed with the IMU ever since

    @property
    def is_slipping(self) -> bool:
        return self.measured is not None and self.slip.is_reported

    @property
    def reports_motion(self) -> bool:
        """Whether the robot moves, by wheels that are relied on."""
        return self.is_aiding and self.measured is not None and not self.measured.is_at_rest

    @property
    def reports_not_rolling(self) -> bool:
        """Whether wheels that are known to be sound say that the robot is not rolling on them."""
        is_sound = self.is_verified and self.faults.fault is None
        return is_sound and self.measured is not None and (self.measured.is_at_rest or self.slip.is_latched)

    @property
    def learned_scale(self) -> float | None:
        """On the speed as it is sent, once it is worth keeping."""
        is_known = self.model.knows_scale and self.is_verified and self.faults.fault is None
        return round(self.model.scale * self._speeds.given_scale, 6) if is_known else None

    @property
    def is_trusted(self) -> bool:
        return self._agrees_with_imu and not self.slip.is_latched and self.faults.fault is None

    def aid(self, step: Step, tracker: Tracker) -> None:
        self.is_aiding, self.measured = False, self._measure(step, tracker) if self._speeds.are_expected else None
        measured, own = self.measured, self._filter
        if measured is None or own is None:
            return
        self._agrees_with_imu = measured.speed.agrees_with(self.model.speed_of(own))
        if not self.is_trusted:
            return
        self.model.fuse(own, Speed(measured.speed.mean, _CAUTION * measured.speed.variance))
        if abs(step.time - self._clear_at) > _CLEAR_MEMORY:
            self.is_aiding = True
            self._aid_tracker(step, tracker, own, measured.speed)

    def check(self, step: Step, tracker: Tracker, monitor: Monitor, has_points: bool) -> None:
        if not self._speeds.are_expected:
            return
        seen, measured, own = tracker.best_seen if has_points else None, self.measured, self._filter
        is_clear = seen is not None and monitor.sees_clearly(seen)
        if is_clear:
            self._clear_at = step.time
        if is_clear or self.slip.is_latched:
            self._unaided.clear()
        if measured and own:
            if seen and is_clear:
                self._check_by_radar(step, seen, measured, not tracker.process_noise.floor_accelerates(step.time))
            elif abs(step.time - self._clear_at) > _CLEAR_MEMORY:
                self._check_by_imu(step, own, measured)
            if seen and seen is tracker.best and not (self.slip.is_latched or self.faults.fault):
                self._learn(step, seen, measured, is_clear)
        self.faults.update(step.time, self.slip.is_latched)

    def note_standstill(self, world: Track) -> None:
        """The world's filter has then learned the gyro's bias, and no motion can have misled it."""
        if self.measured and self.measured.is_at_rest:
            self._filter = world.filter.copy()

    def restart_filter(self) -> None:
        self._filter = None

    # What they add to a result

    def fused(self, step: Step, tracker: Tracker, by_radar: Gaussian) -> Gaussian:
        """The radar's velocity by the world's filter, whose covariance has any doubt in it, with the wheels' added.

        That is all the wheels do while the radar sees clearly. Where they have aided the filter, they are counted once.
        """
        measured, wheels, state = self.measured, tracker.wheels, tracker.filter
        if measured is None or wheels is None or not self.is_trusted:
            return by_radar
        speed, forward, rate = measured.speed, self.model.forward, state.angular_velocity
        if not speed.agrees_with(self.model.speed_of(state)):
            return by_radar
        slip = (_UNNOTICED_SLIP if self.is_verified else 1.0) * speed.mean
        velocity = wheels.velocity_at(forward, speed.mean, speed.variance + slip**2, rate)
        by_wheels = step.frame.from_parent(velocity, rate)
        return self.without_wheel_speed(by_radar, step, wheels.geometry_covariance(speed.mean, rate)).combined_with(
            by_wheels
        )

    def without_wheel_speed(self, velocity: Gaussian, step: Step, extra: Matrix3 = ZERO) -> Gaussian:
        """The radar's velocity, widened so that it says nothing of the forward speed if the wheels gave that."""
        if not self.is_aiding:
            return velocity
        unknown = extra.plus_scaled(outer(self.model.forward), UNOBSERVED_VARIANCE)
        return velocity.widened(step.frame.rotation.transposed().transform(unknown))

    # The steps

    def _measure(self, step: Step, tracker: Tracker) -> WheelMeasurement | None:
        """Bring their own filter to this scan. Returns None without a reading, or without the IMU."""
        if step.span is None:
            self._filter = None
            return None
        wheels = tracker.wheels = tracker.wheels or Wheels()
        if self._filter is None:
            self._unaided.clear()
        if self._filter is None and not self.is_verified:
            self._start_from_what_is_known()
        if wheels.geometry is None and (axis := _axis_of_front_radar(step)):
            wheels.assume(axis, _RADAR_ALIGNMENT)
            self.model.align_with(axis)
        elif wheels.geometry is None and self._speeds.body_forward:
            wheels.assume(self._speeds.body_forward)
        # A robot on mecanum wheels may first roll along any line, and its wheels still report the forward speed.
        if (line := wheels.known_forward) and self._forward_may_be_wrong:
            self.model.align_with(line)
        if self._filter:
            tracker.predict_filter(self._filter, step, False)
            wheels.constrain(self._filter, True)
            for state in self._unaided.filters:
                tracker.predict_filter(state, step, False)
        if (reading := self._speeds.near(step.time)) is None:
            return None
        measured = self.model.measure(reading, self._filter or tracker.filter, step.span.buffer, step.time)
        self._filter = self._filter or self.model.started_at(measured.speed, tracker.filter)
        return measured

    def _start_from_what_is_known(self) -> None:
        speeds = self._speeds
        self.model.forward = speeds.body_forward or self.model.forward
        if speeds.remembered_scale:
            self.model.start_from_scale(speeds.remembered_scale)
            self.is_verified = True

    def _aid_tracker(self, step: Step, tracker: Tracker, own: VelocityFilter, speed: Speed) -> None:
        """The track that agrees with the wheels becomes the best. If none does, one is started from their filter."""
        confirmed = [track for track in tracker.tracks if track.is_confirmed]
        agreeing = [track for track in confirmed if speed.agrees_with(self.model.speed_of(track.filter))]
        world = agreeing[0] if agreeing else Track(own.copy(), own.expected(step.frame.model), step)
        if agreeing:
            self.model.fuse(world.filter, speed)
        world.take_aid(step)
        tracker.make_best(world)

    def _check_by_radar(self, step: Step, world: Track, measured: WheelMeasurement, imu_agrees: bool) -> None:
        """Unless the IMU agrees with the radar, it may be the radar that has the wrong sign or unit."""
        radar, model = self._speed_by_filter(step, world), self.model
        is_reversed = radar.mean * measured.speed.mean < 0 and abs(radar.mean) > _MOVING / 2
        if is_reversed and not self.is_verified and self.faults.may_reverse(model.forward, step):
            model.reverse()
            self._filter = world.filter.copy()
            return
        agrees = measured.speed.agrees_with(radar)
        self._forward_may_be_wrong = not (agrees or self.is_verified or measured.is_at_rest)
        self.slip.add(measured.speed, radar, step.evidence_time, may_report=True)
        if self.slip.is_latched or (agrees and not self._agrees_with_imu):
            self._filter = world.filter.copy()
        if abs(radar.mean) > _MOVING and imu_agrees:
            fitted = self.faults.compare(measured, radar, model.scale, step.evidence_time)
            if fitted and self._learns:
                model.start_from(fitted)

    def _check_by_imu(self, step: Step, own: VelocityFilter, measured: WheelMeasurement) -> None:
        """A sudden slip shows best against their own filter. A gradual one drags that, but not an IMU-only copy."""
        reference = own
        if not self.slip.is_latched:
            unaided = self._unaided.oldest(step.time, own, may_renew=not self.slip.is_suspected)
            distances = [measured.speed.squared_distance(self.model.speed_of(state)) for state in (own, unaided)]
            reference = unaided if distances[1] > distances[0] else own
        inertial = self.model.speed_of(reference)
        rests = measured.is_at_rest and step.imu_activity() is Activity.QUIET
        self._resting_time = self._resting_time + step.evidence_time if rests else 0.0
        if self.slip.can_be_seen_by(inertial):
            self.slip.add(measured.speed, inertial, step.evidence_time, may_report=self.is_verified)
            self._filter = reference if self.slip.is_latched else own
        elif self._resting_time > _RESTING_TIME:
            self.slip, self._filter = SlipTest(), self.model.started_at(measured.speed, own)
        else:
            self.slip.lose_sight()
        has_started = self._has_started_from_rest or self._resting_time > _RESTING_TIME
        self._has_started_from_rest = has_started and self._agrees_with_imu
        if self._has_started_from_rest and measured.shows_sign and abs(measured.reported) > 2 * _MOVING:
            self.is_verified = True

    def _learn(self, step: Step, world: Track, measured: WheelMeasurement, is_clear: bool) -> None:
        """From the points alone, as the world's filter may hold the wheels' own speed."""
        if world.consensus is None or not world.is_firmly_seen or abs(measured.speed.mean) < _MOVING:
            return
        velocity = step.frame.to_parent(world.consensus.measurement, world.filter.angular_velocity)
        if not measured.speed.agrees_with(self.model.speed_in(velocity)):
            self._matching_time = 0.0
            return
        world.has_matched_wheels = True
        if is_clear and measured.shows_sign:
            self._matching_time += step.evidence_time
            self.is_verified = self.is_verified or self._matching_time > _VERIFYING_TIME
        if self._learns and self.is_verified:
            self.model.learn(measured, velocity, step.evidence_time)

    def _speed_by_filter(self, step: Step, world: Track) -> Speed:
        """With the radar's errors that no filter averages away."""
        speed = self.model.speed_of(world.filter)
        lasting = world.bias_covariance + step.sensor.noise.rounding_covariance(world.prediction.mean)
        return Speed(speed.mean, speed.variance + step.frame.rotation.transform(lasting).quadratic(self.model.forward))


def _axis_of_front_radar(step: Step) -> Vector3 | None:
    """In the IMU's axes. A planar radar is a car's, and one that looks ahead is aligned far better than an IMU is."""
    gate, axis = step.sensor.gate, step.frame.rotation.times(Vector3.of(step.sensor.gate.frame[0]))
    return axis if len(gate.flat) == 1 and axis.dot(FORWARD) > math.cos(_AHEAD) else None
