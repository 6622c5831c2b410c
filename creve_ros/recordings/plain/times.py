"""When each scan or sample of a plain file was taken: from numbers in any unit, from dates, or from a rate."""

import re
from collections.abc import Iterable, Iterator, Sequence
from datetime import datetime, timezone
from decimal import Decimal
from itertools import pairwise
from statistics import median_low
from typing import NamedTuple, TypeVar

from creve_ros.errors import CreveError
from creve_ros.pipeline.stamps import SECOND
from creve_ros.recordings.plain.columns import TIMES, Column, Found, choose, find, find_all
from creve_ros.recordings.plain.table import Row, Table, advice

Item = TypeVar("Item")
SAMPLE = 200  # times, from which their unit is found
# The seconds from one to the next that are taken for granted. Each range is too narrow for two units to fit.
SCAN_PERIODS, IMU_PERIODS = (0.004, 0.95), (0.0002, 0.15)

_UNITS = {"s": SECOND, "ms": 10**6, "us": 10**3, "ns": 1}
_FRACTIONS = {"n|nano": 1e-9, "u|micro": 1e-6, "m|milli": 1e-3}  # of a second, by the start of a column's name
_UNIX_TIMES = (10**9 * SECOND, 4 * 10**9 * SECOND)  # the years 2001 to 2096
_LONGEST_STEP = 100 * SECOND  # between two of those
_LATEST = 2**63 - 1
_MOST_STALLS = 0.2  # share of the steps in which a usable time does not advance
_HEADER_STAMP = "(field)?headerstamp"
_TIME = "(abs|unix|epoch|host|sensor|system|ros|elapsed|date|scan|frame|u)?(t|ts|time|stamp|timestamps?)|secs?|seconds"
_DATE = re.compile(
    r"(?:(?P<year>\d{4})[-/.](?P<month>\d\d?)[-/.](?P<day>\d\d?)[ T_]+)?(?P<hour>\d\d?):(?P<minute>\d\d):"
    r"(?P<second>\d\d(?:[.,]\d+)?) ?(?:Z|UTC|(?P<sign>[-+])(?P<zone>\d\d):?(?P<zone_minutes>\d\d))?"
)


class Timing(NamedTuple):
    """Turns the numbers that a file has for its scans or samples into stamps."""

    unit: Decimal  # ns for each 1 of such a number, or from one scan to the next
    step: Decimal | None = None  # if the numbers only count the scans: by how much they usually rise
    start: int = 0  # the first scan's stamp in that case

    @classmethod
    def at_rate(cls, rate: float, numbers: Sequence[Decimal], start: int) -> "Timing":
        steps = [later - earlier for earlier, later in pairwise(numbers) if later > earlier]
        return cls(SECOND / Decimal(rate), median_low(steps or [Decimal(1)]), start)

    def stamped(self, items: Iterable[tuple[Decimal, Item]]) -> Iterator[tuple[int, Item]]:
        """A skipped number is a lost scan. No stamp is 0, which the pipeline would take for a missing one."""
        count, previous = 0, None
        for number, item in items:
            if self.step and previous is not None:
                count += max(round((number - previous) / self.step), 1)
            stamp, previous = self.start + round(self.unit * (count if self.step else number)), number
            if not 0 <= stamp <= _LATEST:
                raise CreveError(f"the time {number} is negative or too large: shift all times, so that none is")
            yield max(stamp, 1), item


def timing_of(times: Sequence[Decimal], factor: float | None, periods: tuple[float, float]) -> tuple[Timing, str]:
    """From the first few times, and the factor to seconds if that is known. Also returns any remark for the user.

    A unit fits if it puts them between the years 2001 and 2096, or else if it gives a sensor's usual rate.
    """
    steps, shown = [later - earlier for earlier, later in pairwise(times)], f"{', '.join(map(str, times[:4]))}, ..."
    if sum(step <= 0 for step in steps) > _MOST_STALLS * len(steps):
        raise CreveError(f"the times ({shown}) do not rise: they are rounded, or the rows are not in their order")
    step = median_low(steps or [Decimal(0)])
    known_unit = round(factor * SECOND) if factor else _unit_of_unix_times(times[0], step)
    if known_unit:
        period = step * known_unit / SECOND
        remark = f"the times are {period:.3g} s apart. If they are rounded, several scans are read as one"
        return Timing(Decimal(known_unit)), remark if period >= 1 else ""
    for name, unit in _UNITS.items():
        if periods[0] <= step * unit / SECOND < periods[1]:
            remark = f"the times are taken to be in {name}, which gives a rate of {SECOND / (step * unit):.4g} Hz"
            return Timing(Decimal(unit)), "" if name == "s" else remark
    raise CreveError(f"the unit of the times ({shown}) is not clear: name it in a header, as in 'time [ms]'")


