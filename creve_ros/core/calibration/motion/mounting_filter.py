"""An extended Kalman filter on small errors of the set-up, which runs beside the tracks' filters.

It has their gravity g and biases, and also the mounting (R, t), the delay, and the scales of Doppler (s) and of the
gyro. Its velocity u is the radar's own, so a scan measures that directly, and the set-up only enters the prediction:

    v = s R u - w x t        v <- B (v + dv + g dt)        u <- R' (v + w x t) / s

B turns into the IMU's new axes, dv is its change of velocity, and w its rate. While the motion is steady, this does not
depend on R. So the filter cannot mistake its own corrections for motion, as one with v in its state would.
"""

import math
from typing import Final, final

from creve_ros.core.algebra import (
    IDENTITY,
    TINY,
    ZERO,
    Gaussian,
    Matrix3,
    Vector3,
    diagonal,
    from_columns,
    isotropic,
    rotation_by,
    skew,
    zero_vector,
)
from creve_ros.core.blocks import BlockMatrix
from creve_ros.core.inertial.filter import (
    ACCEL_BIAS,
    ACCEL_BIAS_SIGMA,
    GRAVITY_VECTOR,
    GYRO_BIAS,
    RANDOM_WALKS,
    VELOCITY,
)
from creve_ros.core.inertial.measurement import Innovation
from creve_ros.core.inertial.mounting import Mounting, MountingError
from creve_ros.core.inertial.samples import ImuBuffer, ImuSample

ROTATION: Final = 4  # the further blocks of the state. The rotation's error is about the IMU's axes
TRANSLATION: Final = 5
SCALARS: Final = 6  # the delay, and the logarithms of Doppler's scale and of the gyro's

HAND_MEASURED_ERROR: Final = MountingError(isotropic(math.radians(4.0) ** 2), isotropic(0.1**2), 0.02**2)
SCALE_SIGMA: Final = 0.1
_GRAVITY_SIGMA: Final = 0.5  # m/s^2 of the gravity that it takes over from a track
_GYRO_BIAS_SIGMA: Final = 0.01  # rad/s of the gyro's bias that it takes over
_BIAS_WALKS: Final = [RANDOM_WALKS.at(part, part) for part in (GRAVITY_VECTOR, ACCEL_BIAS, GYRO_BIAS)]
# For the last three blocks, per second. They let it follow a bracket that bends, or a clock that drifts.
_WALKS: Final = (math.radians(0.02) ** 2, 0.0005**2, 0.0005**2)
# The walks stop at these variances, which are those of a set-up that was measured by hand.
_CEILINGS: Final = (
    HAND_MEASURED_ERROR.rotation.diagonal(),
    HAND_MEASURED_ERROR.translation.diagonal(),
    Vector3(HAND_MEASURED_ERROR.delay, SCALE_SIGMA**2, SCALE_SIGMA**2),
)
_NOISE_MARGIN: Final = 6.0  # times its noise's mean square, below which a motion is not used to learn from
_RATE_SIGMA: Final = 0.015  # rad/s of noise that may be left in a mean rate
_SHORTEST_MEAN, _LONGEST_MEAN = 0.02, 0.25  # s over which a rate is averaged to reach that
_TURN_MEMORY: Final = 5.0  # s
_SLOPE_REACH: Final = 0.05  # s on either side of a scan, over which the acceleration is averaged


