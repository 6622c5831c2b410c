"""An IMU that sends acceleration and angular velocity on two topics, each at its own rate."""

from collections import deque
from collections.abc import Callable

from creve_ros.pipeline.records import ImuRecord
from creve_ros.pipeline.stamps import SECOND

_LONGEST_WAIT = SECOND // 20  # for the acceleration that follows a gyro sample; then the latest one will do
_SILENCE = SECOND // 4  # after which that is too old


class SplitTopics:
    """Gives each gyro sample the acceleration at its stamp."""

    def __init__(self, gyro_topic: str, deliver: Callable[[ImuRecord], None]) -> None:
        self._gyro_topic, self._deliver = gyro_topic, deliver
        self._forces: deque[ImuRecord] = deque(maxlen=64)
        self._rates: deque[ImuRecord] = deque()

    def add(self, record: ImuRecord) -> None:
        if record.topic == self._gyro_topic:
            self._rates.append(record)
        else:
            if self._forces and record.stamp <= self._forces[-1].stamp:
                self._forces.clear()
            self._forces.append(record)
        self._join(record.arrival)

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
