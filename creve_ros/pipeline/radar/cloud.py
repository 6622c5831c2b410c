"""A scan's points in the forms in which they come, to positions, Doppler and signal strength."""

import struct
from collections.abc import Mapping
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from creve_ros.core.types import Array, Mask
from creve_ros.errors import CreveError
from creve_ros.pipeline.radar.layouts import Layout, recognise

MAX_POINTS = 200_000  # in a scan
FLOAT32 = 7
# PointField's datatypes, for where sensor_msgs_py is not installed.
_DATATYPES = dict(enumerate(("i1", "u1", "i2", "u2", "i4", "u4", "f4", "f8"), start=1))

Field = tuple[str, int, int, int]  # the name, offset, datatype and count of a PointField


class PackedPoints(NamedTuple):
    """A record of bytes for each point, as in a PointCloud2. Nothing in it has been checked."""

    fields: tuple[Field, ...]
    point_step: int
    data: Any  # a buffer
    width: int
    height: int = 1
    row_step: int = 0
    is_bigendian: bool = False


class DopplerBins(NamedTuple):
    """What a radar's chirps give, in m/s.

    `creve_ti_radar` writes it into the padding of each point, so that it reaches whatever gets the cloud, a recorder
    too. New fields would instead break the programs that expect those of TI's driver.
    """

    step: float
    limit: float

    def parameters(self) -> dict[str, float]:
        return {"radar.doppler_step": round(self.step, 6), "radar.max_doppler": round(self.limit, 6)}

    def as_padding(self) -> bytes:
        """One point of 32 bytes, whose fields are all zero."""
        return _PADDING.pack(_PADDING_MARK, self.step, self.limit)


_PADDING, _PADDING_MARK = struct.Struct("<12x4s8x2f"), b"crv1"
_PLAIN_FIELDS = tuple((name, 4 * k, FLOAT32, 1) for k, name in enumerate(("x", "y", "z", "doppler")))


class Cloud(NamedTuple):
    """Points whose fields have been recognised. They are still in the sender's units, and may be NaN."""

    points: Array  # (n, 3)
    doppler: Array
    snr: Array | None = None
    layout: Layout | None = None
    point_bytes: NDArray[np.uint8] | None = None  # (height, width, point_step): each point's bytes
    packing: PackedPoints = PackedPoints(_PLAIN_FIELDS, 16, b"", 0)  # says what those bytes mean

    @property
    def size(self) -> int:
        return len(self.doppler)

    @property
    def doppler_bins(self) -> DopplerBins | None:
        """None unless its sender has stated them."""
        if self.point_bytes is None or not self.size or self.point_bytes.shape[2] != _PADDING.size:
            return None
        mark, step, limit = _PADDING.unpack(self.point_bytes[0, 0].tobytes())
        return DopplerBins(step, limit) if mark == _PADDING_MARK else None

    def select(self, chosen: Mask) -> PackedPoints:
        """These points, with all the fields that they came with."""
        packed = _plainly_packed(self.points, self.doppler) if self.point_bytes is None else self.point_bytes
        data = packed[chosen.reshape(packed.shape[:2])].tobytes()
        return self.packing._replace(data=data, width=int(np.count_nonzero(chosen)), height=1, row_step=len(data))

    def emptied(self) -> "Cloud":
        return EMPTY._replace(packing=self.packing)


EMPTY = Cloud(np.empty((0, 3)), np.empty(0))

Columns = Mapping[str, ArrayLike]  # by name, x and y among them. The simplest form for a new source
Points = PackedPoints | Columns | Cloud


def read_cloud(points: Points, doppler_field: str = "") -> Cloud:
    """`doppler_field`, if set, names the field that holds Doppler."""
    if isinstance(points, Cloud):
        require_few_points(points.size)
        return points
    with np.errstate(invalid="ignore", over="ignore", divide="ignore"):
        if isinstance(points, PackedPoints):
            return _read_packed(points, doppler_field)
        return _read_columns(points, doppler_field)


def has_doppler(points: Points, doppler_field: str) -> bool | None:
    """Whether they are a radar's; None if there are none, so that they do not say."""
    try:
        return True if read_cloud(points, doppler_field).size else None
    except CreveError:
        return False


def joined(first: Cloud | None, second: Cloud | None) -> Cloud | None:
    """Two parts of a scan as one cloud. None if either is unreadable, or if they do not fit together."""
    if first is None or second is None:
        return None
    if first.point_bytes is None or second.point_bytes is None:
        return None if first.size and second.size else first if first.size else second
    step = first.point_bytes.shape[2]
    if first.layout != second.layout or step != second.point_bytes.shape[2] or first.size + second.size > MAX_POINTS:
        return None
    point_bytes = np.concatenate(
        [part.reshape(1, -1, step) for part in (first.point_bytes, second.point_bytes)], axis=1
    )
    snr = None if first.snr is None or second.snr is None else np.concatenate([first.snr, second.snr])
    points, doppler = np.concatenate([first.points, second.points]), np.concatenate([first.doppler, second.doppler])
    return Cloud(points, doppler, snr, first.layout, point_bytes, first.packing)


