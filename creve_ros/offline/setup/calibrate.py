"""`creve calibrate`: write what the recording reveals, and keep what it does not."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from creve_ros.config import SPECS
from creve_ros.core.types import Mask
from creve_ros.errors import CreveError
from creve_ros.offline.files import staged
from creve_ros.offline.plots import COLOURS, grid, legend, save
from creve_ros.offline.recording import Recording
from creve_ros.offline.setup.analysis import ROTATION_TOLERANCE, WHAT_TO_RECORD, Analysis, analyse, as_parameters
from creve_ros.offline.setup.capture import Capture
from creve_ros.offline.setup.guess import Setup, bends
from creve_ros.offline.setup.refine import DELAY, ROTATION, TRANSLATION
from creve_ros.parameter_file import format_parameters


def calibrate(recording: Recording, parameters: Mapping[str, Any], output: Path) -> str:
    """Write `parameters` with the results put in, and a plot beside them. Returns the report."""
    plot = output.with_name(output.stem + ".png" if output.suffix != ".png" else output.name + ".png")
    with staged(output) as new_output, staged(plot) as new_plot:
        # The delay is counted from the stamp or the arrival, also when it then only serves to pick a trigger.
        capture = Capture(recording.records("reading"), recording.config.updated({"radar.trigger_topic": ""}))
        analysis = analyse(capture)
        setup = _settle(analysis, has_mounting=capture.mounting is not None)
        results = as_parameters(setup, capture.config.radar.delay)
        lines = _report(analysis, results, has_mounting=capture.mounting is not None)
        # So that the node finds the sensors that this recording came from.
        topics = {"radar.topic": recording.config.radar.topic, "imu.topic": recording.config.imu.topic}
        topics = {name: topic for name, topic in topics.items() if topic != "/" + SPECS[name].default}
        comments = "".join(f"# {line}\n" for line in ["From `creve calibrate`; +- is one standard deviation.", *lines])
        new_output.write_text(comments + format_parameters({**topics, **parameters, **results}))
        save(_figure(analysis, setup), new_plot)
    if capture.cut_short:
        lines.append(f"Only the first {capture.scans[-1].time - capture.scans[0].time:.0f} s were used.")
    return "\n".join([*lines, f"wrote {output} and {plot}"])


def _settle(analysis: Analysis, has_mounting: bool) -> Setup:
    """Put the given values back where the motion revealed nothing, and fit the others again."""
    found, given, revealed = analysis.found.setup, analysis.given, analysis.revealed
    if not revealed[0]:
        angle, sigma = analysis.rotation_error()
        if not has_mounting or angle > ROTATION_TOLERANCE + 3 * sigma:
            state = "is not given" if not has_mounting else f"is about {angle:.0f} degrees off"
            raise CreveError(f"mounting.rotation_xyzw {state}, and this motion does not reveal it: {WHAT_TO_RECORD}")
    if not revealed.any():
        raise CreveError(f"this motion reveals nothing of the set-up: {WHAT_TO_RECORD}")
    if not (analysis.sign_revealed or has_mounting):
        raise CreveError(
            "the motion stays in one plane, where a flipped Doppler sign looks like a radar turned half round: give a "
            f"rough mounting.rotation_xyzw with --config, or {WHAT_TO_RECORD}"
        )
    if revealed.all():
        return found
    rotation = found.rotation if revealed[0] else given.rotation
    translation = np.where(revealed[TRANSLATION], found.translation, given.translation)
    start = Setup(rotation, translation, found.delay if revealed[DELAY] else 0.0, found.sign, found.bias)
    return analysis.refiner.refine(start, revealed).setup


def _report(analysis: Analysis, results: Mapping[str, Any], has_mounting: bool) -> list[str]:
    sigmas, revealed = analysis.found.sigmas, analysis.revealed

    def spread(values: Any, known: Mask, digits: int) -> str:
        return ", ".join(f"{value:.{digits}f}" if ok else "not revealed" for value, ok in zip(values, known))

    kept = "not revealed: kept as given"
    remarks = {
        "mounting.rotation_xyzw": f"+- {spread(np.degrees(sigmas[ROTATION]), revealed, 2)} degrees about x, y, z"
        if revealed[0]
        else kept,
        "mounting.translation": f"+- {spread(sigmas[TRANSLATION], revealed[TRANSLATION], 4)} m"
        if revealed[TRANSLATION].any()
        else "not revealed",
        "radar.delay": f"+- {sigmas[DELAY]:.4f} s" if revealed[DELAY] else kept,
        "radar.doppler_sign": "the other sign does not fit"
        if analysis.sign_revealed
        else "goes with the given rotation",
    }
    lines = [f"{name}: {value}  ({remarks[name]})" for name, value in results.items()]
    if not revealed[TRANSLATION].all():
        fate = "kept as given" if has_mounting else "left at 0: measure it with a ruler"
        lines.append(f"What is not revealed of the translation is {fate}. It only shows while the rig turns.")
    if not revealed.all():
        lines.append(f"To reveal more, {WHAT_TO_RECORD}.")
    return lines


def _figure(analysis: Analysis, setup: Setup) -> Figure:
    figure, axes = grid(3, 2, sharex=True, sharey=True)
    before, after = (bends(analysis.radar, analysis.imu, candidate) for candidate in (analysis.given, setup))
    activity = np.convolve(np.linalg.norm(before.imu, axis=1), np.ones(60), "same")[: len(before.times)]
    start, reach = before.times[activity.argmax()] - 5, 1.3 * np.abs(before.imu).max()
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
