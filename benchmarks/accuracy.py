"""All five methods on a folder of cases, as Markdown. Usage: accuracy.py FOLDER

A case is a folder with a bag (`bag/`, a `.bag` file, or the folder itself), params.yaml, and truth.csv or truth.tum.
"""

import csv
import io
import sys
import tempfile
from contextlib import redirect_stderr, redirect_stdout
from pathlib import Path

import numpy as np

from creve_ros.cli import main as creve
from creve_ros.config import METHODS


def evaluate(case: Path) -> list[dict[str, str]]:
    bag = next(case.glob("*bag"), case)
    truth = sorted(case.glob("truth.*"))[-1]  # poses if there are any, as they also give the ATE
    with tempfile.TemporaryDirectory() as folder, redirect_stdout(io.StringIO()), redirect_stderr(io.StringIO()) as log:
        arguments = ["evaluate", bag, "--config", case / "params.yaml", "--truth", truth, "--output", folder]
        if creve(list(map(str, arguments))):
            sys.exit(log.getvalue())
        with (Path(folder) / "results.csv").open() as file:
            return list(csv.DictReader(file))


def table(title: str, rows: dict[str, list[float]], digits: int) -> None:
    print(f"\n| {title} | {' | '.join(METHODS)} |\n|---{'|---' * len(METHODS)}|")
    for name, values in rows.items():
        print(f"| {name} | {' | '.join(f'{value:.{digits}f}' for value in values)} |")


def main() -> None:
    cases = sorted({path.parent for path in Path(sys.argv[1]).glob("*/truth.*")})
    results = {case.name: evaluate(case) for case in cases}

    def column(*names: str) -> dict[str, list[float]]:
        return {
            case: [float(np.linalg.norm([float(row[name] or "nan") for name in names])) for row in rows]
            for case, rows in results.items()
        }

    table("rmse (m/s)", column("rmse_x", "rmse_y", "rmse_z"), 3)
    ate = {case: values for case, values in column("ate").items() if np.isfinite(values[0])}
    if ate:
        table("ATE (m)", {**ate, "mean": np.mean(list(ate.values()), axis=0).tolist()}, 2)
    table("scans rejected (%)", {"mean": (100 * np.mean(list(column("rejected").values()), axis=0)).tolist()}, 1)


if __name__ == "__main__":
    main()
