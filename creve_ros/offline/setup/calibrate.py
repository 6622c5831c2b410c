"""`creve calibrate`: write what the recording reveals, and keep what it does not."""

import re
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from creve_ros.config import SPECS
from creve_ros.core.calibration.analysis import revealed, revealed_axes, usable_translation
from creve_ros.core.calibration.bends import bends
from creve_ros.core.calibration.fault import Remedy
from creve_ros.core.calibration.mounting import DISAGREE, NAMES
from creve_ros.core.calibration.setup import DELAY, ROTATION, TRANSLATION
from creve_ros.core.calibration.smoother import Fit
from creve_ros.core.rig import NO_WHEELS
from creve_ros.errors import CreveError
from creve_ros.offline.files import staged
from creve_ros.offline.plots import COLOURS, grid, legend, save
from creve_ros.offline.recording import Recording
from creve_ros.offline.setup.examination import MAX_DURATION, Examination, what_to_record
from creve_ros.parameter_file import format_parameters
from creve_ros.pipeline.scan_queue import ScanQueue

_SIGN = "radar.doppler_sign"
_USABLE_DELAY = 0.03  # s: a delay that is known less well is not written


def calibrate(recording: Recording, parameters: Mapping[str, Any], output: Path) -> str:
    """Write `parameters` with the results put in, and a plot beside them. Returns the report."""
    plot = output.with_name(output.stem + ".png" if output.suffix != ".png" else output.name + ".png")
    with staged(output) as new_output, staged(plot) as new_plot:
        # The delay is counted from the stamp or the arrival, also when it then only serves to pick a trigger.
        triggers = [name for name in recording.config.parameters() if name.endswith("radar.trigger_topic")]
        config = recording.config.updated(dict.fromkeys(triggers, ""))
        first = Examination(recording.records("reading"), config)
        names, settings = _names(first, recording)
        # Once more with what was found, as the IMU's help keeps moving objects out.
        config = config.updated(settings)
        for queue, name in names.items():
            config = config.updated(_under(name, _given(first, queue) | first.watch(queue).learned()))
        second = Examination(recording.records("refining"), config)

        lines: list[str] = []
        results: dict[str, Any] = {}
        failures, figure = [], None
        for (queue, name), again in zip(names.items(), second.inputs.queues):
            try:
                values, remarks = _results(first, queue, second, again, {_SIGN, f"{name}.{_SIGN}"} & set(parameters))
            except CreveError as error:
                failures.append(f"{name}: {error}".removeprefix(": "))
                continue
            results |= _under(name, values)
            lines += [f"{f'{name}.{key}'.lstrip('.')}: {values[key]}  ({remarks[key]})" for key in values]
            figure = figure or _figure(first, queue)
        if figure is None:
            raise CreveError("; ".join(failures))
        failures += [str(NO_WHEELS)] * any(NO_WHEELS in first.faults(queue) for queue in names)
        lines += failures + _advice(lines, config.platform)
        comments = "".join(f"# {line}\n" for line in ["From `creve calibrate`; +- is one standard deviation.", *lines])
        new_output.write_text(comments + format_parameters({**settings, **parameters, **results}))
        save(figure, new_plot)
    lines += [f"Only the first pass, or its first {MAX_DURATION:.0f} s, was used."] * first.cut_short
    return "\n".join([*lines, f"wrote {output} and {plot}"])


def _under(name: str, values: Mapping[str, Any]) -> dict[str, Any]:
    return {f"{name}.{key}".lstrip("."): value for key, value in values.items()}


def _names(exam: Examination, recording: Recording) -> tuple[dict[ScanQueue, str], dict[str, Any]]:
    """Each radar's name, and the settings with which the node finds the sensors that this recording came from."""
    queues, config = exam.inputs.queues, recording.config
    topics = {name: config.parameters()[name] for name in ("radar.topic", "imu.topic", "imu.gyro_topic")}
    settings = {name: topic for name, topic in topics.items() if topic.lstrip("/") != SPECS[name].default}
    if config.radars or len(queues) == 1:
        return {queue: queue.name for queue in queues}, settings
    names = {queue: queue.prefix for queue in queues}
    settings = {name: topic for name, topic in settings.items() if name != "radar.topic"} | {
        "radars": list(names.values())
    }
    for queue, name in names.items():
        settings |= _under(name, {"radar.topic": queue.config.radar.topic, "radar.frame_id": queue.frame})
    return names, settings


def _given(exam: Examination, queue: ScanQueue) -> dict[str, Any]:
    """Its mounting, from the parameters or from TF."""
    values = exam.channels[queue].radar.config.parameters()
    return {name: values[name] for name in NAMES[:2] if values[name] is not None}


