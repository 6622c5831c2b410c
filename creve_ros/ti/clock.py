"""When a frame was exposed: on the chip's clock, and on the host's."""

from collections import deque
from heapq import nsmallest
from statistics import median_low

from creve_ros.ti.chirp import processing_time
from creve_ros.ti.packets import Frame

CYCLES_PER_SECOND = 200e6
WRAP = 2**32 / CYCLES_PER_SECOND  # s
_TOLERANCE = 0.25  # share of a frame period by which the clock and the frame number may disagree
_MOST_SKIPPED = 100_000  # frames. A greater step of the frame number is damage
_WINDOW = 3.0  # s within which some frame arrives without delay, and the two clocks drift by far less than 1 ms
_LEAST_FRAMES = 8  # in that window


def processing_of(frame: Frame) -> float:
    """As measured, or else as usual for so many points."""
    return processing_time(len(frame.points)) if frame.processing is None else frame.processing


class ChipClock:
    """Undoes the wraps of the chip's counter. The frame number checks it, as either of the two may be damaged."""

    def __init__(self, period: float | None = None) -> None:
        self._given_period = period
        self._periods: deque[float] = deque(maxlen=9)
        self._last: tuple[int, float] | None = None  # the latest frame's number and time

    def end_of_exposure(self, frame: Frame) -> float:
        """In seconds. It never goes back."""
        time = (frame.cycles / CYCLES_PER_SECOND - processing_of(frame)) % WRAP
        if self._last:
            number, before = self._last
            time = before + self._checked((time - before) % WRAP, frame.number - number)
        self._last = (frame.number, time)
        return time

    def _checked(self, step: float, frames: int) -> float:
        """The time since the last frame, given the counter's step and the frame number's."""
        period = self._given_period or (median_low(self._periods) if len(self._periods) > 2 else None)
        if frames == 1:
            self._periods.append(step)
        if not period or not 0 < frames < _MOST_SKIPPED:  # as after a new sensorStart
            return step
        unwrapped = step + WRAP * max(round((frames * period - step) / WRAP), 0)
        if abs(unwrapped - frames * period) < _TOLERANCE * period + frames * period / 1000:
            return unwrapped
        counter_is_sound = step > period / 2 and abs(step - period * round(step / period)) < period / 1000
        return step if counter_is_sound and (frames > 2 or step < 2.5 * period) else frames * period


class HostClock:
    """Maps the chip's clock onto the host's.

    A packet's first byte is read some time after it was sent, and never before. So the offset between the clocks is the
    lower envelope of (time read - time sent). The second lowest in a window is taken, so that no one frame decides.
    """

    def __init__(self, period: float, exposure: float) -> None:
        self._chip, self._exposure = ChipClock(period), exposure
        self._offsets: deque[float] = deque(maxlen=max(round(_WINDOW / period), _LEAST_FRAMES))

    def middle_of_exposure(self, frame: Frame) -> float:
        """On the clock of `frame.arrival`."""
        end = self._chip.end_of_exposure(frame)
        self._offsets.append(frame.arrival - processing_of(frame) - end)
        offset = min(self._offsets) if len(self._offsets) < 3 else nsmallest(2, self._offsets)[1]
        return min(end + offset, frame.arrival) - self._exposure / 2
