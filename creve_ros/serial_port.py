"""Opening a serial device, and saying what to do if that fails."""

import errno
import termios
from typing import Any

import serial

from creve_ros.errors import CreveError

FAILURES = (OSError, termios.error)  # of reading and writing. SerialException is an OSError


class PortError(CreveError):
    """A serial or network port cannot be opened, or has gone."""


def open_port(name: str, baud: int, device: str, parameters: str, **timeouts: Any) -> serial.Serial:
    """8N1, raw and exclusive. The error's message names the `device`, and the `parameters` that choose its port."""
    try:
        return serial.Serial(name, baud, exclusive=True, **timeouts)
    except (*FAILURES, ValueError) as error:
        raise PortError(explain_open_error(name, error, device, parameters)) from None


def explain_open_error(name: str, error: Exception, device: str, parameters: str) -> str:
    number = getattr(error, "errno", None)
    if number in (errno.EACCES, errno.EPERM):
        return f"there is no permission to open {name}: run `sudo usermod -aG dialout $USER`, and log in again"
    if number in (errno.ENOENT, errno.ENODEV, errno.ENXIO):
        return f"there is no device {name}: plug the {device} in, or correct {parameters}"
    if number in (errno.EBUSY, errno.EAGAIN):
        return (
            f"{name} is busy: close the program that has it open. If that is ModemManager, set ID_MM_DEVICE_IGNORE=1 "
            "for the board in a udev rule"
        )
    return f"{name} cannot be opened as a serial port ({error}): correct {parameters}"
