"""A file that holds one scan, as a table, a NumPy array, raw float32 values or a PCD."""

import re
import warnings
from collections.abc import Callable, Sequence
from io import BytesIO
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from creve_ros.core.types import Array
from creve_ros.errors import CreveError
from creve_ros.pipeline.radar.cloud import MAX_POINTS, require_few_points
from creve_ros.recordings.plain.columns import Column
from creve_ros.recordings.plain.points import NAME_THEM
from creve_ros.recordings.plain.table import TABLE_SUFFIXES, Table
from creve_ros.text_file import refuse_lfs_pointer

DOPPLER_ENDING = "_dop.npy"  # of a second array, with the Doppler of the points in the first
_LONGEST_PCD_HEADER = 100  # lines


class ScanFile(NamedTuple):
    columns: list[Column]
    size: int
    values: Callable[[Sequence[int]], Array]  # of the columns at these positions, with a row for each point


def read_scan_file(path: Path, width: int) -> ScanFile:
    """`width` is the number of columns that the user has named, or 0."""
    with path.open("rb") as file:
        refuse_lfs_pointer(path, file.peek())
    suffix = path.suffix.lower()
    return _read_raw(path, width) if suffix == ".bin" else _READERS[suffix](path)


def _read_text(path: Path) -> ScanFile:
    table = Table(path, "scan")
    require_few_points(len(rows := list(islice(table.rows(), MAX_POINTS + 1))))
    return ScanFile(table.columns, len(rows), lambda wanted: np.array([table.values(row, wanted) for row in rows]))


def _read_raw(path: Path, width: int) -> ScanFile:
    if not width:
        raise CreveError(f"a .bin file does not say what its float32 columns are: {NAME_THEM}")
    count, rest = divmod(size := path.stat().st_size, 4 * width)
    if rest:
        raise CreveError(f"its {size} bytes are no whole rows of {width} float32 values: correct --columns")
    require_few_points(count)
    return _of_array(np.fromfile(path, "<f4").reshape(count, width))


def _read_numpy(path: Path) -> ScanFile:
    scan, second = _of_array(array := _load(path)), path.with_name(path.stem + DOPPLER_ENDING)
    if len(scan.columns) != 3 or array.dtype.names or not second.exists():
        return scan
    if (doppler := _load(second)).size != scan.size or doppler.dtype.names:
        raise CreveError(f"it has {scan.size} points, and {second.name} has {doppler.size} values: write both again")
    columns = [Column(label, "") for label in ("x", "y", "z", "doppler")]
    return _of_array(np.column_stack([array, doppler.ravel()]))._replace(columns=columns)


def _load(path: Path) -> Any:
    """The array is mapped, so its size is known before it is read. Nothing is ever unpickled."""
    try:
        array = np.lib.format.open_memmap(path, mode="r")
    except Exception:  # NumPy raises errors of many kinds on a damaged header
        array = None
    if array is None or array.dtype.kind not in "fiuV" or not array.ndim:
        raise CreveError(
            "it is damaged, or holds Python objects, which are never loaded: save a plain array of numbers"
        )
    require_few_points(len(array))
    return array


def _read_pcd(path: Path) -> ScanFile:
    """pypcd4 needs the optional line COUNT, and exactly one blank between two values."""
    from pypcd4 import PointCloud  # type: ignore[attr-defined,unused-ignore]

    with path.open("rb") as file:
        header: dict[bytes, list[bytes]] = {}
        for words in (file.readline(1 << 16).split() for _ in range(_LONGEST_PCD_HEADER)):
            if words and not words[0].startswith(b"#"):
                header[words[0]] = words[1:]
            if b"DATA" in header:
                break
        if not ({b"FIELDS", b"POINTS", b"DATA"} <= header.keys() and b"".join(header[b"POINTS"]).isdigit()):
            raise CreveError("it has no PCD header, with FIELDS, POINTS and DATA: write it again")
        require_few_points(count := int(header[b"POINTS"][0]))
        body = (
            re.sub(rb" ?\n ?", b"\n", re.sub(rb"[ \t\r]+", b" ", file.read())).strip()
            if header[b"DATA"] == [b"ascii"]
            else file.read()
        )
    header = {b"COUNT": [b"1"] * len(header[b"FIELDS"])} | header | {b"VERSION": [b"0.7"]}
    lines = [b" ".join([key, *header[key]]) for key in sorted(header, key=lambda key: key == b"DATA")]
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            points = np.atleast_1d(PointCloud.from_fileobj(BytesIO(b"\n".join([*lines, body]))).pc_data)  # type: ignore[arg-type,unused-ignore]
    except Exception:  # pypcd4 raises errors of many kinds on a damaged file
        points = None
    if points is None or len(points) != count:
        raise CreveError("its data does not fit its PCD header: write it again")
    return _of_array(points)


def _of_array(array: Any) -> ScanFile:
    """With named fields, or with a row for each point."""
    if names := array.dtype.names:
        names = [name for name in names if array[name].ndim == 1 and array[name].dtype.kind in "fiub"]
        columns = [Column("_", "") if name.startswith("#") else Column.of(name) for name in names]  # PCD's padding
        return ScanFile(columns, len(array), lambda wanted: np.array([array[names[k]] for k in wanted], float).T)
    if array.size and array.ndim != 2:
        raise CreveError(f"its array has the shape {array.shape}: save a row for each point")
    width = array.shape[1] if array.size else 0
    return ScanFile(
        [Column("", "")] * width, len(array) if width else 0, lambda wanted: np.array(array[:, wanted], float)
    )


_READERS = {".npy": _read_numpy, ".pcd": _read_pcd} | dict.fromkeys(TABLE_SUFFIXES, _read_text)
SCAN_SUFFIXES = (*_READERS, ".bin")
