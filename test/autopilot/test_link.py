"""Which connections are accepted. None is opened here."""

import pytest

from creve_ros.autopilot.link import Address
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
