"""PointCloud2, PointCloud and RadarScan messages to arrays."""

from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from creve_ros.core.estimator import MAX_POINTS
from creve_ros.core.types import Array
from creve_ros.errors import CreveError
from creve_ros.pipeline.layouts import Layout, recognise

CLOUD_TYPES = ("sensor_msgs/msg/PointCloud2", "sensor_msgs/msg/PointCloud", "radar_msgs/msg/RadarScan")
TABLE_FIELDS = ("x", "y", "z", "doppler")  # float32 each: the `records` of the last two types
_RADAR_SCAN = Layout("radar_msgs/RadarScan", "doppler_velocity", "amplitude")
# PointField's datatypes, for where sensor_msgs_py is not installed.
_DATATYPES = dict(enumerate(("i1", "u1", "i2", "u2", "i4", "u4", "f4", "f8"), start=1))

_Field = tuple[str, int, int]  # name, offset, datatype
_Column = tuple[int, np.dtype]


@dataclass(frozen=True)
class Cloud:
    points: Array  # (n, 3), padding and NaN included
    doppler: Array
    snr: Array | None
    layout: Layout | None = None
    records: NDArray[np.uint8] | None = None  # (height, width, point_step): the message's own bytes


EMPTY = Cloud(np.empty((0, 3)), np.empty(0), None)


def read_cloud(message: Any, doppler_field: str = "") -> Cloud:
    """Of a message of one of the `CLOUD_TYPES`."""
    if hasattr(message, "fields"):
        count, read = message.height * message.width, _read_packed
    elif hasattr(message, "channels"):
        count, read = len(message.points), _read_channels
    else:
        count, read = len(message.returns), _read_returns
    if count > MAX_POINTS:
        raise CreveError(f"a cloud has {count} points, over the limit of {MAX_POINTS}. Is this a radar?")
    with np.errstate(invalid="ignore", over="ignore", divide="ignore"):
        return read(message, doppler_field) if count else EMPTY


def joined(first: Cloud | None, second: Cloud | None) -> Cloud | None:
    """Two parts of a scan as one cloud. None if either is unreadable, or if they do not fit together."""
    if first is None or second is None:
        return None
    if first.records is None or second.records is None:
        return second if first.records is None else first
    step, count = first.records.shape[2], len(first.doppler) + len(second.doppler)
    if first.layout != second.layout or step != second.records.shape[2] or count > MAX_POINTS:
        return None
    records = np.concatenate([part.reshape(1, -1, step) for part in (first.records, second.records)], axis=1)
    snr = None if first.snr is None or second.snr is None else np.concatenate([first.snr, second.snr])
    points, doppler = np.concatenate([first.points, second.points]), np.concatenate([first.doppler, second.doppler])
    return Cloud(points, doppler, snr, first.layout, records)


def has_doppler(message: Any, doppler_field: str) -> bool | None:
    """Whether it is a radar's cloud; None if it is empty, and so does not say."""
    try:
        return None if read_cloud(message, doppler_field) is EMPTY else True
    except CreveError:
        return False


def _read_channels(message: Any, doppler_field: str) -> Cloud:
    channels, count = {channel.name: channel.values for channel in message.channels}, len(message.points)
    layout = recognise(["x", "y", "z", *channels], doppler_field)
    table = np.zeros((7, count))
    table[:3] = np.transpose([(point.x, point.y, point.z) for point in message.points])
    for row, name in zip(table[3:], (layout.snr, *(layout.vector or [layout.doppler]))):
        if name and len(channels.get(name, ())) != count:
            raise CreveError(f"a cloud's channel '{name}' does not have one value for each point. Check the driver")
        row[:] = channels[name] if name else 0.0
    return _assembled(table, layout)


def _read_returns(message: Any, doppler_field: str) -> Cloud:
    rows = [
        (item.range, item.azimuth, item.elevation, item.amplitude, item.doppler_velocity) for item in message.returns
    ]
    ranges, azimuth, elevation, *rest = np.transpose(rows)
    level = ranges * np.cos(elevation)
    xyz = level * np.cos(azimuth), level * np.sin(azimuth), ranges * np.sin(elevation)
    return _assembled(np.array([*xyz, *rest]), _RADAR_SCAN)


