"""The IMU's help is on probation, until the motion has verified the mounting, where there is reason to doubt it.

That is so for a remembered mounting, as the radar may have been moved since, and for a gyro that reads very hard turns.
"""

import math
from typing import Final, final

from creve_ros.core.algebra import GATE, Gaussian, Matrix3, Vector3
from creve_ros.core.creve.box import BoxSolver
from creve_ros.core.creve.method import Creve
from creve_ros.core.inertial.samples import ImuBuffer
from creve_ros.core.radar.radar import Radar
from creve_ros.core.types import Array, Doubt, Solution, Status

_HARMLESS: Final = 0.5  # sigmas by which the IMU's help may move the velocity


@final
class Probation:
    """Estimates the same scans on radar alone. The result with the IMU's help is only used where the two agree."""

    def __init__(self, radar: Radar, imu: ImuBuffer, box: BoxSolver) -> None:
        self._radar, self._imu, self._box = radar, imu, box
        self.speaks_against_imu = False  # whether the latest scan could not be squared with the IMU's prediction
        self._twin = Radar(radar.config)
        self._method = Creve(radar.config, imu, box)

    def choose(
        self, aided: Solution, doubt: Doubt | None, points: Array, doppler: Array, snr: Array | None
    ) -> tuple[Solution, Doubt | None]:
        radar, twin = self._radar, self._twin
        twin.config = radar.config
        if twin.calibration is not radar.calibration and twin.calibrate(radar.calibration):
            self._method = Creve(radar.config, self._imu, self._box)
        is_first = twin.time == -math.inf  # one scan is too few for a track
        scan, _ = twin.admit(radar.given_time, points, doppler, snr)
        alone = self._method.solve(twin, scan, use_imu=False)
        self.speaks_against_imu = doubt is not None or aided.status in (Status.PREDICTED, Status.REJECTED)
        return (
            (aided, doubt)
            if (is_first and doubt is None) or _agrees(aided, alone.solution)
            else (alone.solution, alone.doubt)
        )


def _agrees(aided: Solution, alone: Solution) -> bool:
    if aided.from_wheels:  # so the radar's help is not at stake
        return alone.status in (Status.PREDICTED, Status.REJECTED)
    if any(status in (Status.PREDICTED, Status.REJECTED) for status in (aided.status, alone.status)):
        return False
    measured = Gaussian(Vector3.of(alone.velocity), Matrix3.of(alone.covariance))
    information, velocity = measured.covariance.inverse(), Vector3.of(aided.velocity)
    fused = aided.fused.mean if aided.fused else velocity
    return (
        information.quadratic(velocity - measured.mean) < _HARMLESS**2
        and information.quadratic(fused - measured.mean) < GATE**2
    )
