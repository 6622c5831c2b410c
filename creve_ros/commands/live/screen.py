"""What `creve watch` shows. It fits 80 by 24 characters, and needs neither colours nor more than ASCII."""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from rich.console import Group, RenderableType
from rich.panel import Panel
from rich.table import Table
from rich.text import Text

from creve_ros.core.types import Array
from creve_ros.text_file import printable

_LEFT_WIDTH, _TOP_HEIGHT = 40, 17  # the least, in characters
_BORDER_WIDTH, _BORDER_HEIGHT = 4, 2  # of a panel
_LEVELS = (("fine", "green"), ("warning", "yellow"), ("error", "red"))
_STATE_COLOURS = {"verified": "green", "suspect": "yellow", "fault": "red"}
_CALIBRATED = {"rotation": "rotation", "translation": "translation", "delay": "delay", "doppler_sign": "Doppler sign"}
_UNMEASURED_SIGMA = 5.0  # m/s


class View(NamedTuple):
    """The latest that a node has published."""

    node: str
    frame: str
    velocity: tuple[float, ...]  # empty while there is no estimate
    sigmas: tuple[float, ...]
    static: Array  # (n, 3)
    moving: Array
    level: int  # of its diagnostics, as are the next two
    findings: str
    values: Mapping[str, str]

    @property
    def farthest(self) -> float:
        """The metres along x or y within which nearly all points lie."""
        distances = np.abs(np.vstack([self.static, self.moving])[:, :2]).max(axis=1)
        return float(np.percentile(distances, 95)) if len(distances) else 0.0


def screen(view: View, reach: float, width: int, height: int) -> RenderableType:
    """`reach` is how far from the radar points are to be shown, in m."""
    top_height, right_width = max(_TOP_HEIGHT, min(height - 8, 30)), max(width - _LEFT_WIDTH, 20)
    picture, scale = _from_above(view, reach, right_width - _BORDER_WIDTH, top_height - _BORDER_HEIGHT)
    top = Table.grid()
    top.add_row(
        Group(
            _panel(_velocity(view), f"{view.node} in '{view.frame}'", width=_LEFT_WIDTH, height=9),
            _panel(_calibration(view.values), "calibration", width=_LEFT_WIDTH, height=top_height - 9),
        ),
        _panel(picture, ". static  x moving  R radar", subtitle=Text(scale), width=right_width, height=top_height),
    )
    word, colour = _LEVELS[min(view.level, 2)]
    lines = view.findings.split("; ")
    if motion := view.values.get("motion_needed"):
        lines.insert(0, f"To calibrate, {motion}.")
    return Group(top, _panel(Text(printable("\n".join(lines))), f"findings: {word}", border_style=colour))


def _panel(content: RenderableType, title: str, **style: object) -> Panel:
    return Panel(content, title=Text(printable(title)), title_align="left", **style)  # type: ignore[arg-type]


def _velocity(view: View) -> Text:
    text, values = Text(), view.values
    for axis, velocity, sigma in zip("xyz", view.velocity, view.sigmas):
        shown = f"{velocity:8.3f} +- {sigma:.3f} m/s" if sigma < _UNMEASURED_SIGMA else "  unknown"
        text.append(f"v{axis} {shown}\n", "bold")
    if not view.velocity:
        text.append("no estimate\n\n\n", "bold red")
    radar, imu, twist = (values.get(f"{name}_rate_hz", "-") for name in ("radar", "imu", "twist"))
    lines = (
        f"status   {values.get('status', '-')}",
        f"points   {len(view.static)} static, {len(view.moving)} moving",
        f"radar    {radar} Hz, twist {twist} Hz",
        f"IMU      {imu} Hz" + (f", wheels {values['wheels']}" if "wheels" in values else ""),
    )
    return text.append(printable("\n".join(lines)))


def _calibration(values: Mapping[str, str]) -> Text:
    text = Text(printable(f"{'mounting':14}{values.get('mounting', '-'):.22}\n"))
    for name, label in _CALIBRATED.items():
        state = values.get(f"state_{name}", "-")
        text.append(f"{label:14}").append(printable(state), _STATE_COLOURS.get(state, "")).append("\n")
    if sigmas := values.get("rotation_sigma_deg"):
        text.append(printable(f"{'rotation +-':14}{sigmas} deg"))
    return text


def _from_above(view: View, reach: float, columns: int, rows: int) -> tuple[Text, str]:
    """The radar's x axis points up, and y to the left. A character is twice as high as it is wide."""
    points = np.vstack([view.static, view.moving])
    is_ahead = len(points) and np.mean(points[:, 0] >= 0) > 0.95
    origin = (rows - 1 if is_ahead else rows // 2, columns // 2)
    per_row = max(reach, 1.0) / min(origin[0], columns / 4 if not is_ahead else math.inf)
    cells = np.full((rows, columns), " ")
    for own, mark in ((view.static, "."), (view.moving, "x")):
        at = np.round(origin - own[:, :2] * (1, 2) / per_row)
        row, column = at[((at >= 0) & (at < cells.shape)).all(axis=1)].astype(int).T
        cells[row, column] = mark
    cells[origin] = "R"
    picture = Text("\n".join(map("".join, cells)), no_wrap=True)
    for pattern, colour in ((r"\.", "bold green"), ("x", "bold red")):
        picture.highlight_regex(pattern, colour)
    return picture, f"x up, {per_row * origin[0]:.0f} m to the top; y left"
