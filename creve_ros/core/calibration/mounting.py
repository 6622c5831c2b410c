"""Learning one radar's mounting, delay and sign from the motion, and overruling what the motion contradicts."""

import math
from collections.abc import Collection
from dataclasses import replace
from typing import Any

import numpy as np

from creve_ros.core.calibration import guard
from creve_ros.core.calibration.analysis import (
    SOUND,
    UNDECIDED,
    Analysis,
    analyse,
    contradicted,
    errors,
    revealed,
    revealed_axes,
    usable_translation,
)
from creve_ros.core.calibration.doppler import DopplerWatch
from creve_ros.core.calibration.fault import Fault, Remedy, setting
from creve_ros.core.calibration.guess import stays_level
from creve_ros.core.calibration.imu import GYRO_UNIT
from creve_ros.core.calibration.log import MotionLog
from creve_ros.core.calibration.setup import DELAY, TRANSLATION, Setup, Work
from creve_ros.core.calibration.smoother import Fit, Smoother
from creve_ros.core.geometry import Mounting, norm, to_quaternion
from creve_ros.core.radar.radar import Radar
from creve_ros.core.types import Array, Inertial

NAMES = ("mounting.rotation_xyzw", "mounting.translation", "radar.delay")
GYRO_AXIS = "gyro axis"
DISAGREE = Fault("disagree", "radar and IMU disagree", "keep moving, so that the cause can show", Remedy.IMU_IGNORED)
NOT_RIGID = Fault(
    "not rigid",
    "radar and IMU disagree under any mounting, delay or sign",
    "check that they are on the same rigid rig, and on clocks within 2 s of each other",
    Remedy.IMU_IGNORED,
)
NEGATED = Fault(
    "accel sign",
    "the accelerometer is negated, so that it reads gravity downwards",
    "have the IMU's driver follow REP-145, with +9.81 m/s^2 upwards at rest",
    Remedy.IMU_IGNORED,
)
_FIRST_SURVEY, _LEAST_WAIT = 3.0, 1.5  # s of motion before the first survey, and at least between two
_GROWTH, _LONGEST_WAIT = 0.3, 30.0  # the wait is this share of all motion so far, and at most so many s
_SETTLED_GROWTH, _LONGEST_SETTLED_WAIT = 0.9, 600.0  # the same once the rotation is revealed, and the guard watches
_RIPENING = 20.0  # s of motion for which a rough translation may still improve, before it is offered to be kept
_FOLLOWED = 8.0  # s of motion in each fit of the delay alone
_FOLLOW_EVERY, _FOLLOW_SELDOM = 4.0, 30.0  # s between those while the delay moves or scans surprise, and otherwise


