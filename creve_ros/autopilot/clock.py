"""The autopilot's time since its boot, on the host's clock, by TIMESYNC. All times are in nanoseconds."""

from collections import deque

from creve_ros.pipeline.stamps import SECOND

_WINDOW = 30  # answers: enough to include a fast one, and few enough for the clocks to drift by far less than 1 ms
_LEAST_ANSWERS = 3
_MOST_STEP = SECOND // 2000  # of the offset at one answer, so that the IMU's stamps keep their order
_JUMP = SECOND // 20


class AutopilotClock:
    """An answer was stamped between our sending and our receiving. The shortest round trip says best when."""

    def __init__(self) -> None:
        self._asked: deque[int] = deque(maxlen=_WINDOW)
        self._answers: deque[tuple[int, int]] = deque(maxlen=_WINDOW)  # each one's round trip and offset
        self._offset = 0

    @property
    def is_known(self) -> bool:
        return len(self._answers) >= _LEAST_ANSWERS

    @property
    def round_trip(self) -> int:
        """The median. Call it once the clock is known."""
        return sorted(self._answers)[len(self._answers) // 2][0]

    @property
    def shortest_round_trip(self) -> int:
        return min(self._answers)[0]

    def on_host(self, uptime: int) -> int:
        return uptime + self._offset

    def note_request(self, sent: int) -> None:
        self._asked.append(sent)

    def has_asked(self, sent: int) -> bool:
        return sent in self._asked

    def add_answer(self, sent: int, uptime: int, received: int) -> None:
        """One to another program's request is ignored."""
        if not self.has_asked(sent) or received < sent:
            return
        if not sent - _JUMP < self.on_host(uptime) < received + _JUMP:  # one of the clocks has been set
            self._answers.clear()
        self._answers.append((received - sent, (sent + received) // 2 - uptime))
        step = min(self._answers)[1] - self._offset
        self._offset += step if len(self._answers) <= _LEAST_ANSWERS else min(max(step, -_MOST_STEP), _MOST_STEP)
