"""From a confirmed analysis of the motion, to the state and the value of each quantity."""

from dataclasses import replace

import numpy as np

from creve_ros.core.calibration.analysis import Analysis, Hypotheses
from creve_ros.core.calibration.calibration import Calibration
from creve_ros.core.calibration.initial_guess import stays_level
from creve_ros.core.calibration.observability import CLEAR, contradicted, is_observable, is_tolerated, observable_axes
from creve_ros.core.calibration.quantity import EXTRINSICS, Name, Quantity, State, Verdicts
from creve_ros.core.calibration.units import SCALE_TOLERANCE


def verdicts_of(analysis: Analysis, changes: set[Name], before: Hypotheses, calibration: Calibration) -> Verdicts:
    """`changes` are the quantities whose believed value it has shown to be wrong."""
    fit, given = analysis.fit, calibration.given
    wrong, rotation_known = contradicted(fit, before.given), is_observable(fit, Name.ROTATION)
    rough = given[Name.TRANSLATION] is None or Name.TRANSLATION in wrong or calibration.is_fitted(Name.TRANSLATION)
    axes = {name: observable_axes(fit, name, rough and name is Name.TRANSLATION) for name in EXTRINSICS}
    translation = np.where(axes[Name.TRANSLATION], fit.setup.translation, before.believed.translation)
    values = replace(fit.setup, translation=translation).values(given[Name.DELAY])

    verdicts: Verdicts = {}
    for name in EXTRINSICS if before.mounted or rotation_known else ():
        observable, shown = rotation_known if name is Name.ROTATION else axes[name].any(), tuple(axes[name].tolist())
        if name in changes:
            stays_given = given[name] is not None and name not in wrong
        else:
            stays_given = given[name] is not None and (
                not calibration.is_fitted(name) or is_tolerated(fit, before.given, name)
            )
        if stays_given:
            if observable or name in changes:
                verdicts[name] = Quantity(State.VERIFIED if observable else State.GIVEN, given[name], None, shown)
        elif name is Name.ROTATION and not observable:
            if name in changes:  # it is wrong, and the right one is only roughly known
                verdicts[name] = Quantity(State.FAULT, values[name], None, shown)
        elif observable or name in changes or calibration.best(name) is None:
            verdicts[name] = Quantity(
                State.VERIFIED if observable or name in changes else State.UNKNOWN, values[name], None, shown
            )

    doppler_known, gyro_known = (CLEAR * fit.scale_sigmas + np.abs(fit.scale_step) < 2 * SCALE_TOLERANCE).tolist()
    verified = {
        Name.DOPPLER_SIGN: not (analysis.mirror or stays_level(analysis.evidence.corrected(fit.setup))),
        Name.DOPPLER_SCALE: doppler_known,
        Name.IMU: gyro_known,
    }
    for name, known in verified.items():
        if name in changes:
            verdicts[name] = Quantity(State.VERIFIED, values[name])
        elif known and rotation_known:
            verdicts[name] = Quantity(State.VERIFIED, calibration.best(name))
    return verdicts
