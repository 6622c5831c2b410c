"""One radar's self-calibration: it runs the tests on the raw data, and turns their verdicts into a `Calibration`."""

from typing import NamedTuple

import numpy as np

from creve_ros.core.calibration.calibration import Calibration
from creve_ros.core.calibration.doppler_field import DopplerFieldTest
from creve_ros.core.calibration.fault import Fault, Remedy
from creve_ros.core.calibration.imu_health import FROZEN, TOO_FAST, ImuHealth
from creve_ros.core.calibration.messages import wrong_imu_scale, wrong_value
from creve_ros.core.calibration.motion import DISAGREE, MotionTest
from creve_ros.core.calibration.motion_log import MotionLog
from creve_ros.core.calibration.quantity import EXTRINSICS, Name, Quantity, State, Verdicts
from creve_ros.core.calibration.range_rate import RangeRateTest
from creve_ros.core.calibration.setup import Work
from creve_ros.core.calibration.wrapping import WrappingTest
from creve_ros.core.creve.consensus import Consensus
from creve_ros.core.inertial.samples import ImuBuffer
from creve_ros.core.radar.radar import Radar
from creve_ros.core.types import Array, Scan

_LEAST_INLIERS = 4  # three points fit any velocity
_MOST_POINTS = 600  # of a cloud that are registered
_OF_THE_CLOUDS = (Name.DOPPLER_SIGN, Name.DOPPLER_SCALE, Name.RANGE_UNIT)


class Observation(NamedTuple):
    """One scan, and what the estimator has made of it."""

    points: Array  # (n, 3), as they came
    doppler: Array
    scan: Scan  # those that passed the gate, read by the calibration in use
    world: Consensus | None  # the static world's consensus in that
    has_consensus: bool  # whether it has any, be it a moving object's
    surprised: bool  # whether the IMU failed to predict it
    filter_bias: Array | None  # of the IMU


