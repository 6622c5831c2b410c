"""The robot's sensors together: which radars share the state, and when their set-up is studied."""

from collections.abc import Callable
from typing import Any

import numpy as np

from creve_ros.config import Config
from creve_ros.core.calibration.fault import Fault, Remedy
from creve_ros.core.calibration.imu import GYRO_UNIT, NO_GRAVITY, NO_GYRO, ImuWatch
from creve_ros.core.calibration.mounting import DISAGREE, GYRO_AXIS, NAMES, NOT_RIGID
from creve_ros.core.calibration.setup import Work
from creve_ros.core.calibration.watch import SetupWatch
from creve_ros.core.creve.box import BoxSolver
from creve_ros.core.creve.method import Creve
from creve_ros.core.geometry import Mounting, norm, trace
from creve_ros.core.inertial.imu import ImuBuffer
from creve_ros.core.radar.radar import Radar
from creve_ros.core.reference.baselines import Dereve, Rave, Reve
from creve_ros.core.reference.method import Method
from creve_ros.core.reference.paper import CrevePaper
from creve_ros.core.types import Array, Estimate, Solution

_REFERENCES: dict[str, Callable[[Config, Radar, ImuBuffer], Method]] = {
    "creve_paper": CrevePaper,
    "reve": Reve,
    "dereve": Dereve,
    "rave": Rave,
}
MEMORY = 60.0  # s of motion behind self-calibration
_IMU_MEMORY = 5.0  # s kept behind the last scan: for a late radar, and for the tests of a standstill and of the set-up
_SLICE, _SLICE_PERIOD = 1200, 0.09  # scans' worth of calibration that is done at once, and s from one such to the next
_GYRO_CAUSES = {GYRO_UNIT.cause, NO_GYRO.cause, GYRO_AXIS}
_MOUNTING_CAUSES = {DISAGREE.cause, NOT_RIGID.cause, *NAMES}
NO_WHEELS = Fault(
    "wheels", "the robot keeps moving sideways or up, as none on wheels does", "set platform=free", Remedy.NONE
)


