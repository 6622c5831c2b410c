"""Is the cloud's Doppler a raw radial speed in m/s, with the sign that the settings say, and are its ranges metres?"""

import math

import numpy as np

from creve_ros.core.calibration.fault import Fault, Remedy, setting
from creve_ros.core.calibration.range_rate import Peak, RangeRate
from creve_ros.core.calibration.wrapping import Wrapping
from creve_ros.core.creve.consensus import Fit
from creve_ros.core.geometry import norm
from creve_ros.core.inertial.imu import ImuBuffer, is_quiet
from creve_ros.core.radar.radar import Radar
from creve_ros.core.types import Array, Scan

NO_WORLD = Fault(
    "no world",
    "no velocity fits the cloud's Doppler, so the field holds something else or nothing in view stands still",
    "check radar.doppler_field",
    Remedy.SILENT,
)
UNFILLED = Fault(
    "unfilled",
    "every Doppler value is zero although the radar moves, so the driver does not fill that field",
    "check radar.doppler_field and the driver's settings",
    Remedy.SILENT,
)
COMPENSATED = Fault(
    "compensated",
    "the points come nearer while their Doppler says zero, so it has been compensated for the robot's own motion",
    "set radar.doppler_field to the raw one, or turn the driver's compensation off",
    Remedy.SILENT,
)
_UNITS = {1 / 3.6: "km/h", 0.01: "cm/s", 0.001: "mm/s", 100.0: "centimetres", 1000.0: "millimetres"}  # by their ratio
_PATIENCE = 1.0  # s, and
_ENOUGH_POINTS = 100  # points, without a static world among them
_STRIDE = 1.0  # s over which the IMU is trusted to show a change of velocity,
_CLEAR_CHANGE = 0.6  # m/s of which would lift some point out of the zero bin of any radar
_BASELINE, _LONGEST_BASELINE = 0.14, 0.6  # s between two scans that are compared: at speed, and when creeping
_TRAVEL, _CREEP = 0.15, 0.3  # m that their points should have moved meanwhile; and m/s
_EAGER = 60  # comparisons in motion that are made in a row
_REST, _VERIFIED_REST = 3.0, 30.0  # s from one to the next after those, or once all is borne out
_SURE, _LEANING = 5.5, 2.5  # sigmas of the votes
_SAMPLE = 150  # points of a cloud that are compared
_SAME = 0.25  # the logarithm of the factor within which a ratio is taken for a known one
_FAR = 50.0  # units of range beyond which most points of a cloud in centimetres lie


