"""A scan's points as the default method takes them: each with its resolution cell and its effective count."""

from __future__ import annotations

import math
from typing import Final, final

import numpy as np

from creve_ros.core.algebra import Vector3, floats_of, vectors_of
from creve_ros.core.compiler import mypyc_attr
from creve_ros.core.radar.scan import Scan

COUNT_PER_CELL: Final = 3.0  # independent detections that all the points of one cell are worth together
CELL_WIDTH: Final = 1 / 3  # rad. A cell is also a factor of e deep
_CELLS_PER_AXIS: Final = 7  # that cover a unit direction's component
SHELLS: Final = 7  # of cells around the radar. The last begins at 240 m
_BANDS_PER_SHELL: Final = 3
BANDS: Final = _BANDS_PER_SHELL * SHELLS  # of range, each about 1.4 times as far away as the one before
CELLS_PER_SHELL: Final = _CELLS_PER_AXIS**3
MOST_DETECTIONS: Final = 360  # of a dense scan
_VOTE_PRIOR: Final = 8.0  # points added to each range band, so that a lone point does not get all the votes
_LEAST_CLUTTER_SPAN: Final = 6.0  # m/s of Doppler that clutter may have, however narrow the scan's own spread
_DOPPLER_BIN: Final = 1.0  # m/s: Doppler may be clustered this tightly for other reasons than a static world
_FAR: Final = 45.0  # m: the sweep matters to long-range radars, and fades out below this
_GOLDEN_STEPS: Final = np.arange(MOST_DETECTIONS) * ((5**0.5 - 1) / 2) % 1  # never in step with a cloud's own order


