"""The set-up that best explains a stretch of motion. Its result depends on its arguments alone."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from creve_ros.core.calibration.motion import initial_guess
from creve_ros.core.calibration.motion.cusum import agreement
from creve_ros.core.calibration.motion.imu_axes import inverse_of, likeliest_gyro_axes
from creve_ros.core.calibration.motion.log import MotionWindow
from creve_ros.core.calibration.motion.observability import CLEAR, contradicted, is_excited, is_observable
from creve_ros.core.calibration.motion.smoother import Fit, Smoother
from creve_ros.core.calibration.motion.unknowns import EXTRINSIC, GYRO_SCALE, SCALES, Setup, Work, finished
from creve_ros.core.calibration.units import DEGREE, DOPPLER_UNITS, SCALE_TOLERANCE, is_near, rounded
from creve_ros.core.geometry import norm
from creve_ros.core.inertial.filter import GRAVITY, LARGEST_ACCEL_BIAS
from creve_ros.core.setup.quantity import AS_SENT, ImuScale, Name
from creve_ros.core.types import Array

SOUND = 3.5  # nats a scan that a fit may leave and still be trusted; a perfect one leaves about 1
TRIAL_ROUNDS, _ROUNDS = 4, 8  # of Gauss-Newton: to compare set-ups, and to converge
_SEARCHED = 25.0  # s of the latest motion on which set-ups are compared
_MARGIN, _MARGIN_SHARE = 30.0, 0.08  # nats, and share of the cost, by which a set-up must lose to be ruled out
_GYRO_MARGIN = 0.3  # that share for a fault of the gyro; ten times this, if the motion is not excited
_LEAST_DEGREES, _LEAST_RATE = 0.4, 0.03  # deg/s and rad/s: a gyro that varies less says nothing of its unit or signs
_GYRO_GAINS = (0.25, 4.0)  # starts from which a gyro's scale converges, if that is off by up to 16 times
_AXES_TRIED = 2  # of the likeliest orders and signs of the axes
_LEAST_OFFSET = 1.0  # m/s^2
_AGREEING = 0.6  # share of the second differences that must agree under a set-up that is to be trusted
_NO_SLIP, _SLIPS = 0.1, 0.5  # shares of the scans that may slip: on wheels, and at most if the constraint is to be used


@dataclass(frozen=True)
class Hypotheses:
    """What is assumed of the set-up before an analysis."""

    given: Setup
    current: Setup  # the null hypothesis: the given set-up, with the values that have been confirmed since
    mounted: bool  # whether `current` has a mounting, and not just a placeholder
    wheeled: bool
    is_given: bool = False  # whether `given` has a mounting


@dataclass(frozen=True)
class Analysis:
    window: MotionWindow
    fit: Fit
    agrees: bool  # whether radar and IMU do, under that set-up
    improves: bool  # whether it is clearly better than the current one
    mirror: Fit | None = None  # with the other Doppler sign, where that fits as well
    undecided: bool = False  # a fault of the gyro fits better still, but not clearly


def analyse(window: MotionWindow, hypotheses: Hypotheses, search: bool) -> Work[Analysis]:
    """Refine the current set-up. With `search`, also try those that the motion suggests, and faults of the IMU."""
    current, recent = hypotheses.current, window.latest(_SEARCHED)
    start, mirror, undecided = current, None, False
    if search:
        fits = yield from _trial_fits(recent, hypotheses, initial_guess.DELAYS)
        tied = [fit for fit in fits if not beats(fits[0], fit)]
        best = min(tied, key=lambda fit: _departures(fit, hypotheses))
        start, mirror = best.setup, next((fit for fit in tied if fit.setup.sign != best.setup.sign), None)
    fit = yield from _refined(window, start, hypotheses)

    # Before anything is changed or blamed, see whether a fault of the IMU would explain it better.
    poor = fit.cost > SOUND / 2 * len(window.times) or not (yield from _agrees(window, fit))
    changes = contradicted(fit, current) if hypotheses.mounted else is_observable(fit, Name.ROTATION)
    if search and (poor or changes or current.imu != ImuScale()):
        rival = yield from _best_imu_fault(recent, fits[0], hypotheses, poor)
        if rival and beats(rival, fits[0], _GYRO_MARGIN if is_excited(rival) else 10 * _GYRO_MARGIN):
            fit, mirror = (yield from _refined(window, rival.setup, hypotheses)), None
        else:
            undecided = rival is not None and abs(rival.setup.imu.gyro[0]) in (1.0, DEGREE)
    fit = yield from _with_offset(window, fit, hypotheses)
    fit = yield from _with_fitted_scales(window, fit, hypotheses)

    improves = not hypotheses.mounted
    if hypotheses.mounted and contradicted(fit, current):
        fixed = yield from Smoother(window, hypotheses.wheeled and fit.slipping > 0, current).fit(
            current, TRIAL_ROUNDS, ()
        )
        improves = beats(fit, fixed) and is_excited(fit) and is_sound(fit, fixed, window)
    return Analysis(window, fit, (yield from _agrees(window, fit)), improves, mirror, undecided)


def beats(winner: Fit, loser: Fit, share: float = _MARGIN_SHARE) -> bool:
    return loser.cost - winner.cost > max(_MARGIN, share * winner.cost)


def is_sound(fit: Fit, rival: Fit, window: MotionWindow) -> bool:
    """Whether it explains the data: down to the noise, or at least for the most part."""
    return fit.cost < max(SOUND * len(window.times), rival.cost / 2)


def keeps_to_no_slip(analysis: Analysis) -> bool:
    """Whether the motion is level, and fits the constraint of wheels that do not slide sideways."""
    window, setup = analysis.window, analysis.fit.setup
    level = initial_guess.stays_level(window.corrected(setup))
    return level and finished(Smoother(window, True, setup).fit(setup, _ROUNDS)).slipping < _NO_SLIP


def _agrees(window: MotionWindow, fit: Fit) -> Work[bool]:
    yield len(window.times) // 2
    outcomes = agreement(window, fit.setup)
    yield len(window.times) // 2
    return bool(np.count_nonzero(outcomes > 0) + 2 >= _AGREEING * len(outcomes))


def _refined(window: MotionWindow, start: Setup, hypotheses: Hypotheses, free: Sequence[int] = EXTRINSIC) -> Work[Fit]:
    prior = replace(hypotheses.current, imu=start.imu)
    fit = yield from Smoother(window, hypotheses.wheeled, prior).fit(start, _ROUNDS, free)
    if fit.slipping > _SLIPS:
        fit = yield from Smoother(window, False, prior).fit(start, _ROUNDS, free)
    return fit


def _trial_fits(window: MotionWindow, hypotheses: Hypotheses, delays: Sequence[float]) -> Work[list[Fit]]:
    """The best first."""
    current, corrected = hypotheses.current, window.corrected(hypotheses.current)
    if initial_guess.stays_level(corrected):
        up = initial_guess.upwards(corrected) @ current.rotation if hypotheses.mounted else radar_up(window.rays)
        starts = yield from initial_guess.from_driving(corrected, current, up, delays)
        if hypotheses.mounted:  # else there is no telling which way up it is
            starts += yield from initial_guess.from_driving(corrected, current, -up, [current.delay])
        elif starts[0].delay != current.delay:
            starts += yield from initial_guess.from_driving(corrected, current, up, [current.delay])
    else:
        starts = yield from initial_guess.from_second_differences(corrected, current, delays)
    if hypotheses.mounted or not starts:
        starts += [current, replace(current, doppler_factor=-current.doppler_factor)]
        starts += initial_guess.with_matching_scale(window, current)
    if (current.imu, abs(current.doppler_factor)) != (hypotheses.given.imu, abs(hypotheses.given.doppler_factor)):
        starts += [
            replace(current, imu=hypotheses.given.imu, doppler_factor=hypotheses.given.doppler_factor, bias=np.zeros(6))
        ]
    fits = []
    for start in starts:
        fits.append((yield from Smoother(window, False, replace(current, imu=start.imu)).fit(start, TRIAL_ROUNDS)))
    return sorted(fits, key=lambda fit: fit.cost)


def _departures(fit: Fit, hypotheses: Hypotheses) -> tuple[int, ...]:
    """Of set-ups that fit equally well, the one that changes least is taken."""
    setup, current = fit.setup, hypotheses.current
    shift = hypotheses.is_given and Name.TRANSLATION in contradicted(fit, current)
    turn = round(norm(setup.turn_from(current))) if hypotheses.mounted else 0
    scales = (setup.imu, setup.doppler_factor) != (current.imu, current.doppler_factor)
    return (turn > 0) + shift + scales, turn, scales, abs(setup.delay - current.delay) > 2 * initial_guess.DELAY_STEP


def radar_up(rays: Array) -> Array:
    """The axis along which the world has least extent: z, or minus y in an optical frame, rather than the opposite."""
    axis: Array = np.linalg.eigh(rays)[1][:, 0]
    return axis if axis[2] > axis[1] else -axis


def _best_imu_fault(window: MotionWindow, best: Fit, hypotheses: Hypotheses, poor: bool) -> Work[Fit | None]:
    """None unless one fits better."""
    winner = best
    for imu in (imu for imu in _imu_faults(window, best, hypotheses, poor) if imu != best.setup.imu):
        start = replace(hypotheses.current, imu=imu, bias=np.zeros(6))
        if not hypotheses.mounted:
            delays = sorted({start.delay, best.setup.delay})
            start = (yield from _trial_fits(window, Hypotheses(start, start, False, False), delays))[0].setup
        free = (*EXTRINSIC, GYRO_SCALE) if imu.gyro[0] in _GYRO_GAINS else EXTRINSIC
        rival = yield from Smoother(window, False, start).fit(start, TRIAL_ROUNDS, free)
        if rival.cost < winner.cost - _MARGIN / 3:
            winner = rival
    return None if winner is best else winner


def _imu_faults(window: MotionWindow, best: Fit, hypotheses: Hypotheses, poor: bool) -> list[ImuScale]:
    """A gyro in degrees, or with one axis reversed. If the best fit is `poor`, also any scale, and mixed-up axes."""
    spread, current = window.imu[:, 4:].std(axis=0), hypotheses.current.imu
    gyros = [(DEGREE,) * 3] if spread.mean() > _LEAST_DEGREES else []
    gyros += [tuple((1 - 2 * np.eye(3)[k]).tolist()) for k in range(3) if spread[k] > _LEAST_RATE]
    gyros += [(gain,) * 3 for gain in _GYRO_GAINS if poor]
    faults = [current._replace(gyro=gyro) for gyro in gyros]
    for axes in likeliest_gyro_axes(window)[:_AXES_TRIED] if poor else ():
        if sum(axis != sent for axis, sent in zip(axes, AS_SENT)) > 1:
            faults.append(ImuScale(gyro_axes=axes))
            faults += [ImuScale(accelerometer_axes=inverse_of(axes))] if hypotheses.mounted else []
    return faults


def _with_offset(window: MotionWindow, fit: Fit, hypotheses: Hypotheses) -> Work[Fit]:
    """An accelerometer's bias that is far beyond the usual is an offset. The prior holds each fit back from it."""
    found = fit
    for _ in range(2):
        setup, bias = found.setup, found.setup.bias
        if norm(bias[:3]) < LARGEST_ACCEL_BIAS:
            break
        offset = np.add(setup.imu.offset, bias[:3])
        imu = setup.imu._replace(offset=tuple((offset * (norm(offset) > _LEAST_OFFSET)).round(2).tolist()))
        if imu == setup.imu:
            break
        found = yield from _refined(window, replace(setup, imu=imu, bias=bias * np.repeat([0, 1], 3)), hypotheses)
    return found if beats(found, fit) and found.cost < SOUND * len(window.times) else fit


