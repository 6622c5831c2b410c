"""A bag's storage files: which they are, and reading one."""

import math
import shutil
import sqlite3
import tempfile
from collections import Counter
from collections.abc import Collection, Iterator
from contextlib import ExitStack, closing, suppress
from pathlib import Path
from typing import Any

import yaml
from rosbags import rosbag1, rosbag2

from creve_ros.errors import CreveError
from creve_ros.offline.capture import CaptureFile, is_capture
from creve_ros.offline.mcap import McapFile
from creve_ros.offline.salvage import MAGIC, Raw, decompress_file, salvage

_SUFFIXES = (".bag", ".mcap", ".db3", ".active", ".zstd")


def content_suffix(path: Path) -> str | None:
    """The suffix that a file should have, going by its first bytes."""
    with path.open("rb") as file:
        head = file.read(16)
    return next((suffix for suffix, magic in MAGIC.items() if head.startswith(magic)), None)


class StorageFile:
    """A ROS 1 or sqlite3 file. It is opened by itself, because a recorder that was killed leaves no metadata.yaml.

    The readers raise errors of many kinds on a file that they cannot read, and all of them mean the same here.
    """

    def __init__(self, path: Path, name: str, stack: ExitStack) -> None:
        self.name, self.ros1, self._path = name, path.suffix == ".bag", path
        self.counts: Counter[tuple[str, str]] = Counter()  # by topic and type
        self.start, self.end = math.inf, -math.inf  # of its messages
        self._reader: Any = None
        with suppress(Exception):
            reader: Any = stack.enter_context(rosbag1.Reader(path) if self.ros1 else rosbag2.Reader(path))
            counts: Counter[tuple[str, str]] = Counter()
            for connection in reader.connections:
                counts[connection.topic, connection.msgtype] += connection.msgcount
            if counts.total():
                self._reader, self.counts, self.start, self.end = reader, counts, reader.start_time, reader.end_time
        self.damaged = self._reader is None
        for topic, kind, arrival, _ in salvage(path) if self.damaged else ():
            self.counts[topic, kind] += 1
            self.start, self.end = min(self.start, arrival), max(self.end, arrival)

    def messages(self, topics: Collection[str]) -> Iterator[Raw]:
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
            yield from (raw for raw in salvage(self._path) if raw[0] in topics and last < raw[2] <= self.end)


RecordedFile = StorageFile | McapFile | CaptureFile


def open_file(path: Path, stack: ExitStack) -> RecordedFile:
    if path.suffix not in _SUFFIXES and content_suffix(path) is None:
        return CaptureFile(path)
    readable = _readable(path, stack)
    return McapFile(readable, path.name) if readable.suffix == ".mcap" else StorageFile(readable, path.name, stack)


def _readable(path: Path, stack: ExitStack) -> Path:
    """The file itself; or a stand-in that is unpacked, has the right suffix, and includes SQLite's write-ahead log."""
    suffix, log = content_suffix(path), path.with_name(f"{path.name}-wal")
    if suffix in (None, path.suffix) and suffix != ".zstd" and not (log.is_file() and log.stat().st_size):
        return path
    target = Path(stack.enter_context(tempfile.TemporaryDirectory())) / f"bag{suffix}"
    if suffix == ".zstd":
        decompress_file(path, unpacked := target.with_suffix(".unpacked"))
        return unpacked.rename(target.with_suffix(content_suffix(unpacked) or ".mcap"))
    if not log.is_file():
        target.symlink_to(path.resolve())
        return target
    shutil.copyfile(path, target)
    shutil.copyfile(log, target.with_name(f"{target.name}-wal"))
    with suppress(sqlite3.Error), closing(sqlite3.connect(target)) as database:
        database.execute("PRAGMA journal_mode=DELETE")
    return target


def storage_files(path: Path) -> tuple[list[Path], bool, list[str]]:
    """The files of one bag; whether its metadata.yaml lists them, in this order; and warnings."""
    if not path.exists():
        raise CreveError(f"there is no bag at {path}: check the path")
    folder = path.parent if path.name == "metadata.yaml" else path
    candidates = sorted(folder.iterdir(), reverse=True) if folder.is_dir() else [path]
    # If a file is there both packed and unpacked, the unpacked one is read.
    files = {
        file.name.removesuffix(".zstd"): file
        for file in candidates
        if file.is_file() and (file.suffix in _SUFFIXES or content_suffix(file) not in (None, ".zstd"))
    }
    files = files or {file.name: file for file in candidates if file.is_file() and is_capture(file)}
    if not files:
        raise CreveError(
            f"{path} is not a bag: give a .bag, .mcap or .db3 file, the folder that holds them, or a TI .dat file"
        )
    listed = _listed(folder / "metadata.yaml")
    if not set(listed) & set(files):
        return sorted(files.values()), False, []
    notes = [f"the bag is truncated: {name} is missing from its folder" for name in listed if name not in files]
    notes += [
        f"{name} is skipped, as metadata.yaml does not list it: give it as a further bag"
        for name in files
        if name not in listed
    ]
    return [files[name] for name in listed if name in files], True, notes


def _listed(metadata: Path) -> list[str]:
    try:
        names = yaml.safe_load(metadata.read_bytes())["rosbag2_bagfile_information"]["relative_file_paths"]
        return list(dict.fromkeys(name.replace("\\", "/").rpartition("/")[2].removesuffix(".zstd") for name in names))
    except (OSError, yaml.YAMLError, KeyError, TypeError, AttributeError):
        return []
