"""The bytes of the data port, to frames.

A packet is the magic word, a header of eight little-endian u32, a list of TLVs (type, length, payload), and padding to
a multiple of 32 bytes. It has no checksum, so damage only shows as lengths that do not add up.
"""

import struct
from collections import Counter, deque
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from creve_ros.pipeline.radar.cloud import FLOAT32, DopplerBins, PackedPoints

MAGIC = bytes([2, 1, 4, 3, 6, 5, 8, 7])
HEADER = struct.Struct("<8s8I")
TLV = struct.Struct("<2I")
ALIGNMENT = 32  # bytes
POINTS, STATISTICS, SIDE_INFO = 1, 6, 7  # TLV types
POINT_BYTES, SIDE_INFO_BYTES, STATISTICS_BYTES = 16, 4, 24
CLOUD_FIELDS = {"x": 0, "y": 4, "z": 8, "intensity": 16, "velocity": 20}  # float32 at these offsets, as TI's driver has
CLOUD_POINT_STEP = 32

_SDK = 3
_LONGEST_PACKET = 1 << 18  # bytes: several heat maps
_MOST_TLVS = 32
_FIRST_FOREIGN_TYPE = 300  # TLVs of the out-of-box firmware are numbered from 1, and those of other firmware from here
_CONVINCING = 3  # packets of another kind. A single one may just be damaged
AOP_BINARY = "xwr64xxAOP_mmw_demo.bin"
FLASH = f"flash the out-of-box demo of mmWave SDK 3 ({AOP_BINARY} for an IWR6843AOP) with TI's UniFlash"


class Header(NamedTuple):
    magic: bytes
    version: int
    length: int
    platform: int
    number: int
    cycles: int
    points: int
    tlvs: int
    subframe: int

    def is_plausible(self) -> bool:
        return self.version >> 24 == _SDK and HEADER.size <= self.length <= _LONGEST_PACKET and self.tlvs <= _MOST_TLVS

    def sender(self) -> str:
        version = ".".join(str(part) for part in self.version.to_bytes(4, "big"))
        return f"SDK {version} on an xWR{self.platform & 0xFFFF:04X}"


