"""What every format's reader offers."""

import math
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Collection, Iterator
from pathlib import Path
from typing import Any

from creve_ros.messages.incoming import Kind
from creve_ros.pipeline.stamps import SECOND

Entry = tuple[str, str, int, Any]  # topic, message type, arrival, and a serialised ROS message or a record


class FileReader(ABC):
    """A file that is no bag gives records, each under a topic and the message type that would carry it."""

    def __init__(self, name: str) -> None:
        self.name = name
        self.counts: Counter[tuple[str, str]] = Counter()  # of its entries, by topic and type
        self.start, self.end = math.inf, -math.inf  # of their arrivals
        self.damaged = False
        self.lost_unnamed = 0  # entries that are known to be lost, though not from which topic
        self._lost: dict[str, int] = {}  # of those in `counts`, by topic
        self.definitions: dict[str, str] = {}  # of the message types, as far as the file has them
        self.ros1 = False  # whether its messages are serialised as in ROS 1
        self.remarks: list[str] = []  # what it has had to assume

    @abstractmethod
    def entries(self, topics: Collection[str]) -> Iterator[Entry]:
        """Those of these topics, in order of arrival."""

    def holds(self, kind: Kind) -> bool:
        return any(count and message_type in kind.types for (_, message_type), count in self.counts.items())

    def damage(self) -> str:
        """What has been wrong with it so far, in words."""
        if not self.damaged:
            return ""
        counted, problem = sum(self._lost.values()), f"{self.name} is truncated or damaged"
        left = f"{self.counts.total() - counted} messages over {max(self.end - self.start, 0) / SECOND:.1f} s are left"
        known = counted + self.lost_unnamed
        lost = f"At least {known} are lost" if known else "The file does not say how many are lost"
        return f"{problem}: the corrupt part is skipped, and {left}. {lost}"

    def note_found(self, topics: Collection[str], found: Counter[str]) -> None:
        """Once all entries of these topics have been read."""
        missing = Counter({topic: -count for topic, count in found.items()})
        for (topic, _), count in self.counts.items():
            missing[topic] += count if topic in topics else 0
        self._lost |= +missing
        self.damaged |= bool(self._lost)

    def paths(self) -> Iterator[Path]:
        """The files that it reads, if it has found them by itself."""
        return iter(())

    def count(self, entry: Entry) -> None:
        topic, kind, arrival, _ = entry
        self.counts[topic, kind] += 1
        self.start, self.end = min(self.start, arrival), max(self.end, arrival)
