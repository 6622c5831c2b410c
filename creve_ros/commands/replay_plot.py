"""`creve replay --plot`: a run at a glance, with no truth."""

from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from matplotlib.figure import Figure

from creve_ros.commands.plots import COLOURS, legend, with_gaps
from creve_ros.core.types import Array, Estimate
from creve_ros.errors import CreveError
from creve_ros.pipeline.outputs import Output, ScanOutput
from creve_ros.pipeline.stamps import SECOND
from creve_ros.pipeline.status import PipelineStatus

_FORMATS = ("png", "pdf", "svg", "jpg", "jpeg")
_STATUSES = ("still", "ok", "constrained", "radar_only", "predicted", "rejected", "unreadable", "dropped")  # ever worse
_MOST_SCANS = 8000  # that are kept. A page has fewer pixels across


class _Scan(NamedTuple):
    status: int  # its place in `_STATUSES`
    time: float
    velocity: Array
    sigma: Array
    fused: Array
    points: int
    static: int
    position: Array


class RunPlot:
    """Of the first radar. Of a long run, it keeps the scan with the worst status out of every few."""

    def __init__(self, path: Path) -> None:
        self._path, self._format = path, path.suffix[1:].lower() or "png"
        if self._format not in _FORMATS:
            raise CreveError(f"--plot cannot write {path.name}: end the name with .{', .'.join(_FORMATS)}")
        self._scans: list[_Scan] = []
        self._count, self._stride = 0, 1

    def add(self, output: Output) -> None:
        if not isinstance(output, ScanOutput) or output.radar_index:
            return
        estimate = output.estimate or Estimate.rejected(0.0, 0)
        scan = _Scan(
            _STATUSES.index(output.status),
            output.stamp / SECOND,
            estimate.velocity,
            np.sqrt(estimate.covariance.diagonal()),
            estimate.fused_velocity,
            int(np.count_nonzero(estimate.used)),
            int(np.count_nonzero(estimate.static)),
            output.pose.to_array()[:3] if output.pose else np.full(3, np.nan),
        )
        if self._count % self._stride:
            scan = _worse(self._scans.pop(), scan)
        elif len(self._scans) == _MOST_SCANS:
            self._scans, self._stride = list(map(_worse, self._scans[::2], self._scans[1::2])), 2 * self._stride
        self._scans.append(scan)
        self._count += 1

    def finish(self, status: PipelineStatus) -> None:
        if not self._scans:
            raise CreveError("--plot shows the first of `radars`, and that has no scans: put another first")
        self.figure(status).savefig(self._path, format=self._format, dpi=100)

    def figure(self, status: PipelineStatus) -> Figure:
        statuses, times, velocity, sigma, fused, points, static, position = map(np.array, zip(*self._scans))
        times, radar, has_path = times - times[0], status.radars[0], np.isfinite(position).any()
        axes = [axis for axis in range(3) if axis not in radar.flat_axes]
        figure = Figure(figsize=(13 if has_path else 10, 1.7 * len(axes) + 3.2), constrained_layout=True)
        columns: Any = figure.add_gridspec(1, 1 + has_path, width_ratios=[2, 1][: 1 + has_path])
        panels = (
            columns[0].subgridspec(len(axes) + 2, 1, height_ratios=[1] * len(axes) + [0.6, 0.7]).subplots(sharex=True)
        )
        for axis, panel in zip(axes, panels):
            _plot_velocity(panel, times, *(with_gaps(times, values[:, axis]) for values in (velocity, sigma, fused)))
            panel.set_ylabel(f"v{'xyz'[axis]} (m/s)")
        _plot_status(panels[-2], times, statuses)
        panels[-1].plot(times, with_gaps(times, points), color="0.6", linewidth=0.8, label="points")
        panels[-1].plot(times, with_gaps(times, static), color=COLOURS["creve"], linewidth=0.8, label="inliers")
        panels[-1].set(xlabel="time (s)", ylabel="points", ylim=(0, 1.1 * points.max() + 1))
        if has_path:
            _plot_path(columns[1], times, position, has_height=len(axes) == 3)
        for panel in figure.axes:
            panel.grid(alpha=0.25)
        legend(panels[0])
        legend(panels[-1])
        remarks = [f"This radar does not measure v{'xyz'[axis]}." for axis in radar.flat_axes]
        remarks += [] if has_path else ["There is no path, as that needs an IMU and the mounting."]
        title = " ".join([f"Velocity of '{radar.frame:.40}', by {status.config.method}.", *remarks])
        figure.suptitle(title.replace("$", r"\$"), fontsize="medium")  # a frame's name is no formula
        return figure


def _worse(one: _Scan, other: _Scan) -> _Scan:
    return other if other.status > one.status else one


def _plot_velocity(panel: Any, times: Array, velocity: Array, sigma: Array, fused: Array) -> None:
    """The scale follows the velocity, as an uncertain scan's sigma may be far larger."""
    colour = COLOURS["creve"]
    panel.plot(times, velocity, color=colour, linewidth=0.9, label="measured")
    panel.fill_between(
        times, velocity - 2 * sigma, velocity + 2 * sigma, color=colour, alpha=0.25, lw=0, label="2 sigma"
    )
    panel.plot(times, fused, color="0.15", linewidth=0.7, label="fused")
    if np.isfinite(velocity).any():
        margin = 0.1 + min(3 * np.nanmedian(sigma), 2.0)
        panel.set_ylim(np.nanmin(velocity) - margin, np.nanmax(velocity) + margin)


def _plot_status(panel: Any, times: Array, statuses: Array) -> None:
    seen, rows = np.unique(statuses, return_inverse=True)
    panel.plot(times, rows, "|", color=COLOURS["creve"], markersize=7)
    panel.set_yticks(range(len(seen)), [_STATUSES[place] for place in seen], fontsize="small")
    panel.set_ylim(len(seen) - 0.4, -0.6)


def _plot_path(place: Any, times: Array, position: Array, has_height: bool) -> None:
    grid = place.subgridspec(1 + has_height, 1, height_ratios=[3, 1][: 1 + has_height])
    above, *side = grid.subplots(squeeze=False).ravel()
    known = position[np.isfinite(position[:, 0])]
    above.plot(*position[:, :2].T, color=COLOURS["creve"], linewidth=1, label="path from above")
    above.plot(*known[0, :2], "o", color="0.15", label="start")
    above.plot(*known[-1, :2], "s", color=COLOURS["rave"], label="end")
    above.set(xlabel="x (m)", ylabel="y (m)")
    above.set_aspect("equal", adjustable="datalim")
    legend(above)
    for panel in side:
        panel.plot(times, with_gaps(times, position[:, 2]), color=COLOURS["creve"], linewidth=1)
        panel.set(xlabel="time (s)", ylabel="height (m)")
