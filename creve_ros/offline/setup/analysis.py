"""What a recording reveals of the set-up. `calibrate` writes it down, and `check` compares it with the settings."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from creve_ros.core.calibration.agreement import EXCITED, IMU_VARIANCE, MISMATCH
from creve_ros.core.geometry import norm, to_quaternion
from creve_ros.core.types import Mask
from creve_ros.errors import CreveError
from creve_ros.offline.setup.capture import Capture
from creve_ros.offline.setup.guess import Setup, bends, guess
from creve_ros.offline.setup.refine import DELAY, ROTATION, TRANSLATION, Refined, Refiner, rotation_between
from creve_ros.offline.setup.signals import IntegratedImu, Velocities, covered, radar_velocities

WHAT_TO_RECORD = (
    "record half a minute of waving the rig about: speed up and slow down along all three axes, and turn it about "
    "all three, in front of things that stand still"
)
# A value with a larger standard deviation counts as not revealed.
_MAX_ROTATION_SIGMA, _MAX_TRANSLATION_SIGMA, _MAX_DELAY_SIGMA = np.radians(3.0), 0.05, 0.015
ROTATION_TOLERANCE = 10.0  # degrees that the estimator shrugs off, beyond three standard deviations
_LEAST_SCANS = 30
_LEAST_MOTION = 1.5  # s in which the velocity changes clearly


class TooLittleMotionError(CreveError):
    """The recording says nothing either way."""


@dataclass(frozen=True)
class Analysis:
    given: Setup
    found: Refined
    sign_revealed: bool
    radar: Velocities
    refiner: Refiner
    imu: IntegratedImu

    @property
    def revealed(self) -> Mask:
        """For the rotation (three times the same), each axis of the translation, and the delay."""
        worst = np.sqrt(np.linalg.eigvalsh(self.found.covariance[ROTATION, ROTATION])[-1])
        sigmas = self.found.sigmas
        rotation, delay = worst < _MAX_ROTATION_SIGMA, sigmas[DELAY] < _MAX_DELAY_SIGMA
        return np.array([rotation] * 3 + [*(sigmas[TRANSLATION] < _MAX_TRANSLATION_SIGMA), delay])

    def rotation_error(self) -> tuple[float, float]:
        """By how much the given rotation is off, and the standard deviation of that, in degrees."""
        error = rotation_between(self.found.setup, self.given)
        axis = error / max(norm(error), 1e-12)
        return float(np.degrees(norm(error))), float(
            np.degrees(np.sqrt(axis @ self.found.covariance[ROTATION, ROTATION] @ axis))
        )


def as_parameters(setup: Setup, configured_delay: float) -> dict[str, Any]:
    return {
        "mounting.rotation_xyzw": [round(value, 6) + 0.0 for value in to_quaternion(setup.rotation)],
        "mounting.translation": [round(value, 4) + 0.0 for value in setup.translation.tolist()],
        "radar.delay": round(float(configured_delay + setup.delay), 4) + 0.0,
        "radar.doppler_sign": int(setup.sign),
    }


def analyse(capture: Capture) -> Analysis:
    if len(capture.imu.times) < _LEAST_SCANS:
        raise TooLittleMotionError("the bag has no usable IMU data: record the IMU's topic together with the radar's")
    given = Setup(sign=capture.config.radar.doppler_sign)
    if capture.mounting:
        given = replace(given, rotation=capture.mounting.rotation, translation=capture.mounting.translation)

    # First with the radar's own choice of points: each guess, and the given set-up with either sign.
    radar = _usable(capture, radar_velocities(capture), 0.0)
    starts = [
        replace(start, translation=given.translation) for start in guess(radar, IntegratedImu(capture.imu, given.bias))
    ]
    starts += [given, replace(given, sign=-given.sign)] if capture.mounting else []
    refiner = Refiner(radar, capture.imu)
    candidates = [refiner.refine(start, rounds=4) for start in starts]
    least = min(candidate.cost for candidate in candidates)
    tied = [candidate.setup for candidate in candidates if candidate.cost < least + max(30.0, 0.08 * least)]
    # Motion in one plane cannot tell a flipped sign from a half turn about its normal. The settings decide then.
    if capture.mounting:
        setup = min(tied, key=lambda setup: norm(rotation_between(setup, given)))
    else:
        setup = min(tied, key=lambda setup: setup.sign != given.sign)
    _require_motion(radar, IntegratedImu(capture.imu, setup.bias), setup)

    # Then with the IMU's help, which keeps moving objects out.
    radar = _usable(capture, radar_velocities(capture, as_parameters(setup, 0.0), setup.delay), setup.delay)
    refiner = Refiner(radar, capture.imu)
    found = refiner.refine(setup)
    imu = IntegratedImu(capture.imu, found.setup.bias)
    _require_agreement(radar, imu, found.setup)
    return Analysis(given, found, len({setup.sign for setup in tied}) == 1, radar, refiner, imu)


def _usable(capture: Capture, radar: Velocities, delay: float) -> Velocities:
    radar = radar.select(covered(capture.imu, radar.times - delay, 0.1))
    if len(radar.times) < _LEAST_SCANS or radar.triples()[0].shape[1] < _LEAST_SCANS // 2:
        raise TooLittleMotionError(f"too few scans give a velocity while the IMU runs: {WHAT_TO_RECORD}")
    return radar


def _votes(radar: Velocities, imu: IntegratedImu, setup: Setup) -> tuple[Mask, Mask]:
    """The live test on each bend: whether both sensors felt enough to say anything, and whether they agree."""
    signal = bends(radar, imu, setup)
    weight = np.linalg.inv(signal.noise + IMU_VARIANCE)
    by_radar, by_imu, apart = (
        np.einsum("na,nab,nb->n", v, weight, v) for v in (signal.radar, signal.imu, signal.radar - signal.imu)
    )
    return np.minimum(by_radar, by_imu) > EXCITED / 4, apart < MISMATCH * (by_radar + by_imu)


def _require_motion(radar: Velocities, imu: IntegratedImu, setup: Setup) -> None:
    excited, _ = _votes(radar, imu, setup)
    if np.count_nonzero(excited) * np.median(np.diff(radar.times)) < _LEAST_MOTION:
        raise TooLittleMotionError(f"there is too little motion to reveal the set-up: {WHAT_TO_RECORD}")


def _require_agreement(radar: Velocities, imu: IntegratedImu, setup: Setup) -> None:
    excited, agree = _votes(radar, imu, setup)
    if np.count_nonzero(excited & agree) <= 0.6 * np.count_nonzero(excited):
        raise CreveError(
            "no mounting, delay or sign makes radar and IMU agree. Check that they are on the same rigid rig, and "
            "imu.gyro_unit, radar.doppler_field and radar.max_doppler"
        )
