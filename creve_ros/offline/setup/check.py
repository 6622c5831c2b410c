"""`creve check`: what is in a recording, and whether the settings agree with it."""

from dataclasses import dataclass, field

import numpy as np

from creve_ros.core.estimator import Estimator
from creve_ros.core.radar.doppler_step import find_step
from creve_ros.core.radar.rounding import COARSE_STEP
from creve_ros.errors import CreveError
from creve_ros.offline.recording import Recording
from creve_ros.offline.setup.analysis import ROTATION_TOLERANCE, Analysis, TooLittleMotionError, analyse, as_parameters
from creve_ros.offline.setup.capture import Capture
from creve_ros.offline.setup.refine import DELAY, TRANSLATION
from creve_ros.offline.setup.signals import RADAR_ONLY, estimates

# What the estimator shrugs off, beyond three standard deviations.
_TRANSLATION_TOLERANCE, _DELAY_TOLERANCE = 0.2, 0.02


@dataclass
class Report:
    lines: list[str] = field(default_factory=list)
    faults: int = 0

    def ok(self, text: str) -> None:
        self.lines.append(f"  ok     {text}")

    def note(self, text: str) -> None:
        self.lines.append(f"  note   {text}")

    def fault(self, text: str, fix: str) -> None:
        self.faults += 1
        self.lines.append(f"  FAULT  {text}" + (f"\n         fix: {fix}" if fix else ""))

    def __str__(self) -> str:
        verdict = f"{self.faults} fault{'s' * (self.faults > 1)} found." if self.faults else "No fault found."
        return "\n".join([*self.lines, verdict])


def check(recording: Recording) -> Report:
    report = Report(["Topics"])
    for topic, kind in sorted(recording.bag.types.items()):
        report.lines.append(f"         {topic}: {recording.bag.counts[topic]} {kind.rpartition('/')[2]}")
    try:
        capture = Capture(recording.records("reading"), recording.config)
    except CreveError as error:
        report.fault(str(error), "")
        return report
    if capture.cut_short:
        report.note(f"only the first {capture.scans[-1].time - capture.scans[0].time:.0f} s are examined")
    _check_radar(capture, report)
    _check_doppler(capture, report)
    imu_is_sound = _check_imu(capture, report)
    _check_stamps(capture, report)
    if imu_is_sound:
        _check_agreement(capture, report)
    return report


def _rate(times: np.ndarray) -> float:
    steps = np.diff(times)
    return float(1 / steps[steps <= 20 * np.median(steps)].mean()) if len(steps) else 0.0


def _check_radar(capture: Capture, report: Report) -> None:
    report.lines.append("Radar")
    counts, points, layout = capture.health.counts, capture.point_counts, capture.layout
    rate = _rate(np.array([scan.time for scan in capture.scans]))
    report.ok(f"{capture.config.radar.topic}: {counts['scans']} scans at {rate:.1f} Hz")
    if layout:
        report.ok(f"layout: {layout.name}, Doppler in '{layout.doppler}', looking along {capture.gate.forward_axis}")
    if capture.cloud_frame.lstrip("/") != capture.radar_frame:
        report.note(
            f"its frame is '{capture.cloud_frame}': results go out under '{capture.radar_frame}' (radar.frame_id)"
        )
    if problem := capture.health.ever("cloud"):
        report.fault(f"{counts['scans_unreadable']} clouds cannot be read: {problem.text}", "")
    if not any(points):
        report.fault(
            "no scan has a usable point", "widen the gate.* parameters, or turn clutter removal off and move the rig"
        )
        return
    text = f"points a scan: median {np.median(points):.0f}, from {min(points)} to {max(points)}"
    if np.median(points) < 5:
        report.note(f"{text}. A lower CFAR threshold gives more")
    else:
        report.ok(text)
    if capture.gate.flat:
        report.note(f"the radar is planar: v{'xyz'[capture.gate.flat[0]]} is not observed, and gets a large variance")
    if counts["scans_stale"]:
        report.note(
            f"{counts['scans_stale']} clouds repeat the one before, as TI's driver does when it detects nothing"
        )


