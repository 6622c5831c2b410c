"""The IMU's clock, which is the clock of everything that we publish."""

from collections import deque
from statistics import median_low

from creve_ros.core.inertial.samples import ImuValues
from creve_ros.pipeline.clocks.check import JUMP
from creve_ros.pipeline.stamps import SECOND

_CONFIRMATIONS = 3  # samples in a row that make a jump a new clock
_FROZEN = SECOND // 10  # of arrival time under one stamp
_RECENT = SECOND // 16  # longer than a serial port bunches samples
_JITTER = SECOND // 100
_OVERFLOW = SECOND + 2**32  # by which a wrong nanosecond field can put a stamp off
_BUNCH_MEMORY = 400  # samples for which a bunch makes us expect more

Timed = tuple[int, ImuValues]


class StampsFromArrival:
    """Stamps for an IMU whose own are right in their whole seconds at best."""

    def __init__(self) -> None:
        self._last = (0, 0)  # stamp and arrival
        self._rollovers: deque[int] = deque(maxlen=5)  # stamp minus arrival, at the moments when a new second began
        self._offset: int | None = None

    def add(self, stamp: int, arrival: int) -> None:
        before, came = self._last
        if 0 < stamp // SECOND - before // SECOND <= 1 and stamp % SECOND < JUMP < stamp - before:
            self._rollovers.append(stamp // SECOND * SECOND - (came + arrival) // 2)
        self._last = (stamp, arrival)

    def restamp(self, stamp: int, arrival: int) -> int:
        """By the rollovers if they agree. Until then, its clock is taken for the host's if it is anywhere near."""
        if self._rollovers and max(self._rollovers) - min(self._rollovers) < _RECENT:
            self._offset = median_low(self._rollovers)
        elif self._offset is None or len(self._rollovers) > 1:
            self._offset = 0 if abs(stamp - arrival) < _OVERFLOW else self._offset or stamp - arrival
        return arrival + self._offset


class ImuClock:
    """Repairs the IMU's stamps, and tells what its clock showed when something else arrived."""

    def __init__(self, overlap: int = 0) -> None:
        """A jump back by more than `overlap` counts among the `rewinds`."""
        self._overlap = overlap
        self.newest: int | None = None  # the latest stamp passed on
        self.heard_at: int | None = None  # the arrival of the latest sample that belongs to this clock
        self.jumps = self.rewinds = self.replaced = self.bunched = self.reordered = 0
        self._recent: deque[tuple[int, int]] = deque(maxlen=64)  # arrival, stamp
        self._rate_samples: deque[tuple[int, int]] = deque(maxlen=3)  # the same, a second apart
        self._period = 0.0
        self._unconfirmed: list[tuple[int, int, ImuValues]] = []
        self._bunch: list[
            tuple[int, ImuValues]
        ] = []  # arrival and values of samples that share the last anchor's stamp
        self._expect_bunches = 0
        self._last_values: ImuValues | None = None

    @property
    def running(self) -> bool:
        return bool(self._recent)

    @property
    def last_stamp(self) -> int:
        return self._recent[-1][1]

    def repairs(self) -> dict[str, int]:
        """How many stamps have been wrong in each way."""
        counts = self.replaced, self.bunched, self.reordered, self.jumps
        return dict(zip(("zero or frozen", "bunched", "out of order", "jumps"), counts))

    def at(self, arrival: int) -> int:
        """The IMU's time at this arrival time, going by the recent sample that was delayed least.

        If the latest is much later than that one, the whole machine has stalled, and so has whatever else arrived.
        """
        if not self._recent:
            return arrival
        rate, since = self._rate(), self._recent[-1][0] - _RECENT
        readings = [stamp + int(rate * (arrival - came)) for came, stamp in self._recent if came >= since]
        return min(max(readings), readings[-1] + _JITTER)

    def add(self, stamp: int, arrival: int, values: ImuValues) -> list[Timed]:
        """The samples that are ready, with usable stamps."""
        if stamp <= 0:
            self.replaced += 1
            stamp = self.at(arrival)
        if not self._recent:
            return self._advance(stamp, arrival, values)
        came, last = self._recent[-1]
        step = stamp - last
        if step <= -JUMP or (step >= JUMP and step >= JUMP + 2 * (arrival - came)):
            return self._after_jump(stamp, arrival, values)
        self._unconfirmed.clear()
        self.heard_at = arrival
        if abs(step) <= self._period / 4 + 20_000:
            return self._same_stamp(arrival, values)
        if step < 0:
            self.reordered += 1
            return [(stamp, values)]
        return self._advance(stamp, arrival, values)

    def _advance(self, stamp: int, arrival: int, values: ImuValues) -> list[Timed]:
        ready = self._spread_bunch() if self._bunch else []
        if self._recent:
            came, last = self._recent[-1]
            period = (stamp - last) / (len(ready) or 1)
            self._period = min(period, 1.1 * self._period) if self._period else min(period, 2e6)
            if abs(arrival - came) > SECOND // 2:  # a pause says nothing of the rate
                self._rate_samples.clear()
        if not self._rate_samples or arrival - self._rate_samples[-1][0] > SECOND:
            self._rate_samples.append((arrival, stamp))
        self._recent.append((arrival, stamp))
        self.heard_at, self._last_values = arrival, values
        if self._expect_bunches:
            self._expect_bunches -= 1
            self._bunch = [(arrival, values)]
            return ready
        if self.newest is None or stamp > self.newest:
            self.newest = stamp
        return [*ready, (stamp, values)]

    def _same_stamp(self, arrival: int, values: ImuValues) -> list[Timed]:
        """A message sent twice, one of a bunch that a driver stamped at once, or a frozen clock."""
        if arrival - self._recent[-1][0] > _FROZEN:
            late, self._bunch = [*self._bunch, (arrival, values)], []
            self.replaced += len(late)
            self.newest = self.at(arrival)
            return [(self.at(came), sample) for came, sample in late]
        if values != self._last_values and len(self._bunch) < _BUNCH_MEMORY:
            self.bunched += 1
            self._bunch.append((arrival, values))
            self._expect_bunches, self._last_values = _BUNCH_MEMORY // len(self._bunch), values
        return []

    def _spread_bunch(self) -> list[Timed]:
        """The samples of a bunch were measured evenly, up to its stamp."""
        bunch, self._bunch = self._bunch, []
        if self.newest is None or self.newest >= self.last_stamp:
            return []
        end = self.last_stamp
        start, self.newest = max(self.newest, end - JUMP), end
        return [(start + (end - start) * (k + 1) // len(bunch), values) for k, (_, values) in enumerate(bunch)]

    def _after_jump(self, stamp: int, arrival: int, values: ImuValues) -> list[Timed]:
        if self._unconfirmed and abs(stamp - self._unconfirmed[-1][0]) >= JUMP:
            self._unconfirmed.clear()
        self._unconfirmed.append((stamp, arrival, values))
        if len(self._unconfirmed) < _CONFIRMATIONS:
            return []
        self.jumps += 1
        if stamp < self.last_stamp - self._overlap:
            self.rewinds += 1
        confirmed, self._unconfirmed, self._bunch, self.newest = self._unconfirmed, [], [], None
        self._expect_bunches = 0
        self._recent.clear()
        self._rate_samples.clear()
        return [timed for sample in confirmed for timed in self.add(*sample)]

    def _rate(self) -> float:
        """IMU seconds for each second of arrival time: 1, unless a bag is being played at another rate."""
        (first_arrival, first_stamp), (arrival, stamp) = self._rate_samples[0], self._recent[-1]
        elapsed = arrival - first_arrival
        if elapsed < SECOND // 5:
            return 1.0
        rate = (stamp - first_stamp) / elapsed
        return 1.0 if abs(rate - 1) < 0.03 + _RECENT / elapsed else min(rate, 100.0)