@final
class MountingFilter:
    def __init__(self, imu: ImuBuffer, mounting: Mounting, delay: float, error: MountingError) -> None:
        self.rotation, self.translation, self.delay = mounting.rotation, mounting.translation, delay
        self.doppler_scale = self.gyro_scale = 1.0  # from what is read to the truth
        self.velocity = self.gravity = self.accel_bias = self.gyro_bias = zero_vector()
        scalars = diagonal(Vector3(error.delay, SCALE_SIGMA**2, SCALE_SIGMA**2))
        self.covariance = BlockMatrix.diagonal([ZERO, ZERO, ZERO, ZERO, error.rotation, error.translation, scalars])
        self.time = -math.inf  # of the state, on the IMU's clock
        self._imu = imu
        self._reading = zero_vector()  # of the gyro, at that time
        self._turns, self._turns_covariance = zero_vector(), ZERO  # the fading sum of the rotation's updates

    def start(self, stamp: float, measured: Gaussian, gravity: Vector3, noise: ImuSample, trend: Gaussian) -> None:
        """After a break in the motion. What has been learned of the set-up and of the biases stays.

        The velocity is off by the acceleration times the delay's error, and so is correlated with that.
        """
        self.time, self.velocity, self.gravity = stamp - self.delay, measured.mean, gravity
        self._reading = self._mean_reading(self.time, noise)
        self._forget(VELOCITY, measured.covariance)
        self._forget(GRAVITY_VECTOR, isotropic(_GRAVITY_SIGMA**2))
        from_measured = [IDENTITY, ZERO, ZERO, ZERO, ZERO, ZERO, self._velocity_by_delay(noise, trend).scaled(-1.0)]
        self.covariance = BlockMatrix.identity_below(7, from_measured).transform(self.covariance)

    def set_biases(self, accel_bias: Vector3, gyro_bias: Vector3) -> None:
        self.accel_bias, self.gyro_bias = accel_bias, gyro_bias
        self._forget(ACCEL_BIAS, isotropic(ACCEL_BIAS_SIGMA**2))
        self._forget(GYRO_BIAS, isotropic(_GYRO_BIAS_SIGMA**2))

    def predict(self, stamp: float, noise: ImuSample, trend: Gaussian) -> None:
        """To the time at which the scan with this stamp was measured.

        `noise` holds the squared noise densities, and `trend` is the slope of the scans' velocities around that time.
        """
        start, end = self.time, max(stamp - self.delay, self.time + TINY)
        dt, reading = end - start, self._mean_reading(end, noise)
        mean_reading = self._imu.mean(start, end).rate
        mean_rate, old_rate, new_rate = self._rate(mean_reading), self._rate(self._reading), self._rate(reading)
        motion = self._imu.integrate(start, end, self.accel_bias, mean_reading - mean_rate)
        back, to_imu, from_imu = motion.rotation.transposed(), self._to_imu(), self._from_imu()
        old = to_imu.times(self.velocity)
        velocity = back.times(old - old_rate.cross(self.translation) + motion.velocity_change + self.gravity.scaled(dt))
        new = velocity + new_rate.cross(self.translation)
        self.time, self._reading = end, reading
        kept = math.exp(-dt / _TURN_MEMORY)
        self._turns, self._turns_covariance = self._turns.scaled(kept), self._turns_covariance.scaled(kept * kept)
        self.velocity, self.gravity = from_imu.times(new), back.times(self.gravity)

        mean_back, arm = (back + IDENTITY).scaled(0.5), skew(self.translation)
        by_turn = skew(velocity.plus_scaled(back.times(motion.velocity_change), -0.5).scaled(-dt)) @ mean_back
        gravity_by_bias = skew(self.gravity.scaled(-dt)) @ mean_back
        denoised_new = old + self._denoised((new - old).scaled(1 / dt), dt, noise, trend).scaled(dt)
        denoised_rate = mean_rate.scaled(_signal_share(mean_rate, noise.rate.sum() / dt + self._variance(GYRO_BIAS)))
        by_gyro_scale = back.times(arm.times(old_rate)) - arm.times(new_rate) - by_turn.times(denoised_rate)
        none = zero_vector()
        of_velocity = [
            back @ to_imu,
            back.scaled(dt),
            mean_back.scaled(-dt),
            by_turn + (IDENTITY - back) @ arm,
            skew(denoised_new) - back @ skew(old),
            skew(new_rate) - back @ skew(old_rate),
            from_columns(none, back.times(old) - denoised_new, by_gyro_scale),
        ]
        gravity_by_scale = from_columns(none, none, gravity_by_bias.times(denoised_rate).scaled(-1.0))
        of_gravity = [ZERO, back, ZERO, gravity_by_bias, ZERO, ZERO, gravity_by_scale]
        transition = BlockMatrix.identity_below(7, [from_imu @ block for block in of_velocity] + of_gravity)

        gyro_noise_input = BlockMatrix(1, [from_imu @ by_turn, gravity_by_bias, ZERO, ZERO, ZERO, ZERO, ZERO])
        covariance = transition.transform(self.covariance)
        covariance.add_scaled(gyro_noise_input.transform(BlockMatrix(1, [diagonal(noise.rate)])), 1 / dt)
        covariance.add_scaled(
            BlockMatrix.diagonal([from_imu.transform(diagonal(noise.force)), *_BIAS_WALKS, *self._walks()]), dt
        )
        self.covariance = covariance

    def fuse(self, measured: Gaussian, noise: ImuSample, trend: Gaussian, gate: float) -> Innovation:
        """The Kalman update, unless the measurement is over `gate` squared sigmas off."""
        from_imu = self._from_imu()
        jacobian = BlockMatrix(7, [IDENTITY, ZERO, ZERO, ZERO, ZERO, ZERO, self._velocity_by_delay(noise, trend)])
        of_rate = (from_imu @ skew(self.translation)).transform(diagonal(noise.rate)).scaled(1 / _averaging_time(noise))
        innovation = Innovation(
            measured, Gaussian(self.velocity, jacobian.transform(self.covariance).at(0, 0) + of_rate)
        )
        if not innovation.squared_distance < gate:
            return innovation
        cross = self.covariance.times_transposed(jacobian)
        weighted = innovation.information.times(innovation.residual)
        step = [cross.at(part, 0).times(weighted) for part in range(7)]
        self.velocity = self.velocity + step[VELOCITY]
        self.gravity = self.gravity + step[GRAVITY_VECTOR]
        self.accel_bias = self.accel_bias + step[ACCEL_BIAS]
        self.gyro_bias = self.gyro_bias + step[GYRO_BIAS]
        self.rotation = rotation_by(step[ROTATION]) @ self.rotation
        self.translation = self.translation + step[TRANSLATION]
        self.delay += step[SCALARS].x
        self.doppler_scale *= math.exp(step[SCALARS].y)
        self.gyro_scale *= math.exp(step[SCALARS].z)
        explained = cross.transform(BlockMatrix(1, [innovation.information]))
        self.covariance = self.covariance - explained
        self._turns = self._turns + step[ROTATION]
        self._turns_covariance = self._turns_covariance + explained.at(ROTATION, ROTATION)
        innovation.was_fused = True
        return innovation

    def steady_turn(self) -> float:
        """The squared sigmas by which the latest updates have turned the rotation. Chi-squared, if it is constant."""
        return (self._turns_covariance + isotropic(TINY * TINY)).inverse().quadratic(self._turns)

    def inflate_rotation_covariance(self, covariance: Matrix3) -> None:
        self.covariance = self.covariance.with_block(ROTATION, self.covariance.at(ROTATION, ROTATION) + covariance)
        self._turns, self._turns_covariance = zero_vector(), ZERO

    def _walks(self) -> list[Matrix3]:
        walks: list[Matrix3] = []
        for index in range(3):
            room, walk = (
                _CEILINGS[index] - self.covariance.at(ROTATION + index, ROTATION + index).diagonal(),
                _WALKS[index],
            )
            walks.append(
                diagonal(Vector3(walk if room.x > 0 else 0.0, walk if room.y > 0 else 0.0, walk if room.z > 0 else 0.0))
            )
        return walks

    def _velocity_by_delay(self, noise: ImuSample, trend: Gaussian) -> Matrix3:
        """The Jacobian of a scan's velocity with respect to the block of scalars."""
        acceleration = self._from_imu().times(self._denoised(self._acceleration(), 2 * _SLOPE_REACH, noise, trend))
        return from_columns(acceleration.scaled(-1.0), zero_vector(), zero_vector())

    def _acceleration(self) -> Vector3:
        """By how much the radar's velocity changes in a second, in the IMU's axes."""
        before = self._imu.mean(self.time - _SLOPE_REACH, self.time)
        after = self._imu.mean(self.time, self.time + _SLOPE_REACH)
        rate = self._rate((before.rate + after.rate).scaled(0.5))
        velocity = self._to_imu().times(self.velocity) - rate.cross(self.translation)
        of_imu = (before.force + after.force).scaled(0.5) - self.accel_bias + self.gravity - rate.cross(velocity)
        return of_imu + (after.rate - before.rate).cross(self.translation).scaled(1 / _SLOPE_REACH)

    def _denoised(self, acceleration: Vector3, duration: float, noise: ImuSample, trend: Gaussian) -> Vector3:
        """The acceleration for a Jacobian: the IMU's mean over that duration if it stands out, and else the trend.

        The IMU's noise is in the innovation too. In a Jacobian it would pass for evidence, and bias the scales and the
        delay. The trend comes from other scans, and so serves as an instrumental variable.
        """
        shared = self.covariance.at(GRAVITY_VECTOR, ACCEL_BIAS).trace()
        variance = (
            noise.force.sum() / duration + self._variance(GRAVITY_VECTOR) + self._variance(ACCEL_BIAS) - 2 * shared
        )
        variance += 2 * noise.rate.sum() * self.translation.squared_norm() / (_averaging_time(noise) * duration**2)
        share = _signal_share(acceleration, variance)
        slow = trend.mean.scaled(
            max(1 - 2 * trend.covariance.quadratic(trend.mean.unit()) / (trend.mean.squared_norm() + TINY), 0.0)
        )
        return acceleration.scaled(share).plus_scaled(self._to_imu().times(slow), 1 - share)

    def _variance(self, part: int) -> float:
        return self.covariance.at(part, part).trace()

    def _mean_reading(self, time: float, noise: ImuSample) -> Vector3:
        reach = _averaging_time(noise) / 2
        return self._imu.mean(time - reach, time + reach).rate

    def _rate(self, reading: Vector3) -> Vector3:
        return (reading - self.gyro_bias).scaled(self.gyro_scale)

    def _to_imu(self) -> Matrix3:
        return self.rotation.scaled(self.doppler_scale)

    def _from_imu(self) -> Matrix3:
        return self.rotation.transposed().scaled(1 / self.doppler_scale)

    def _forget(self, part: int, covariance: Matrix3) -> None:
        self.covariance = self.covariance.with_independent_block(part, covariance)


def _averaging_time(noise: ImuSample) -> float:
    """It is longer the noisier the gyro is, as noise in a rate would shrink the lever arm that is estimated."""
    return min(max(noise.rate.sum() / 3 / _RATE_SIGMA**2, _SHORTEST_MEAN), _LONGEST_MEAN)


def _signal_share(motion: Vector3, noise_variance: float) -> float:
    """From 0 for one that may be all noise, to 1: the non-negative garrote (Breiman, 1995)."""
    return max(1 - _NOISE_MARGIN * noise_variance / (motion.squared_norm() + TINY), 0.0)
