"""Refines small errors of the mounting and the delay all the time, and detects large ones."""

import math
from collections.abc import Mapping
from typing import Final, final

from creve_ros.core.algebra import (
    GATE,
    TINY,
    ZERO,
    Gaussian,
    Matrix3,
    Vector3,
    isotropic,
    outer,
    skew,
)
from creve_ros.core.calibration.motion.mounting_filter import (
    HAND_MEASURED_ERROR,
    ROTATION,
    SCALARS,
    TRANSLATION,
    MountingFilter,
)
from creve_ros.core.calibration.tolerances import OBSERVABLE, SYSTEMATIC, TOLERATED, cornering_sigma
from creve_ros.core.calibration.units import SCALE_TOLERANCE
from creve_ros.core.creve.consensus import Consensus
from creve_ros.core.inertial.filter import FUSION_GATE, LARGEST_ACCEL_BIAS
from creve_ros.core.inertial.mounting import Mounting, MountingError, Refinement
from creve_ros.core.inertial.samples import ImuBuffer, ImuSample
from creve_ros.core.setup.calibration import Calibration
from creve_ros.core.setup.quantity import EXTRINSICS, Name, State, Verdicts
from creve_ros.core.types import Inertial

_SCAN_PERIOD: Final = 0.06  # s: faster scans show the same scatterers with the same errors
_LONGEST_STEP: Final = 0.6  # s between two scans that the filter still ties together
_MOVING: Final = 0.05  # m/s below which the radar is at rest
_LONGEST_REST: Final = 2.0  # s of rest after which the filter pauses
_TREND_REACH: Final = 0.5  # s on either side of a scan, over which the trend is taken. The filter lags by this
_UNRESOLVED_SIGMA: Final = 1.0  # m/s at which a radar is assumed to move along an axis that it does not resolve
_REVIEW_PERIOD: Final = 0.5  # s
_MEMORY: Final = 60.0  # s over which the systematic errors and the size of the innovations are averaged
_OUTLIER_MEMORY: Final = 3.0  # s over which the share of the scans that fall outside the gate is averaged
_MOST_OUTLIERS: Final = 0.2  # the share of them above which the set-up is contradicted
# The mean squared innovation, above which the filter's covariance is scaled up. It is below the 3 of white noise, as a
# scan's covariance includes errors that it shares with the scan before, and that no innovation shows.
_USUAL_DISTANCE: Final = 1.5
_APPLY_FROM: Final = 6.0  # squared sigmas of offset that begin to move a given value. At twice that, all is applied
_KNOCKED: Final = 25.0  # squared sigmas of steady turn, from which the radar is taken to have been knocked
_SUSPICIOUS: Final = 2.0  # sigmas from which an error that is not tolerated calls for the smoother


@final
class _Scan:
    def __init__(
        self, stamp: float, velocity: Gaussian, distortion: Matrix3, inertial: Inertial, noise: ImuSample
    ) -> None:
        self.stamp = stamp
        self.velocity = velocity  # as the radar alone measured it
        self.distortion = distortion  # the covariance of its errors that more scans do not average away
        self.inertial = inertial
        self.noise = noise


@final
class _Offset:
    """From the rotation, the translation or the delay that the filter started with, to the true one.

    The filter's estimate also holds the radar's systematic errors, which no amount of motion averages away.
    """

    def __init__(self, estimate: Gaussian, systematic: Matrix3, prior: Matrix3, misfit: float) -> None:
        gain = prior @ (prior + systematic).inverse()
        self.mean = gain.times(estimate.mean)
        self.covariance = (gain.transform(estimate.covariance) + gain @ systematic).symmetrised()
        self._squared_distance = systematic.plus_scaled(estimate.covariance, misfit).inverse().quadratic(estimate.mean)
        self._prior = prior

    @property
    def is_significant(self) -> bool:
        return self._squared_distance >= 2 * _APPLY_FROM

    def applied(self, is_held: bool) -> Gaussian:
        """A given value is the null hypothesis: it stays exactly as it is until the offset is significant."""
        share = min(max(self._squared_distance / _APPLY_FROM - 1, 0.0), 1.0) if is_held else 1.0
        return Gaussian(self.mean.scaled(share), self.covariance + outer(self.mean.scaled(1 - share)))

    def exceeds(self, tolerance: float) -> bool:
        return self._squared_distance > _SUSPICIOUS**2 and self.mean.norm() > tolerance

    def observable_axes(self, sigma: float) -> tuple[bool, ...]:
        """Those that the motion by itself has shown to within that."""
        now, before = self.covariance.diagonal(), self._prior.diagonal()
        return tuple(1 / a - 1 / b > 1 / sigma**2 for a, b in ((now.x, before.x), (now.y, before.y), (now.z, before.z)))


