"""Fixed transforms, from /tf_static and from the links on /tf that do not move."""

import math
from typing import NamedTuple

from creve_ros.core.inertial.mounting import SAME_FRAME, Mounting
from creve_ros.pipeline.records import Link, TransformRecord

_MAX_FRAMES = 10_000
_MOVED = 1e-3  # m or rad
_FARTHEST = 100.0  # m along any axis between two frames on one robot


class _Parent(NamedTuple):
    frame: str
    pose: Mounting  # of the child in it
    is_static: bool


def is_plausible(link: Link) -> bool:
    return 0.5 < math.hypot(*link.rotation_xyzw) < 2 and math.hypot(*link.translation) < 1e8


class Transforms:
    def __init__(self) -> None:
        self.version = 0  # rises whenever a look-up may give something new
        self._parents: dict[str, _Parent] = {}  # by child
        self._moving: set[str] = set()

    def add(self, record: TransformRecord) -> None:
        """Links that make no sense are skipped, as tf2 does."""
        for link in record.links:
            child = link.child.lstrip("/")
            old = self._parents.get(child)
            if not is_plausible(link) or (not record.is_static and (child in self._moving or (old and old.is_static))):
                continue
            pose = Mounting.of(link.rotation_xyzw, link.translation)
            if old and not record.is_static:
                if _has_moved(old.pose, pose):
                    self._moving.add(child)
                    del self._parents[child]
                    self.version += 1
            elif len(self._parents) + len(self._moving) < _MAX_FRAMES:
                self._parents[child] = _Parent(link.parent.lstrip("/"), pose, record.is_static)
                self.version += 1

    def mounting(self, frame: str, child: str) -> Mounting | None:
        """The child's pose in the frame, or None if no chain of fixed transforms joins two such frames."""
        if frame == child or self.root(frame) != self.root(child):
            return None
        pose = self._pose_below(frame, child).inverse() @ self._pose_below(child, frame)
        return pose if abs(pose.translation.to_array()).max() <= _FARTHEST else None

    def source(self, frame: str, child: str) -> str:
        """The topic that such a mounting depends on."""
        between = set(self._ancestry(frame)[:-1]) ^ set(self._ancestry(child)[:-1])
        return "/tf_static" if all(self._parents[name].is_static for name in between) else "/tf"

    def may_attach(self, frame: str, parent: str) -> bool:
        """Whether a new link would give that frame neither a second parent nor a second way to this one."""
        return frame not in self._parents and frame not in self._moving and self.root(parent) != frame

    def root(self, frame: str) -> str:
        return self._ancestry(frame)[-1]

    def common_parent(self, frame: str, others: list[str]) -> str:
        """The nearest frame above this one that is also above all those others that are in the same tree."""
        own = self._ancestry(frame)
        related = [ancestry for ancestry in map(self._ancestry, others) if ancestry[-1] == own[-1]]
        return next((name for name in own[1:] if all(name in ancestry for ancestry in related)), frame)

    def _ancestry(self, frame: str) -> list[str]:
        """The frame, its parent, and so on. In a loop, it ends before a frame would come again."""
        frames = {frame: None}
        while (parent := self._parents.get(frame)) and (frame := parent.frame) not in frames:
            frames[frame] = None
        return list(frames)

    def _pose_below(self, frame: str, other: str) -> Mounting:
        """The frame's pose in the nearest one that is above both, so that links further up play no part."""
        pose, shared = SAME_FRAME, set(self._ancestry(other))
        for name in self._ancestry(frame):
            if name not in shared:
                pose = self._parents[name].pose @ pose
        return pose


def _has_moved(before: Mounting, now: Mounting) -> bool:
    turn, shift = before.rotation - now.rotation, before.translation - now.translation
    return max(map(abs, [*turn.entries(), shift.x, shift.y, shift.z])) > _MOVED
