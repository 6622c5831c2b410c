"""A run of the data set ColoRadar (Kramer et al., 2022), in the folders that it is downloaded in."""

from collections.abc import Collection, Iterator
from pathlib import Path

import numpy as np

from creve_ros.errors import CreveError
from creve_ros.messages.incoming import Kind
from creve_ros.pipeline.records import Link, PoseRecord, TransformRecord
from creve_ros.recordings.formats.reader import Entry, FileReader
from creve_ros.recordings.plain.columns import Column
from creve_ros.recordings.plain.imu_table import ImuTable
from creve_ros.recordings.plain.scan_folder import ScanFolder, series_in
from creve_ros.recordings.plain.source import ScanSettings
from creve_ros.recordings.plain.stamp_file import StampFile
from creve_ros.recordings.plain.table import Table
from creve_ros.recordings.plain.times import SCAN_PERIODS
from creve_ros.text_file import read_text

TRUTH_TOPIC = "/groundtruth"
_SCANS, _IMU, _TRUTH = "single_chip/pointclouds/data", "imu/imu_data.txt", "groundtruth/groundtruth_poses.txt"
_STAMPS, _BASE = "timestamps.txt", "base"
_POINT_COLUMNS = ("x", "y", "z", "intensity", "doppler")
_IMU_COLUMNS = ("ax", "ay", "az", "wx", "wy", "wz")


def is_run(folder: Path) -> bool:
    return (folder / _SCANS).is_dir()


def is_truth_file(path: Path) -> bool:
    """Or its folder."""
    return path.exists() and any(each.match(_TRUTH) for each in (path.resolve(), path.resolve() / Path(_TRUTH).name))


def open_imu(run: Path, topic: str, frame: str) -> ImuTable | None:
    if not (is_run(run) and (run / _IMU).is_file()):
        return None
    table = _table(run / _IMU, len(_IMU_COLUMNS))
    table.columns = [Column(label, "") for label in _IMU_COLUMNS]
    return ImuTable(table, topic, frame, table.path.with_name(_STAMPS))


def open_run(run: Path, radar: ScanSettings, imu_frame: str) -> list[FileReader]:
    """A reader for the scans, and then one each for the truth and the mounting, if they are there."""
    if not (series := series_in(run / _SCANS)):
        raise CreveError(f"{run / _SCANS} holds no scans: unpack the run again")
    scans = ScanFolder(run / _SCANS, series[0], radar._replace(columns=radar.columns or _POINT_COLUMNS))
    scans.name, scans.remarks = run.resolve().name, []  # the format settles all that would be remarked on
    readers: list[FileReader] = [scans]
    if (run / _TRUTH).is_file():
        readers.append(_Truth(run / _TRUTH))
    # calib/ is a download of its own, and lies beside the runs or beside their folder.
    places = (folder / "calib/transforms" for folder in (run, *run.resolve().parents[:2]))
    if place := next((place for place in places if place.is_dir()), None):
        files = {radar.frame: place / "base_to_single_chip.txt", imu_frame: place / "base_to_imu.txt"}
        readers.append(_Transforms(files, int(scans.start)))
    else:
        scans.remarks.append(f"ColoRadar's folder calib/ is not beside {run}, so it gives no mounting")
    return readers


def _table(path: Path, width: int) -> Table:
    if len((table := Table(path, "file")).columns) != width:
        raise CreveError(f"{path} has {len(table.columns)} columns, where ColoRadar has {width}: unpack it again")
    return table


class _Transforms(FileReader):
    """Despite its name, each file holds a sensor's pose in the base."""

    def __init__(self, files: dict[str, Path], stamp: int) -> None:
        super().__init__("calib")
        self._files, links = files, tuple(_link(frame, path) for frame, path in files.items())
        self._entry = ("/tf_static", Kind.TRANSFORMS.usual_type, stamp, TransformRecord(stamp, links, is_static=True))
        self.count(self._entry)

    def entries(self, topics: Collection[str]) -> Iterator[Entry]:
        return iter([self._entry] if self._entry[0] in topics else [])

    def paths(self) -> Iterator[Path]:
        return iter(self._files.values())


def _link(frame: str, path: Path) -> Link:
    try:
        x, y, z, qx, qy, qz, qw = map(float, read_text(path, "transform").split())
    except ValueError:
        raise CreveError(f"{path} does not hold 'x y z' and 'qx qy qz qw': unpack ColoRadar's calib/ again") from None
    return Link(_BASE, frame, (x, y, z), (qx, qy, qz, qw))


class _Truth(FileReader):
    """The poses of the base. Like a bag's pose topic, they are no input of the estimator."""

    def __init__(self, path: Path) -> None:
        super().__init__(path.name)
        self._path = path
        self.counts[TRUTH_TOPIC, Kind.POSE.usual_type] = 1  # they are only read when they are needed

    def entries(self, topics: Collection[str]) -> Iterator[Entry]:
        if TRUTH_TOPIC not in topics:
            return
        table = _table(self._path, 7)
        stamps = StampFile(self._path.with_name(_STAMPS), sum(1 for _ in table.rows()), SCAN_PERIODS)
        for stamp, row in stamps.timing.stamped(zip(stamps.times(), table.rows())):
            values = tuple(table.values(row, range(7)))
            pose = PoseRecord(stamp, Link("world", _BASE, values[:3], values[3:]), np.zeros((6, 6)))
            yield TRUTH_TOPIC, Kind.POSE.usual_type, stamp, pose

    def paths(self) -> Iterator[Path]:
        return iter([self._path, self._path.with_name(_STAMPS)])