@final
@mypyc_attr(acyclic=True)
class Detection:
    """One point. If it is static, then  closing_speed = direction . the radar's velocity."""

    def __init__(self, direction: Vector3, distance: float, closing_speed: float, turn_rate: float) -> None:
        self.direction = direction
        self.distance = distance  # m
        self.closing_speed = closing_speed  # m/s: minus Doppler
        self.sweep = turn_rate * distance * min(distance * distance / (_FAR * _FAR), 1.0)  # m/s across the view
        self.band = min(int((math.log(1 + distance) + 0.5) * _BANDS_PER_SHELL), BANDS - 1)
        self.cell = _cell(direction, self.band // _BANDS_PER_SHELL)  # the same for the same place in every scan
        self.first_in_cell = 0  # the index of this scan's first point in that cell, which keeps the cell's sums
        self.cell_size = 0  # of such a first point: how many points its cell has
        self.count = 1.0  # effective: less than 1 in a crowded cell, whose points are not independent
        self.vote = 1.0  # a factor on its weight, in the search for a consensus
        self.neighbour_density = 0.0  # of the other points' Doppler at its own, per m/s


def _cell(direction: Vector3, shell: int) -> int:
    cell = shell * _CELLS_PER_AXIS + int(direction.x / CELL_WIDTH + _CELLS_PER_AXIS / 2)
    cell = cell * _CELLS_PER_AXIS + int(direction.y / CELL_WIDTH + _CELLS_PER_AXIS / 2)
    return cell * _CELLS_PER_AXIS + int(direction.z / CELL_WIDTH + _CELLS_PER_AXIS / 2)


@final
class CellTable:
    """Finds each point's first neighbour in its cell. It is kept from scan to scan only because it is large."""

    def __init__(self) -> None:
        self._firsts = [-1] * (SHELLS * CELLS_PER_SHELL)

    def group(self, points: list[Detection]) -> None:
        for index, point in enumerate(points):
            if self._firsts[point.cell] < 0:
                self._firsts[point.cell] = index
            point.first_in_cell = self._firsts[point.cell]
            points[point.first_in_cell].cell_size += 1
        for point in points:
            self._firsts[point.cell] = -1


@final
class Detections:
    def __init__(self, scan: Scan, turn_rate: float, period: float, cells: CellTable) -> None:
        distances, closing_speeds = floats_of(scan.ranges), floats_of(scan.closing)
        self.points = [
            Detection(direction, distance, closing_speed, turn_rate)
            for direction, distance, closing_speed in zip(vectors_of(scan.rays), distances, closing_speeds)
        ]
        self.period = period  # m/s after which Doppler wraps, or 0
        self.total_count = 0.0
        self._count_by_cell(cells)
        self._share_votes()

        least = greatest = self.points[0].closing_speed if self.points else 0.0
        for point in self.points:
            least, greatest = min(least, point.closing_speed), max(greatest, point.closing_speed)
        self.fastest = max(-least, greatest)  # m/s
        self.clutter_span = period or max(greatest - least, _LEAST_CLUTTER_SPAN)  # m/s over which clutter is spread
        self._find_neighbour_densities(least, greatest)

    def wrapped(self, residual: float) -> float:
        """Less the whole periods that bring it nearest to zero."""
        return residual - self.period * math.floor(residual / self.period + 0.5) if self.period else residual

    def _count_by_cell(self, cells: CellTable) -> None:
        cells.group(self.points)
        for point in self.points:
            point.count = min(COUNT_PER_CELL / self.points[point.first_in_cell].cell_size, 1.0)
            self.total_count += point.count

    def _share_votes(self) -> None:
        """An object fills a few cells at one range with many points. So the more crowded a point's range band and cell
        are, the less its vote, and a few static points can outvote an object. The scan's total count stays as it is."""
        counts = [0] * (BANDS + 2)
        for point in self.points:
            counts[point.band + 1] += 1
        total = 0.0
        for point in self.points:
            nearby = counts[point.band + 1] + 0.5 * (counts[point.band] + counts[point.band + 2])
            point.vote = 1 / ((_VOTE_PRIOR + nearby) * max(0.5 * self.points[point.first_in_cell].cell_size, 1.0))
            total += point.vote * point.count
        for point in self.points:
            point.vote *= self.total_count / total

    def _find_neighbour_densities(self, least: float, greatest: float) -> None:
        """From a histogram: over a point's own bin and the one on either side."""
        histogram = [_Bin() for _ in range(int((greatest - least) / _DOPPLER_BIN) + 3)]
        for point in self.points:
            own = int((point.closing_speed - least) / _DOPPLER_BIN) + 1
            histogram[own - 1].nearby += point.count
            histogram[own].nearby += point.count
            histogram[own + 1].nearby += point.count
        for point in self.points:
            nearby = histogram[int((point.closing_speed - least) / _DOPPLER_BIN) + 1].nearby - point.count
            point.neighbour_density = nearby / (3 * _DOPPLER_BIN * self.total_count)


@final
@mypyc_attr(acyclic=True)
class _Bin:
    def __init__(self) -> None:
        self.nearby = 0.0  # the effective count in this bin and its two neighbours


def thinned(scan: Scan, size: int) -> Scan:
    """An even sample of at most so many of its points."""
    count = len(scan)
    if count <= size:
        return scan
    if count < 3 * size:  # the golden-ratio picks would repeat
        return scan.select(np.arange(size) * count // size)
    return scan.select((_GOLDEN_STEPS[:size] * count).astype(np.intp))


@final
@mypyc_attr(acyclic=True)
class Association:
    """One detection under one hypothesis on the radar's velocity."""

    def __init__(self, detection: Detection, other_density: float) -> None:
        self.detection = detection
        self.other_density = other_density  # per m/s: how well the other tracks and the robot's own body explain it
        self.residual = 0.0  # r, in m/s
        self.variance = 1.0  # sigma^2, of that residual if the point is static
        self.gate_variance = 1.0  # the same, with the uncertainty of the velocity
        self.density = 0.0  # per m/s: how well this hypothesis explains it
        self.probability = 0.0  # p, that it belongs to this hypothesis
        self.weight = 0.0  # w, in the least squares
        self.cell_sum = 0.0  # of the first point in a cell: the sum of p over that cell

    @property
    def squared_distance(self) -> float:
        return self.residual * self.residual / self.variance
