"""One table with a row for each point, in which a frame or a time column tells the scans apart."""

from collections.abc import Collection, Iterator
from decimal import Decimal
from itertools import groupby, islice, pairwise
from operator import itemgetter
from pathlib import Path

import numpy as np

from creve_ros.core.types import Array
from creve_ros.errors import CreveError
from creve_ros.pipeline.radar.cloud import EMPTY, MAX_POINTS, require_few_points
from creve_ros.recordings.formats.reader import Entry, FileReader
from creve_ros.recordings.plain.columns import find, listing
from creve_ros.recordings.plain.points import PointColumns
from creve_ros.recordings.plain.source import GIVE_RATE, ScanSettings, naming
from creve_ros.recordings.plain.table import Row, Table
from creve_ros.recordings.plain.times import SAMPLE, SCAN_PERIODS, TimeColumn, Timing, timed_rows, timing_of

FRAME = "(frame|scan|cycle)(id|idx|index|no|nr|num|number|count|counter)?"
_SAMPLE_POINTS = 2000


class PointTable(FileReader):
    def __init__(self, table: Table, settings: ScanSettings) -> None:
        super().__init__(table.path.name)
        self._table, self._settings = table, settings
        with naming(table.path):
            self._points = PointColumns(table.columns, settings.columns, settings.doppler_field)
            self._points.find_angle_unit(self._values(list(islice(table.rows(), _SAMPLE_POINTS))))
            self._time = None if settings.rate and self._frame_column() else TimeColumn.among(self._points.columns)
            self._key = self._frame_column() or self._time or self._refuse_one_scan()
            self._timing, remark = self._find_timing()
            for stamp, _ in self._timing.stamped(self._scans()):
                self.count(settings.entry(stamp, EMPTY))
        remarks = [*self._points.remarks, remark, table.remark]
        self.remarks = [f"{self.name}: {text}" for text in remarks if text]

    def entries(self, topics: Collection[str]) -> Iterator[Entry]:
        with naming(self._table.path):
            for stamp, rows in self._timing.stamped(self._scans()) if self._settings.topic in topics else ():
                yield self._settings.entry(stamp, self._points.cloud(self._values(rows)))

    def paths(self) -> Iterator[Path]:
        yield self._table.path

    def _values(self, rows: list[Row]) -> Array:
        wanted = self._points.positions
        return np.array([self._table.values(row, wanted) for row in rows]).reshape(-1, len(wanted))

    def _frame_column(self) -> TimeColumn | None:
        """None if it is no count of the scans, as `frame_id` may be a name."""
        table, found = self._table, find(self._points.columns, FRAME, {})
        if found is None or table.number(first := next(table.rows()).cells[found.position]) is None:
            return None
        changes = any(row.cells[found.position] != first for row in table.rows())
        return TimeColumn(found.position) if changes else None

    def _refuse_one_scan(self) -> TimeColumn:
        raise CreveError(
            f"no frame or time column tells its scans apart. Its columns are {listing(self._points.columns)}: name one "
            "'frame' or 'time', in the header or with --columns. If it holds a single scan, give its folder"
        )

    def _scans(self) -> Iterator[tuple[Decimal, list[Row]]]:
        """Each one's time, or else its frame number, and its rows."""
        for number, group in groupby(timed_rows(self._table, self._key), itemgetter(0)):
            require_few_points(len(rows := [row for _, row in islice(group, MAX_POINTS + 1)]))
            if self._time and not self._settings.rate and (time := self._time.of(self._table, rows[0])) is not None:
                yield time, rows
            elif self._settings.rate:
                yield number, rows
            else:
                raise self._table.error(rows[0].line, "the time is missing. Fill it in")

    def _find_timing(self) -> tuple[Timing, str]:
        settings = self._settings
        if not (settings.rate or self._time):
            raise CreveError(f"it has no times, as its columns are {listing(self._points.columns)}: {GIVE_RATE}")
        with naming(self._table.path, "" if settings.rate else GIVE_RATE):
            numbers = [number for number, _ in islice(self._scans(), SAMPLE)]
            if not numbers:
                raise CreveError("none of its rows has a time")
            if self._time and not settings.rate:
                return timing_of(numbers, self._time.factor, SCAN_PERIODS)
        if 5 * sum(later < earlier for earlier, later in pairwise(numbers)) > len(numbers):
            raise CreveError("its rows are not in the order of their frames: sort them")
        return Timing.at_rate(settings.rate or 1.0, numbers, settings.start), ""
