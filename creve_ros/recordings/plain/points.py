"""Which columns of a plain file hold a point's position and its Doppler, and in which units."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from creve_ros.core.types import Array
from creve_ros.errors import CreveError
from creve_ros.pipeline.radar.cloud import EMPTY, Cloud, assembled, from_polar
from creve_ros.pipeline.radar.layouts import recognise
from creve_ros.recordings.plain.columns import ANGLES, LENGTHS, SPEEDS, Column, Found, find, find_axes, listing

NAME_THEM = "list them all in their order, with _ for one to skip, as in --columns time,x,y,z,_,doppler"
_PLAIN = [Column(label, "") for label in ("x", "y", "z", "doppler")]
_POSITION = "(p|pos|position|point|coord|field)?{0}(pos|position|coord)?"
_RANGE, _AZIMUTH, _ELEVATION = (
    "r|rho|range|dist|distance",
    "(az|azi|azim|azimuth)(angle)?|bearing",
    "(el|ele|elev|elevation)(angle)?",
)


class PointColumns:
    """`given` are the user's names, which replace those `found` in the file. `remarks` say what has been assumed."""

    def __init__(self, found: Sequence[Column], given: Sequence[str], doppler_field: str) -> None:
        self.remarks: list[str] = []
        self.columns = columns = self._named(found, given)
        try:
            self._place = find_axes(columns, _POSITION, LENGTHS) or find_axes(columns, _POSITION, LENGTHS, "xy")
            self._is_polar = not self._place
            self._place = self._place or _polar(columns)
            self._layout = recognise(labels := list(map(_speed_label, columns)), _spelt(doppler_field, columns))
            self._speeds = [_speed(columns, labels, label) for label in self._layout.vector or [self._layout.doppler]]
        except CreveError as error:
            problem = str(error).partition("; its fields are")[0].replace("the cloud", "it")
            raise CreveError(f"{problem}. Its columns are {listing(columns)}: {NAME_THEM}") from None
        if len(self._place) == 2:
            self.remarks.append("it has no column for z or the elevation, so the radar is taken to be planar")
        strength = [labels.index(self._layout.snr)] if self._layout.snr else []
        self.positions = [each.position for each in (*self._place, *self._speeds)] + strength  # of those that are read
        self._layout = replace(self._layout, is_one_scan_late=False)
        self._angle_unit = 1.0

    def find_angle_unit(self, values: Array) -> None:
        """From some rows, where the names do not give it. No angle in radians is beyond a full turn."""
        unitless = [index for index, each in enumerate(self._place) if index and each.factor is None]
        if self._is_polar and unitless:
            unit = "degrees" if (np.abs(values[:, unitless]) > 2 * math.pi).any() else "radians"
            self._angle_unit = ANGLES[unit]
            self.remarks.append(f"the angles are taken to be in {unit}. If not, name their unit, as in 'azimuth_deg'")

    def cloud(self, values: Array) -> Cloud:
        """From rows with the columns at `positions`. A row without any value stands for an empty scan."""
        if not len(values := values[~np.isnan(values).all(axis=1)]):
            return EMPTY
        count, table = len(self._place), np.zeros((4 + len(self._speeds), len(values)))
        defaults = (1.0, self._angle_unit, self._angle_unit) if self._is_polar else (1.0, 1.0, 1.0)
        with np.errstate(all="ignore"):
            table[:count] = (values[:, :count] * [each.factor or unit for each, unit in zip(self._place, defaults)]).T
            table[4:] = (values[:, count:][:, : len(self._speeds)] * [each.factor or 1.0 for each in self._speeds]).T
            table[3] = values[:, -1] if self._layout.snr else 0.0
            if self._is_polar:
                self._require_angles(table[1:3])
                table[:3] = from_polar(*table[:3])
            return assembled(table, self._layout)

    def _named(self, found: Sequence[Column], given: Sequence[str]) -> Sequence[Column]:
        if given and len(given) != len(found):
            raise CreveError(f"--columns has {len(given)} names, but the columns are {listing(found)}: name each one")
        if given:
            return [Column.of(name) for name in given]
        if any(column.label for column in found):
            return found
        if len(found) != len(_PLAIN):
            raise CreveError(f"its {len(found)} columns have no names. If each row is a point, {NAME_THEM}")
        self.remarks.append(f"its columns have no names, and are taken to be x, y, z and Doppler. If not, {NAME_THEM}")
        return _PLAIN

    def _require_angles(self, angles: Array) -> None:
        if (np.abs(angles[np.isfinite(angles)]) > 2 * math.pi + 1e-3).any():
            raise CreveError("an angle is beyond a full turn: name the angles' unit, as in 'azimuth_deg'")


def _polar(columns: Sequence[Column]) -> list[Found]:
    distance, azimuth = find(columns, _RANGE, LENGTHS), find(columns, _AZIMUTH, ANGLES)
    if not (distance and azimuth):
        raise CreveError("it has neither x and y, nor range and azimuth")
    return [distance, azimuth, *filter(None, [find(columns, _ELEVATION, ANGLES)])]


def _speed_label(column: Column) -> str:
    """Without a unit other than m/s, as a cloud's field would have none."""
    name, factor = column.readings(SPEEDS)[-1]
    return column.label if factor in (None, 1.0) else name


def _spelt(doppler_field: str, columns: Sequence[Column]) -> str:
    same = (column for column in columns if doppler_field.lower() in (column.label.lower(), str(column).lower()))
    return next(map(_speed_label, same), doppler_field) if doppler_field else ""


def _speed(columns: Sequence[Column], labels: list[str], label: str) -> Found:
    if labels.count(label) > 1:
        raise CreveError(f"there are several columns named '{label}'")
    column = columns[position := labels.index(label)]
    return Found(position, column.factor(SPEEDS) or column.readings(SPEEDS)[-1][1])
