"""Finding the board's two serial ports, and reading and writing them."""

import re
import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from os.path import realpath
from typing import Any

from serial.tools import list_ports

from creve_ros.serial_port import FAILURES, PortError, open_port
from creve_ros.ti.commands import PROMPT

COMMAND_BAUD, DATA_BAUD = 115_200, 921_600
_BRIDGES = {(0x10C4, 0xEA70): "CP2105", (0x0451, 0xBEF3): "XDS110"}  # by USB vendor and product
_POLL = 0.02  # s for which a read waits
_LONGEST_REPLY = 8192  # bytes


def find_boards(command_port: str, data_port: str, listed: Iterable[Any] | None = None) -> list[tuple[str, str]]:
    """The command and data port of each device that may be a radar. A port that is given must be one of the two."""
    if command_port and data_port:
        return [(command_port, data_port)]
    devices: dict[str, list[Any]] = {}
    for port in list_ports.comports() if listed is None else listed:
        if (port.vid, port.pid) in _BRIDGES:  # its location is such as 1-2:1.0, and ends with the interface
            devices.setdefault((port.location or "").partition(":")[0] or str(port.serial_number), []).append(port)
    pairs = [sorted(ports, key=lambda port: (port.location or "", port.device)) for ports in devices.values()]
    boards = [(ports[0].device, ports[1].device) for ports in pairs if len(ports) == 2]
    if given := command_port or data_port:
        others = [port for board in boards if realpath(given) in board for port in board if port != realpath(given)]
        if not others:
            raise PortError(f"{given} is not one of a TI board's two USB ports: set both command_port and data_port")
        return [(command_port or others[0], data_port or others[0])]
    if not boards:
        raise PortError(
            f"no radar was found, as no USB device is a {' or '.join(_BRIDGES.values())}: plug the board in with a "
            "cable that carries data, or set command_port and data_port"
        )
    return sorted(boards)


class Port:
    """Every failure is a `PortError`."""

    def __init__(self, name: str, baud: int) -> None:
        self.name = name
        self._serial = open_port(name, baud, "radar", "command_port and data_port", timeout=_POLL, write_timeout=1.0)

    def close(self) -> None:
        self._serial.close()

    def read(self) -> bytes:
        """Returns as soon as there is a byte, or else after a short wait."""
        with self._guarded():
            return bytes(self._serial.read(max(self._serial.in_waiting, 1)))

    def read_waiting(self) -> bytes:
        with self._guarded():
            return bytes(self._serial.read(self._serial.in_waiting))

    def discard_input(self) -> None:
        with self._guarded():
            self._serial.reset_input_buffer()

    def exchange(self, line: str, timeout: float) -> str:
        """A `commands.Exchange`. A prompt with no reply before it belongs to an earlier line, and does not count.

        It reads one byte at a time, as what follows the prompt is not part of the reply and must stay in the port.
        """
        self.discard_input()
        with self._guarded():
            self._serial.write(line.encode() + b"\n")
        reply, deadline = "", time.monotonic() + timeout
        while time.monotonic() < deadline and len(reply) < _LONGEST_REPLY:
            with self._guarded():
                reply += self._serial.read(1).decode("ascii", "replace")
            if PROMPT.search(reply) and (not line or re.search(r"Done|Error|not recognized|Version", reply)):
                break
        return reply

    @contextmanager
    def _guarded(self) -> Iterator[None]:
        try:
            yield
        except FAILURES:
            raise PortError(
                f"the radar on {self.name} was disconnected or unplugged: check its cable and its power. It is "
                "configured again when it is back"
            ) from None
