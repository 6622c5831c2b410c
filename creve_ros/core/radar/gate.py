"""Which points of a cloud a method gets to see, and what their directions say of the radar."""

from __future__ import annotations

from typing import Any, Final, final

import numpy as np

from creve_ros.config import AXES, GateConfig
from creve_ros.core.algebra import Vector3, vectors_of, zero_vector
from creve_ros.core.radar.scan import Scan
from creve_ros.core.types import Array, Mask

_IN_PLANE: Final = 1e-6  # a smaller component of a unit direction is absent
_LEAST_OFF_PLANE: Final = 0.1  # share of the points that have a component along an axis which the radar resolves
_MEMORY: Final = 300.0  # points behind that share and behind the boresight
_SAMPLE: Final = 10  # points of each scan that count towards both
_MIN_RANGE: Final = 1e-3  # m: zero padding has no direction
_MAX_DOPPLER: Final = 1000.0  # m/s: beyond this a value is garbage

# For each boresight, rows that give (forward, sideways, up). With z forward, y is vertical, as in an optical frame.
_ORDERS: Final = {"x": [0, 1, 2], "y": [1, 0, 2], "z": [2, 0, 1]}
_FRAMES: Final[dict[str, Array]] = {axis: np.eye(3)[_ORDERS[axis[-1]]] * (-1 if "-" in axis else 1) for axis in AXES}


@final
class Gate:
    """Drops what is not a point, and what the settings exclude."""

    def __init__(self, forward_axis: str) -> None:
        self._forward_axis = forward_axis
        self._count = 0.0  # of recent points
        self._off_plane = zero_vector()  # how many of those had a component along each axis
        self.boresight = zero_vector()  # the sum of their directions
        self.resolved = Vector3(1.0, 1.0, 1.0)  # 0 for an axis that the radar does not resolve, as a planar one's z
        self.flat: list[int] = []  # the indices of those axes

    @property
    def forward_axis(self) -> str:
        if self._forward_axis != "auto":
            return self._forward_axis
        boresight = self.boresight.to_array()
        return str(AXES[int(np.concatenate([boresight, -boresight]).argmax())])

    @property
    def frame(self) -> Array:
        """Turns the cloud's axes into forward, sideways and up (or their mirror image)."""
        return _FRAMES[self.forward_axis]

    def apply(
        self, limits: GateConfig, time: float, points: Array, doppler: Array, to_metres: float, to_closing_speed: float
    ) -> tuple[Scan, Mask]:
        """The scan of the (n, 3) points that pass, and which those are. NaN fails every comparison."""
        lengths = np.sqrt(np.einsum("ni,ni->n", points, points))  # unlike a product, this does not warn of an overflow
        used = (lengths >= max(limits.min_range, _MIN_RANGE) / to_metres) & (lengths <= limits.max_range / to_metres)
        used &= np.abs(doppler) < _MAX_DOPPLER / abs(to_closing_speed)
        if np.count_nonzero(used) < len(used):
            kept = np.flatnonzero(used)
            points, lengths, doppler = points.T.take(kept, axis=1).T, lengths.take(kept), doppler.take(kept)
        scan = Scan(
            time,
            np.divide(points.T, lengths, order="C"),
            lengths if to_metres == 1 else lengths * to_metres,
            doppler * to_closing_speed,
        )
        self._observe(scan.rays)
        for axis in self.flat:
            scan.rays[axis] = 0.0
        if limits.max_azimuth_deg < 180 or limits.max_elevation_deg < 90:
            inside = within_angles(self.frame @ scan.rays, limits.max_azimuth_deg, limits.max_elevation_deg)
            used[used] = inside
            scan = scan.select(inside)
        return scan, used

    def _observe(self, rays: Any) -> None:
        directions = vectors_of(rays[:, :: rays.shape[1] // _SAMPLE + 1])
        if not directions:
            return
        kept = 1 - len(directions) / _MEMORY
        self._count = self._count * kept + len(directions)
        self._off_plane, self.boresight = self._off_plane.scaled(kept), self.boresight.scaled(kept)
        for direction in directions:
            self.boresight.add_scaled(direction, 1.0)
            self._off_plane.add_scaled(_exceeds(direction, _IN_PLANE), 1.0)
        self.resolved = _exceeds(self._off_plane, _LEAST_OFF_PLANE * self._count)
        self.flat = [
            axis for axis, resolved in enumerate([self.resolved.x, self.resolved.y, self.resolved.z]) if not resolved
        ]


def _exceeds(v: Vector3, limit: float) -> Vector3:
    """1 for each component whose size does, else 0."""
    return Vector3(1.0 if abs(v.x) > limit else 0.0, 1.0 if abs(v.y) > limit else 0.0, 1.0 if abs(v.z) > limit else 0.0)


def observed_axes(rays: Array) -> Mask:
    """False for an axis that no ray has a component on, as with a planar radar."""
    return np.abs(rays).max(axis=1, initial=0.0) > _IN_PLANE


def within_angles(rays: Array, azimuth_deg: float, elevation_deg: float) -> Mask:
    """For rays given as (forward, sideways, up)."""
    azimuth = np.abs(np.arctan2(rays[1], rays[0]))
    return (azimuth <= np.radians(azimuth_deg)) & (np.abs(rays[2]) <= np.sin(np.radians(elevation_deg)))
