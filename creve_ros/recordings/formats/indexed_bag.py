"""A ROS 1 or sqlite3 bag's file, read by its index as far as that is sound."""

from collections import Counter
from collections.abc import Collection, Iterator
from contextlib import ExitStack, suppress
from functools import cached_property
from pathlib import Path
from typing import Any

from rosbags import rosbag1, rosbag2

from creve_ros.recordings.formats.reader import Entry, FileReader
from creve_ros.recordings.formats.ros1_records import Ros1Records
from creve_ros.recordings.formats.sqlite_pages import SqlitePages


class IndexedBag(FileReader):
    """It is opened by itself, because a recorder that was killed leaves no metadata.yaml.

    The readers raise errors of many kinds on a file that they cannot read, and all of them mean the same here.
    """

    def __init__(self, path: Path, name: str, stack: ExitStack) -> None:
        super().__init__(name)
        self.ros1, self._path = path.suffix == ".bag", path
        self._reader: Any = None
        with suppress(Exception):
            self._open_index(stack)
        if self._reader is None:
            self._count_without_index()

    def entries(self, topics: Collection[str]) -> Iterator[Entry]:
        """By the index. If that fails, what follows the damage is looked for without it."""
        expected, found = sum(count for (topic, _), count in self.counts.items() if topic in topics), Counter[str]()
        latest: list[Entry] = []  # those with the latest arrival so far
        if self._reader and expected:
            with suppress(Exception):
                links = [link for link in self._reader.connections if link.topic in topics]
                for link, arrival, data in self._reader.messages(links):
                    entry = (link.topic, link.msgtype, arrival, data)
                    latest = [*latest[-8:], entry] if latest and latest[0][2] == arrival else [entry]
                    found[link.topic] += 1
                    yield entry
        if found.total() < expected:
            self.damaged, since = True, latest[0][2] if latest else self.start
            for entry in self._without_index.messages():
                if entry[0] in topics and since <= entry[2] <= self.end and entry not in latest:
                    found[entry[0]] += 1
                    yield entry
        self.note_found(topics, found)

    @cached_property
    def _without_index(self) -> Ros1Records | SqlitePages:
        return Ros1Records(self._path) if self.ros1 else SqlitePages(self._path)

    def _open_index(self, stack: ExitStack) -> None:
        reader: Any = stack.enter_context(rosbag1.Reader(self._path) if self.ros1 else rosbag2.Reader(self._path))
        counts: Counter[tuple[str, str]] = Counter()
        for connection in reader.connections:
            counts[connection.topic, connection.msgtype] += connection.msgcount
            self.definitions[connection.msgtype] = connection.msgdef.data
        in_chunks = sum(sum(chunk.connection_counts.values()) for chunk in reader.chunk_infos) if self.ros1 else 0
        if counts.total() >= max(in_chunks, 1):  # else a part of the index is gone
            self.counts, self.start, self.end, self._reader = counts, reader.start_time, reader.end_time, reader

    def _count_without_index(self) -> None:
        self.damaged, remains = True, self._without_index
        for entry in remains.messages():
            self.count(entry)
        self.definitions = remains.definitions
        if isinstance(remains, SqlitePages):
            self.lost_unnamed = max(remains.last_id - self.counts.total(), 0)
