"""Telling a flipped Doppler sign from a negated accelerometer, a mirrored cloud, and a radar turned half round.

Against the IMU, the first two only differ in the lever arm's sign. A mirrored cloud looks like either of them together
with a half turn, and in a plane a half turn alone looks like both. The clouds tell them apart, given time.
"""

import math
from collections.abc import Callable
from dataclasses import replace

from creve_ros.core.calibration.advice import HALF_TURN
from creve_ros.core.calibration.motion.analysis import Analysis, Hypotheses, radar_up
from creve_ros.core.calibration.motion.initial_guess import upwards
from creve_ros.core.calibration.motion.log import MotionWindow
from creve_ros.core.calibration.motion.observability import is_observable, lever_arm_evidence
from creve_ros.core.calibration.motion.smoother import Fit
from creve_ros.core.geometry import norm
from creve_ros.core.sequential import SIGNIFICANT
from creve_ros.core.setup.quantity import Name

CloudEvidence = Callable[[float, float], float]  # the clouds' evidence in nats for one Doppler factor against another

_DECISIVE = SIGNIFICANT / 2  # nats


def with_right_sign(analysis: Analysis, hypotheses: Hypotheses, clouds: CloudEvidence, must_decide: bool) -> Fit | None:
    """The fit, or one that is as good with the other Doppler sign. None until that is decided."""
    fit, given, current = analysis.fit, hypotheses.given, hypotheses.current
    if fit.setup.sign == current.sign == given.sign and current.imu.accelerometer > 0:
        return fit
    if not (hypotheses.mounted or is_observable(fit, Name.ROTATION)):  # a mirror image of the truth may fit best
        return None
    opposite = replace(fit, setup=fit.setup.with_lengths_scaled(-1.0))
    plain, negated = (fit, opposite) if fit.setup.imu.accelerometer > 0 else (opposite, fit)
    sign, factor = plain.setup.sign, plain.setup.doppler_factor
    if sign == given.sign and (sign == current.sign or not hypotheses.is_given):
        return plain
    by_clouds = clouds(factor, -factor)  # both are nats for the accelerometer as it is
    by_lever = lever_arm_evidence(plain, given) if hypotheses.is_given else 0.0
    if by_clouds <= _DECISIVE and sign != given.sign and _is_half_turn(plain, hypotheses):
        return negated  # one mirrored axis is likelier than two faults
    if by_clouds + by_lever < -_DECISIVE:
        is_negated = by_lever < -_DECISIVE or _is_upside_down(analysis.window, hypotheses)
        return negated if is_negated else analysis.mirror or negated
    if by_clouds + by_lever > _DECISIVE or sign in (given.sign, current.sign):
        return plain
    if current.imu.accelerometer < 0:
        return negated
    return plain if must_decide else None


def _is_half_turn(fit: Fit, hypotheses: Hypotheses) -> bool:
    """From the given rotation."""
    return hypotheses.is_given and norm(fit.setup.turn_from(hypotheses.given)) > math.radians(HALF_TURN)


def _is_upside_down(window: MotionWindow, hypotheses: Hypotheses) -> bool:
    """Whether the accelerometer says so of a radar with the given mounting."""
    return hypotheses.is_given and upwards(window) @ hypotheses.given.rotation @ radar_up(window.rays) < -1 / 2
