"""`creve calibrate`: write what is observable in a recording, and keep the rest as it was given."""

import re
import shutil
from collections.abc import Collection, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from creve_ros.commands.examination import MAX_DURATION, Examination, ExaminedRadar, examine, what_to_record
from creve_ros.commands.plots import COLOURS, grid, legend, save
from creve_ros.config import SPECS, all_under, under
from creve_ros.core.calibration.advice import DISAGREE
from creve_ros.core.calibration.motion.observability import is_observable, observable_axes
from creve_ros.core.calibration.motion.second_differences import second_differences
from creve_ros.core.calibration.motion.smoother import Fit
from creve_ros.core.calibration.motion.unknowns import DELAY, ROTATION, TRANSLATION, Setup
from creve_ros.core.rig import NO_WHEELS
from creve_ros.core.setup.calibration import Calibration
from creve_ros.core.setup.quantity import Name, State, as_parameters
from creve_ros.errors import CreveError
from creve_ros.parameter_file import format_parameters, read_parameters
from creve_ros.pipeline.status import WHEEL_SCALE, RadarStatus
from creve_ros.recordings.recording import Recording
from creve_ros.staging import staged
from creve_ros.text_file import printable

_SIGN = Name.DOPPLER_SIGN.value
_NOT_OBSERVABLE = "not observable"
_USABLE_DELAY = 0.03  # s: a delay that is known less well is not written


def calibrate(recording: Recording, parameters: Mapping[str, Any], output: Path) -> str:
    """Write `parameters` with the results put in, and a plot beside them. Returns the report."""
    plot = output.with_name(output.stem + ".png" if output.suffix != ".png" else output.name + ".png")
    with staged(output) as new_output, staged(plot) as new_plot:
        # The delay is counted from the stamp or the arrival, also when it then only serves to pick a trigger.
        triggers = [name for name in recording.config.parameters() if name.endswith("radar.trigger_topic")]
        config = recording.config.updated(dict.fromkeys(triggers, ""))
        first = examine(recording.records("reading"), config)
        names, settings = _names(first, recording)
        # Once more with what was found, as the IMU's help keeps moving objects out.
        config = config.updated(settings)
        for radar, name in zip(first.radars, names):
            config = config.updated(all_under(name, _values_in_use(radar.status.calibration)))
        second = examine(recording.records("refining"), config)

        lines: list[str] = []
        results: dict[str, Any] = {}
        failures, figure = [], None
        for name, radar, again in zip(names, first.radars, second.radars):
            try:
                fit = _usable_fit(radar, again.status, bool(first.imu_rows))
                is_sign_given = _SIGN in parameters or under(name, _SIGN) in parameters
                values, remarks = _results(radar.status, again.status, fit, is_sign_given)
            except CreveError as error:
                failures.append(f"{name}: {error}".removeprefix(": "))
                continue
            results |= all_under(name, values)
            lines += [f"{under(name, key)}: {values[key]}  ({remarks[key]})" for key in values]
            figure = figure or _figure(radar.status) or _figure(again.status)
        if (wheels := second.status.wheels) and wheels.scale:
            results[WHEEL_SCALE] = wheels.scale
            lines.append(f"{WHEEL_SCALE}: {wheels.scale}")
        if figure is None:
            raise CreveError("; ".join(failures))
        if any(NO_WHEELS.cause in radar.scans.faults for radar in first.radars):
            failures.append(str(NO_WHEELS))
        lines += failures + _advice(lines, config.platform)
        header = printable("\n".join(["From `creve calibrate`; +- is one standard deviation.", *lines]))
        comments = "".join(f"# {line}\n" for line in header.splitlines())
        new_output.write_text(comments + format_parameters(written := {**settings, **parameters, **results}))
        save(figure, new_plot)
        if _has_other_settings(output, written):
            copy = shutil.copy(output, f"{output}.bak")
            lines.append(f"{output} had other settings, and is saved as {copy}. To keep them, pass it as --config.")
    if first.is_cut_short:
        lines.append(f"Only the first pass, or its first {MAX_DURATION:.0f} s, was used.")
    return "\n".join([*lines, f"wrote {output} and {plot}"])


