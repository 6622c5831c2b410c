"""Reading a bag file without its index: one whose end is missing, or that was written with none."""

import bz2
import shutil
import sqlite3
import struct
import sys
import tempfile
from collections.abc import Callable, Generator, Iterator
from contextlib import closing, suppress
from io import BytesIO
from pathlib import Path
from typing import IO, Any

import lz4.frame

if sys.version_info >= (3, 14):
    from compression import zstd
else:
    from backports import zstd

Raw = tuple[str, str, int, bytes]  # topic, type, arrival, serialised message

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


class Salvage:
    """The messages in file order, up to any damage. Unlike the `mcap` library, it also reads into a cut-off chunk."""

    def __init__(self, path: Path) -> None:
        self.whole = False  # once all has been read: whether it was an MCAP that only lacks what makes it quick to read
        self._path = path

    def __iter__(self) -> Iterator[Raw]:
        suffix = self._path.suffix
        with suppress(*DAMAGE), self._path.open("rb") as file:
            if suffix not in MAGIC or file.read(len(MAGIC[suffix])) != MAGIC[suffix]:
                return
            if suffix == ".mcap":
                self.whole = yield from _mcap(file, {}, {})
            else:
                yield from _sqlite(self._path) if suffix == ".db3" else _ros1(file, {})


def decompress_file(source: Path, target: Path) -> None:
    """Unpack a zstd file as far as it goes."""
    decompressor = zstd.ZstdDecompressor()
    with source.open("rb") as packed, target.open("wb") as unpacked:
        try:
            while block := packed.read(1 << 16):
                while block:
                    unpacked.write(decompressor.decompress(block))
                    block = decompressor.unused_data if decompressor.eof else b""
                    decompressor = zstd.ZstdDecompressor() if decompressor.eof else decompressor
        except zstd.ZstdError:
            return


def decompress_message(data: bytes) -> bytes:
    """rosbag2 can compress each message by itself. No serialised ROS 2 message starts like a zstd frame."""
    return bytes(zstd.decompress(data)) if data[:4] == MAGIC[".zstd"] else data


def _sized(file: IO[bytes], size_format: str) -> tuple[bytes, bool]:
    """A length and the bytes that follow it; and whether all of them were there."""
    (size,) = struct.unpack(size_format, file.read(struct.calcsize(size_format)))
    data = file.read(min(size, _MAX_RECORD))
    return data, len(data) == size


def _unpacked(data: bytes, compression: bytes) -> IO[bytes]:
    return BytesIO(data if compression in (b"", b"none") else _DECOMPRESSORS[compression]().decompress(data))


def _mcap(
    file: IO[bytes], schemas: dict[bytes, str], channels: dict[bytes, tuple[str, str]]
) -> Generator[Raw, None, bool]:
    """Returns whether the end of the data was reached."""
    while opcode := file.read(1):
        data, whole = _sized(file, "<Q")
        body = BytesIO(data)
        if opcode == b"\x06":  # a chunk, of which even a part holds messages
            body.seek(28)
            compression = _sized(body, "<I")[0]
            yield from _mcap(_unpacked(_sized(body, "<Q")[0], compression), schemas, channels)
        elif not whole or opcode in (b"\x00", b"\x0f"):
            return opcode == b"\x0f"
        elif opcode == b"\x03":
            key = body.read(2)
            schemas[key] = _sized(body, "<I")[0].decode()
        elif opcode == b"\x04":
            key, schema = body.read(2), body.read(2)
            channels[key] = (_sized(body, "<I")[0].decode(), schemas.get(schema, ""))
        elif opcode == b"\x05":
            yield *channels[data[:2]], struct.unpack_from("<Q", data, 6)[0], data[22:]
    return False


def _ros1_fields(data: bytes) -> dict[bytes, bytes]:
    file, fields = BytesIO(data), {}
    while file.tell() < len(data):
        name, _, value = _sized(file, "<I")[0].partition(b"=")
        fields[name] = value
    return fields


def _ros1(file: IO[bytes], connections: dict[bytes, tuple[str, str]]) -> Iterator[Raw]:
    while len(size := file.read(4)) == 4:
        header = _ros1_fields(file.read(min(struct.unpack("<I", size)[0], _MAX_RECORD)))
        data, whole = _sized(file, "<I")
        if header[b"op"] == b"\x05":  # a chunk. One that was never closed has size 0, and its records follow it
            yield from _ros1(_unpacked(data, header[b"compression"]), connections)
        elif not whole:
            return
        elif header[b"op"] == b"\x07":
            kind = _ros1_fields(data)[b"type"].decode().replace("/", "/msg/")
            connections[header[b"conn"]] = (header[b"topic"].decode(), kind)
        elif header[b"op"] == b"\x02":
            seconds, nanoseconds = struct.unpack("<II", header[b"time"])
            yield *connections[header[b"conn"]], seconds * 10**9 + nanoseconds, data


def _sqlite(path: Path) -> Iterator[Raw]:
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
