"""All that comes out of the pipeline. Nothing changes an output once it has been given out.

What only some consumers need, such as the body's twist, is a method that computes it from the output alone.
"""

from typing import NamedTuple

from creve_ros.config import ImuConfig
from creve_ros.core.algebra import UNOBSERVED_VARIANCE, Gaussian, Matrix3, Vector3, zero_vector
from creve_ros.core.inertial.filter import ACCEL_BIAS_SIGMA, GYRO_BIAS_SIGMA, UNSEEN_RATE
from creve_ros.core.inertial.measurement import RATE_VARIANCE
from creve_ros.core.inertial.mounting import Mounting
from creve_ros.core.inertial.pose import Pose
from creve_ros.core.inertial.samples import ImuSample
from creve_ros.core.setup.fault import Fault
from creve_ros.core.types import Estimate, Inertial
from creve_ros.pipeline.body import Body
from creve_ros.pipeline.clocks.check import StampSource
from creve_ros.pipeline.radar.cloud import Cloud

_SHORTEST_INTERVAL, _LONGEST_INTERVAL = 0.001, 0.02  # s over which an IMU may have averaged one sample


class Isotropic(NamedTuple):
    """A vector whose three axes have the same variance, and independent errors."""

    mean: Vector3
    variance: float


UNKNOWN_RATE = Isotropic(zero_vector(), UNOBSERVED_VARIANCE)


class Twist(NamedTuple):
    linear: Gaussian
    angular: Isotropic


class ScanOutput(NamedTuple):
    """One for every scan of a radar that the method uses."""

    stamp: int  # of the measurement, on the IMU's clock
    status: str  # the estimate's, or `unreadable`, or `dropped` if it came out of order or the estimator failed
    radar: str  # its name, or its frame where no names are given
    radar_index: int  # in the status's `radars`
    radar_frame: str
    cloud: Cloud | None  # None if it could not be read
    stamp_source: StampSource
    arrival: int
    ready_at: int  # the arrival of the last thing that it waited for
    compute_seconds: float  # all of the estimator's time since the scan before
    faults: tuple[Fault, ...]  # of this radar's set-up
    is_in_doubt: bool  # whether the set-up or the choice of the world is, so that the body's velocity may be wrong
    body: Body
    estimate: Estimate | None
    mounting: Mounting | None  # None while it is unknown or in doubt
    mounting_covariance: Matrix3  # what its uncertainty adds to the IMU's velocity
    angular_velocity: Isotropic  # in the IMU's axes
    pose: Pose | None  # the IMU's, from where it started
    wheel_slip: bool | None  # None where no wheels are used

    @property
    def valid_estimate(self) -> Estimate | None:
        return self.estimate if self.estimate and self.estimate.valid else None

    def radar_twist(self, fused: bool = False) -> Twist | None:
        """Only the fused one is given while the wheels stand in for the radar, so that no EKF counts them twice."""
        if not (estimate := self.valid_estimate) or (estimate.from_wheels and not fused):
            return None
        if self.mounting is None:
            return Twist(_velocity(estimate, fused), UNKNOWN_RATE)
        rate = self.mounting.rotation.transposed().times(self.angular_velocity.mean)
        return Twist(_velocity(estimate, fused), Isotropic(rate, self.angular_velocity.variance))

    def body_twist(self) -> Twist | None:
        """The radar's measurement, moved to the body's origin."""
        if not ((estimate := self.valid_estimate) and self.mounting) or estimate.from_wheels:
            return None
        body, variance = self.body, self.angular_velocity.variance
        rate, radar = body.in_own_axes(self.angular_velocity.mean), body.pose.inverse() @ self.mounting
        velocity = radar.to_parent(_velocity(estimate, False), rate, min(variance, UNSEEN_RATE**2))
        velocity = velocity.widened(body.pose.rotation.transposed().transform(self.mounting_covariance))
        down = body.in_own_axes(Vector3.of(estimate.inertial.gravity)) if estimate.inertial else None
        return Twist(body.with_vertical_uncorrelated(velocity, down), Isotropic(rate, variance))

    def measured_twist(self) -> Twist | None:
        """The body's, if this scan's points have given it and neither the set-up nor the world is in doubt."""
        estimate = self.valid_estimate
        return self.body_twist() if estimate and estimate.static.any() and not self.is_in_doubt else None


def _velocity(estimate: Estimate, fused: bool) -> Gaussian:
    if fused:
        return Gaussian(Vector3.of(estimate.fused_velocity), Matrix3.of(estimate.fused_covariance))
    return Gaussian(Vector3.of(estimate.velocity), Matrix3.of(estimate.covariance))


class OdometryOutput(NamedTuple):
    """The body's pose in the odometry frame: at each scan, or at `odom_rate`."""

    stamp: int
    frame: str
    body: Body
    pose: Pose

    def twist(self) -> Twist:
        pose = self.pose
        up = pose.rotation.transposed().times(Vector3(0.0, 0.0, 1.0))
        return Twist(self.body.with_vertical_uncorrelated(pose.velocity, up), Isotropic(pose.rate, RATE_VARIANCE))


class ImuOutput(NamedTuple):
    """One for every sample that is used."""

    stamp: int
    sample: ImuSample  # in SI units and the IMU's own axes, with its biases still in it
    previous: ImuSample | None  # the latest that came before it
    fault: Fault | None
    inertial: Inertial | None  # which has the biases
    body: Body
    pose: Pose | None  # the body's, in the odometry frame
    settings: ImuConfig

    def in_body(self) -> tuple[Isotropic, Isotropic]:
        """The specific force and the angular velocity that an IMU without biases would read in the body frame."""
        sample, previous, inertial, body = self.sample, self.previous, self.inertial, self.body
        force, rate, arm = sample.force, sample.rate, body.pose.translation
        if inertial:
            force, rate = force - Vector3.of(inertial.accel_bias), rate - Vector3.of(inertial.gyro_bias)
        elapsed = sample.time - previous.time if previous else 1.0
        interval = min(max(elapsed, _SHORTEST_INTERVAL), _LONGEST_INTERVAL)
        force = force + rate.cross(rate.cross(arm))
        if previous and 0 < elapsed < 1:
            force = force.plus_scaled((sample.rate - previous.rate).cross(arm), 1 / max(elapsed, interval))
        rate_variance = self.settings.gyro_noise**2 / interval
        force_variance = self.settings.accel_noise**2 / interval + 2 * rate_variance * (arm.norm() / interval) ** 2
        bias_sigma = inertial.heading_sigma if inertial else GYRO_BIAS_SIGMA
        return (
            Isotropic(body.in_own_axes(force), force_variance + ACCEL_BIAS_SIGMA**2),
            Isotropic(body.in_own_axes(rate), rate_variance + bias_sigma**2),
        )


class Rewind(NamedTuple):
    """Time has gone back, as when a bag loops. It comes just before everything starts anew."""

    arrival: int


Output = ScanOutput | OdometryOutput | ImuOutput | Rewind
