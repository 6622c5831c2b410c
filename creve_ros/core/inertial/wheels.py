"""`platform: wheeled`: the no-slip constraint. One point of the robot only ever moves straight ahead or back."""

from __future__ import annotations

import math
from typing import Any, Final, final

from creve_ros.core.algebra import (
    GATE,
    IDENTITY,
    TINY,
    UNOBSERVED_VARIANCE,
    ZERO,
    Gaussian,
    Matrix3,
    Vector3,
    isotropic,
    outer,
    skew,
    zero_vector,
)
from creve_ros.core.blocks import BlockMatrix
from creve_ros.core.inertial.filter import FUSION_GATE, VelocityFilter
from creve_ros.core.inertial.measurement import velocity_of_point
from creve_ros.core.inertial.mounting import Mounting

FORWARD_SIGMA: Final = 1.0  # rad, and
AXLE_SIGMA: Final = 2.0  # m of the geometry before any driving
_SLIP: Final = 0.005  # m/s, and
_SLIP_ANGLE: Final = 0.005  # rad: the give of tyres and springs on firm ground
_ALIGNMENT_SIGMA: Final = 0.05  # rad by which an IMU that is meant to point ahead may be off
_KNOWN_DIRECTION: Final = 0.07  # rad, one sigma
_AHEAD: Final = 0.3  # rad within which two directions count as the same
_GRIP_TIME: Final = 0.25  # s in which the tyres take hold again after a skid, and for which a slip lasts
_MEMORY: Final = 30.0  # s of driving behind the share of it that slipped
_LEAST_SLIPPING_TIME: Final = 3.0  # s of that, before the constraint counts as contradicted
_PATIENCE: Final = 45.0  # s for which a robot whose wheels have held must keep slipping, as it may skid or be carried
_DRIFT_TIME: Final = 1e6  # s in which load and wear would make the geometry as uncertain as it was at first
_MOVING: Final = (2 * GATE) ** 2  # squared sigmas from zero at which a velocity shows its direction
_SKIDDING: Final = 1.5 * GATE**2  # squared sigmas of slip: by chance, once in 850 scans


def slip_variance(speed: Any) -> Any:
    """Of a number or an array."""
    return _SLIP**2 + (_SLIP_ANGLE * speed) ** 2


@final
class WheelGeometry:
    """For the IMU's velocity v and angular velocity w:  v + w x axle = speed * forward."""

    def __init__(self, forward: Vector3, axle: Vector3) -> None:
        self.forward = forward  # a unit vector in the IMU's axes
        self.axle = axle  # m from the IMU
        self.across = IDENTITY - outer(forward)  # takes out the part along `forward`

    def moved(self, forward_step: Vector3, axle_step: Vector3) -> WheelGeometry:
        return WheelGeometry((self.forward + forward_step).unit(), self.axle + axle_step)

    def axle_velocity(self, velocity: Vector3, rate: Vector3) -> Vector3:
        return velocity + rate.cross(self.axle)


def _jacobian(speed: float, rate: Vector3) -> BlockMatrix:
    """Of  speed * forward - w x axle  to the geometry's two vectors."""
    return BlockMatrix(2, [isotropic(speed), skew(rate).scaled(-1.0)])


def _first_covariance(forward_sigma: float) -> BlockMatrix:
    return BlockMatrix.diagonal([isotropic(forward_sigma**2), isotropic(AXLE_SIGMA**2)])


