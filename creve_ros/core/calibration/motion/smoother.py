"""The set-up that best explains the radar's velocities by the IMU's samples, with its uncertainty.

Each scan has a velocity and a gravity of its own, tied to the radar's measurement, to the next scan's by the IMU, and
on wheels to the no-slip constraint. That chain is banded, so eliminating it is cheap and leaves `SIZE` unknowns.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.linalg import solveh_banded

from creve_ros.core.algebra import Matrix3, outer
from creve_ros.core.calibration.motion.initial_guess import stays_level, straight_ahead, upwards
from creve_ros.core.calibration.motion.log import MotionWindow
from creve_ros.core.calibration.motion.priors import ground_priors
from creve_ros.core.calibration.motion.unknowns import (
    ACCEL_BIAS,
    AXLE,
    BIAS,
    CALIBRATED,
    DELAY,
    DOPPLER_SCALE,
    EXTRINSIC,
    FORWARD,
    GYRO_BIAS,
    GYRO_SCALE,
    OVERHEAD,
    ROTATION,
    SCALES,
    SIZE,
    TRANSLATION,
    Setup,
    Work,
)
from creve_ros.core.calibration.tolerances import SYSTEMATIC, cornering_sigma
from creve_ros.core.geometry import IDENTITY, skew
from creve_ros.core.inertial.filter import GRAVITY
from creve_ros.core.inertial.mounting import MountingError
from creve_ros.core.inertial.wheels import AXLE_SIGMA, FORWARD_SIGMA, slip_variance
from creve_ros.core.types import Array

_CAUCHY = 3.0  # sigmas beyond which a residual is mostly an outlier's
_LEAST_DENSITIES = np.array([0.01, 0.0005]) ** 2  # of accelerometer and gyro: what the model leaves out
_SCALE_ERROR = 0.02  # share of each change of velocity
_SWAY = 0.04  # m/s on top of the slip, as that lasts from scan to scan
_LONGEST_LINK = 2.0  # s between two scans that the IMU still ties together
_BLOCK = 3.0  # s within which errors are not independent
_NOISE_SHARE, _LONGEST_WINDOW = 0.2, 1.0  # of an acceleration that may be noise, and the s it is at most averaged over
_MEDIAN_SQUARE = 2.37  # of three unit normal errors
# Weak priors keep what is not observable finite, and show in its standard deviation.
_PRIOR = np.array(
    [1.0] * 3 + [3.0] * 3 + [0.5] + [3.0] * 2 + [0.15] * 3 + [0.1] * 3 + [FORWARD_SIGMA] * 3 + [AXLE_SIGMA] * 3
)
_SYSTEMATIC = np.repeat(list(SYSTEMATIC.values()), [3, 3, 1])
_LONGEST_STEP = np.array([0.4] * 3 + [np.inf] * 3 + [0.08] + [0.7] * 2 + [np.inf] * 12)  # of the linearisation
_MEASURED, _VELOCITY, _GRAVITY, _WHEELS = (slice(3 * k, 3 * k + 3) for k in range(4))  # each scan's rows
_NUISANCES = range(CALIBRATED, SIZE)
_SKEW = np.array([skew(axis) for axis in IDENTITY])


@dataclass(frozen=True)
class Fit:
    setup: Setup
    cost: float  # negative log-likelihood
    covariance: Array  # of the rotation, the translation and the delay
    covariance_without_priors: Array  # the same from the motion alone, without the `ground_priors`
    scale_step: Array  # by which the logarithms of Doppler's and the gyro's scales would move next, if they were free
    scale_sigmas: Array  # of those two
    gravity: float  # its size, as the accelerometer reads it under this set-up
    slipping: float  # share of the scans that break the no-slip constraint

    @property
    def sigmas(self) -> Array:
        return np.sqrt(self.covariance.diagonal())

    @property
    def error(self) -> MountingError:
        rotation, translation = (Matrix3.of(self.covariance[part, part]) for part in (ROTATION, TRANSLATION))
        return MountingError(rotation.symmetrised(), translation.symmetrised(), float(self.covariance[DELAY, DELAY]))


class Smoother:
    def __init__(self, window: MotionWindow, wheeled: bool, prior: Setup) -> None:
        """`window` is raw. `prior` has the translation to fall back on, and the IMU's scales to start from."""
        self._window, self._wheeled, self._prior = window, wheeled, prior
        self._scale, self._scaled = prior.imu, window.with_imu(prior.imu)
        self._up = upwards(self._scaled) if stays_level(self._scaled) else None
        self._wheeled &= self._up is not None
        self._whiten = np.linalg.inv(np.linalg.cholesky(window.covariances))
        self._steps = np.diff(window.times, append=np.inf)
        self._blocks = np.unique(window.times // _BLOCK, return_index=True)[1]

    def fit(self, start: Setup, rounds: int, free: Sequence[int] = EXTRINSIC) -> Work[Fit]:
        """Gauss-Newton on a Cauchy loss. `free` lists the calibrated unknowns that may move; nuisances always do."""
        window, count = self._under(start), len(self._steps)
        moves = [*free, *_NUISANCES]
        states = np.zeros((count + 1, 6))
        states[:-1, :3] = start.doppler_factor * window.velocities @ start.rotation.T
        states[:-1, 3:] = -window.readings(window.times - start.delay)[:, :3]
        setup = start.driving_along(start.rotation @ straight_ahead(window, start.delay))
        weights, work_units = np.ones((count, 4)), (OVERHEAD + count) // 2
        for done in range(rounds + 1):
            yield work_units
            motions = self._under(setup).motions(window.times - setup.delay, setup.bias, whole=False)
            yield work_units
            own, following, rest = self._linearise(setup, states, weights, motions)
            yield work_units
            band, sums = _normal_equations(own, following, rest)
            yield work_units
            solved = _solve_banded(band, sums)
            yield work_units
            rest = rest - own @ solved[:-1] - following @ solved[1:]
            yield work_units
            rows, priors = rest.reshape(-1, SIZE + 1), self._priors(setup, start, states)
            normal = (rows.T @ rows + priors.T @ priors)[:SIZE]
            step = np.zeros(SIZE)
            step[moves] = np.linalg.solve(normal[np.ix_(moves, moves)], normal[moves, SIZE])
            # The first round only finds the states, at which the slopes are taken.
            step *= bool(done) / max(np.abs(step / _LONGEST_STEP).max(), 1.0)
            states = states + solved[:, :, SIZE] - solved[:, :, :SIZE] @ step
            squares = ((rest[:, :, SIZE] - rest[:, :, :SIZE] @ step) ** 2).reshape(count, 4, 3).sum(2) / weights
            setup, before, weights = setup.moved(step), weights, 1 / (1 + squares / _CAUCHY**2)
            if done > 1 and np.abs(step / _PRIOR).max() < 1e-3 and np.abs(weights - before).mean() < 0.01:
                break
        cost = _CAUCHY**2 / 2 * float(np.log1p(squares / _CAUCHY**2).sum()) + float(np.sum(priors[:, SIZE] ** 2)) / 2
        # A scan that the IMU does not reach costs what a sound link does, or leaving the IMU's range would pay.
        cost += 1.5 * np.count_nonzero(~self._linked(setup))
        fitted, everything = sorted({*EXTRINSIC, *moves}), sorted({*SCALES, *moves})
        yield work_units
        covariance = self._covariance_function(rest, step, squares)
        yield work_units
        floor, scales = self._systematic_covariance(setup), [everything.index(k) for k in SCALES]
        scale_step = np.linalg.solve(normal[np.ix_(everything, everything)], normal[everything, SIZE])[scales]
        return Fit(
            setup,
            cost,
            covariance(priors, fitted)[:7, :7] + floor,
            covariance(priors[:SIZE], fitted)[:7, :7] + floor,
            scale_step - step[list(SCALES)],
            np.sqrt(covariance(priors, everything).diagonal()[scales] + [self._rounding_error() ** 2, 0.0]),
            float(np.median(np.linalg.norm(states[:-1, 3:], axis=1))),
            float(np.mean(squares[:, 3] > _CAUCHY**2)),
        )

    def _under(self, setup: Setup) -> MotionWindow:
        """With the IMU's samples scaled as that set-up says."""
        if setup.imu != self._scale:
            self._scale, self._scaled = setup.imu, self._window.with_imu(setup.imu)
        return self._scaled

    def _linked(self, setup: Setup) -> Array:
        stretches = self._window.stretches(self._window.times - setup.delay)
        return np.append(stretches[:-1] == stretches[1:], False) & (self._steps < _LONGEST_LINK)

    def _linearise(
        self, setup: Setup, states: Array, weights: Array, motions: tuple[Array, Array]
    ) -> tuple[Array, Array, Array]:
        """Each scan's twelve rows, in sigmas: the Jacobians for its own state, the next scan's, and the set-up.

        The last column of the third holds the residuals.
        """
        window, count = self._under(setup), len(self._steps)
        times, linked = window.times - setup.delay, self._linked(setup)
        own, following, rest = np.zeros((count, 12, 6)), np.zeros((count, 12, 6)), np.zeros((count, 12, SIZE + 1))
        velocity, gravity, rate = states[:-1, :3], states[:-1, 3:], window.readings(times)[:, 3:] - setup.bias[3:]
        spin, turned = _skews(rate), self._whiten @ setup.rotation.T / setup.doppler_factor
        force, turning = (_LEAST_DENSITIES + window.densities).T

        at_radar = velocity + spin @ setup.translation
        own[:, _MEASURED, :3] = turned
        rest[:, _MEASURED, ROTATION] = turned @ _skews(at_radar)
        rest[:, _MEASURED, TRANSLATION] = turned @ spin
        rest[:, _MEASURED, GYRO_BIAS] = turned @ skew(setup.translation)
        rest[:, _MEASURED, DELAY] = -_times(turned, self._acceleration(at_radar, linked, force))
        rest[:, _MEASURED, DOPPLER_SCALE] = -_times(turned, at_radar)
        rest[:, _MEASURED, SIZE] = _times(self._whiten, window.velocities) - _times(turned, at_radar)

        turn, gained = (np.roll(part, -1, axis=0) for part in motions)
        step = np.where(linked, self._steps, 1.0)[:, None]
        ahead = (turn @ states[1:].reshape(count, 2, 3).transpose(0, 2, 1)).transpose(2, 0, 1)
        gain = gained + gravity * step
        own[:, _VELOCITY, :3] = own[:, _GRAVITY, 3:] = -IDENTITY
        own[:, _VELOCITY, 3:] = -step[:, None] * IDENTITY
        following[:, _VELOCITY, :3] = following[:, _GRAVITY, 3:] = turn
        rest[:, _VELOCITY, ACCEL_BIAS] = (turn + IDENTITY) * (step[:, None] / 2)
        rest[:, _VELOCITY, GYRO_BIAS] = _skews((ahead[0] - gained / 2) * step)
        rest[:, _GRAVITY, GYRO_BIAS] = _skews(ahead[1] * step)
        rest[:, _VELOCITY, SIZE], rest[:, _GRAVITY, SIZE] = velocity + gain - ahead[0], gravity - ahead[1]

        variances = np.ones((count, 4))
        variances[:, 1] = (force + turning * (velocity**2).sum(1)) * step[:, 0] + _SCALE_ERROR**2 * (gain**2).sum(1)
        variances[:, 2] = GRAVITY**2 * turning * step[:, 0]
        variances[~linked, 1:3] = 1e12
        if self._wheeled:
            aside, axle = setup.wheels.across.to_array(), setup.wheels.axle.to_array()
            at_axle = velocity + spin @ axle
            speed = at_axle @ setup.wheels.forward.to_array()
            own[:, _WHEELS, :3] = aside
            rest[:, _WHEELS, AXLE], rest[:, _WHEELS, GYRO_BIAS] = aside @ spin, aside @ skew(axle)
            rest[:, _WHEELS, FORWARD], rest[:, _WHEELS, SIZE] = -speed[:, None, None] * aside, -at_axle @ aside
            variances[:, 3] = slip_variance(speed) + _SWAY**2

        # A change of the gyro's scale acts as a bias in proportion to the rate. It also scales the gyro's noise, and
        # without that term (total least squares) a noisy gyro would seem to read too much.
        mean_rate = (turn - turn.transpose(0, 2, 1))[:, [2, 0, 1], [1, 2, 0]] / (2 * step)
        for rows, rates in ((_MEASURED, rate), (_VELOCITY, mean_rate), (_GRAVITY, mean_rate), (_WHEELS, rate)):
            rest[:, rows, GYRO_SCALE] = -_times(rest[:, rows, GYRO_BIAS], rates)
        rest[:, _GRAVITY, GYRO_SCALE] += rest[:, _GRAVITY, SIZE] * (window.densities[:, 1] / turning)[:, None]
        scale = np.repeat(np.sqrt(weights / variances), 3, axis=1)[:, :, None]
        return own * scale, following * scale, rest * scale

    def _acceleration(self, velocities: Array, linked: Array, noise: Array) -> Array:
        """Over as long a time as keeps the IMU's noise well below it, or noise would pass for a clue to the delay."""
        times, breaks = self._window.times, np.cumsum(~linked) - ~linked

        def over(window: Array | float) -> Array:
            first = np.maximum(np.searchsorted(times, times - window / 2) - 1, np.searchsorted(breaks, breaks))
            last = np.minimum(np.searchsorted(times, times + window / 2), np.searchsorted(breaks, breaks, "right") - 1)
            return (velocities[last] - velocities[first]) / np.maximum(times[last] - times[first], 1e-3)[:, None]

        power = float(np.mean(over(_LONGEST_WINDOW) ** 2)) + 1e-9
        return over(np.minimum(noise / (_NOISE_SHARE**2 * power), _LONGEST_WINDOW))

    def _priors(self, setup: Setup, start: Setup, states: Array) -> Array:
        """Rows like those of the scans: `SIZE` weak ones, and then, on the ground, the `ground_priors`."""
        gaps = np.zeros(SIZE)
        gaps[ROTATION], gaps[TRANSLATION] = start.turn_from(setup), self._prior.translation - setup.translation
        gaps[DELAY], gaps[BIAS], gaps[AXLE] = start.delay - setup.delay, -setup.bias, -setup.wheels.axle.to_array()
        rows = np.column_stack([np.eye(SIZE), gaps]) / _PRIOR[:, None]
        rows[FORWARD, FORWARD] += 1e3 * outer(setup.wheels.forward).to_array()  # it may turn, but not shrink
        return (
            rows
            if self._up is None
            else np.vstack([rows, ground_priors(setup, self._window.rays, -states[:, 3:].sum(0), self._wheeled)])
        )

    def _covariance_function(self, rest: Array, step: Array, squares: Array) -> Callable[[Array, list[int]], Array]:
        """From the rows of some priors and a list of unknowns, to the covariance of those.

        Errors that last are not independent, so the scatter between blocks of time counts too (a jackknife).
        """
        slopes, residuals = rest[:, :, :SIZE], rest[:, :, SIZE] - rest[:, :, :SIZE] @ step
        normals = np.add.reduceat(slopes.transpose(0, 2, 1) @ slopes, self._blocks)
        scores = np.add.reduceat(np.einsum("nra,nr->na", slopes, residuals), self._blocks)
        misfit = max(float(np.median(squares[:, :3].sum(1))) / _MEDIAN_SQUARE, 1.0)

        def covariance(priors: Array, unknowns: list[int]) -> Array:
            blocks, rows = normals[:, unknowns][:, :, unknowns], priors[:, unknowns]
            whole = blocks.sum(0) + misfit * rows.T @ rows
            shifts = np.linalg.solve(whole - blocks, (scores - scores.mean(0))[:, unknowns, None])[:, :, 0]
            return misfit * np.linalg.inv(whole) + shifts.T @ shifts

        return covariance

    def _systematic_covariance(self, setup: Setup) -> Array:
        floor, speed = np.diag(_SYSTEMATIC**2), setup.doppler_factor * self._rms_speed()
        if self._up is not None:
            floor[TRANSLATION, TRANSLATION] += cornering_sigma(speed**2) ** 2 * IDENTITY
            # The height is not observable: a vehicle rocks on its springs, and not as one rigid body.
            floor[TRANSLATION, TRANSLATION] += np.diag(_PRIOR[TRANSLATION] * self._up**2) ** 2
        return floor

    def _rounding_error(self) -> float:
        """The share by which rounding Doppler can distort all speeds alike. It evens out over many steps."""
        steps = self._window.doppler_step / max(self._rms_speed(), 1e-9)
        return min(steps, steps**2) / 4

    def _rms_speed(self) -> float:
        return float(np.sqrt(np.mean(self._window.velocities**2) * 3))


def _normal_equations(own: Array, following: Array, rest: Array) -> tuple[Array, Array]:
    """Of the states that best explain each column of `rest`, with a spare state at the end. The matrix is banded."""
    count = len(own)
    both = np.concatenate([own, following], axis=2)
    normal, right = both.transpose(0, 2, 1) @ both, both.transpose(0, 2, 1) @ rest
    columns, sums = np.zeros((count + 1, 18, 6)), np.zeros((count + 1, 6, rest.shape[2]))
    columns[:-1, :12], sums[:-1] = normal[:, :, :6], right[:, :6]
    columns[1:, :6] += normal[:, 6:, 6:]
    sums[1:] += right[:, 6:]
    band = columns[:, np.arange(12)[:, None] + np.arange(6), np.arange(6)].transpose(1, 0, 2).reshape(12, -1)
    band[0] += 1e-4  # a scan that the IMU does not reach has no gravity to speak of
    return band, sums


def _solve_banded(band: Array, sums: Array) -> Array:
    solved = solveh_banded(band, sums.reshape(-1, sums.shape[2]), lower=True, check_finite=False)
    return np.asarray(solved).reshape(sums.shape)


def _skews(vectors: Array) -> Array:
    return (vectors @ _SKEW.reshape(3, 9)).reshape(-1, 3, 3)


def _times(matrices: Array, vectors: Array) -> Array:
    return (matrices @ vectors[:, :, None])[:, :, 0]