class Calibrator:
    """It never modifies the radar: `Rig` applies `calibration` to that."""

    def __init__(self, radar: Radar, imu: ImuBuffer, imu_health: ImuHealth, memory: float) -> None:
        self.calibration = self._initial = radar.calibration
        self._radar, self._imu, self._imu_health = radar, imu, imu_health
        self._settled = dict(self._initial.quantities)  # these hold until a test says otherwise
        self._provisional: dict[object, Verdicts] = {}  # by test: these hold while it repeats them
        self._imu_fault: Fault | None = None
        self._log = MotionLog(imu, memory)
        self._field, self._wrapping, self.range_rate = DopplerFieldTest(imu), WrappingTest(), RangeRateTest()
        self.motion = MotionTest(radar, self._log, self._cloud_evidence)

    def add(self, seen: Observation) -> None:
        """The quick tests, which take in each scan."""
        imu_fault = self._imu_health.fault
        if self.motion.monitor.alarm and self._imu_health.is_constant:
            imu_fault = imu_fault or FROZEN
        if imu_fault != self._imu_fault:
            self._imu_fault = imu_fault
            self._rebuild()
        self._take(self._field, self._field.add(seen.scan, seen.has_consensus, not imu_fault, self.calibration))
        self._take_cloud_verdicts(
            self._wrapping, self._wrapping.add(seen.scan, seen.world, self._radar, self.calibration)
        )
        if self.range_rate.wants(seen.scan.time) and not self._wrapping.suspects and (raw := self._raw_scan(seen)):
            step = self._radar.sensor.step.value / abs(self._radar.calibration.doppler_factor)
            self._take_cloud_verdicts(
                self.range_rate, self._unless_vetoed(self.range_rate.add(raw, self.calibration, step))
            )
        if self._imu_health.fault not in (None, TOO_FAST):
            self._log.skip_imu(self._radar.time)
        elif self._log_motion(seen.world):
            self._take(MotionTest, self.motion.watch(self.calibration, seen.surprised, seen.filter_bias))

    def job(self) -> Work[None] | None:
        """The long computation that is due, if one is. It may be done in slices between later scans."""
        work = self.motion.job(self.calibration)
        return None if work is None else self._finish(self.motion, work)

    def conclude(self) -> None:
        """At the end of a recording, analyse all of its motion."""
        if self._imu_health.fault in (None, TOO_FAST):
            self._take(MotionTest, self.motion.conclude(self.calibration))

    def evidence(self) -> dict[str, float]:
        """Each sequential test's present evidence against the set-up, in nats."""
        return {
            "sign, scale and unit": self.range_rate.ratio_test.for_alternative,
            "compensated Doppler": self.range_rate.compensation_test.for_alternative,
            "wrapping": self._wrapping.wraps.for_alternative,
            "radar against IMU": self.motion.monitor.test.for_alternative,
        }

    def _finish(self, test: MotionTest, work: Work[Verdicts]) -> Work[None]:
        verdicts = yield from work
        if test is self.motion:  # else the clouds have been misread, and it has been replaced
            self._take(MotionTest, verdicts)

    def _log_motion(self, world: Consensus | None) -> bool:
        radar = self._radar
        unreadable = State.FAULT in (self._settled[Name.DOPPLER_FIELD].state, self._settled[Name.DOPPLER_LIMIT].state)
        if unreadable or not (world and world.inliers >= _LEAST_INLIERS and self._imu.samples):
            return False
        moving = world.velocity.norm() > radar.config.ransac.zero_threshold
        self._log.add(radar.given_time, world.measurement, radar.calibration.doppler_factor, moving)
        return True

    def _raw_scan(self, seen: Observation) -> Scan | None:
        """In the cloud's own units, and ungated: a cloud in the wrong unit may lie wholly outside the gate."""
        calibration, every = self._radar.calibration, len(seen.doppler) // _MOST_POINTS + 1
        points, closing = seen.points[::every].T.astype(float), -seen.doppler[::every].astype(float)
        ranges = np.sqrt(np.einsum("in,in->n", points, points))
        nearest = max(self._radar.config.gate.min_range, 1e-3) / calibration.best(Name.RANGE_UNIT)
        usable = (ranges > nearest) & (ranges < 1e9) & (np.abs(closing) < 1e9)
        rays, closing = points[:, usable] / ranges[usable], closing[usable]
        if calibration.best(Name.DOPPLER_LIMIT):  # only the world's velocity says how often each point has wrapped
            if not (seen.world and calibration.period):
                return None
            period = calibration.period / calibration.doppler_factor
            closing += period * np.rint(
                (seen.world.velocity.to_array().dot(rays) / calibration.doppler_factor - closing) / period
            )
        return Scan(seen.scan.time, rays, ranges[usable], closing)

    def _cloud_evidence(self, doppler_factor: float, other: float) -> float:
        unit = self.calibration.best(Name.RANGE_UNIT)
        return self.range_rate.signed_evidence(doppler_factor / unit, other / unit)

    def _unless_vetoed(self, verdicts: Verdicts | None) -> Verdicts | None:
        """A Doppler factor from the clouds stays a candidate while the IMU contradicts it."""
        if not verdicts or not (changed := self._changed(verdicts) - {Name.RANGE_UNIT}):
            return verdicts
        sign, scale, _ = (verdicts.get(name, self._settled[name]).value for name in _OF_THE_CLOUDS)
        if self.motion.vetoes(sign * scale, self.calibration):
            return dict.fromkeys(changed, Quantity(State.CANDIDATE))
        return verdicts

    def _changed(self, verdicts: Verdicts) -> set[Name]:
        lasting = (name for name, verdict in verdicts.items() if not verdict.state.is_provisional)
        return {name for name in lasting if verdicts[name].value != self._settled[name].value}

    def _take_cloud_verdicts(self, test: object, verdicts: Verdicts | None) -> None:
        """If the clouds have been misread, whatever followed from their velocities starts anew."""
        changed, limit = self._changed(verdicts or {}), Name.DOPPLER_LIMIT
        if changed - {limit} or (verdicts and changed and not (verdicts[limit].value and self._settled[limit].value)):
            self._settled |= {name: self._initial.quantities[name] for name in (*EXTRINSICS, Name.IMU)}
            self._log.clear()
            self._provisional.clear()
            self.motion = MotionTest(self._radar, self._log, self._cloud_evidence)
            if limit in changed:
                self.range_rate = RangeRateTest()
        self._take(test, verdicts)

    def _take(self, test: object, verdicts: Verdicts | None) -> None:
        """None is for a test that has not run."""
        if verdicts is None or not (verdicts or self._provisional.get(test)):
            return
        provisional = {name: verdict for name, verdict in verdicts.items() if verdict.state.is_provisional}
        settled = self._settled | {
            name: self._with_fault_if_changed(name, verdicts[name]) for name in verdicts.keys() - provisional
        }
        if (settled, provisional) != (self._settled, self._provisional.get(test, {})):
            self._settled, self._provisional[test] = settled, provisional
            self._rebuild()

    def _with_fault_if_changed(self, name: Name, verdict: Quantity) -> Quantity:
        """A value that differs from the given one is a fault of the set-up. It is corrected if that is allowed."""
        given, config = self._initial.given, self._radar.config
        if verdict.value == given[name] or given[name] is None:
            return verdict
        if name is Name.IMU:
            return verdict._replace(state=State.FAULT, fault=wrong_imu_scale(verdict.value))
        rough = verdict.state is State.FAULT
        corrected = config.self_calibration and not rough
        if name is Name.DELAY and not (
            given[name] or given[Name.ROTATION]
        ):  # neither was configured, so this is no fault
            return verdict
        fault = wrong_value(name, given[name], verdict.value, corrected, rough)
        return verdict._replace(state=verdict.state if corrected else State.FAULT, fault=fault)

    def _rebuild(self) -> None:
        quantities = dict(self._settled)
        if self._imu_fault and not (self._imu_fault is TOO_FAST and quantities[Name.IMU].fault):
            quantities[Name.IMU] = quantities[Name.IMU]._replace(state=State.FAULT, fault=self._imu_fault)
        faults = {name: quantity.fault for name, quantity in quantities.items() if quantity.fault}
        confirmed = [fault for fault in faults.values() if fault.disables_a_sensor]
        # A confirmed fault explains any suspicion, and a radar that is silenced explains any fault of its mounting.
        silent = any(fault.remedy is Remedy.SILENT for fault in confirmed)
        told = [fault for name, fault in faults.items() if not (silent and name in EXTRINSICS)]
        for name, verdict in (item for verdicts in self._provisional.values() for item in verdicts.items()):
            if quantities[name].state is not State.FAULT and not (confirmed and verdict.fault is DISAGREE):
                quantities[name] = quantities[name]._replace(
                    state=verdict.state, fault=verdict.fault or faults.get(name)
                )
                told += [verdict.fault] if verdict.fault and verdict.fault not in told and not silent else []
        self.calibration = Calibration(self._initial.given, quantities, tuple(told))
