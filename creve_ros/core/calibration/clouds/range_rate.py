"""Doppler against the range rate, from the clouds alone: a point that approaches is nearer in the next scan.

Registration gives the distance travelled between two scans, and Doppler predicts it. Their ratio is Doppler's sign
times its scale, over the range unit. If Doppler says zero while the points move, it is not a raw radial speed.
"""

import math
from collections import deque
from collections.abc import Mapping
from typing import Any

import numpy as np

from creve_ros.core.calibration.clouds.raw_scan import RawScan
from creve_ros.core.calibration.clouds.registration import matches
from creve_ros.core.calibration.trials import CONFIRMED, MEMORY, Trials, balance, evidence
from creve_ros.core.calibration.units import DOPPLER_UNITS, RANGE_UNITS, SCALE_TOLERANCE, is_near, rounded
from creve_ros.core.geometry import IDENTITY, norm
from creve_ros.core.sequential import SIGNIFICANT
from creve_ros.core.setup.calibration import Calibration
from creve_ros.core.setup.fault import Fault, Remedy
from creve_ros.core.setup.quantity import Name, Quantity, State, Verdicts
from creve_ros.core.types import Array

COMPENSATED = Fault(
    "compensated",
    "the points move while their Doppler says zero, so it is compensated for the robot's own motion, or not filled in",
    "set radar.doppler_field to the raw field, or turn the driver's compensation off",
    Remedy.SILENT,
)

_GRID_STEP, _GRID_REACH = 0.03, 250  # of the ratio's logarithm, and steps either way from 1: out to a factor of 1,800
_SIZES = np.exp(np.arange(-_GRID_REACH, _GRID_REACH + 1) * _GRID_STEP)
_RATIOS = np.concatenate([-_SIZES[::-1], [0.0], _SIZES])
_ZERO = len(_SIZES)  # its index. A ratio's opposite is as far from it on the other side

_BASELINES = (0.12, 0.3)  # s between the scans of a pair, in turn. With two, posts mimic no one ratio every time
_LONGEST_BASELINE = 0.6  # s
_PASSING_TIME = 1.2  # s in which a radar covers its median range. If it takes less, the baselines shrink in proportion
_FASTEST = 70.0  # m/s: a Doppler beyond this is in another unit, and says nothing of the baseline
_FITTED_ON = 15  # the latest pairs, from which the alternative for the next one is fitted
_PAUSE, _VERIFIED_PAUSE = 1.0, 3.0  # s from one pair to the next while none suggests a fault
_WATCHED_PAUSE = 10.0  # the same while the IMU agrees
_PAUSE_PER_POINT = 0.5e-3  # s at any other time, which keeps the cost of dense clouds to about 1% of a core
_FIRST_PAIRS = 60  # in motion, which are compared without a pause unless they verify the ratio sooner
_CLEAR_WIN = 2.0  # matched points by which one pair's own best ratio must win, to end a pause
_RESOLVED = 3.0  # Doppler steps of speed, below which rounding alone can put the scale 20% off
_ZERO_DOPPLER = 0.3  # m/s within which compensation leaves static points
_FAR = 50.0  # units of range beyond which most points of a cloud in centimetres lie