def _has_other_settings(path: Path, names: Collection[str]) -> bool:
    """Whether anything would be lost if this file were replaced by one with these parameters."""
    try:
        return path.is_file() and bool(read_parameters(path).keys() - names)
    except CreveError:
        return True


def _names(exam: Examination, recording: Recording) -> tuple[list[str], dict[str, Any]]:
    """Each radar's name, and the settings with which the node finds the sensors that this recording came from."""
    radars, config = exam.status.radars, recording.config
    topics = {name: config.parameters()[name] for name in ("radar.topic", "imu.topic", "imu.gyro_topic")}
    settings = {name: topic for name, topic in topics.items() if topic.lstrip("/") != SPECS[name].default}
    if config.radars or len(radars) == 1:
        return [radar.name for radar in radars], settings
    names = [radar.prefix for radar in radars]
    settings = {name: topic for name, topic in settings.items() if name != "radar.topic"} | {"radars": names}
    for radar in radars:
        settings |= all_under(radar.prefix, {"radar.topic": radar.config.radar.topic, "radar.frame_id": radar.frame})
    return names, settings


def _values_in_use(calibration: Calibration) -> dict[str, Any]:
    """The mounting, which may have come from TF, and every correction."""
    mounting = {name: calibration.in_use(name) for name in (Name.ROTATION, Name.TRANSLATION) if calibration.mounting}
    return as_parameters(mounting | calibration.corrections)


def _results(
    first: RadarStatus, again: RadarStatus, fit: Fit, is_sign_given: bool
) -> tuple[dict[str, Any], dict[str, str]]:
    """One radar's values after the two passes, and a remark on each."""
    calibration = first.calibration
    sign_verified = State.VERIFIED in (radar.calibration.state(Name.DOPPLER_SIGN) for radar in (first, again))
    mounted = calibration.given[Name.ROTATION] is not None
    if not (sign_verified or mounted or is_sign_given):
        raise CreveError(
            "the motion stays in one plane, where a flipped Doppler sign looks like a radar turned half round, and the "
            f"clouds do not settle it: give {_SIGN} with --set, or {what_to_record(first.config.platform)}"
        )

    given, rotation_known = Setup.from_values(calibration.given, 0.0), is_observable(fit, Name.ROTATION)
    axes = observable_axes(fit, Name.TRANSLATION, roughly=calibration.differs_from_given(Name.TRANSLATION))
    timed = fit.sigmas[DELAY] < _USABLE_DELAY or calibration.differs_from_given(Name.DELAY)
    if not (rotation_known or axes.any() or timed):
        raise CreveError(f"nothing of the set-up is observable in this motion: {what_to_record(first.config.platform)}")
    values = replace(
        fit.setup,
        rotation=(fit.setup if rotation_known else given).rotation,
        translation=np.where(axes, fit.setup.translation, given.translation),
        delay=fit.setup.delay + again.config.radar.delay if timed else given.delay,
    ).values(0.0)
    kept = f"{_NOT_OBSERVABLE}: kept as given"
    sigmas = (f"{sigma:.4f}" if shown else _NOT_OBSERVABLE for sigma, shown in zip(fit.sigmas[TRANSLATION], axes))
    remarks = {
        Name.ROTATION: _rotation_remark(fit) if rotation_known else kept,
        Name.TRANSLATION: f"+- {', '.join(sigmas)}; in m along x, y, z" if axes.any() else kept,
        Name.DELAY: f"+- {fit.sigmas[DELAY]:.4f} s" if timed else kept,
        Name.DOPPLER_SIGN: "the other sign does not fit" if sign_verified else kept,
    }
    units = {name: value for name, value in calibration.corrections.items() if name not in remarks}
    results = {name: values[name] for name in remarks} | units
    return as_parameters(results), as_parameters(remarks | dict.fromkeys(units, "the given value does not fit"))


