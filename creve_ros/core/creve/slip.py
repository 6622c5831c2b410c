"""Whether the wheels slip: a sequential test of their speed against the radar's or the IMU's."""

import math
from typing import Final, final

from creve_ros.core.algebra import GATE
from creve_ros.core.creve.step import DECORRELATION_TIME
from creve_ros.core.inertial.filter import VelocityFilter
from creve_ros.core.inertial.wheel_model import Speed
from creve_ros.core.sequential import SIGNIFICANT, SequentialTest

_UNDECIDED: Final = 2.0**2  # squared sigmas of disagreement that are as likely with slip as without
_MOST_PER_SCAN: Final = 2.5  # nats, so that it takes three scans to find a slip, and a bump is none
_HARMLESS_SIGMA: Final = 0.1  # m/s: a reference within this can tell any slip that matters from grip
_RENEWAL_TIME: Final = 1.0  # s from one unaided filter to the next


@final
class SlipTest:
    def __init__(self) -> None:
        self.is_latched = (
            False  # from when the test is significant until it is back at zero. The wheels are then unused
        )
        self.is_reported = False  # whether it is latched, and the latest reference could still show it
        self._test = SequentialTest(0.0, 2 * SIGNIFICANT)
        self._size = 0.0  # m/s: the greatest since it was latched

    def add(self, wheels: Speed, reference: Speed, duration: float, may_report: bool) -> None:
        """`may_report` is false if something else than a slip may explain a disagreement."""
        ratio = min(max(wheels.squared_distance(reference) - _UNDECIDED, -_MOST_PER_SCAN), _MOST_PER_SCAN)
        self._test.add(ratio * duration / DECORRELATION_TIME)
        self.is_latched = self._test.is_significant or (self.is_latched and self._test.score > 0)
        self.is_reported = self.is_latched and may_report
        self._size = max(self._size, abs(wheels.mean - reference.mean)) if self.is_latched else 0.0

    @property
    def is_suspected(self) -> bool:
        return self._test.score > 0

    def can_be_seen_by(self, reference: Speed) -> bool:
        """An inertial solution drifts, and in the end agrees with any speed. That would be no sign of grip."""
        return not self.is_latched or math.sqrt(reference.variance) < max(self._size / (2 * GATE), _HARMLESS_SIGMA)

    def lose_sight(self) -> None:
        """Nothing can tell any longer whether it goes on."""
        self.is_reported = False


@final
class UnaidedFilters:
    """The last two copies of the wheels' filter, which have had the IMU alone since they were made."""

    def __init__(self) -> None:
        self.filters: list[VelocityFilter] = []
        self._renewed_at = 0.0

    def clear(self) -> None:
        self.filters.clear()

    def oldest(self, time: float, aided: VelocityFilter, may_renew: bool) -> VelocityFilter:
        if not self.filters or (may_renew and time - self._renewed_at > _RENEWAL_TIME):
            self.filters, self._renewed_at = [*self.filters[-1:], aided.copy()], time
        return self.filters[0]
