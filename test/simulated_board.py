"""A simulated IWR6843AOP on two pseudo-terminals. It answers as the out-of-box firmware does, and streams a scene."""

import os
import select
import struct
import threading
import time
import tty
from collections.abc import Callable
from contextlib import suppress
from itertools import count, cycle
from pathlib import Path
from typing import NamedTuple

import numpy as np

from creve_ros.core.types import Array
from creve_ros.simulator.scenario import Scenario
from creve_ros.simulator.sensors import radar_readings
from creve_ros.ti.packets import ALIGNMENT, HEADER, MAGIC, POINTS, SIDE_INFO, STATISTICS, TLV

_PROMPT = "\n\rmmwDemo:/>"
_NEEDED = """dfeDataOutputMode channelCfg adcCfg adcbufCfg profileCfg chirpCfg frameCfg lowPower guiMonitor cfarCfg
    multiObjBeamForming clutterRemoval calibDcRangeSig extendedMaxVelocity lvdsStreamCfg compRangeBiasAndRxChanPhase
    measureRangeBiasAndRxChanPhase CQRxSatMonitor CQSigImgMonitor analogMonitor aoaFovCfg cfarFovCfg calibData"""
_FIXED_ONCE_STARTED = ("channelCfg", "adcCfg", "lowPower")
_BYTE_TIME, _USB_PACKET = 11.2e-6, 64  # s, and bytes
_TEMPERATURES = 9  # a TLV type
_DRIFT = 50e-6  # of the chip's clock against the host's
_FIRST_WRAP = 2.0  # s after power-on


def packet(number: int, cycles: int, points: Array, doppler: Array, processing: float | None) -> bytes:
    """For points in ROS's axes. With no processing time it has no statistics."""
    table = np.column_stack([-points[:, 1], points[:, 0], points[:, 2], doppler]).astype("<f4")
    payloads = {POINTS: table.tobytes()}
    if len(table):
        payloads[SIDE_INFO] = struct.pack("<2h", 200, 500) * len(table)
    if processing is not None:
        payloads |= {STATISTICS: struct.pack("<6I", round(processing * 1e6), 0, 0, 0, 0, 0), _TEMPERATURES: bytes(28)}
    body = b"".join(TLV.pack(kind, len(payload)) + payload for kind, payload in payloads.items())
    body += b"\xa5" * (-(HEADER.size + len(body)) % ALIGNMENT)
    size = HEADER.size + len(body)
    return HEADER.pack(MAGIC, 0x03050004, size, 0xA6843, number, cycles % 2**32, len(table), len(payloads), 0) + body


class Sent(NamedTuple):
    """The truth about one frame. Times are those of `time.time`."""

    exposed_at: float  # the middle of its exposure
    last_byte_at: float
    velocity: Array