def _usable_fit(first: ExaminedRadar, again: RadarStatus, has_imu: bool) -> Fit:
    """Raises an error that says why, if there is none."""
    calibration, advice = first.status.calibration, what_to_record(again.config.platform)
    for fault in first.faults:
        if fault.disables_a_sensor and fault.cause not in (Name.ROTATION.label, DISAGREE):
            raise CreveError(f"{fault.problem}: {fault.fix}")
    if not has_imu:
        raise CreveError("the bag has no usable IMU data: record the IMU's topic together with the radar's")
    if not (analysis := again.analysis):
        for fault in (fault for fault in first.faults if fault.cause == DISAGREE):
            raise CreveError(f"{fault.problem}: {fault.fix}")
        raise CreveError(f"there is too little motion to show the set-up: {advice}")
    if not is_observable(analysis.fit, Name.ROTATION):
        if calibration.given[Name.ROTATION] is None:
            raise CreveError(f"{Name.ROTATION.value} is not given, and not observable in this motion: {advice}")
        if calibration.differs_from_given(Name.ROTATION):
            raise CreveError(f"{Name.ROTATION.value} is off, and not observable in this motion: {advice}")
    return analysis.fit


def _rotation_remark(fit: Fit) -> str:
    text = f"+- {', '.join(f'{sigma:.2f}' for sigma in np.degrees(fit.sigmas[ROTATION]))} degrees about x, y, z"
    without_priors = observable_axes(replace(fit, covariance=fit.covariance_without_priors), Name.ROTATION)
    assumed = " and ".join(axis for axis, shown in zip("xyz", without_priors) if not shown)
    return f"{text}; about {assumed} {_NOT_OBSERVABLE}, and taken to be level and square" if assumed else text


def _advice(lines: list[str], platform: str) -> list[str]:
    text, advice = "\n".join(lines), []
    if re.search(f"translation.*{_NOT_OBSERVABLE}", text):
        advice = ["Where the translation is not observable, it keeps the given value, or else 0."]
        wheeled = "A drive never shows the height. Measure that with a ruler, unless the ground is flat."
        advice.append(wheeled if platform == "wheeled" else "You can measure it with a ruler.")
    if "kept as given" in text or (platform != "wheeled" and _NOT_OBSERVABLE in text):
        advice.append(f"To calibrate more, {what_to_record(platform)}.")
    return advice


def _figure(radar: RadarStatus) -> Figure | None:
    if not (analysis := radar.analysis):
        return None
    window, found, given_values = analysis.window, analysis.fit.setup, radar.calibration.given
    given = replace(Setup.from_values(given_values, given_values[Name.DELAY]), bias=found.bias)
    figure, axes = grid(3, 2, sharex=True, sharey=True)
    before, after = (second_differences(window, setup) for setup in (given, found))
    activity = np.convolve(np.append(np.linalg.norm(after.imu, axis=1), 0.0), np.ones(60))[30 : 30 + len(after.times)]
    start = after.times[activity.argmax()] - 5 if len(activity) else 0.0
    reach = 1.3 * np.abs(after.imu).max(initial=0.1)
    for column, title, signal in zip(axes.T, ("before", "after"), (before, after)):
        for k, panel in enumerate(column):
            panel.plot(signal.times, signal.imu[:, k], color="0.6", linewidth=2.5, label="IMU")
            panel.plot(signal.times, signal.radar[:, k], color=COLOURS["creve"], linewidth=1, label="radar")
            panel.set(xlim=(start, start + 10), ylim=(-reach, reach))
            axes[k, 0].set_ylabel(f"{'xyz'[k]} (m/s)")
        column[0].set_title(title)
        column[-1].set_xlabel("time (s)")
    figure.suptitle("Second difference of velocity along the IMU's axes, in the 10 s with the most motion")
    legend(axes[0, 1])
    return figure