class RangeRateTest:
    def __init__(self) -> None:
        self._scans: deque[RawScan] = deque()  # of the last `_LONGEST_BASELINE`
        self._due = self._alert_until = -math.inf
        self._pairs = 0
        self._by_ratio: deque[Array] = deque(maxlen=MEMORY)  # the matches of each pair in motion, for all `_RATIOS`
        self._by_speed: deque[Array] = deque(maxlen=_FITTED_ON)  # those of each pair at zero Doppler, for each axis
        self.ratio_test, self._null = Trials(), _ZERO  # the outcomes are against that ratio
        self.compensation_test = Trials()

    def wants(self, time: float) -> bool:
        """Whether a scan at this time may become part of a pair."""
        return time > self._due - _LONGEST_BASELINE

    def hurry(self, time: float) -> None:
        """Something else has found a scan surprising."""
        self._due = min(self._due, time + max(_BASELINES))

    def evidence_for(self, ratio: float, other: float) -> float:
        """The evidence in nats that the clouds fit the first ratio better than the other."""
        first, second = _index(ratio), _index(other)
        return evidence([pair[first] - pair[second] for pair in self._by_ratio])

    def signed_evidence(self, ratio: float, other: float) -> float:
        """The same in either direction, negative if for the other. If the latest pairs are undecided, from all."""
        latest = self.evidence_for(ratio, other) - self.evidence_for(other, ratio)
        overall = balance([pair[_index(ratio)] - pair[_index(other)] for pair in self._by_ratio])
        return latest if abs(latest) >= min(abs(overall), SIGNIFICANT) else overall

    def add(self, later: RawScan, calibration: Calibration, doppler_step: float, imu_agrees: bool) -> Verdicts | None:
        """Take in a raw scan. Returns None if it was not due for a test. The step is in the cloud's units.

        `imu_agrees` says that the IMU has felt the motion that Doppler shows. A change of its sign or scale would then
        show there first.
        """
        scans = self._scans
        while scans and later.time - scans[0].time > _LONGEST_BASELINE:
            scans.popleft()
        scans.append(later)
        if later.time < self._due or not len(scan := later.scan):
            return None
        baseline = _BASELINES[self._pairs % len(_BASELINES)]
        if later.static:  # clouds that hardly overlap would favour any shorter distance over the true one
            speed = norm(later.static.velocity) * calibration.best(Name.DOPPLER_SCALE)
            reach = float(np.median(scan.ranges)) * calibration.best(Name.RANGE_UNIT)
            baseline *= min(reach / (speed * _PASSING_TIME), 1.0) if 0 < speed < _FASTEST else 1.0
        if not (old_enough := [raw for raw in scans if later.time - raw.time > baseline]) or not len(
            old_enough[-1].scan
        ):
            return None
        self._pairs += 1
        if (null := _index(best_ratio(calibration))) != self._null:
            self.ratio_test, self._null = Trials(), null

        moving = not self._compare_at_zero_doppler(old_enough[-1], later, calibration, doppler_step)
        if moving:
            self._compare_in_motion(old_enough[-1], later, doppler_step)
        verdicts = self._judge_ratio(calibration, float(np.median(scan.ranges))) if moving else {}
        verdicts |= self._judge_field(calibration)

        verified = _is_settled(calibration, float(np.median(scan.ranges)), imu_agrees)
        starting = moving and not verified and 0 < len(self._by_ratio) < _FIRST_PAIRS
        in_doubt = any(
            state.is_provisional for state in (calibration.state(Name.IMU), *(v.state for v in verdicts.values()))
        )
        if starting or in_doubt or scan.time < self._alert_until:
            self._due = scan.time + _PAUSE_PER_POINT * len(scan)
        elif any(calibration.differs_from_given(name) for name in _RATIO_NAMES):  # a fault that may pass
            self._due = scan.time + _PAUSE
        elif verified and imu_agrees:
            self._due = scan.time + _WATCHED_PAUSE
        else:
            self._due = scan.time + (_VERIFIED_PAUSE if verified and moving else _PAUSE)
        return verdicts

    def _compare_in_motion(self, earlier: RawScan, later: RawScan, doppler_step: float) -> None:
        """One trial of the best other ratio so far, against the one that is believed."""
        first, second, null = earlier.static, later.static, self._null
        if not (first and second and (speed := norm(velocity := (first.velocity + second.velocity) / 2))):
            return
        counts = matches(first.points, second.points, velocity / speed, _RATIOS * speed * (second.time - first.time))
        if speed < _RESOLVED * doppler_step:  # this pair cannot tell the ratio from half or twice that
            counts[_around(null, math.log(2))] = counts[_around(null, math.log(2))].max()
        if self._by_ratio:
            self.ratio_test.add(_lead(counts, self._best_other(), null))
        self._by_ratio.append(counts)
        self.compensation_test.add(-1.0)
        if _lead(counts, _best_outside(counts, null), null) > _CLEAR_WIN:
            self._alert_until = second.time + _PAUSE

    def _compare_at_zero_doppler(
        self, earlier: RawScan, later: RawScan, calibration: Calibration, doppler_step: float
    ) -> bool:
        """One trial of the best speed so far, against a standstill. Returns False if Doppler is not mostly zero."""
        scale = calibration.best(Name.DOPPLER_SCALE)
        first, second = (raw.at_zero_doppler(_ZERO_DOPPLER / scale) for raw in (earlier, later))
        if first is None or second is None or (later.static and norm(later.static.velocity) * scale > 0.1):
            return False
        # On this grid the ratios stand for speeds in m/s. Zero Doppler is right for any that rounding could hide.
        distances = _RATIOS * (later.scan.time - earlier.scan.time) / calibration.best(Name.RANGE_UNIT)
        counts = np.array([matches(first, second, axis, distances) for axis in IDENTITY])
        hidden = np.abs(_RATIOS) < 2 * max(_ZERO_DOPPLER, doppler_step * scale)
        counts[:, hidden] = counts[:, hidden].max(axis=1, keepdims=True)

        def lead(fitted_on: Array) -> float:
            axis, speed = divmod(int(np.where(hidden, -1.0, fitted_on).argmax()), len(_RATIOS))
            return _lead(counts[axis], speed, _ZERO)

        if self._by_speed and np.median(later.scan.ranges) * calibration.best(Name.RANGE_UNIT) < 4 * _FAR:
            self.compensation_test.add(lead(np.sum(self._by_speed, axis=0)))
        self._by_speed.append(counts)
        if lead(counts) > _CLEAR_WIN:
            self._alert_until = later.scan.time + _PAUSE
        return True

    def _judge_field(self, calibration: Calibration) -> Verdicts:
        name, test = Name.DOPPLER_FIELD, self.compensation_test
        if calibration.quantities[name].fault is COMPENSATED:
            if test.for_null < SIGNIFICANT:
                pause = _PAUSE if test.for_null > 0 else 0.0
                self._alert_until = max(self._alert_until, self._scans[-1].scan.time + pause)
                return {}
            return {name: Quantity(State.GIVEN, calibration.given[name])}
        if test.for_alternative >= CONFIRMED:
            self.compensation_test = Trials()
            return {name: Quantity(State.FAULT, calibration.given[name], COMPENSATED)}
        return {name: Quantity(State.CANDIDATE)} if test.for_alternative >= SIGNIFICANT else {}

    def _judge_ratio(self, calibration: Calibration, median_range: float) -> Verdicts:
        believed, given = best_ratio(calibration), _ratio(calibration.given)
        if not self._by_ratio:
            return {}
        if given != believed and self.evidence_for(given, believed) >= SIGNIFICANT > self.evidence_for(believed, given):
            return {name: Quantity(State.GIVEN, calibration.given[name]) for name in _RATIO_NAMES}
        if (for_other := self.ratio_test.for_alternative) >= SIGNIFICANT:
            values = _explanation(self._fitted_ratio(), calibration, median_range)
            confirmed = for_other >= CONFIRMED and self.evidence_for(_ratio(values), believed) >= SIGNIFICANT
            if confirmed:
                return {name: Quantity(State.VERIFIED, value) for name, value in values.items()}
            return {name: Quantity(State.CANDIDATE) for name in values if values[name] != calibration.best(name)}
        verified = []
        if min(self.evidence_for(believed, other) for other in (-believed, -given) if other != believed) >= SIGNIFICANT:
            verified = [Name.DOPPLER_SIGN]
            if min(self.evidence_for(believed, believed * factor) for factor in (0.0, 0.7, 1.4)) >= SIGNIFICANT:
                verified += [Name.DOPPLER_SCALE, Name.RANGE_UNIT]
                verified += [Name.DOPPLER_FIELD] * (calibration.state(Name.DOPPLER_FIELD) is State.GIVEN)
        return {name: Quantity(State.VERIFIED, calibration.best(name)) for name in verified}

    def _latest_matches(self) -> Array:
        return np.sum(list(self._by_ratio)[-_FITTED_ON:], axis=0)

    def _best_other(self) -> int:
        return _best_outside(self._latest_matches(), self._null)

    def _fitted_ratio(self) -> float:
        """The top of the peak, between the points of the grid."""
        counts = self._latest_matches()
        peak = _around(int(counts.argmax()), 2 * SCALE_TOLERANCE)
        weights = np.maximum(counts[peak] - 0.9 * counts.max(), 0.0) + 1e-9
        return float(weights @ _RATIOS[peak] / weights.sum())


