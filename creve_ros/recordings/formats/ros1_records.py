"""The messages of a damaged ROS 1 bag, read without its index. After any damage, it searches for the next record."""

import mmap
import struct
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from creve_ros.recordings.formats.packing import DAMAGE, ros2_type, unpacked
from creve_ros.recordings.formats.reader import Entry

_MESSAGE, _CHUNK, _CONNECTION = b"\x02", b"\x05", b"\x07"  # values of the field `op`
_OP_FIELD = b"\x04\0\0\0op="  # which the header of every record has,
_BEFORE_OP = 64  # at most so many bytes from the record's start
_LONGEST_HEADER = 4096  # bytes

_Bytes = bytes | mmap.mmap


class _Record(NamedTuple):
    header: dict[bytes, bytes]
    start: int  # of its data
    end: int


class Ros1Records:
    def __init__(self, path: Path) -> None:
        self.definitions: dict[str, str] = {}  # by message type
        self._path = path
        self._connections: dict[bytes, tuple[str, str]] = {}  # the topic and the message type, by id

    def messages(self) -> Iterator[Entry]:
        """In file order. The file's end repeats the connections, in case their first records are damaged."""
        with suppress(*DAMAGE), self._path.open("rb") as file, mmap.mmap(file.fileno(), 0, prot=mmap.PROT_READ) as data:
            if not self._connections:
                for record in _records(data):
                    self._note_connection(data, record)
            yield from self._messages_in(data)

    def _messages_in(self, data: _Bytes) -> Iterator[Entry]:
        for record in _records(data):
            header = record.header
            self._note_connection(data, record)
            with suppress(*DAMAGE):
                if header[b"op"] == _CHUNK:  # one that was never closed has size 0, and its records follow it
                    yield from self._messages_in(unpacked(data[record.start : record.end], header[b"compression"]))
                elif header[b"op"] == _MESSAGE and record.end <= len(data):
                    seconds, nanoseconds = struct.unpack("<II", header[b"time"])
                    connection = self._connections[header[b"conn"]]
                    yield *connection, seconds * 10**9 + nanoseconds, data[record.start : record.end]

    def _note_connection(self, data: _Bytes, record: _Record) -> None:
        if record.header[b"op"] == _CONNECTION:
            with suppress(*DAMAGE):
                fields = _fields(data[record.start : record.end])
                message_type = ros2_type(fields[b"type"].decode())
                self._connections[record.header[b"conn"]] = (record.header[b"topic"].decode(), message_type)
                self.definitions[message_type] = fields[b"message_definition"].decode()


def _records(data: _Bytes) -> Iterator[_Record]:
    """The last may be cut off. One that no sound record follows may have a wrong length, and is searched as well."""
    record = _record_at(data, 0) or _record_after(data, 0)
    while record:
        yield record
        is_a_plain_chunk = record.header.get(b"compression") == b"none"  # whose own records have just been read
        record = _record_at(data, record.end) or _record_after(data, record.end if is_a_plain_chunk else record.start)


def _record_at(data: _Bytes, position: int) -> _Record | None:
    with suppress(*DAMAGE):
        (size,) = struct.unpack_from("<I", data, position)
        if size < _LONGEST_HEADER and b"op" in (header := _fields(data[position + 4 : position + 4 + size])):
            start = position + size + 8
            return _Record(header, start, start + struct.unpack_from("<I", data, start - 4)[0])
    return None


def _record_after(data: _Bytes, position: int) -> _Record | None:
    while (field := data.find(_OP_FIELD, position)) >= 0:
        for start in range(field - 4, max(field - _BEFORE_OP, position - 1), -1):
            if (record := _record_at(data, start)) and record.start > field:
                return record
        position = field + 1
    return None


def _fields(data: bytes) -> dict[bytes, bytes]:
    """Each is a length, and then name=value."""
    fields, position = {}, 0
    while position < len(data):
        start = position + 4
        position = start + struct.unpack_from("<I", data, position)[0]
        name, equals, value = data[start:position].partition(b"=")
        if not equals or position > len(data):
            raise ValueError("these are no fields")
        fields[name] = value
    return fields
