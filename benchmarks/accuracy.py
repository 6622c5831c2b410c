"""All five methods on a folder of cases, as Markdown. Usage: accuracy.py FOLDER [PREFIX...]

A case is a folder with a bag (`bag/`, a `.bag` file, or the folder itself), params.yaml, and truth.csv or truth.tum.
The cases whose names start with a PREFIX are pooled, each with the same weight.
"""

import csv
import io
import sys
import tempfile
from collections import defaultdict
from contextlib import redirect_stderr, redirect_stdout
from pathlib import Path

import numpy as np

from creve_ros.cli import main as creve
from creve_ros.config import METHODS
from creve_ros.core.types import Array


def evaluate(case: Path) -> list[dict[str, str]]:
    bag = next(case.glob("*bag"), case)
    truth = sorted(case.glob("truth.*"))[-1]  # poses if there are any, as they also give the ATE
    with tempfile.TemporaryDirectory() as folder, redirect_stdout(io.StringIO()), redirect_stderr(io.StringIO()) as log:
        arguments = ["evaluate", bag, "--config", case / "params.yaml", "--truth", truth, "--output", folder]
        if creve(list(map(str, arguments))):
            sys.exit(log.getvalue())
        with (Path(folder) / "results.csv").open() as file:
            return list(csv.DictReader(file))


def figures(case: Path) -> Array:
    """For each method: the squared error, the rejected share and the ATE."""
    names = ("rmse_x", "rmse_y", "rmse_z", "rejected", "ate")
    rows = np.array([[float(row[name] or "nan") for name in names] for row in evaluate(case)])
    return np.column_stack([(rows[:, :3] ** 2).sum(1), rows[:, 3:]])


def table(title: str, rows: dict[str, list[str]]) -> None:
    print(f"\n| {title} | {' | '.join(METHODS)} |\n|---{'|---' * len(METHODS)}|")
    for name, cells in rows.items():
        print(f"| {name} | {' | '.join(cells)} |")


def cell(squared_error: float, rejected: float) -> str:
    error = f"{np.sqrt(squared_error):.3f}" if np.isfinite(squared_error) else "none"
    return error + f" ({rejected:.0%})" * bool(rejected >= 0.005)


def main() -> None:
    pools = defaultdict(list)
    for case in sorted({path.parent for path in Path(sys.argv[1]).glob("*/truth.*")}):
        name = next((f"{prefix}*" for prefix in sys.argv[2:] if case.name.startswith(prefix)), case.name)
        pools[name].append(figures(case))
    results = {name: np.mean(cases, axis=0) for name, cases in pools.items()}
    table("rmse in m/s (rejected)", {name: [cell(*row[:2]) for row in rows] for name, rows in results.items()})
    paths = {name: rows[:, 2] for name, rows in results.items() if np.isfinite(rows[0, 2])}
    table("ATE (m)", {name: [f"{error:.2f}" for error in errors] for name, errors in paths.items()})


if __name__ == "__main__":
    main()
