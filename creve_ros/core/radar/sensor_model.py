"""All that is learned of one radar from its clouds. It turns a raw cloud into a scan, and a scan into detections."""

from typing import Final, final

import numpy as np

from creve_ros.config import Config, GateConfig
from creve_ros.core.algebra import GATE, TINY, Vector3
from creve_ros.core.radar.detections import MOST_DETECTIONS, CellTable, Detections, thinned
from creve_ros.core.radar.doppler_step import DopplerStep
from creve_ros.core.radar.gate import Gate
from creve_ros.core.radar.noise import PointNoise
from creve_ros.core.radar.own_body import OwnBody
from creve_ros.core.radar.scan import Scan
from creve_ros.core.radar.wrapped_points import WrappedPoints
from creve_ros.core.setup.calibration import Calibration
from creve_ros.core.types import Array, Mask

_STATIC_SAMPLE: Final = 120  # static points that are fitted of a dense scan. More would only share their errors


@final
class SensorModel:
    def __init__(self, config: Config) -> None:
        self.zero_threshold: float = config.ransac.zero_threshold  # m/s below which Doppler counts as zero
        self.gate = Gate(config.radar.forward_axis)
        self.step = DopplerStep(config.radar.doppler_step)
        self.noise = PointNoise()
        self._cells = CellTable()
        self.own_body = OwnBody(self.zero_threshold)
        self.wrapped_points = WrappedPoints()

    def admit(
        self,
        time: float,
        points: Array,
        doppler: Array,
        snr: Array | None,
        limits: GateConfig,
        calibration: Calibration,
    ) -> tuple[Scan, Mask]:
        """The scan of the (n, 3) points that pass the gate, in SI units, and which points those are."""
        if snr is not None and limits.min_snr > GateConfig.min_snr:
            doppler = np.where(snr < limits.min_snr, np.nan, doppler)
        scan, used = self.gate.apply(
            limits, time, points, doppler, calibration.range_scale, -calibration.doppler_factor
        )
        self.step.observe(scan.closing)
        self.noise.step = self.step.coarsest
        return scan, used

    def detect(self, scan: Scan, turn_rate: float, period: float, static_share: float) -> Detections:
        """Of a dense scan, a sample that holds enough static points if they make up this share."""
        return Detections(
            thinned(scan, min(int(_STATIC_SAMPLE / (static_share + TINY)), MOST_DETECTIONS)),
            turn_rate,
            period,
            self._cells,
        )

    def agreeing(self, scan: Scan, velocity: Vector3, period: float) -> Mask:
        """Which points of a whole scan lie within the gate of this velocity."""
        along = velocity.to_array().dot(scan.rays)
        residuals = scan.closing - along
        if period:
            residuals -= period * np.rint(residuals / period)
        return residuals * residuals < GATE**2 * self.noise.variances(scan.rays, along, velocity)
