"""Which clock to trust: the radar's stamps, the IMU's stamps, or the times of arrival.

A sensor measures at even intervals, so a sound clock shows its messages evenly spaced. Each sensor's stamps are
compared with the arrivals, and where the two differ, the third clock says which has failed:

    one sensor's stamps crawl, or keep jumping      those stamps; the arrivals replace them
    the arrivals go back, and no stamp does         the arrivals; the stamps are used
    both sensors' stamps jump together              neither: a bag has looped, or the sensors' clock was set

All verdicts are made here. `ImuClock` and `ScanClock` carry them out.
"""

from collections import deque
from collections.abc import Iterable, Sequence
from enum import Enum
from itertools import pairwise
from statistics import median_low

from creve_ros.pipeline.stamps import SECOND

JUMP = SECOND // 4  # a larger change of stamp minus arrival is no jitter
SAME_CLOCK = SECOND  # a stamp this near the IMU's time on arrival is taken as it is
_MEMORY = 3 * SECOND  # for which a jump counts, and a verdict stands
_CRAWL = 200  # times as slowly as the arrivals: no bag is played at such a rate
_FREEZE = 100_000  # times as slowly
_CRAWL_TIME = SECOND // 12
_FROZEN = SECOND // 20_000  # a scan's step. TI's ROS 2 stamps move by a microsecond a second
_MAX_BACKLOG = 20 * SECOND
_ALTERNATIONS = 3  # between two offsets, which a single jump or a wild stamp does not give

IMU_STAMPS_FAILED = (
    "the IMU's stamps are wrong, as they stall and jump while its messages arrive evenly: check how its driver fills "
    "in the nanosecond field. The times of arrival are used in their place"
)


def arrival_failed(step: int) -> str:
    return (
        f"the clock of the recorder or host was set back by {abs(step) / SECOND:.1f} s, while the sensors' stamps went "
        "on evenly. The stamps are trusted. To avoid this, let the clock settle before you start"
    )


class StampSource(Enum):
    """Where a scan's time came from; the values complete the sentence "The radar's stamps ..."."""

    HEADER = "are used as they are"
    TRIGGER = "come from the trigger topic"
    ZERO = "are zero"
    FROZEN = "are frozen"
    UNEVEN = "stall and jump, as they do if the nanosecond field is wrong"
    OTHER_CLOCK = "are on another clock than the IMU's"

    @property
    def replaced(self) -> bool:
        return self not in (StampSource.HEADER, StampSource.TRIGGER)


class StampsAgainstArrival:
    """Of one sensor. Its offset, stamp minus arrival, is the median of three, so that one wild stamp is no jump."""

    def __init__(self) -> None:
        self.jumps: deque[tuple[int, int]] = deque(maxlen=2)  # the latest of its stamps: the arrival, and by how much
        self.set_back = 0  # by which the arrivals went back at the latest message, if they did
        self._crawled_at: int | None = None
        self._offsets = (0, 0)  # of the two messages before
        self._offset = 0
        self._last: tuple[int, int] | None = None  # stamp and arrival
        self._block = (0, 0)  # the same, where the stamps were last seen to advance

    def add(self, stamp: int, arrival: int) -> None:
        offset, last, self._last = stamp - arrival, self._last, (stamp, arrival)
        if last is None:
            self._offsets, self._offset, self._block = (offset, offset), offset, (stamp, arrival)
            return
        step, gap, (first, second) = stamp - last[0], arrival - last[1], self._offsets
        self.set_back = step - gap if gap < -JUMP and abs(step) < JUMP else 0
        if abs(gap) > JUMP:  # the arrivals are uneven themselves, so they are no evidence against the stamps
            self.jumps.clear()
            self._offsets, self._offset, self._block = (offset, offset), offset, (stamp, arrival)
            return
        median = max(min(first, second), min(max(first, second), offset))
        if abs(median - self._offset) > JUMP:
            self._note_jump(arrival, median - self._offset)
        self._offsets, self._offset = (second, offset), median
        if arrival - self._block[1] > _CRAWL_TIME:
            advance, elapsed = stamp - self._block[0], arrival - self._block[1]
            is_frozen = advance <= elapsed // _FREEZE and stamp % SECOND > 0  # which needs no other clock to show
            if 0 <= advance < elapsed // _CRAWL and not is_frozen:
                self._crawled_at = arrival
            self._block = (stamp, arrival)

    def _note_jump(self, arrival: int, size: int) -> None:
        """Forward jumps in quick succession count as one: a backlog is arriving, and some of its messages are lost."""
        if self.jumps and min(size, self.jumps[-1][1]) > 0 and arrival - self.jumps[-1][0] < JUMP:
            self.jumps.pop()
        self.jumps.append((arrival, size))

    def is_uneven(self, now: int, others: Iterable["StampsAgainstArrival"]) -> bool:
        """Whether its stamps crawl, or have jumped twice where those of no other sensor have."""
        if self._crawled_at is not None and abs(now - self._crawled_at) < _MEMORY:
            return True
        if len(self.jumps) < 2 or abs(now - self.jumps[0][0]) > _MEMORY:
            return False
        at, size = self.jumps[0]
        return not any(abs(at - then) < SAME_CLOCK and abs(size - by) < JUMP for o in others for then, by in o.jumps)


