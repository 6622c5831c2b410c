"""A chirp file: the commands that configure the radar, and what follows from them."""

import sys
from functools import cached_property
from pathlib import Path

from creve_ros.errors import CreveError
from creve_ros.text_file import read_text

BYTE_TIME = 11.2e-6  # s on the data port, whose divider gives 892,857 baud
_OURS = "iwr6843aop_ego_velocity.cfg"
_LIGHT = 3e8  # m/s, as the firmware rounds it
_PROCESSING, _PROCESSING_PER_POINT = 1.5e-3, 1e-4  # s, as measured on an AOP with 128 loops. Fewer loops take less
_LONGEST_LINE = 254  # characters
_COARSE_STEP = 0.2  # m/s
_HIGH_THRESHOLD = 20.0  # dB
_NARROW_AZIMUTH, _NARROW_ELEVATION = 80.0, 40.0  # degrees, from edge to edge
_FEW_POINTS = 100  # a frame: an ordinary room can give more


def processing_time(points: int) -> float:
    return _PROCESSING + _PROCESSING_PER_POINT * points


def our_chirp_file() -> Path:
    """In a checkout, or wherever pip or colcon has installed it."""
    folders = [*Path(__file__).resolve().parents[2:], *Path(__file__).parents[2:], Path(sys.prefix)]
    candidates = [folders[0] / "config", *(folder / "share" / "creve_ros" / "config" for folder in folders)]
    if found := next((folder / _OURS for folder in candidates if (folder / _OURS).is_file()), None):
        return found
    raise CreveError(f"{_OURS} was not installed with the package: set chirp_file to the one in config/")


class ChirpFile:
    def __init__(self, path: Path) -> None:
        self.path = path
        lines = (line.partition("%")[0].split() for line in read_text(path, "chirp file").splitlines())
        self.commands = [" ".join(words) for words in lines if words]
        for command in self.commands:
            if len(command) > _LONGEST_LINE or not command.isascii():
                raise CreveError(f"{path}: '{command:.40}' is not a command that the radar can take. Correct that line")

    def all_of(self, name: str, count: int) -> list[list[float]]:
        """The numbers of each such command, which must have at least so many."""
        found = [command for command in self.commands if command.split()[0] == name]
        try:
            numbers = [[float(word) for word in command.split()[1:]] for command in found]
        except ValueError:
            numbers = [[]]
        if any(len(row) < count or not all(abs(value) < 2**32 for value in row) for row in numbers):
            raise CreveError(f"{self.path}: {name} needs {count} numbers. Correct that line")
        return numbers

    def _required(self, name: str, count: int, positive: tuple[int, ...]) -> list[float]:
        if not (rows := self.all_of(name, count)):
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
    def _chirps(self) -> int:
        """In one loop: one for each transmitter."""
        return max(round(self._frame[1] - self._frame[0]) + 1, 1)

    @property
    def _loop_time(self) -> float:
        _, _, idle, _, ramp, *_ = self._profile
        return self._chirps * (max(idle, 0.0) + ramp) * 1e-6

    @property
    def exposure(self) -> float:
        """s"""
        return self._frame[2] * self._loop_time

    @property
    def doppler_limit(self) -> float:
        """m/s, by the wavelength in the middle of the sampled sweep."""
        _, start_ghz, _, adc_start_us, _, _, _, mhz_per_us, _, samples, ksps = self._profile
        frequency = start_ghz * 1e9 + mhz_per_us * 1e6 * (adc_start_us + samples / ksps * 1e3 / 2)
        return _LIGHT / (4 * frequency * self._loop_time)

    @property
    def doppler_step(self) -> float:
        """m/s"""
        return 2 * self.doppler_limit / _fft_size(self._frame[2])

    def estimator_parameters(self) -> dict[str, float]:
        return {"radar.doppler_step": round(self.doppler_step, 6), "radar.max_doppler": round(self.doppler_limit, 6)}

    @cached_property
    def _outputs(self) -> list[float]:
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
        points, *profiles, azimuth_map, doppler_map, statistics = self._outputs
        range_bins, antennas = _fft_size(self._profile[9]), 4 * self._chirps
        payloads = [2 * range_bins for wanted in profiles if wanted]
        if azimuth_map:
            payloads.append(4 * range_bins * antennas)
        if doppler_map:
            payloads.append(2 * range_bins * _fft_size(self._frame[2]))
        if statistics:
            payloads += [24, 28]
        payloads += [0, 0]  # these hold the points and their SNR
        fixed = 40 + sum(8 + payload for payload in payloads) + 31  # with the header, and the most padding
        per_point = (20 if points == 1 else 16) * BYTE_TIME + _PROCESSING_PER_POINT
        return max(int((self.spare_time - _PROCESSING - fixed * BYTE_TIME) / per_point), 0)

    def warnings(self) -> list[str]:
        """The settings that harm ego-velocity, each with its fix."""
        points, _, _, *heat_maps, statistics = self._outputs
        cfar, limit = self.all_of("cfarCfg", 9), self.doppler_limit
        triggered = any(row[5] != 1 for row in self.all_of("frameCfg", 6))
        checks = {
            "clutter removal hides the static world at low speed: set `clutterRemoval -1 0`": any(
                row[1] for row in self.all_of("clutterRemoval", 2)
            ),
            "the AOP does not implement extendedMaxVelocity, and on other boards it changes the Doppler limit: "
            "set `extendedMaxVelocity -1 0`": any(row[1] for row in self.all_of("extendedMaxVelocity", 2)),
            f"cfarFovCfg drops fast points: set `cfarFovCfg -1 1 {-1.02 * limit:.2f} {1.02 * limit:.2f}`": any(
                row[1] == 1 and min(-row[2], row[3]) < limit - self.doppler_step for row in self.all_of("cfarFovCfg", 4)
            ),
            "a narrow field of view leaves the sideways or vertical velocity unobserved: widen aoaFovCfg": any(
                row[2] - row[1] < _NARROW_AZIMUTH or row[4] - row[3] < _NARROW_ELEVATION
                for row in self.all_of("aoaFovCfg", 5)
            ),
            f"a detection threshold above {_HIGH_THRESHOLD:g} dB leaves few points: lower it in cfarCfg": any(
                row[7] > _HIGH_THRESHOLD for row in cfar
            ),
            "peak grouping in range leaves few points: set the last number of `cfarCfg -1 0` to 0": any(
                row[1] == 0 and row[8] for row in cfar
            ),
            f"the Doppler step of {self.doppler_step:.2f} m/s is coarse: use more loops in frameCfg": (
                self.doppler_step > _COARSE_STEP
            ),
            "heat maps use up the serial port's time: turn them off in guiMonitor": any(heat_maps),
            "no points are sent: set the second number of guiMonitor to 1": not points,
            "without statistics the stamps are less exact: set the last number of guiMonitor to 1": not statistics,
            f"the radar stops after {self._frame[3]:g} frames: set the fourth number of frameCfg to 0": self._frame[3],
            "the radar waits for a hardware trigger: set the sixth number of frameCfg to 1": triggered,
            f"the firmware halts if a frame has more than about {self.point_limit} points: lengthen the period in "
            "frameCfg": self.point_limit < _FEW_POINTS,
        }
        return [text for text, applies in checks.items() if applies]


def _fft_size(count: float) -> int:
    return 1 << max(round(count) - 1, 0).bit_length()
