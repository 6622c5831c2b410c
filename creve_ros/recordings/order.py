"""Putting a bag's messages back in their true order, after the recorder's clock was set back."""

from collections import defaultdict, deque
from collections.abc import Callable, Iterator
from typing import Any

from creve_ros.messages.incoming import nanoseconds
from creve_ros.pipeline.clocks.check import JUMP, arrival_failed, overlap_in_a_recording
from creve_ros.pipeline.stamps import SECOND

Arrived = tuple[str, int, Any]  # topic, arrival, and the message or its record

_LOOK_AHEAD = SECOND // 2
_MOST_HELD = 200_000  # messages
_LEAST_MESSAGES = 4  # of a sensor in that time, for it to be asked


def in_true_order(messages: Iterator[Arrived], note: Callable[[str], None]) -> Iterator[Arrived]:
    """The arrivals after such a step are moved, so that they go on from those before it."""
    offsets: dict[str, int] = {}  # stamp minus arrival, of each topic's latest message
    ahead: deque[Arrived] = deque()
    shift, checked_until = 0, None
    while item := ahead.popleft() if ahead else next(messages, None):
        topic, arrival, message = item
        offset = _offset(item)
        jumped = offset is not None and abs(offset - offsets.get(topic, offset)) > JUMP
        if jumped and (checked_until is None or arrival > checked_until):
            checked_until = arrival + _LOOK_AHEAD
            while (
                (not ahead or ahead[-1][1] < checked_until)
                and len(ahead) < _MOST_HELD
                and (more := next(messages, None))
            ):
                ahead.append(more)
            if step := _overlap([item, *ahead], offsets):
                note(arrival_failed(step))
                ahead.appendleft(item)
                later: list[Arrived] = []
                for topic, arrival, message in _earlier_part(ahead, messages, offsets, step, later):
                    yield topic, arrival + shift, message
                shift += max(step, arrival - later[0][1])
                ahead.extendleft(reversed(later))
                offsets.clear()
                continue
        if offset is not None:
            offsets[topic] = offset
        yield (topic, arrival + shift, message) if shift else item


def _offset(item: Arrived) -> int | None:
    """None for a message without a stamp."""
    _, arrival, message = item
    stamp = getattr(getattr(message, "header", message), "stamp", 0)
    stamp = stamp if isinstance(stamp, int) else nanoseconds(stamp)
    return stamp - arrival if stamp > 0 else None


def _overlap(stretch: list[Arrived], before: dict[str, int]) -> int | None:
    found = defaultdict(list)
    for item in stretch:
        if item[0] in before and (offset := _offset(item)) is not None:
            found[item[0]].append(offset)
    return overlap_in_a_recording([before[topic], *own] for topic, own in found.items() if len(own) >= _LEAST_MESSAGES)


def _earlier_part(
    ahead: deque[Arrived], rest: Iterator[Arrived], offsets: dict[str, int], step: int, later: list[Arrived]
) -> Iterator[Arrived]:
    """The messages that still have the old offsets, until those end. All others are put into `later`."""
    last = ahead[0][1]
    while len(later) < _MOST_HELD and (item := ahead.popleft() if ahead else next(rest, None)):
        offset, old = _offset(item), offsets.get(item[0])
        if offset is None or old is None or abs(offset - old) > abs(offset - old - step):
            later.append(item)
            if item[1] - last > _LOOK_AHEAD:
                return
        else:
            last = item[1]
            yield item
