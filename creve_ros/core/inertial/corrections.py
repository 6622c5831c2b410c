"""Correcting a path in hindsight, without making it jump."""

import math
from typing import Final, final

from creve_ros.core.algebra import TINY, ZERO, Matrix3, Vector3, skew, zero_vector
from creve_ros.core.inertial.mounting import Mounting, MountingError

_BLEND_TIME: Final = 0.3  # s in which all but 1/e of a correction is blended in,
_BLEND_SPEED: Final = 0.2  # but at no more than these m/s,
_BLEND_SHARE: Final = 0.2  # plus this share of the robot's speed
_MOUNTING_MEMORY: Final = 100.0  # s: a mounting that is refined now may have been another so long ago


@final
class Blend:
    """Takes corrections of a position at once, and gives them out gradually."""

    def __init__(self) -> None:
        self.pending = zero_vector()

    def add(self, correction: Vector3) -> None:
        self.pending = self.pending + correction

    def release(self, duration: float, speed: float) -> Vector3:
        """The part for the next so many seconds."""
        fastest = (_BLEND_SPEED + _BLEND_SHARE * speed) * duration / (self.pending.norm() + TINY)
        part = self.pending.scaled(min(1 - math.exp(-duration / _BLEND_TIME), fastest))
        self.pending = self.pending - part
        return part


@final
class MountingEffect:
    """How the position depends on one radar's mounting.

    With the attitude A and the rate w, a move m changes by  (A turn) x m - A (w x shift) dt  when the mounting does.
    """

    def __init__(self, mounting: Mounting) -> None:
        self._mounting = mounting
        self._error: MountingError | None = None
        self._by_turn = self._by_shift = ZERO  # the Jacobians of the position,
        self._lately_by_turn = ZERO  # and of its recent part

    def add(self, move: Vector3, duration: float, attitude: Matrix3, rate: Vector3) -> None:
        by_turn = skew(move) @ attitude
        self._by_turn = self._by_turn - by_turn
        self._lately_by_turn = self._lately_by_turn.scaled(math.exp(-duration / _MOUNTING_MEMORY)) - by_turn
        self._by_shift = self._by_shift.plus_scaled(attitude @ skew(rate), -duration)

    def correction(self, mounting: Mounting, error: MountingError | None) -> Vector3:
        """Of the path so far, now that this is the best mounting."""
        if error is None or self._error is None or error.since != self._error.since:  # the old path is final
            self._lately_by_turn = self._by_shift = ZERO
        before, self._mounting, self._error = self._mounting, mounting, error
        if mounting is before:
            return zero_vector()
        turn, shift = before.offset_to(mounting)
        return self._lately_by_turn.times(turn) + self._by_shift.times(shift)

    def covariance(self) -> Matrix3:
        if (error := self._error) is None:
            return ZERO
        return self._by_turn.transform(error.rotation) + self._by_shift.transform(error.translation)
