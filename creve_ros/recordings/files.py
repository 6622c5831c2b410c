"""One or more ROS 1, sqlite3 and MCAP bags, captures or plain files, as one stream."""

import heapq
import math
from collections import Counter
from collections.abc import Collection, Iterator, Mapping
from contextlib import ExitStack
from itertools import islice
from operator import itemgetter
from pathlib import Path
from typing import Any

from creve_ros.errors import CreveError
from creve_ros.messages.definitions import typestore
from creve_ros.messages.incoming import Kind, parse_imu, parse_ros1_imu
from creve_ros.pipeline.records import Record
from creve_ros.pipeline.stamps import SECOND
from creve_ros.recordings.formats.detection import files_of, open_file, storage_files
from creve_ros.recordings.formats.packing import decompress_message
from creve_ros.recordings.formats.reader import FileReader
from creve_ros.recordings.order import Arrived, in_true_order
from creve_ros.recordings.plain.opening import PlainOptions, imu_table_among, open_plain
from creve_ros.recordings.target_list import TargetList

_SAME_RUN = 60 * SECOND  # the files of one recording follow each other within this,
_OVERLAP = SECOND  # and overlap by no more than this where they share a topic
_FIRST_LISTS = 200  # of a vendor's targets, which show the unit of their angles


class RecordedFiles:
    """Use it in a `with` block. `start` and `duration` pick a part of it, in seconds from its first message."""

    def __init__(
        self, *paths: Path, start: float = 0.0, duration: float = math.inf, plain: PlainOptions | None = None
    ) -> None:
        self.paths, self.name = paths, " + ".join(map(str, paths))
        self.types: dict[str, str] = {}  # by topic
        self.counts: Counter[str] = Counter()
        self.target_lists: dict[str, TargetList] = {}  # by topic: the vendors' own types that can be read as clouds
        self.unreadable_lists: list[str] = []  # why each of the others cannot
        self._window, self._plain = (start, start + duration), plain or PlainOptions()
        self._stack = ExitStack()
        self._files: list[FileReader] = []
        self._sequences: list[list[FileReader]] = []  # the files of each follow one another
        self._notes: list[str] = []
        self._undecodable: set[tuple[str, int]] = set()

    def __enter__(self) -> "RecordedFiles":
        with ExitStack() as stack:
            no_bags = [path for path in self.paths if not self._open_bag(path, stack)]
            imu_table = imu_table_among(no_bags, self._plain)
            for file in self._files if imu_table else ():  # the table takes the place of a bag's own IMU
                file.counts = Counter(
                    {key: count for key, count in file.counts.items() if key[1] not in Kind.IMU.types}
                )
            radar_paths = [path for path in no_bags if path != imu_table]
            for file in (plain := open_plain(radar_paths, imu_table, self._plain, self._files)):
                self._files.append(file)
                self._sequences.append([file])
            for file in self._files:
                for (topic, kind), count in file.counts.items():
                    self.types[topic] = kind if count else self.types.get(topic, kind)
                    self.counts[topic] += count
            if not self.counts.total():
                raise CreveError(f"{self.name} holds no readable messages: it is empty, damaged or not a bag")
            self._find_target_lists()
            has_lists = bool(self.target_lists or self.unreadable_lists)
            has_plain_scans = any(file.holds(Kind.CLOUD) for file in plain)
            if not has_plain_scans and (self._plain.scan_rate or (self._plain.columns and not has_lists)):
                raise CreveError("--scan-rate and --columns are for scans in plain files: leave them out with a bag")
            self._origin = min(file.start for file in self._files)
            if self._window[0] > (length := (max(file.end for file in self._files) - self._origin) / SECOND):
                raise CreveError(f"{self.name} is only {length:.1f} s long: lower --start")
            self._stack = stack.pop_all()
        return self

    def __exit__(self, *_: object) -> None:
        self._stack.close()

    def records(self, kinds: Mapping[str, Kind]) -> Iterator[Record]:
        """Of these topics, each of which is read as that kind of input."""
        for _, arrival, record in self._merged(kinds, kinds):
            yield record if record.arrival == arrival else record._replace(arrival=arrival)

    def messages(self, topics: Collection[str]) -> Iterator[Arrived]:
        """As they were recorded. A file that is no bag gives its records, as does a vendor's list of targets."""
        return self._merged(topics, {})

    def _merged(self, topics: Collection[str], kinds: Mapping[str, Kind]) -> Iterator[Arrived]:
        if not topics:
            return iter(())
        sequences = [self._read(files, topics, kinds) for files in self._sequences]
        return in_true_order(
            sequences[0] if len(sequences) == 1 else heapq.merge(*sequences, key=itemgetter(1)), self._note
        )

    def _note(self, text: str) -> None:
        if text not in self._notes:
            self._notes.append(text)

    def damage(self) -> list[str]:
        """What has been wrong with it so far, in words."""
        notes = [text for file in self._files if (text := file.damage())]
        skipped = [f"{len(self._undecodable)} damaged messages were skipped"] if self._undecodable else []
        return notes + self._notes + skipped

    def remarks(self) -> list[str]:
        """What has had to be assumed."""
        return [text for file in self._files for text in file.remarks]

    def inputs(self) -> Iterator[Path]:
        """All files and folders that belong to it."""
        yield from files_of(self.paths)
        for file in self._files:
            yield from file.paths()

    def _find_target_lists(self) -> None:
        names, config = self._plain.columns, self._plain.config
        for file in self._files:
            for (topic, kind), count in file.counts.items():
                if not count or topic in self.target_lists or kind in typestore().types:
                    continue
                if found := TargetList.of(kind, file.definitions.get(kind, ""), file.ros1):
                    first = (data for *_, data in islice(file.entries([topic]), _FIRST_LISTS))
                    try:
                        found.find_columns(first, names, config.radar.doppler_field)
                        self.target_lists[topic] = found
                    except CreveError as error:
                        self.unreadable_lists.append(f"{topic} holds a list, but {error}")

    def _open_bag(self, path: Path, stack: ExitStack) -> bool:
        """Returns whether it is one."""
        paths, listed, notes = storage_files(path)
        files, self._notes = [], self._notes + notes
        for file in (open_file(each, stack) for each in paths):
            if twin := next((other for other in self._files if _same(other, file)), None):
                self._notes.append(f"{file.name} is skipped, as it holds the same messages as {twin.name}")
            else:
                files.append(file)
                self._files.append(file)
        if listed:
            self._sequences.append(files)
            return True
        files = sorted((file for file in files if file.counts.total()), key=lambda file: file.start)
        _require_one_run(path, files)
        for file in files:
            if sequence := next(
                (sequence for sequence in self._sequences if sequence and sequence[-1].end <= file.start), None
            ):
                sequence.append(file)
            else:
                self._sequences.append([file])
        return bool(paths)

    def _read(self, files: list[FileReader], topics: Collection[str], kinds: Mapping[str, Kind]) -> Iterator[Arrived]:
        first, last = (self._origin + seconds * SECOND for seconds in self._window)
        first = first if self._window[0] else -math.inf
        timeless = {topic for topic in topics if topic.endswith("tf_static")}
        for file in files:
            for topic, message_type, arrival, content in file.entries(
                {topic for topic, _ in file.counts if topic in topics}
            ):
                if not (first <= arrival < last or topic in timeless):
                    continue
                try:
                    if topic in self.target_lists:
                        content = self.target_lists[topic].scan(content, arrival, topic)
                    elif not isinstance(content, tuple):
                        content = _decoded(content, message_type, file.ros1, kinds.get(topic), arrival, topic)
                except Exception:  # rosbags raises errors of many kinds on a damaged message
                    self._undecodable.add((topic, arrival))
                else:
                    yield topic, arrival, content


