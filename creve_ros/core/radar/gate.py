"""Which points a method gets to see."""

import numpy as np

from creve_ros.config import AXES, GateConfig
from creve_ros.core.types import Array, Mask, Scan

MAX_DOPPLER = 1000.0  # m/s: beyond this a value is garbage
_SETTLED = 1000.0  # points that settle the boresight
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
        self._ray_sum = np.zeros(3)
        self._unseen = [0, 1, 2]
        self.flat: list[int] = []  # axes that no point has ever had a component on, as with a planar radar

    @property
    def forward_axis(self) -> str:
        if self._forward_axis != "auto":
            return self._forward_axis
        return AXES[int(np.concatenate([self._ray_sum, -self._ray_sum]).argmax())]

    @property
    def frame(self) -> Array:
        """Turns the cloud's axes into forward, sideways and up (or their mirror image)."""
        return _FRAMES[self.forward_axis]

    def apply(
        self, limits: GateConfig, time: float, xyz: Array, closing: Array, snr: Array | None
    ) -> tuple[Scan, Mask]:
        """The scan of the points that pass, and which those are. `xyz` is (3, n). NaN fails every comparison."""
        ranges = np.sqrt(np.einsum("in,in->n", xyz, xyz))  # einsum overflows silently
        used = (ranges >= max(limits.min_range, _MIN_RANGE)) & (ranges <= limits.max_range)
        used &= np.abs(closing) < MAX_DOPPLER
        if snr is not None and limits.min_snr > GateConfig.min_snr:
            used &= ~(snr < limits.min_snr)
        if np.count_nonzero(used) < len(used):
            xyz, ranges, closing = xyz.compress(used, axis=1), ranges[used], closing[used]
        scan = Scan(time, xyz / ranges, ranges, closing)
        if self._ray_sum.dot(self._ray_sum) < _SETTLED**2:
            self._ray_sum += scan.rays.sum(1)
        if self._unseen and len(scan):
            self.flat[:] = self._unseen = [
                axis for axis in self._unseen if not observed_axes(scan.rays[axis : axis + 1])[0]
            ]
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
