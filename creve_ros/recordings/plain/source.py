"""What the readers of plain files share."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

from creve_ros.errors import CreveError
from creve_ros.messages.incoming import Kind
from creve_ros.pipeline.radar.cloud import Cloud
from creve_ros.pipeline.records import ScanRecord
from creve_ros.recordings.formats.reader import Entry

GIVE_RATE = "give the radar's rate with --scan-rate HZ"


class ScanSettings(NamedTuple):
    """What a radar's files cannot say for themselves."""

    topic: str
    frame: str
    doppler_field: str = ""
    columns: Sequence[str] = ()
    rate: float | None = None  # in Hz. It replaces any times that the files have
    start: int = 0  # the first scan's stamp at that rate

    def entry(self, stamp: int, cloud: Cloud) -> Entry:
        return self.topic, Kind.CLOUD.usual_type, stamp, ScanRecord(stamp, stamp, cloud, self.frame, self.topic)


@contextmanager
def naming(path: Path, further_fix: str = "") -> Iterator[None]:
    """Any error inside names the file."""
    try:
        yield
    except CreveError as error:
        text = str(error) if str(path) in str(error) else f"{path}: {error}"
        raise CreveError(f"{text}. Or {further_fix}" if further_fix else text) from None
