"""A Kalman filter on the IMU's velocity v, gravity g, and the biases of accelerometer and gyro, all in the IMU's axes.

Over a step of dt in which the bias-corrected samples integrate to the rotation R and the velocity change dv:

    v <- R' (v + dv + g dt)        g <- R' g        and the biases are random walks.
"""

from __future__ import annotations

import math
from typing import Final, final

from creve_ros.core.algebra import (
    GATE,
    IDENTITY,
    TINY,
    ZERO,
    Gaussian,
    Matrix3,
    Vector3,
    diagonal,
    isotropic,
    outer,
    skew,
    zero_vector,
)
from creve_ros.core.blocks import BlockMatrix
from creve_ros.core.inertial.activity import ACTIVITY_WINDOW
from creve_ros.core.inertial.measurement import ANGULAR_VELOCITY, Innovation, MeasurementModel
from creve_ros.core.inertial.mounting import Mounting
from creve_ros.core.inertial.samples import ImuMotion, ImuSample, ImuSpan

VELOCITY: Final = 0  # the blocks of the state
GRAVITY_VECTOR: Final = 1
ACCEL_BIAS: Final = 2
GYRO_BIAS: Final = 3

GRAVITY: Final = 9.81  # m/s^2
TOP_SPEED: Final = 30.0  # m/s, one sigma, of a robot about which nothing is known
MANOEUVRE: Final = 2.0  # m/s^2 that a robot may accelerate by unseen: at the start, or while there is no IMU
ACCEL_BIAS_SIGMA: Final = 0.15  # m/s^2, and
GYRO_BIAS_SIGMA: Final = 0.04  # rad/s of an uncalibrated MEMS IMU
LARGEST_ACCEL_BIAS: Final = 5 * ACCEL_BIAS_SIGMA
UNSEEN_RATE: Final = 1.0  # rad/s, one sigma, at which a robot with no gyro may be turning
FUSION_GATE: Final = 2 * GATE**2  # squared sigmas: a right measurement is refused once in 2,300 times
_GRAVITY_SIGMA: Final = 0.5  # m/s^2 of gravity's size at the start, and of its direction when a track is handed on
_GRAVITY_WALK: Final = 0.01  # m/s^2,
_ACCEL_BIAS_WALK: Final = 0.005  # m/s^2, and
_GYRO_BIAS_WALK: Final = 1e-4  # rad/s, each per sqrt(s)
RANDOM_WALKS: Final = BlockMatrix.diagonal(
    [ZERO, isotropic(_GRAVITY_WALK**2), isotropic(_ACCEL_BIAS_WALK**2), isotropic(_GYRO_BIAS_WALK**2)]
)
_UNCORRELATED: Final = BlockMatrix.zeros(1, 4)
_LOOSE_WALK: Final = 30.0  # times those walks, for an IMU that keeps disagreeing with the radar
_TURNING_ARM: Final = 1.0  # m at which an unseen turn accelerates as much as a manoeuvre
_LONGEST_STEP: Final = 0.2  # s over which the linearisation holds
_STANDSTILL_MEMORY: Final = 60.0  # s of standstill that count behind the gyro's bias


