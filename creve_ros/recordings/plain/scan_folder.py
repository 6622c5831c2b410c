"""A folder with one file for each scan."""

import os
import re
from calendar import timegm
from collections import defaultdict
from collections.abc import Collection, Iterator
from decimal import Decimal
from itertools import islice, pairwise
from pathlib import Path

import numpy as np

from creve_ros.errors import CreveError
from creve_ros.pipeline.radar.cloud import EMPTY, Cloud
from creve_ros.recordings.formats.reader import Entry, FileReader
from creve_ros.recordings.plain.columns import Column, find
from creve_ros.recordings.plain.point_table import FRAME
from creve_ros.recordings.plain.points import PointColumns
from creve_ros.recordings.plain.scan_file import DOPPLER_ENDING, SCAN_SUFFIXES, ScanFile, read_scan_file
from creve_ros.recordings.plain.source import GIVE_RATE, ScanSettings, naming
from creve_ros.recordings.plain.stamp_file import StampFile, find_stamp_file
from creve_ros.recordings.plain.times import SAMPLE, SCAN_PERIODS, Timing, timing_of

_DATE = r"(?<!\d)((?:19|20)\d\d)[-_]?(0[1-9]|1[0-2])[-_]?([0-3]\d)"
_TIME_OF_DAY = r"([0-2]\d)[-_:.]?([0-5]\d)[-_:.]?([0-5]\d)(\.\d+)?(?!\d)"
_SECONDS_AND_NANOSECONDS = r"\d{9,10}[_-]\d{9}(?!\d)"
_NUMBER = re.compile(rf"{_DATE}[-_T ]{_TIME_OF_DAY}|{_SECONDS_AND_NANOSECONDS}|\d+(?:\.\d+)?")
_SAMPLE_FILES = 10
_LEAST_TIME_STEP = 1000  # whole numbers in names that rise by less only count the scans


def series_in(folder: Path) -> list[list[str]]:
    """Each group of files whose names differ only in their numbers, in natural order."""
    groups = defaultdict(list)
    for entry in os.scandir(folder):
        name = entry.name
        if name.lower().endswith(SCAN_SUFFIXES) and not (name.startswith(".") or name.endswith(DOPPLER_ENDING)):
            groups[_NUMBER.sub("#", name).lower()].append(name)
    return [sorted(names, key=_numbers_in) for _, names in sorted(groups.items()) if len(names) > 1]


def _numbers_in(name: str) -> tuple[int | Decimal, ...]:
    return tuple(map(_value, _NUMBER.finditer(name)))


def _value(number: re.Match[str]) -> int | Decimal:
    *date_and_time, fraction = number.groups()
    if date_and_time[0]:
        return timegm(tuple(map(int, date_and_time))) + Decimal(fraction or 0)
    return int(number[0]) if number[0].isdigit() else Decimal(re.sub("[_-]", ".", number[0]))


