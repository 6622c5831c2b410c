"""PointCloud2 to arrays."""

from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from creve_ros.core.estimator import MAX_POINTS
from creve_ros.core.types import Array
from creve_ros.errors import CreveError
from creve_ros.pipeline.layouts import Layout, recognise

# PointField's datatypes. sensor_msgs_py needs ROS, and its port `pointcloud2` does not import on Humble's NumPy.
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
    """View the message's buffer with strides, as `read_points` mishandles row padding and byte order."""
    height, width, step = message.height, message.width, message.point_step
    if height * width > MAX_POINTS:
        raise CreveError(f"a cloud has {height * width} points, over the limit of {MAX_POINTS}. Is this a radar?")
    if not height * width:
        return EMPTY
    fields = tuple((field.name, field.offset, field.datatype) for field in message.fields)
    layout, columns = _plan(fields, step, bool(message.is_bigendian), doppler_field)
    data = np.frombuffer(message.data, np.uint8)
    row_step = max(message.row_step, width * step) if height > 1 else width * step  # drivers leave it 0 or stale
    if len(data) < (needed := row_step * (height - 1) + width * step):
        raise CreveError(
            f"a cloud's data is truncated: {len(data)} of {needed} bytes. Check the driver or the recording"
        )

    table = np.zeros((len(columns), height, width))
    with np.errstate(invalid="ignore", over="ignore"):
        for row, column in zip(table, columns):
            if column:
                row[:] = np.ndarray((height, width), column[1], data, column[0], (row_step, step))
        table = table.reshape(len(columns), -1)
        snr = table[4] * layout.snr_scale if layout.snr else None
    records: Any = np.ndarray((height, width, step), np.uint8, data, 0, (row_step, step, 1))
    return Cloud(table[:3].T, table[3], snr, layout, records)


@lru_cache(maxsize=8)
def _plan(
    fields: tuple[_Field, ...], point_step: int, big_endian: bool, doppler_field: str
) -> tuple[Layout, list[_Column | None]]:
    """Where x, y, z, Doppler and SNR are. Other fields are never looked at, so they may be malformed."""
    names = [name for name, _, _ in fields]
    layout = recognise(names, doppler_field)
    axes = [next((name for name in names if name.lower() == axis), None) for axis in "xyz"]
    if None in axes[:2]:
        raise CreveError(f"the cloud has no x and y; its fields are: {', '.join(names)}. Use a Cartesian cloud")

    def column(name: str) -> _Column:
        _, offset, datatype = fields[names.index(name)]
        if datatype not in _DATATYPES:
            raise CreveError(f"the cloud's field '{name}' has the unknown datatype {datatype}. Check the driver")
        dtype = np.dtype((">" if big_endian else "<") + _DATATYPES[datatype])
        if offset + dtype.itemsize > point_step:
            raise CreveError(f"the cloud's field '{name}' ends beyond point_step {point_step}. Check the driver")
        return offset, dtype

    return layout, [column(name) if name else None for name in (*axes, layout.doppler, layout.snr)]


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
