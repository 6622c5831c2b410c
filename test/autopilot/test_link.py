"""Which connections are accepted, and that nothing queues up in one."""

import socket
import time

import pytest

from creve_ros.autopilot.link import Address, open_link
from creve_ros.errors import CreveError


@pytest.mark.parametrize(
    ("connection", "address"),
    [
        ("udpin:127.0.0.1:14540", ("udpin", "127.0.0.1", 14540)),
        ("udp:localhost:14540", ("udpin", "localhost", 14540)),
        ("127.0.0.1:14550", ("udpin", "127.0.0.1", 14550)),
        ("tcp:127.0.0.1:5760", ("tcp", "127.0.0.1", 5760)),
        ("/dev/ttyNotYetPlugged,57600", ("serial", "/dev/ttyNotYetPlugged", 57600)),
        ("/dev/serial/by-path/pci-0:14.0-usb-0:1", ("serial", "/dev/serial/by-path/pci-0:14.0-usb-0:1", 921600)),
    ],
)
def test_a_connection_is_written_as_for_pymavlink(connection, address):
    assert Address.parse(connection, 921600) == address


@pytest.mark.parametrize("name", ["flight.tlog", "run.elf", "bin/tool", "missing", "bin"])
def test_a_file_is_refused(name, tmp_path):
    (tmp_path / "bin").mkdir()
    for file in ("flight.tlog", "run.elf", "bin/tool"):
        (tmp_path / file).touch()
    for connection in (f"{tmp_path}/{name}", f"/dev/..{tmp_path}/{name}"):
        with pytest.raises(CreveError, match="no serial device and no network address"):
            Address.parse(connection, 921600)


@pytest.mark.parametrize("connection", ["", "udpin:14540", "tcp:127.0.0.1", "tcp:127.0.0.1:99999", "csv:log.csv"])
def test_anything_else_is_refused_with_the_forms_that_are_known(connection):
    with pytest.raises(CreveError, match="udpin:ADDRESS:PORT"):
        Address.parse(connection, 921600)


def test_tcp_takes_no_more_once_it_has_stalled():
    with socket.socket() as server:
        server.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 1)
        server.bind(("127.0.0.1", 0))
        server.listen()
        link = open_link(Address("tcp", *server.getsockname()))
        assert all(link.write(bytes(250)) for _ in range(40))
        time.sleep(0.3)
        assert not link.write(bytes(250))
        link.close()