def _decoded(data: bytes, message_type: str, ros1: bool, kind: Kind | None, arrival: int, topic: str) -> Any:
    """The message; or, given its kind, the record."""
    data = data if ros1 else decompress_message(data)
    if kind is Kind.IMU:
        return (parse_ros1_imu if ros1 else parse_imu)(data, arrival, topic)
    store = typestore(ros1)
    message = store.deserialize_ros1(data, message_type) if ros1 else store.deserialize_cdr(data, message_type)
    return kind.read(message, arrival, topic) if kind else message


def _same(a: FileReader, b: FileReader) -> bool:
    return bool(a.counts.total()) and (a.start, a.end, a.counts) == (b.start, b.end, b.counts)


def _require_one_run(folder: Path, files: list[FileReader]) -> None:
    """A folder may hold the parts of a split recording, or one file for each sensor. `files` are in order."""
    for k, file in enumerate(files[1:], start=1):
        latest = max(files[:k], key=lambda other: other.end)
        sensors = {key for key in file.counts if key[1].startswith(("sensor_msgs", "radar_msgs"))}
        rival = next(
            (other for other in files[:k] if other.end - file.start > _OVERLAP and sensors & set(other.counts)), None
        )
        if rival or file.start - latest.end > _SAME_RUN:
            names = f"{(rival or latest).name}, {file.name}"
            raise CreveError(f"{folder} holds several recordings ({names}): give the files that you mean")
