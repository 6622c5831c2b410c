"""From a confirmed analysis of the motion, to the state and the value of each quantity."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from creve_ros.core.calibration.motion.analysis import Analysis, Hypotheses
from creve_ros.core.calibration.motion.initial_guess import stays_level
from creve_ros.core.calibration.motion.observability import (
    CLEAR,
    axes_worth_keeping,
    contradicted,
    is_less_precise,
    is_observable,
    is_tolerated,
    observable_axes,
)
from creve_ros.core.calibration.motion.smoother import Fit
from creve_ros.core.calibration.units import SCALE_TOLERANCE
from creve_ros.core.setup.calibration import Calibration
from creve_ros.core.setup.quantity import EXTRINSICS, Name, Quantity, State, Verdicts


def verdicts_of(
    analysis: Analysis,
    changes: set[Name],
    sources: Mapping[Name, Fit],
    hypotheses: Hypotheses,
    calibration: Calibration,
) -> Verdicts:
    """`changes` are the quantities whose current value it has shown to be wrong.

    `sources` are the fits behind the current values. A less precise fit does not replace a value that it agrees with.
    """
    fit, rotation_known = analysis.fit, is_observable(analysis.fit, Name.ROTATION)
    verdicts: Verdicts = {}
    for name in EXTRINSICS if hypotheses.mounted or rotation_known else ():
        verdict = _extrinsic_verdict(name, fit, name in changes, hypotheses, calibration)
        is_better_known = name in sources and name not in changes and is_less_precise(fit, sources[name], name)
        if verdict and (verdict.value == calibration.given[name] or not is_better_known):
            verdicts[name] = verdict

    doppler_known, gyro_known = (CLEAR * fit.scale_sigmas + np.abs(fit.scale_step) < 2 * SCALE_TOLERANCE).tolist()
    verified = {
        Name.DOPPLER_SIGN: not (analysis.mirror or stays_level(analysis.window.corrected(fit.setup))),
        Name.DOPPLER_SCALE: doppler_known,
        Name.IMU: gyro_known,
    }
    for name, known in verified.items():
        if name in changes:
            verdicts[name] = Quantity(State.VERIFIED, fit.setup.values(0.0)[name])
        elif known and rotation_known:
            verdicts[name] = Quantity(State.VERIFIED, calibration.best(name))
    return verdicts


def _extrinsic_verdict(
    name: Name, fit: Fit, changes: bool, hypotheses: Hypotheses, calibration: Calibration
) -> Quantity | None:
    """Of the rotation, the translation or the delay. None if the fit says nothing new of it."""
    given, axes = calibration.given[name], observable_axes(fit, name)
    if changes:
        given_holds = name not in contradicted(fit, hypotheses.given)
    else:
        given_holds = not calibration.differs_from_given(name) or is_tolerated(fit, hypotheses.given, name)
    observable = is_observable(fit, name) if name is Name.ROTATION else axes.any()
    if calibration.is_remembered(name) and not changes:  # it may come from far more motion than this fit
        return Quantity(State.VERIFIED, calibration.best(name), None, tuple(axes.tolist())) if observable else None
    if given is not None and given_holds:
        state = State.VERIFIED if observable else State.GIVEN
        return Quantity(state, given, None, tuple(axes.tolist())) if observable or changes else None

    found = fit.setup
    if name is Name.TRANSLATION:  # a rough one is better than none, or than a wrong one
        rough = observable_axes(fit, name, roughly=True)
        found = replace(found, translation=np.where(rough, found.translation, hypotheses.current.translation))
        axes, observable = axes_worth_keeping(fit, hypotheses.given), rough.any()
    if observable or (changes and name is not Name.ROTATION):
        state = State.VERIFIED
    elif changes:  # the rotation is wrong, and the right one is only roughly known
        state = State.FAULT
    elif calibration.best(name) is None:
        state = State.UNKNOWN
    else:
        return None
    return Quantity(state, found.values(calibration.given[Name.DELAY])[name], None, tuple(axes.tolist()))