class ScanFolder(FileReader):
    """A file that cannot be read is skipped, unless that is so for half of the first few."""

    def __init__(self, folder: Path, names: list[str], settings: ScanSettings) -> None:
        super().__init__(folder.resolve().name)
        self._folder, self._names, self._settings = folder, names, settings
        self._points: dict[tuple[Column, ...], PointColumns] = {}  # by the columns that a file has
        self._stamp_file: StampFile | None = None
        self._unreadable, self._first_problem = 0, ""
        self._read_sample()
        self._time_index = _time_index_in(names)
        self._require_one_series()
        self._timing, remark = self._find_timing()
        with naming(folder):
            for stamp, _ in self._scans():
                self.count(settings.entry(stamp, EMPTY))
        remarks = [*(text for points in self._points.values() for text in points.remarks), remark]
        self.remarks = [f"{self.name}: {text}" for text in dict.fromkeys(remarks) if text]

    def entries(self, topics: Collection[str]) -> Iterator[Entry]:
        unreadable = 0
        for stamp, name in self._scans() if self._settings.topic in topics else ():
            try:
                yield self._settings.entry(stamp, self._cloud(name))
            except (CreveError, OSError) as error:
                unreadable, self._first_problem = unreadable + 1, self._first_problem or str(error)
                self._unreadable = max(self._unreadable, unreadable)

    def damage(self) -> str:
        count = f"{self._unreadable} of the {len(self._names)} scans in {self.name}"
        return (
            f"{count} could not be read, and were skipped. The first is {self._first_problem}"
            if self._unreadable
            else ""
        )

    def paths(self) -> Iterator[Path]:
        yield from [self._stamp_file.path] if self._stamp_file else []
        for name in self._names:
            yield self._folder / name
            yield self._folder / (Path(name).stem + DOPPLER_ENDING)

    def _cloud(self, name: str) -> Cloud:
        with naming(self._folder / name):
            if not (file := self._read(name)).size:
                if any(column.label for column in file.columns):  # its text must be a header, and no error message
                    PointColumns(file.columns, self._settings.columns, self._settings.doppler_field)
                return EMPTY
            points = self._point_columns(file)
            return points.cloud(file.values(points.positions))

    def _read(self, name: str) -> ScanFile:
        return read_scan_file(self._folder / name, len(self._settings.columns))

    def _point_columns(self, file: ScanFile) -> PointColumns:
        if (key := tuple(file.columns)) not in self._points:
            points = PointColumns(key, self._settings.columns, self._settings.doppler_field)
            if (frame := find(points.columns, FRAME, {})) and _differ(file, frame.position):
                raise CreveError("it holds several frames, so it is a recording by itself: give the file that you mean")
            points.find_angle_unit(file.values(points.positions))
            self._points[key] = points
        return self._points[key]

    def _read_sample(self) -> None:
        """Raises the first error if most of the first few files cannot be read, as then their form is at fault."""
        errors, names = [], self._names[:_SAMPLE_FILES]
        for name in names:
            try:
                self._cloud(name)
            except (CreveError, OSError) as error:
                errors.append(error)
        if 2 * len(errors) >= len(names):
            raise errors[0]

    def _scans(self) -> Iterator[tuple[int, str]]:
        times = self._stamp_file.times() if self._stamp_file else self._numbers()
        return self._timing.stamped(zip(times, self._names))

    def _numbers(self) -> Iterator[Decimal]:
        return (Decimal(_numbers_in(name)[self._time_index]) for name in self._names)

    def _require_one_series(self) -> None:
        for (earlier, name), (later, next_name) in pairwise(zip(self._numbers(), self._names)):
            if later < earlier:
                raise CreveError(
                    f"{self._folder}: the number goes back from {name} to {next_name}. Give each radar or run a folder "
                    "of its own, or put a count or a whole date and time in the names"
                )

    def _find_timing(self) -> tuple[Timing, str]:
        settings, numbers = self._settings, list(islice(self._numbers(), SAMPLE))
        if settings.rate:
            return Timing.at_rate(settings.rate, numbers, settings.start), ""
        with naming(self._folder, GIVE_RATE):
            if _are_times(numbers):
                return timing_of(numbers, None, SCAN_PERIODS)
            if (path := find_stamp_file(self._folder)) is None:
                names = ", ".join(self._names[:2])
                raise CreveError(
                    f"its names ({names}, ...) hold no timestamps: add a timestamps.txt, with a line for each"
                )
            self._stamp_file = StampFile(path, len(self._names), SCAN_PERIODS)
        return self._stamp_file.timing, "; ".join(filter(None, [f"the times are from {path}", self._stamp_file.remark]))


def _differ(file: ScanFile, position: int) -> bool:
    try:
        return len(np.unique(file.values([position]))) > 1
    except CreveError:  # it holds a name
        return False


def _are_times(numbers: list[Decimal]) -> bool:
    is_fine = any(number % 1 for number in numbers) or numbers[0] > 10**9
    return is_fine or min((later - earlier for earlier, later in pairwise(numbers)), default=0) >= _LEAST_TIME_STEP


def _time_index_in(names: list[str]) -> int:
    """Among the numbers in each name: the last that is a time, or else that counts, or else that changes."""
    series = [list(map(Decimal, numbers)) for numbers in zip(*map(_numbers_in, names[:SAMPLE]))]

    def rank(index: int) -> tuple[bool, bool, bool, int]:
        numbers = series[index]
        return len(set(numbers)) > 1, _are_times(numbers), all(a < b for a, b in pairwise(numbers)), index

    return max(range(len(series)), key=rank)
