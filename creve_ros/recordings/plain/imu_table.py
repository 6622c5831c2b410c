"""A table with a row for each sample of an IMU."""

from collections.abc import Collection, Iterator, Sequence
from decimal import Decimal
from itertools import islice
from pathlib import Path

from creve_ros.errors import CreveError
from creve_ros.messages.incoming import Kind
from creve_ros.pipeline.records import ImuRecord
from creve_ros.recordings.formats.reader import Entry, FileReader
from creve_ros.recordings.plain.columns import ACCELERATIONS, RATES, Column, Found, find_axes, listing
from creve_ros.recordings.plain.source import naming
from creve_ros.recordings.plain.stamp_file import StampFile
from creve_ros.recordings.plain.table import Row, Table
from creve_ros.recordings.plain.times import IMU_PERIODS, SAMPLE, TimeColumn, timed_rows, timing_of

_ACCELERATION = "(lin|linear)?(a|acc|accel|acceleration|accelerometer)"
_RATE = "(g|gyr|gyro|gyroscope|w|omega|(ang|angular|rot|rotation)?rate|(ang|angular)(vel|velocity))"
_OF_AN_AXIS = "(field)?(imu)?({0}(rss)?{{0}}|{{0}}{0})"  # EuRoC writes w_RS_S_x


def imu_columns(columns: Sequence[Column]) -> list[Found]:
    """Acceleration and then angular velocity, or nothing."""
    acceleration = find_axes(columns, _OF_AN_AXIS.format(_ACCELERATION), ACCELERATIONS)
    rate = find_axes(columns, _OF_AN_AXIS.format(_RATE), RATES)
    return acceleration + rate if acceleration and rate else []


class ImuTable(FileReader):
    """`stamps` is for a table whose times stand in a file of their own."""

    def __init__(self, table: Table, topic: str, frame: str, stamps: Path | None = None) -> None:
        super().__init__(table.path.name)
        self._table, self._topic, self._frame = table, topic, frame
        with naming(table.path):
            self._columns, self._time = imu_columns(table.columns), TimeColumn.among(table.columns)
            if not (self._columns and (self._time or stamps) and next(table.rows(), None)):
                raise CreveError(
                    f"an IMU's table needs a time, three accelerations and three angular velocities, named as in "
                    f"'time,ax,ay,az,wx,wy,wz' in any order, and a row for each sample. "
                    f"Its columns are {listing(table.columns)}"
                )
        self._stamp_file = StampFile(stamps, sum(1 for _ in table.rows()), IMU_PERIODS) if stamps else None
        with naming(table.path):
            times = [time for time, _ in islice(self._rows(), SAMPLE)]
            self._timing, remark = timing_of(times, self._time.factor if self._time else None, IMU_PERIODS)
            for stamp, _ in self._timing.stamped(self._rows()):
                self.count((topic, Kind.IMU.usual_type, stamp, None))
        self.remarks = [f"{self.name}: {text}" for text in (remark, table.remark) if text]

    def entries(self, topics: Collection[str]) -> Iterator[Entry]:
        positions, factors = [each.position for each in self._columns], [each.factor or 1.0 for each in self._columns]
        for stamp, row in self._timing.stamped(self._rows()) if self._topic in topics else ():
            ax, ay, az, wx, wy, wz = (a * b for a, b in zip(self._table.values(row, positions), factors))
            record = ImuRecord(stamp, stamp, (ax, ay, az, wx, wy, wz), self._frame, self._topic)
            yield self._topic, Kind.IMU.usual_type, stamp, record

    def paths(self) -> Iterator[Path]:
        yield from (each.path for each in (self._table, self._stamp_file) if each)

    def _rows(self) -> Iterator[tuple[Decimal, Row]]:
        if self._stamp_file:
            return zip(self._stamp_file.times(), self._table.rows())
        assert self._time
        return timed_rows(self._table, self._time)
