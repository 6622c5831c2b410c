"""The dialogue on the command port: one line at a time, each answered by its echo, a reply and a prompt."""

import re
from collections.abc import Callable, Sequence
from typing import NamedTuple

from creve_ros.errors import CreveError
from creve_ros.ti.chirp import command_name
from creve_ros.ti.packets import AOP_BINARY, FLASH

PROMPT = re.compile(r":/>\s*$")
RESET = "press the board's reset button, or unplug it for a moment"
_REPLY_TIME, _START_TIME = 1.0, 5.0  # s. The second is for stopping, and for starting, when the chip calibrates itself
_WAKING_TIME, _WAKING_TRIES = 0.4, 3
_UNKNOWN = "not recognized"
_STOP, _FLUSH, _START = "sensorStop", "flushCfg", "sensorStart"
_CALIBRATION, _CALIBRATION_SINCE = "calibData", (3, 5)  # older firmware does not know this command, and newer needs it

Exchange = Callable[[str, float], str]  # sends a line, and returns what comes back until a prompt or for so many s


class SilenceError(CreveError):
    """Nothing on this port answers as the firmware does."""


class HaltError(CreveError):
    """The firmware has stopped, and only a reset starts it again."""


class Firmware(NamedTuple):
    platform: str  # that it was built for, such as xWR68xx_AOP
    version: tuple[int, ...]
    chip: str = ""  # that it runs on, such as "IWR68XX QM non-secure AOP ES 02.00"

    @property
    def is_for_a_6843(self) -> bool:
        return bool(re.match("xWR6[48]", self.platform))

    @property
    def is_for_an_aop(self) -> bool:
        """Whether it assumes the antennas on the chip's package."""
        return "AOP" in self.platform

    @property
    def detects_on_accelerator(self) -> bool:
        """The xWR68xx demo uses its DSP instead."""
        return self.is_for_an_aop or self.platform == "xWR64xx"

    def antenna_warning(self) -> str:
        """A chip that does not call itself an AOP is unlikely to be one, but nothing rules that out."""
        if self.is_for_an_aop and re.match(r"[AI]WR\d\d", self.chip) and "AOP" not in self.chip:
            return (
                f"the firmware is for an AOP's antennas, but the chip is an {self.chip}: unless the board is an AOP, "
                "all angles are wrong, so flash the out-of-box demo for that board"
            )
        return ""

    def __str__(self) -> str:
        return f"{self.platform} with SDK {'.'.join(map(str, self.version))}"


def identify(exchange: Exchange) -> Firmware:
    """Empty lines come first, as stray bytes often garble the first command."""
    for _ in range(_WAKING_TRIES):
        if PROMPT.search(reply := exchange("", _WAKING_TIME)):
            break
        raise_if_halted(reply, "before it was configured", "")
    else:
        raise SilenceError(f"the radar does not answer: {RESET}. Check that its switches are set to functional mode")
    for _ in range(2):
        reply = exchange("version", _REPLY_TIME)
        if version := re.search(r"SDK Version\s*:\s*(\d+(?:\.\d+)+)", reply):
            numbers = tuple(map(int, version[1].split(".")))
            firmware = Firmware(_stated("Platform", reply) or "a board", numbers, _stated("Device Info", reply))
            _require_right_binary(firmware)
            return firmware
    raise CreveError(f"the radar runs other firmware, which answers `version` with '{_said(reply)}': {FLASH}")


def _stated(name: str, reply: str) -> str:
    return _said(found[1]) if (found := re.search(rf"{name} *: *([^\r\n]*)", reply)) else ""


def _require_right_binary(firmware: Firmware) -> None:
    if firmware.version[0] != 3:
        raise CreveError(f"the radar is {firmware}, and only SDK 3 is supported: {FLASH}")
    if "AOP" in firmware.chip and not firmware.is_for_an_aop:
        binary = AOP_BINARY if firmware.is_for_a_6843 else "the out-of-box demo whose name has AOP in it"
        raise CreveError(
            f"the chip is an {firmware.chip}, but its firmware ({firmware}) is for another antenna layout, and would "
            f"give wrong angles: flash {binary} with TI's UniFlash"
        )


def configure(exchange: Exchange, commands: Sequence[str], firmware: Firmware) -> None:
    """Stop the sensor, and send all the settings."""
    settings = [command for command in commands if command_name(command) not in (_STOP, _FLUSH, _START)]
    if firmware.version >= _CALIBRATION_SINCE and _CALIBRATION not in map(command_name, settings):
        settings.append(f"{_CALIBRATION} 0 0 0")
    for command in (_STOP, _FLUSH, *settings):
        _check(command, exchange(command, _START_TIME if command == _STOP else _REPLY_TIME), firmware)


def start(exchange: Exchange, firmware: Firmware) -> None:
    _check(_START, exchange(_START, _START_TIME), firmware)


def stop(exchange: Exchange) -> None:
    exchange(_STOP, _REPLY_TIME)


def raise_if_halted(text: str, when: str, cause: str) -> None:
    if exception := re.search(r"Exception[^\r\n]*", text):
        raise HaltError(f"the radar's firmware halted {when} ({exception[0]:.120}): {RESET}. {cause}".strip())


def _check(command: str, reply: str, firmware: Firmware) -> None:
    cause = "It does that if channelCfg, adcCfg or lowPower differ from those that it was first started with"
    raise_if_halted(reply, f"at '{command}'", cause)
    said = _said(reply.replace(command, "", 1))
    if not PROMPT.search(reply):
        raise HaltError(f"the radar's firmware halted, or stopped answering, at '{command}': {RESET}")
    if _UNKNOWN in reply:
        if command_name(command) == _CALIBRATION:
            return
        raise CreveError(
            f"the radar ({firmware}) does not know the line '{command}', and says: {said}. Either the chirp file is "
            f"for another board or SDK, so correct it; or the radar runs other firmware, so {FLASH}"
        )
    if "Error" in reply or "Done" not in reply or ("Ignored" in reply and command != _STOP):
        fix = "check that the chirp file has every line that this board needs" if command == _START else "correct it"
        raise CreveError(f"the radar ({firmware}) refused the line '{command}' of the chirp file ({said}): {fix}")


def _said(reply: str) -> str:
    """On one line, without the prompt."""
    words = re.sub(r"\S*:/>", " ", reply).split()
    return "".join(letter if letter.isprintable() else "?" for letter in " ".join(words))[:200]
