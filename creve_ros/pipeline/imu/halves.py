"""An IMU that sends acceleration and angular velocity in separate messages: on two topics, or by turns on one."""

from collections import deque
from collections.abc import Callable

from creve_ros.pipeline.records import ImuRecord
from creve_ros.pipeline.stamps import SECOND

_LONGEST_WAIT = SECOND // 20  # for the acceleration that follows a gyro sample; then the latest one will do
_SILENCE = SECOND // 4  # after which that is too old
_TURNS = 3  # from one half to the other, which show that a single topic has them by turns


class Halves:
    """Gives each gyro sample the acceleration at its stamp. Whole samples are passed on as they are."""

    def __init__(self, gyro_topic: str, deliver: Callable[[ImuRecord], None]) -> None:
        """`gyro_topic` is empty if there is only one topic."""
        self._gyro_topic, self._deliver = gyro_topic, deliver
        self._forces: deque[ImuRecord] = deque(maxlen=64)
        self._rates: deque[ImuRecord] = deque()
        self._turns, self._turned_at, self._had_force = 0, 0, False

    def add(self, record: ImuRecord) -> None:
        if self._gyro_topic:
            is_rate = record.topic == self._gyro_topic
        else:
            ax, ay, az, wx, wy, wz = record.values
            is_rate = not abs(ax) + abs(ay) + abs(az) > 0  # the absent half is all zeros, or NaN
            if not self._come_by_turns(is_rate, not is_rate and abs(wx) + abs(wy) + abs(wz) > 0, record.arrival):
                self._deliver(record)
                return
        if is_rate:
            self._rates.append(record)
        else:
            if self._forces and record.stamp <= self._forces[-1].stamp:
                self._forces.clear()
            self._forces.append(record)
        self._join(record.arrival)

    def _come_by_turns(self, is_rate: bool, is_whole: bool, now: int) -> bool:
        if is_whole or abs(now - self._turned_at) > _SILENCE:
            self._turns = 0
        if not is_whole and is_rate == self._had_force:
            self._turns, self._turned_at, self._had_force = self._turns + 1, now, not is_rate
        return self._turns >= _TURNS

    def _join(self, now: int) -> None:
        while self._rates:
            rate, force = self._rates[0], self._forces[-1] if self._forces else None
            if now - rate.arrival < _LONGEST_WAIT and not (force and force.stamp >= rate.stamp):
                return
            self._rates.popleft()
            if force and rate.arrival - force.arrival < _SILENCE:
                ax, ay, az = self._force_at(rate.stamp)
                self._deliver(ImuRecord(rate.arrival, rate.stamp, (ax, ay, az, *rate.values[3:]), force.frame))

    def _force_at(self, stamp: int) -> tuple[float, ...]:
        """Interpolated, or else the nearest."""
        later = self._forces[-1]
        for earlier in reversed(self._forces):
            if earlier.stamp <= stamp:
                share = (stamp - earlier.stamp) / (later.stamp - earlier.stamp) if later is not earlier else 0.0
                return tuple(a + share * (b - a) for a, b in zip(earlier.values[:3], later.values))
            later = earlier
        return later.values[:3]