def _unit_of_unix_times(first: Decimal, step: Decimal) -> int | None:
    for unit in _UNITS.values():
        if _UNIX_TIMES[0] < first * unit < _UNIX_TIMES[1] and step * unit < _LONGEST_STEP:
            return unit
    return None


class TimeColumn(NamedTuple):
    position: int
    factor: float | None = None  # to seconds, if its name gives the unit
    fraction: Found | None = None  # a column that has to be added to whole seconds, as in a ROS header
    date: Found | None = None  # a column with the date, beside one with the time of day

    @classmethod
    def among(cls, columns: Sequence[Column], take_first: bool = False) -> "TimeColumn | None":
        """A message's own stamp is preferred to the time at which it was logged."""
        whole = find(columns, f"({_HEADER_STAMP}|stamp)?secs?", {})
        for prefix, factor in _FRACTIONS.items():
            if whole and (rest := find(columns, f"({_HEADER_STAMP}|stamp)?({prefix})secs?", {})):
                return cls(whole.position, 1.0, rest._replace(factor=factor))
        found = next(filter(None, (find_all(columns, name, TIMES) for name in (_HEADER_STAMP, _TIME, "date"))), [])
        return cls(*choose(columns, found, "the time", take_first), date=find(columns, "date", {})) if found else None

    def of(self, table: Table, row: Row) -> Decimal | None:
        """None for an empty cell."""
        if not (cell := row.cells[self.position]):
            return None
        if table.number(cell) is None:
            dated = _seconds_of_date(f"{row.cells[self.date.position]} {cell}") if self.date else None
            if (seconds := dated or _seconds_of_date(cell)) is not None:
                return seconds / Decimal(str(self.factor or 1))
        if self.fraction is None:
            return _time_in(table, row, cell)
        rest = _time_in(table, row, row.cells[self.fraction.position] or "0")
        return _time_in(table, row, cell) + rest * Decimal(str(self.fraction.factor))


def _time_in(table: Table, row: Row, cell: str) -> Decimal:
    if (number := table.number(cell)) is None or not Decimal(number).is_finite() or Decimal(number).adjusted() > 30:
        fix = "Write dates as 2024-01-31 12:00:00.123" if ":" in cell else advice(cell)
        raise table.error(row.line, f"'{cell[:40]}' is no time. {fix}")
    return Decimal(number)


def timed_rows(table: Table, column: TimeColumn) -> Iterator[tuple[Decimal, Row]]:
    """A row with an empty cell has the time of the one before. The last is left out if its time has been cut off."""
    previous: Decimal | None = None
    for row in table.rows():
        try:
            time = column.of(table, row)
        except CreveError:
            if row.is_finished:
                raise
            time = None
        if not row.is_finished and (time is None or (previous is not None and time < previous)):
            table.is_cut_short = True
        elif (previous := previous if time is None else time) is not None:
            yield previous, row


def _with_year_first(date: re.Match[str]) -> str:
    """01/02/2024 could be either of two days, and stays as it is."""
    first, mark, second, year = date.groups()
    if mark == "." or int(first) > 12 or int(first) == int(second):
        return f"{year}-{second}-{first}"
    return f"{year}-{first}-{second}" if int(second) > 12 else date[0]


def _seconds_of_date(text: str) -> Decimal | None:
    """UTC unless it names a zone. The date may be left out."""
    if not (found := _DATE.fullmatch(re.sub(r"^(\d\d?)([./])(\d\d?)\2(\d{4})", _with_year_first, text))):
        return None
    year, month, day = (int(found[part] or unset) for part, unset in (("year", 1970), ("month", 1), ("day", 1)))
    try:
        minute = datetime(year, month, day, int(found["hour"]), int(found["minute"]), tzinfo=timezone.utc)
    except ValueError:
        return None
    zone = int(f"{found['sign']}{int(found['zone']) * 60 + int(found['zone_minutes'])}") * 60 if found["sign"] else 0
    return round(minute.timestamp()) - zone + Decimal(found["second"].replace(",", "."))