@final
class Wheels:
    """Learns the geometry from the radar's velocities by a Kalman filter, and applies the constraint."""

    def __init__(self) -> None:
        self.geometry: WheelGeometry | None = None
        self._covariance = _first_covariance(FORWARD_SIGMA)
        self._is_assumed = False
        self._skid_variance = 0.0  # (m/s)^2 by which the robot has lately broken the constraint
        self._driving_time = 0.0  # s, fading
        self._slipping_time = 0.0
        self._grip_time = 0.0  # s of driving in which the constraint has held
        self._contradicted_time = 0.0  # s for which it has of late been contradicted

    @property
    def contradicted(self) -> bool:
        """Whether the robot slips most of the time, as a drone does."""
        return self._slipping_time > max(self._driving_time / 2, _LEAST_SLIPPING_TIME)

    @property
    def are_absent(self) -> bool:
        """Whether that has lasted for too long to be a passing scene."""
        return self.contradicted and (self._slipping_time > 2 * self._grip_time or self._contradicted_time > _PATIENCE)

    @property
    def known_forward(self) -> Vector3 | None:
        """The line along which the robot rolls, once that is known well."""
        if self.geometry is None or self.contradicted:
            return None
        variance = self.geometry.across.transform(self._covariance.at(0, 0)).trace()
        return self.geometry.forward if variance < 2 * _KNOWN_DIRECTION**2 else None

    def assume_forward(self, boresight: Vector3) -> None:
        """If a radar looks along the IMU's x axis, that is taken to be forward until a clear view shows otherwise."""
        if self.geometry is None and abs(boresight.unit().x) > math.cos(_AHEAD):
            self.assume(Vector3(1.0, 0.0, 0.0))

    def assume(self, forward: Vector3, sigma: float = _ALIGNMENT_SIGMA) -> None:
        self.geometry, self._is_assumed = WheelGeometry(forward, zero_vector()), True
        self._covariance = _first_covariance(sigma)

    def allowed_velocities(self, speed_sigma: float, radar: Mounting, rate: Vector3) -> Gaussian | None:
        """A prior for that radar's velocity. None while the geometry is not known."""
        if self.geometry is None or self.contradicted:
            return None
        geometry, to_radar = self.geometry, radar.rotation.transposed()
        slip = self._slip_covariance(speed_sigma, rate, self._skid_variance, 1.0)
        covariance = slip.plus_scaled(outer(geometry.forward), speed_sigma**2)
        return Gaussian(to_radar.times(rate.cross(radar.translation - geometry.axle)), to_radar.transform(covariance))

    def constrain(self, state: VelocityFilter, is_best_track: bool) -> None:
        """Fuse "no slip" as a measurement. That changes nothing if the filter clearly slips."""
        if (geometry := self.geometry) is None:
            return
        skid = self._skid_variance if is_best_track or self.contradicted else 0.0
        # The geometry's error is the same at every scan, so it is given the whole width of the gate.
        sigmas = 1.0 if self._is_assumed else GATE
        noise = self._slip_covariance(geometry.forward.dot(state.velocity), state.angular_velocity, skid, sigmas)
        model = velocity_of_point(geometry.axle, geometry.across)
        state.fuse(model, Gaussian(zero_vector(), noise), FUSION_GATE)

    def velocity_at(self, axis: Vector3, speed: float, variance: float, rate: Vector3) -> Gaussian:
        """The IMU's, given its speed along `axis`. The rest is known if the robot rolls roughly along that."""
        geometry = self.geometry
        if geometry is None or self.contradicted or abs(geometry.forward.dot(axis)) < math.cos(_AHEAD):
            unknown = (IDENTITY - outer(axis)).scaled(UNOBSERVED_VARIANCE)
            return Gaussian(axis.scaled(speed), unknown.plus_scaled(outer(axis), variance))
        line, swing = geometry.forward.scaled(1 / geometry.forward.dot(axis)), geometry.axle.cross(rate)
        slip = geometry.across.transform(self._slip_covariance(speed, rate, self._skid_variance, 1.0))
        return Gaussian(swing.plus_scaled(line, speed - swing.dot(axis)), slip.plus_scaled(outer(line), variance))

    def note_carrying(self, measured: Gaussian, rate: Vector3, duration: float) -> None:
        """In place of `learn`, while the robot is known not to roll. That says nothing against the geometry."""
        self._skid_variance *= math.exp(-duration / _GRIP_TIME)
        if geometry := self.geometry:
            slip = geometry.across.times(geometry.axle_velocity(measured.mean, rate))
            if (measured.covariance + isotropic(slip_variance(0.0))).inverse().quadratic(slip) > _SKIDDING:
                self._skid_variance = max(self._skid_variance, slip.squared_norm())

    def learn(self, measured: Gaussian, rate: Vector3, duration: float, clear_view: bool) -> None:
        """From the IMU's velocity as a radar alone measured it."""
        self._skid_variance *= math.exp(-duration / _GRIP_TIME)
        velocity = self.geometry.axle_velocity(measured.mean, rate) if self.geometry else measured.mean
        information = measured.covariance.inverse()
        if information.quadratic(velocity) < _MOVING or (self._is_assumed and not clear_view):
            return
        if self._is_assumed:
            self.geometry, self._covariance, self._is_assumed = None, _first_covariance(FORWARD_SIGMA), False
        geometry = self.geometry or WheelGeometry(velocity.unit(), zero_vector())
        speed = information.times(geometry.forward).dot(velocity) / information.quadratic(geometry.forward)
        slip, jacobian = velocity - geometry.forward.scaled(speed), _jacobian(speed, rate)
        noise = measured.covariance + isotropic(slip_variance(speed))
        predicted = (
            jacobian.transform(self._covariance).at(0, 0).plus_scaled(outer(geometry.forward), UNOBSERVED_VARIANCE)
        )

        skidding = (predicted + noise).inverse().quadratic(slip) > _SKIDDING
        if skidding:
            self._skid_variance = max(self._skid_variance, slip.squared_norm())
        else:
            # A slip lasts, so a scan counts for no more than its share of that time.
            noise = (noise + isotropic(self._skid_variance)).scaled(max(_GRIP_TIME / max(duration, TINY), 1.0))
            cross, weight = self._covariance.times_transposed(jacobian), (predicted + noise).inverse()
            weighted = weight.times(slip)
            self.geometry = geometry.moved(cross.at(0, 0).times(weighted), cross.at(1, 0).times(weighted))
            self._covariance = self._covariance - cross.transform(BlockMatrix(1, [weight]))
        self._age(duration, skidding)

    def geometry_covariance(self, speed: float, rate: Vector3) -> Matrix3:
        """What the geometry's own error adds to the axle's velocity across `forward`."""
        if self.geometry is None:
            return ZERO
        return self.geometry.across.transform(_jacobian(speed, rate).transform(self._covariance).at(0, 0))

    def loosen(self, forward_variance: float, axle_variance: float) -> None:
        """The geometry was learned through a radar's mounting, so it is in doubt as far as that changes."""
        added = BlockMatrix.diagonal([isotropic(forward_variance), isotropic(axle_variance)])
        self._covariance = self._covariance.plus_scaled(added, 1.0)

    def _age(self, duration: float, skidding: bool) -> None:
        kept = math.exp(-duration / _MEMORY)
        self._driving_time = self._driving_time * kept + duration
        self._slipping_time = self._slipping_time * kept + (duration if skidding else 0.0)
        if self.contradicted:
            self._contradicted_time += duration
        elif not skidding:
            self._grip_time += duration
            self._contradicted_time = max(self._contradicted_time - duration, 0.0)
        # A geometry that is contradicted may have come from a moving object, and is soon forgotten.
        share = duration / (_MEMORY if self.contradicted else _DRIFT_TIME)
        self._covariance = self._covariance.plus_scaled(_first_covariance(FORWARD_SIGMA) - self._covariance, share)

    def _slip_covariance(self, speed: float, rate: Vector3, skid: float, sigmas: float) -> Matrix3:
        """Of the axle's velocity across `forward`, with so many sigmas of the geometry's own error."""
        return isotropic(skid + slip_variance(speed)).plus_scaled(self.geometry_covariance(speed, rate), sigmas**2)
