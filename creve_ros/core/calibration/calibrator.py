"""One radar's self-calibration: it runs the tests and the refiner on the raw data, and gives `States` the verdicts."""

import math
from typing import Any, Final, final

import numpy as np

from creve_ros.core.algebra import Vector3
from creve_ros.core.calibration.advice import WHOLE_NUMBERS, wrong_clock_or_scale
from creve_ros.core.calibration.clouds.doppler_field import DopplerFieldTest, WholeNumberTest
from creve_ros.core.calibration.clouds.range_rate import RangeRateTest
from creve_ros.core.calibration.clouds.range_unit import RangeUnitTest
from creve_ros.core.calibration.clouds.raw_scan import RawScan
from creve_ros.core.calibration.clouds.wrapping import WrappingTest
from creve_ros.core.calibration.imu_health import FROZEN, TOO_FAST, ImuHealth
from creve_ros.core.calibration.motion.against_imu import MotionTest
from creve_ros.core.calibration.motion.analysis import Analysis
from creve_ros.core.calibration.motion.log import MotionLog
from creve_ros.core.calibration.motion.refiner import Refiner, refiner_for
from creve_ros.core.calibration.motion.unknowns import Work
from creve_ros.core.calibration.observation import Observation
from creve_ros.core.calibration.states import AGAINST_IMU, States
from creve_ros.core.calibration.units import DOPPLER_UNITS, is_near
from creve_ros.core.creve.consensus import Consensus
from creve_ros.core.creve.method import Outcome
from creve_ros.core.inertial.mounting import Refinement
from creve_ros.core.inertial.samples import ImuBuffer
from creve_ros.core.radar.radar import Radar
from creve_ros.core.setup.calibration import Calibration
from creve_ros.core.setup.quantity import Name, Quantity, State, Verdicts
from creve_ros.core.types import Doubt, Status

_LEAST_INLIERS: Final = 4  # three points fit any velocity
_LEAST_RANGE: Final = 1e-3
_HARD_TURN: Final = 7.0  # m/s^2 of centripetal acceleration. A gyro in degrees a second soon claims that
_DISTRUST_TIME: Final = 10.0  # s after such a turn
_OF_THE_CLOUDS = (Name.DOPPLER_SIGN, Name.DOPPLER_SCALE, Name.RANGE_UNIT)
_SUSPECTED_BINS: Final = {Name.DOPPLER_SCALE: Quantity(State.SUSPECT, fault=WHOLE_NUMBERS)}