class Frame(NamedTuple):
    number: int  # from 1 at each sensorStart
    cycles: int  # of the chip's clock, read just before the first byte was sent
    processing: float | None  # s from the end of the exposure until then. None without the statistics TLV
    points: NDArray[np.float32]  # (n, 4): x right, y boresight, z up, and Doppler
    snr: NDArray[np.int16] | None  # in 0.1 dB
    size: int  # bytes
    arrival: float  # when its first byte was read

    def cloud(self, bins: DopplerBins | None = None) -> NDArray[np.float32]:
        """The data of a PointCloud2 with the `CLOUD_FIELDS`, in ROS's axes. Points that are not finite are left out."""
        table = np.zeros((len(self.points), CLOUD_POINT_STEP // 4), "<f4")
        if bins:
            table[:] = np.frombuffer(bins.as_padding(), "<f4")
        x, y, z, intensity, velocity = (table[:, offset // 4] for offset in CLOUD_FIELDS.values())
        right, x[:], z[:], velocity[:] = self.points.T
        y[:] = -right
        if self.snr is not None:
            intensity[:] = self.snr / 10
        return table[np.isfinite(table).all(axis=1)]


def ti_points(table: NDArray[np.float32]) -> PackedPoints:
    """In the layout of TI's driver, from a row of eight numbers for each point."""
    fields = tuple((name, offset, FLOAT32, 1) for name, offset in CLOUD_FIELDS.items())
    return PackedPoints(fields, CLOUD_POINT_STEP, table.ravel().view(np.uint8), len(table), row_step=table.nbytes)


class PacketParser:
    """Takes the bytes in pieces of any size. It never holds much more than one packet."""

    def __init__(self) -> None:
        self.frames = 0
        self.damaged = 0  # packets
        self._buffer = bytearray()
        self._passed = 0  # bytes of the stream before the buffer
        self._reads: deque[tuple[int, float]] = deque()  # where in the stream each piece ended, and its time
        self._foreign: Counter[str] = Counter()  # what was found instead of frames, since the last real one

    def foreign(self, least: int = _CONVINCING) -> str | None:
        """If the stream is not one that can be read: what it is, and the fix."""
        return next((found for found, count in self._foreign.most_common(1) if count >= least), None)

    def feed(self, data: bytes, time: float = 0.0) -> list[Frame]:
        """The frames whose last byte is in `data`, which was read at this time."""
        if not data:
            return []
        buffer, frames, position = self._buffer, [], 0
        buffer += data
        self._reads.append((self._passed + len(buffer), time))
        while (start := buffer.find(MAGIC, position)) >= 0:
            if len(buffer) < start + HEADER.size:
                break
            header = Header._make(HEADER.unpack_from(buffer, start))
            if not header.is_plausible():
                self._reject(header, "has another packet format")
            elif self._is_cut_short(start, start + header.length):
                self.damaged += 1
            elif len(buffer) < start + header.length:
                break
            elif frame := self._decode(header, start):
                frames.append(frame)
            # If this packet has lost bytes, the next one begins inside its stated length.
            position = start + 1
        self._discard(start if start >= 0 else max(position, len(buffer) - len(MAGIC) + 1))
        self.frames += len(frames)
        return frames

    def _is_cut_short(self, start: int, end: int) -> bool:
        """Whether another packet begins before this one's end. So a wrong length holds up no later frame."""
        buffer = self._buffer
        while 0 <= (start := buffer.find(MAGIC, start + 1, end)) <= len(buffer) - HEADER.size:
            if Header._make(HEADER.unpack_from(buffer, start)).is_plausible():
                return True
        return False

    def _decode(self, header: Header, start: int) -> Frame | None:
        payloads = self._payloads(header, start)
        if payloads is None:
            self._reject(header, "has another packet format")
            return None
        if POINTS not in payloads and (kind := max(payloads, default=0)) >= _FIRST_FOREIGN_TYPE:
            self._reject(header, f"sends TLVs of type {kind}, as TI's tracking firmware does")
            return None
        if POINTS not in payloads and header.points:
            self._reject(header, "sends no list of points", "set `guiMonitor -1 1 0 0 0 0 1` in the chirp file")
            return None
        points, side_info, statistics = payloads.get(POINTS, b""), payloads.get(SIDE_INFO), payloads.get(STATISTICS)
        if (
            len(points) != header.points * POINT_BYTES
            or (side_info is not None and len(side_info) != header.points * SIDE_INFO_BYTES)
            or (statistics is not None and len(statistics) != STATISTICS_BYTES)
        ):
            self.damaged += 1
            return None
        if payloads and self._foreign:  # any firmware may send a packet with nothing in it
            self._foreign.clear()
        return Frame(
            header.number,
            header.cycles,
            None if statistics is None else int.from_bytes(statistics[:4], "little") / 1e6,
            np.frombuffer(points, "<f4").reshape(-1, 4),
            None if side_info is None else np.frombuffer(side_info, "<i2")[::2],
            header.length,
            self._time_of(start),
        )

    def _payloads(self, header: Header, start: int) -> dict[int, bytearray] | None:
        """By type. None unless the TLVs fill the packet, up to its padding."""
        payloads, position, end = {}, start + HEADER.size, start + header.length
        for _ in range(header.tlvs):
            if position + TLV.size > end:
                return None
            kind, length = TLV.unpack_from(self._buffer, position)
            position += TLV.size + length
            payloads[kind] = self._buffer[position - length : min(position, end)]
        return payloads if 0 <= end - position < ALIGNMENT else None

    def _reject(self, header: Header, problem: str, fix: str = FLASH) -> None:
        self.damaged += 1
        if len(self._foreign) > _MOST_TLVS:  # noise, in which no two are alike
            self._foreign.clear()
        self._foreign[f"the data comes from {header.sender()}, and {problem}: {fix}"] += 1

    def _time_of(self, position: int) -> float:
        return next(time for end, time in self._reads if end > self._passed + position)

    def _discard(self, count: int) -> None:
        if count > 0:
            del self._buffer[:count]
            self._passed += count
        while self._reads and self._reads[0][0] <= self._passed:
            self._reads.popleft()
