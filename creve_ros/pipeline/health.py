"""What the pipeline has seen, and what an operator should do about it."""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from enum import IntEnum

from creve_ros.pipeline.stamps import SECOND

_LINGER = 3 * SECOND  # a passing problem stays visible for a few diagnostics messages
_FIRST_PAUSE, _LONGEST_PAUSE = SECOND, 60 * SECOND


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

    @classmethod
    def of(cls, level: Level, text: str, radar: str) -> "Finding":
        return cls(level, f"{radar}: {text}" if radar else text, radar)


Log = Callable[[Finding], None]


@dataclass
class _Subject:
    finding: Finding
    seen_at: int | None  # None once it has been resolved
    logged_at: int
    pause: int = _FIRST_PAUSE  # that must pass before it is logged again
    has_returned: bool = False  # since it was last logged

    def is_current(self, now: int) -> bool:
        return self.seen_at is not None and abs(now - self.seen_at) < _LINGER


class Health:
    """Counters, and findings by subject. A finding stays current while it keeps being reported.

    It is logged when it first appears, and again when it returns after having cleared. The pause between two log
    messages doubles each time, so a finding that comes and goes cannot flood the log.
    """

    def __init__(self, log: Log) -> None:
        self.counts: Counter[str] = Counter()
        self._log = log
        self._subjects: dict[tuple[str, str], _Subject] = {}

    def report(self, subject: str, level: Level, text: str, now: int, radar: str = "") -> None:
        finding = Finding.of(level, text, radar)
        if (known := self._subjects.get((subject, radar))) is None:
            self._subjects[subject, radar] = _Subject(finding, now, now)
            self._log(finding)
            return
        # A mere note is repeated at long intervals, so it only counts as cleared if it was resolved.
        known.has_returned |= known.seen_at is None or (level is not Level.OK and not known.is_current(now))
        known.finding, known.seen_at, silence = finding, now, abs(now - known.logged_at)
        if known.has_returned and silence >= known.pause:
            known.pause = _FIRST_PAUSE if silence > 10 * _LONGEST_PAUSE else min(2 * known.pause, _LONGEST_PAUSE)
            known.logged_at, known.has_returned = now, False
            self._log(finding)

    def say(self, level: Level, text: str, radar: str = "") -> None:
        """Log something that has happened once, and is no lasting finding."""
        self._log(Finding.of(level, text, radar))

    def resolve(self, subject: str, radar: str = "") -> bool:
        """The problem is over, so it need not linger. Returns whether it had been reported since the last such call."""
        if (known := self._subjects.get((subject, radar))) is None or known.seen_at is None:
            return False
        known.seen_at = None
        return True

    def current(self, now: int) -> list[Finding]:
        """The worst first."""
        recent = [known.finding for known in list(self._subjects.values()) if known.is_current(now)]
        return sorted(recent, key=lambda finding: -finding.level)

    def history(self) -> dict[tuple[str, str], Finding]:
        """The latest finding there has been, by subject and radar."""
        return {key: known.finding for key, known in self._subjects.items()}