def _check_doppler(capture: Capture, report: Report) -> None:
    doppler = -np.concatenate([np.empty(0), *(scan.closing for scan in capture.scans)])
    speeds, settings = np.abs(doppler), capture.config.radar
    if fault := _doppler_fault(capture):
        report.fault(fault, "")
        return
    moving = speeds[speeds > 1e-3]
    if not len(moving):
        report.note("every Doppler value is zero: either nothing moved, or the driver does not fill that field")
        return
    step = settings.doppler_step or find_step(moving[:: len(moving) // 2000 + 1])
    text = f"Doppler from {doppler.min():.2f} to {doppler.max():.2f} m/s, " + (
        f"step {step:.3f}" if step else "no step"
    )
    if step > COARSE_STEP:
        report.note(f"{text}. That is coarse: config/iwr6843aop_ego_velocity.cfg has a finer one")
    else:
        report.ok(text)

    slowest = np.count_nonzero(moving < 1.5 * step)
    if slowest > 50 and len(speeds) - len(moving) < 0.02 * slowest:
        fix = "set `clutterRemoval -1 0` in the radar's chirp file"
        report.fault("no point has zero Doppler: clutter removal is on, and blinds the radar at low speed", fix)
    else:
        report.ok("no sign of clutter removal")

    limit = (np.ptp(doppler) + step) / 2
    if settings.max_doppler and speeds.max() > 1.02 * settings.max_doppler + step:
        report.fault(f"Doppler exceeds radar.max_doppler={settings.max_doppler:g}", "set the radar's true limit, or 0")
    elif settings.max_doppler:
        report.ok(f"Doppler is unwrapped beyond {settings.max_doppler:g} m/s")
    elif limit > 0.3 and abs(doppler.min() + doppler.max()) < 0.1 * limit + step and _wraps(capture, limit):
        limit = min(limit, float(speeds.max()))
        report.fault(f"Doppler wraps round at {limit:.3f} m/s", f"set radar.max_doppler={limit:.4f}")
    else:
        report.ok("no sign of wrapping")


def _doppler_fault(capture: Capture) -> str | None:
    estimator, faults = Estimator(capture.config.updated({"method": "creve"})), []
    faults = [estimator._radar_fault for _ in estimates(capture, {}, estimator=estimator)]
    named = [fault for fault in faults if fault]
    return named[0] if len(named) > len(faults) / 4 else None


def _wraps(capture: Capture, limit: float) -> bool:
    """Whether unwrapping at the edge of the values turns many outliers into static points."""
    plain = sum(np.count_nonzero(estimate.static) for _, estimate in estimates(capture, RADAR_ONLY))
    static = wrapped = 0
    for scan, estimate in estimates(capture, {**RADAR_ONLY, "radar.max_doppler": limit}):
        if estimate.inlier_ratio > 0.7:
            wrapped += int((estimate.static & (np.abs(estimate.velocity @ scan.rays - scan.closing) > limit)).sum())
        static += int(estimate.static.sum())
    return wrapped > 0.02 * static and static > 1.01 * plain


def _check_imu(capture: Capture, report: Report) -> bool:
    report.lines.append("IMU")
    imu, counts, faults = capture.imu, capture.health.counts, report.faults
    if not capture.config.imu.topic:
        report.note("there is none, so the estimator runs on radar alone")
        return False
    if len(imu.times) < 2:
        report.fault(f"{capture.config.imu.topic} has no usable samples", "check its driver and imu.gyro_unit")
        return False
    report.ok(f"{capture.config.imu.topic}: {counts['imu_samples']} samples at {_rate(imu.times):.0f} Hz")
    force = float(np.median(np.linalg.norm(imu.values[:, :3], axis=1)))
    if 8.5 < force < 12:
        report.ok(
            f"acceleration in {'g, converted' if capture.inputs.imu_units.in_g else 'm/s^2'}: gravity reads {force:.2f}"
        )
    else:
        report.fault(
            f"gravity reads {force:.2f} m/s^2", "correct imu.accel_unit, and use a topic that includes gravity"
        )
    rate, unit = float(np.percentile(np.linalg.norm(imu.values[:, 3:], axis=1), 95)), capture.config.imu.gyro_unit
    if rate > 8 and unit == "rad/s":
        report.fault(f"the gyro often reads {rate:.0f}, too much for rad/s", "set imu.gyro_unit=deg/s")
    else:
        report.ok(f"angular velocity in {unit}, mostly under {rate:.2f} rad/s")
    if counts["imu_invalid"]:
        report.note(f"{counts['imu_invalid']} samples are NaN or out of range, and are skipped")
    return report.faults == faults


def _check_stamps(capture: Capture, report: Report) -> None:
    report.lines.append("Stamps")
    for source, count in capture.sources.most_common():
        if source.replaced:
            report.note(f"{count} radar stamps {source.value}: arrival time on the IMU's clock is used instead")
        else:
            report.ok(f"{count} radar stamps {source.value}")
    if problem := capture.health.ever("trigger"):
        report.note(problem.text)
    clock = capture.inputs.imu_clock
    quirks = {
        "zero or frozen": clock.replaced,
        "bunched": clock.bunched,
        "out of order": clock.reordered,
        "jumps": clock.jumps,
    }
    if found := [f"{count} {name}" for name, count in quirks.items() if count]:
        report.note(f"IMU stamps: {', '.join(found)}; all are repaired")
    elif clock.running:
        report.ok("the IMU's stamps are in order")


def _check_agreement(capture: Capture, report: Report) -> None:
    report.lines.append("Radar against IMU")
    if not capture.mounting:
        report.fault(
            "there is no mounting, so the IMU goes unused", "run `creve calibrate`, and pass its file with --config"
        )
    try:
        _compare(capture, analyse(capture), report)
    except TooLittleMotionError as error:
        report.note(f"not tested, as {error}")
    except CreveError as error:
        report.fault(str(error), "")


def _compare(capture: Capture, analysis: Analysis, report: Report) -> None:
    found, given, sigmas, delay = (
        analysis.found.setup,
        analysis.given,
        analysis.found.sigmas,
        capture.config.radar.delay,
    )
    values, revealed = as_parameters(found, delay), analysis.revealed

    def verdict(wrong: bool, known: bool, name: str, problem: str, fine: str) -> None:
        if wrong:
            report.fault(
                problem, f"set {name}={values[name]}" + ("" if known else ", roughly; or run `creve calibrate`")
            )
        elif known:
            report.ok(fine)
        else:
            report.note(f"this motion says little of {name}")

    wrong = found.sign != given.sign
    verdict(
        wrong, analysis.sign_revealed, "radar.doppler_sign", "the Doppler sign is flipped", "the Doppler sign agrees"
    )
    if capture.mounting:
        angle, sigma = analysis.rotation_error()
        text = f"the rotation (from {capture.mounting_source}) is {angle:.1f} degrees off"
        verdict(
            angle > ROTATION_TOLERANCE + 3 * sigma,
            revealed[0],
            "mounting.rotation_xyzw",
            text,
            f"{text}, which is tolerated",
        )
        apart = np.abs(found.translation - given.translation)
        wrong = bool((apart > _TRANSLATION_TOLERANCE + 3 * sigmas[TRANSLATION]).any())
        text = f"the translation is {np.linalg.norm(apart):.2f} m off"
        verdict(wrong, all(revealed[TRANSLATION]), "mounting.translation", text, f"{text}, which is tolerated")
    text = f"the data shows a delay of {delay + found.delay:.3f} s, and radar.delay is {delay:g}"
    verdict(abs(found.delay) > _DELAY_TOLERANCE + 3 * sigmas[DELAY], revealed[DELAY], "radar.delay", text, text)
