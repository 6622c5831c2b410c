"""The robot's sensors together: which radars share the state, and when each one's calibration is applied."""

import math
from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import Any, Final, final

import numpy as np

from creve_ros.config import Config
from creve_ros.core.algebra import Matrix3, Vector3, outer
from creve_ros.core.calibration.calibrator import Calibrator
from creve_ros.core.calibration.imu_health import ImuHealth
from creve_ros.core.calibration.motion.unknowns import Work
from creve_ros.core.calibration.observation import Observation
from creve_ros.core.creve.box import BoxSolver
from creve_ros.core.creve.method import Creve
from creve_ros.core.creve.smoothing import Revise
from creve_ros.core.creve.wheel_odometry import WheelOdometry
from creve_ros.core.inertial.mounting import Mounting
from creve_ros.core.inertial.samples import ImuBuffer, ImuSample
from creve_ros.core.inertial.wheel_speeds import WheelSpeeds
from creve_ros.core.probation import Probation
from creve_ros.core.radar.radar import Radar
from creve_ros.core.reference.baselines import Dereve, Rave, Reve
from creve_ros.core.reference.method import Method
from creve_ros.core.reference.paper import CrevePaper
from creve_ros.core.setup.calibration import Calibration
from creve_ros.core.setup.fault import Fault, Remedy
from creve_ros.core.setup.quantity import Name, State
from creve_ros.core.types import Array, Doubt, Estimate, Inertial, Solution, Status

_REFERENCES: dict[str, Callable[[Config, Radar, ImuBuffer], Method]] = {
    "creve_paper": CrevePaper,
    "reve": Reve,
    "dereve": Dereve,
    "rave": Rave,
}
MEMORY: Final = 60.0  # s of motion behind self-calibration
_IMU_MEMORY: Final = (
    5.0  # s kept behind the last scan: for a late radar, and for the tests of a standstill and of the set-up
)
_SLICE: Final = 1600.0  # units of `Work` that are at most done after one scan: a few milliseconds
_SLICE_PERIOD: Final = 0.09  # s at least between two slices, with one radar
_WORK_RATE: Final = 30_000.0  # units a second, with several radars
_ABSORBED_TURN: Final = math.radians(10)  # by which a mounting may turn without a restart of the filter
_ABSORBED_SHIFT: Final = 0.3  # m by which it may move
NO_WHEELS = Fault(
    "wheels",
    "the robot keeps moving sideways or up, which a robot on wheels does not do",
    "set platform=free",
    Remedy.NONE,
)


