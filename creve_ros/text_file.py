"""Reading text as editors and spreadsheets save it, and showing text that comes from outside."""

import codecs
import io
from collections.abc import Iterator
from pathlib import Path

from creve_ros.errors import CreveError

_LONGEST_LINE = 1 << 20  # characters
_LFS_POINTER = b"version https://git-lfs"


def refuse_lfs_pointer(path: Path, first_bytes: bytes) -> None:
    if first_bytes.startswith(_LFS_POINTER):
        raise CreveError(f"{path} is only a Git LFS pointer to the real file: install git-lfs, and run `git lfs pull`")


def read_lines(path: Path, what: str) -> Iterator[str]:
    """With Unix line ends and plain spaces, whatever the byte-order mark. `what` names the file in an error."""
    try:
        with path.open("rb") as file:
            refuse_lfs_pointer(path, file.peek())
            is_utf16 = file.peek(2).startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
            # Names and numbers are ASCII, so a legacy code page can only spoil a comment.
            text = io.TextIOWrapper(file, "utf-16" if is_utf16 else "utf-8-sig", errors="replace")
            while line := text.readline(_LONGEST_LINE):
                if "\0" in line or len(line) == _LONGEST_LINE:
                    raise CreveError(f"the {what} {path} is not text: check the path, or save it as UTF-8")
                yield line.replace("\N{NO-BREAK SPACE}", " ")
    except OSError as error:
        raise CreveError(f"cannot read the {what} {path}: {error.strerror}. Check the path") from None


def read_text(path: Path, what: str) -> str:
    return "".join(read_lines(path, what))


def printable(text: str) -> str:
    """Names from a bag or from another node must not steer the terminal."""
    return "".join(letter if letter.isprintable() or letter == "\n" else "?" for letter in text)