def _with_fitted_scales(window: MotionWindow, fixed: Fit, hypotheses: Hypotheses) -> Work[Fit]:
    """Gravity gives the accelerometer's scale, and the motion then gives Doppler's and the gyro's.

    `fixed` was fitted with the scales fixed. A scale changes only if it is clearly off, and that explains the data.
    """
    start, given, current = fixed.setup, hypotheses.given, hypotheses.current
    errors = np.array([*fixed.scale_step, math.log(fixed.gravity / GRAVITY)])
    is_guessed = abs(start.doppler_factor) not in (abs(given.doppler_factor), abs(current.doppler_factor))
    if (
        np.abs(errors).max() < SCALE_TOLERANCE / 2
        and start.imu.gyro in (given.imu.gyro, current.imu.gyro)
        and not is_guessed
    ):
        return fixed
    free = yield from _refined(window, start, hypotheses, (*EXTRINSIC, *SCALES))
    found = free.setup
    if abs(math.log(free.gravity / GRAVITY)) > 1.5 * SCALE_TOLERANCE:
        found = found.with_lengths_scaled(GRAVITY / free.gravity)

    def chosen(value: float, sigma: float, nulls: Sequence[float], units: Sequence[float] = ()) -> float:
        """The size of a scale: the first of `nulls` that is not clearly wrong, or else the fitted one."""
        plausible = (abs(null) for null in nulls if is_near(abs(value), abs(null), SCALE_TOLERANCE + CLEAR * sigma))
        return next(plausible, rounded(abs(value), units))

    doppler_sigma, gyro_sigma = free.scale_sigmas.tolist()
    doppler = chosen(
        found.doppler_factor, doppler_sigma, [current.doppler_factor, given.doppler_factor], [*DOPPLER_UNITS]
    )
    gyro = chosen(found.imu.gyro[0], gyro_sigma, [current.imu.gyro[0], 1.0, DEGREE], [DEGREE])
    accelerometer = math.copysign(
        chosen(found.imu.accelerometer, 0.0, [start.imu.accelerometer, 1.0]), found.imu.accelerometer
    )
    imu = found.imu._replace(
        accelerometer=accelerometer, gyro=tuple(math.copysign(gyro, axis) for axis in found.imu.gyro)
    )
    if (doppler, imu) == (abs(start.doppler_factor), start.imu):
        return fixed
    fit = yield from _refined(window, replace(found, doppler_factor=found.sign * doppler, imu=imu), hypotheses)
    explains = is_guessed or (beats(fit, fixed) and is_excited(fit))
    return fit if explains or accelerometer != start.imu.accelerometer or start.imu.gyro != current.imu.gyro else fixed
