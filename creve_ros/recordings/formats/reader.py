"""What every format's reader offers."""

import math
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Collection, Iterator
from pathlib import Path
from typing import Any

Entry = tuple[str, str, int, Any]  # topic, message type, arrival, and a serialised ROS message or a record


class FileReader(ABC):
    """A file that is no bag gives records, each under a topic and the message type that would carry it."""

    def __init__(self, name: str) -> None:
        self.name = name
        self.counts: Counter[tuple[str, str]] = Counter()  # of its entries, by topic and type
        self.start, self.end = math.inf, -math.inf  # of their arrivals
        self.damaged = False
        self.ros1 = False  # whether its messages are serialised as in ROS 1
        self.remarks: list[str] = []  # what it has had to assume

    @abstractmethod
    def entries(self, topics: Collection[str]) -> Iterator[Entry]:
        """Those of these topics, in order of arrival."""

    def damage(self) -> str:
        """What has been wrong with it so far, in words."""
        if not self.damaged:
            return ""
        return f"{self.name} is truncated or damaged: the corrupt part is skipped, and the rest is used"

    def paths(self) -> Iterator[Path]:
        """The files that it reads, if it has found them by itself."""
        return iter(())

    def count(self, entry: Entry) -> None:
        topic, kind, arrival, _ = entry
        self.counts[topic, kind] += 1
        self.start, self.end = min(self.start, arrival), max(self.end, arrival)
