"""Fixed transforms, from /tf_static and from the links on /tf that do not move."""

import math
from typing import Any

import numpy as np

from creve_ros.core.geometry import Mounting, from_quaternion
from creve_ros.core.types import Array

_MAX_FRAMES = 10_000
_MOVED = 1e-3  # m or rad


class Transforms:
    def __init__(self) -> None:
        self.version = 0  # rises whenever a look-up may give something new
        self._parents: dict[str, tuple[str, Array, bool]] = {}  # for each frame: parent, pose there, and if static
        self._moving: set[str] = set()

    def add(self, message: Any, static: bool = True) -> None:
        """Take in a tf2_msgs/TFMessage. Transforms that make no sense are skipped, as tf2 does."""
        for item in message.transforms:
            child, t, q = item.child_frame_id.lstrip("/"), item.transform.translation, item.transform.rotation
            old = self._parents.get(child)
            if not static and (child in self._moving or (old and old[2])):
                continue
            if 0.5 < math.hypot(q.x, q.y, q.z, q.w) < 2 and math.hypot(t.x, t.y, t.z) < 1e8:
                pose = np.eye(4)
                pose[:3, :3], pose[:3, 3] = from_quaternion((q.x, q.y, q.z, q.w)), (t.x, t.y, t.z)
                if old and not static and np.abs(old[1] - pose).max() > _MOVED:
                    self._moving.add(child)
                    del self._parents[child]
                elif (static or not old) and len(self._parents) + len(self._moving) < _MAX_FRAMES:
                    self._parents[child] = (item.header.frame_id.lstrip("/"), pose, static)
                else:
                    continue
                self.version += 1

    def mounting(self, frame: str, child: str) -> Mounting | None:
        """The child's pose in the frame, or None if no chain of fixed transforms joins two such frames."""
        (root, above, _), (child_root, below, _) = self._in_root(frame), self._in_root(child)
        if root != child_root or frame == child:
            return None
        pose = np.linalg.solve(above, below)
        return Mounting(pose[:3, :3], pose[:3, 3]) if np.abs(pose[:3, 3]).max() <= 100 else None

    def source(self, frame: str, child: str) -> str:
        """The topic that such a mounting depends on."""
        return "/tf" if self._in_root(frame)[2] ^ self._in_root(child)[2] else "/tf_static"

    def may_attach(self, frame: str, parent: str) -> bool:
        """Whether a new link would give that frame neither a second parent nor a second way to this one."""
        return frame not in self._parents and frame not in self._moving and self.root(parent) != frame

    def root(self, frame: str) -> str:
        return self._in_root(frame)[0]

    def _in_root(self, frame: str) -> tuple[str, Array, set[str]]:
        """The root, the frame's pose in it, and the links on the way that are not static."""
        pose, seen, dynamic = np.eye(4), set(), set()
        while frame in self._parents and frame not in seen:
            seen.add(frame)
            parent, step, static = self._parents[frame]
            dynamic |= set() if static else {frame}
            frame, pose = parent, step @ pose
        return frame, pose, dynamic
