"""Keeping a board running: connect, configure, read frames, and start again after any failure."""

import time
from collections.abc import Callable
from contextlib import ExitStack, closing, suppress

from creve_ros.errors import CreveError
from creve_ros.pipeline.health import Health, Level
from creve_ros.serial_port import PortError
from creve_ros.ti import commands
from creve_ros.ti.chirp import BYTE_TIME, ChirpFile
from creve_ros.ti.chirp_review import why_it_would_hang
from creve_ros.ti.clock import HostClock, processing_of
from creve_ros.ti.commands import Firmware, HaltError, SilenceError
from creve_ros.ti.packets import Frame, PacketParser
from creve_ros.ti.ports import COMMAND_BAUD, DATA_BAUD, Port, find_boards

_RETRY, _RETRY_AFTER_REFUSAL = 0.5, 5.0  # s
_SILENCE, _SILENT_FRAMES = 1.5, 5  # s, and frames, without one before the radar counts as stopped
_NEAR_THE_LIMIT = 0.75  # share of the points, or of the time, at which the firmware halts
_MUCH_DAMAGE = 0.05  # share of the latest packets
_DAMAGE_MEMORY = 100  # packets
_FEWER_POINTS = "raise the thresholds in cfarCfg, or lengthen the period in frameCfg"

Deliver = Callable[[Frame, float], None]  # with the middle of its exposure, on the clock of `time.monotonic`


class Reader:
    """`health` gets what the operator should know, and the counts `frames`, `damaged_packets` and `connections`."""

    def __init__(self, command_port: str, data_port: str, chirp: ChirpFile, health: Health, deliver: Deliver) -> None:
        self.problem: str | None = None  # why no frames are coming
        self.swapped: str | None = None  # what to say if the ports are the other way round than they were given
        self.firmware: Firmware | None = None
        self.ports = (command_port, data_port)  # those in use, once a board has answered
        self.points = 0  # in the latest frame
        self._given_ports, self._chirp, self._health, self._deliver = self.ports, chirp, health, deliver
        self._is_halted = False
        self._damaged_share = 0.0

    def run(self, keep_going: Callable[[], bool]) -> None:
        while keep_going():
            try:
                self._run_once(keep_going)
            except CreveError as error:
                self._fail(error)
                is_refusal = not isinstance(error, PortError | SilenceError | HaltError)
                until = time.monotonic() + (_RETRY_AFTER_REFUSAL if is_refusal else _RETRY)
                while keep_going() and time.monotonic() < until:
                    time.sleep(0.05)

    def _fail(self, error: CreveError) -> None:
        if not (self._is_halted and isinstance(error, SilenceError)):  # the halt is the better explanation of that
            self.problem, self._is_halted = str(error), isinstance(error, HaltError)
            self._report(self.problem, Level.ERROR, self.problem)

    def _run_once(self, keep_going: Callable[[], bool]) -> None:
        command, data, firmware, stack = self._connect()
        with stack:
            self.firmware, self.ports = firmware, (command.name, data.name)
            if firmware.is_for_a_6843 and (problem := why_it_would_hang(self._chirp, firmware.detects_on_accelerator)):
                raise CreveError(f"{self._chirp.path.name} would hang the firmware, and is not sent, as {problem}")
            commands.configure(command.exchange, self._chirp.commands, firmware)
            data.discard_input()  # what an earlier run has left
            commands.start(command.exchange, firmware)
            self._health.counts["connections"] += 1
            try:
                self._stream(command, data, keep_going)
            finally:
                with suppress(PortError):
                    commands.stop(command.exchange)

    def _connect(self) -> tuple[Port, Port, Firmware, ExitStack]:
        """Other devices have the same USB bridge, so the first that answers is taken."""
        errors: list[CreveError] = []
        self.swapped = None
        for names in find_boards(*self._given_ports):
            try:
                return self._open(*names)
            except SilenceError as error:
                errors.append(error)
                with suppress(SilenceError):
                    swapped = self._open(*reversed(names))
                    self.swapped = (
                        f"the two ports are swapped: set command_port:={names[1]} and data_port:={names[0]}. They are "
                        "used that way for now"
                    )
                    return swapped
            except PortError as error:
                errors.append(error)
        raise errors[0]

    def _open(self, command_name: str, data_name: str) -> tuple[Port, Port, Firmware, ExitStack]:
        with ExitStack() as stack:
            command = stack.enter_context(closing(Port(command_name, COMMAND_BAUD)))
            data = stack.enter_context(closing(Port(data_name, DATA_BAUD)))
            return command, data, commands.identify(command.exchange), stack.pop_all()

    def _stream(self, command: Port, data: Port, keep_going: Callable[[], bool]) -> None:
        chirp, parser, console = self._chirp, PacketParser(), ""
        clock, patience = HostClock(chirp.period, chirp.exposure), max(_SILENCE, _SILENT_FRAMES * chirp.period)
        frame_at, byte_count, damaged = time.monotonic(), 0, 0
        while keep_going():
            piece, now = data.read(), time.monotonic()
            byte_count += len(piece)
            for frame in parser.feed(piece, now):
                self._deliver(frame, clock.middle_of_exposure(frame))
                self._review(frame, parser.damaged - damaged)
                frame_at, byte_count, damaged = now, 0, parser.damaged
            if not piece:
                console = console[-500:] + command.read_waiting().decode("ascii", "replace")
                commands.raise_if_halted(console, "while it ran", self._why_it_halted())
            if foreign := parser.foreign():
                raise CreveError(foreign)
            if now - frame_at > patience:
                raise self._why_no_frames(command, data, byte_count)

    def _review(self, frame: Frame, damaged: int) -> None:
        """`damaged` packets have come since the frame before."""
        self.problem, self._is_halted, self.points = None, False, len(frame.points)
        self._health.counts.update(frames=1, damaged_packets=damaged)
        self._damaged_share += (damaged - self._damaged_share) / _DAMAGE_MEMORY
        if self._damaged_share > _MUCH_DAMAGE:
            text = "many packets are damaged: use a shorter USB cable and no hub, and let nothing else read the port"
            self._report("damage", Level.WARN, text)
        limit, busy_time = self._chirp.point_limit, processing_of(frame) + frame.size * BYTE_TIME
        if self.points > _NEAR_THE_LIMIT * limit or busy_time > _NEAR_THE_LIMIT * self._chirp.spare_time:
            text = f"a frame has {self.points} points, and the firmware halts at about {limit}: {_FEWER_POINTS}"
            self._report("near the limit", Level.WARN, text)

    def _why_it_halted(self) -> str:
        last_frame = f"; the last one had {self.points}" if self.points else ""
        return (
            f"It does that if a frame takes too long to send, which is from about {self._chirp.point_limit} points"
            f"{last_frame}. If that is the cause, {_FEWER_POINTS}"
        )

    def _why_no_frames(self, command: Port, data: Port, byte_count: int) -> CreveError:
        if byte_count > self._chirp.period / BYTE_TIME / 100:
            return CreveError(f"{data.name} sends bytes, but no frames: check that it is the radar's data port")
        if not commands.PROMPT.search(command.exchange("", 1.0)):
            return HaltError(f"the radar's firmware has halted: {commands.RESET}. {self._why_it_halted()}")
        return PortError(
            f"the radar answers, but no frames come on {data.name}: check data_port, and that frameCfg has neither a "
            "count of frames nor a hardware trigger. After a reset, this passes by itself"
        )

    def _report(self, subject: str, level: Level, text: str) -> None:
        self._health.report(subject, level, text, time.monotonic_ns())