@final
class Calibrator:
    """It never modifies the radar: `Rig` applies `calibration` and `refinement` to that."""

    def __init__(self, radar: Radar, imu: ImuBuffer, imu_health: ImuHealth, memory: float) -> None:
        self._radar, self._imu, self._imu_health = radar, imu, imu_health
        self._states = States(radar.calibration, radar.config.self_calibration)
        self._rng: Any = np.random.default_rng(0)
        self._field, self._whole_numbers, self._wrapping = DopplerFieldTest(imu), WholeNumberTest(), WrappingTest()
        self._range_unit, self._range_rate = RangeUnitTest(), RangeRateTest()
        self._log = MotionLog(imu, memory)
        self._motion = MotionTest(radar, self._log, self._cloud_evidence)
        self._refiner: Refiner | None = refiner_for(radar.calibration, {}, imu, radar.time)
        self._turned_hard_at = -math.inf

    @property
    def calibration(self) -> Calibration:
        return self._states.calibration

    @property
    def refinement(self) -> Refinement | None:
        return self._refiner.refinement if self._refiner and self._radar.config.self_calibration else None

    @property
    def confirming_analysis(self) -> Analysis | None:
        """The latest of the motion, if it has confirmed the set-up up to small shifts in space and time."""
        return self._motion.analysis if self._motion.unconfirmed <= {Name.TRANSLATION, Name.DELAY} else None

    @property
    def rotation_sigmas(self) -> tuple[float, ...]:
        """In rad about the IMU's axes. Empty while nothing is known of the rotation."""
        analysis = self._motion.analysis
        error = self._refiner.refinement.error if self._refiner else analysis.fit.error if analysis else None
        return tuple(np.sqrt(error.rotation.diagonal().to_array()).tolist()) if error else ()

    def add(self, seen: Observation) -> None:
        """The quick tests and the refiner, which take in each scan."""
        imu_fault, distrusts_gyro = self._imu_health.fault, self._has_turned_hard(seen.outcome)
        if self._motion.monitor.alarm and self._imu_health.is_constant:
            imu_fault = imu_fault or FROZEN
        self._states.take_imu(imu_fault, distrusts_gyro)
        seen.find_world_again(self._radar, self._imu, not distrusts_gyro, self._rng)
        self._test_clouds(seen, imu_is_sound=not imu_fault)
        if self._imu_health.fault not in (None, TOO_FAST):
            self._log.skip_imu(self._radar.time)
        elif seen.world and self._log_motion(seen.world):
            self._refine(seen.world, seen)
            verdicts = self._motion.watch(
                self.calibration, not seen.is_as_predicted, self._is_contradicted, seen.outcome.inertial
            )
            self._take(AGAINST_IMU, verdicts)

    def job(self) -> Work[None] | None:
        """The long computation that is due, if one is. It may be done in slices between later scans."""
        work = self._motion.job(self.calibration, self._refiner_agrees)
        return None if work is None else self._finish(self._motion, work)

    def conclude(self) -> None:
        """At the end of a recording, analyse all of its motion."""
        if self._imu_health.fault in (None, TOO_FAST):
            self._take(AGAINST_IMU, self._motion.conclude(self.calibration))

    def evidence(self) -> dict[str, float]:
        """Each sequential test's present evidence against the set-up, in nats."""
        monitor = self._motion.monitor
        return {
            "sign, scale and unit": self._range_rate.ratio_test.for_alternative,
            "compensated Doppler": self._range_rate.compensation_test.for_alternative,
            "wrapping": self._wrapping.wraps.for_alternative,
            "radar against IMU": monitor.test.for_alternative,
        }

    def _take(self, test: str, verdicts: Verdicts | None) -> None:
        """The refiner starts anew from any value that changes."""
        before = self.calibration
        self._states.take(test, verdicts)
        now = self.calibration
        if now is not before and any(
            before.best(name) != now.best(name) for name in Name if name is not Name.DOPPLER_LIMIT
        ):
            self._restart_refiner()

    # The clouds alone

    def _test_clouds(self, seen: Observation, imu_is_sound: bool) -> None:
        scan, radar, settings = seen.scan, self._radar, self._radar.config.radar
        has_consensus = seen.outcome.has_consensus or seen.world is not None
        self._take("field", self._field.add(scan, has_consensus, imu_is_sound, self.calibration))
        if settings.doppler_scale == 1 and not settings.doppler_step:
            self._take("bins", _SUSPECTED_BINS if self._whole_numbers.add(scan.time, seen.doppler) else {})
        self._take_of_clouds(
            "wrapping", self._wrapping.add(scan, seen.world, seen.is_as_predicted, radar, self.calibration)
        )
        if scan.time >= self._range_unit.due:
            whole = RawScan(scan.time, seen.points, seen.doppler, _LEAST_RANGE)
            self._take_of_clouds("range unit", self._range_unit.add(whole, self.calibration))
        if self._is_contradicted or seen.has_lost_world:
            self._range_rate.hurry(scan.time)
        if self._range_rate.wants(scan.time) and not self._wrapping.suspects and (raw := self._raw_scan(seen)):
            step = radar.doppler_step / abs(radar.calibration.doppler_factor)
            verdicts = self._range_rate.add(raw, self.calibration, step, self._refiner_agrees and seen.is_as_predicted)
            self._take_of_clouds("range rate", self._hold_back_unconfirmed(verdicts, step))

    def _raw_scan(self, seen: Observation) -> RawScan | None:
        calibration, gate = self._radar.calibration, self._radar.config.gate
        nearest = max(gate.min_range, _LEAST_RANGE) / calibration.best(Name.RANGE_UNIT)
        raw = RawScan(seen.scan.time, seen.points, seen.doppler, nearest)
        if not calibration.best(Name.DOPPLER_LIMIT):
            return raw
        if not (seen.world and calibration.period):  # only the world's velocity says how often each point has wrapped
            return None
        factor = calibration.doppler_factor
        return raw.unwrapped(seen.world.velocity.to_array() / factor, calibration.period / factor)

    def _cloud_evidence(self, doppler_factor: float, other: float) -> float:
        unit = self.calibration.best(Name.RANGE_UNIT)
        return self._range_rate.signed_evidence(doppler_factor / unit, other / unit)

    def _hold_back_unconfirmed(self, verdicts: Verdicts | None, doppler_step: float) -> Verdicts | None:
        """A Doppler factor from the clouds stays a candidate while the IMU contradicts it.

        The clouds cannot tell Doppler's scale from the rate of their stamps. So a new scale needs an IMU on the same
        clock, or else has to be a known unit, or that of whole bins.
        """
        settled, time = self._states.settled, self._radar.time
        if not verdicts or not (changed := self._states.changed(verdicts) - {Name.RANGE_UNIT}):
            return verdicts
        sign, scale, _ = [verdicts.get(name, settled[name]).value for name in _OF_THE_CLOUDS]
        if self._motion.vetoes(sign * scale, self.calibration):
            return dict.fromkeys(changed, Quantity(State.CANDIDATE))
        name = Name.DOPPLER_SCALE
        is_a_unit = scale == self.calibration.given[name] or scale in DOPPLER_UNITS or is_near(doppler_step, 1.0)
        if name in changed and not (is_a_unit or self._imu.span(time, time)):
            return verdicts | {name: Quantity(State.SUSPECT, fault=wrong_clock_or_scale(settled[name].value, scale))}
        return verdicts

    def _take_of_clouds(self, test: str, verdicts: Verdicts | None) -> None:
        """If the clouds have been misread, whatever followed from their velocities starts anew."""
        if verdicts is None:
            return
        changed, limit, settled = self._states.changed(verdicts), Name.DOPPLER_LIMIT, self._states.settled
        was_misread = bool(changed - {limit} or (changed and not (verdicts[limit].value and settled[limit].value)))
        if was_misread:
            self._states.forget_motion()
            self._log.clear()
            self._motion, self._turned_hard_at = MotionTest(self._radar, self._log, self._cloud_evidence), -math.inf
            if limit in changed:
                self._range_rate = RangeRateTest()
        self._states.take(test, verdicts)
        if was_misread:
            self._restart_refiner()

    # Against the IMU

    @property
    def _refiner_agrees(self) -> bool:
        return self._refiner is not None and self._refiner.agrees

    @property
    def _is_contradicted(self) -> bool:
        return self._refiner is not None and self._refiner.contradicts

    def _has_turned_hard(self, outcome: Outcome) -> bool:
        """Whether the gyro has of late read a harder turn than robots usually make, with the rotation unverified."""
        radar = self._radar
        if self._states.is_rotation_verified:
            return False
        if outcome.inertial and outcome.solution.status is not Status.REJECTED:
            velocity = radar.frame.rotation.times(Vector3.of(outcome.solution.velocity))
            if Vector3.of(outcome.inertial.angular_velocity).cross(velocity).norm() > _HARD_TURN:
                self._turned_hard_at = radar.time
        return radar.time < self._turned_hard_at + _DISTRUST_TIME

    def _log_motion(self, world: Consensus) -> bool:
        """Returns whether the scan is of any use for that."""
        radar = self._radar
        if self._states.is_unreadable or world.inliers < _LEAST_INLIERS or not self._imu.samples:
            return False
        moving = world.velocity.norm() > radar.sensor.zero_threshold
        self._log.add(radar.given_time, world.measurement, radar.calibration.doppler_factor, moving)
        return True

    def _refine(self, world: Consensus, seen: Observation) -> None:
        """Only from scans whose world is not in doubt.

        A small error of the mounting can also raise `Doubt.FLOOR`, and until the rotation has been verified, that is
        the likelier cause. Such a scan is no outlier either while the refiner is still correcting such an error.
        """
        refiner, radar, outcome = self._refiner, self._radar, seen.outcome
        is_floor = outcome.doubt is Doubt.FLOOR
        if refiner is None:
            return
        is_in_doubt = self._states.is_rotation_verified if is_floor else outcome.doubt is not None
        if outcome.inertial is None or world is not outcome.world or is_in_doubt:
            refiner.interrupt()
            if (is_floor and not refiner.is_still_correcting(radar.frame)) or seen.has_lost_world:
                refiner.add_outlier(min(radar.interval, 1.0))
            return
        distortion = radar.sensor.noise.distortion_covariance(world.velocity)
        if refiner.add(radar.given_time, world, distortion, outcome.inertial, outcome.imu_noise):
            self._take("refiner", refiner.verdicts(self._states.settled))

    def _finish(self, test: MotionTest, work: Work[Verdicts]) -> Work[None]:
        verdicts = yield from work
        if test is self._motion:  # else the clouds have been misread, and it has been replaced
            self._take(AGAINST_IMU, verdicts)
            if self._refiner and self._refiner.cannot_explain_motion and self.confirming_analysis:
                self._restart_refiner()  # as it is the refiner that was wrong

    def _restart_refiner(self) -> None:
        errors = {name: fit.error for name, fit in self._motion.sources.items()}
        self._refiner = refiner_for(self.calibration, errors, self._imu, self._radar.time)
