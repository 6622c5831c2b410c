"""When a scan was measured, on the IMU's clock."""

from collections import deque
from statistics import median_low

from creve_ros.config import RadarConfig
from creve_ros.pipeline.clocks.check import JUMP, RadarStampCheck, StampSource
from creve_ros.pipeline.clocks.imu_clock import ImuClock
from creve_ros.pipeline.stamps import SECOND

_ON_TIME = SECOND // 1000


class ScanClock:
    def __init__(self, config: RadarConfig, imu: ImuClock) -> None:
        self._config = config
        self._imu = imu
        self._delay = round(config.delay * SECOND)
        self.check = RadarStampCheck(self._delay)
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
        self.check.forget()
        self._latencies.clear()
        self._offsets.clear()

    def stamp(
        self, header: int, following: int | None, is_uneven: bool, now: int, imu_alive: bool, is_one_scan_late: bool
    ) -> tuple[int, StampSource]:
        """`following` is the next scan's header stamp if known, and `now` this one's arrival on the IMU's clock."""
        imu_times = () if not self._imu.running else (now, self._imu.last_stamp) if imu_alive else (now,)
        source = self.check.judge(header, following, is_uneven, imu_times, imu_alive)
        stamp = self._on_the_imus_clock(header, now, source)
        trigger = self._trigger(stamp, is_one_scan_late)
        if trigger is not None:
            return trigger + round(self._config.trigger_offset * SECOND), StampSource.TRIGGER
        return stamp - self._delay, source

    def _on_the_imus_clock(self, header: int, now: int, source: StampSource) -> int:
        if source is StampSource.HEADER:
            self._latencies.append(now - header)
            self._offsets.clear()
            return header
        if source is StampSource.UNEVEN:  # the latencies came from those same stamps
            self._latencies.clear()
        by_arrival = now - (median_low(self._latencies) if self._latencies else 0)
        if source is not StampSource.OTHER_CLOCK:
            return by_arrival
        # A clock of the radar's own still spaces the scans better than their arrivals do.
        if self._offsets and abs(by_arrival - header - median_low(self._offsets)) > JUMP:
            self._offsets.clear()
        self._offsets.append(by_arrival - header)
        return header + median_low(self._offsets)

    def _trigger(self, stamp: int, is_one_scan_late: bool) -> int | None:
        """The latest trigger can be a frame too new, so `radar.delay` picks one. Without a delay, the layout does."""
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
            expected -= period if is_one_scan_late and not restamped else 0
        nearest = min(triggers, key=lambda trigger: abs(trigger - expected))
        return nearest if abs(nearest - expected) < 0.6 * period else None
