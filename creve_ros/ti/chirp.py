"""A chirp file: the commands that configure the radar, and what follows from them."""

import sys
from collections.abc import Sequence
from functools import cached_property
from pathlib import Path

from creve_ros.errors import CreveError
from creve_ros.pipeline.radar.cloud import DopplerBins
from creve_ros.text_file import read_text

BYTE_TIME = 11.2e-6  # s on the data port, whose divider gives 892,857 baud
OURS = "iwr6843aop_ego_velocity.cfg"
START_FROM_OURS = f"start from config/{OURS}"
_LIGHT = 3e8  # m/s, as the firmware rounds it
_PROCESSING, _PROCESSING_PER_POINT = 1.5e-3, 1e-4  # s, as measured on an AOP with 128 loops. Fewer loops take less
_LONGEST_LINE = 254  # characters
_LEAST_DOPPLER_BINS = 8
_OUT_OF_BOX_COMMANDS = """
    sensorStop flushCfg dfeDataOutputMode channelCfg adcCfg adcbufCfg profileCfg chirpCfg frameCfg lowPower guiMonitor
    cfarCfg multiObjBeamForming clutterRemoval calibDcRangeSig extendedMaxVelocity bpmCfg bpmCfgAdvanced lvdsStreamCfg
    compRangeBiasAndRxChanPhase measureRangeBiasAndRxChanPhase CQRxSatMonitor CQSigImgMonitor analogMonitor aoaFovCfg
    cfarFovCfg calibData configDataPort queryDemoStatus version sensorStart
"""


def processing_time(points: int) -> float:
    return _PROCESSING + _PROCESSING_PER_POINT * points


def our_chirp_file() -> Path:
    """In a checkout, or wherever pip or colcon has installed it."""
    folders = [*Path(__file__).resolve().parents[2:], *Path(__file__).parents[2:], Path(sys.prefix)]
    candidates = [folders[0] / "config", *(folder / "share" / "creve_ros" / "config" for folder in folders)]
    if found := next((folder / OURS for folder in candidates if (folder / OURS).is_file()), None):
        return found
    raise CreveError(f"{OURS} was not installed with the package: set chirp_file to the one in config/")


def command_name(command: str) -> str:
    return command.split()[0]


def _read_commands(path: Path) -> list[str]:
    commands = []
    for number, line in enumerate(read_text(path, "chirp file").splitlines(), start=1):
        command = " ".join(line.partition("%")[0].split())
        place = f"{path}, line {number}: '{command:.40}'"
        if len(command) > _LONGEST_LINE:
            raise CreveError(
                f"{place} is too long, with {len(command)} characters where the radar takes {_LONGEST_LINE}: shorten "
                "it, for example by rounding its numbers"
            )
        if not command.isascii():
            raise CreveError(f"{place} has a character that is not ASCII: type that line again")
        commands += [command] if command else []
    return commands


