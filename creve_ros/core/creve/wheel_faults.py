"""Faults of the wheels' topic. While one stands, the wheels are ignored."""

import math
from typing import Final, final

from creve_ros.core.algebra import TINY, Vector3
from creve_ros.core.creve.step import Step
from creve_ros.core.inertial.wheel_speeds import FORWARD, WheelSpeeds
from creve_ros.core.setup.fault import Fault, Remedy

_AHEAD: Final = 0.5  # the cosine of the angle within which two directions are roughly the same
_WORST_RADIUS: Final = 1.3  # the factor by which a wrong wheel radius may put the speed off. More is a wrong unit
_SOUND_TIME: Final = 1.0  # s of agreement in motion that end a wrong sign or unit
_UNITS: Final = (("km/h", 1 / 3.6), ("mph", 0.44704), ("cm/s", 0.01), ("mm/s", 0.001))
_SAME_UNIT: Final = 0.1  # share by which a factor may differ from a unit's
_RATIO_MEMORY: Final = 4.0  # s of motion
_LEAST_RATIO_TIME: Final = 2.0  # s of that
_STEADY_RATIO: Final = 0.07  # share of the speed by which a fixed ratio may leave the wheels off
_VARIED_SPEED: Final = 0.2  # share of it by which it must have varied, for a ratio to be told from an offset


def _fault(cause: str, problem: str, fix: str) -> Fault:
    return Fault(f"wheel {cause}", problem, fix, Remedy.WHEELS_IGNORED)


_SILENT: Final = _fault(
    "silence", "no wheel speed arrives, as it has stopped or never began", "check its driver and wheels.topic"
)
_INVALID: Final = _fault("values", "the wheel speed is NaN or infinite", "check its driver")
_FROZEN: Final = _fault("frozen", "the wheel speed is frozen at one value", "restart its driver")


@final
class SpeedRatio:
    """Least squares of the radar's speed on the wheels', through zero. A wrong unit fits that, and a slip does not."""

    def __init__(self) -> None:
        self._time = self._wheels_squared = self._product = self._radar_squared = self._radar = 0.0  # fading sums

    def add(self, wheels: float, radar: float, duration: float) -> None:
        kept = math.exp(-duration / _RATIO_MEMORY)
        self._time = self._time * kept + duration
        self._wheels_squared = self._wheels_squared * kept + duration * wheels * wheels
        self._product = self._product * kept + duration * wheels * radar
        self._radar_squared = self._radar_squared * kept + duration * radar * radar
        self._radar = self._radar * kept + duration * radar

    @property
    def value(self) -> float:
        """The factor that takes the wheels' speed to the radar's. It is 0 unless one factor fits."""
        factor = self._product / (self._wheels_squared + TINY)
        unexplained = self._radar_squared - factor * self._product
        fits = self._time > _LEAST_RATIO_TIME and unexplained < _STEADY_RATIO**2 * self._radar_squared
        return factor if fits else 0.0

    @property
    def speed_has_varied(self) -> bool:
        return self._radar * self._radar < (1 - _VARIED_SPEED**2) * self._radar_squared * self._time


@final
class WheelFaults:
    def __init__(self, speeds: WheelSpeeds) -> None:
        self.fault: Fault | None = None
        self._speeds = speeds
        self._ratio = SpeedRatio()  # since the wheels last agreed with the radar
        self._wrong_factor: Fault | None = None
        self._sound_time = 0.0

    def update(self, time: float, disagree: bool) -> None:
        speeds = self._speeds
        if speeds.are_silent(time):
            self.fault = _INVALID if speeds.are_invalid(time) else _SILENT
        elif speeds.have_lost_their_noise or (speeds.repeat_one_speed and (disagree or self.fault is _FROZEN)):
            self.fault = _FROZEN
        else:
            self.fault = self._wrong_factor

    def may_reverse(self, forward: Vector3, step: Step) -> bool:
        """Whether the robot's front may as well be on the other side. Else wheels that say so have the wrong sign.

        With no body frame, the IMU's x axis is taken to point forward, unless the radar looks the other way.
        """
        if body_forward := self._speeds.body_forward:
            return forward.dot(body_forward) < _AHEAD
        boresight = step.frame.rotation.times(step.sensor.gate.boresight).unit()
        return forward.dot(FORWARD) < _AHEAD or forward.dot(boresight) < -_AHEAD

    def add_speeds(self, wheels: float, radar: float, agree: bool, were_sound: bool, duration: float) -> float:
        """In motion and in a clear view. Returns a scale to start anew from, or 0."""
        self._sound_time = self._sound_time + duration if agree else 0.0
        if self._sound_time > _SOUND_TIME:
            self._ratio, self._wrong_factor = SpeedRatio(), None
            return 0.0
        self._ratio.add(wheels, radar, duration)
        # At a steady speed, a slip looks like a wrong unit. So it takes more to blame wheels that were sound.
        factor = self._ratio.value if self._ratio.speed_has_varied or not were_sound else 0.0
        if 1 / _WORST_RADIUS < factor < _WORST_RADIUS:
            self._ratio, self._wrong_factor = SpeedRatio(), None
            return factor
        if factor:
            self._wrong_factor = _wrong_factor(factor, self._speeds.given_scale)
        return 0.0


def _wrong_factor(factor: float, given: float) -> Fault:
    fix = f"set wheels.scale={factor * given:.3g}"
    if factor < 0:
        return _fault("sign", "the wheel speed has the wrong sign", f"{fix}, or if the IMU faces backwards, set body.*")
    units = [name for name, size in _UNITS if abs(factor * given / size - 1) < _SAME_UNIT]
    problem = f"the wheel speed is {1 / factor:.3g} times the radar's, so its unit is {units[0] if units else 'wrong'}"
    return _fault("unit", problem, fix)
