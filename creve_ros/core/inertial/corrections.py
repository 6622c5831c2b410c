"""Correcting a path in hindsight, without making it jump."""

import math
from typing import Final, final

from creve_ros.core.algebra import IDENTITY, TINY, ZERO, Matrix3, Vector3, skew, zero_vector
from creve_ros.core.inertial.mounting import Mounting, MountingError

_BLEND_TIME: Final = 0.3  # s in which all but 1/e of a correction is blended in
_BLEND_SPEED: Final = 0.2  # m/s at which it is at most blended in while the robot stands
_BLEND_SHARE: Final = 0.2  # of the robot's speed, which is added to that limit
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
    The older part of the path is final: it is no longer corrected, and keeps the uncertainty that it had.
    """

    def __init__(self, mounting: Mounting) -> None:
        self._mounting = mounting
        self._error: MountingError | None = None
        self._turn_sigma = ZERO  # the square root of the rotation's covariance
        self._by_turn = self._by_shift = ZERO  # the Jacobians of the part of the path that is not final
        self._final_by_turn = ZERO  # m by which each sigma of the rotation has moved the final part
        self._final_by_shift = ZERO  # the covariance that the translation has given it

    def add(self, move: Vector3, duration: float, attitude: Matrix3, rate: Vector3) -> None:
        self._finalise(1 - math.exp(-duration / _MOUNTING_MEMORY))
        self._by_turn = self._by_turn - skew(move) @ attitude
        self._by_shift = self._by_shift.plus_scaled(attitude @ skew(rate), -duration)

    def correction(self, mounting: Mounting, error: MountingError | None) -> Vector3:
        """Of the path so far, now that this is the best mounting."""
        if error is None or self._error is None or error.since != self._error.since:  # all of the old path is final
            self._finalise(1.0)
            self._final_by_shift, self._by_shift = self._shift_covariance(), ZERO
        if error is not self._error:
            self._turn_sigma = error.rotation.square_root() if error else ZERO
        before, self._mounting, self._error = self._mounting, mounting, error
        if mounting is before:
            return zero_vector()
        turn, shift = before.offset_to(mounting)
        return self._by_turn.times(turn) + self._by_shift.times(shift)

    def covariance(self) -> Matrix3:
        """The rotation's errors at different times are taken to be fully correlated."""
        by_turn = self._final_by_turn + self._by_turn @ self._turn_sigma
        return by_turn.transform(IDENTITY) + self._shift_covariance()

    def _finalise(self, share: float) -> None:
        self._final_by_turn = self._final_by_turn.plus_scaled(self._by_turn @ self._turn_sigma, share)
        self._by_turn = self._by_turn.scaled(1 - share)

    def _shift_covariance(self) -> Matrix3:
        return self._final_by_shift + (self._by_shift.transform(self._error.translation) if self._error else ZERO)