class ChirpFile:
    """`commands`, if given, take the place of those in the file."""

    def __init__(self, path: Path, commands: Sequence[str] = ()) -> None:
        self.path = path
        self.commands = list(commands) or _read_commands(path)

    def changed(self, name: str, position: int, value: float) -> "ChirpFile":
        """A copy with another number in the last such command. The first number is at position 0."""
        *_, old = (command for command in self.commands if command_name(command) == name)
        words = old.split()
        words[position + 1] = f"{value:g}"
        return ChirpFile(self.path, [" ".join(words) if command == old else command for command in self.commands])

    @property
    def foreign_commands(self) -> list[str]:
        """The names of those that the out-of-box demo of SDK 3 does not know."""
        return [
            name for name in dict.fromkeys(map(command_name, self.commands)) if name not in _OUT_OF_BOX_COMMANDS.split()
        ]

    def require_supported(self) -> None:
        """Refuse a file that is of another kind altogether, where no change to one line would help."""
        names, rows = set(map(command_name, self.commands)), [command.split() for command in self.commands]
        has_old_cfar = "cfarFovCfg" not in names and any(row[0] == "cfarCfg" and len(row) < 10 for row in rows)
        if names & {"advFrameCfg", "subFrameCfg"} or ["dfeDataOutputMode", "3"] in rows:
            kind = "has subframes (advFrameCfg), which are not supported, as each has a Doppler step of its own"
        elif "peakGrouping" in names or (has_old_cfar and "guiMonitor" in names):
            kind = "is for SDK 1 or 2, and only SDK 3 is supported"
        elif "profileCfg" in names and "guiMonitor" not in names and self.foreign_commands:
            kind = (
                "is for other firmware than the out-of-box demo, such as TI's people tracking, as it has "
                f"{', '.join(self.foreign_commands[:3]):.100}"
            )
        else:
            return
        raise CreveError(f"{self.path} {kind}: leave chirp_file empty, or {START_FROM_OURS}")

    def all_of(self, name: str, count: int) -> list[list[float]]:
        """The numbers of each such command, which must have at least so many."""
        found = [command for command in self.commands if command_name(command) == name]
        try:
            numbers = [[float(word) for word in command.split()[1:]] for command in found]
        except ValueError:
            numbers = [[]]
        if any(len(row) < count or not all(abs(value) < 2**32 for value in row) for row in numbers):
            self.require_supported()
            raise CreveError(f"{self.path}: {name} needs {count} numbers. Correct that line")
        return numbers

    def _required(self, name: str, count: int, positive: tuple[int, ...]) -> list[float]:
        if not (rows := self.all_of(name, count)):
            self.require_supported()
            raise CreveError(f"{self.path} has no {name} line: give a chirp file for TI's out-of-box firmware")
        if min(rows[-1][index] for index in positive) <= 0:
            raise CreveError(f"{self.path}: {name} has a time, rate or count that is not positive. Correct that line")
        return rows[-1][:count]

    @cached_property
    def _frame(self) -> list[float]:
        """The first and the last chirp, the loops, the count of frames, and the period in ms."""
        return self._required("frameCfg", 5, positive=(2, 4))

    @cached_property
    def _profile(self) -> list[float]:
        return self._required("profileCfg", 11, positive=(1, 4, 9, 10))

    @property
    def period(self) -> float:
        """s from one frame to the next."""
        return self._frame[4] / 1000

    @property
    def loops(self) -> int:
        return round(self._frame[2])

    @property
    def idle_and_ramp(self) -> tuple[float, float]:
        """The two parts of one chirp, in microseconds."""
        return max(self._profile[2], 0.0), self._profile[4]

    @property
    def _chirps(self) -> int:
        """In one loop: one for each transmitter."""
        return max(round(self._frame[1] - self._frame[0]) + 1, 1)

    @property
    def virtual_antennas(self) -> int:
        masks = self.all_of("channelCfg", 1)
        return self._chirps * (round(masks[-1][0]).bit_count() if masks else 4)

    @property
    def range_bins(self) -> int:
        return _fft_size(self._profile[9])

    @property
    def doppler_bins(self) -> int:
        return max(_fft_size(self.loops), _LEAST_DOPPLER_BINS)

    @property
    def _loop_time(self) -> float:
        return self._chirps * sum(self.idle_and_ramp) * 1e-6

    @property
    def exposure(self) -> float:
        """s"""
        return self.loops * self._loop_time

    @property
    def doppler(self) -> DopplerBins:
        """By the wavelength in the middle of the sampled sweep."""
        _, start_ghz, _, adc_start_us, _, _, _, mhz_per_us, _, samples, ksps = self._profile
        frequency = start_ghz * 1e9 + mhz_per_us * 1e6 * (adc_start_us + samples / ksps * 1e3 / 2)
        if frequency <= 0:
            raise CreveError(f"{self.path}: the slope in profileCfg leads to no positive frequency. Correct that line")
        limit = _LIGHT / (4 * frequency * self._loop_time)
        return DopplerBins(2 * limit / self.doppler_bins, limit)

    @cached_property
    def outputs(self) -> list[float]:
        """The flags for points, range profile, noise profile, the two heat maps, and statistics."""
        rows = self.all_of("guiMonitor", 7)
        return rows[-1][1:7] if rows else [0.0] * 6

    @property
    def spare_time(self) -> float:
        """s between two exposures. If processing and sending a frame take longer, the firmware halts."""
        return self.period - self.exposure

    @cached_property
    def point_limit(self) -> int:
        """About how many points a frame can have before that happens."""
        points, *profiles, azimuth_map, doppler_map, statistics = self.outputs
        payloads = [2 * self.range_bins for wanted in profiles if wanted]
        if azimuth_map:
            payloads.append(4 * self.range_bins * self.virtual_antennas)
        if doppler_map:
            payloads.append(2 * self.range_bins * self.doppler_bins)
        if statistics:
            payloads += [24, 28]
        payloads += [0, 0]  # these hold the points and their SNR
        fixed = 40 + sum(8 + payload for payload in payloads) + 31  # with the header, and the most padding
        per_point = (20 if points == 1 else 16) * BYTE_TIME + _PROCESSING_PER_POINT
        return max(int((self.spare_time - _PROCESSING - fixed * BYTE_TIME) / per_point), 0)


def _fft_size(count: float) -> int:
    return 1 << max(round(count) - 1, 0).bit_length()
