"""When a scan was measured, on the IMU's clock."""

from collections import deque
from enum import Enum
from statistics import median_low

from creve_ros.config import RadarConfig
from creve_ros.pipeline.header import SECOND
from creve_ros.pipeline.imu_clock import ImuClock

SAME_CLOCK = SECOND  # a stamp this near the IMU's time on arrival is taken as it is
_FROZEN = SECOND // 10_000  # TI's ROS 2 stamps move by a microsecond a second
_ON_TIME = SECOND // 1000
_MAX_BACKLOG = 20 * SECOND


class StampSource(Enum):
    """Where a scan's time came from; the values complete the sentence "The radar's stamps ..."."""

    HEADER = "are used as they are"
    TRIGGER = "come from the trigger topic"
    ZERO = "are zero"
    FROZEN = "are frozen"
    OTHER_CLOCK = "are on another clock than the IMU's"

    @property
    def replaced(self) -> bool:
        return self not in (StampSource.HEADER, StampSource.TRIGGER)


class ScanClock:
    def __init__(self, config: RadarConfig, imu: ImuClock) -> None:
        self._config = config
        self._imu = imu
        self._delay = round(config.delay * SECOND)
        self._previous: int | None = None  # the last header stamp that was not zero
        self._trusted = False
        self._latencies: deque[int] = deque(maxlen=15)  # arrival minus stamp, of scans with good stamps
        self._offsets: deque[int] = deque(maxlen=31)  # the same, of scans on another clock
        self._triggers: deque[int] = deque(maxlen=256)

    def add_trigger(self, stamp: int) -> None:
        if self._triggers and stamp < self._triggers[-1] - SECOND:
            self._triggers.clear()
        if not self._triggers or stamp > self._triggers[-1]:
            self._triggers.append(stamp)

    def forget(self) -> None:
        """Call when the IMU's clock has jumped or has only just started."""
        self._trusted = False
        self._latencies.clear()
        self._offsets.clear()

    def is_surprising(self, header: int) -> bool:
        """Whether a good stamp has jumped. If the bag has looped or paused, the next IMU sample will show it."""
        return self._trusted and header > 0 and self._previous is not None and abs(header - self._previous) > SAME_CLOCK

    def stamp(
        self, header: int, now: int, imu_alive: bool, following: int | None, holds_a_frame: bool
    ) -> tuple[int, StampSource]:
        """`now` is the scan's arrival on the IMU's clock, and `following` the next scan's header stamp if known."""
        stamp, source = self._choose(header, now, imu_alive, following)
        trigger = self._trigger(stamp, holds_a_frame)
        if trigger is not None:
            return trigger + round(self._config.trigger_offset * SECOND), StampSource.TRIGGER
        return stamp - self._delay, source

    def _choose(self, header: int, now: int, imu_alive: bool, following: int | None) -> tuple[int, StampSource]:
        by_arrival = now - (median_low(self._latencies) if self._latencies else 0)
        if header <= 0:
            return by_arrival, StampSource.ZERO
        neighbour = following if self._previous is None and not self._imu.running else self._previous
        step = None if self._previous is None else header - self._previous
        self._previous = header
        if neighbour is not None and abs(header - neighbour) < _FROZEN:
            return by_arrival, StampSource.FROZEN

        self._trusted = self._is_on_our_clock(header, now, step, imu_alive)
        if self._trusted:
            self._latencies.append(now - header)
            self._offsets.clear()
            return header, StampSource.HEADER
        # A clock of the radar's own still spaces the scans better than their arrivals do.
        if self._offsets and abs(by_arrival - header - median_low(self._offsets)) > SECOND // 4:
            self._offsets.clear()
        self._offsets.append(by_arrival - header)
        return header + median_low(self._offsets), StampSource.OTHER_CLOCK

    def _is_on_our_clock(self, header: int, now: int, step: int | None, imu_alive: bool) -> bool:
        if not self._imu.running:  # any clock will do, but a step back has to be confirmed by the next scan
            return step is None or step > -SAME_CLOCK
        if self._trusted and step is not None and step > -SAME_CLOCK and not imu_alive:
            return True
        measured, times = header - self._delay, (now, self._imu.last_stamp) if imu_alive else (now,)
        distance = max(min(times) - max(header, measured), min(header, measured) - max(times))
        if self._trusted and step is not None and abs(step) < SAME_CLOCK:
            return distance < _MAX_BACKLOG
        return distance < (SAME_CLOCK // 2 if len(self._offsets) > 2 else SAME_CLOCK)

    def _trigger(self, stamp: int, holds_a_frame: bool) -> int | None:
        """The latest trigger can be a frame too new, so `radar.delay` picks; without one, the driver's habit does."""
        if len(self._triggers) < 2:
            return None
        triggers = list(self._triggers)[-64:]
        period = median_low(later - earlier for earlier, later in zip(triggers[-8:], triggers[-8:][1:]))
        expected = stamp - self._delay
        if not self._delay:
            expected = max((trigger for trigger in triggers if trigger <= stamp + period // 10), default=0)
            if stamp - expected > 1.5 * period:
                return None
            # Such a driver stamps a frame as it passes it on, after the next trigger; unless it has been restamped.
            since = stamp - expected
            restamped = min(abs(since), abs(since - self._config.trigger_offset * SECOND)) < _ON_TIME
            expected -= period if holds_a_frame and not restamped else 0
        nearest = min(triggers, key=lambda trigger: abs(trigger - expected))
        return nearest if abs(nearest - expected) < 0.6 * period else None
