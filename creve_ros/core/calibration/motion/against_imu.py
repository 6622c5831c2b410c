"""Radar against IMU: the test of the mounting, the delay, Doppler's sign and scale, and the IMU's scales.

A monitor tests the current set-up whenever scans are not as predicted. While something is unknown or contradicted, an
analysis fits all of them to the logged motion now and then. What that would change is only a candidate, until it has
predicted later motion better than the current set-up does.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from creve_ros.core.calibration.motion import cusum
from creve_ros.core.calibration.motion.analysis import (
    TRIAL_ROUNDS,
    Analysis,
    Hypotheses,
    analyse,
    beats,
    is_sound,
)
from creve_ros.core.calibration.motion.disagreement import disagreement
from creve_ros.core.calibration.motion.log import MotionLog, MotionWindow
from creve_ros.core.calibration.motion.observability import contradicted, is_excited, is_observable
from creve_ros.core.calibration.motion.signs import CloudEvidence, with_right_sign
from creve_ros.core.calibration.motion.smoother import Fit, Smoother
from creve_ros.core.calibration.motion.unknowns import Setup, Work, finished, unhurried
from creve_ros.core.calibration.motion.verdicts import verdicts_of
from creve_ros.core.calibration.trials import evidence
from creve_ros.core.calibration.units import DEGREE
from creve_ros.core.radar.radar import Radar
from creve_ros.core.sequential import SIGNIFICANT
from creve_ros.core.setup.calibration import Calibration
from creve_ros.core.setup.fault import Fault
from creve_ros.core.setup.quantity import EXTRINSICS, Name, Quantity, State, Verdicts
from creve_ros.core.types import Array, Inertial

# All of these are seconds of motion.
_FIRST_ANALYSIS, _LEAST_WAIT = 3.0, 1.5  # before the first analysis, and at least between two
_GROWTH, _LONGEST_WAIT = 0.3, 30.0  # the wait is this share of all motion so far, and at most this long
_VERIFIED_GROWTH, _LONGEST_VERIFIED_WAIT = 0.9, 120.0  # the same once the rotation is verified
_REFINER_FIRST = 8.0  # in which the refiner may verify a given rotation before the smoother tries,
_REFINER_PATIENCE = 30.0  # and the same if it has done so in part
_RECENT = 8.0
_RECHECK_OFTEN = 4.0  # between two tests whether a fault has passed, if scans are not as predicted
_RECHECK_SELDOM = 30.0  # the same if they are

_PREDICTS = 10.0  # nats of likelihood by which a candidate must win on later motion


class _Candidate(NamedTuple):
    setup: Setup
    changes: set[Name]
    fitted_until: float
    rules_out_imu: bool = False  # whether the IMU is ignored while this is tested


class MotionTest:
    def __init__(self, radar: Radar, log: MotionLog, clouds: CloudEvidence) -> None:
        self.analysis: Analysis | None = None  # the latest, if radar and IMU agree under its set-up
        self.unconfirmed: set[Name] = set()  # what that would change, but may not yet
        self.sources: dict[Name, Fit] = {}  # of the rotation, the translation and the delay, where a fit has set them
        self.monitor = cusum.Monitor()
        self._radar, self._log, self._clouds = radar, log, clouds
        self._bias: Array | None = None  # of the IMU, from the latest good fit
        self._inertial: Inertial | None = None  # the filter's latest
        self._candidate: _Candidate | None = None
        self._surprised_at = -np.inf
        self._disagreement: Fault | None = None  # what was last seen of one
        self._gyro_noise = 0.0  # when the latest change was confirmed
        self._has_misfit = False  # whether the latest analysis has not confirmed the current set-up
        self._is_contradicted = False  # by the refiner
        self._was_verified = False  # whether the rotation has ever been
        self._unchanged_since = -np.inf  # older motion may be from before a change
        self._unexplained = False  # whether the latest analysis found no set-up under which radar and IMU agree
        self._since = self._monitor_due = self._alert_until = self._rechecked_at = self._analysed = log.moved
        self._analysis_due, self._recheck_wait = log.moved + _FIRST_ANALYSIS, _RECENT

    def provisional(self) -> Verdicts:
        verdicts = dict.fromkeys(self._candidate.changes if self._candidate else (), Quantity(State.CANDIDATE))
        if self.monitor.alarm or self._unexplained or (self._candidate and self._candidate.rules_out_imu):
            verdicts = dict.fromkeys((*EXTRINSICS, Name.IMU), Quantity(State.SUSPECT, fault=self._disagreement)) | {
                name: verdict._replace(fault=self._disagreement) for name, verdict in verdicts.items()
            }
        return verdicts

    def watch(
        self, calibration: Calibration, surprised: bool, contradicted: bool, inertial: Inertial | None
    ) -> Verdicts | None:
        """Run the monitor, if it is due. It rests while the scans are as predicted, and the refiner agrees."""
        log, was_alarmed, verified = self._log, self.monitor.alarm, _is_verified(calibration)
        self._inertial, self._was_verified = inertial or self._inertial, self._was_verified or verified
        if contradicted and not self._is_contradicted and verified and log.moved > self._analysed + _RECENT:
            self._expect_change()
        self._is_contradicted = contradicted
        if contradicted or (surprised and log.moved < self._surprised_at + cusum.NEEDS):  # one alone is chance
            self._alert_until, self._recheck_wait = log.moved + cusum.NEEDS, _RECHECK_OFTEN
        if surprised:
            self._surprised_at = log.moved
        if not self._monitor_due <= log.moved <= self._alert_until or calibration.best(Name.ROTATION) is None:
            return None
        self._monitor_due, current = log.moved + cusum.EVERY, self._hypotheses(calibration).current
        if window := self._window(cusum.NEEDS + max(-current.delay, 0.0)):
            self.monitor.add(window, current, verified)
        if self.monitor.alarm == was_alarmed:
            return None
        if self.monitor.alarm:
            self._disagreement = disagreement(self._window(_RECENT), current)
            if verified or (self.analysis and not self.unconfirmed and is_excited(self.analysis.fit)):
                self._expect_change()
            self._since, self._analysis_due, self.analysis = log.moved, log.moved + 1, None
        else:
            self._unexplained = False
        return self.provisional()

    def vetoes(self, doppler_factor: float, calibration: Calibration) -> bool:
        """Whether the latest motion speaks clearly for the current Doppler factor, and against this one."""
        if calibration.given[Name.ROTATION] is None or not (window := self._window(_RECENT)):
            return False
        current = self._hypotheses(calibration).current
        other = cusum.agreement(window, replace(current, doppler_factor=doppler_factor))
        return min(evidence(cusum.agreement(window, current)), evidence(-other)) >= SIGNIFICANT

    def job(self, calibration: Calibration, refiner_agrees: bool) -> Work[Verdicts] | None:
        """The long computation that is due, if one is."""
        moved = self._log.moved
        if moved >= self._rechecked_at + self._recheck_wait:
            self._rechecked_at, self._recheck_wait = moved, min(1.5 * self._recheck_wait, _RECHECK_SELDOM)
            if _has_corrected_given_values(calibration):
                return self._test_whether_fault_has_passed(calibration)
        if moved >= self._analysis_due and (
            self._is_in_question(calibration) or self._is_overdue(calibration, refiner_agrees)
        ):
            verified = _is_verified(calibration)
            is_calm = verified and not self._has_misfit and moved > self._since + 2 * _RECENT
            growth, longest = (_VERIFIED_GROWTH, _LONGEST_VERIFIED_WAIT) if is_calm else (_GROWTH, _LONGEST_WAIT)
            self._analysed = moved
            self._analysis_due = moved + min(max(growth * (moved - self._since), _LEAST_WAIT), longest)
            window = self._window(moved - self._unchanged_since)
            if self._is_in_question(calibration):
                return self._analyse(window, calibration, search=not verified or self.analysis is None)
            return unhurried(self._analyse(window, calibration, search=False))
        return None

    def _is_in_question(self, calibration: Calibration) -> bool:
        """Whether something is unknown or contradicted."""
        if calibration.mounting is None:
            return self._radar.config.self_calibration
        return self._is_contradicted or self._has_misfit or calibration.has_open_questions or not calibration.uses_imu

    def _is_overdue(self, calibration: Calibration, refiner_agrees: bool) -> bool:
        """Whether the refiner has had its time to verify the rotation. On a road it cannot, and the smoother may."""
        patience = _REFINER_PATIENCE if refiner_agrees else _REFINER_FIRST
        return (
            self._log.moved > self._since + patience
            and calibration.mounting is not None
            and not _is_verified(calibration)
        )

    def conclude(self, calibration: Calibration) -> Verdicts:
        """At the end of a recording. No later motion will come, so its last third stands in for that."""
        if not (window := self._window()) or window.duration < _FIRST_ANALYSIS:
            return self.provisional()
        verdicts = finished(self._analyse(window, calibration, search=True, final=True))
        if self._candidate:
            hypotheses = self._hypotheses(calibration)
            earlier = finished(analyse(window.first(2 / 3), hypotheses, search=True))
            fit = with_right_sign(earlier, hypotheses, self._clouds, must_decide=True) or earlier.fit
            self._candidate = _Candidate(fit.setup, self.unconfirmed, earlier.window.times[-1])
            verdicts = finished(self._analyse(window, calibration, search=True, final=True))
        return verdicts

    def _window(self, seconds: float = np.inf) -> MotionWindow | None:
        radar, noise = self._radar, self._radar.sensor.noise
        return self._log.window(
            noise.directions.to_array(),
            radar.doppler_step / abs(radar.calibration.doppler_factor),
            seconds,
        )

    def _hypotheses(self, calibration: Calibration) -> Hypotheses:
        given_delay, filter_bias = calibration.given[Name.DELAY], self._inertial.bias if self._inertial else np.zeros(6)
        bias = filter_bias if self._bias is None else self._bias
        current = Setup.from_values({name: calibration.best(name) for name in Name}, given_delay)
        mounted, wheeled = calibration.best(Name.ROTATION) is not None, self._radar.config.platform == "wheeled"
        return Hypotheses(
            Setup.from_values(calibration.given, given_delay),
            replace(current, bias=bias),
            mounted,
            wheeled,
            calibration.given[Name.ROTATION] is not None,
        )

    def _analyse(
        self, window: MotionWindow | None, calibration: Calibration, search: bool, final: bool = False
    ) -> Work[Verdicts]:
        if not window:
            return self.provisional()
        hypotheses, was_alarmed = self._hypotheses(calibration), self.monitor.alarm
        analysis = yield from analyse(window, hypotheses, search)
        if self.monitor.alarm and not (was_alarmed or _changes(analysis.fit, hypotheses)):
            return self.provisional()  # the alarm is about later motion than this fit has seen
        previous, self._candidate, self.analysis = self._candidate, None, None
        self._has_misfit = not analysis.agrees or bool(_changes(analysis.fit, hypotheses))
        self._unexplained = (
            not analysis.agrees and window.duration > 2 * _RECENT and (self.monitor.alarm or not hypotheses.mounted)
        )
        if self._unexplained:
            self._disagreement = disagreement(window, hypotheses.current if hypotheses.mounted else analysis.fit.setup)
        if not analysis.agrees or not (
            fit := with_right_sign(analysis, hypotheses, self._clouds, final or window.duration > _RECENT)
        ):
            return self.provisional()

        self.analysis = analysis = replace(analysis, fit=fit)  # the monitor may drop the first while this is paused
        self.unconfirmed = changes = _changes(fit, hypotheses)
        if changes and not self._is_explanation(analysis, fit, changes, hypotheses):
            return self.provisional()
        reverts_to_given = calibration.given[Name.ROTATION] is not None and not contradicted(fit, hypotheses.given)
        if changes and not reverts_to_given:
            # One fit is no reason to stop using a set-up that has been verified: that takes the monitor's alarm.
            rules_out_imu = hypotheses.mounted and not self._was_verified and bool(changes & {Name.ROTATION, Name.IMU})
            if rules_out_imu:
                self._disagreement = disagreement(window, hypotheses.current)
            candidate = _Candidate(fit.setup, changes, window.times[-1], rules_out_imu)
            if not (yield from self._confirms(candidate, previous, fit, window, hypotheses)):
                return self.provisional()
        if changes or is_observable(fit, Name.ROTATION):
            self.monitor, self._bias = cusum.Monitor(), fit.setup.bias
        if changes:
            self._gyro_noise = _gyro_noise(window.latest(_RECENT / 2))
            self._log.keep(self._log.moved - self._unchanged_since)
        self.unconfirmed, self._has_misfit = set(), False
        verdicts = verdicts_of(analysis, changes, self.sources, hypotheses, calibration)
        for name in verdicts.keys() & EXTRINSICS:
            if verdicts[name].value == calibration.given[name]:
                self.sources.pop(name, None)
            elif verdicts[name].value != calibration.remembered.get(name):
                self.sources[name] = fit
        return self.provisional() | verdicts

    def _test_whether_fault_has_passed(self, calibration: Calibration) -> Work[Verdicts]:
        """Whether the given set-up explains the latest motion better than the corrected one."""
        hypotheses = self._hypotheses(calibration)
        if window := self._window(_RECENT / 2):
            if hypotheses.current.imu.gyro[0] == DEGREE and _gyro_noise(window) < DEGREE * self._gyro_noise:
                self._expect_change()  # its noise is that of rad/s again, which shows even on a straight road
                return self.provisional() | {Name.IMU: Quantity(State.GIVEN, calibration.given[Name.IMU])}
            fits = []
            for setup in (replace(hypotheses.given, delay=hypotheses.current.delay), hypotheses.current):
                fits.append((yield from Smoother(window, False, setup).fit(setup, TRIAL_ROUNDS, ())))
            if beats(fits[0], fits[1]) and is_sound(fits[0], fits[1], window):
                self._expect_change()
        return self.provisional()

    def _expect_change(self) -> None:
        """Analyse soon, and without the older motion, which would mislead if something has changed."""
        moved = self._log.moved
        self._unchanged_since = moved - _FIRST_ANALYSIS
        self._since, self._analysis_due, self.analysis = moved, moved + 1, None

    def _confirms(
        self, new: _Candidate, old: _Candidate | None, fit: Fit, window: MotionWindow, hypotheses: Hypotheses
    ) -> Work[bool]:
        """Whether the same was found before, and has predicted the motion since. If not, it stays a candidate."""
        if old is None or contradicted(fit, old.setup):
            self._candidate = new
            self._analysis_due = min(self._analysis_due, self._log.moved + _LEAST_WAIT * (1 if old is None else 2))
            return False
        if later := window.since(old.fitted_until):
            fits = []
            for setup in (
                old.setup,
                hypotheses.current if hypotheses.mounted else _null_without_mounting(old, hypotheses),
            ):
                fits.append((yield from Smoother(later, False, setup).fit(setup, TRIAL_ROUNDS, ())))
            if fits[1].cost - fits[0].cost > _PREDICTS and is_sound(fits[0], fits[1], later):
                return True
        self._candidate = old
        return False

    def _is_explanation(self, analysis: Analysis, fit: Fit, changes: set[Name], hypotheses: Hypotheses) -> bool:
        """Several changes at once need an observable rotation. Without that, an unmodelled fault is likelier."""
        factors = hypotheses.current.doppler_factor, fit.setup.doppler_factor
        vetoed = Name.DOPPLER_SCALE in changes and self._clouds(*factors) >= SIGNIFICANT
        definite = is_observable(fit, Name.ROTATION) or (len(changes) == 1 and changes != {Name.TRANSLATION})
        return analysis.improves and definite and not (analysis.undecided or vetoed)


def _gyro_noise(window: MotionWindow) -> float:
    """Its squared density, in the unit that it is sent in."""
    return float(np.median(window.densities[:, 1]))


def _is_verified(calibration: Calibration) -> bool:
    return calibration.state(Name.ROTATION) is State.VERIFIED


def _has_corrected_given_values(calibration: Calibration) -> bool:
    """Whether the motion is explained by something other than the given mounting and scales."""
    names = (Name.ROTATION, Name.TRANSLATION, Name.IMU, Name.DOPPLER_SIGN, Name.DOPPLER_SCALE)
    return calibration.given[Name.ROTATION] is not None and any(map(calibration.differs_from_given, names))


def _changes(fit: Fit, hypotheses: Hypotheses) -> set[Name]:
    """The quantities to which this fit would give another value."""
    changes = contradicted(fit, hypotheses.current)
    if hypotheses.mounted:
        return changes
    return changes | {Name.ROTATION} if is_observable(fit, Name.ROTATION) else changes & {Name.DOPPLER_SCALE, Name.IMU}


def _null_without_mounting(candidate: _Candidate, hypotheses: Hypotheses) -> Setup:
    """What it has to beat where there is no mounting yet: the current scales, or else its own opposite."""
    found, current = candidate.setup, hypotheses.current
    if candidate.changes & {Name.DOPPLER_SCALE, Name.IMU} and found.imu.accelerometer > 0:
        return replace(found, imu=current.imu, doppler_factor=found.sign * abs(current.doppler_factor))
    return replace(found, doppler_factor=-found.doppler_factor)
