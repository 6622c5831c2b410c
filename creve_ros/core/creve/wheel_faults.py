"""Faults of the wheels' topic. While one stands, the wheels are ignored."""

import math
from typing import Final, final

from creve_ros.core.algebra import TINY, ZERO, Gaussian, Matrix3, Vector3, diagonal, outer, zero_vector
from creve_ros.core.creve.step import Step
from creve_ros.core.inertial.wheel_model import DELAY_SIGMA, OFFSET_SIGMA, Speed, WheelMeasurement
from creve_ros.core.inertial.wheel_speeds import FORWARD, WheelSpeeds
from creve_ros.core.setup.fault import Fault, Remedy

_AHEAD: Final = 0.5  # the cosine of the angle within which two directions are roughly the same
_WORST_RADIUS: Final = 1.3  # the factor by which a wrong wheel radius may put the speed off. More is a wrong unit
_SOUND_TIME: Final = 1.0  # s of agreement in motion that end a wrong sign or unit
_UNITS: Final = (("km/h", 1 / 3.6), ("mph", 0.44704), ("cm/s", 0.01), ("mm/s", 0.001))
_SAME_UNIT: Final = 0.1  # share by which a factor may differ from a unit's
_SAME_SCALE: Final = 0.05  # share by which the fit's scale and the model's may differ
_FIT_MEMORY: Final = 4.0  # s of motion
_LEAST_FIT_TIME: Final = 2.0  # s of that
_ERROR_DENSITY: Final = 0.05**2 * 0.5  # (m/s)^2 s: the speeds' errors, and for how long they persist
_PRIOR_WEIGHTS: Final = diagonal(Vector3(TINY, 1 / OFFSET_SIGMA**2, 1 / DELAY_SIGMA**2)).scaled(_ERROR_DENSITY)
_KNOWN_SCALE: Final = 0.1  # share of the fitted scale that its sigma may be
_BREAK: Final = 0.3  # share of the speed by which one sample may miss the fit
_LEAST_BREAK: Final = 0.2  # m/s: the same at a low speed
_GOOD_FIT: Final = 0.07  # share of the speed by which all samples may miss it, as a root mean square
_VARIED_SPEED: Final = 0.2  # share of it by which it must have varied, for a wrong scale to be told from a slip


def _fault(cause: str, problem: str, fix: str) -> Fault:
    return Fault(f"wheel {cause}", problem, fix, Remedy.WHEELS_IGNORED)


_SILENT: Final = _fault(
    "silence", "no wheel speed arrives, as it has stopped or never began", "check its driver and wheels.topic"
)
_INVALID: Final = _fault("values", "the wheel speed is NaN or infinite", "check its driver")
_FROZEN: Final = _fault("frozen", "the wheel speed is frozen at one value", "restart its driver")


@final
class SpeedFit:
    """The wheel model's three values by least squares, with no prior on the scale and with no gate.

    So it can find a wrong unit or sign, which one scale explains at any speed. A slip, as a rule, is not so explained.
    """

    def __init__(self) -> None:
        self.values = zero_vector()
        self._normal_matrix, self._products = ZERO, zero_vector()  # these are fading sums, and so are the next
        self._time = self._radar = self._radar_squared = 0.0

    def add(self, regressors: Vector3, radar: float, duration: float) -> None:
        kept = math.exp(-duration / _FIT_MEMORY)
        self._time = self._time * kept + duration
        self._radar = self._radar * kept + duration * radar
        self._radar_squared = self._radar_squared * kept + duration * radar * radar
        self._normal_matrix = self._normal_matrix.scaled(kept).plus_scaled(outer(regressors), duration)
        self._products = self._products.scaled(kept).plus_scaled(regressors, duration * radar)
        self.values = (self._normal_matrix + _PRIOR_WEIGHTS).inverse().times(self._products)

    def is_broken_by(self, regressors: Vector3, radar: float) -> bool:
        """Whether something has changed, so that the samples before say nothing of those to come."""
        return abs(radar - self.values.dot(regressors)) > max(_BREAK * abs(radar), _LEAST_BREAK)

    @property
    def covariance(self) -> Matrix3:
        """In one steady turn, the scale and the offset can stand in for each other."""
        return (self._normal_matrix + _PRIOR_WEIGHTS).inverse().scaled(_ERROR_DENSITY)

    @property
    def is_good(self) -> bool:
        """Whether it explains the samples, and they determine its scale."""
        unexplained = self._radar_squared - self.values.dot(self._products)
        explains = self._time > _LEAST_FIT_TIME and unexplained < _GOOD_FIT**2 * self._radar_squared
        return explains and self.covariance.xx < (_KNOWN_SCALE * self.values.x) ** 2

    @property
    def speed_has_varied(self) -> bool:
        return self._radar * self._radar < (1 - _VARIED_SPEED**2) * self._radar_squared * self._time


@final
class WheelFaults:
    def __init__(self, speeds: WheelSpeeds) -> None:
        self.fault: Fault | None = None
        self._speeds = speeds
        self._fit = SpeedFit()
        self._was_sound = False  # whether it has ever found a plausible scale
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

    def compare(self, wheels: WheelMeasurement, radar: Speed, scale: float, duration: float) -> Gaussian | None:
        """In motion and in a clear view. Returns the fitted values, if the model with this `scale` should take them."""
        agree = wheels.speed.agrees_with(radar)
        self._sound_time = self._sound_time + duration * wheels.shows_sign if agree else 0.0
        if self._sound_time > _SOUND_TIME:
            self._wrong_factor = None
        if self._fit.is_broken_by(wheels.regressors, radar.mean):
            self._fit = SpeedFit()
        fit = self._fit
        fit.add(wheels.regressors, radar.mean, duration)
        if not fit.is_good:
            return None
        fitted_scale, matches_model = fit.values.x, abs(abs(fit.values.x) / scale - 1) < _SAME_SCALE
        # At a steady speed, a slip looks like a wrong scale. So it takes more to blame wheels that were sound.
        if self._was_sound and not (matches_model or fit.speed_has_varied):
            return None
        if not 1 / _WORST_RADIUS < fitted_scale < _WORST_RADIUS:
            self._wrong_factor = _wrong_factor(fitted_scale, self._speeds.given_scale)
            return None
        is_first, self._was_sound, self._wrong_factor = not self._was_sound, True, None
        is_needed = not (agree and matches_model) if is_first else not (agree or matches_model)
        return Gaussian(fit.values, fit.covariance) if is_needed else None


def _wrong_factor(factor: float, given: float) -> Fault:
    fix = f"set wheels.scale={factor * given:.3g}"
    if factor < 0:
        return _fault("sign", "the wheel speed has the wrong sign", f"{fix}, or if the IMU faces backwards, set body.*")
    units = [name for name, size in _UNITS if abs(factor * given / size - 1) < _SAME_UNIT]
    problem = f"the wheel speed is {1 / factor:.3g} times the radar's, so its unit is {units[0] if units else 'wrong'}"
    return _fault("unit", problem, fix)