@final
class Refiner:
    """`prior` is the uncertainty of the mounting and the delay to start from.

    The values named in `held` may be exact, and stay as they are until their offset is significant.
    """

    def __init__(self, imu: ImuBuffer, mounting: Mounting, delay: float, prior: MountingError, held: set[Name]) -> None:
        self.refinement = Refinement(mounting, delay, prior)
        self._best = mounting  # by the filter, whether or not its offset is significant
        self.cannot_explain_motion = False  # whether no small error of the mounting or the delay explains the motion
        self.contradicts = False  # the same, or whether that error is more than is tolerated
        self.agrees = False  # whether radar and IMU have felt the same motion, about some axis at least
        self._verified: dict[Name, tuple[bool, ...]] = {}  # the axes that are known to be within the tolerance
        self._imu, self._mounting, self._delay, self._prior, self._held = imu, mounting, delay, prior, held
        self._rotation_prior = prior.rotation  # which a knock widens
        self._filter = MountingFilter(imu, mounting, delay, prior)
        self._scans: list[_Scan] = []  # of the present stretch of motion
        self._next = 0  # the index of the first scan that the filter has not had
        self._reviewed_at, self._since = -math.inf, prior.since
        self._moved_at = -math.inf
        self._outlier_share = 0.0
        self._duration = self._squared_innovations = TINY  # fading sums over time, as are the next three
        self._squared_speeds = self._fourth_powers = TINY
        self._persistent_errors = ZERO  # of the velocities, each crossed with its velocity

    def add(self, stamp: float, world: Consensus, distortion: Matrix3, inertial: Inertial, noise: ImuSample) -> bool:
        """Take in a scan of the static world. Returns whether the results are new."""
        step = stamp - self._scans[-1].stamp if self._scans else math.inf
        if step < _SCAN_PERIOD:
            return False
        if world.velocity.norm() > _MOVING:
            self._moved_at = stamp
        if abs(stamp - self._moved_at) > _LONGEST_REST:
            return False
        if step > _LONGEST_STEP:
            self.interrupt()
        self._scans.append(_Scan(stamp, world.measurement, distortion, inertial, noise))
        if abs(stamp - self._reviewed_at) < _REVIEW_PERIOD:  # several at once take less time than one by one
            return False
        self._reviewed_at = stamp
        self._catch_up()
        self._review()
        return True

    def verdicts(self, settled: Verdicts) -> Verdicts:
        """On the quantities of which it has verified more than was known."""
        return {
            name: settled[name]._replace(state=State.VERIFIED, observable=axes)
            for name, axes in self._verified.items()
            if settled[name].state in (State.GIVEN, State.REMEMBERED)
            or (settled[name].state is State.VERIFIED and sum(axes) > sum(settled[name].observable))
        }

    def is_still_correcting(self, in_use: Mounting) -> bool:
        """Whether it has found a noticeable error, and cannot yet rule out that some of it is left in `in_use`."""
        error = self.refinement.error
        sigma = math.sqrt(error.rotation.trace())
        return _differ(self._mounting, self._best, 0.0) and _differ(in_use, self._best, sigma)

    def add_outlier(self, duration: float) -> None:
        """For a scan that is not learned from, and that may show the world where the set-up does not expect it."""
        self._count(duration, is_outlier=True)
        self.contradicts = self.contradicts or self._outlier_share > _MOST_OUTLIERS

    def interrupt(self) -> None:
        """The very latest scans are dropped, as they may have led up to a doubt."""
        self._catch_up()
        self._scans, self._next = [], 0

    def _catch_up(self) -> None:
        scans, earlier = self._scans, 0
        for later in range(self._next, len(scans)):
            while scans[self._next].stamp < scans[later].stamp - _TREND_REACH:
                while scans[earlier + 1].stamp < scans[self._next].stamp - _TREND_REACH:
                    earlier += 1
                self._step(scans[self._next], _trend(scans[earlier], scans[later]), is_first=self._next == 0)
                self._next += 1
        earlier = min(earlier, max(self._next - 1, 0))
        self._scans, self._next = scans[earlier:], self._next - earlier

    def _step(self, scan: _Scan, trend: Gaussian, is_first: bool) -> None:
        state = self._filter
        information = scan.velocity.covariance.inverse() + isotropic(1 / _UNRESOLVED_SIGMA**2)
        measured = Gaussian(scan.velocity.mean, information.inverse())
        if state.time == -math.inf:
            state.set_biases(Vector3.of(scan.inertial.accel_bias), Vector3.of(scan.inertial.gyro_bias))
        if not is_first and (span := self._imu.span(state.time, scan.stamp - state.delay)):
            self._add_persistent_error(measured.mean, scan.distortion, span.duration)
            state.predict(scan.stamp, scan.noise, trend)
            innovation = state.fuse(measured, scan.noise, trend, FUSION_GATE)
            kept = math.exp(-span.duration / _MEMORY)
            self._duration = kept * self._duration + span.duration
            squared_innovation = min(innovation.squared_distance, FUSION_GATE)
            self._squared_innovations = kept * self._squared_innovations + span.duration * squared_innovation
            self._count(span.duration, not innovation.was_fused)
            if innovation.was_fused:
                return
        state.start(scan.stamp, measured, Vector3.of(scan.inertial.gravity), scan.noise, trend)

    def _count(self, duration: float, is_outlier: bool) -> None:
        self._outlier_share += ((1.0 if is_outlier else 0.0) - self._outlier_share) * duration / _OUTLIER_MEMORY

    def _add_persistent_error(self, velocity: Vector3, covariance: Matrix3, duration: float) -> None:
        """Slow motion counts for little in these sums, so it does not push faster motion out of them either."""
        squared_speed = velocity.squared_norm()
        kept = math.exp(-duration * min(1 / _MEMORY, squared_speed * squared_speed / self._fourth_powers))
        self._squared_speeds = kept * self._squared_speeds + duration * squared_speed
        self._fourth_powers = kept * self._fourth_powers + duration * squared_speed * squared_speed
        self._persistent_errors = self._persistent_errors.scaled(kept).plus_scaled(
            skew(velocity).transform(covariance), duration
        )

    def _review(self) -> None:
        state = self._filter
        if state.steady_turn() > _KNOCKED:
            state.inflate_rotation_covariance(HAND_MEASURED_ERROR.rotation)
            self._rotation_prior = self._prior.rotation + HAND_MEASURED_ERROR.rotation
            self._since = state.time
        offsets = self._offsets()
        self._best = self._mounting.moved(offsets[Name.ROTATION].mean, offsets[Name.TRANSLATION].mean)
        scales = self._scales()
        self.cannot_explain_motion = (
            self._outlier_share > _MOST_OUTLIERS
            or any(error > max(SCALE_TOLERANCE, _SUSPICIOUS * sigma) for error, sigma in scales.values())
            or state.accel_bias.norm() > LARGEST_ACCEL_BIAS
        )
        self.contradicts = self.cannot_explain_motion or any(
            offsets[name].exceeds(TOLERATED[name]) for name in EXTRINSICS
        )
        self.agrees = not self.contradicts and any(offsets[Name.ROTATION].observable_axes(OBSERVABLE[Name.ROTATION]))
        self._verified = {}
        if self.cannot_explain_motion:
            return
        for name, offset in offsets.items():
            axes = offset.observable_axes(OBSERVABLE[name])[: 1 if name is Name.DELAY else 3]
            if self.agrees and (all(axes) if name is Name.ROTATION else any(axes)):
                self._verified[name] = axes
        if Name.ROTATION in self._verified:
            self._verified |= {
                name: () for name, (error, sigma) in scales.items() if error + GATE * sigma < 2 * SCALE_TOLERANCE
            }
        self._held -= {name for name, offset in offsets.items() if offset.is_significant}  # those are not exact
        turn, shift, lag = [offsets[name].applied(name in self._held) for name in EXTRINSICS]
        mounting = self._mounting
        if turn.mean.norm() or shift.mean.norm():
            mounting = mounting.moved(turn.mean, shift.mean)
        error = MountingError(
            turn.covariance + isotropic(SYSTEMATIC[Name.ROTATION] ** 2),
            shift.covariance,
            lag.covariance.xx,
            self._since,
        )
        self.refinement = Refinement(mounting, self._delay + lag.mean.x, error)

    def _offsets(self) -> dict[Name, _Offset]:
        state, prior = self._filter, self._prior
        misfit = max(self._squared_innovations / self._duration / _USUAL_DISTANCE, 1.0)
        turned, shifted = self._mounting.offset_to(Mounting(state.rotation, state.translation))
        turn = Gaussian(turned, state.covariance.at(ROTATION, ROTATION))
        shift = Gaussian(shifted, state.covariance.at(TRANSLATION, TRANSLATION))
        # The delay takes the first of three axes, and the other two stay at their prior.
        lag_covariance = _first_of_three(state.covariance.at(SCALARS, SCALARS).xx, prior.delay)
        lag = Gaussian(Vector3(state.delay - self._delay, 0.0, 0.0), lag_covariance)
        of_direction = state.rotation.transform(self._persistent_errors).scaled(1 / self._fourth_powers)
        of_cornering = cornering_sigma(self._fourth_powers / self._squared_speeds) ** 2
        return {
            Name.ROTATION: _Offset(turn, of_direction, self._rotation_prior, misfit),
            Name.TRANSLATION: _Offset(
                shift, isotropic(of_cornering + SYSTEMATIC[Name.TRANSLATION] ** 2), prior.translation, misfit
            ),
            Name.DELAY: _Offset(lag, isotropic(SYSTEMATIC[Name.DELAY] ** 2), isotropic(prior.delay), misfit),
        }

    def _scales(self) -> dict[Name, tuple[float, float]]:
        """The size of the error of each one's logarithm, and its sigma."""
        state = self._filter
        variances = state.covariance.at(SCALARS, SCALARS).diagonal()
        of_radar = self._persistent_errors.trace() / (2 * self._fourth_powers)
        return {
            Name.DOPPLER_SCALE: (
                abs(math.log(state.doppler_scale)),
                math.sqrt(variances.y + min(of_radar, SCALE_TOLERANCE**2)),
            ),
            Name.IMU: (abs(math.log(state.gyro_scale)), math.sqrt(variances.z)),
        }


