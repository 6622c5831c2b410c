"""A capture of a TI board's data port, such as the `.dat` file of TI's Demo Visualizer, read as if it were a bag."""

import math
from collections import Counter
from collections.abc import Collection, Iterator
from pathlib import Path

from creve_ros.errors import CreveError
from creve_ros.offline.message_types import ti_cloud, typestore
from creve_ros.offline.records import Kind
from creve_ros.offline.salvage import Raw
from creve_ros.pipeline.header import SECOND
from creve_ros.ti.clock import ChipClock
from creve_ros.ti.packets import MAGIC, Frame, PacketParser

TOPIC = "/radar/points"
_BLOCK = 1 << 16  # bytes


def is_capture(path: Path) -> bool:
    """For a file that is no bag."""
    with path.open("rb") as file:
        return path.suffix.lower() == ".dat" or MAGIC in file.read(_BLOCK)


class CaptureFile:
    """The same interface as `StorageFile`. Each whole frame is a cloud, stamped at the end of its exposure."""

    def __init__(self, path: Path) -> None:
        self.name, self.ros1, self._path = path.name, False, path
        self.start, self.end = math.inf, -math.inf
        parser = PacketParser()
        for stamp, _ in self._frames(parser):
            self.start, self.end = min(self.start, stamp), stamp
        if parser.frames < parser.damaged and (foreign := parser.foreign(least=1)):
            raise CreveError(f"{path} cannot be read, as {foreign}, and record again")
        if not parser.frames:
            raise CreveError(f"{path} holds no whole frame of a TI radar: record the bytes of its data port again")
        self.counts = Counter({(TOPIC, Kind.CLOUD.value): parser.frames})
        self.damaged = parser.damaged > 0

    def messages(self, topics: Collection[str]) -> Iterator[Raw]:
        if TOPIC in topics:
            for stamp, frame in self._frames(PacketParser()):
                data = typestore().serialize_cdr(ti_cloud(stamp, "radar", frame.cloud()), Kind.CLOUD.value)
                yield TOPIC, Kind.CLOUD.value, stamp, bytes(data)

    def _frames(self, parser: PacketParser) -> Iterator[tuple[int, Frame]]:
        clock = ChipClock()
        with self._path.open("rb") as file:
            while block := file.read(_BLOCK):
                for frame in parser.feed(block):
                    yield max(round(clock.end_of_exposure(frame) * SECOND), 1), frame
