"""Which files a path stands for, and which reader each of them needs."""

import os
import shutil
import sqlite3
import tempfile
from collections import defaultdict
from collections.abc import Iterable
from contextlib import ExitStack, closing, suppress
from pathlib import Path

import yaml

from creve_ros.errors import CreveError
from creve_ros.recordings.formats.indexed_bag import IndexedBag
from creve_ros.recordings.formats.mcap import McapFile
from creve_ros.recordings.formats.packing import MAGIC, decompress_file
from creve_ros.recordings.formats.reader import FileReader
from creve_ros.recordings.formats.ti_capture import TiCapture
from creve_ros.text_file import refuse_lfs_pointer

_OTHER_FORMATS = (TiCapture,)  # than bags. Each is made from a path, and says with `recognises` whether it is its own
_SUFFIXES = (".bag", ".mcap", ".db3", ".active", ".zstd")
_SAMPLE = 20  # files with one suffix that are looked into


def content_suffix(path: Path) -> str | None:
    """The suffix that a file should have, going by its first bytes."""
    with path.open("rb") as file:
        head = file.read(16)
    return next((suffix for suffix, magic in MAGIC.items() if head.startswith(magic)), None)


def open_file(path: Path, stack: ExitStack) -> FileReader:
    """For one of the `storage_files`."""
    with path.open("rb") as file:
        refuse_lfs_pointer(path, file.peek())
    if path.suffix not in _SUFFIXES and content_suffix(path) is None:
        return next(reader for reader in _OTHER_FORMATS if reader.recognises(path))(path)
    readable = _readable(path, stack)
    return McapFile(readable, path.name) if readable.suffix == ".mcap" else IndexedBag(readable, path.name, stack)


def _readable(path: Path, stack: ExitStack) -> Path:
    """The file itself; or a stand-in that is unpacked, has the right suffix, and includes SQLite's write-ahead log."""
    suffix, log = content_suffix(path), path.with_name(f"{path.name}-wal")
    if suffix in (None, path.suffix) and suffix != ".zstd" and not (log.is_file() and log.stat().st_size):
        return path
    target = Path(stack.enter_context(tempfile.TemporaryDirectory())) / f"bag{suffix}"
    if suffix == ".zstd":
        decompress_file(path, unpacked := target.with_suffix(".unpacked"))
        return unpacked.rename(target.with_suffix(content_suffix(unpacked) or ".mcap"))
    if not log.is_file():
        target.symlink_to(path.resolve())
        return target
    shutil.copyfile(path, target)
    shutil.copyfile(log, target.with_name(f"{target.name}-wal"))
    with suppress(sqlite3.Error), closing(sqlite3.connect(target)) as database:
        database.execute("PRAGMA journal_mode=DELETE")
    return target


def storage_files(path: Path) -> tuple[list[Path], bool, list[str]]:
    """The files of one bag, if it is one; whether its metadata.yaml lists them, in this order; and warnings."""
    if not path.exists():
        raise CreveError(f"there is no bag at {path}: check the path")
    folder = path.parent if path.name == "metadata.yaml" else path
    candidates = sorted(_files_in(folder), reverse=True) if folder.is_dir() else [path]
    # If a file is there both packed and unpacked, the unpacked one is read.
    files = {file.name.removesuffix(".zstd"): file for file in candidates if file.is_file() and _is_bag(file)}
    files = files or {file.name: file for file in candidates if file.is_file() and _is_other(file)}
    listed = _listed(folder / "metadata.yaml")
    if not set(listed) & set(files):
        return sorted(files.values()), False, []
    notes = [f"the bag is truncated: {name} is missing from its folder" for name in listed if name not in files]
    notes += [
        f"{name} is skipped, as metadata.yaml does not list it: give it as a further bag"
        for name in files
        if name not in listed
    ]
    return [files[name] for name in listed if name in files], True, notes


def files_of(paths: Iterable[Path]) -> list[Path]:
    """All that belong to these recordings, whether or not they would be read."""
    folders = [path.parent if path.name == "metadata.yaml" else path for path in paths]
    inside = [file for folder in folders if folder.is_dir() for file in _files_in(folder)]
    return [*folders, *(folder / "metadata.yaml" for folder in folders), *filter(_is_recorded, inside)]


def _files_in(folder: Path) -> list[Path]:
    """Only those whose suffix a bag or a capture has here. So a folder of many scans is not opened file by file."""
    by_suffix = defaultdict(list)
    for entry in os.scandir(folder):
        if entry.is_file():
            by_suffix[os.path.splitext(entry.name)[1]].append(entry.name)
    wanted = (names for names in by_suffix.values() if any(_is_recorded(folder / name) for name in names[:_SAMPLE]))
    return [folder / name for names in wanted for name in names]


def _is_recorded(file: Path) -> bool:
    return _is_bag(file) or _is_other(file)


def _is_bag(file: Path) -> bool:
    return file.suffix in _SUFFIXES or content_suffix(file) not in (None, ".zstd")


def _is_other(file: Path) -> bool:
    return any(reader.recognises(file) for reader in _OTHER_FORMATS)


def _listed(metadata: Path) -> list[str]:
    try:
        names = yaml.safe_load(metadata.read_bytes())["rosbag2_bagfile_information"]["relative_file_paths"]
        return list(dict.fromkeys(name.replace("\\", "/").rpartition("/")[2].removesuffix(".zstd") for name in names))
    except (OSError, yaml.YAMLError, KeyError, TypeError, AttributeError):
        return []
