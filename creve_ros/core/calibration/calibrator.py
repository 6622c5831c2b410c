"""One radar's self-calibration: it runs the tests on the raw data, and turns their verdicts into a `Calibration`."""

import math
from dataclasses import replace
from typing import Any, Final, final

import numpy as np

from creve_ros.core.algebra import GATE, Vector3
from creve_ros.core.calibration.advice import (
    UNCONFIRMED_FACTOR,
    WHOLE_NUMBERS,
    mirrored_cloud,
    wrong_clock_or_scale,
    wrong_imu_scale,
    wrong_value,
)
from creve_ros.core.calibration.clouds.doppler_field import DopplerFieldTest, WholeNumberTest
from creve_ros.core.calibration.clouds.range_rate import RangeRateTest
from creve_ros.core.calibration.clouds.range_unit import RangeUnitTest
from creve_ros.core.calibration.clouds.raw_scan import RawScan
from creve_ros.core.calibration.clouds.wrapping import WrappingTest
from creve_ros.core.calibration.imu_health import FROZEN, TOO_FAST, ImuHealth
from creve_ros.core.calibration.motion.against_imu import DISAGREE, MotionTest
from creve_ros.core.calibration.motion.analysis import Analysis
from creve_ros.core.calibration.motion.log import MotionLog
from creve_ros.core.calibration.motion.refiner import BY_RULER, Refiner
from creve_ros.core.calibration.motion.unknowns import Work
from creve_ros.core.calibration.tolerances import TOLERATED
from creve_ros.core.calibration.units import DOPPLER_UNITS, is_near
from creve_ros.core.creve.appearance import CLEAR_EXTENT
from creve_ros.core.creve.consensus import Consensus
from creve_ros.core.creve.method import Outcome
from creve_ros.core.creve.ransac import find_alone
from creve_ros.core.inertial.activity import Activity, activity
from creve_ros.core.inertial.mounting import MountingError, Refinement
from creve_ros.core.inertial.samples import ImuBuffer
from creve_ros.core.radar.radar import Radar
from creve_ros.core.radar.scan import Scan
from creve_ros.core.sequential import SIGNIFICANT
from creve_ros.core.setup.fault import Fault, Remedy
from creve_ros.core.setup.quantity import EXTRINSICS, Name, Quantity, State, Verdicts
from creve_ros.core.types import Array, Doubt, Status

_LEAST_INLIERS: Final = 4  # three points fit any velocity
_LEAST_RANGE: Final = 1e-3
_HARD_TURN: Final = 7.0  # m/s^2
_DISTRUST_TIME: Final = 10.0  # s after such a turn
_OF_THE_CLOUDS = (Name.DOPPLER_SIGN, Name.DOPPLER_SCALE, Name.RANGE_UNIT)


@final
class Observation:
    """One scan, and what the estimator has made of it."""

    def __init__(self, points: Array, doppler: Array, scan: Scan, outcome: Outcome) -> None:
        self.points = points  # (n, 3), as they came
        self.doppler = doppler
        self.scan = scan  # those that passed the gate, read by the calibration in use
        self.outcome = outcome


