"""What the IMU's samples alone say of it, before any filter sees them."""

import math
from collections import deque
from itertools import pairwise
from statistics import fmean, pstdev
from typing import Final, final

from creve_ros.core.calibration.advice import wrong_accelerometer_scale
from creve_ros.core.calibration.units import SCALE_TOLERANCE
from creve_ros.core.inertial.activity import ACTIVITY_WINDOW, Activity, activity
from creve_ros.core.inertial.filter import GRAVITY
from creve_ros.core.inertial.samples import ImuBuffer, ImuSample
from creve_ros.core.inertial.screen import Screen
from creve_ros.core.setup.fault import Fault, Remedy

_RESTART: Final = "restart the IMU's driver, and check its cable and power"
FROZEN: Final = Fault(
    "frozen", "the IMU is frozen, and sends the same sample again and again", _RESTART, Remedy.IMU_IGNORED, True
)
NO_GYRO: Final = Fault(
    "no gyro",
    "the gyro is dead or missing, as it reads exactly zero while the accelerometer shows motion",
    "check the IMU's driver; if it sends angular velocity on another topic, set imu.gyro_topic to that topic",
    Remedy.IMU_IGNORED,
    spoils_gyro=True,
)
NO_GRAVITY: Final = Fault(
    "no gravity",
    "the IMU's acceleration has gravity removed",
    "set imu.topic to the raw IMU topic, which reads 9.81 m/s^2 at rest",
    Remedy.IMU_IGNORED,
)
EXCHANGED: Final = Fault(
    "exchanged",
    "the IMU's acceleration and angular velocity are exchanged, as the angular velocity reads gravity",
    "have the IMU's driver fill linear_acceleration and angular_velocity the other way round",
    Remedy.IMU_IGNORED,
    spoils_gyro=True,
)
TWO_UNITS: Final = Fault(
    "two units",
    "the IMU's acceleration comes in g and in m/s^2 by turns, as when two publishers share a topic",
    "leave one publisher on imu.topic, and have it keep to one unit",
    Remedy.IMU_IGNORED,
)
TOO_FAST: Final = Fault(
    "gyro too fast",
    "the gyro reads a faster turn than a robot can make",
    "if it reads degrees per second, set imu.gyro_unit=deg/s",
    Remedy.IMU_IGNORED,
    spoils_gyro=True,
)

_SENSORS: Final = {"gyro": range(3, 6), "accelerometer": range(3)}  # their channels
_REPEATS: Final = 12  # of a whole sample, which make the IMU frozen if any of its channels is stuck
_BLOCK: Final = 0.5  # s over which the samples are averaged
_BLOCKS: Final = 24  # that are remembered
_GROSS_FACTOR, _GROSS_BLOCKS = 2.5, 3  # the specific force may be this far from gravity's size, but not for so long
_SLIGHT_BLOCKS: Final = 8  # the same for a force that is only a little beyond the tolerance for a scale
_PATIENCE: Final = 3  # times as long, once gravity has been read right: then a free fall or a lift is likelier
_STEADY: Final = 0.15  # share by which gravity's size varies from block to block in lively motion
_LEAST_GAIN: Final = 0.06  # below this, what the accelerometer reads is its bias and not gravity in another unit
_TURNING: Final = 0.1  # rad/s from which a lasting excess of force may be centripetal
_MAX_RATE: Final = 12.0  # rad/s: no robot keeps turning this fast for a second
_NEAR: Final = 0.4  # share within which one sample has gravity's size
_RARE: Final = 0.02  # share of the samples, and
_LEAST_CHANGES: Final = 1.5  # recent changes of unit, from which there are two units
_LEAST_RANGE: Final = (GRAVITY,) * 3 + (0.3,) * 3  # m/s^2 and rad/s below which no sensor saturates


@final
class _UnitCount:
    """How many samples have had gravity's size in either unit, and how often the unit has changed, of late."""

    def __init__(self) -> None:
        self._usual = self._other = self._neither = self._changes = 0.0
        self._was_usual = True

    def add(self, size: float) -> None:
        is_usual = abs(size / GRAVITY - 1) < _NEAR
        if not (is_usual or abs(size - 1) < _NEAR or abs(size / GRAVITY**2 - 1) < _NEAR):
            self._neither += 1
            return
        if is_usual:
            self._usual += 1
        else:
            self._other += 1
        self._changes += 1 if is_usual != self._was_usual else 0
        self._was_usual = is_usual

    def fade(self, kept: float) -> None:
        self._usual, self._other = kept * self._usual, kept * self._other
        self._neither, self._changes = kept * self._neither, kept * self._changes

    def alternate(self) -> bool:
        """Vibration and footfalls reach both sizes too, but more often those in between."""
        rarer = min(self._usual, self._other)
        return self._changes > _LEAST_CHANGES and rarer > max(2 * self._neither, _RARE * (self._usual + self._other))


