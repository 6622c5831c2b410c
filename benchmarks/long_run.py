"""`creve replay` on six minutes and on an hour of simulated data: time should grow tenfold, and memory not at all."""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

CREVE = [sys.executable, "-c", "import sys, creve_ros.cli; sys.exit(creve_ros.cli.main())"]


def main() -> None:
    print("| recording | replay (s) | peak memory (MB) |\n|---|---|---|")
    for minutes, repeats in ((6, 10), (60, 1)):  # equally long in all, as the machine's own speed varies
        with tempfile.TemporaryDirectory() as folder:
            bag = Path(folder) / "bag"
            simulate = ["simulate", str(bag), "--scenario", "clean", "--duration", str(60 * minutes)]
            subprocess.run([*CREVE, *simulate], check=True, stdout=subprocess.DEVNULL)
            replay = ["replay", str(bag), "--config", str(bag / "params.yaml"), "--output", f"{bag}.csv"]
            seconds, megabytes = zip(*(measure(replay) for _ in range(repeats)))
            print(f"| {minutes} min | {sum(seconds) / repeats:.1f} | {max(megabytes):.0f} |", flush=True)


def measure(arguments: list[str]) -> tuple[float, float]:
    """Seconds and peak megabytes of one command."""
    started = time.perf_counter()
    process = subprocess.Popen([*CREVE, *arguments], stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit("the replay failed")
    return time.perf_counter() - started, usage.ru_maxrss * 1024 / 1e6


if __name__ == "__main__":
    main()
