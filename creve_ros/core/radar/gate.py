"""Which points a method gets to see."""

import numpy as np

from creve_ros.config import AXES, GateConfig
from creve_ros.core.kernels.gate import admit
from creve_ros.core.types import Array, Mask, Scan

_PLANAR = 1e-6  # a ray component below this is absent
_MIN_RANGE = 1e-3  # m: zero padding has no direction

# For each boresight, rows that give (forward, sideways, up). With z forward, y is vertical, as in an optical frame.
_FRAMES = {
    axis: np.eye(3)[{"x": [0, 1, 2], "y": [1, 0, 2], "z": [2, 0, 1]}[axis[-1]]] * (-1 if "-" in axis else 1)
    for axis in AXES
}


class Gate:
    """Drops what is not a point and what the settings exclude, and finds the boresight."""

    def __init__(self, forward_axis: str) -> None:
        self._forward_axis = forward_axis
        self._sums = np.zeros((2, 3))  # of all rays so far, and their greatest components
        self._seen = False
        self.flat: list[int] = []  # axes that no point has ever had a component on, as with a planar radar

    @property
    def forward_axis(self) -> str:
        if self._forward_axis != "auto":
            return self._forward_axis
        return AXES[int(np.concatenate([self._sums[0], -self._sums[0]]).argmax())]

    @property
    def frame(self) -> Array:
        """Turns the cloud's axes into forward, sideways and up (or their mirror image)."""
        return _FRAMES[self.forward_axis]

    def apply(
        self, limits: GateConfig, time: float, points: Array, doppler: Array, scale: float, factor: float
    ) -> tuple[Scan, Mask]:
        """The scan of the (n, 3) points that pass, and which those are. The factors give metres and closing speed."""
        used, table = np.empty(len(doppler), bool), np.empty((5, len(doppler)))
        near = max(limits.min_range, _MIN_RANGE)
        count = admit(points, doppler, scale, factor, near, limits.max_range, used.view(np.uint8), table, self._sums)
        scan = Scan(time, table[:3, :count], table[3, :count], table[4, :count])
        if count and (self.flat or not self._seen):
            self.flat, self._seen = [k for k, most in enumerate(self._sums[1].tolist()) if most <= _PLANAR], True
        if limits.max_azimuth_deg < 180 or limits.max_elevation_deg < 90:
            inside = within_angles(self.frame @ scan.rays, limits.max_azimuth_deg, limits.max_elevation_deg)
            used[used] = inside
            scan = scan.select(inside)
        return scan, used


def observed_axes(rays: Array) -> Mask:
    """False for an axis that no ray has a component on, as with a planar radar."""
    return np.abs(rays).max(axis=1, initial=0.0) > _PLANAR


def within_angles(rays: Array, azimuth_deg: float, elevation_deg: float) -> Mask:
    """For rays given as (forward, sideways, up)."""
    azimuth = np.abs(np.arctan2(rays[1], rays[0]))
    return (azimuth <= np.radians(azimuth_deg)) & (np.abs(rays[2]) <= np.sin(np.radians(elevation_deg)))
