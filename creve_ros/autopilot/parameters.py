"""Reading the autopilot's parameters, and saying which to change. None is ever written."""

import math
from collections import Counter
from typing import Any

from creve_ros.autopilot.firmware import Firmware, Setting
from creve_ros.pipeline.health import Finding, Level

_TRIES = 3  # after which the autopilot is taken not to have a parameter


class Parameters:
    """They are asked for in turn without end, so that the report follows what the operator changes."""

    def __init__(self, firmware: Firmware) -> None:
        self.values: dict[str, float] = {}
        self._firmware = firmware
        self._requests: Counter[str] = Counter()

    @property
    def are_read(self) -> bool:
        return not self._missing()

    def next_to_ask(self) -> str:
        name = min(self._missing() or self._firmware.parameters, key=lambda name: self._requests[name])
        self._requests[name] += 1
        return name

    def add(self, message: Any) -> None:
        if message.param_id in self._firmware.parameters and math.isfinite(value := self._firmware.value_of(message)):
            self.values[message.param_id] = value

    def findings(self, delay_ms: int | None, is_twist_at_imu: bool) -> dict[str, Finding]:
        """By subject, which changes when other parameters are wrong, so that each new list is logged."""
        firmware, values = self._firmware, self.values
        if not self.are_read:
            return {}
        if not values:
            return {"parameters": Finding(Level.WARN, f"{firmware.name} sends no parameters, so none has been checked")}
        if (name := firmware.enabling_parameter) not in values:
            text = f"this build of {firmware.name} has no {name}, so it cannot fuse a velocity: use another"
            return {"build": Finding(Level.ERROR, text)}
        needed = firmware.needed(values, delay_ms) + (firmware.needed_at_the_imu(values) if is_twist_at_imu else [])
        lists = (
            (Level.WARN, f"for {firmware.name} to fuse the velocity rightly, set", needed),
            (Level.OK, "to fly without GNSS, also set", firmware.needed_without_gnss(values)),
        )
        findings = {
            " ".join(setting.name for setting in settings): Finding(level, f"{lead} {self._listed(settings)}")
            for level, lead, settings in lists
            if settings
        }
        unread = ", ".join(name for name in firmware.parameters if name not in values)
        text = "its parameters let it fuse the velocity" + (f", but it has not sent {unread}" if unread else "")
        return findings if needed else {f"right without {unread}": Finding(Level.OK, text), **findings}

    def _missing(self) -> list[str]:
        return [
            name for name in self._firmware.parameters if name not in self.values and self._requests[name] <= _TRIES
        ]

    def _listed(self, settings: list[Setting]) -> str:
        return ", ".join(f"{name} to {value:g} (now {self.values[name]:g}; {why})" for name, value, why in settings)
