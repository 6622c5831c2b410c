"""When a message arrived, from what the middleware tells of it."""

from collections import deque
from collections.abc import Mapping
from typing import Any

from creve_ros.pipeline.stamps import SECOND

_SAME_CLOCK = SECOND // 4  # a publisher whose quickest message took at most this long shares our clock


class ArrivalClock:
    """Fast DDS notes the time of arrival. Cyclone gives 0 or the time of the take, so that of sending stands in."""

    def __init__(self) -> None:
        self._lags: deque[int] = deque(maxlen=32)  # for each batch, the least time from sending to taking

    def times(self, infos: list[Mapping[str, Any]], asked: int, now: int) -> list[int]:
        """For messages in their order, the last of which were taken between `asked` and `now`. They never go back."""
        times = [info.get("received_timestamp") or now for info in infos]
        sent = [info.get("source_timestamp") or 0 for info in infos]
        if max(sent) and all(time >= asked for time, told in zip(times, sent) if told):
            self._lags.append(now - max(sent))
            offset = 0 if 0 <= (lag := min(self._lags)) < _SAME_CLOCK else lag
            times = [told + offset if told else now for told in sent]
        latest = now
        for k in reversed(range(len(times))):  # Humble says nothing of the one that woke us, but it came first
            latest = times[k] = min(times[k], latest)
        return times
