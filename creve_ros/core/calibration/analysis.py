"""Which set-up a stretch of motion points to, and how much of it the motion reveals."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from creve_ros.core.calibration import guess
from creve_ros.core.calibration.bends import bends
from creve_ros.core.calibration.log import Evidence
from creve_ros.core.calibration.setup import DELAY, ROTATION, TRANSLATION, Setup, Work, finished
from creve_ros.core.calibration.smoother import Fit, Smoother
from creve_ros.core.geometry import norm
from creve_ros.core.types import Array

# rad, m and s: a value counts as revealed below the first, and an error matters above the second.
_REVEALED, _TOLERATED = (np.radians(3.0), 0.05, 0.015), (np.radians(10.0), 0.2, 0.02)
_ROUGH = 0.5  # m
_GRIPS, _SLIPS = 0.1, 0.5  # shares of the scans that may slip: on wheels, and at most if the rule is to be used
_CLEAR = 3.0  # sigmas
_SEARCHED = 25.0  # s of the latest motion on which the candidates are compared
_TRIAL_ROUNDS, _ROUNDS = 4, 8
_MARGIN, _MARGIN_SHARE = 30.0, 0.08  # nats, and share of the cost, by which a candidate must lose to be ruled out
_GYRO_MARGIN = 0.3  # that share for a fault of the gyro; ten times this, if the motion shows little else
SOUND = 3.5  # nats a scan that a fit may leave and still be believed; a perfect one leaves about 1
_LEAST_DEGREES, _LEAST_RATE = 0.4, 0.03  # deg/s and rad/s: a gyro that varies less says nothing of its unit or signs
_TELLING = np.radians(5.0)  # to which the motion must show the rotation about some axis
_AGREEING = 0.6  # share of the clear bends that must agree under a set-up that is to be believed
UNDECIDED = "undecided"  # a fault of the gyro fits better, but not clearly
GYRO_FAULTS = {"unit": np.full(3, np.pi / 180), **{axis: 1 - 2 * np.eye(3)[k] for k, axis in enumerate("xyz")}}


@dataclass(frozen=True)
class Analysis:
    evidence: Evidence
    fit: Fit
    agrees: bool  # whether radar and IMU do, under that set-up
    improves: bool  # whether it is clearly better than the current one
    mirror: Fit | None = None  # the other sign, where that fits as well
    gyro_fault: str | None = None  # the one of `GYRO_FAULTS` that makes them agree, or `UNDECIDED`


def analyse(evidence: Evidence, current: Setup, mounted: bool, wheeled: bool, search: bool) -> Work[Analysis]:
    """Improve the current set-up; with `search`, also try those that the motion itself suggests."""
    start, mirror, gyro_fault, recent = current, None, None, evidence.latest(_SEARCHED)
    if search:
        fits = yield from _candidates(recent, current, mounted, guess.DELAYS)
        tied = [fit for fit in fits if not beats(fits[0], fit)]
        start = min(tied, key=lambda fit: _departures(fit.setup, current, mounted)).setup
        mirror = next((fit for fit in tied if fit.setup.sign != start.sign), None)
    smoother = Smoother(evidence, wheeled, current)
    fit = yield from smoother.fit(start, _ROUNDS)
    if fit.slipping > _SLIPS:
        smoother = Smoother(evidence, False, current)
        fit = yield from smoother.fit(start, _ROUNDS)
    improves = not mounted or fit.setup.sign != current.sign or any(contradicted(fit, current))
    if improves and mounted:
        held = yield from smoother.fit(current, _TRIAL_ROUNDS, np.zeros(7, bool))
        improves = beats(fit, held) and _is_telling(fit) and fit.cost < max(SOUND * len(evidence.times), held.cost / 2)
    excited, felt, agree = bends(evidence, fit.setup).votes()
    agrees = np.count_nonzero(excited & felt & agree) + 2 >= _AGREEING * np.count_nonzero(excited & felt)
    # Before anything is changed or blamed, see whether the gyro would explain it better.
    if search and (mounted or revealed(fit)[0] or not agrees or fit.cost > SOUND / 2 * len(evidence.times)):
        gyro_fault = yield from _gyro_fault(recent, fits[0], replace(current, bias=np.zeros(6)), mounted)
    return Analysis(evidence, fit, bool(agrees), improves, mirror, gyro_fault)


def _departures(setup: Setup, current: Setup, mounted: bool) -> tuple[int, ...]:
    """The settings decide between equals."""
    turn = round(norm(setup.turn_from(current))) if mounted else 0
    return turn, setup.sign != current.sign, abs(setup.delay - current.delay) > 2 * guess.DELAY_STEP


def _gyro_fault(evidence: Evidence, best: Fit, current: Setup, mounted: bool) -> Work[str | None]:
    fault, winner, delays = None, best, sorted({current.delay, best.setup.delay})
    for name, scale in GYRO_FAULTS.items():
        if np.std(evidence.imu[:, 4:][:, scale != 1]) > (_LEAST_DEGREES if name == "unit" else _LEAST_RATE):
            changed = evidence.with_gyro(scale)
            if mounted:  # one fault at a time
                rival = yield from Smoother(changed, False, current).fit(current, _TRIAL_ROUNDS)
            else:
                rival = (yield from _candidates(changed, current, mounted, delays))[0]
            if rival.cost < winner.cost - _MARGIN / 3:
                fault, winner = name, rival
    clear = beats(winner, best, _GYRO_MARGIN if _is_telling(winner) else 10 * _GYRO_MARGIN)
    return fault if clear or winner is best else UNDECIDED


def _is_telling(fit: Fit) -> bool:
    """Whether the two sensors have felt the same motion at all. If not, some set-up will still fit a little better."""
    return bool(np.linalg.eigvalsh(fit.unassumed[ROTATION, ROTATION])[0] < _TELLING**2)


def _candidates(evidence: Evidence, current: Setup, mounted: bool, delays: Sequence[float]) -> Work[list[Fit]]:
    """The best first."""
    if guess.stays_level(evidence):
        up = guess.upwards(evidence) @ current.rotation if mounted else _radar_up(evidence.rays)
        starts = yield from guess.from_driving(evidence, current, up, delays)
        if not mounted and starts[0].delay != current.delay:
            starts += yield from guess.from_driving(evidence, current, up, [current.delay])
    else:
        starts = yield from guess.from_bends(evidence, current, delays)
    starts += [current, replace(current, sign=-current.sign)] if mounted or not starts else []
    smoother, fits = Smoother(evidence, False, current), []
    for start in starts:
        fits.append((yield from smoother.fit(start, _TRIAL_ROUNDS)))
    return sorted(fits, key=lambda fit: fit.cost)


def _radar_up(rays: Array) -> Array:
    """The axis along which the world has least extent: z, or minus y in an optical frame, rather than the opposite."""
    axis: Array = np.linalg.eigh(rays)[1][:, 0]
    return axis if axis[2] > axis[1] else -axis


def beats(winner: Fit, loser: Fit, share: float = _MARGIN_SHARE) -> bool:
    return loser.cost - winner.cost > max(_MARGIN, share * winner.cost)


def _parts(fit: Fit, other: Setup) -> list[tuple[Array, Array]]:
    """For rotation, translation and delay: how far the fit is from the other set-up, and its covariance."""
    found, covariance = fit.setup, fit.covariance
    gaps = found.turn_from(other), found.translation - other.translation, np.array([found.delay - other.delay])
    return [(gap, covariance[part, part]) for gap, part in zip(gaps, (ROTATION, TRANSLATION, slice(DELAY, DELAY + 1)))]


def revealed(fit: Fit) -> list[bool]:
    """Whether the whole rotation is, the whole translation, and the delay."""
    return [np.linalg.eigvalsh(part)[-1] < limit**2 for (_, part), limit in zip(_parts(fit, fit.setup), _REVEALED)]


def revealed_axes(fit: Fit) -> Array:
    """For each of the fit's seven numbers."""
    return fit.sigmas < np.repeat(_REVEALED, (3, 3, 1))


