"""Reading text as editors and spreadsheets save it."""

import codecs
from pathlib import Path

from creve_ros.errors import CreveError


def read_text(path: Path, what: str) -> str:
    """With Unix line ends and plain spaces, whatever the byte-order mark. `what` names the file in an error."""
    try:
        data = path.read_bytes()
    except OSError as error:
        raise CreveError(f"cannot read the {what} {path}: {error.strerror}. Check the path") from None
    encoding = "utf-16" if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)) else "utf-8-sig"
    # Names and numbers are ASCII, so a legacy code page can only spoil a comment.
    text = data.decode(encoding, errors="replace")
    if "\0" in text:
        raise CreveError(f"the {what} {path} is not text: check the path, or save it as UTF-8")
    return text.replace("\r\n", "\n").replace("\r", "\n").replace("\N{NO-BREAK SPACE}", " ")
