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


Log = Callable[[Finding], None]


class Health:
    """Counters, and findings by subject. Each subject is logged once, and stays current while it is reported again."""

    def __init__(self, log: Log) -> None:
        self.counts: Counter[str] = Counter()
        self._log = log
        self._findings: dict[str, tuple[Finding, int]] = {}

    def report(self, subject: str, level: Level, text: str, now: int) -> None:
        finding = Finding(level, text)
        if subject not in self._findings:
            self._log(finding)
        self._findings[subject] = (finding, now)

    def resolve(self, subject: str) -> None:
        """The problem is over, so it need not linger."""
        if subject in self._findings:
            self._findings[subject] = (self._findings[subject][0], -_LINGER)

    def current(self, now: int) -> list[Finding]:
        """The worst first."""
        recent = [finding for finding, seen in self._findings.values() if now - seen < _LINGER]
        return sorted(recent, key=lambda finding: -finding.level)

    def ever(self, subject: str) -> Finding | None:
        return self._findings[subject][0] if subject in self._findings else None
