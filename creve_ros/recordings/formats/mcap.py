"""Reading an MCAP file, with ROS 1 or ROS 2 messages in it. Damage costs the chunk that it is in, and no more."""

import mmap
import re
import struct
import zlib
from collections import Counter
from collections.abc import Collection, Iterator
from contextlib import suppress
from io import BytesIO
from operator import itemgetter
from pathlib import Path
from typing import IO, NamedTuple

from creve_ros.recordings.formats.packing import DAMAGE, MAGIC, ros2_type, sized, unpacked
from creve_ros.recordings.formats.reader import Entry, FileReader

_FOOTER, _SCHEMA, _CHANNEL, _MESSAGE, _CHUNK, _CHUNK_INDEX, _STATISTICS, _DATA_END = 2, 3, 4, 5, 6, 8, 11, 15
_RECORD, _MESSAGE_HEAD = struct.Struct("<BQ"), struct.Struct("<H4xQ8x")  # opcode and length; channel and arrival
_CHUNK_HEAD = struct.Struct("<3QI")  # the first and last arrival, the size unpacked, and its CRC
_FOOTER_BYTES = _RECORD.size + 20 + len(MAGIC[".mcap"])
# The head of a chunk: its opcode, its length, 28 bytes, its compression, and the length of its records.
_CHUNK_START = re.compile(rb"\x06(.{4})\0{4}.{28}(\0{4}|\x04\0{3}zstd|\x03\0{3}lz4)(.{4})\0{4}", re.DOTALL)

_Message = tuple[int, int, bytes]  # arrival, channel, data


class _Chunk(NamedTuple):
    start: int  # the first arrival in it
    offset: int  # in the file
    channels: frozenset[int]  # empty if the index does not say


