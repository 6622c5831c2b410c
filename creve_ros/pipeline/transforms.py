"""The mounting from /tf_static."""

import math
from typing import Any

import numpy as np

from creve_ros.core.geometry import Mounting, from_quaternion
from creve_ros.core.types import Array

_MAX_FRAMES = 10_000


class StaticTransforms:
    def __init__(self) -> None:
        self._parents: dict[str, tuple[str, Array]] = {}  # for each frame: its parent, and its pose there

    def __bool__(self) -> bool:
        return bool(self._parents)

    def add(self, message: Any) -> None:
        """Take in a tf2_msgs/TFMessage. Transforms that make no sense are skipped, as tf2 does."""
        for item in message.transforms:
            t, q = item.transform.translation, item.transform.rotation
            if (
                0.5 < math.hypot(q.x, q.y, q.z, q.w) < 2
                and math.hypot(t.x, t.y, t.z) < 1e8
                and len(self._parents) < _MAX_FRAMES
            ):
                pose = np.eye(4)
                pose[:3, :3], pose[:3, 3] = from_quaternion((q.x, q.y, q.z, q.w)), (t.x, t.y, t.z)
                self._parents[item.child_frame_id.lstrip("/")] = (item.header.frame_id.lstrip("/"), pose)

    def mounting(self, imu_frame: str, radar_frame: str) -> Mounting | None:
        """The radar's pose in the IMU frame, or None if no chain of transforms joins two such frames."""
        (imu_root, imu), (radar_root, radar) = self._in_root(imu_frame), self._in_root(radar_frame)
        if imu_root != radar_root or imu_frame == radar_frame:
            return None
        pose = np.linalg.solve(imu, radar)
        return Mounting(pose[:3, :3], pose[:3, 3]) if np.abs(pose[:3, 3]).max() <= 100 else None

    def _in_root(self, frame: str) -> tuple[str, Array]:
        pose, seen = np.eye(4), set()
        while frame in self._parents and frame not in seen:
            seen.add(frame)
            frame, step = self._parents[frame]
            pose = step @ pose
        return frame, pose
