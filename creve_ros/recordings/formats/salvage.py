"""Reading a bag file without its index, as when its end is missing or a part of it is corrupt."""

import bz2
import shutil
import sqlite3
import struct
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import closing, suppress
from io import BytesIO
from pathlib import Path
from typing import IO, Any

import lz4.frame

from creve_ros.recordings.formats.reader import Entry

if sys.version_info >= (3, 14):
    from compression import zstd
else:
    from backports import zstd

MAGIC = {
    ".mcap": b"\x89MCAP0\r\n",
    ".bag": b"#ROSBAG V2.0\n",
    ".db3": b"SQLite format 3\0",
    ".zstd": b"\x28\xb5\x2f\xfd",
}
DAMAGE = (OSError, EOFError, KeyError, RuntimeError, ValueError, struct.error, sqlite3.Error, zstd.ZstdError)
_MAX_RECORD = 1 << 30
_DECOMPRESSORS: dict[bytes, Callable[[], Any]] = {
    b"bz2": bz2.BZ2Decompressor,
    b"lz4": lz4.frame.LZ4FrameDecompressor,
    b"zstd": zstd.ZstdDecompressor,
}


def salvage(path: Path) -> Iterator[Entry]:
    """The messages of a ROS 1 or sqlite3 file, in file order, as far as they can be read."""
    with suppress(*DAMAGE), path.open("rb") as file:
        if path.suffix in (".bag", ".db3") and file.read(len(MAGIC[path.suffix])) == MAGIC[path.suffix]:
            yield from _sqlite(path) if path.suffix == ".db3" else _ros1(file, {})


def ros2_type(name: str) -> str:
    """ROS 1 writes sensor_msgs/Imu for sensor_msgs/msg/Imu."""
    return name.replace("/", "/msg/") if name.count("/") == 1 else name


def decompress_file(source: Path, target: Path) -> None:
    """Unpack a zstd file as far as it goes."""
    decompressor = zstd.ZstdDecompressor()
    with source.open("rb") as packed, target.open("wb") as output:
        try:
            while block := packed.read(1 << 16):
                while block:
                    output.write(decompressor.decompress(block))
                    block = decompressor.unused_data if decompressor.eof else b""
                    decompressor = zstd.ZstdDecompressor() if decompressor.eof else decompressor
        except zstd.ZstdError:
            return


def decompress_message(data: bytes) -> bytes:
    """rosbag2 can compress each message by itself. No serialised ROS 2 message starts like a zstd frame."""
    return bytes(zstd.decompress(data)) if data[:4] == MAGIC[".zstd"] else data


def sized(file: IO[bytes], size_format: str) -> tuple[bytes, bool]:
    """A length and the bytes that follow it; and whether all of them were there."""
    (size,) = struct.unpack(size_format, file.read(struct.calcsize(size_format)))
    data = file.read(min(size, _MAX_RECORD))
    return data, len(data) == size


def unpacked(data: bytes, compression: bytes) -> bytes:
    """Of data that is cut off, as much as there is."""
    return data if compression in (b"", b"none") else bytes(_DECOMPRESSORS[compression]().decompress(data))


def _ros1_fields(data: bytes) -> dict[bytes, bytes]:
    file, fields = BytesIO(data), {}
    while file.tell() < len(data):
        name, _, value = sized(file, "<I")[0].partition(b"=")
        fields[name] = value
    return fields


def _ros1(file: IO[bytes], connections: dict[bytes, tuple[str, str]]) -> Iterator[Entry]:
    while len(size := file.read(4)) == 4:
        header = _ros1_fields(file.read(min(struct.unpack("<I", size)[0], _MAX_RECORD)))
        data, whole = sized(file, "<I")
        if header[b"op"] == b"\x05":  # a chunk. One that was never closed has size 0, and its records follow it
            with suppress(*DAMAGE):
                yield from _ros1(BytesIO(unpacked(data, header[b"compression"])), connections)
        elif not whole:
            return
        elif header[b"op"] == b"\x07":
            kind = ros2_type(_ros1_fields(data)[b"type"].decode())
            connections[header[b"conn"]] = (header[b"topic"].decode(), kind)
        elif header[b"op"] == b"\x02":
            seconds, nanoseconds = struct.unpack("<II", header[b"time"])
            yield *connections[header[b"conn"]], seconds * 10**9 + nanoseconds, data


def _sqlite(path: Path) -> Iterator[Entry]:
    """SQLite refuses a file that is shorter than its header says, so work on a copy padded to that length."""
    with tempfile.TemporaryDirectory() as folder:
        copy = Path(shutil.copyfile(path, Path(folder) / path.name))
        with copy.open("r+b") as file:
            page_size, pages = struct.unpack(">16xH10xI", file.read(32))
            page_size = page_size if page_size > 1 else 1 << 16
            size = copy.stat().st_size
            file.truncate(size - size % page_size)  # half a page would read as garbage
            file.truncate(max(pages * page_size, size - size % page_size))
        with closing(sqlite3.connect(copy)) as database:
            topics = {key: (name, kind) for key, name, kind in database.execute("SELECT id, name, type FROM topics")}
            for key, arrival, data in database.execute("SELECT topic_id, timestamp, data FROM messages ORDER BY id"):
                yield *topics[key], arrival, data