class DopplerWatch:
    def __init__(self, radar: Radar, imu: ImuBuffer) -> None:
        self.faults: dict[str, Fault] = {}  # by cause: those that stand, and those that were corrected
        self.verified = False  # whether the clouds have borne out sign and scale
        self.silent = False  # whether the velocity is known to be wrong
        self._radar, self._imu = radar, imu
        self._votes, self._wrapping = RangeRate(), Wrapping()
        self._filled = False
        self._world_at: float | None = None
        self._points_since = 0
        self._bias = np.zeros(6)
        self._earlier: Scan | None = None
        self._rests_until = -math.inf
        self._due, self._compared, self._hurried = -math.inf, 0, False

    @property
    def backs_the_sign(self) -> bool:
        return self.verified or self._votes.at(1.0).significance > _LEANING

    @property
    def leans_against(self) -> bool:
        return not self.verified and self._votes.at(1.0).significance < -_LEANING

    def observe(self, scan: Scan, saw_world: bool) -> None:
        if saw_world or self._world_at is None:
            self._world_at, self._points_since = scan.time, 0
        self._points_since += len(scan)
        lost = scan.time - self._world_at > _PATIENCE and self._points_since > _ENOUGH_POINTS
        lost = lost and self._votes.at(1.0).significance < _SURE  # else Doppler is sound, and there is only traffic
        if lost != (NO_WORLD.cause in self.faults):
            self._set(NO_WORLD, lost)
        if not self._filled and len(scan):
            self._filled = bool(scan.closing.any())
            self._set(UNFILLED, not self._filled and self._feels_motion(scan.time))

    def study(self, scan: Scan, points: Array, doppler: Array, world: Fit | None) -> bool:
        """Now and then, test the cloud as it came. Returns whether the radar's clouds are to be read anew."""
        if scan.time < self._due:
            return False
        if scan.time < self._rests_until and world and not self._wrapping.suspicion:
            self._due = math.floor(scan.time) + 1  # Doppler may begin to wrap at any time, as the robot speeds up
            self._test_wrapping(scan, world)
            return False
        earlier = self._earlier
        self._earlier = later = self._ungated(scan.time, points, doppler, world)
        speed, self._hurried = float(np.median(np.abs(later.closing))) if len(later) else 0.0, not self._hurried
        # Next to no Doppler may be a creep, which needs time to show, or may have been compensated at any speed.
        baseline = _BASELINE if speed < _CREEP and self._hurried else _TRAVEL / max(speed, 1e-9)
        self._due = scan.time + min(max(baseline, _BASELINE), _LONGEST_BASELINE)
        if not (earlier and len(later) and later.time - earlier.time < 2 * _LONGEST_BASELINE):
            return False
        self._votes.compare(earlier, later, self._radar.step.value)
        self._compared += speed > 0
        self._test_wrapping(scan, world)
        peak = self._votes.peak()
        calm = not self._wrapping.suspicion and (peak.significance < _LEANING + 1 or 0.5 < peak.ratio < 2)
        if calm and (self._compared > _EAGER or self.verified):
            self._rests_until = scan.time + (_VERIFIED_REST if self.verified else _REST)
            self._due, self._earlier = math.floor(scan.time) + 1, None
        return self._judge(peak, later)

    def conclude(self) -> bool:
        """At the end of a recording no more votes will come, so a leaning settles the sign. Returns as `study` does."""
        return self.leans_against and self.flip()

    def flip(self) -> bool:
        """Doppler has turned out to have the other sign."""
        radar = self._radar
        fix = setting("radar.doppler_sign", -int(radar.sign))
        if corrects := self._found("sign", "the Doppler sign is flipped", fix):
            radar.sign = -radar.sign
        return corrects

    def _test_wrapping(self, scan: Scan, world: Fit | None) -> None:
        radar, wrapping = self._radar, self._wrapping
        if not len(scan) or (radar.period and "wrapping" not in self.faults):
            return
        wrapping.note(scan)
        if radar.period:
            radar.period = 2 * wrapping.limit
            self._set(Fault("wrapping", *wrapping.advice, Remedy.CORRECTED), True)
        elif not wrapping.proven:
            wrapping.test(radar, scan, world)

    def _judge(self, peak: Peak, cloud: Scan) -> bool:
        radar, size = self._radar, abs(peak.ratio)
        if self._wrapping.proven and "wrapping" not in self.faults:
            radar.period = 2 * self._wrapping.limit * self._found("wrapping", *self._wrapping.advice)
            return bool(radar.period)
        if self._wrapping.suspicion and not self._wrapping.proven:
            return False
        unit = next((ratio for ratio in _UNITS if abs(math.log(size / ratio)) < _SAME), None)
        if peak.significance > _SURE and 0.5 < size < 2:
            if peak.ratio < 0:
                return self.flip()
            self.verified |= abs(math.log(size)) < _SAME
            for fault in [fault for fault in self.faults.values() if fault.remedy is Remedy.SILENT]:
                self._set(fault, fault in (NO_WORLD, UNFILLED) or fault.cause == "wrapping")
        elif peak.significance > _SURE and peak.votes > 2 * abs(self._votes.at(1.0).votes):
            if unit and unit > 1 and np.median(cloud.ranges) > _FAR:
                fix = setting("radar.range_scale", f"{radar.range_scale / unit:g}")
                if self._found("range", f"the cloud is in {_UNITS[unit]}, not metres", fix):
                    radar.range_scale /= unit
                    return True
            elif size < 1:
                return self._rescale(size, unit, cloud)
        if not self.silent and np.median(cloud.ranges) < 4 * _FAR and self._moves_unseen():
            self._set(COMPENSATED if self._filled else UNFILLED, True)
        return False

    def _rescale(self, ratio: float, unit: float | None, cloud: Scan) -> bool:
        """A factor that is only measured is not exact enough to go on with."""
        radar = self._radar
        if unit is None or (np.abs(cloud.closing / radar.doppler_scale % 1).max() == 0 and unit > 0.1):
            fix = f"set radar.doppler_scale to the m/s in one of them, which is about {radar.doppler_scale * ratio:.2g}"
            self._set(Fault("scale", "Doppler is in bins or other units than m/s", fix, Remedy.SILENT), True)
            return False
        fix = setting("radar.doppler_scale", f"{radar.doppler_scale * unit:.6g}")
        if corrects := self._found("scale", f"Doppler is in {_UNITS[unit]}", fix):
            radar.doppler_scale *= unit
        return corrects

    def _found(self, cause: str, problem: str, fix: str) -> bool:
        """Note a fault that could be corrected, and say whether it is to be."""
        corrects = self._radar.config.self_calibration
        self._set(Fault(cause, problem, fix, Remedy.CORRECTED if corrects else Remedy.SILENT), True)
        if corrects:
            self._votes, self._earlier, self._compared, self.verified = RangeRate(), None, 0, False
            self._rests_until = -math.inf
            self._world_at, self._wrapping = None, self._wrapping if cause == "wrapping" else Wrapping()
        return corrects

    def _set(self, fault: Fault, stands: bool) -> None:
        if stands:
            self.faults[fault.cause] = fault
        else:
            self.faults.pop(fault.cause, None)
        # With no world in sight, the tracks themselves decide for how long they predict.
        self.silent = any(fault.remedy is Remedy.SILENT and fault is not NO_WORLD for fault in self.faults.values())

    def _ungated(self, time: float, points: Array, doppler: Array, world: Fit | None) -> Scan:
        """A cloud in the wrong unit may lie wholly outside the gate."""
        radar, every = self._radar, len(doppler) // _SAMPLE + 1
        xyz, closing = points[::every].T * radar.range_scale, doppler[::every] * (-radar.sign * radar.doppler_scale)
        ranges = np.sqrt(np.einsum("in,in->n", xyz, xyz))
        usable = (ranges > max(radar.config.gate.min_range, 1e-3)) & (ranges < 1e9) & (np.abs(closing) < 1e9)
        rays, closing = xyz[:, usable] / ranges[usable], closing[usable]
        if radar.period:  # only the world's velocity says how often each point has wrapped
            turns = np.rint((world.velocity.dot(rays) - closing) / radar.period) if world else np.nan
            closing = closing + radar.period * turns
        return Scan(time, rays, ranges[usable], closing).select(np.isfinite(closing))

    def _moves_unseen(self) -> bool:
        """Whether the points at zero Doppler move, by more than rounding could hide."""
        least = max(_CREEP, 2 * self._radar.noise.step)
        for axis in (1, 2, 3):
            speed, votes, significance = self._votes.peak(axis)
            if significance > _SURE and abs(speed) > least and votes > self._votes.unmoved(axis, abs(speed)):
                return True
        return False

    def _feels_motion(self, time: float) -> bool:
        """From a clear change of velocity until the IMU is quiet again."""
        earlier, later = self._imu.span(time - 2 * _STRIDE, time - _STRIDE), self._imu.span(time - _STRIDE, time)
        unfilled = UNFILLED.cause in self.faults
        if earlier is None or later is None:
            return unfilled
        if is_quiet(self._imu, time, strictly=True):
            self._bias[3:] = later.mean()[3:]
            return unfilled and self._moves_unseen()
        (turn, before), (_, after) = earlier.integrate(self._bias), later.integrate(self._bias)
        unknown_bias = 0.0 if self._bias.any() else 1.0
        return unfilled or norm(turn.dot(after) - before) > _CLEAR_CHANGE + unknown_bias