@final
class Rig:
    """Call `estimate` for each scan, and then, once the result is on its way, `calibrate`."""

    def __init__(
        self, config: Config, imu: ImuBuffer | None = None, memory: float = MEMORY, revise: Revise | None = None
    ) -> None:
        self.config, self.imu, self._memory = config, ImuBuffer() if imu is None else imu, memory
        self.calibrators: dict[Radar, Calibrator] = {}  # none with a reference method
        self.imu_health = ImuHealth(self.imu)
        self.wheel_speeds = WheelSpeeds(config.wheels.scale, bool(config.wheels.topic))
        self.box = BoxSolver()
        self._revise = revise
        self._reference: Method | None = None
        self._methods: dict[Radar, Creve] = {}  # the radars that use the IMU share one
        self._probations: dict[Radar, Probation] = {}
        self._latest: tuple[Radar, Observation] | None = None  # for its calibrator
        self._job: tuple[Radar, Work[None]] | None = None
        self._sliced_at: dict[Radar, float] = {}  # the time of the latest scan that a slice followed

    def add_radar(self, config: Config, remembered: Mapping[Name, Any] | None = None) -> Radar:
        """`remembered` are values that an earlier run has verified."""
        radar = Radar(config, remembered)
        if config.method not in _REFERENCES:
            self.calibrators[radar] = Calibrator(radar, self.imu, self.imu_health, self._memory)
            self._methods[radar] = self._new_method()
            self._regroup(radar)
        elif self._reference is None:
            self._reference = _REFERENCES[config.method](self.config, radar, self.imu)
            self.box = self._reference.box
        return radar

    def remove_radar(self, radar: Radar) -> None:
        self.calibrators.pop(radar, None)
        self._methods.pop(radar, None)
        self._sliced_at.pop(radar, None)
        self._probations.pop(radar, None)
        self._job = self._latest = None
        self._count_radars()
        if self._reference and self._reference.radar is radar:
            self._reference = None

    def takes(self, radar: Radar) -> bool:
        """The reference methods only take the first."""
        return self._reference is None or self._reference.radar is radar

    def faults(self, radar: Radar) -> tuple[Fault, ...]:
        """Those of the wheels count as the first radar's."""
        faults, method = radar.calibration.faults, self._methods.get(radar)
        wheels = method.tracker.wheels if method and self.config.platform == "wheeled" else None
        faults = (NO_WHEELS,) if not faults and wheels and wheels.are_absent else faults
        odometry = self.wheel_odometry if radar is next(iter(self._methods), None) else None
        return (*faults, odometry.faults.fault) if odometry and odometry.faults.fault else faults

    def is_in_doubt(self, radar: Radar, doubt: Doubt | None) -> bool:
        """Whether a fault or a suspicion stands against that radar's set-up, the IMU or the choice of the world.

        `doubt` is the latest scan's. A fault that has been corrected does not count. A floor that seems to accelerate
        does until the set-up is verified, as a wrong mounting or sign looks like that at first.
        """
        calibration, probation = radar.calibration, self._probations.get(radar)
        if doubt and not (doubt is Doubt.FLOOR and calibration.state(Name.ROTATION) is State.VERIFIED):
            return True
        has_fault = any(fault.remedy is not Remedy.CORRECTED for fault in calibration.faults)
        return has_fault or self.imu_fault is not None or (probation is not None and probation.speaks_against_imu)

    @property
    def wheel_odometry(self) -> WheelOdometry | None:
        """That of the radars which use the IMU, or else the first radar's. None without wheel speeds."""
        if not (self.wheel_speeds.are_expected and self._methods):
            return None
        aided = [method for radar, method in self._methods.items() if radar.calibration.uses_imu]
        return (aided or list(self._methods.values()))[0].wheel_odometry

    @property
    def imu_fault(self) -> Fault | None:
        """What its samples show, or what any radar has confirmed."""
        found = [radar.calibration.imu_fault for radar in self.calibrators]
        return self.imu_health.fault or next(filter(None, found), None)

    @property
    def gyro_is_sound(self) -> bool:
        fault = self.imu_fault
        return not (fault and fault.spoils_gyro)

    def retune(self, config: Config) -> None:
        for owner in (self, self._reference, *self._methods.values()):
            if owner:
                owner.config = config

    def add_imu(self, samples: list[ImuSample]) -> list[ImuSample]:
        """Returns those that are used."""
        if self.config.method not in _REFERENCES:
            return self.imu_health.add(samples)
        for sample in samples:
            self.imu.add(sample)
        return samples

    def estimate(self, radar: Radar, time: float, points: Array, doppler: Array, snr: Array | None) -> Estimate:
        scan, used = radar.admit(time, points, doppler, snr)
        doubt: Doubt | None = None
        if method := self._methods.get(radar):
            outcome = method.solve(radar, scan, radar.calibration.uses_imu and not self.imu_health.fault)
            solution, inertial, doubt = outcome.solution, outcome.inertial, outcome.doubt
            if self._is_on_probation(method):
                if radar not in self._probations:
                    self._probations[radar] = Probation(radar, self.imu, self.box)
                solution, doubt = self._probations[radar].choose(solution, doubt, points, doppler, snr)
            else:
                self._probations.pop(radar, None)
            solution = _despite_faults(solution, radar.calibration)
            self._latest = (radar, Observation(points, doppler, scan, outcome))
        else:
            assert self._reference and self.takes(radar)
            solution, inertial = self._reference.solve(scan)
            self._reference.time = scan.time
        self.imu.forget_before(scan.time - radar.interval - _IMU_MEMORY)

        static = solution.static
        if len(scan) < len(used):
            static = used.copy()
            static[used] = solution.static
        status, velocity, covariance, _, fused, gamma, from_wheels = solution
        odometry = self.wheel_odometry
        _require_finite(solution, inertial)
        fused_velocity, fused_covariance = (
            (fused.mean.to_array(), fused.covariance.to_array()) if fused else (velocity, covariance)
        )
        estimate = Estimate(
            scan.time,
            status,
            velocity,
            covariance,
            fused_velocity,
            fused_covariance,
            used,
            static,
            gamma,
            inertial,
            doubt,
            wheel_slip=odometry is not None and odometry.is_slipping,
            from_wheels=from_wheels,
        )
        return self._revise(estimate, method) if method and self._revise else estimate

    def _new_method(self) -> Creve:
        return Creve(self.config, self.imu, self.box, self.wheel_speeds)

    def _is_on_probation(self, method: Creve) -> bool:
        """One radar's doubt is that of all which share its tracks."""
        return any(own is method and radar.calibration.is_on_probation for radar, own in self._methods.items())

    def calibrate(self) -> None:
        """Give the latest scan to its calibrator, and do a slice of any long computation."""
        if self._latest is None:
            return
        (radar, seen), self._latest = self._latest, None
        self.calibrators[radar].add(seen)
        self._apply(radar)
        self._methods[radar].follow_refinement(radar)
        self._job = self._job or self._next_job()
        if self._job and (units := self._slice_after(radar)):
            self._sliced_at[radar], (owner, job) = radar.time, self._job
            haste = 2 if owner.calibration.mounting_in_doubt else 1  # the IMU is not used until this has decided
            self._job = self._job if _advance(job, haste * units) else None
            self._apply(owner)

    def _slice_after(self, radar: Radar) -> float:
        """The work that may follow this radar's scan. With several radars, it must end before another's scan comes."""
        if len(self.calibrators) > 1:
            return min(_WORK_RATE * radar.interval / len(self.calibrators), _SLICE)
        return _SLICE if abs(radar.time - self._sliced_at.get(radar, 0.0)) >= _SLICE_PERIOD else 0.0

    def _next_job(self) -> tuple[Radar, Work[None]] | None:
        """The radars take turns."""
        for radar, calibrator in self.calibrators.items():
            if job := calibrator.job():
                self.calibrators[radar] = self.calibrators.pop(radar)  # to the end of the line
                return radar, job
        return None

    def conclude(self) -> None:
        """At the end of a recording, calibrate on all that it has shown."""
        self._job = None
        for radar, calibrator in self.calibrators.items():
            with suppress(np.linalg.LinAlgError):  # the motion says nothing
                calibrator.conclude()
            self._apply(radar)

    def _apply(self, radar: Radar) -> None:
        """Give a radar its calibrator's latest results. Nothing else changes a radar's set-up."""
        calibrator = self.calibrators[radar]
        if calibrator.calibration is not radar.calibration:
            self._recalibrate(radar, calibrator.calibration)
        if refinement := calibrator.refinement:
            radar.refine(refinement)

    def _recalibrate(self, radar: Radar, calibration: Calibration) -> None:
        method, frame = self._methods[radar], radar.frame
        used_imu = radar.calibration.uses_imu
        if radar.calibrate(calibration):
            self._methods[radar] = self._new_method()
        elif radar.frame is not frame and not method.several_radars and not (used_imu and _near(frame, radar.frame)):
            method.remount(frame, radar.frame)
        self._regroup(radar)

    def _regroup(self, radar: Radar) -> None:
        """A radar that uses the IMU joins the others that do. Any other runs by itself, where it can spoil nothing."""
        methods = self._methods
        peer = next((other for other in methods if other is not radar and other.calibration.uses_imu), None)
        if peer and radar.calibration.uses_imu:
            methods[radar] = methods[peer]
        elif peer and methods[peer] is methods[radar]:
            methods[radar] = self._new_method()
        self._count_radars()

    def _count_radars(self) -> None:
        methods = list(self._methods.values())
        for method in methods:
            method.several_radars = methods.count(method) > 1


