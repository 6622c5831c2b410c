"""What a fit shows of each quantity: whether it is observable, and whether another value is clearly wrong."""

import numpy as np

from creve_ros.core.calibration.motion.smoother import Fit
from creve_ros.core.calibration.motion.unknowns import DELAY, ROTATION, TRANSLATION, Setup
from creve_ros.core.calibration.tolerances import OBSERVABLE, TOLERATED
from creve_ros.core.calibration.units import SCALE_TOLERANCE, is_near
from creve_ros.core.geometry import norm
from creve_ros.core.setup.quantity import EXTRINSICS, ImuScale, Name
from creve_ros.core.types import Array, Mask

CLEAR = 3.0  # sigmas
_PARTS = dict(zip(EXTRINSICS, (ROTATION, TRANSLATION, slice(DELAY, DELAY + 1))))
_ROUGH = 0.45  # m: the sigma of a translation that is better than none
_RULER_SIGMA = 0.07  # m
_EXCITED = np.radians(5.0)  # to which the motion must show the rotation about some axis


def is_observable(fit: Fit, name: Name) -> bool:
    """Along all of its axes."""
    return bool(np.linalg.eigvalsh(fit.covariance[_PARTS[name], _PARTS[name]])[-1] < OBSERVABLE[name] ** 2)


def is_less_precise(fit: Fit, other: Fit, name: Name) -> bool:
    """By the volumes of their error ellipsoids."""
    one, another = (np.linalg.det(each.covariance[_PARTS[name], _PARTS[name]]) for each in (fit, other))
    return bool(one > another)


def observable_axes(fit: Fit, name: Name, roughly: bool = False) -> Mask:
    """`roughly` is for a translation where there is no other, or a wrong one."""
    return fit.sigmas[_PARTS[name]] < (_ROUGH if roughly else OBSERVABLE[name])


def axes_worth_keeping(fit: Fit, given: Setup) -> Mask:
    """Of the translation: those that are observable, or roughly so with the given value clearly wrong."""
    name = Name.TRANSLATION
    wrong = np.abs(gap(fit, given, name)) - CLEAR * fit.sigmas[TRANSLATION] > TOLERATED[name]
    return observable_axes(fit, name) | (observable_axes(fit, name, roughly=True) & wrong)


def is_excited(fit: Fit) -> bool:
    """Whether the two sensors have felt the same motion at all. If not, some set-up will still fit a little better."""
    return bool(np.linalg.eigvalsh(fit.covariance_without_priors[ROTATION, ROTATION])[0] < _EXCITED**2)


def gap(fit: Fit, other: Setup, name: Name) -> Array:
    """From the other set-up's rotation, translation or delay to the fitted one."""
    if name is Name.ROTATION:
        return fit.setup.turn_from(other)
    if name is Name.TRANSLATION:
        return fit.setup.translation - other.translation
    return np.array([fit.setup.delay - other.delay])


def clear_error(fit: Fit, other: Setup, name: Name) -> float:
    """The size of that gap, less `CLEAR` sigmas along each principal axis."""
    variances, axes = np.linalg.eigh(fit.covariance[_PARTS[name], _PARTS[name]])
    return norm(np.maximum(np.abs(gap(fit, other, name) @ axes) - CLEAR * np.sqrt(np.abs(variances)), 0.0))


def is_tolerated(fit: Fit, other: Setup, name: Name) -> bool:
    """Whether the gap is small even with no allowance for the fit's error, along the axes that are observable."""
    axes = observable_axes(fit, name)
    return bool(axes.any() and norm(gap(fit, other, name) * axes) < TOLERATED[name])


def lever_arm_evidence(fit: Fit, given: Setup) -> float:
    """The nats by which the given translation speaks for the fitted one, and against its opposite."""
    covariance = fit.covariance[TRANSLATION, TRANSLATION] + _RULER_SIGMA**2 * np.eye(3)
    return float(2 * fit.setup.translation @ np.linalg.solve(covariance, given.translation))


def contradicted(fit: Fit, other: Setup) -> set[Name]:
    """The quantities in which the other set-up is clearly wrong."""
    found = fit.setup
    wrong = {name: clear_error(fit, other, name) > TOLERATED[name] for name in EXTRINSICS} | {
        Name.DOPPLER_SIGN: found.sign != other.sign,
        Name.DOPPLER_SCALE: not is_near(abs(found.doppler_factor), abs(other.doppler_factor), SCALE_TOLERANCE),
        Name.IMU: not _same_scales(found.imu, other.imu),
    }
    return {name for name in wrong if wrong[name]}


def _same_scales(one: ImuScale, other: ImuScale) -> bool:
    pairs = zip((one.accelerometer, *one.gyro), (other.accelerometer, *other.gyro))
    same_axes = (one.accelerometer_axes, one.gyro_axes) == (other.accelerometer_axes, other.gyro_axes)
    return same_axes and any(one.offset) == any(other.offset) and all(is_near(*pair, SCALE_TOLERANCE) for pair in pairs)
