"""`creve check`: what is in a recording, and whether the settings agree with it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from creve_ros.commands.examination import Examination, ExaminedRadar, examine, what_to_record
from creve_ros.config import under
from creve_ros.core.calibration.motion.analysis import keeps_to_no_slip
from creve_ros.core.calibration.motion.initial_guess import upwards
from creve_ros.core.calibration.motion.observability import gap
from creve_ros.core.calibration.motion.unknowns import Setup
from creve_ros.core.geometry import norm
from creve_ros.core.radar.doppler_step import find_step
from creve_ros.core.radar.rounding import COARSE_STEP
from creve_ros.core.setup.calibration import Calibration
from creve_ros.core.setup.quantity import EXTRINSICS, Name, State
from creve_ros.errors import CreveError
from creve_ros.pipeline.radar.findings import FEW_POINTS
from creve_ros.pipeline.stamps import SECOND
from creve_ros.pipeline.status import RadarStatus, SensorCalibration
from creve_ros.recordings.recording import Recording

_FEW_POINTS = 5  # a scan, below which a consensus is rare
_DROP_OUT = 4.0  # times the usual interval, and
_LEAST_DROP_OUT = 0.5  # s for which a sensor must be silent
_MOSTLY = 0.5  # share of the scans: to reject more is a fault
_MOVE_THE_RADAR = "record half a minute in which the radar moves past things that stand still"
_PARTS = {
    Name.DOPPLER_SIGN: "Doppler's sign",
    Name.DOPPLER_SCALE: "Doppler's scale",
    Name.DOPPLER_LIMIT: "Doppler's limit",
    Name.DOPPLER_FIELD: "Doppler's field",
    Name.RANGE_UNIT: "the range's unit",
    Name.IMU: "the IMU's signs and units",
    Name.ROTATION: "the rotation",
    Name.TRANSLATION: "the translation",
    Name.DELAY: "the delay",
}
_SELDOM_TESTED = (Name.DOPPLER_LIMIT, Name.DOPPLER_FIELD, Name.RANGE_UNIT)  # so they are only listed if they are wrong
_VERIFIED, _LEARNED, _WRONG, _UNTESTED = _OUTCOMES = ("verified", "learned", "wrong", "not verified")


@dataclass
class Report:
    lines: list[str] = field(default_factory=list)
    faults: list[str] = field(default_factory=list)
    tested: dict[str, str] = field(default_factory=dict)  # one of `_OUTCOMES` for each part of the set-up
    advice: str = ""

    def ok(self, text: str) -> None:
        self.lines.append(f"  ok     {text}")

    def note(self, text: str) -> None:
        self.lines.append(f"  note   {text}")

    def note_once(self, text: str) -> None:
        if not any(line.endswith(text) for line in self.lines):
            self.note(text)

    def fault(self, text: str, fix: str) -> None:
        key = fix if fix.startswith("set imu.") else text  # the IMU's may show in its samples, and against each radar
        if key not in self.faults:
            self.faults.append(key)
            self.lines.append(f"  FAULT  {text}" + (f"\n         fix: {fix}" if fix else ""))

    def __str__(self) -> str:
        verified, learned, wrong, open_ = (
            [part for part, own in self.tested.items() if own == each] for each in _OUTCOMES
        )
        count = len(self.faults)
        testable = any(not name.endswith("the height") for name in open_)  # no drive shows the height
        lines = list(self.lines)
        if count:
            lines.append("1 fault found." if count == 1 else f"{count} faults found.")
        else:
            lines.append("Not all of the set-up could be tested." if testable else "No fault found.")
        if self.tested:
            lines.append(f"Verified: {', '.join(verified) or 'nothing'}.")
        lines += [f"{title}: {', '.join(parts)}." for title, parts in (("Learned", learned), ("Wrong", wrong)) if parts]
        if open_:
            advice = f" To test more, {self.advice}." if testable else " No drive can show that."
            lines.append(f"Not verified: {', '.join(open_)}." + ("" if count else advice))
        return "\n".join(lines)


def check(recording: Recording, remembered: Sequence[SensorCalibration]) -> Report:
    config, files = recording.config, recording.files
    report = Report(["Topics"], advice=what_to_record(config.platform) if config.imu.topic else _MOVE_THE_RADAR)
    for topic, kind in sorted(files.types.items()):
        report.lines.append(f"         {topic}: {files.counts[topic]} {kind.rpartition('/')[2]}")
    try:
        exam = examine(recording.records("reading"), config, remembered)
    except CreveError as error:
        report.fault(str(error), "")
        return report
    if exam.is_cut_short:
        stamps = next(radar.scans.stamps for radar in exam.radars if radar.scans.stamps)
        report.note(f"only the first {(stamps[-1] - stamps[0]) / SECOND:.0f} s are examined")
    if problem := exam.status.ever("unknown radar"):
        report.fault(problem.text, "")
    if problem := exam.status.ever("arrival"):
        report.note(problem.text)
    has_imu = _check_imu(exam, report)
    for radar in exam.radars:
        report.lines.append(f"Radar {radar.status.label}".strip())
        if _check_clouds(exam, radar, report):
            _check_doppler(radar, report)
            _check_setup(radar, report, has_imu, config.self_calibration)
            _check_estimates(exam, radar, report)
    _check_wheels(exam, report)
    return report


def _rate(times: np.ndarray) -> float:
    steps = np.diff(times)
    return float(1 / max(steps[steps <= 20 * np.median(steps)].mean(), 1e-9)) if len(steps) else 0.0


def _drop_outs(times: np.ndarray) -> str:
    """Empty if there are none."""
    steps = np.diff(times)
    long = np.flatnonzero(steps > max(_DROP_OUT * np.median(steps), _LEAST_DROP_OUT) if len(steps) else steps)
    if not len(long):
        return ""
    longest, count = steps.argmax(), "once" if len(long) == 1 else f"{len(long)} times"
    return f"drops out {count}: the longest gap is {steps[longest]:.1f} s, at {times[longest] - times[0]:.0f} s"


def _check_imu(exam: Examination, report: Report) -> bool:
    report.lines.append("IMU")
    settings, counts, imu = exam.status.config.imu, exam.status.counts, exam.status.imu
    if not settings.topic:
        report.note("there is none, so the estimator runs on radar alone")
        return False
    if (problem := exam.status.ever("imu values")) or len(exam.imu_rows) < 2:
        text, _, fix = problem.text.partition(": ") if problem else (f"{settings.topic} has no usable samples", "", "")
        report.fault(text, fix or "check its driver")
        return False
    table = np.array(exam.imu_rows)
    report.ok(f"{settings.topic}: {counts['imu_samples']} samples at {_rate(np.unique(table[:, 0])):.0f} Hz")
    fix = "check its cable, its driver, and that the recorder keeps up"
    if gaps := _drop_outs(np.unique(table[:, 0])):
        report.fault(f"the IMU {gaps}. The estimator then runs on radar alone", fix)
    elif problem := exam.status.ever("gaps") or exam.status.ever("no imu"):
        report.fault(f"for a part of the recording, the estimator is {problem.text}", "")
    force, rate = (np.linalg.norm(table[:, part], axis=1) for part in (slice(1, 4), slice(4, 7)))
    if problem := exam.status.ever("two imus"):
        text, _, fix = problem.text.partition(": ")
        report.fault(text, fix)
    if not (imu.fault or any(fault.spoils_gyro for radar in exam.radars for fault in radar.faults)):
        unit = "g, converted" if imu.is_in_g else "m/s^2"
        report.ok(f"acceleration in {unit}: gravity reads {np.median(force):.2f}")
        report.ok(f"angular velocity read as {settings.gyro_unit}: mostly under {np.percentile(rate, 95):.2f} rad/s")
    if counts["imu_invalid"]:
        report.note(f"{counts['imu_invalid']} samples are NaN or out of range, and are skipped")
    if wild := imu.wild_samples:
        report.note(f"{wild} single samples lie far from their neighbours, and are skipped")
    if problem := exam.status.ever("imu stamps"):
        report.note(problem.text)
    elif found := [f"{count} {name}" for name, count in imu.repaired_stamps.items() if count]:
        report.note(f"its stamps: {', '.join(found)}; all are repaired")
    else:
        report.ok("its stamps are in order")
    return not imu.fault


def _check_clouds(exam: Examination, examined: ExaminedRadar, report: Report) -> bool:
    radar, summary = examined
    topic = radar.config.radar.topic
    if not radar.counts["scans"]:
        report.fault(
            f"{radar.label} has no scans on {topic}", f"correct {under(radar.name, 'radar.topic')} or its frame_id"
        )
        return False
    report.ok(f"{topic}: {radar.counts['scans']} scans at {_rate(np.array(summary.stamps) / SECOND):.1f} Hz")
    if gaps := _drop_outs(np.array(summary.stamps) / SECOND):
        report.note(f"the radar {gaps}. Nothing is published then: check its cable, and that the recorder keeps up")
    if layout := summary.layout:
        report.ok(f"layout: {layout.name}, Doppler in '{layout.doppler}', points mostly along {radar.forward_axis}")
    if radar.header_frame.lstrip("/") != radar.frame:
        report.note(f"its frame is '{radar.header_frame}': results go out under '{radar.frame}' (radar.frame_id)")
    for source, count in summary.sources.most_common():
        if source.replaced:
            report.note(f"{count} radar stamps {source.value}: arrival time on the IMU's clock is used instead")
        else:
            report.ok(f"{count} radar stamps {source.value}")
    if parts := radar.counts["scan_parts"]:
        report.note(f"the driver sends a scan as several messages: {parts} were joined to the one before")
    if problem := exam.status.ever("trigger", radar.label):
        report.note(problem.text)
    if problem := exam.status.ever("cloud", radar.label):
        report.fault(f"{radar.counts['scans_unreadable']} clouds cannot be read: {problem.text}", "")
    if not any(points := summary.point_counts):
        for fault in examined.faults:  # such as the range's unit, which may be why
            report.fault(fault.problem, fault.named(radar.prefix).fix)
        fix = "widen the gate.* parameters, or turn clutter removal off and move the radar"
        report.fault("no scan has a usable point", fix)
        return False
    text = f"points per scan: median {np.median(points):.0f}, from {min(points)} to {max(points)}"
    if np.median(points) >= _FEW_POINTS:
        report.ok(text)
    elif summary.estimates:
        report.note(f"{text}. That is few: {FEW_POINTS}")
    else:
        report.fault(f"{text}. That is too few points, and no scan gave a velocity", FEW_POINTS)
    if radar.flat_axes:
        report.note(f"the radar is planar: v{'xyz'[radar.flat_axes[0]]} is not observed, and gets a large variance")
    if stale := radar.counts["scans_stale"]:
        report.note(f"{stale} clouds repeat the one before, as TI's driver does when it detects nothing")
    return True


def _check_doppler(examined: ExaminedRadar, report: Report) -> None:
    radar, summary = examined
    doppler = np.concatenate(summary.doppler) * abs(radar.calibration.doppler_factor)
    moving = np.abs(doppler[np.abs(doppler) > 1e-3])
    if not len(moving):
        report.note("every Doppler value is zero")
        return
    step = radar.config.radar.doppler_step or find_step(moving[:: len(moving) // 2000 + 1])
    text = f"Doppler from {doppler.min():.2f} to {doppler.max():.2f} m/s, " + (
        f"step {step:.3f}" if step else "no step was found"
    )
    if step > COARSE_STEP:
        report.note(f"{text}. That is coarse: config/iwr6843aop_ego_velocity.cfg has a finer one")
    else:
        report.ok(text)
    slowest = np.count_nonzero(moving < 1.5 * step)
    if slowest > 50 and len(doppler) - len(moving) < 0.02 * slowest:
        fix = "set `clutterRemoval -1 0` in the radar's chirp file"
        report.fault("no point has zero Doppler: clutter removal is on, and hides the static world at low speed", fix)


def _check_setup(examined: ExaminedRadar, report: Report, has_imu: bool, learns: bool) -> None:
    radar, config = examined.status, examined.status.config
    calibration, source = radar.calibration, radar.mounting_given_by
    prefix = f"{radar.label}: " if radar.label else ""
    for fault in examined.faults:
        problem = fault.problem if fault == calibration.imu_fault else prefix + fault.problem
        report.fault(problem, fault.named(radar.prefix).fix)
    if has_imu and source == "none" and not calibration.is_remembered(Name.ROTATION):
        until = " until it has been learned" if learns else ""
        report.fault(
            f"{prefix}there is no mounting, so the IMU goes unused{until}",
            "run `creve calibrate`, and pass its file with --config",
        )
    for name in (name for name in _PARTS if config.imu.topic or name not in (*EXTRINSICS, Name.IMU)):
        outcomes = _outcomes(radar, name, had_fault=any(fault.cause == name.label for fault in examined.faults))
        if name in _SELDOM_TESTED and _WRONG not in outcomes.values():
            continue
        report.tested |= {prefix + part: outcome for part, outcome in outcomes.items()}
        words = [f"{outcome} ({part})" if len(outcomes) > 1 else outcome for part, outcome in outcomes.items()]
        report.lines.append(f"         {name.value:<23} {', '.join(words)}")
    if not (analysis := radar.analysis):
        return
    given_delay = calibration.given[Name.DELAY]
    given = Setup.from_values(calibration.given, given_delay)
    delay = round(given_delay + analysis.fit.setup.delay, 3) + 0.0
    for name in (
        name
        for name in EXTRINSICS
        if _outcome(calibration, name) == _VERIFIED and not calibration.differs_from_given(name)
    ):
        error = gap(analysis.fit, given, name) * calibration.quantities[name].observable
        texts = {
            Name.ROTATION: f"the rotation (from {source}) fits the data to {math.degrees(norm(error)):.1f} degrees",
            Name.TRANSLATION: f"the translation fits the data to {norm(error):.2f} m",
            Name.DELAY: f"the data shows a delay of {delay:.3f} s, and radar.delay is {given_delay:g}",
        }
        report.ok(texts[name])
    if config.platform == "free" and calibration.state(Name.ROTATION) is State.VERIFIED and keeps_to_no_slip(analysis):
        report.advice = what_to_record("wheeled")
        report.note_once("the robot moves as one on wheels does: set platform=wheeled for a better fused velocity")


def _check_estimates(exam: Examination, examined: ExaminedRadar, report: Report) -> None:
    """What `replay` would give, and whatever else it would warn of."""
    radar, summary = examined
    scans, blind = len(summary.stamps), exam.status.ever("blind", radar.label)
    text = f"{summary.estimates} of {scans} scans give a velocity"
    if summary.estimates < _MOSTLY * scans and not report.faults:
        report.fault(f"only {text}", blind.text.removeprefix("no estimate: ") if blind else FEW_POINTS)
    elif blind or summary.estimates < _MOSTLY * scans:
        report.note(f"{text}. At times there is {blind.text}" if blind else f"only {text}")
    else:
        report.ok(text)
    for cause in sorted(summary.faults.keys() - {fault.cause for fault in examined.faults}):
        share = max(summary.fault_counts[cause] / scans, 0.01)
        report.note(f"it has passed, but for {share:.0%} of the recording, {summary.faults[cause].problem}")
    if problem := exam.status.ever("body frame"):
        report.note_once(problem.text)


def _check_wheels(exam: Examination, report: Report) -> None:
    """Their faults are listed with the first radar's."""
    if not (wheels := exam.status.wheels):
        return
    report.lines.append("Wheels")
    config, scans = exam.status.config, exam.radars[0].scans
    report.ok(f"{config.wheels.topic}: {exam.status.counts['wheel_speeds']} speeds")
    if problem := exam.status.ever("wheel stamps"):
        report.note(problem.text)
    if scans.slips:
        report.note(f"they disagree with the radar and the IMU in {scans.slips} of {len(scans.stamps)} scans")
    if wheels.scale:
        report.ok(f"the data shows a scale of {wheels.scale:.4g}, and wheels.scale is {config.wheels.scale:g}")
    else:
        report.note(
            "their scale is not verified: that needs the mounting, and some driving past things that stand still"
        )


def _outcome(calibration: Calibration, name: Name) -> str:
    state = calibration.state(name)
    if calibration.quantities[name].fault or state is State.FAULT:
        return _UNTESTED if state.is_provisional and not calibration.differs_from_given(name) else _WRONG
    if state is not State.VERIFIED:
        return _UNTESTED
    return _LEARNED if calibration.differs_from_given(name) and not calibration.is_remembered(name) else _VERIFIED


def _outcomes(radar: RadarStatus, name: Name, had_fault: bool) -> dict[str, str]:
    """By part. `had_fault` is for a fault of that quantity during the recording."""
    calibration = radar.calibration
    outcome, axes = _WRONG if had_fault else _outcome(calibration, name), calibration.quantities[name].observable
    if outcome == _WRONG or all(axes):
        return {_PARTS[name]: outcome}
    up = np.abs(upwards(radar.analysis.window)).argmax() if radar.analysis else 2
    if name is Name.TRANSLATION and sum(axes) == 2 and not axes[up] and outcome != _UNTESTED:
        return {"the translation in the plane": outcome, "the height": _UNTESTED}
    return {_PARTS[name]: _UNTESTED}
