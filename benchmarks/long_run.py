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
    for minutes in (6, 60):
        with tempfile.TemporaryDirectory() as folder:
            bag = Path(folder) / "bag"
            simulate = ["simulate", str(bag), "--scenario", "clean", "--duration", str(60 * minutes)]
            subprocess.run([*CREVE, *simulate], check=True, stdout=subprocess.DEVNULL)
            replay = ["replay", str(bag), "--config", str(bag / "params.yaml"), "--output", f"{bag}.csv"]
            started = time.perf_counter()
            process = subprocess.Popen([*CREVE, *replay], stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
            _, status, usage = os.wait4(process.pid, 0)
            if status:
                sys.exit("the replay failed")
            print(
                f"| {minutes} min | {time.perf_counter() - started:.1f} | {usage.ru_maxrss * 1024 / 1e6:.0f} |",
                flush=True,
            )


if __name__ == "__main__":
    main()