def assembled(table: Array, layout: Layout, point_bytes: Any = None, packing: PackedPoints = EMPTY.packing) -> Cloud:
    """From rows of x, y, z, strength, and then Doppler or its vector."""
    doppler = table[4]
    if axes := len(layout.vector):  # a planar pair is the radial speed along the bearing
        doppler = (table[:axes] * table[4 : 4 + axes]).sum(0) / np.linalg.norm(table[:axes], axis=0)
    if point_bytes is None:
        point_bytes = _plainly_packed(table[:3].T, doppler)
    return Cloud(
        table[:3].T, doppler, table[3] * layout.snr_scale if layout.snr else None, layout, point_bytes, packing
    )


def from_polar(ranges: Array, azimuth: Array, elevation: Array) -> tuple[Array, Array, Array]:
    """x, y and z. The azimuth turns from x towards y, and the elevation from there towards z."""
    level = ranges * np.cos(elevation)
    return level * np.cos(azimuth), level * np.sin(azimuth), ranges * np.sin(elevation)


def _plainly_packed(points: Array, doppler: Array) -> NDArray[np.uint8]:
    return np.ascontiguousarray(np.column_stack([points, doppler]), "<f4").view(np.uint8)[None]


def require_few_points(count: int) -> None:
    if count > MAX_POINTS:
        raise CreveError(f"a cloud has {count} points, over the limit of {MAX_POINTS}. Is this a radar?")


def _columns_wanted(names: list[str], doppler_field: str) -> tuple[Layout, list[str | None]]:
    """The names of x, y, z, the strength and Doppler. Other fields are never looked at, so they may be malformed."""
    layout = recognise(names, doppler_field)
    axes = [next((name for name in names if name.lower() == axis), None) for axis in "xyz"]
    if None in axes[:2]:
        raise CreveError(f"the cloud has no x and y; its fields are: {', '.join(names)}. Use a Cartesian cloud")
    return layout, [*axes, layout.snr, *(layout.vector or [layout.doppler])]


def _read_columns(columns: Columns, doppler_field: str) -> Cloud:
    require_few_points(count := np.size(next(iter(columns.values()), ())))
    if not count:
        return EMPTY
    layout, wanted = _columns_wanted(list(columns), doppler_field)
    if short := [name for name in wanted if name and np.size(columns[name]) != count]:
        raise CreveError(f"a cloud's channel '{short[0]}' does not have one value for each point. Check the driver")
    return assembled(np.array([columns[name] if name else np.zeros(count) for name in wanted], float), layout)


def _read_packed(packed: PackedPoints, doppler_field: str) -> Cloud:
    """View the buffer with strides, as `read_points` mishandles row padding and byte order."""
    height, width, step = packed.height, packed.width, packed.point_step
    require_few_points(height * width)
    if not height * width:
        return EMPTY._replace(packing=packed)
    layout, columns = _plan(packed.fields, step, packed.is_bigendian, doppler_field)
    data = np.frombuffer(packed.data, np.uint8)
    row_step = max(packed.row_step, width * step) if height > 1 else width * step  # drivers leave it 0 or stale
    if len(data) < (needed := row_step * (height - 1) + width * step):
        raise CreveError(
            f"a cloud's data is truncated: {len(data)} of {needed} bytes. Check the driver or the recording"
        )

    table = np.zeros((len(columns), height, width))
    for row, column in zip(table, columns):
        if column:
            row[:] = np.ndarray((height, width), column[1], data, column[0], (row_step, step))
    point_bytes = np.ndarray((height, width, step), np.uint8, data, 0, (row_step, step, 1))
    return assembled(table.reshape(len(columns), -1), layout, point_bytes, packed)


@lru_cache(maxsize=8)
def _plan(
    fields: tuple[Field, ...], point_step: int, big_endian: bool, doppler_field: str
) -> tuple[Layout, list[tuple[int, np.dtype] | None]]:
    """The offset and type of each wanted field."""
    names = [name for name, *_ in fields]
    layout, wanted = _columns_wanted(names, doppler_field)

    def column(name: str) -> tuple[int, np.dtype]:
        _, offset, datatype, _ = fields[names.index(name)]
        if datatype not in _DATATYPES:
            raise CreveError(f"the cloud's field '{name}' has the unknown datatype {datatype}. Check the driver")
        dtype = _dtype(datatype).newbyteorder(">" if big_endian else "<")
        if offset + dtype.itemsize > point_step:
            raise CreveError(f"the cloud's field '{name}' ends beyond point_step {point_step}. Check the driver")
        return offset, dtype

    return layout, [column(name) if name else None for name in wanted]


def _dtype(datatype: int) -> np.dtype:
    try:
        from sensor_msgs_py.point_cloud2 import PointField, dtype_from_fields
    except ImportError:
        return np.dtype(_DATATYPES[datatype])
    return np.dtype(dtype_from_fields([PointField(name="value", datatype=datatype, count=1)])["value"])