@final
class ImuHealth:
    """Screens the samples on their way into the buffer. `fault` is what the latest ones show, if anything."""

    def __init__(self, imu: ImuBuffer) -> None:
        self.fault: Fault | None = None
        self._imu, self._screen, self._units = imu, Screen(), _UnitCount()
        self._blocks: deque[tuple[float, float]] = deque(maxlen=_BLOCKS)  # the sizes of the mean force and rate
        self._block_end = -math.inf
        self._has_read_gravity = False  # since the last fault
        self._gravity_fault: Fault | None = None  # it holds until gravity is read right again
        self._fault_of_blocks: Fault | None = None

    @property
    def wild_samples(self) -> int:
        """How many have been left out."""
        return self._screen.wild_samples

    @property
    def is_constant(self) -> bool:
        """Whether no value has changed of late. A simulator's IMU at rest does the same, so alone it is no fault."""
        return all(self._screen.time - channel.changed_at > ACTIVITY_WINDOW for channel in self._screen.channels)

    def add(self, samples: list[ImuSample]) -> list[ImuSample]:
        """Put samples into the buffer, all but the wild ones. Returns those that were put in.

        Each is judged by itself, so the result does not depend on how many are given at a time.
        """
        screen = self._screen
        passed: list[ImuSample] = []
        for sample in samples:
            before = len(passed)
            self._units.add(sample.force.norm())
            screen.filter(sample, passed)
            for index in range(before, len(passed)):
                self._imu.add(passed[index])
            if screen.time >= self._block_end + _BLOCK:
                self._block_end = math.floor(screen.time / _BLOCK) * _BLOCK
                self._add_block(self._block_end)
            stuck = self._stuck_channels() if screen.time - screen.stuck_at < ACTIVITY_WINDOW else None
            self.fault = stuck or self._fault_of_blocks
        return passed

    def _stuck_channels(self) -> Fault | None:
        """Noisy channels that have stopped changing. Zero is left to `_has_no_gyro`, as many gyros round to it."""
        channels, now = self._screen.channels, self._screen.time
        stuck = [
            k for k, channel in enumerate(channels) if now - channel.stuck_at < ACTIVITY_WINDOW and channel.stuck_value
        ]
        frozen = [sensor for sensor, own in _SENSORS.items() if all(k in stuck for k in own)]
        if stuck and (self.fault is FROZEN or min(channel.repeats for channel in channels) >= _REPEATS):
            return FROZEN
        for sensor, own in _SENSORS.items():
            if sensor in frozen:
                return Fault("frozen", f"the {sensor} is frozen", _RESTART, Remedy.IMU_IGNORED, sensor == "gyro")
            for k in [k for k in own if k in stuck]:
                if abs(value := channels[k].stuck_value) >= max(channels[k].greatest, _LEAST_RANGE[k]):
                    problem = f"the {sensor}'s {'xyz'[k % 3]} axis is saturated or stuck at {value:.2f}"
                    fix = f"raise the {sensor}'s range in the IMU's driver; if the motion was gentle, restart the IMU"
                    return Fault("saturated", problem, fix, Remedy.IMU_IGNORED, sensor == "gyro")
        return None

    def _add_block(self, end: float) -> None:
        self._units.fade(1 - 1 / _BLOCKS)
        if span := self._imu.span(end - _BLOCK, end):
            mean = span.mean()
            self._blocks.append((mean.force.norm(), mean.rate.norm()))
            rates: list[float] = [rate for _, rate in self._blocks]
            too_fast = any(min(earlier, later) > _MAX_RATE for earlier, later in pairwise(rates))
            self._fault_of_blocks = (
                (TWO_UNITS if self._units.alternate() else None)
                or (EXCHANGED if self._are_exchanged() else None)
                or self._wrong_gravity()
                or (NO_GYRO if self._has_no_gyro(end) else None)
                or (TOO_FAST if too_fast else None)
            )

    def _are_exchanged(self) -> bool:
        latest = list(self._blocks)[-_GROSS_BLOCKS:]
        return all(force < GRAVITY / _GROSS_FACTOR and abs(rate / GRAVITY - 1) < _NEAR for force, rate in latest)

    def _wrong_gravity(self) -> Fault | None:
        """Whether every recent block's force differs from gravity in the same way, as no robot's does for long."""
        gains, rates = [force / GRAVITY for force, _ in self._blocks], [rate for _, rate in self._blocks]
        slight = 1 + 1.5 * SCALE_TOLERANCE
        if len(gains) >= _GROSS_BLOCKS and all(1 / slight < gain < slight for gain in gains[-_GROSS_BLOCKS:]):
            self._has_read_gravity, self._gravity_fault = True, None
        for factor, blocks in ((_GROSS_FACTOR, _GROSS_BLOCKS), (slight, _SLIGHT_BLOCKS)):
            count = blocks * _PATIENCE if self._has_read_gravity else blocks
            latest = gains[-count:]
            straight = blocks == _GROSS_BLOCKS or min(rates[-count:]) < _TURNING
            if len(latest) == count and (max(latest) < 1 / factor or (min(latest) > factor and straight)):
                gain, self._has_read_gravity = fmean(latest), False
                is_a_scale = gain > _LEAST_GAIN and pstdev(latest) < _STEADY * gain
                found = wrong_accelerometer_scale(gain) if is_a_scale else NO_GRAVITY if gain < 1 else None
                self._gravity_fault = self._gravity_fault or found
        return self._gravity_fault

    def _has_no_gyro(self, time: float) -> bool:
        """From the first motion during which it reads zero, until it reads something else."""
        accelerometer, gyro = self._screen.channels[:3], self._screen.channels[3:]
        if any(channel.value or time - channel.changed_at < ACTIVITY_WINDOW for channel in gyro):
            return False
        real = any(channel.is_noisy() for channel in accelerometer)  # a simulated robot may well not turn at all
        return self._fault_of_blocks is NO_GYRO or (real and activity(self._imu, time) is Activity.LIVELY)