@final
class VelocityFilter:
    def __init__(self) -> None:
        self.velocity = zero_vector()
        self.gravity = zero_vector()
        self.accel_bias = zero_vector()
        self.gyro_bias = zero_vector()
        self.covariance = BlockMatrix.diagonal(
            [ZERO, isotropic(_GRAVITY_SIGMA**2), isotropic(ACCEL_BIAS_SIGMA**2), isotropic(GYRO_BIAS_SIGMA**2)]
        )
        self.turn = IDENTITY  # rotates the IMU's axes into those before the latest prediction
        self.path_correction = zero_vector()  # m, in those earlier axes, from the updates since that prediction
        self._path_cross_covariance = (
            _UNCORRELATED  # the covariance of the path's error with the state's, in the same axes
        )
        self._last_step = 0.0  # s
        self.cross_covariance: BlockMatrix | None = None  # of an earlier state with this one, if a smoother sets it
        self.gyro_reading = zero_vector()  # the latest
        self.knows_gravity = False
        self.estimates_rate = False  # with no gyro, its bias stands in for minus the angular velocity
        self.standstill_time = 0.0  # s behind the gyro's bias
        self.contradicted_time = 0.0  # s for which the present standstill has contradicted that bias

    def copy(self) -> VelocityFilter:
        new = VelocityFilter()
        new.velocity, new.gravity, new.covariance = self.velocity, self.gravity, self.covariance
        new.accel_bias, new.gyro_bias, new.standstill_time = self.accel_bias, self.gyro_bias, self.standstill_time
        new.turn, new.gyro_reading = self.turn, self.gyro_reading
        new.path_correction, new._path_cross_covariance, new._last_step = (
            self.path_correction,
            self._path_cross_covariance,
            self._last_step,
        )
        new.knows_gravity, new.estimates_rate = self.knows_gravity, self.estimates_rate
        return new

    @property
    def angular_velocity(self) -> Vector3:
        return self.gyro_reading - self.gyro_bias

    @property
    def imu_velocity(self) -> Gaussian:
        return Gaussian(self.velocity, self.covariance.at(VELOCITY, VELOCITY))

    # Prediction

    def predict(self, span: ImuSpan, noise: ImuSample) -> None:
        """Follow the IMU, forwards or back. `noise` holds its squared noise densities."""
        if not self.knows_gravity:
            self._align(span.mean())
        self._extend_path(span.end - span.start)
        steps = int(span.duration / _LONGEST_STEP) + 1
        dt, self.turn = (span.end - span.start) / steps, IDENTITY
        for done in range(steps):
            start = span.start + done * dt
            self._propagate(span.buffer.integrate(start, start + dt, self.accel_bias, self.gyro_bias), dt, noise)
        self.gyro_reading = span.buffer.at(span.end).rate

    def _extend_path(self, step: float) -> None:
        """The path is the trapezoid sum of the velocities, and the present one is about to become part of it.

        With its cross-covariance, later updates correct it too: a fixed-point smoother (Anderson and Moore, 1979).
        """
        weight = (self._last_step + step) / 2
        by_tilt = (skew(self.velocity) @ skew(self.gravity)).scaled(weight / (self.gravity.squared_norm() + TINY))
        gained = BlockMatrix(4, [isotropic(weight), by_tilt, ZERO, ZERO]).times_transposed(self.covariance)
        self._path_cross_covariance = self._path_cross_covariance.premultiplied(self.turn.transposed()).plus_scaled(
            gained, 1.0
        )
        self.path_correction, self._last_step = zero_vector(), step

    def _propagate(self, motion: ImuMotion, dt: float, noise: ImuSample) -> None:
        back, duration = motion.rotation.transposed(), abs(dt)
        self.velocity = back.times(self.velocity + motion.velocity_change + self.gravity.scaled(dt))
        self.gravity = back.times(self.gravity)
        self.turn = self.turn @ motion.rotation

        mean_back = (back + IDENTITY).scaled(0.5)  # from the axes half way through the step
        velocity_by_bias = (
            skew(self.velocity.plus_scaled(back.times(motion.velocity_change), -0.5).scaled(-dt)) @ mean_back
        )
        gravity_by_bias = skew(self.gravity.scaled(-dt)) @ mean_back
        # fmt: off
        transition = BlockMatrix(4, [
            back, back.scaled(dt), mean_back.scaled(-dt), velocity_by_bias,
            ZERO, back,            ZERO,                  gravity_by_bias,
            ZERO, ZERO,            IDENTITY,              ZERO,
            ZERO, ZERO,            ZERO,                  IDENTITY,
        ])
        # fmt: on
        gyro_noise_input = BlockMatrix(1, [velocity_by_bias, gravity_by_bias, ZERO, ZERO])  # it acts as a bias does
        self._path_cross_covariance = self._path_cross_covariance.times_transposed(transition)
        if self.cross_covariance:
            self.cross_covariance = self.cross_covariance.times_transposed(transition)
        covariance = transition.transform(self.covariance)
        covariance.add_scaled(
            gyro_noise_input.transform(BlockMatrix(1, [diagonal(noise.rate)])), 1 / max(duration, TINY)
        )
        covariance.add_scaled(RANDOM_WALKS.with_block(VELOCITY, diagonal(noise.force)), duration)
        self.covariance = covariance

    def coast(self, duration: float, manoeuvre: float, freedom: Matrix3, several_radars: bool) -> None:
        """With no IMU to follow, the velocity stays and the attitude is lost. Several radars can show the rate.

        The acceleration has the covariance  manoeuvre^2 freedom.
        """
        self.knows_gravity, change = False, min(abs(duration) * manoeuvre, TOP_SPEED) ** 2
        if not several_radars:
            self._reset(VELOCITY, self.covariance.at(VELOCITY, VELOCITY).plus_scaled(freedom, change))
            return
        self._add_noise(VELOCITY, freedom.scaled(change))
        self._add_noise(GYRO_BIAS, isotropic(change / _TURNING_ARM**2 if self.estimates_rate else UNSEEN_RATE**2))
        self.estimates_rate = True

    def resume_gyro(self, radar: Mounting, reading: Vector3) -> None:
        """After a time without it. The radar's velocity stays as it is."""
        before = self.angular_velocity
        if self.estimates_rate:
            self.estimates_rate = False
            self._forget_gyro_bias()
        self.gyro_reading = reading
        self.velocity = self.velocity + radar.translation.cross(self.angular_velocity - before)

    def inflate(self, factor: float, holds_gravity: bool) -> None:
        """After a large innovation. Unless the cause is known, gravity may be as wrong as the velocity."""
        if factor > 1:
            for part in [VELOCITY] if holds_gravity else [VELOCITY, GRAVITY_VECTOR]:
                self._add_noise(part, self.covariance.at(part, part).scaled(factor - 1))

    def add_gravity_and_bias_noise(self, duration: float) -> None:
        """Let gravity and the gyro's bias change far faster than they usually do."""
        self._add_noise(GRAVITY_VECTOR, isotropic(_LOOSE_WALK**2 * _GRAVITY_WALK**2 * duration))
        self._add_noise(GYRO_BIAS, isotropic(_LOOSE_WALK**2 * _GYRO_BIAS_WALK**2 * duration))

    # Measurement

    def expected(self, model: MeasurementModel) -> Gaussian:
        """What a sensor with this model should measure."""
        mean = model.of_velocity.times(self.velocity) + model.of_rate.times(self.angular_velocity)
        return Gaussian(mean, model.jacobian.transform(self.covariance).at(0, 0) + model.gyro_noise)

    def fuse(self, model: MeasurementModel, measured: Gaussian, gate: float) -> Innovation:
        """The Kalman update, unless the measurement is over `gate` squared sigmas off. Every sensor enters here."""
        innovation = Innovation(measured, self.expected(model))
        if not innovation.squared_distance < gate:
            return innovation
        cross = self.covariance.times_transposed(model.jacobian)  # P H', so that the gain is P H' S^-1
        weighted = innovation.information.times(innovation.residual)
        self.velocity = self.velocity + cross.at(VELOCITY, 0).times(weighted)
        self.gravity = self.gravity + cross.at(GRAVITY_VECTOR, 0).times(weighted)
        self.accel_bias = self.accel_bias + cross.at(ACCEL_BIAS, 0).times(weighted)
        self.gyro_bias = self.gyro_bias + cross.at(GYRO_BIAS, 0).times(weighted)
        self.covariance = self.covariance - cross.transform(BlockMatrix(1, [innovation.information]))
        path_gain = self._path_cross_covariance.times_transposed(model.jacobian).at(0, 0) @ innovation.information
        self.path_correction = self.path_correction + path_gain.times(innovation.residual)
        self._path_cross_covariance = self._path_cross_covariance - BlockMatrix(1, [path_gain]).times_transposed(cross)
        if self.knows_gravity and model is not ANGULAR_VELOCITY:
            # A gyro bias about the vertical shows less in a velocity than any error of the mounting does. So that part
            # of the update is taken back (Schmidt, 1966).
            vertical = outer(self.gravity.unit()) @ cross.at(GYRO_BIAS, 0)
            self.gyro_bias = self.gyro_bias - vertical.times(weighted)
            self._add_noise(GYRO_BIAS, vertical.transform(innovation.information))
        innovation.was_fused = True
        return innovation

    def fuse_zero_rate(self, span: ImuSpan, noise_density: float) -> None:
        """At a standstill the gyro reads its bias, unless the robot turns about the radar.

        Of two standstills that contradict each other, one was such a turn. The one is believed whose duration, times
        the prior density of the bias that it shows, is greater.
        """
        reading = span.mean().rate
        measured = Gaussian(self.gyro_reading - reading, isotropic(noise_density / max(span.duration, TINY)))
        if self.fuse(ANGULAR_VELOCITY, measured, FUSION_GATE).was_fused:
            self.standstill_time = min(self.standstill_time + span.duration, _STANDSTILL_MEMORY)
            self.contradicted_time = 0.0
            return
        self.contradicted_time += span.duration
        log_prior_ratio = (self.gyro_bias.squared_norm() - reading.squared_norm()) / (2 * GYRO_BIAS_SIGMA**2)
        log_time_ratio = math.log(max(self.contradicted_time, TINY) / max(self.standstill_time, ACTIVITY_WINDOW))
        if self.contradicted_time >= ACTIVITY_WINDOW and log_prior_ratio + log_time_ratio > 0:
            self._forget_gyro_bias()

    # Starting anew

    def restarted(self, radar: Mounting, velocity: Gaussian, keep_attitude: bool) -> VelocityFilter:
        """A copy that forgets the velocity, and starts again from this one of the radar."""
        new = self.copy()
        if not keep_attitude:
            new.knows_gravity, new.accel_bias = False, zero_vector()
            if not (self.standstill_time or self.estimates_rate):  # a bias learned in motion may be the very fault
                new._forget_gyro_bias()
        start = radar.to_parent(velocity, new.angular_velocity)
        new.velocity = start.mean
        new._reset(VELOCITY, start.covariance)
        new._add_noise(GRAVITY_VECTOR, isotropic(_GRAVITY_SIGMA**2))
        return new

    def with_velocity(self, velocity: Gaussian) -> VelocityFilter:
        """A copy with this filter's gravity and biases."""
        new = self.copy()
        new.velocity = velocity.mean
        new._reset(VELOCITY, velocity.covariance)
        return new

    def _align(self, mean: ImuSample) -> None:
        """Take gravity to oppose the specific force, with enough uncertainty to cover a start in motion."""
        down = ((mean.rate - self.gyro_bias).cross(self.velocity) - (mean.force - self.accel_bias)).unit()
        self.gravity, self.knows_gravity = down.scaled(GRAVITY), True
        self._reset(GRAVITY_VECTOR, isotropic(MANOEUVRE**2).plus_scaled(outer(down), _GRAVITY_SIGMA**2 - MANOEUVRE**2))
        self._reset(ACCEL_BIAS, isotropic(ACCEL_BIAS_SIGMA**2))

    def _forget_gyro_bias(self) -> None:
        self.gyro_bias, self.standstill_time, self.contradicted_time = zero_vector(), 0.0, 0.0
        self._reset(GYRO_BIAS, isotropic(GYRO_BIAS_SIGMA**2))

    def _reset(self, part: int, covariance: Matrix3) -> None:
        self.covariance = self.covariance.with_independent_block(part, covariance)
        self._path_cross_covariance = BlockMatrix(
            4, [ZERO if other == part else self._path_cross_covariance.at(0, other) for other in range(4)]
        )

    def _add_noise(self, part: int, covariance: Matrix3) -> None:
        self.covariance = self.covariance.with_block(part, self.covariance.at(part, part) + covariance)