_RATIO_NAMES = (Name.DOPPLER_SIGN, Name.DOPPLER_SCALE, Name.RANGE_UNIT)


def _is_settled(calibration: Calibration, median_range: float, imu_agrees: bool) -> bool:
    """Whether nothing is left that only the clouds can show. The IMU tells neither a range's unit, nor in a plane a
    flipped sign from a radar that is turned half round."""
    verified = {name for name in _RATIO_NAMES if calibration.state(name) is State.VERIFIED}
    if calibration.given[Name.ROTATION] is not None or calibration.is_remembered(Name.ROTATION):
        verified.add(Name.DOPPLER_SIGN)
    if imu_agrees:
        verified.add(Name.DOPPLER_SCALE)
    if median_range * calibration.best(Name.RANGE_UNIT) < _FAR:
        verified.add(Name.RANGE_UNIT)
    return len(verified) == len(_RATIO_NAMES)


def _ratio(values: Mapping[Name, Any]) -> float:
    sign, scale, unit = (values[name] for name in _RATIO_NAMES)
    return float(sign * scale / unit)


def best_ratio(calibration: Calibration) -> float:
    return _ratio({name: calibration.best(name) for name in _RATIO_NAMES})


def _explanation(ratio: float, calibration: Calibration, median_range: float) -> dict[Name, float]:
    """The sign, scale and range unit that give this ratio, with as few changes to the given ones as will do."""
    given_scale, unit = calibration.given[Name.DOPPLER_SCALE], calibration.given[Name.RANGE_UNIT]
    # The clouds cannot tell a small range unit from a large Doppler unit, but only the first is plausible.
    if median_range * unit > _FAR or median_range * unit < 0.1:
        unit = next((size for size in RANGE_UNITS if is_near(abs(ratio) * size, given_scale, math.log(2))), unit)
    scale = abs(ratio) * unit
    scale = given_scale if is_near(scale, given_scale, 1.5 * SCALE_TOLERANCE) else rounded(scale, DOPPLER_UNITS)
    return dict(zip(_RATIO_NAMES, (1 if ratio > 0 else -1, scale, unit)))


def _index(ratio: float) -> int:
    if not ratio:
        return _ZERO
    size = min(max(round(math.log(abs(ratio)) / _GRID_STEP), -_GRID_REACH), _GRID_REACH) + _GRID_REACH + 1
    return _ZERO + (size if ratio > 0 else -size)


def _around(index: int, share: float) -> slice:
    steps = round(share / _GRID_STEP)
    return slice(max(index - steps, 0), index + steps + 1)


def _best_outside(counts: Array, null: int) -> int:
    """The ratio with the most matches among those that differ from the null hypothesis by more than is tolerated."""
    others = counts.copy()
    others[_around(null, 1.5 * SCALE_TOLERANCE)] = -1.0
    return int(others.argmax())


def _lead(counts: Array, alternative: int, null: int) -> float:
    """By how many matched points a ratio beats the null hypothesis, and two more rivals.

    One is zero, as the returns of a smooth wall or guard rail stay where they are. The other is the opposite ratio,
    which points that meet by chance support just as well.
    """
    return float(counts[alternative] - max(counts[null], counts[_ZERO], counts[2 * _ZERO - alternative]))
