"""A ROS 1 or sqlite3 bag's file, read by its index as far as that is sound."""

from collections import Counter
from collections.abc import Collection, Iterator
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any

from rosbags import rosbag1, rosbag2

from creve_ros.recordings.formats.reader import Entry, FileReader
from creve_ros.recordings.formats.salvage import salvage


class IndexedBag(FileReader):
    """It is opened by itself, because a recorder that was killed leaves no metadata.yaml.

    The readers raise errors of many kinds on a file that they cannot read, and all of them mean the same here.
    """

    def __init__(self, path: Path, name: str, stack: ExitStack) -> None:
        super().__init__(name)
        self.ros1, self._path = path.suffix == ".bag", path
        self._reader: Any = None
        with suppress(Exception):
            reader: Any = stack.enter_context(rosbag1.Reader(path) if self.ros1 else rosbag2.Reader(path))
            counts: Counter[tuple[str, str]] = Counter()
            for connection in reader.connections:
                counts[connection.topic, connection.msgtype] += connection.msgcount
            if counts.total():
                self._reader, self.counts, self.start, self.end = reader, counts, reader.start_time, reader.end_time
        self.damaged = self._reader is None
        for entry in salvage(path) if self.damaged else ():
            self.count(entry)

    def entries(self, topics: Collection[str]) -> Iterator[Entry]:
        """By the index. If that fails, what follows the damage is looked for without it."""
        missing, last = sum(count for (topic, _), count in self.counts.items() if topic in topics), -1
        if self._reader and missing:
            with suppress(Exception):
                links = [link for link in self._reader.connections if link.topic in topics]
                for link, last, data in self._reader.messages(links):
                    missing -= 1
                    yield link.topic, link.msgtype, last, data
        if missing > 0:
            self.damaged = True
            yield from (entry for entry in salvage(self._path) if entry[0] in topics and last < entry[2] <= self.end)