def _assembled(table: Array, layout: Layout, records: Any = None) -> Cloud:
    """From rows of x, y, z, strength, and then Doppler or its vector."""
    doppler = table[4]
    if axes := len(layout.vector):  # a planar pair is the radial speed along the bearing
        doppler = (table[:axes] * table[4 : 4 + axes]).sum(0) / np.linalg.norm(table[:axes], axis=0)
    if records is None:
        records = np.column_stack([*table[:3], doppler]).astype("<f4").view(np.uint8)[None]
    return Cloud(table[:3].T, doppler, table[3] * layout.snr_scale if layout.snr else None, layout, records)


def _read_packed(message: Any, doppler_field: str) -> Cloud:
    """View the message's buffer with strides, as `read_points` mishandles row padding and byte order."""
    height, width, step = message.height, message.width, message.point_step
    fields = tuple((field.name, field.offset, field.datatype) for field in message.fields)
    layout, columns = _plan(fields, step, bool(message.is_bigendian), doppler_field)
    data = np.frombuffer(message.data, np.uint8)
    row_step = max(message.row_step, width * step) if height > 1 else width * step  # drivers leave it 0 or stale
    if len(data) < (needed := row_step * (height - 1) + width * step):
        raise CreveError(
            f"a cloud's data is truncated: {len(data)} of {needed} bytes. Check the driver or the recording"
        )

    table = np.zeros((len(columns), height, width))
    for row, column in zip(table, columns):
        if column:
            row[:] = np.ndarray((height, width), column[1], data, column[0], (row_step, step))
    records: Any = np.ndarray((height, width, step), np.uint8, data, 0, (row_step, step, 1))
    return _assembled(table.reshape(len(columns), -1), layout, records)


@lru_cache(maxsize=8)
def _plan(
    fields: tuple[_Field, ...], point_step: int, big_endian: bool, doppler_field: str
) -> tuple[Layout, list[_Column | None]]:
    """Where x, y, z, SNR and Doppler are. Other fields are never looked at, so they may be malformed."""
    names = [name for name, _, _ in fields]
    layout = recognise(names, doppler_field)
    axes = [next((name for name in names if name.lower() == axis), None) for axis in "xyz"]
    if None in axes[:2]:
        raise CreveError(f"the cloud has no x and y; its fields are: {', '.join(names)}. Use a Cartesian cloud")

    def column(name: str) -> _Column:
        _, offset, datatype = fields[names.index(name)]
        if datatype not in _DATATYPES:
            raise CreveError(f"the cloud's field '{name}' has the unknown datatype {datatype}. Check the driver")
        dtype = _dtype(datatype).newbyteorder(">" if big_endian else "<")
        if offset + dtype.itemsize > point_step:
            raise CreveError(f"the cloud's field '{name}' ends beyond point_step {point_step}. Check the driver")
        return offset, dtype

    return layout, [
        column(name) if name else None for name in (*axes, layout.snr, *(layout.vector or [layout.doppler]))
    ]


def _dtype(datatype: int) -> np.dtype:
    try:
        from sensor_msgs_py.point_cloud2 import PointField, dtype_from_fields
    except ImportError:
        return np.dtype(_DATATYPES[datatype])
    return np.dtype(dtype_from_fields([PointField(name="value", datatype=datatype, count=1)])["value"])


class RepeatDetector:
    """TI's drivers send the last cloud again, byte for byte, whenever a frame has no detections."""

    def __init__(self) -> None:
        self._last = b""

    def is_stale(self, cloud: Cloud) -> bool:
        """A cloud with only zero Doppler may truly repeat, and cannot pass off a stop as motion."""
        if cloud.records is None:
            return False
        last, self._last = self._last, cloud.records.tobytes()
        return last == self._last and bool((np.abs(cloud.doppler) > 0).any())
