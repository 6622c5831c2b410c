"""`creve calibrate` with nothing given, against each case's own mounting, as Markdown.

Usage: calibration.py PLATFORM CASE..., each a folder with a bag and params.yaml. "worst" is the greatest error in the
standard deviations that the command states; what it says is not observable is left out.
"""

import io
import re
import sys
import tempfile
from contextlib import redirect_stderr, redirect_stdout
from pathlib import Path

import numpy as np
from scipy.spatial.transform import Rotation

from creve_ros.cli import main as creve
from creve_ros.config import Config, by_radar
from creve_ros.parameter_file import format_parameters, read_parameters


def stated_sigmas(report: str, name: str, count: int) -> list[float]:
    line = next(line for line in report.splitlines() if line.startswith(name))
    values = re.findall(r"[\d.]+|not observable", line.partition("+- ")[2])[:count]
    return [np.nan if value == "not observable" else float(value) for value in values] or [np.nan] * count


def rows(case: Path, platform: str, folder: Path) -> list[str]:
    parameters = read_parameters(case / "params.yaml")
    blind = {name: value for name, value in parameters.items() if not re.search(r"mounting\.|\.delay", name)}
    (folder / "blind.yaml").write_text(format_parameters({**blind, "platform": platform}))
    arguments = ["calibrate", next(case.glob("*bag"), case), "--config", folder / "blind.yaml", "--output"]
    with redirect_stdout(io.StringIO()) as report, redirect_stderr(io.StringIO()) as log:
        if creve(list(map(str, [*arguments, folder / "found.yaml"]))):
            return [f"| {case.name} | refused: {log.getvalue().rpartition('error: ')[2].partition(':')[0]} |"]
    results, lines = by_radar(Config.from_parameters(read_parameters(folder / "found.yaml"))), []
    for radar, true in by_radar(Config.from_parameters(parameters)).items():
        found, prefix = results[radar], f"{radar}.".lstrip(".")
        turn = Rotation.from_quat(found.mounting.rotation_xyzw) * Rotation.from_quat(true.mounting.rotation_xyzw).inv()
        errors = {
            "mounting.rotation": np.degrees(turn.as_rotvec()),
            "mounting.translation": np.subtract(found.mounting.translation or 0, true.mounting.translation or 0),
            "radar.delay": np.array([found.radar.delay - true.radar.delay]),
        }
        ratios = [error / stated_sigmas(report.getvalue(), prefix + name, len(error)) for name, error in errors.items()]
        angle, shift, delay = (np.linalg.norm(e[np.isfinite(r)]) for e, r in zip(errors.values(), ratios))
        shown = ["xyz"[k] for k in np.flatnonzero(np.isfinite(ratios[1]))]
        cells = [
            f"{case.name} {radar}".strip(),
            f"{angle:.1f}",
            f"{100 * shift:.1f} ({''.join(shown)})" if shown else "-",
        ]
        cells += [f"{1000 * delay:.0f}" if np.isfinite(ratios[2]).all() else "-"]
        cells += ["right" if found.radar.doppler_sign == true.radar.doppler_sign else "WRONG"]
        lines.append(f"| {' | '.join(cells)} | {np.nanmax(np.abs(np.concatenate(ratios))):.1f} |")
    return lines


def main() -> None:
    print("| case | rotation (deg) | translation (cm) | delay (ms) | sign | worst |\n|---|---|---|---|---|---|")
    for case in map(Path, sys.argv[2:]):
        with tempfile.TemporaryDirectory() as folder:
            print(*rows(case, sys.argv[1], Path(folder)), sep="\n", flush=True)


if __name__ == "__main__":
    main()
