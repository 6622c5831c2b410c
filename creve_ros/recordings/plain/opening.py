"""Which readers the plain files of a recording need."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from creve_ros.config import Config, by_radar
from creve_ros.errors import CreveError
from creve_ros.messages.incoming import Kind
from creve_ros.pipeline.stamps import SECOND
from creve_ros.recordings.formats.reader import FileReader
from creve_ros.recordings.plain import coloradar
from creve_ros.recordings.plain.imu_table import ImuTable, imu_columns
from creve_ros.recordings.plain.point_table import PointTable
from creve_ros.recordings.plain.scan_file import SCAN_SUFFIXES
from creve_ros.recordings.plain.scan_folder import ScanFolder, series_in
from creve_ros.recordings.plain.source import ScanSettings, naming
from creve_ros.recordings.plain.table import TABLE_SUFFIXES, Table

_DEPTH = 2  # of the folders below a given one in which scans are looked for,
_MOST_FOLDERS = 50  # and how many at each depth


class PlainOptions(NamedTuple):
    """`--imu`, `--scan-rate` and `--columns`. The files have no topics or frames, and use those of `config`."""

    imu: Path | None = None
    scan_rate: float | None = None
    columns: Sequence[str] = ()
    config: Config = Config()


def imu_table_among(paths: Sequence[Path], options: PlainOptions) -> Path | None:
    """It may be named by `--imu`, or be one of the recording's paths."""
    found = [path for path in paths if _is_imu_table(path)] + ([options.imu] if options.imu else [])
    if len(found) > 1:
        raise CreveError(f"{found[0]} and {found[1]} are both IMU tables: give one")
    return next(iter(found), None)


def open_plain(
    radar_paths: Sequence[Path], imu_path: Path | None, options: PlainOptions, bags: Sequence[FileReader]
) -> list[FileReader]:
    """With a path for each radar. `bags` are the rest of the recording."""
    config, radars = options.config, by_radar(options.config)
    if len(radar_paths) > len(radars):
        raise CreveError(
            f"{radar_paths[0]} and {radar_paths[1]} are not bags. For scans of one radar, give their folder. "
            "For several radars, name those in the same order, as in --set radars=front,rear"
        )
    imu_topic, imu_frame = _topic(config.imu.topic or Config().imu.topic), config.imu.frame_id or "imu_link"
    readers: list[FileReader] = (
        [ImuTable(Table(imu_path, "IMU table"), imu_topic, imu_frame)]
        if imu_path
        else [imu for path in radar_paths if (imu := coloradar.open_imu(path, imu_topic, imu_frame))]
    )
    imu_start = min((int(file.start) for file in (*bags, *readers) if file.holds(Kind.IMU)), default=None)
    for path, (name, own) in zip(radar_paths, radars.items()):
        radar, frame = own.radar, own.radar.frame_id or name or "radar"
        settings = ScanSettings(
            _topic(radar.topic), frame, radar.doppler_field, options.columns, options.scan_rate, imu_start or 0
        )
        scans, *rest = (
            coloradar.open_run(path, settings, imu_frame) if coloradar.is_run(path) else [_open_scans(path, settings)]
        )
        if options.scan_rate and imu_start is not None:
            scans.remarks.append(
                f"{scans.name}: the first scan is taken to be at the IMU's first sample. If not, set radar.delay"
            )
        readers += [scans, *rest]
    _require_one_clock(readers, bags)
    return readers


def _topic(name: str) -> str:
    return "/" + name.lstrip("/")


def _is_imu_table(path: Path) -> bool:
    with naming(path):
        return (
            path.is_file() and path.suffix.lower() in TABLE_SUFFIXES and bool(imu_columns(Table(path, "table").columns))
        )


def _open_scans(path: Path, settings: ScanSettings) -> FileReader:
    if path.is_dir():
        if found := _scan_folder(path):
            return ScanFolder(*found, settings)
        tables = [file for file in path.iterdir() if file.suffix.lower() in TABLE_SUFFIXES and file.is_file()]
        path = tables[0] if len(tables) == 1 else path
    if path.is_file() and path.suffix.lower() in TABLE_SUFFIXES:
        if next((table := Table(path, "table")).rows(), None) is None:
            raise CreveError(f"{path} is not a bag, and has no rows of numbers: a table needs a row for each point")
        return PointTable(table, settings)
    if path.is_file() and path.suffix.lower() in SCAN_SUFFIXES:
        raise CreveError(f"{path} is not a bag. If it is one scan, give the folder that holds them all")
    raise CreveError(
        f"{path} is not a bag: give a .bag, .mcap or .db3 file or its folder, a TI .dat file, a table (.csv or .txt) "
        "with a row for each point, or a folder with a numbered .csv, .txt, .npy, .bin or .pcd file for each scan"
    )


def _scan_folder(path: Path) -> tuple[Path, list[str]] | None:
    """The folder with the only series of files at the least depth, and their names."""
    folders = [path]
    for _ in range(_DEPTH + 1):
        if runs := [folder for folder in folders if coloradar.is_run(folder)]:
            raise CreveError(f"{path} holds runs of ColoRadar: give one, such as {runs[0]}")
        found = [(folder, names) for folder in folders for names in series_in(folder)]
        if len(found) > 1:
            examples = " and ".join(f"{len(names)} like {folder / names[0]}" for folder, names in found[:3])
            raise CreveError(f"{path} holds several series of files, {examples}: give a folder with only one")
        if found:
            return found[0]
        inside = (entry for folder in folders for entry in os.scandir(folder) if not entry.name.startswith("."))
        folders = sorted(Path(entry) for entry in inside if entry.is_dir())[:_MOST_FOLDERS]
    return None


def _require_one_clock(plain: Sequence[FileReader], bags: Sequence[FileReader]) -> None:
    """Unlike a bag, plain files have no times of arrival that could join two clocks."""
    sensors = [file for file in (*plain, *bags) if file.holds(Kind.IMU) or file.holds(Kind.CLOUD)]
    for file in (file for file in reversed(plain) if file in sensors):
        others = [other for other in sensors if other is not file]
        if others and all(file.end < other.start or other.end < file.start for other in others):
            spans = (
                f"{each.name} is from {each.start / SECOND:.3f} to {each.end / SECOND:.3f} s"
                for each in (file, others[0])
            )
            fix = ", or start them together with --scan-rate" if file.holds(Kind.CLOUD) else ""
            raise CreveError(f"{', and '.join(spans)}: put both on one clock{fix}")