@final
class Calibrator:
    """It never modifies the radar: `Rig` applies `calibration` to that."""

    def __init__(self, radar: Radar, imu: ImuBuffer, imu_health: ImuHealth, memory: float) -> None:
        self.calibration = self._initial = radar.calibration
        self._radar, self._imu, self._imu_health = radar, imu, imu_health
        self._settled = dict(self._initial.quantities)  # these hold until a test says otherwise
        self._provisional: dict[object, Verdicts] = {}  # by test: these hold while it repeats them
        self._imu_fault: Fault | None = None
        self._has_whole_numbers = self._distrusts_gyro = False
        self._turned_hard_at = -math.inf
        self._is_unreadable = False  # whether the Doppler values are known to mean nothing
        self._rng: Any = np.random.default_rng(0)
        self._log = MotionLog(imu, memory)
        self._field, self._wrapping, self.range_rate = DopplerFieldTest(imu), WrappingTest(), RangeRateTest()
        self._range_unit, self._whole_numbers = RangeUnitTest(), WholeNumberTest()
        self.motion = MotionTest(radar, self._log, self._cloud_evidence)
        self._refiner = self._new_refiner()

    def add(self, seen: Observation) -> None:
        """The quick tests, which take in each scan."""
        imu_fault = self._imu_health.fault
        if self.motion.monitor.alarm and self._imu_health.is_constant:
            imu_fault = imu_fault or FROZEN
        settings = self._radar.config.radar
        is_unset = not settings.doppler_step and settings.doppler_scale == 1
        has_whole_numbers = is_unset and self._whole_numbers.add(seen.scan.time, seen.doppler)
        self._watch_turns(seen.outcome)
        if imu_fault != self._imu_fault or has_whole_numbers != self._has_whole_numbers:
            self._imu_fault, self._has_whole_numbers = imu_fault, has_whole_numbers
            self._rebuild()
        scan, outcome, world = seen.scan, seen.outcome, self._world(seen)
        as_predicted = (
            outcome.was_predicted
            and world is not None
            and world.squared_distance < GATE**2
            and not self._distrusts_gyro
        )
        as_predicted = as_predicted and outcome.doubt is not Doubt.FLOOR  # a wide prediction is always met
        has_consensus = outcome.has_consensus or world is not None
        self._take(self._field, self._field.add(scan, has_consensus, not imu_fault, self.calibration))
        self._take_cloud_verdicts(
            self._wrapping, self._wrapping.add(scan, world, as_predicted, self._radar, self.calibration)
        )
        if scan.time >= self._range_unit.due:
            whole = RawScan(scan.time, seen.points, seen.doppler, _LEAST_RANGE)
            self._take_cloud_verdicts(self._range_unit, self._range_unit.add(whole, self.calibration))
        if self._is_contradicted or (outcome.inertial and not has_consensus):
            self.range_rate.hurry(scan.time)
        if self.range_rate.wants(scan.time) and not self._wrapping.suspects and (raw := self._raw_scan(seen, world)):
            step = self._radar.doppler_step / abs(self._radar.calibration.doppler_factor)
            verdicts = self.range_rate.add(raw, self.calibration, step, as_predicted)
            self._take_cloud_verdicts(self.range_rate, self._as_far_as_confirmed(verdicts, step))
        if self._imu_health.fault not in (None, TOO_FAST):
            self._log.skip_imu(self._radar.time)
        elif self._log_motion(world):
            self._refine(world, outcome)
            self._take(
                MotionTest,
                self.motion.watch(self.calibration, not as_predicted, self._is_contradicted, outcome.inertial),
            )

    @property
    def _is_verified(self) -> bool:
        return self._settled[Name.ROTATION].state is State.VERIFIED

    @property
    def _is_contradicted(self) -> bool:
        return self._refiner is not None and self._refiner.contradicts

    @property
    def refinement(self) -> Refinement | None:
        return self._refiner.refinement if self._refiner and self._radar.config.self_calibration else None

    def job(self) -> Work[None] | None:
        """The long computation that is due, if one is. It may be done in slices between later scans."""
        work = self.motion.job(self.calibration, self._refiner is not None and self._refiner.agrees)
        return None if work is None else self._finish(self.motion, work)

    def conclude(self) -> None:
        """At the end of a recording, analyse all of its motion."""
        if self._imu_health.fault in (None, TOO_FAST):
            self._take(MotionTest, self.motion.conclude(self.calibration))

    @property
    def confirming_analysis(self) -> Analysis | None:
        """The latest of the motion, if it has confirmed the set-up up to small shifts in space and time."""
        return self.motion.analysis if self.motion.unconfirmed <= {Name.TRANSLATION, Name.DELAY} else None

    def evidence(self) -> dict[str, float]:
        """Each sequential test's present evidence against the set-up, in nats."""
        monitor = self.motion.monitor
        return {
            "sign, scale and unit": self.range_rate.ratio_test.for_alternative,
            "compensated Doppler": self.range_rate.compensation_test.for_alternative,
            "wrapping": self._wrapping.wraps.for_alternative,
            "radar against IMU": monitor.test.for_alternative,
        }

    def _finish(self, test: MotionTest, work: Work[Verdicts]) -> Work[None]:
        verdicts = yield from work
        if test is self.motion:  # else the clouds have been misread, and it has been replaced
            self._take(MotionTest, verdicts)
            if self._refiner and self._refiner.is_lost and self.confirming_analysis:  # then a scene has misled it
                self._refiner = self._new_refiner()

    def _refine(self, world: Consensus | None, outcome: Outcome) -> None:
        if (refiner := self._refiner) is None or world is None:
            return
        # A floor seems to accelerate under a mounting that is a little off, too. Until that is verified, it is likelier.
        is_floor = outcome.doubt is Doubt.FLOOR
        is_in_doubt = self._is_verified if is_floor else outcome.doubt is not None
        if outcome.inertial is None or world is not outcome.world or is_in_doubt:
            refiner.interrupt()
            if outcome.inertial and (is_floor or outcome.solution.status in (Status.PREDICTED, Status.REJECTED)):
                refiner.add_surprise(min(self._radar.interval, 1.0))
            return
        radar = self._radar
        distortion = radar.sensor.noise.distortion_covariance(world.velocity)
        if refiner.add(radar.given_time, world, distortion, outcome.inertial, outcome.imu_noise):
            settled = self._settled
            verdicts = {
                name: Quantity(State.VERIFIED, settled[name].value, settled[name].fault, axes)
                for name, axes in refiner.verified.items()
                if settled[name].state in (State.GIVEN, State.REMEMBERED)
                or (settled[name].state is State.VERIFIED and sum(axes) > sum(settled[name].observable))
            }
            self._take(Refiner, verdicts)

    def _new_refiner(self) -> Refiner | None:
        """It starts from the values in use. One that the smoother has found comes with that fit's uncertainty."""
        calibration, analysis = self.calibration, self.motion.analysis
        if calibration.mounting is None:
            return None
        fitted = {
            name
            for name in EXTRINSICS
            if analysis
            and not calibration.is_remembered(name)
            and (calibration.is_fitted(name) or calibration.best(name) is None)
        }
        found = analysis.fit.error if analysis else BY_RULER
        prior = MountingError(
            (found if Name.ROTATION in fitted else BY_RULER).rotation,
            (found if Name.TRANSLATION in fitted else BY_RULER).translation,
            (found if Name.DELAY in fitted else BY_RULER).delay,
            self._radar.time,
        )
        return Refiner(self._imu, calibration.mounting, calibration.extra_delay, prior, set(EXTRINSICS) - fitted)

    def _log_motion(self, world: Consensus | None) -> bool:
        radar = self._radar
        if self._is_unreadable or not (world and world.inliers >= _LEAST_INLIERS and self._imu.samples):
            return False
        moving = world.velocity.norm() > radar.sensor.zero_threshold
        self._log.add(radar.given_time, world.measurement, radar.calibration.doppler_factor, moving)
        return True

    def _world(self, seen: Observation) -> Consensus | None:
        """The static world's consensus. Unless the IMU has predicted it, the set-up may be at fault: then it is found
        again from this scan alone.

        What the tracker takes for a moving object is left out. But under a wrong set-up it takes the
        world for one, and that shows as a wide view while the IMU feels motion.
        """
        radar, outcome = self._radar, seen.outcome
        if outcome.inertial is None or not len(seen.scan):
            return outcome.world
        if outcome.was_predicted and outcome.world and not self._distrusts_gyro:
            return outcome.world
        if outcome.shows_an_object and activity(self._imu, radar.time) is not Activity.LIVELY:
            return None
        alone = find_alone(radar.sensor.detect(seen.scan, 0.0, radar.period, 0.0), radar.sensor, self._rng)
        is_wide_enough = alone.appearance.extent > CLEAR_EXTENT or not outcome.shows_an_object
        return alone if alone.log_likelihood_ratio > SIGNIFICANT and is_wide_enough else outcome.world

    def _watch_turns(self, outcome: Outcome) -> None:
        """A gyro that has not been verified is distrusted for a while, if it reads a harder turn than is usual."""
        radar, is_verified = self._radar, self._is_verified
        if outcome.inertial and not is_verified and outcome.solution.status is not Status.REJECTED:
            velocity = radar.frame.rotation.times(Vector3.of(outcome.solution.velocity))
            if Vector3.of(outcome.inertial.angular_velocity).cross(velocity).norm() > _HARD_TURN:
                self._turned_hard_at = radar.time
        if self._distrusts_gyro != (not is_verified and radar.time < self._turned_hard_at + _DISTRUST_TIME):
            self._distrusts_gyro = not self._distrusts_gyro
            self._rebuild()

    def _raw_scan(self, seen: Observation, world: Consensus | None) -> RawScan | None:
        calibration, gate = self._radar.calibration, self._radar.config.gate
        nearest = max(gate.min_range, _LEAST_RANGE) / calibration.best(Name.RANGE_UNIT)
        raw = RawScan(seen.scan.time, seen.points, seen.doppler, nearest)
        if not calibration.best(Name.DOPPLER_LIMIT):
            return raw
        if not (world and calibration.period):  # only the world's velocity says how often each point has wrapped
            return None
        factor = calibration.doppler_factor
        return raw.unwrapped(world.velocity.to_array() / factor, calibration.period / factor)

    def _cloud_evidence(self, doppler_factor: float, other: float) -> float:
        unit = self.calibration.best(Name.RANGE_UNIT)
        return self.range_rate.signed_evidence(doppler_factor / unit, other / unit)

    def _as_far_as_confirmed(self, verdicts: Verdicts | None, doppler_step: float) -> Verdicts | None:
        """A Doppler factor from the clouds stays a candidate while the IMU contradicts it.

        The clouds cannot tell Doppler's scale from the rate of their stamps. So that needs an IMU on the same clock,
        or else has to be a known unit, or whole bins.
        """
        if not verdicts or not (changed := self._changed(verdicts) - {Name.RANGE_UNIT}):
            return verdicts
        sign, scale, _ = [verdicts.get(name, self._settled[name]).value for name in _OF_THE_CLOUDS]
        if self.motion.vetoes(sign * scale, self.calibration):
            return dict.fromkeys(changed, Quantity(State.CANDIDATE))
        name, time = Name.DOPPLER_SCALE, self._radar.time
        given = self._initial.given[name]
        if name in changed and not (
            scale == given or scale in DOPPLER_UNITS or is_near(doppler_step, 1.0) or self._imu.span(time, time)
        ):
            return verdicts | {
                name: Quantity(State.SUSPECT, fault=wrong_clock_or_scale(self._settled[name].value, scale))
            }
        return verdicts

    def _changed(self, verdicts: Verdicts) -> set[Name]:
        lasting = [name for name, verdict in verdicts.items() if not verdict.state.is_provisional]
        return {name for name in lasting if verdicts[name].value != self._settled[name].value}

    def _take_cloud_verdicts(self, test: object, verdicts: Verdicts | None) -> None:
        """If the clouds have been misread, whatever followed from their velocities starts anew."""
        if verdicts is None:
            return
        changed, limit = self._changed(verdicts), Name.DOPPLER_LIMIT
        if changed - {limit} or (changed and not (verdicts[limit].value and self._settled[limit].value)):
            self._settled |= {name: self._initial.quantities[name] for name in (*EXTRINSICS, Name.IMU)}
            self._log.clear()
            self._turned_hard_at = -math.inf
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
        is_unset = not (given[Name.DELAY] or given[Name.ROTATION])  # so it is learned, and is no fault
        if name is Name.DELAY and (is_unset or abs(verdict.value - given[name]) < TOLERATED[name]):
            return verdict
        fault = wrong_value(name, given[name], verdict.value, corrected, rough)
        return verdict._replace(state=verdict.state if corrected else State.FAULT, fault=fault)

    def _if_mirrored(self, quantities: Verdicts) -> Verdicts:
        """The fit shows a mirrored cloud as a negated accelerometer with another mounting. Neither is told or used."""
        given, rotation, imu = self._initial.given[Name.ROTATION], quantities[Name.ROTATION], quantities[Name.IMU]
        if imu.value.accelerometer > 0 or rotation.value in (None, given, self._initial.best(Name.ROTATION)):
            return {}
        return {
            Name.ROTATION: rotation._replace(state=State.FAULT, fault=mirrored_cloud(given, rotation.value)),
            Name.TRANSLATION: quantities[Name.TRANSLATION]._replace(state=State.FAULT, fault=None),
            Name.IMU: imu._replace(state=State.GIVEN, fault=None),
        }

    def _rebuild(self) -> None:
        quantities = dict(self._settled)
        self._is_unreadable = State.FAULT in (
            quantities[Name.DOPPLER_FIELD].state,
            quantities[Name.DOPPLER_LIMIT].state,
        )
        if self._imu_fault and not (self._imu_fault is TOO_FAST and quantities[Name.IMU].fault):
            quantities[Name.IMU] = quantities[Name.IMU]._replace(state=State.FAULT, fault=self._imu_fault)
        quantities |= self._if_mirrored(quantities)
        faults = {name: quantity.fault for name, quantity in quantities.items() if quantity.fault}
        confirmed = [fault for fault in faults.values() if fault.disables_a_sensor]
        # A confirmed fault explains any suspicion, and a radar that is silenced explains any fault of its mounting.
        silent = any(fault.remedy is Remedy.SILENT for fault in confirmed)
        told = [fault for name, fault in faults.items() if not (silent and name in EXTRINSICS)]
        provisional = [item for verdicts in self._provisional.values() for item in verdicts.items()]
        if self._has_whole_numbers and quantities[Name.DOPPLER_SCALE].state is State.GIVEN:
            provisional.append((Name.DOPPLER_SCALE, Quantity(State.SUSPECT, fault=WHOLE_NUMBERS)))
        for name, verdict in provisional:
            if quantities[name].state is not State.FAULT and not (
                confirmed and verdict.fault and verdict.fault.cause == DISAGREE
            ):
                quantities[name] = quantities[name]._replace(
                    state=verdict.state, fault=verdict.fault or faults.get(name)
                )
                told += [verdict.fault] if verdict.fault and verdict.fault not in told and not silent else []
        is_in_doubt = State.CANDIDATE in (quantities[Name.DOPPLER_SIGN].state, quantities[Name.DOPPLER_SCALE].state)
        if is_in_doubt and self._provisional.get(MotionTest) and not (silent or WHOLE_NUMBERS in told):
            told.append(UNCONFIRMED_FACTOR)
        before, self.calibration = (
            self.calibration,
            replace(
                self._initial,
                quantities=quantities,
                faults=tuple(told),
                is_on_probation=self._settled[Name.ROTATION].state is State.REMEMBERED or self._distrusts_gyro,
            ),
        )
        if any(before.best(name) != self.calibration.best(name) for name in Name if name is not Name.DOPPLER_LIMIT):
            self._refiner = self._new_refiner()