class RadarStampCheck:
    """One radar's stamps against the arrivals, and against the IMU's clock."""

    def __init__(self, delay: int) -> None:
        self.against_arrival = StampsAgainstArrival()
        self._delay = delay
        self._previous: int | None = None  # the last stamp that was not zero
        self._trusted = False
        self._untrusted_scans = 0

    def forget(self) -> None:
        """Call when the IMU's clock has jumped or has only just started."""
        self._trusted, self._untrusted_scans = False, 0

    def is_surprising(self, stamp: int) -> bool:
        """Whether a good stamp has jumped. If the bag has looped or paused, the next IMU sample will show it."""
        return self._trusted and stamp > 0 and self._previous is not None and abs(stamp - self._previous) > SAME_CLOCK

    def judge(
        self, stamp: int, following: int | None, is_uneven: bool, imu_times: Sequence[int], imu_alive: bool
    ) -> StampSource:
        """`imu_times` are what the IMU's clock may have shown when the scan arrived: none if it has never run."""
        if stamp <= 0:
            return StampSource.ZERO
        neighbour = following if self._previous is None and not imu_times else self._previous
        step = None if self._previous is None else stamp - self._previous
        self._previous = stamp
        if is_uneven:
            return StampSource.UNEVEN
        if neighbour is not None and abs(stamp - neighbour) < _FROZEN:
            return StampSource.FROZEN
        self._trusted = self._is_on_the_imus_clock(stamp, step, imu_times, imu_alive)
        self._untrusted_scans = 0 if self._trusted else self._untrusted_scans + 1
        return StampSource.HEADER if self._trusted else StampSource.OTHER_CLOCK

    def _is_on_the_imus_clock(self, stamp: int, step: int | None, imu_times: Sequence[int], imu_alive: bool) -> bool:
        if not imu_times:  # any clock will do, but a step back has to be confirmed by the next scan
            return step is None or step > -SAME_CLOCK
        if self._trusted and step is not None and step > -SAME_CLOCK and not imu_alive:
            return True
        measured = stamp - self._delay
        distance = max(min(imu_times) - max(stamp, measured), min(stamp, measured) - max(imu_times))
        if self._trusted and step is not None and abs(step) < SAME_CLOCK:
            return distance < _MAX_BACKLOG
        return distance < (SAME_CLOCK // 2 if self._untrusted_scans > 2 else SAME_CLOCK)


def overlap_in_a_recording(offsets: Iterable[Sequence[int]]) -> int | None:
    """By how much a recorder's clock was set back, given each sensor's offsets over a short stretch of its bag.

    A bag is read in the order of arrival. So messages from before and after the step come in turns, and every sensor's
    offset alternates between the same two values. Each sequence begins with the offset from before.
    """
    steps = []
    for first, *later in offsets:
        differences = [offset - first for offset in later]
        if not (others := [difference for difference in differences if abs(difference) > JUMP]):
            return None
        step = median_low(others)
        turns = sum((abs(a) > JUMP) != (abs(b) > JUMP) for a, b in pairwise([0, *differences]))
        if turns < _ALTERNATIONS or max(others) - min(others) > JUMP:
            return None
        steps.append(step)
    return median_low(steps) if steps and max(steps) - min(steps) < JUMP else None
