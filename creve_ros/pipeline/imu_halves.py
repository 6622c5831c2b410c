"""An IMU that sends acceleration and angular velocity on two topics, each at its own rate."""

from collections import deque
from collections.abc import Callable

from creve_ros.pipeline.header import SECOND
from creve_ros.pipeline.imu import ImuSample

_LONGEST_WAIT = SECOND // 20  # for the acceleration that follows a gyro sample; then the latest one will do
_SILENCE = SECOND // 4  # after which that is too old


class ImuHalves:
    """Gives each gyro sample the acceleration at its stamp."""

    def __init__(self, deliver: Callable[[ImuSample, int], None]) -> None:
        self._deliver = deliver
        self._forces: deque[ImuSample] = deque(maxlen=64)
        self._rates: deque[tuple[ImuSample, int]] = deque()
        self._force_arrival = 0

    def add_force(self, sample: ImuSample, arrival: int) -> None:
        if self._forces and sample.stamp <= self._forces[-1].stamp:
            self._forces.clear()
        self._forces.append(sample)
        self._force_arrival = arrival
        self._join(arrival)

    def add_rate(self, sample: ImuSample, arrival: int) -> None:
        self._rates.append((sample, arrival))
        self._join(arrival)

    def _join(self, now: int) -> None:
        while self._rates:
            rate, arrival = self._rates[0]
            if now - arrival < _LONGEST_WAIT and not (self._forces and self._forces[-1].stamp >= rate.stamp):
                return
            self._rates.popleft()
            if self._forces and arrival - self._force_arrival < _SILENCE:
                ax, ay, az = self._force_at(rate.stamp)
                self._deliver(ImuSample(rate.stamp, self._forces[-1].frame, (ax, ay, az, *rate.values[3:])), arrival)

    def _force_at(self, stamp: int) -> tuple[float, ...]:
        later = self._forces[-1]
        for earlier in reversed(self._forces):
            if earlier.stamp <= stamp < later.stamp:
                share = (stamp - earlier.stamp) / (later.stamp - earlier.stamp)
                return tuple(a + share * (b - a) for a, b in zip(earlier.values[:3], later.values))
            if earlier.stamp <= stamp:
                break
            later = earlier
        return self._forces[-1].values[:3]
