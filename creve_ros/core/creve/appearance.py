"""Where the points of a consensus lie. The static world is spread over more directions and ranges than an object is."""

from __future__ import annotations

import math
from typing import Final, final

from creve_ros.core.algebra import TINY, Matrix3, isotropic, zero_vector
from creve_ros.core.compiler import mypyc_attr
from creve_ros.core.creve.mixture import Mixture
from creve_ros.core.radar.detections import BANDS, Association

OBJECT_EXTENT: Final = 0.2  # that of one object,
CLEAR_EXTENT: Final = 1.0  # and that above which a consensus is more than a few objects
_OBJECT_SIZE: Final = 0.1  # rad, and sqrt(m): the size of a single small object in direction and in root range
_WIDE_SPREAD: Final = 0.2  # that of directions which evenly cover 90 degrees
_MAJORITY_SHARE: Final = 0.7  # share of a scan
_STEEPEST_RISE: Final = 2.0  # times the average extent: a scan counts for no more, as one stray point can multiply it


@final
@mypyc_attr(acyclic=True)
class Appearance:
    def __init__(self, extent: float, size: float, spread: float, depth: float, share: float) -> None:
        self.extent = extent  # about 0.2 for one object, and 2 for a room
        self.size = size  # the extent without its factor for the number of cells
        self.spread = spread  # the variance of the directions
        self.depth = depth  # m: the mean range
        self.share = share  # of the scan's effective count

    @property
    def fills_the_view(self) -> bool:
        """As the cabin of a lift does, which is too small to have much extent."""
        return self.spread > _WIDE_SPREAD and self.share > _MAJORITY_SHARE

    def with_extent(self, extent: float) -> Appearance:
        return Appearance(extent, self.size, self.spread, self.depth, self.share)

    def averaged_with(self, new: Appearance, gain: float) -> Appearance:
        """One step of a moving average."""
        extent = new.extent if gain == 1 else min(new.extent, _STEEPEST_RISE * self.extent + OBJECT_EXTENT)
        return Appearance(
            self.extent + gain * (extent - self.extent),
            self.size + gain * (min(new.size, _STEEPEST_RISE * self.size + _OBJECT_SIZE) - self.size),
            self.spread + gain * (new.spread - self.spread),
            self.depth + gain * (new.depth - self.depth),
            self.share + gain * (new.share - self.share),
        )


UNSEEN: Final = Appearance(0.0, 0.0, 0.0, 0.0, 0.0)


def information_without_object(associations: list[Association]) -> Matrix3 | None:
    """If most of a consensus's points may be one object: the sum of w h h' over the others. Else None.

    Such points lie in two neighbouring range bands, and in a part of the view.
    """
    counts, direction, total = [0.0] * BANDS, zero_vector(), TINY
    for association in associations:
        counts[association.detection.band] += association.probability
        direction.add_scaled(association.detection.direction, association.probability)
        total += association.probability
    if 1 - direction.squared_norm() / (total * total) > _WIDE_SPREAD:
        return None
    for nearer in range(BANDS - 1):
        if counts[nearer] + counts[nearer + 1] > _MAJORITY_SHARE * total:
            information = isotropic(0.0)
            for association in associations:
                if not nearer <= association.detection.band <= nearer + 1:
                    information.add_outer(association.detection.direction, association.weight)
            return information
    return None


def appearance_of(mixture: Mixture) -> Appearance:
    """Each cell counts once, however many points it has.

    extent = sqrt(the cells that agree) * the deviation of their directions * the deviation of their root ranges
    """
    cells, direction, root_range, distance = TINY, zero_vector(), 0.0, 0.0
    for association in mixture.associations:
        point = association.detection
        weight = association.probability / max(mixture.cell_sum(point), 1.0)
        cells += weight
        direction.add_scaled(point.direction, weight)
        root_range += weight * math.sqrt(point.distance)
        distance += weight * point.distance
    spread = max(1 - direction.squared_norm() / (cells * cells), 0.0)
    range_variance = max(distance / cells - root_range * root_range / (cells * cells), 0.0)
    size = math.sqrt((spread + _OBJECT_SIZE**2) * (range_variance + _OBJECT_SIZE**2))
    return Appearance(size * math.sqrt(cells), size, spread, distance / cells, mixture.share)