class McapFile(FileReader):
    """Without a usable summary, it reads the file from its start."""

    def __init__(self, path: Path, name: str) -> None:
        super().__init__(name)
        self._path = path
        self._schemas: dict[int, str] = {}
        self._channels: dict[int, tuple[str, int]] = {}  # the topic, and the schema's id
        self._chunks: list[_Chunk] = []
        with suppress(*DAMAGE):
            self._read_summary()
        if not (self._chunks and self.counts.total()):
            self._chunks, self.counts = [], Counter()
            for entry in self._in_file_order():
                self.count(entry)

    def entries(self, topics: Collection[str]) -> Iterator[Entry]:
        found = Counter[str]()
        for entry in self._in_time_order(topics) if self._chunks else self._in_file_order():
            if entry[0] in topics:
                found[entry[0]] += 1
                yield entry
        self.note_found(topics, found)

    def _topic_and_type(self, channel: int) -> tuple[str, str]:
        topic, schema = self._channels[channel]
        return topic, self._schemas.get(schema, "")

    def _read_summary(self) -> None:
        with self._path.open("rb") as file:
            file.seek(-_FOOTER_BYTES, 2)
            opcode, _, summary = struct.unpack_from("<BQQ", footer := file.read())
            if opcode != _FOOTER or not summary or not footer.endswith(MAGIC[".mcap"]):
                return
            file.seek(summary)
            records = list(_records(file))
        chunks, statistics = [], None
        for opcode, data, _ in records:
            self._define(opcode, data)
            if opcode == _CHUNK_INDEX:
                start, _, offset, _, size = struct.unpack_from("<4QI", data)
                indexed = struct.iter_unpack("<HQ", data[36 : 36 + size])
                chunks.append(_Chunk(start, offset, frozenset(channel for channel, _ in indexed)))
            elif opcode == _STATISTICS:
                statistics = data
        if statistics:
            start, end, size = struct.unpack_from("<26xQQI", statistics)
            counts = dict.fromkeys(self._channels, 0) | dict(struct.iter_unpack("<HQ", statistics[46 : 46 + size]))
            self._find_definitions([channel for channel, count in counts.items() if count])
            for channel, count in counts.items():
                self.counts[self._topic_and_type(channel)] += count
            self._chunks, self.start, self.end = sorted(chunks), start, end

    def _find_definitions(self, channels: list[int]) -> None:
        """A summary need not repeat the channels or the schemas. Each stands before the first message that uses it."""

        def is_defined(channel: int) -> bool:
            return channel in self._channels and self._channels[channel][1] in (0, *self._schemas)

        for _ in () if all(map(is_defined, channels)) else self._in_file_order():
            if all(map(is_defined, channels)):
                return

    def _define(self, opcode: int, data: bytes) -> None:
        if opcode == _SCHEMA:
            body = BytesIO(data[2:])
            name, _, definition = (sized(body, "<I")[0].decode(errors="replace") for _ in range(3))
            self._schemas[int.from_bytes(data[:2], "little")] = ros2_type(name)
            self.definitions[ros2_type(name)] = definition
        elif opcode == _CHANNEL:
            (channel, schema), body = struct.unpack_from("<2H", data), BytesIO(data[4:])
            self._channels.setdefault(channel, (sized(body, "<I")[0].decode(), schema))
            self.ros1 |= sized(body, "<I")[0] == b"ros1"

    def _in_time_order(self, topics: Collection[str]) -> Iterator[Entry]:
        """Chunks may overlap in time, so what a chunk holds beyond the next one's start waits for that."""
        wanted = {channel for channel, (topic, _) in self._channels.items() if topic in topics}
        chunks = [chunk for chunk in self._chunks if not chunk.channels or chunk.channels & wanted]
        waiting: list[_Message] = []
        with self._path.open("rb") as file:
            for chunk, following in zip(chunks, [*chunks[1:], None]):
                file.seek(chunk.offset)
                opcode, data, whole = next(_records(file), (0, b"", False))
                found = self._chunk(data, whole) if opcode == _CHUNK and whole else []
                ready, waiting = [*waiting, *(message for message in found if message[1] in wanted)], []
                for message in sorted(ready, key=itemgetter(0)):
                    if following and message[0] > following.start:
                        waiting.append(message)
                    else:
                        yield *self._topic_and_type(message[1]), message[0], message[2]

    def _in_file_order(self) -> Iterator[Entry]:
        """Up to the end of the data, or to where the file is cut off. After any damage, from the next chunk on."""
        with suppress(*DAMAGE), self._path.open("rb") as file:
            position = len(MAGIC[".mcap"])
            while position:
                file.seek(position)
                with suppress(*DAMAGE):
                    for opcode, data, whole in _records(file):
                        if opcode == _DATA_END and len(data) == 4:
                            return
                        if not opcode or not (whole or opcode == _CHUNK):
                            break
                        yield from self._entries_in(opcode, data, whole)
                        position = file.tell() if whole else position + 1
                self.damaged, position = True, _next_chunk(file, position + 1)

    def _entries_in(self, opcode: int, data: bytes, whole: bool) -> list[Entry]:
        self._define(opcode, data)
        found = self._chunk(data, whole) if opcode == _CHUNK else [_message(data)] if opcode == _MESSAGE else []
        return [(*self._topic_and_type(key), arrival, raw) for arrival, key, raw in found if key in self._channels]

    def _chunk(self, data: bytes, whole: bool) -> list[_Message]:
        """Nothing of a chunk that is corrupt. Of one that is only cut off, the messages up to there."""
        found: list[_Message] = []
        try:
            (first, last, size, crc), body = _CHUNK_HEAD.unpack_from(data), BytesIO(data[_CHUNK_HEAD.size :])
            compression = sized(body, "<I")[0]
            content, position = unpacked(sized(body, "<Q")[0], compression), 0
            while position + _RECORD.size <= len(content):
                opcode, length = _RECORD.unpack_from(content, position)
                start, position = position + _RECORD.size, position + _RECORD.size + length
                if position <= len(content) and opcode == _MESSAGE:
                    channel, arrival = _MESSAGE_HEAD.unpack_from(content, start)
                    found.append((arrival, channel, content[start + _MESSAGE_HEAD.size : position]))
                elif position <= len(content):
                    self._define(opcode, content[start:position])
            is_sound = not whole or (
                position == size
                and crc in (0, zlib.crc32(content))
                and all(first <= arrival <= last for arrival, _, _ in found)
            )
        except DAMAGE:
            is_sound = False
        self.damaged |= not is_sound
        return found if is_sound else []


def _records(file: IO[bytes]) -> Iterator[tuple[int, bytes, bool]]:
    """Each one's opcode and data, and whether all of that was there."""
    with suppress(struct.error):
        while opcode := file.read(1):
            yield opcode[0], *sized(file, "<Q")


def _next_chunk(file: IO[bytes], position: int) -> int:
    """Where one starts whose two lengths agree, or 0."""
    with mmap.mmap(file.fileno(), 0, prot=mmap.PROT_READ) as data:
        while found := _CHUNK_START.search(data, position):
            position, length, rest = found.start() + 1, *(int.from_bytes(found[k], "little") for k in (1, 3))
            if length == len(found[0]) - _RECORD.size + rest:
                return position - 1
    return 0


def _message(data: bytes) -> _Message:
    channel, arrival = _MESSAGE_HEAD.unpack_from(data)
    return arrival, channel, data[_MESSAGE_HEAD.size :]
