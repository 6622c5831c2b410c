"""The bytes to and from the autopilot: a serial device, UDP or TCP. Nothing here waits, and nothing reads a file.

pymavlink's own connections are not used. They read or run a file that they are given, and hide a failed write.
"""

import fcntl
import os
import re
import socket
import struct
import termios
import time
from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, NamedTuple

from creve_ros.errors import CreveError
from creve_ros.serial_port import FAILURES, PortError, open_port

BITS_PER_BYTE = 10  # on a serial line, with the start and stop bits
_FORMS = "a serial device such as /dev/ttyACM0, or udpin:ADDRESS:PORT, udpout:ADDRESS:PORT or tcp:ADDRESS:PORT"
_NETWORK = re.compile(r"(?:(udpin|udpout|udp|tcp):)?(?!(?:udp|tcp)(?:in|out)?:)([\w.-]+):(\d{1,5})")
_CONNECT_TIMEOUT = 1.0  # s
_LONGEST_QUEUE = 0.05  # s that bytes may wait to be sent
_LONGEST_UNACKNOWLEDGED = 0.2  # s for which TCP may hold bytes, beyond which no more are added
_MOST_BYTES = 65536
_MOST_BAUD = 100_000_000


class Address(NamedTuple):
    scheme: str  # serial, udpin, udpout or tcp
    name: str  # the device or the host
    number: int  # the baud rate or the port

    @classmethod
    def parse(cls, connection: str, baud: int) -> "Address":
        """A device under /dev need not exist yet, as its cable may be plugged in later."""
        if not connection:
            raise CreveError(f"the parameter 'connection' is not set, and has no default: give {_FORMS}")
        if (match := _NETWORK.fullmatch(connection)) and 0 < int(match[3]) < 2**16:
            return cls(match[1] if match[1] in ("udpout", "tcp") else "udpin", match[2], int(match[3]))
        if match := re.fullmatch(r"(.+),(\d+)", connection):
            connection, baud = match[1], int(match[2])
        is_absent_device = os.path.normpath(connection).startswith("/dev/") and not os.path.exists(connection)
        if not (is_absent_device or Path(connection).is_char_device()):
            raise CreveError(f"the connection '{connection}' is no serial device and no network address: give {_FORMS}")
        if not 0 < baud <= _MOST_BAUD:
            raise CreveError(f"the parameter 'baud' is {baud}: give the rate of the autopilot's port, such as 921600")
        return cls("serial", connection, baud)

    @property
    def baud(self) -> int | None:
        return self.number if self.scheme == "serial" else None

    def __str__(self) -> str:
        return self.name if self.baud else f"{self.scheme}:{self.name}:{self.number}"


class SerialLink:
    def __init__(self, address: Address) -> None:
        self._address = address
        self._port = open_port(address.name, address.number, "autopilot", "connection", timeout=0)

    def fileno(self) -> int:
        return self._port.fileno()

    def close(self) -> None:
        self._port.close()

    def read(self) -> bytes:
        with self._guarded():
            return bytes(self._port.read(_MOST_BYTES))

    def write(self, data: bytes) -> bool:
        """Returns False, and drops the data, if they would arrive late."""
        with self._guarded(), suppress(BlockingIOError):
            has_room = self._port.out_waiting * BITS_PER_BYTE < _LONGEST_QUEUE * self._address.number
            return has_room and os.write(self.fileno(), data) == len(data)
        return False

    def keep_sender(self) -> None:
        """A cable has only one other end."""

    @contextmanager
    def _guarded(self) -> Iterator[None]:
        try:
            yield
        except FAILURES:
            raise PortError(f"{self._address} has gone: the cable is unplugged, or the autopilot reboots") from None


class NetworkLink:
    def __init__(self, address: Address) -> None:
        self._address, self._is_stream = address, address.scheme == "tcp"
        self._socket = socket.socket(socket.AF_INET, socket.SOCK_STREAM if self._is_stream else socket.SOCK_DGRAM)
        self._sender: Any = None  # of the latest datagram
        self._autopilot: Any = None  # where `udpin` sends to
        self._written: deque[tuple[float, int]] = deque()  # of late over TCP: when, and how many bytes
        try:
            self._socket.settimeout(_CONNECT_TIMEOUT)
            (self._socket.bind if address.scheme == "udpin" else self._socket.connect)((address.name, address.number))
            self._socket.setblocking(False)
            if self._is_stream:
                self._socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        except (OSError, UnicodeError) as error:
            self.close()
            raise PortError(f"cannot open {address}: {error}. Check the address, and what else uses it") from None

    def fileno(self) -> int:
        return self._socket.fileno()

    def close(self) -> None:
        self._socket.close()

    def read(self) -> bytes:
        with self._guarded():
            data, self._sender = self._socket.recvfrom(_MOST_BYTES)
            if self._is_stream and not data:
                raise ConnectionResetError("the other end has closed it")
            return data
        return b""

    def write(self, data: bytes) -> bool:
        """Returns False if the data could not be sent at once."""
        with self._guarded():
            if self._is_stream and not self._makes_room_for(data):
                return False
            if self._address.scheme != "udpin":
                return self._socket.send(data) == len(data)
            return self._autopilot is None or self._socket.sendto(data, self._autopilot) == len(data)
        return False

    def keep_sender(self) -> None:
        """The latest bytes came from the autopilot, so that is where ours go."""
        self._autopilot = self._sender

    def _makes_room_for(self, data: bytes) -> bool:
        """After a stall, TCP delivers all that it holds at once, and ArduPilot would take old twists for new."""
        now = time.monotonic()
        while self._written and now - self._written[0][0] > _LONGEST_UNACKNOWLEDGED:
            self._written.popleft()
        (held,) = struct.unpack("i", fcntl.ioctl(self._socket, termios.TIOCOUTQ, bytes(4)))
        if held > sum(size for _, size in self._written):
            return False
        self._written.append((now, len(data)))
        return True

    @contextmanager
    def _guarded(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            # A refused datagram only says that nothing listens yet.
            if not isinstance(error, BlockingIOError | ConnectionRefusedError):
                raise PortError(f"{self._address} has gone ({error}): check the cable and the autopilot") from None


Link = SerialLink | NetworkLink


def open_link(address: Address) -> Link:
    return SerialLink(address) if address.baud else NetworkLink(address)
