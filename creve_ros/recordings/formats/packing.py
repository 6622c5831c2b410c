"""What the formats of bags share: their first bytes, their compressions, and the errors that damage raises."""

import bz2
import struct
import sys
from collections.abc import Callable
from pathlib import Path
from typing import IO, Any

import lz4.frame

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
DAMAGE = (OSError, EOFError, KeyError, RuntimeError, ValueError, struct.error, zstd.ZstdError)
_MAX_RECORD = 1 << 30
_DECOMPRESSORS: dict[bytes, Callable[[], Any]] = {
    b"bz2": bz2.BZ2Decompressor,
    b"lz4": lz4.frame.LZ4FrameDecompressor,
    b"zstd": zstd.ZstdDecompressor,
}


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