def usable_translation(fit: Fit, for_want_of_better: bool) -> Array:
    """Along which axes. Where there is no value, or a wrong one, a rough one will do."""
    sigmas, revealed = fit.sigmas[TRANSLATION], revealed_axes(fit)[TRANSLATION]
    return revealed | (for_want_of_better & (sigmas < np.maximum(_ROUGH, np.abs(fit.setup.translation) / 2)))


def drives(analysis: Analysis) -> bool:
    """Whether the motion keeps to the rule of no sideslip."""
    smoother = Smoother(analysis.evidence, True, analysis.fit.setup)
    return (
        guess.stays_level(analysis.evidence) and finished(smoother.fit(analysis.fit.setup, _ROUNDS)).slipping < _GRIPS
    )


def errors(fit: Fit, given: Setup) -> list[float]:
    """By how much the given rotation, translation and delay are clearly off: in rad, m and s, less the doubt."""
    return [_clear_size(gap, covariance) for gap, covariance in _parts(fit, given)]


def contradicted(fit: Fit, given: Setup) -> list[bool]:
    return [error > limit for error, limit in zip(errors(fit, given), _TOLERATED)]


def _clear_size(gap: Array, covariance: Array) -> float:
    variances, axes = np.linalg.eigh(covariance)
    return norm(np.maximum(np.abs(gap @ axes) - _CLEAR * np.sqrt(np.abs(variances)), 0.0))