class MountingWatch:
    def __init__(self, radar: Radar, doppler: DopplerWatch, log: MotionLog) -> None:
        self.faults: dict[str, Fault] = {}  # by cause
        self.learned: set[str] = set()  # of `NAMES`, those that are ours
        self.sign_revealed = False  # whether the other sign fits the IMU clearly worse
        self.inertial: Inertial | None = None  # the filter's latest, whose biases serve until there is a fit
        self._bias: Array | None = None
        self._ripe_at = math.inf  # s of motion
        self._radar, self._doppler, self._log = radar, doppler, log
        self.given = self.current
        self._mounted = radar.mounting is not None
        self.restart()

    def restart(self) -> None:
        """Drop the conclusions so far, as the clouds have been misread."""
        moved, self.faults, self._guard, self._settled = self._log.moved, {}, guard.Guard(), False
        self._suspected: set[str] = set()
        self._since = self._guard_due = self._wary_until = moved
        self._survey_due, self._followed, self._follow_wait = moved + _FIRST_SURVEY, moved, _FOLLOWED

    @property
    def current(self) -> Setup:
        radar = self._radar
        bias = self._bias if self._bias is not None else self.inertial.bias if self.inertial else np.zeros(6)
        return Setup(radar.pose.rotation, radar.pose.translation, radar.delay, radar.sign, bias)

    @property
    def doubts(self) -> bool:
        """Whether the IMU must not predict this radar's velocity."""
        return bool(self.faults) and any(fault.remedy is Remedy.IMU_IGNORED for fault in self.faults.values())

    @property
    def is_ripe(self) -> bool:
        """Whether what has been learned is as good as it will soon be."""
        return self._log.moved >= self._ripe_at

    def parameters(self, setup: Setup) -> dict[str, Any]:
        return {
            NAMES[0]: [round(value, 6) + 0.0 for value in to_quaternion(setup.rotation)],
            NAMES[1]: [round(value, 4) + 0.0 for value in setup.translation.tolist()],
            NAMES[2]: round(float(self._radar.config.radar.delay + setup.delay), 4) + 0.0,
            "radar.doppler_sign": int(setup.sign),
        }

    def guard(self, surprised: bool) -> None:
        """While a set-up that has been borne out keeps predicting the scans, there is nothing to suspect."""
        log, radar, was_tripped = self._log, self._radar, self._guard.tripped
        if surprised or not self._settled:
            self._wary_until = log.moved + guard.WINDOW
        if surprised:
            self._follow_wait = max(self._follow_wait - _FOLLOW_EVERY, _FOLLOW_EVERY)
        if not self._guard_due <= log.moved <= self._wary_until or not radar.mounting or GYRO_UNIT.cause in self.faults:
            return
        self._guard_due = log.moved + guard.EVERY
        if evidence := log.evidence(radar.noise.rays, guard.WINDOW + max(-radar.delay, 0.0)):
            self._guard.test(evidence, self.current, self._settled)
        if self._guard.tripped and not was_tripped:
            if self._settled:  # something has changed, so the older motion would only mislead
                log.keep(_FIRST_SURVEY)
            self._settled, self._since, self._survey_due = False, log.moved, log.moved + 1
            if not self.doubts:
                self.faults[DISAGREE.cause] = DISAGREE
        elif was_tripped and not self._guard.tripped:
            self._clear(DISAGREE, NOT_RIGID)

    def job(self) -> Work[None] | None:
        """The long computation that is due, if one is."""
        moved, radar = self._log.moved, self._radar
        if moved >= self._survey_due and (radar.mounting or radar.config.self_calibration):
            growth, longest = (_SETTLED_GROWTH, _LONGEST_SETTLED_WAIT) if self._settled else (_GROWTH, _LONGEST_WAIT)
            self._survey_due = moved + min(max(growth * (moved - self._since), _LEAST_WAIT), longest)
            return self._survey()
        if moved >= self._followed + self._follow_wait and radar.trusted:
            self._followed, self._follow_wait = moved, min(1.5 * self._follow_wait, _FOLLOW_SELDOM)
            return self._follow()
        return None

    def analyse(self, search: bool) -> Work[Analysis | None]:
        radar = self._radar
        if not (evidence := self._log.evidence(radar.noise.rays)):
            return None
        wheeled = radar.config.platform == "wheeled"
        return (yield from analyse(evidence, self.current, radar.mounting is not None, wheeled, search))

    def conclude(self, analysis: Analysis, final: bool = False) -> Fit | None:
        """Name what the analysis shows to be wrong, and adopt what it reveals. Returns the fit, if that holds.

        A new finding must come twice in a row, unless it is sharp or this is `final`:
        early on, a wrong one often fits as well.
        """
        fit, findings = analysis.fit, self._findings(analysis)
        news, suspected = findings - {*self.faults, *self.learned}, self._suspected
        self._suspected, sharp = findings, len(findings) == 1 and revealed(fit)[0] and analysis.improves
        if news and (UNDECIDED in findings or not (final or findings == suspected or sharp)):
            self._survey_due = (
                min(self._survey_due, self._log.moved + _LEAST_WAIT) if findings != suspected else self._survey_due
            )
            return None
        if analysis.gyro_fault:
            problem = f"the gyro's {analysis.gyro_fault} axis is reversed against the accelerometer's"
            reversed_axis = Fault(GYRO_AXIS, problem, "correct that sign in the IMU's driver", Remedy.IMU_IGNORED)
            self.blame(GYRO_UNIT if analysis.gyro_fault == "unit" else reversed_axis)
        elif NOT_RIGID.cause in findings:
            self.blame(NOT_RIGID)
        elif analysis.agrees and (settled := self._signed(analysis, final)):
            self.faults = {cause: fault for cause, fault in self.faults.items() if cause in NAMES or fault is DISAGREE}
            self._adopt(fit := settled, range(3), analysis.improves)
            self.sign_revealed = not (analysis.mirror or stays_level(analysis.evidence))
            self._settled = (self._settled or revealed(fit)[0]) and not self.doubts
            return fit
        return None

    def blame(self, fault: Fault) -> None:
        """It stands until a survey finds that radar and IMU agree."""
        self.faults, self._settled = {fault.cause: fault}, False

    def _findings(self, analysis: Analysis) -> set[str]:
        fit, radar = analysis.fit, self._radar
        if analysis.gyro_fault:
            return {{"unit": GYRO_UNIT.cause, UNDECIDED: UNDECIDED}.get(analysis.gyro_fault, GYRO_AXIS)}
        if not analysis.agrees:
            lasting = analysis.evidence.duration > 2 * _FOLLOWED and (self._guard.tripped or not radar.mounting)
            return {NOT_RIGID.cause} if lasting else set()
        if not (analysis.improves and radar.mounting):
            return set()
        if fit.setup.sign != radar.sign:
            return {NEGATED.cause}
        wrong = {name for name, off in zip(NAMES, contradicted(fit, self.current)) if off}
        # Several faults at once, none of them sharp, are likelier one that has not been thought of.
        return wrong if revealed(fit)[0] or wrong in ({NAMES[0]}, {NAMES[2]}) else {UNDECIDED}

    def _signed(self, analysis: Analysis, final: bool) -> Fit | None:
        """The fit that goes with the right Doppler sign.

        Against the IMU, a flipped Doppler and a negated accelerometer only differ in the lever arm's sign, and in a
        plane a radar turned half round looks like both. The clouds tell them apart, given time.
        """
        fit, given = analysis.fit, self.given
        if fit.setup.sign == self._radar.sign:
            return fit
        # While the rotation is in doubt, a mirror image of the truth may well fit best.
        if not (analysis.improves and (self._mounted or revealed(fit)[0])):
            return None
        same, opposite = (contradicted(fit, replace(given, translation=k * given.translation))[1] for k in (1, -1))
        lever_reversed, backed = same and not opposite, self._doppler.backs_the_sign
        if not (backed or lever_reversed):
            waited = final or self._doppler.leans_against or analysis.evidence.duration > _FOLLOWED
            if not (waited and self._doppler.flip()):
                return None
            self._guard_anew()
            return fit
        if analysis.mirror and not lever_reversed:
            return analysis.mirror
        self.blame(NEGATED)
        return None

    def _survey(self) -> Work[None]:
        sign = self._radar.sign
        if (analysis := (yield from self.analyse(search=not self._settled))) and sign == self._radar.sign:
            self.conclude(analysis)

    def _follow(self) -> Work[None]:
        """A delay may drift or jump, so it is also fitted to the latest motion alone."""
        if evidence := self._log.evidence(self._radar.noise.rays, _FOLLOWED):
            current = self.current
            smoother, free = Smoother(evidence, False, current), np.arange(7) == DELAY
            fit = yield from smoother.fit(current, 1, free)
            if errors(fit, current)[2] > 0:
                self._follow_wait, fit = _FOLLOW_EVERY, (yield from smoother.fit(fit.setup, 4, free))
            if (
                errors(fit, current)[2]
                and revealed(fit)[2]
                and self._settled
                and fit.cost < SOUND * len(evidence.times)
            ):
                self._adopt(fit, [2], True)
                if self._radar.delay != current.delay:
                    self._log.keep(_FOLLOWED)

    def _adopt(self, fit: Fit, parts: Collection[int], improves: bool) -> None:
        radar, found, before = self._radar, fit.setup, self.current
        known, corrects = revealed(fit), radar.config.self_calibration
        wrong = [off and (improves or name in self.faults) for name, off in zip(NAMES, contradicted(fit, self.given))]
        if not (known[0] or radar.mounting):
            return
        known[1] = known[0] or not wrong[0]
        usable = usable_translation(fit, wrong[1] or not self._mounted)
        found = replace(found, translation=np.where(usable, found.translation, before.translation))
        known[2] = known[2] or wrong[2]
        for part in parts:
            name, given = NAMES[part], self._mounted or part == 2
            if corrects and known[part] and (wrong[part] or name in self.learned or not given):
                self.learned.add(name)
            if given and wrong[part] and (self._mounted or radar.config.radar.delay):
                self._name(part, fit, found, name in self.learned)
            elif name not in self.learned:
                self.faults.pop(name, None)
        if self.learned:
            rough = NAMES[1] in self.learned and np.count_nonzero(revealed_axes(fit)[TRANSLATION]) < 2
            self._ripe_at = min(self._ripe_at, self._log.moved + _RIPENING * rough)
        take = [part in parts and NAMES[part] in self.learned and known[part] for part in range(3)]
        if take[0] or take[1]:
            radar.mounting = Mounting(
                (found if take[0] else before).rotation, (found if take[1] else before).translation
            )
        radar.delay, self._bias = found.delay if take[2] else before.delay, found.bias if known[0] else self._bias
        if any(contradicted(replace(fit, setup=self.current), before)):
            self._guard_anew()

    def _guard_anew(self) -> None:
        self._guard = guard.Guard()
        self._clear(DISAGREE)

    def _name(self, part: int, fit: Fit, found: Setup, corrected: bool) -> None:
        given, name = self.given, NAMES[part]
        problem = (
            f"the given rotation is {math.degrees(norm(found.turn_from(given))):.0f} degrees off",
            f"the given translation is {norm(found.translation - given.translation):.2f} m off",
            f"the radar's stamps are {abs(found.delay):.3f} s too {'late' if found.delay > 0 else 'early'}",
        )[part]
        fix = setting(name, self.parameters(found)[name]) + ("" if revealed(fit)[part] or part == 1 else ", roughly")
        remedy = (
            Remedy.CORRECTED if corrected else Remedy.IMU_IGNORED if part == 0 or self._guard.tripped else Remedy.NONE
        )
        self.faults[name] = Fault(name, problem, fix, remedy)
        if remedy is Remedy.IMU_IGNORED:
            self._clear(DISAGREE)

    def _clear(self, *faults: Fault) -> None:
        for fault in faults:
            self.faults.pop(fault.cause, None)
