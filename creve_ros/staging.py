"""Output that appears whole or not at all."""

import os
import shutil
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from creve_ros.errors import CreveError

BAG_SUFFIXES = (".mcap", ".db3", ".bag", ".zstd")


@contextmanager
def staged(target: Path) -> Iterator[Path]:
    """A path to write a file or folder to. It takes the target's place only if the block succeeds."""
    if target.is_dir():
        raise CreveError(f"{target} is a folder: name a file in it, or another place")
    if target.exists() and not target.is_file():  # such as /dev/stdout, which must not be replaced
        yield target
        return
    final, is_appended = target.resolve(), _is_appended_to(target)
    try:
        folder = Path(tempfile.mkdtemp(prefix=".creve-", dir=final.parent))
    except OSError as error:
        raise CreveError(
            f"cannot write {target}: {error.strerror}. Choose a folder that exists and is writable"
        ) from None
    try:
        yield folder / final.name
        if is_appended:
            with (folder / final.name).open("rb") as new, final.open("ab") as old:
                shutil.copyfileobj(new, old)
        else:
            os.replace(folder / final.name, final)
    finally:
        shutil.rmtree(folder, ignore_errors=True)


def _is_appended_to(target: Path) -> bool:
    """Whether the standard output adds to this file, as in `--output /dev/stdout >> all.csv`."""
    try:
        return os.path.samestat(status := target.stat(), os.fstat(1)) and status.st_size > 0
    except OSError:
        return False


def refuse_to_overwrite(outputs: Iterable[Path | None], inputs: Iterable[Path | None]) -> None:
    """No output may be an input or another output, or pass for a further file of a bag that is an input."""
    wanted = [path.resolve() for path in outputs if path]
    refused = [path for count, path in enumerate(wanted) if path in wanted[:count]]
    for taken in (path.resolve() for path in inputs if path and wanted):
        refused += [path for path in wanted if path == taken or (path.parent == taken and _joins_a_bag(path))]
    if refused:
        raise CreveError(f"{refused[0]} is already an input or output of this command: choose another name for it")


def _joins_a_bag(path: Path) -> bool:
    return path.suffix in BAG_SUFFIXES or path.name == "metadata.yaml"
