"""A capture of a TI board's data port, such as the `.dat` file of TI's Demo Visualizer."""

from collections.abc import Collection, Iterator
from pathlib import Path

from creve_ros.errors import CreveError
from creve_ros.messages.incoming import Kind
from creve_ros.pipeline.records import ScanRecord
from creve_ros.pipeline.stamps import SECOND
from creve_ros.recordings.formats.reader import Entry, FileReader
from creve_ros.ti.clock import ChipClock
from creve_ros.ti.packets import MAGIC, PacketParser, ti_points

TOPIC = "/radar/points"
_BLOCK = 1 << 16  # bytes


class TiCapture(FileReader):
    """Each whole frame is a scan, stamped at the end of its exposure."""

    @staticmethod
    def recognises(path: Path) -> bool:
        with path.open("rb") as file:
            return path.suffix.lower() == ".dat" or MAGIC in file.read(_BLOCK)

    def __init__(self, path: Path) -> None:
        super().__init__(path.name)
        self._path, parser = path, PacketParser()
        for entry in self._scans(parser):
            self.count(entry)
        if parser.frames < parser.damaged and (foreign := parser.foreign(least=1)):
            raise CreveError(f"{path} cannot be read, as {foreign}, and record again")
        if not parser.frames:
            raise CreveError(f"{path} holds no whole frame of a TI radar: record the bytes of its data port again")
        self.damaged = parser.damaged > 0

    def entries(self, topics: Collection[str]) -> Iterator[Entry]:
        return self._scans(PacketParser()) if TOPIC in topics else iter(())

    def _scans(self, parser: PacketParser) -> Iterator[Entry]:
        clock = ChipClock()
        with self._path.open("rb") as file:
            while block := file.read(_BLOCK):
                for frame in parser.feed(block):
                    stamp = max(round(clock.end_of_exposure(frame) * SECOND), 1)
                    scan = ScanRecord(stamp, stamp, ti_points(frame.cloud()), "radar", TOPIC)
                    yield TOPIC, Kind.CLOUD.usual_type, stamp, scan
