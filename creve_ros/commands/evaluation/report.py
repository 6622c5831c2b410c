"""The comparison as a table of text, and as one self-contained HTML page."""

import base64
from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from html import escape

import numpy as np
from matplotlib.figure import Figure

from creve_ros.commands.evaluation.scoring import Run, Score
from creve_ros.commands.plots import COLOURS, grid, legend, png, with_gaps
from creve_ros.core.types import Array

_COLUMNS = {  # headings, by the figure's name in results.csv
    "rmse_x": "rmse x",
    "rmse_y": "rmse y",
    "rmse_z": "rmse z",
    "rmse": "rmse",
    "fused_rmse": "fused",
    "ate": "paper ATE",
    "odom_ate": "odom ATE",
}
_STYLE = (
    "body{font:16px/1.4 sans-serif;max-width:1000px;margin:2em auto;padding:0 1em}img{max-width:100%}"
    "table{border-collapse:collapse}td,th{padding:.3em .9em;border-bottom:1px solid #ccc;text-align:right}"
    "td:first-child,th:first-child{text-align:left}"
)
_REMARKS = (
    "The rmse is that of ~/twist, and fused that of ~/twist_fused, in m/s. "
    "A rejected scan is scored with the estimate before it. "
    "Each ATE is in m, and needs true poses. The odom ATE is the usual one, of ~/odom, as from evo_ape --align. "
    "The paper ATE integrates ~/twist with the true attitude, and crosses a gap in the scans in a straight line. "
    "dereve is a reconstruction from its description."
)


def table(scores: Mapping[str, Score]) -> list[list[str]]:
    rows = [["method", *_COLUMNS.values(), "rejected", "median ms"]]
    for method, score in scores.items():
        figures = (score.figures()[name] for name in _COLUMNS)
        cells = (f"{value:.3f}" if np.isfinite(value) else "-" for value in figures)
        rows.append([method, *cells, f"{score.rejected:.1%}", f"{score.seconds * 1e3:.2f}"])
    return rows


def as_text(scores: Mapping[str, Score]) -> str:
    lines = [f"{row[0]:12}" + "".join(f"{cell:>10}" for cell in row[1:]) for row in table(scores)]
    return "\n".join([*lines, _REMARKS.replace(". ", ".\n")])


def as_html(
    facts: Sequence[str],
    runs: Mapping[str, Run],
    scores: Mapping[str, Score],
    velocity: Array,
    path: Array | None,
    flat_axes: Sequence[int],
) -> str:
    """`facts` may quote the bag, so they are escaped. `velocity` and `path` are the truth's; NaN where it has none.

    `flat_axes` are those that a planar radar does not measure. They are not plotted.
    """
    head, *rows = table(scores)
    parts = [
        '<!DOCTYPE html><html lang="en"><meta charset="utf-8"><title>creve evaluate</title>',
        f"<style>{_STYLE}</style><h1>Ego-velocity against truth</h1>",
        "<ul>" + "".join(f"<li>{escape(fact)}</li>" for fact in facts) + "</ul><table>",
        "<tr>" + "".join(f"<th>{cell}</th>" for cell in head) + "</tr>",
        *("<tr>" + "".join(f"<td>{cell}</td>" for cell in row) + "</tr>" for row in rows),
        f"</table><p>{_REMARKS}</p>",
    ]
    for title, figure in _figures(runs, scores, velocity, path, [k for k in range(3) if k not in flat_axes]):
        data = base64.b64encode(png(figure)).decode()
        parts.append(f'<h2>{title}</h2><img alt="{title}" src="data:image/png;base64,{data}">')
    return "\n".join([*parts, "</html>\n"])


def _figures(
    runs: Mapping[str, Run], scores: Mapping[str, Score], velocity: Array, path: Array | None, shown: list[int]
) -> Iterator[tuple[str, Figure]]:
    ours = runs["creve"]
    times = ours.times - ours.times[0]
    line = partial(with_gaps, times)

    figure, axes = grid(len(shown), sharex=True)
    for k, panel in zip(shown, figure.axes):
        v, band, true = line(ours.velocity[:, k]), 2 * ours.sigma[:, k], line(velocity[:, k])
        panel.plot(times, true, color="0.2", linewidth=1.5, label="truth")
        panel.plot(times, v, color=COLOURS["creve"], linewidth=0.9, label="creve")
        panel.fill_between(times, v - band, v + band, color=COLOURS["creve"], alpha=0.3, linewidth=0, label="2 sigma")
        panel.set(ylabel=f"v{'xyz'[k]} (m/s)", ylim=(np.nanmin(velocity[:, k]) - 0.5, np.nanmax(velocity[:, k]) + 0.5))
    yield "Velocity", _finished(figure)

    figure, axes = grid(len(shown), sharex=True)
    for k, panel in zip(shown, figure.axes):
        band = line(2 * ours.sigma[:, k])
        panel.fill_between(times, -band, band, color=COLOURS["creve"], alpha=0.25, linewidth=0, label="2 sigma")
        for method, run in reversed(list(runs.items())):
            error = line(run.velocity[:, k] - velocity[:, k])
            panel.plot(times, error, color=COLOURS[method], linewidth=1.0 if run is ours else 0.5, label=method)
        panel.set_yscale("symlog", linthresh=0.2)
        panel.set(ylabel=f"v{'xyz'[k]} error (m/s)", ylim=(-10, 10))
        panel.set_yticks([-5, -1, -0.2, 0, 0.2, 1, 5], ["-5", "-1", "-0.2", "0", "0.2", "1", "5"])
    yield "Error of each method", _finished(figure)

    if path is not None:
        yield "Trajectories", _trajectories(scores, path)

    figure, axes = grid(2, sharex=True)
    for method in ("creve_paper", "creve"):
        axes[0].plot(times, line(runs[method].inlier_ratio), color=COLOURS[method], linewidth=0.8, label=method)
        axes[1].plot(times, line(runs[method].gamma), color=COLOURS[method], linewidth=0.8)
    axes[0].set(ylabel="inlier ratio", ylim=(0, 1.05))
    axes[1].set(ylabel="gamma (m/s)")
    yield "Inlier ratio and gamma", _finished(figure)

    figure, axes = grid(2, sharex=True)
    for panel, bias, label in zip(axes, (ours.accel_bias, ours.gyro_bias), ("accelerometer (m/s²)", "gyro (rad/s)")):
        for column, axis in zip(line(bias).T, "xyz"):
            panel.plot(times, column, linewidth=1, label=axis)
        panel.set_ylabel(label)
    yield "Biases estimated by creve", _finished(figure)


def _trajectories(scores: Mapping[str, Score], true_path: Array) -> Figure:
    figure, axes = grid(2, 3, height=3.2, sharex=True, sharey=True)
    for panel, (method, score) in zip(axes.flat, scores.items()):
        colour = COLOURS[method]
        panel.plot(*true_path[:, :2].T, color="0.7", linewidth=1.5, label="truth")
        panel.plot(*score.odometry.positions[:, :2].T, color=colour, linewidth=1, label="~/odom")
        panel.plot(*score.paper.positions[:, :2].T, ":", color=colour, linewidth=1, label="as in the paper")
        panel.set(title=method, xlabel="x (m)", ylabel="y (m)", aspect="equal")
    axes.flat[-1].axis("off")
    axes.flat[-1].legend(*axes.flat[0].get_legend_handles_labels(), loc="center", title="from above", frameon=False)
    return figure


def _finished(figure: Figure) -> Figure:
    legend(figure.axes[0])
    figure.axes[-1].set_xlabel("time (s)")
    return figure