class SimulatedBoard:
    """Use it in a `with` block. Its ports are links in `folder`, which vanish while it is unplugged."""

    def __init__(self, folder: Path, scenario: Scenario) -> None:
        self.command_port, self.data_port = str(folder / "if00"), str(folder / "if01")
        self.version, self.platform, self.chip = "03.05.00.04", "xWR68xx_AOP", "IWR68XX QM non-secure AOP ES 02.00"
        self.replies: dict[str, str] = {}  # by command, in place of the usual ones
        self.received: list[str] = []
        self.sent: list[Sent] = []
        self._scans = cycle(list(radar_readings(scenario)))
        self._threads: list[threading.Thread] = []
        self._masters: list[int] = []
        self._slaves: list[int] = []
        self._is_plugged = False
        self._answering = threading.Lock()  # no frame begins before the reply to sensorStart is out
        self.reset()

    def __enter__(self) -> "SimulatedBoard":
        self.plug()
        return self

    def __exit__(self, *_: object) -> None:
        self.unplug()

    def plug(self) -> None:
        self.reset()
        for link in (self.command_port, self.data_port):
            master, slave = os.openpty()
            tty.setraw(slave)
            os.set_blocking(master, False)
            os.symlink(os.ttyname(slave), link)
            self._masters.append(master)
            self._slaves.append(slave)
        self._is_plugged = True
        jobs: list[Callable[[], None]] = [self._answer, self._stream]
        self._threads = [threading.Thread(target=job, daemon=True) for job in jobs]
        for thread in self._threads:
            thread.start()

    def unplug(self) -> None:
        self._is_plugged = self.is_running = False
        for thread in self._threads:
            thread.join()
        for link in (self.command_port, self.data_port):
            Path(link).unlink(missing_ok=True)
        for descriptor in (*self._masters, *self._slaves):
            os.close(descriptor)
        self._masters, self._slaves = [], []

    def reset(self) -> None:
        self.is_running = self._is_halted = False
        self._settings: dict[str, list[str]] = {}
        self._first_settings: dict[str, list[str]] = {}
        self._powered_at = time.monotonic()

    def halt(self) -> None:
        self.is_running, self._is_halted = False, True
        self._write(0, b"Exception: ./main.c, line 1234.\n\r")

    def _write(self, port: int, data: bytes) -> None:
        with suppress(BlockingIOError):  # nobody is reading, and a UART does not wait
            os.write(self._masters[port], data)

    def _answer(self) -> None:
        pending = b""
        while self._is_plugged:
            if select.select(self._masters[:1], [], [], 0.02)[0]:
                *lines, pending = (pending + os.read(self._masters[0], 4096)).replace(b"\r", b"\n").split(b"\n")
                for line in lines:
                    with self._answering:
                        reply = "" if self._is_halted else self._reply(line.decode())
                        if not self._is_halted:
                            self._write(0, f"{line.decode()}\n{reply}{_PROMPT}".encode())

    def _reply(self, line: str) -> str:
        if not line.strip():
            return ""
        name, *values = line.split()
        self.received.append(line)
        if name in self.replies:
            return self.replies[name]
        if name == "version":
            lines = {"Platform": self.platform, "mmWave SDK Version": self.version, "Device Info": self.chip}
            return "".join(f"{name:24}: {value}\n\r" for name, value in lines.items()) + "Done"
        if name == "sensorStop":
            was_running, self.is_running = self.is_running, False
            return "Done" if was_running else "Ignored: Sensor is already stopped\n\rDone"
        if name == "sensorStart":
            return self._start()
        if name == "flushCfg":
            self._settings = {}
        elif name in _NEEDED.split():
            self._settings[name] = values
        else:
            return f"'{name}' is not recognized as a CLI command"
        return "Done"

    def _start(self) -> str:
        if set(_NEEDED.split()) - set(self._settings):
            return "Error: Full configuration must be provided before sensor can be started the first time\n\rError -1"
        self._first_settings = self._first_settings or dict(self._settings)
        if any(self._settings[name] != self._first_settings[name] for name in _FIXED_ONCE_STARTED):
            self.halt()
        self.is_running = not self._is_halted
        return "Debug: Init Calibration Status = 0x1ffe\n\rDone"

    def _stream(self) -> None:
        while self._is_plugged:
            with self._answering:
                is_running = self.is_running
            if is_running:
                self._send_frames(dict(self._settings))
            time.sleep(0.005)

    def _send_frames(self, settings: dict[str, list[str]]) -> None:
        first, last, loops, _, period_ms, *_ = map(float, settings["frameCfg"])
        _, _, idle, _, ramp, *_ = map(float, settings["profileCfg"])
        exposure, started = (last - first + 1) * loops * (idle + ramp) * 1e-6, time.monotonic()
        for number in count(1):
            scan, begins = next(self._scans), started + number * period_ms / 1000 / (1 + _DRIFT)
            processing = 1.5e-3 + 0.07e-3 * len(scan.doppler)
            sends = begins + exposure + processing
            cycles = round((sends - self._powered_at - _FIRST_WRAP) * (1 + _DRIFT) * 200e6)
            data = packet(
                number, cycles, scan.points, scan.doppler, processing if settings["guiMonitor"][6] == "1" else None
            )
            if exposure + processing + len(data) * _BYTE_TIME > period_ms / 1000:
                self.halt()
            for start in range(0, len(data), _USB_PACKET):
                piece = data[start : start + _USB_PACKET]
                time.sleep(max(sends + (start + len(piece)) * _BYTE_TIME - time.monotonic(), 0.0))
                if not self.is_running:
                    return
                written_at = time.time()
                self._write(1, piece)
            self.sent.append(
                Sent(begins + exposure / 2 + time.time() - time.monotonic(), written_at, scan.true_velocity)
            )
