"""A fault in the set-up as the user is told of it: what was found, and what to do."""

import re
from enum import Enum
from typing import NamedTuple


class Remedy(Enum):
    """What the estimator does about a fault; the values are said to the user."""

    CORRECTED = "It is corrected for now"
    IMU_IGNORED = "Running on radar alone"
    SILENT = "Nothing is published"
    WHEELS_IGNORED = "The wheels are ignored until it is sound"
    NONE = ""


class Fault(NamedTuple):
    cause: str  # a short key
    problem: str
    fix: str
    remedy: Remedy
    spoils_gyro: bool = False  # for a fault of the IMU: whether its angular velocity is wrong too
    speed_error: float = 0.0  # share by which it may make the speed wrong, if it is neither corrected nor silenced

    @property
    def disables_a_sensor(self) -> bool:
        return self.remedy in (Remedy.IMU_IGNORED, Remedy.SILENT)

    def named(self, radar: str) -> "Fault":
        """With the parameters in its fix put under that radar's name."""
        return self._replace(fix=re.sub(r"\b(radar|mounting)\.(?=\w)", rf"{radar}.\g<0>", self.fix)) if radar else self

    def __str__(self) -> str:
        return f"{self.problem}: {self.fix}" + (f". {self.remedy.value}" if self.remedy.value else "")
