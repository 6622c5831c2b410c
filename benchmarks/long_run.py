"""`creve replay` on a simulated recording, and on one ten times as long: time should grow tenfold, and memory not.

Usage: long_run.py [MINUTES], of the shorter one.
"""

import os
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parent.parent / "test"))  # for `plain_files`

CREVE = [sys.executable, "-c", "import sys, creve_ros.cli; sys.exit(creve_ros.cli.main())"]


def write_recordings(folder: Path, minutes: float) -> dict[str, list[object]]:
    """The arguments of each way to replay the same data."""
    import plain_files
    from creve_ros.simulator.messages import write_simulation
    from creve_ros.simulator.scenario import Scenario

    write_simulation(bag := folder / "bag", Scenario(duration=60 * minutes))
    data = plain_files.data_of(bag)
    ways = {
        "a bag": [bag],
        "a bag, with `--bag` and `--plot`": [bag, "--bag", folder / "out.mcap", "--plot", folder / "out.png"],
        "a bag, with `--smooth`": [bag, "--smooth"],
        "a folder of .npy files": plain_files.npy_files(data, folder / "npy"),
        "a spreadsheet": plain_files.spreadsheet(data, folder / "table"),
    }
    return {name: [*own, "--config", bag / "params.yaml", "--output", folder / "out.csv"] for name, own in ways.items()}


def measure(arguments: list[object]) -> str:
    """Seconds and peak megabytes."""
    started, command = time.perf_counter(), [*CREVE, "replay", *map(str, arguments)]
    process = subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit("the replay failed")
    return f"{time.perf_counter() - started:.1f} s, {usage.ru_maxrss * 1024 / 1e6:.0f} MB"


def main() -> None:
    minutes = float(sys.argv[1]) if len(sys.argv) > 1 else 3.0
    print(f"| from | {minutes:g} min | {10 * minutes:g} min |\n|---|---|---|")
    with tempfile.TemporaryDirectory() as first, tempfile.TemporaryDirectory() as second:
        with ProcessPoolExecutor(1) as pool:  # a replay's peak memory would otherwise start at this process's
            short, long = pool.map(write_recordings, (Path(first), Path(second)), (minutes, 10 * minutes))
        for name in short:
            print(f"| {name} | {measure(short[name])} | {measure(long[name])} |", flush=True)


if __name__ == "__main__":
    main()
