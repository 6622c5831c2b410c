"""What all plots share, and the demo's. Figures are made without pyplot, so no display is needed."""

from collections.abc import Mapping, Sequence
from io import BytesIO
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from creve_ros.core.types import Array
from creve_ros.simulator.scenario import Spell

COLOURS = {"creve": "#0072b2", "creve_paper": "#009e73", "reve": "#e69f00", "dereve": "#cc79a7", "rave": "#d55e00"}
_SPELL_NAMES = {"mover": "moving object", "ghosts": "ghosts", "escort": "escort at zero Doppler", "gap": "no scans"}


def grid(rows: int, columns: int = 1, height: float = 2.0, **shared: Any) -> tuple[Figure, Any]:
    figure = Figure(figsize=(10, rows * height + 0.4), constrained_layout=True)
    axes = figure.subplots(rows, columns, **shared)
    for panel in figure.axes:
        panel.grid(alpha=0.25)
    return figure, axes


def legend(panel: Any) -> None:
    """Above the panel, where it covers no data."""
    panel.legend(loc="lower right", bbox_to_anchor=(1, 1), ncol=7, fontsize="small", frameon=False, borderaxespad=0.1)


def with_gaps(times: Array, values: Array) -> Array:
    """NaN after each time without scans, which breaks a line there."""
    steps = np.diff(times, prepend=times[0])
    return np.where(steps > 5 * np.median(steps), np.nan, values.T).T


def png(figure: Figure) -> bytes:
    buffer = BytesIO()
    figure.savefig(buffer, format="png", dpi=100, metadata={"Software": None})
    return buffer.getvalue()


def save(figure: Figure, path: Path) -> None:
    path.write_bytes(png(figure))


def demo_figure(truth: Array, results: Mapping[str, Array], spells: Sequence[Spell]) -> Figure:
    """Each array has rows of time, vx, vy, vz."""
    figure, axes = grid(3, height=1.8, sharex=True)
    for column, panel in enumerate(axes, start=1):
        panel.plot(truth[:, 0], truth[:, column], color="0.65", linewidth=4, label="truth")
        for method, rows in reversed(list(results.items())):
            panel.plot(rows[:, 0], rows[:, column], color=COLOURS[method], linewidth=1.2, label=method)
        for spell in spells:
            panel.axvspan(spell.start, spell.end, color="0.92", zorder=0)
        panel.set(
            ylabel=f"v{'xyz'[column - 1]} (m/s)", ylim=(truth[:, column].min() - 1.5, truth[:, column].max() + 1.5)
        )
    for spell in spells:
        label, middle = f"{spell.share:.0%} {_SPELL_NAMES[spell.kind]}", (spell.start + spell.end) / 2
        axes[0].text(middle, 1.04, label, ha="center", transform=axes[0].get_xaxis_transform())
    legend(axes[-1])
    axes[-1].set_xlabel("time (s), simulated")
    return figure
