"""`creve check`: what is in a recording, and whether the settings agree with it."""

import math
from dataclasses import dataclass, field

import numpy as np

from creve_ros.config import under
from creve_ros.core.calibration.analysis import drives
from creve_ros.core.calibration.calibration import Calibration
from creve_ros.core.calibration.observability import gap
from creve_ros.core.calibration.quantity import EXTRINSICS, Name, State
from creve_ros.core.calibration.setup import Setup
from creve_ros.core.geometry import norm
from creve_ros.core.radar.doppler_step import find_step
from creve_ros.core.radar.rounding import COARSE_STEP
from creve_ros.errors import CreveError
from creve_ros.offline.recording import Recording
from creve_ros.offline.setup.examination import Examination, what_to_record
from creve_ros.pipeline.header import SECOND
from creve_ros.pipeline.review import FEW_POINTS
from creve_ros.pipeline.scan_queue import ScanQueue

_FEW_POINTS = 5  # a scan, below which a consensus is rare
_MOVE_THE_RADAR = "record half a minute in which the radar moves past things that stand still"
_PARTS = {
    Name.DOPPLER_SIGN: "Doppler's sign",
    Name.DOPPLER_SCALE: "Doppler's scale",
    Name.IMU: "the IMU's signs and units",
    Name.ROTATION: "the rotation",
    Name.TRANSLATION: "the translation",
    Name.DELAY: "the delay",
}


@dataclass
class Report:
    lines: list[str] = field(default_factory=list)
    faults: list[str] = field(default_factory=list)
    tested: dict[str, bool] = field(default_factory=dict)  # for each part of the set-up: was it verified?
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
        verified, open_ = ([name for name, done in self.tested.items() if done == which] for which in (True, False))
        count = len(self.faults)
        testable = any(not name.endswith("the height") for name in open_)  # no drive shows the height
        verdict = "Not all of the set-up could be tested." if testable else "No fault found."
        lines = [*self.lines, f"{count} fault{'s' * (count > 1)} found." if count else verdict]
        lines += [f"Verified: {', '.join(verified) or 'nothing'}."] * bool(self.tested)
        advice = f" To test more, {self.advice}." if testable else " No drive can show that."
        lines += [f"Not verified: {', '.join(open_)}." + advice * (not count)] * bool(open_)
        return "\n".join(lines)


def check(recording: Recording) -> Report:
    config = recording.config
    report = Report(["Topics"], advice=what_to_record(config.platform) if config.imu.topic else _MOVE_THE_RADAR)
    for topic, kind in sorted(recording.bag.types.items()):
        report.lines.append(f"         {topic}: {recording.bag.counts[topic]} {kind.rpartition('/')[2]}")
    try:
        exam = Examination(recording.records("reading"), config)
    except CreveError as error:
        report.fault(str(error), "")
        return report
    if exam.cut_short:
        stamps = next(iter(exam.summaries.values())).stamps
        report.note(f"only the first {(stamps[-1] - stamps[0]) / SECOND:.0f} s are examined")
    if problem := exam.health.ever("unknown radar"):
        report.fault(problem.text, "")
    if problem := exam.health.ever("arrival"):
        report.note(problem.text)
    has_imu = _check_imu(exam, report)
    for queue in exam.inputs.queues:
        report.lines.append(f"Radar {queue.label}".strip())
        if _check_clouds(exam, queue, report):
            _check_doppler(exam, queue, report)
            _check_setup(exam, queue, report, has_imu, config.self_calibration)
    return report


def _rate(times: np.ndarray) -> float:
    steps = np.diff(times)
    return float(1 / max(steps[steps <= 20 * np.median(steps)].mean(), 1e-9)) if len(steps) else 0.0


def _check_imu(exam: Examination, report: Report) -> bool:
    report.lines.append("IMU")
    settings, counts, clock = exam.config.imu, exam.health.counts, exam.inputs.imu.clock
    if not settings.topic:
        report.note("there is none, so the estimator runs on radar alone")
        return False
    if (problem := exam.health.ever("imu values")) or len(exam.imu_rows) < 2:
        text, _, fix = problem.text.partition(": ") if problem else (f"{settings.topic} has no usable samples", "", "")
        report.fault(text, fix or "check its driver")
        return False
    table = np.array(exam.imu_rows)
    report.ok(f"{settings.topic}: {counts['imu_samples']} samples at {_rate(np.unique(table[:, 0])):.0f} Hz")
    force, rate = (np.linalg.norm(table[:, part], axis=1) for part in (slice(1, 4), slice(4, 7)))
    if problem := exam.health.ever("two imus"):
        text, _, fix = problem.text.partition(": ")
        report.fault(text, fix)
    if not (fault := exam.rig.imu_fault):
        unit = "g, converted" if exam.inputs.imu.units.in_g else "m/s^2"
        report.ok(f"acceleration in {unit}: gravity reads {np.median(force):.2f}")
        report.ok(f"angular velocity read as {settings.gyro_unit}: mostly under {np.percentile(rate, 95):.2f} rad/s")
    if counts["imu_invalid"]:
        report.note(f"{counts['imu_invalid']} samples are NaN or out of range, and are skipped")
    if wild := exam.rig.imu_health.wild_samples:
        report.note(f"{wild} single samples lie far from their neighbours, and are skipped")
    quirks = {
        "zero or frozen": clock.replaced,
        "bunched": clock.bunched,
        "out of order": clock.reordered,
        "jumps": clock.jumps,
    }
    if problem := exam.health.ever("imu stamps"):
        report.note(problem.text)
    elif found := [f"{count} {name}" for name, count in quirks.items() if count]:
        report.note(f"its stamps: {', '.join(found)}; all are repaired")
    else:
        report.ok("its stamps are in order")
    return not fault


