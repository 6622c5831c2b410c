"""Which twists go to the autopilot. None is ever repeated or held back, so a gap reaches its failsafe as silence."""

from collections import deque
from itertools import pairwise
from statistics import median_low
from typing import Any

from creve_ros.autopilot.firmware import OLDEST_TWIST, Firmware, Values
from creve_ros.autopilot.velocity import BodyVelocity
from creve_ros.errors import CreveError
from creve_ros.pipeline.stamps import SECOND

_MOST_AHEAD = SECOND // 20  # by which a stamp may be ahead of the clock
_HISTORY = 31  # twists
_LEAST_HISTORY = 10


class UnusableTwistError(CreveError):
    """It says why a twist is not sent."""


class VelocitySender:
    def __init__(self, firmware: Firmware) -> None:
        self._firmware = firmware
        self._sent: deque[tuple[int, int]] = deque(maxlen=_HISTORY)  # each twist's stamp, and when it was sent

    @property
    def latency(self) -> int | None:
        """The median from a twist's stamp to its sending, in ns."""
        return median_low(at - stamp for stamp, at in self._sent) if len(self._sent) >= _LEAST_HISTORY else None

    @property
    def is_too_seldom(self) -> bool:
        stamps = [stamp for stamp, _ in self._sent]
        intervals = [later - earlier for earlier, later in pairwise(stamps)]
        return len(stamps) >= _LEAST_HISTORY and median_low(intervals) >= 0.95 * OLDEST_TWIST

    def message_for(self, velocity: BodyVelocity, now: int, values: Values) -> Any:
        """None if it comes sooner after the last than the autopilot accepts."""
        firmware, age = self._firmware, now - velocity.stamp
        if not velocity.is_sound:
            raise UnusableTwistError("a twist has NaN or no variance, so it is not sent: check what publishes it")
        if not -_MOST_AHEAD < age < OLDEST_TWIST:
            raise UnusableTwistError(
                f"a twist is {age / SECOND:.3f} s old, so it is not sent: the autopilot needs less than "
                f"{OLDEST_TWIST / SECOND:g} s. Check the computer's load, the radar's delay and use_sim_time"
            )
        interval = OLDEST_TWIST // 2
        if self._sent and now >= self._sent[-1][1]:  # or else the clock has been set back
            last_stamp, sent_at = self._sent[-1]
            interval = velocity.stamp - last_stamp
            if (
                interval <= 0
                or (now - sent_at if firmware.is_timed_by_arrival else interval) < firmware.shortest_interval
            ):
                return None
        interval = min(max(interval, firmware.shortest_interval), OLDEST_TWIST)
        if (message := firmware.message(velocity, interval / SECOND, values)) is None:
            raise UnusableTwistError(
                f"a twist is too uncertain on one axis for {firmware.name}, which trusts all three alike, so it is not "
                "sent: the radar needs points at several heights and to both sides"
            )
        self._sent.append((velocity.stamp, now))
        return message
