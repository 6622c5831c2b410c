"""A fault in the set-up: its one likely cause, and the fix."""

from enum import Enum
from typing import Any, NamedTuple


class Remedy(Enum):
    """What the estimator does about a fault; the values are said to the user."""

    CORRECTED = "It is corrected for now"
    IMU_IGNORED = "Running on radar alone"
    SILENT = "Nothing is published"
    NONE = ""


class Fault(NamedTuple):
    cause: str  # a short key
    problem: str
    fix: str
    remedy: Remedy

    def __str__(self) -> str:
        return f"{self.problem}: {self.fix}" + (f". {self.remedy.value}" if self.remedy.value else "")


def setting(name: str, value: Any) -> str:
    return f"set {name}={value}"
