"""Streaming ROS 1, sqlite3 and MCAP bags: a folder or a bare file, whole, split, compressed or truncated."""

import math
import re
import tempfile
from collections import Counter
from collections.abc import Collection, Iterator
from contextlib import ExitStack
from functools import cache
from pathlib import Path
from typing import Any

from rosbags import rosbag1, rosbag2
from rosbags.typesys import Stores, get_types_from_msg, get_typestore
from rosbags.typesys.store import Typestore

from creve_ros.errors import CreveError
from creve_ros.offline.salvage import Raw, decompress_file, decompress_message, salvage

_SUFFIXES = (".bag", ".mcap", ".db3")


@cache
def typestore(ros1: bool = False) -> Typestore:
    """Standard definitions serve every bag: the types that we read have never changed, and old bags carry none."""
    store = get_typestore(Stores.ROS1_NOETIC if ros1 else Stores.ROS2_HUMBLE)
    if ros1:
        store.register(get_types_from_msg("geometry_msgs/TransformStamped[] transforms", "tf2_msgs/msg/TFMessage"))
    return store


class _File:
    """One storage file, opened by itself because a recorder that was killed leaves no metadata.yaml.

    The readers raise errors of many kinds on a damaged file, and all of them mean the same here.
    """

    def __init__(self, path: Path, stack: ExitStack) -> None:
        self.path = path
        self.ros1 = path.suffix == ".bag"
        self.counts: Counter[tuple[str, str]] = Counter()  # by topic and type
        self._reader: Any = None
        self.start, self.end = math.inf, -math.inf  # of its messages
        try:
            reader: Any = stack.enter_context(rosbag1.Reader(path) if self.ros1 else rosbag2.Reader(path))
            for connection in reader.connections:
                self.counts[connection.topic, connection.msgtype] += connection.msgcount
            self._reader, self.start, self.end = reader, reader.start_time, reader.end_time
        except Exception:
            self.counts.clear()
            for topic, kind, arrival, _ in salvage(path):
                self.counts[topic, kind] += 1
                self.start, self.end = min(self.start, arrival), max(self.end, arrival)
        self.damaged = self._reader is None

    def messages(self, topics: Collection[str]) -> Iterator[Raw]:
        if self._reader is None:
            yield from (raw for raw in salvage(self.path) if raw[0] in topics)
        elif connections := [connection for connection in self._reader.connections if connection.topic in topics]:
            try:
                for connection, arrival, data in self._reader.messages(connections):
                    yield connection.topic, connection.msgtype, arrival, data
            except Exception:
                self.damaged = True


class Bag:
    """Use it in a `with` block. `start` and `duration` pick a part of it, in seconds from its first message."""

    def __init__(self, path: Path, start: float = 0.0, duration: float = math.inf) -> None:
        self.path = path
        self._window = (start, start + duration)
        self._stack = ExitStack()
        self._files: list[_File] = []
        self._undecodable = 0
        self.types: dict[str, str] = {}  # by topic
        self.counts: Counter[str] = Counter()

    def __enter__(self) -> "Bag":
        with ExitStack() as stack:
            self._files = [_File(self._unpacked(path, stack), stack) for path in _storage_files(self.path)]
            for file in self._files:
                for (topic, kind), count in file.counts.items():
                    self.types[topic] = kind
                    self.counts[topic] += count
            if not self.counts.total():
                raise CreveError(f"{self.path} holds no readable messages: it is empty, damaged or not a bag")
            if self._window[0] > (
                length := (max(f.end for f in self._files) - min(f.start for f in self._files)) / 1e9
            ):
                raise CreveError(f"{self.path} is only {length:.1f} s long: lower --start")
            self._stack = stack.pop_all()
        return self

    def __exit__(self, *_: object) -> None:
        self._stack.close()

    def messages(self, topics: Collection[str]) -> Iterator[tuple[str, int, Any]]:
        """Topic, arrival time and message."""
        self._undecodable, origin = 0, min(file.start for file in self._files)
        for file in self._files:
            store = typestore(file.ros1)
            for topic, kind, arrival, data in file.messages(topics):
                if not (self._window[0] <= (arrival - origin) / 1e9 < self._window[1] or topic.endswith("tf_static")):
                    continue
                try:
                    message = (
                        store.deserialize_ros1(data, kind)
                        if file.ros1
                        else store.deserialize_cdr(decompress_message(data), kind)
                    )
                except Exception:
                    self._undecodable += 1
                else:
                    yield topic, arrival, message

    def damage(self) -> list[str]:
        """What could not be read so far, in words."""
        notes = [
            f"{file.path.name} is truncated or damaged: using what can be read of it"
            for file in self._files
            if file.damaged
        ]
        if missing := _missing_files(self.path):
            notes.append(f"the bag is truncated: {', '.join(missing)} is missing from its folder")
        return notes + [f"{self._undecodable} damaged messages were skipped"] * bool(self._undecodable)

    @staticmethod
    def _unpacked(path: Path, stack: ExitStack) -> Path:
        if path.suffix != ".zstd":
            return path
        target = Path(stack.enter_context(tempfile.TemporaryDirectory())) / path.stem
        decompress_file(path, target)
        return target


def _storage_files(path: Path) -> list[Path]:
    """In the order of recording: bag_2 comes before bag_10."""
    if not path.exists():
        raise CreveError(f"there is no bag at {path}: check the path")
    if path.name == "metadata.yaml":
        path = path.parent
    candidates = sorted(path.iterdir(), reverse=True) if path.is_dir() else [path]
    # If a file is there both packed and unpacked, the unpacked one is read.
    files = {file.name.removesuffix(".zstd"): file for file in candidates if file.is_file()}
    names = [name for name in files if name.endswith(_SUFFIXES)]
    if not names:
        raise CreveError(f"{path} is not a bag: give a .bag, .mcap or .db3 file, or the folder that holds them")
    if len(recordings := {re.sub(r"(_\d{4}(-\d\d){5})?(_\d+)?\.\w+$", "", name) for name in names}) > 1:
        raise CreveError(f"{path} holds several recordings ({', '.join(sorted(recordings))}): give one of them")
    return [files[name] for name in sorted(names, key=lambda name: [int(n) for n in re.findall(r"\d+", name)])]


def _missing_files(path: Path) -> list[str]:
    metadata = path / "metadata.yaml"
    listed = re.findall(r"[^\s/'\"]+\.(?:mcap|db3)", metadata.read_text(errors="replace")) if metadata.is_file() else []
    return sorted({name for name in listed if not (path / name).exists() and not (path / f"{name}.zstd").exists()})