def _results(
    first: Examination, queue: ScanQueue, second: Examination, again: ScanQueue, sign_given: object
) -> tuple[dict[str, Any], dict[str, str]]:
    """One radar's values, and a remark on each."""
    advice, mounted = what_to_record(first.config.platform), bool(_given(first, queue))
    for fault in first.faults(queue):
        if fault.remedy in (Remedy.SILENT, Remedy.IMU_IGNORED) and fault.cause != NAMES[0] and fault is not DISAGREE:
            raise CreveError(f"{fault.problem}: {fault.fix}")
    if not first.imu_rows:
        raise CreveError("the bag has no usable IMU data: record the IMU's topic together with the radar's")
    fit, watch = second.summaries[again].fit, second.watch(again)
    if not (fit and first.summaries[queue].fit):
        raise CreveError(f"there is too little motion to reveal the set-up: {advice}")
    known, wrong = revealed(fit), {fault.cause for fault in first.faults(queue)}
    if not known[0] and (not mounted or NAMES[0] in wrong):
        raise CreveError(
            f"{NAMES[0]} is {'off' if mounted else 'not given'}, and this motion does not reveal it: {advice}"
        )
    by_clouds = watch.doppler.backs_the_sign
    if not (by_clouds or watch.mounting.sign_revealed or mounted or sign_given):
        raise CreveError(
            "the motion stays in one plane, where a flipped Doppler sign looks like a radar turned half round, and the "
            f"clouds do not settle it: give {_SIGN} with --set, or {advice}"
        )

    given, found = first.watch(queue).mounting.given, fit.setup
    axes = usable_translation(fit, not mounted or NAMES[1] in wrong)
    timed = fit.sigmas[DELAY] < _USABLE_DELAY or "radar.delay" in first.watch(queue).mounting.learned
    if not (known[0] or axes.any() or timed):
        raise CreveError(f"this motion reveals nothing of the set-up: {advice}")
    setup = replace(
        found,
        rotation=(found if known[0] else given).rotation,
        translation=np.where(axes, found.translation, given.translation),
        delay=found.delay if timed else queue.config.radar.delay - again.config.radar.delay,
    )
    units = {name: value for name, value in first.watch(queue).learned().items() if name not in (*NAMES, _SIGN)}
    kept = "not revealed: kept as given"
    remarks = {
        NAMES[0]: _rotation_remark(fit) if known[0] else kept,
        NAMES[1]: "+- "
        + ", ".join(f"{sigma:.4f}" if ok else "not revealed" for sigma, ok in zip(fit.sigmas[TRANSLATION], axes))
        + " m"
        if axes.any()
        else kept,
        NAMES[2]: f"+- {fit.sigmas[DELAY]:.4f} s" if timed else kept,
        _SIGN: "the clouds' own ranges show it"
        if by_clouds
        else "the other sign does not fit"
        if watch.mounting.sign_revealed
        else kept,
    }
    return watch.mounting.parameters(setup) | units, remarks | dict.fromkeys(units, "from the clouds")


def _rotation_remark(fit: Fit) -> str:
    text = f"+- {', '.join(f'{sigma:.2f}' for sigma in np.degrees(fit.sigmas[ROTATION]))} degrees about x, y, z"
    assumed = [axis for axis, ok in zip("xyz", revealed_axes(replace(fit, covariance=fit.unassumed))) if not ok]
    return text + f"; about {' and '.join(assumed)} not revealed, and taken to be level and square" * bool(assumed)


def _advice(lines: list[str], platform: str) -> list[str]:
    text = "\n".join(lines)
    advice = ["What is not revealed of a translation is kept as given, or 0: measure it with a ruler."] * bool(
        re.search(r"translation.*not revealed", text)
    )
    if platform == "wheeled":
        advice = [f"{line} A drive never reveals the height, which does not matter on flat ground." for line in advice]
    lacking = "kept as given" in text or (platform != "wheeled" and "not revealed" in text)
    return advice + [f"To reveal more, {what_to_record(platform)}."] * lacking


def _figure(exam: Examination, queue: ScanQueue) -> Figure | None:
    analysis, fit = exam.summaries[queue].analysis, exam.summaries[queue].fit
    if not (analysis and fit):
        return None
    evidence, found = analysis.evidence, fit.setup
    given = replace(exam.watch(queue).mounting.given, bias=found.bias)
    figure, axes = grid(3, 2, sharex=True, sharey=True)
    before, after = (bends(evidence, setup) for setup in (given, found))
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
    figure.suptitle("Second difference of velocity along the IMU's axes, in the liveliest 10 s")
    legend(axes[0, 1])
    return figure
