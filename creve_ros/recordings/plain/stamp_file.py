"""A file with one time for each scan or sample, such as `timestamps.txt`."""

import os
import re
from collections.abc import Iterator
from decimal import Decimal
from itertools import islice, pairwise
from pathlib import Path

from creve_ros.errors import CreveError
from creve_ros.recordings.plain.columns import listing
from creve_ros.recordings.plain.source import naming
from creve_ros.recordings.plain.table import TABLE_SUFFIXES, Table
from creve_ros.recordings.plain.times import SAMPLE, TimeColumn, timed_rows, timing_of


def find_stamp_file(folder: Path) -> Path | None:
    """In the folder, or else beside it."""
    for place in (folder, folder.resolve().parent):
        names = (entry.name for entry in os.scandir(place) if entry.name.lower().endswith(TABLE_SUFFIXES))
        found = sorted(name for name in names if re.search(r"^(?!\.)(.*stamps?|(.*_)?times?)[._]", name.lower()))
        found = [name for name in found if folder.resolve().name in name] or found
        if len(found) > 1:
            raise CreveError(f"its times could be in {' or '.join(found[:3])}: move all but one away")
        if found:
            return place / found[0]
    return None


class StampFile:
    """It must have `count` times. `periods` are as in `timing_of`."""

    def __init__(self, path: Path, count: int, periods: tuple[float, float]) -> None:
        self.path, self._table = path, Table(path, "file of stamps")
        with naming(path):
            self._column = TimeColumn.among(self._table.columns) or self._only_column()
            if (found := sum(1 for _ in self.times())) != count:
                raise CreveError(f"it has {found} times, where {count} are needed: give each scan or sample a line")
            self.timing, self.remark = timing_of(list(islice(self.times(), SAMPLE)), self._column.factor, periods)

    def times(self) -> Iterator[Decimal]:
        return (time for time, _ in timed_rows(self._table, self._column))

    def _only_column(self) -> TimeColumn:
        """Others may hold a file's name, or count the rows."""
        table = self._table
        if len(table.columns) == 1:
            return TimeColumn(0)
        numbers = zip(*([table.number(cell) for cell in row.cells] for row in islice(table.rows(), SAMPLE)))
        steps = [{float(b) - float(a) for a, b in pairwise(column)} if all(column) else {1} for column in numbers]
        if len(found := [position for position, own in enumerate(steps) if own != {1}]) != 1:
            raise CreveError(f"its columns are {listing(table.columns)}: name the one with the times 'time'")
        return TimeColumn(found[0])
