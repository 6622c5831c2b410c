"""What the pipeline has seen, and what an operator should do about it."""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from enum import IntEnum

from creve_ros.pipeline.header import SECOND

_LINGER = 3 * SECOND  # a passing problem stays visible for a few diagnostics messages


class Level(IntEnum):
    """As in diagnostic_msgs."""

    OK = 0
    WARN = 1
    ERROR = 2


@dataclass(frozen=True)
class Finding:
    level: Level
    text: str
    radar: str = ""  # whose it is, where there are several


Log = Callable[[Finding], None]


class Health:
    """Counters, and findings by subject. Each subject is logged once, and stays current while it is reported again."""

    def __init__(self, log: Log) -> None:
        self.counts: Counter[str] = Counter()
        self._log = log
        self._findings: dict[tuple[str, str], tuple[Finding, int]] = {}

    def report(self, subject: str, level: Level, text: str, now: int, radar: str = "") -> None:
        finding = Finding(level, f"{radar}: {text}" if radar else text, radar)
        if (subject, radar) not in self._findings:
            self._log(finding)
        self._findings[subject, radar] = (finding, now)

    def resolve(self, subject: str, radar: str = "") -> None:
        """The problem is over, so it need not linger."""
        if known := self._findings.get((subject, radar)):
            self._findings[subject, radar] = (known[0], -_LINGER)

    def current(self, now: int) -> list[Finding]:
        """The worst first."""
        recent = [finding for finding, seen in list(self._findings.values()) if now - seen < _LINGER]
        return sorted(recent, key=lambda finding: -finding.level)

    def ever(self, subject: str, radar: str | None = None) -> Finding | None:
        """Of that radar, or of any."""
        found = (
            finding for key, (finding, _) in self._findings.items() if key[0] == subject and radar in (None, key[1])
        )
        return next(found, None)
