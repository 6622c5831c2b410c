"""Returns from the robot itself, or from an escort, which is an object that moves with it.

They keep their place and their zero Doppler while the world moves.
"""

import math
from typing import Final, final

from creve_ros.core.algebra import Vector3
from creve_ros.core.radar.detections import CELL_WIDTH, CELLS_PER_SHELL, SHELLS, Detections
from creve_ros.core.radar.doppler_step import ROUNDING
from creve_ros.core.radar.noise import PointNoise

_LEARNING_TIME: Final = 0.7  # s in which one return a scan marks its cell, or clears it
_BODY_REACH: Final = 1.2  # m, and
_BODY_SHARE: Final = 0.7  # the share of the zeros that near which are taken for the robot's own from the start,
_UNLEARNING_TIME: Final = 3.0  # and s of motion in which that assumption fades, as the cells have been learned by then
_WORLD_SHARE: Final = 0.05  # of a marked cell's zeros that may still be the world's
_NEGLIGIBLE: Final = 1e-4  # share, below which a cell counts as clear again
_NEAR_CELLS: Final = 2 * CELLS_PER_SHELL  # those within 3.5 m, where a large robot's own body can be


@final
class OwnBody:
    def __init__(self, zero_threshold: float) -> None:
        self._zero_threshold = zero_threshold
        self._near_share = _BODY_SHARE
        self._shares = [0.0] * (SHELLS * CELLS_PER_SHELL)  # by cell: the share of its returns that are not the world's

    def densities(self, detections: Detections, noise: PointNoise) -> list[float]:
        """How well such returns explain each point, per m/s of Doppler."""
        densities, width = [0.0] * len(detections.points), self._zero_bin(noise)
        for index, point in enumerate(detections.points):
            if abs(point.closing_speed) < self._zero_threshold:
                share = max(self._shares[point.cell], self._near_share if point.distance < _BODY_REACH else 0.0)
                densities[index] = share * share / (width * (1 + _WORLD_SHARE - share))
        return densities

    def learn(self, detections: Detections, velocity: Vector3, noise: PointNoise, duration: float) -> None:
        """Only the zeros count that exceed those of a static world, passing through the cell at this velocity."""
        width = self._zero_bin(noise)
        if velocity.norm() > 2 * width:
            self._near_share *= math.exp(-duration / _UNLEARNING_TIME)
        for point in detections.points:
            share, zero = self._shares[point.cell], 1.0 if abs(point.closing_speed) < width / 2 else 0.0
            if zero or share:
                along = point.direction.dot(velocity)
                variance = noise.floor + (velocity.squared_norm() - along * along) * CELL_WIDTH * CELL_WIDTH / 12
                expected = math.exp(-along * along / (2 * variance)) * min(width / math.sqrt(2 * variance), 1.0)
                share += duration / _LEARNING_TIME * point.count * (zero - expected - share * (1 - expected))
                self._set(point.cell, share)

    def forget_escorts(self, duration: float) -> None:
        """While no world is in sight, what looked like an escort may have been the world, seen from a standstill."""
        for cell in range(_NEAR_CELLS, len(self._shares)):
            if self._shares[cell]:
                self._set(cell, self._shares[cell] * math.exp(-duration / _LEARNING_TIME))

    def _set(self, cell: int, share: float) -> None:
        self._shares[cell] = min(share, 1.0) if share > _NEGLIGIBLE else 0.0

    def _zero_bin(self, noise: PointNoise) -> float:
        return max(max(noise.step, 2 * self._zero_threshold), ROUNDING)