def refiner_for(
    calibration: Calibration, fitted: Mapping[Name, MountingError], imu: ImuBuffer, time: float
) -> Refiner | None:
    """It starts from the values in use. `fitted` has the errors of those that the smoother has set."""
    if calibration.mounting is None:
        return None
    rotation, translation, delay = [fitted.get(name, HAND_MEASURED_ERROR) for name in EXTRINSICS]
    prior = MountingError(rotation.rotation, translation.translation, delay.delay, time)
    return Refiner(imu, calibration.mounting, calibration.extra_delay, prior, set(EXTRINSICS) - fitted.keys())


def _trend(earlier: _Scan, later: _Scan) -> Gaussian:
    """The slope of the velocity between two scans."""
    duration = later.stamp - earlier.stamp
    covariance = (earlier.velocity.covariance + later.velocity.covariance).scaled(1 / duration**2)
    return Gaussian((later.velocity.mean - earlier.velocity.mean).scaled(1 / duration), covariance)


def _first_of_three(variance: float, others: float) -> Matrix3:
    return Matrix3(variance, 0.0, 0.0, 0.0, others, 0.0, 0.0, 0.0, others)


def _differ(one: Mounting, other: Mounting, angle_margin: float) -> bool:
    turn, shift = one.offset_to(other)
    return turn.norm() + angle_margin > OBSERVABLE[Name.ROTATION] or shift.norm() > OBSERVABLE[Name.TRANSLATION]