def _check_clouds(exam: Examination, queue: ScanQueue, report: Report) -> bool:
    summary, gate, topic = exam.summaries[queue], exam.channels[queue].radar.sensor.gate, queue.config.radar.topic
    if not queue.counts["scans"]:
        report.fault(
            f"{queue.label} has no scans on {topic}", f"correct {under(queue.name, 'radar.topic')} or its frame_id"
        )
        return False
    report.ok(f"{topic}: {queue.counts['scans']} scans at {_rate(np.array(summary.stamps) / SECOND):.1f} Hz")
    if layout := summary.layout:
        report.ok(f"layout: {layout.name}, Doppler in '{layout.doppler}', points mostly along {gate.forward_axis}")
    if (queue.sent_frame or "").lstrip("/") != queue.frame:
        report.note(f"its frame is '{queue.sent_frame}': results go out under '{queue.frame}' (radar.frame_id)")
    for source, count in summary.sources.most_common():
        if source.replaced:
            report.note(f"{count} radar stamps {source.value}: arrival time on the IMU's clock is used instead")
        else:
            report.ok(f"{count} radar stamps {source.value}")
    if parts := queue.counts["scan_parts"]:
        report.note(f"the driver sends a scan as several messages: {parts} were joined to the one before")
    if problem := exam.health.ever("trigger", queue.label):
        report.note(problem.text)
    if problem := exam.health.ever("cloud", queue.label):
        report.fault(f"{queue.counts['scans_unreadable']} clouds cannot be read: {problem.text}", "")
    if not any(points := summary.point_counts):
        report.fault(
            "no scan has a usable point", "widen the gate.* parameters, or turn clutter removal off and move the radar"
        )
        return False
    text = f"points per scan: median {np.median(points):.0f}, from {min(points)} to {max(points)}"
    if np.median(points) >= _FEW_POINTS:
        report.ok(text)
    elif summary.estimates:
        report.note(f"{text}. That is few: {FEW_POINTS}")
    else:
        report.fault(f"{text}. That is too few points, and no scan gave a velocity", FEW_POINTS)
    if gate.flat:
        report.note(f"the radar is planar: v{'xyz'[gate.flat[0]]} is not observed, and gets a large variance")
    if stale := queue.counts["scans_stale"]:
        report.note(f"{stale} clouds repeat the one before, as TI's driver does when it detects nothing")
    return True


def _check_doppler(exam: Examination, queue: ScanQueue, report: Report) -> None:
    doppler = np.concatenate(exam.summaries[queue].doppler) * abs(exam.calibration(queue).doppler_factor)
    moving = np.abs(doppler[np.abs(doppler) > 1e-3])
    if not len(moving):
        report.note("every Doppler value is zero")
        return
    step = queue.config.radar.doppler_step or find_step(moving[:: len(moving) // 2000 + 1])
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


def _check_setup(exam: Examination, queue: ScanQueue, report: Report, has_imu: bool, learns: bool) -> None:
    calibration, source = exam.calibration(queue), exam.channels[queue].source
    prefix = f"{queue.label}: " * bool(queue.label)
    for fault in exam.faults(queue):
        of_the_imu = fault == calibration.imu_fault
        report.fault(prefix * (not of_the_imu) + fault.problem, fault.named(queue.prefix).fix)
    if has_imu and source == "none":
        until = " until it has been learned" * learns
        report.fault(
            f"{prefix}there is no mounting, so the IMU goes unused{until}",
            "run `creve calibrate`, and pass its file with --config",
        )
    names = [name for name in Name if exam.config.imu.topic or name not in (*EXTRINSICS, Name.IMU)]
    for name in names:
        state = calibration.state(name).value
        if name in calibration.corrections:
            state += ", as learned" if calibration.given[name] is None else ", as corrected"
        report.lines.append(f"         {name.label:<14} {state}")
    report.tested |= {prefix + part: done for part, done in _verified_parts(calibration, names).items()}
    if not (analysis := exam.analysis(queue)):
        return
    given_delay = calibration.given[Name.DELAY]
    given = Setup.from_values(calibration.given, given_delay)
    delay = round(given_delay + analysis.fit.setup.delay, 3) + 0.0
    for name in (name for name in EXTRINSICS if _is_verified_as_given(calibration, name)):
        error = gap(analysis.fit, given, name) * calibration.quantities[name].observable
        texts = {
            Name.ROTATION: f"the rotation (from {source}) fits the data to {math.degrees(norm(error)):.1f} degrees",
            Name.TRANSLATION: f"the translation fits the data to {norm(error):.2f} m",
            Name.DELAY: f"the data shows a delay of {delay:.3f} s, and radar.delay is {given_delay:g}",
        }
        report.ok(texts[name])
    if exam.config.platform == "free" and calibration.state(Name.ROTATION) is State.VERIFIED and drives(analysis):
        report.advice = what_to_record("wheeled")
        report.note_once("the robot moves as one on wheels does: set platform=wheeled for a better fused velocity")


def _is_verified_as_given(calibration: Calibration, name: Name) -> bool:
    return calibration.state(name) is State.VERIFIED and not calibration.is_fitted(name)


def _verified_parts(calibration: Calibration, names: list[Name]) -> dict[str, bool]:
    parts: dict[str, bool] = {}
    for name in (name for name in _PARTS if name in names):
        verified, axes = _is_verified_as_given(calibration, name), calibration.quantities[name].observable
        if name is Name.TRANSLATION and sum(axes) == 2:
            parts |= {"the translation in the plane": verified, "the height": False}
        else:
            parts[_PARTS[name]] = verified and all(axes)
    return parts