class Rig:
    """Call `estimate` for each scan, and then, once the result is on its way, `study`."""

    def __init__(self, config: Config, imu: ImuBuffer | None = None, memory: float = MEMORY) -> None:
        self.config, self.imu, self._memory = config, ImuBuffer() if imu is None else imu, memory
        self.watches: dict[Radar, SetupWatch] = {}
        self.imu_watch = ImuWatch(self.imu)
        self.box = BoxSolver()
        self._reference: Method | None = None
        self._methods: dict[Radar, Creve] = {}  # the trusted radars share one
        self._shadows: dict[Radar, Creve] = {}
        self._unstudied: tuple[Any, ...] | None = None
        self._job: tuple[Radar, Work[None]] | None = None
        self._slice_due = 0.0

    def add_radar(self, config: Config) -> Radar:
        radar = Radar(config)
        if config.method not in _REFERENCES:
            self.watches[radar] = SetupWatch(radar, self.imu, self._memory)
            self._methods[radar] = Creve(self.config, self.imu, self.box)
            self._regroup(radar)
        elif self._reference is None:
            self._reference = _REFERENCES[config.method](self.config, radar, self.imu)
            self.box = self._reference.box
        return radar

    def remove_radar(self, radar: Radar) -> None:
        self.watches.pop(radar, None)
        self._methods.pop(radar, None)
        self._job = self._unstudied = None
        if self._reference and self._reference.radar is radar:
            self._reference = None

    def takes(self, radar: Radar) -> bool:
        """The reference methods only take the first."""
        return self._reference is None or self._reference.radar is radar

    def faults(self, radar: Radar) -> list[Fault]:
        if radar not in self.watches:
            return []
        faults, wheels = self.watches[radar].faults, self._methods[radar].wheels
        unexplained = self.imu_watch.unsteady and (DISAGREE in faults or NOT_RIGID in faults)
        if imu_fault := self.imu_watch.fault or (NO_GRAVITY if unexplained else None):
            return [*self.watches[radar].doppler.faults.values(), imu_fault]
        return [NO_WHEELS] if wheels and wheels.contradicted and not faults else faults

    def placement(self, radar: Radar, estimate: Estimate) -> tuple[Mounting | None, Array | None]:
        """The mounting, unless in doubt; and for an estimate made without the IMU, the gyro's reading if sound."""
        if estimate.inertial or not radar.mounting:
            return radar.mounting, None
        causes = {fault.cause for fault in self.faults(radar) if fault.remedy is Remedy.IMU_IGNORED}
        span = None if causes & _GYRO_CAUSES else self.imu.span(estimate.time, estimate.time)
        return None if causes & _MOUNTING_CAUSES else radar.mounting, span.at(estimate.time)[3:] if span else None

    def retune(self, config: Config) -> None:
        for owner in (self, self._reference, *self._methods.values()):
            if owner:
                owner.config = config

    def estimate(self, radar: Radar, time: float, points: Array, doppler: Array, snr: Array | None) -> Estimate:
        scan, used = radar.admit(time, points, doppler, snr)
        if method := self._methods.get(radar):
            solution, inertial = method.solve(radar, scan, radar.trusted)
            solution = Solution.rejected(scan) if self.watches[radar].doppler.silent else solution
            self._unstudied = (radar, scan, points, doppler, inertial)
        elif self._reference and self.takes(radar):
            solution, inertial = self._reference.solve(scan)
            self._reference.time = scan.time
        else:
            solution, inertial = Solution.rejected(scan), None
        self.imu.forget_before(scan.time - _IMU_MEMORY)

        static = solution.static
        if len(scan) < len(used):
            static = used.copy()
            static[used] = solution.static
        fused = solution.fused or solution
        velocities = (solution.velocity, solution.covariance, fused.velocity, fused.covariance)
        return Estimate(scan.time, solution.status, *velocities, used, static, solution.gamma, inertial)

    def study(self) -> None:
        """Add the last scan to the evidence on the set-up, and do a slice of the long computation on that."""
        if self._unstudied is None:
            return
        (radar, scan, points, doppler, inertial), self._unstudied = self._unstudied, None
        watch, method = self.watches[radar], self._methods[radar]
        predicted = bool(inertial and method.has_hold)
        if inertial and len(scan) and not predicted:  # perhaps through the IMU's fault, so try without it
            method = self._shadows.get(radar) or self._shadows.setdefault(radar, Creve(self.config, self.imu, self.box))
            method.solve(radar, scan, aided=False)
        watch.doppler.observe(scan, method.saw_consensus or self._methods[radar].saw_consensus)
        self.imu_watch.study(radar.time)
        if self.imu_watch.spins:
            watch.mounting.blame(GYRO_UNIT)
        before = radar.reading, radar.pose
        watch.study(scan, points, doppler, method.witnessed, inertial, predicted)
        self.follow_up(radar, *before)
        if self._job is None and not self.imu_watch.fault and (job := watch.mounting.job()):
            self._job = (radar, job)
        if self._job and abs(radar.time - self._slice_due) >= _SLICE_PERIOD:
            self._slice_due, radar = radar.time, self._job[0]
            before = radar.reading, radar.pose
            self._work()
            self.follow_up(radar, *before)

    def follow_up(self, radar: Radar, reading: tuple[float, ...], pose: Mounting) -> None:
        """Act on any change of a radar's set-up since it had this reading and this pose."""
        watch, method = self.watches[radar], self._methods[radar]
        if reading != radar.reading:
            radar.relearn()
            self._job, self._shadows = None, {}
            self._methods[radar] = Creve(self.config, self.imu, self.box)
            self._regroup(radar)
        elif radar.pose is not pose and not method.several and not (radar.trusted and _near(pose, radar.pose)):
            method.remount(pose, radar.pose)
        doubts = watch.mounting.doubts or watch.doppler.silent or self.imu_watch.fault
        if radar.trusted != (trusted := radar.mounting is not None and not doubts):
            radar.trusted = trusted
            self._regroup(radar)

    def _work(self) -> None:
        done = 0
        while self._job and done < _SLICE:
            try:
                worth = next(self._job[1], None)
            except np.linalg.LinAlgError:  # the motion so far says nothing
                worth = None
            if worth is None:
                self._job = None
            done += worth or 0

    def _regroup(self, radar: Radar) -> None:
        """A trusted radar joins the others that are. Any other runs by itself, where it can spoil nothing."""
        methods = self._methods
        peer = next((other for other in methods if other is not radar and other.trusted), None)
        if peer and radar.trusted:
            methods[radar] = methods[peer]
        elif peer and methods[peer] is methods[radar]:
            methods[radar] = Creve(self.config, self.imu, self.box)
        for method in methods.values():
            method.several = list(methods.values()).count(method) > 1


def _near(a: Mounting, b: Mounting) -> bool:
    """Whether the filter can absorb the change from one to the other: some 10 degrees, or 0.3 m."""
    return trace(a.rotation @ b.rotation.T) > 2.97 and norm(a.translation - b.translation) < 0.3
