"""What a track's history says of whether it is the static world or an object."""

from __future__ import annotations

import math
from typing import Final, final

from creve_ros.core.algebra import TINY
from creve_ros.core.creve.appearance import CLEAR_EXTENT, Appearance

_CHANCE_EXTENT: Final = 0.1  # that which a few stray points give to any velocity
_SCORE_PER_EXTENT: Final = 10.0  # for each factor of e
_MOST_CONTINUITY: Final = 10.0  # of the score, which a clear view earns in as many seconds
_ESTABLISHED: Final = 2.0  # of that
_AVERAGING_TIME: Final = 1.0  # s
_SHORTEST_MEMORY: Final = 5.0  # s in which the widest extent fades by a factor of e,
_LONGEST_MEMORY: Final = 120.0  # and s once the track has earned all its continuity
_OBJECT_TIME: Final = 0.35  # s beside the world that mark a track as an object
_FORGETTING_RATE: Final = 0.1  # share of the passing time by which that mark fades
_GROWTH: Final = 2.0  # times its extent beside the world: a track this wide has the world's points too


@final
class WorldScore:
    """score = 10 log(the widest extent that the track has kept up) + the seconds that it has been the world, up to 10

    It is a tuned score and no probability. The track with the highest is taken for the world.
    """

    def __init__(self) -> None:
        self.widest_extent = 0.0  # the peak of the average, fading
        self.widest_seen = 0.0  # the same, by its points alone
        self.continuity = 0.0
        self._average_extent = 0.0
        self._memory = _SHORTEST_MEMORY

    @property
    def value(self) -> float:
        return _SCORE_PER_EXTENT * math.log(self.widest_extent + _CHANCE_EXTENT) + self.continuity

    @property
    def is_established(self) -> bool:
        """Whether it has been the world for a while, and has shown more than one object."""
        return self.continuity > _ESTABLISHED

    def add(self, extent: float, duration: float, is_undisputed_world: bool) -> None:
        """A track that may be one object earns next to no continuity, so a wrong start does not last."""
        self._average_extent += (extent - self._average_extent) * min(duration / _AVERAGING_TIME, 1.0)
        self._memory = max(self._memory, _LONGEST_MEMORY * self.continuity / _MOST_CONTINUITY)
        kept = math.exp(-duration / self._memory)
        self.widest_extent = max(self.widest_extent * kept, self._average_extent)
        self.widest_seen = max(self.widest_seen * kept, self._average_extent)
        most = _MOST_CONTINUITY * min(self.widest_extent / CLEAR_EXTENT, 1.0) ** 2
        self.continuity = min(self.continuity + (duration if is_undisputed_world else 0.0), most)

    def vouch_for(self, duration: float) -> None:
        """Another sensor says that it is the world, which counts as a clear view does."""
        self.widest_extent = max(self.widest_extent, CLEAR_EXTENT)
        self.continuity = min(self.continuity + duration, _MOST_CONTINUITY)

    def merge(self, other: WorldScore) -> None:
        self.widest_extent = max(self.widest_extent, other.widest_extent)
        self.widest_seen = max(self.widest_seen, other.widest_seen)
        self.continuity = max(self.continuity, other.continuity)
        self._average_extent = max(self._average_extent, other._average_extent)
        self._memory = max(self._memory, other._memory)


@final
class ObjectEvidence:
    """Two tracks that are seen at the same time, with different velocities, are different things."""

    def __init__(self) -> None:
        self.is_distinct = False  # whether its velocity has been clearly another than the world's
        self.is_object = False
        self.may_be_world = True  # whether it is not an object, or counts as one only for having too few points
        self._time = 0.0  # s for which it has been seen beside the world, fading
        self._extent = 0.0  # its mean in that time

    @property
    def is_object_by_history(self) -> bool:
        """Whether it has been seen beside the world, and is not only unlike it."""
        return self._time > 2 * _OBJECT_TIME

    def add(
        self, seen: Appearance, is_clear: bool, looks_like_world: bool, world_is_seen: bool, duration: float
    ) -> None:
        """A track that is unlike the world gains up to 0.7 s too, so that a few wide scans do not clear it.

        It gains nothing if its view is clear and it only has too few of the points, as the world does in a crowd.
        """
        if looks_like_world and seen.extent > _GROWTH * self._extent:
            self._time *= math.exp(-duration / _OBJECT_TIME)
        if self.is_distinct and (world_is_seen or not (looks_like_world or is_clear)):
            most = _FORGETTING_RATE * _LONGEST_MEMORY if world_is_seen else max(self._time, 2 * _OBJECT_TIME)
            self._time = min(self._time + duration, most)
            self._extent += (seen.extent - self._extent) * duration / max(self._time, TINY)
        else:
            self._time = max(self._time - _FORGETTING_RATE * duration, 0.0)
        self.is_object = self.is_distinct and (not looks_like_world or self._time > _OBJECT_TIME)
        self.may_be_world = not self.is_object or (is_clear and self._time <= _OBJECT_TIME)