def _advance(job: Work[None], units: float) -> bool:
    """Do one slice of it. Returns whether any is left."""
    done = 0
    with suppress(StopIteration, np.linalg.LinAlgError):  # the second if the motion so far says nothing
        while done < units:
            done += next(job)
        return True
    return False


def _despite_faults(solution: Solution, calibration: Calibration) -> Solution:
    """Nothing while the velocity is taken to be wrong, and a wider covariance if the data cannot decide that."""
    if calibration.suppresses_output:
        return Solution.rejected(len(solution.static))
    if not calibration.speed_error or solution.status is Status.REJECTED:
        return solution
    more, fused = outer(Vector3.of(solution.velocity).scaled(calibration.speed_error)), solution.fused
    return solution._replace(
        covariance=solution.covariance + more.to_array(), fused=fused.widened(more) if fused else None
    )


def _require_finite(solution: Solution, inertial: Inertial | None) -> None:
    total = 0.0  # any NaN or infinity reaches it
    if solution.status is not Status.REJECTED:
        total += Matrix3.of(solution.covariance).quadratic(Vector3.of(solution.velocity))
    if fused := solution.fused:
        total += fused.covariance.quadratic(fused.mean)
    if inertial:
        total += inertial.tilt_sigma + inertial.heading_sigma  # which are computed from gravity and the covariance
    if not math.isfinite(total):
        raise ArithmeticError("the result is not finite")


def _near(a: Mounting, b: Mounting) -> bool:
    """Whether the filter can absorb the change from one to the other."""
    turn, shift = a.offset_to(b)
    return turn.norm() < _ABSORBED_TURN and shift.norm() < _ABSORBED_SHIFT
