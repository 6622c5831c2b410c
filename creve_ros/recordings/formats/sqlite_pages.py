"""The rows of a damaged sqlite3 bag, read from its leaf pages as "Database File Format" at sqlite.org describes them.

SQLite itself stops at the first damaged page of a table's tree. Here each leaf stands alone, and the shape of a row
says which table it belongs to. So only the rows in a damaged page are lost.
"""

import struct
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import IO, Any

from creve_ros.recordings.formats.packing import MAGIC
from creve_ros.recordings.formats.reader import Entry

_FILE_HEADER, _USUAL_PAGE = 100, 4096  # bytes
_TABLE_LEAF = b"\x0d"  # the first byte of such a page
_NUMBER_BYTES = (0, 1, 2, 3, 4, 6, 8, 8, 0, 0)  # by serial type. The last two stand for the values 0 and 1
_MALFORMED = (IndexError, ValueError, struct.error)

_Row = tuple[int, list[Any]]  # its id, and its values


class SqlitePages:
    def __init__(self, path: Path) -> None:
        self.definitions: dict[str, str] = {}  # by message type
        self.last_id = 0  # of any message that has been read. They are numbered from 1
        self._path = path
        self._topics: dict[int, tuple[str, str]] = {}  # the name and the message type, by id
        self._leaves: list[tuple[int, int]] = []  # of the messages: the first id, and the page's number
        with path.open("rb") as file:
            header = file.read(_FILE_HEADER)
            size = int.from_bytes(header[16:18], "big") if header.startswith(MAGIC[".db3"]) else 0
            self._page_size = 1 << 16 if size == 1 else size if size >= 512 else _USUAL_PAGE
            for number in range(2, path.stat().st_size // self._page_size + 1):
                self._classify(file, number)

    def messages(self) -> Iterator[Entry]:
        """In the order in which they were written."""
        with self._path.open("rb") as file:
            for _, number in sorted(self._leaves):
                for key, values in self._rows(file, number):
                    match values:
                        case [None, int(topic), int(arrival), bytes(data)] if topic in self._topics:
                            self.last_id = max(self.last_id, key)
                            yield *self._topics[topic], arrival, data

    def _classify(self, file: IO[bytes], number: int) -> None:
        for key, values in self._rows(file, number):
            match values:
                case [None, int(), int(), bytes()]:
                    self._leaves.append((key, number))
                    return
                case [None, str(topic), str(message_type), "cdr", *_]:
                    self._topics[key] = (topic, message_type)
                case [None, str(message_type), "ros2msg" | "ros2idl", str(definition), *_]:
                    self.definitions[message_type] = definition

    def _page(self, file: IO[bytes], number: int) -> bytes:
        file.seek((number - 1) * self._page_size)
        return file.read(self._page_size)

    def _rows(self, file: IO[bytes], number: int) -> Iterator[_Row]:
        page = self._page(file, number)
        count = int.from_bytes(page[3:5], "big") if page.startswith(_TABLE_LEAF) else 0
        for index in range(min(count, len(page) // 2)):
            with suppress(*_MALFORMED):
                size, position = _varint(page, struct.unpack_from(">H", page, 8 + 2 * index)[0])
                key, position = _varint(page, position)
                yield key, _values(self._payload(file, page, position, size))

    def _payload(self, file: IO[bytes], page: bytes, start: int, size: int) -> bytes:
        """What does not fit its leaf goes on in a chain of pages, each of which begins with the next one's number."""
        most, least = self._page_size - 35, (self._page_size - 12) * 32 // 255 - 23
        if size <= most:
            return page[start : start + size]
        local = least + (size - least) % (self._page_size - 4)
        end = start + (local if local <= most else least)
        payload, following, seen = bytearray(page[start:end]), int.from_bytes(page[end : end + 4], "big"), {0}
        while len(payload) < size and following not in seen:
            seen.add(following)
            overflow = self._page(file, following)
            payload += overflow[4:]
            following = int.from_bytes(overflow[:4], "big")
        if following:
            raise ValueError("the chain does not end with the row")
        return bytes(payload[:size])


def _varint(data: bytes, position: int) -> tuple[int, int]:
    """Its value, and the position after it."""
    value = 0
    for place in range(position, position + 8):
        value = value << 7 | data[place] & 0x7F
        if data[place] < 0x80:
            return value, place + 1
    return value << 8 | data[position + 8], position + 9


def _values(record: bytes) -> list[Any]:
    """A record is a header with each value's serial type, and then the values."""
    header_size, position = _varint(record, 0)
    values: list[Any] = []
    end = header_size
    while position < header_size:
        kind, position = _varint(record, position)
        start, end = end, end + ((kind - 12) // 2 if kind >= 12 else _NUMBER_BYTES[kind])
        if kind >= 12:
            values.append(record[start:end].decode() if kind % 2 else record[start:end])
        else:
            values.append({0: None, 8: 0, 9: 1}.get(kind, int.from_bytes(record[start:end], "big", signed=True)))
    if end != len(record):
        raise ValueError("the values do not fill the record")
    return values
