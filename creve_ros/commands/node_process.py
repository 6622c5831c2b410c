"""The real node in a process of its own, for the demo, the benchmarks and the tests."""

import signal
import subprocess
import sys
import tempfile
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from creve_ros.parameter_file import format_parameters


class NodeProcess:
    """Use it in a `with` block. It joins the DDS domain of the environment. `entry` is a function of `ros.main`.

    Unless the parameters name a calibration file, it uses none, and so leaves the user's own alone.
    """

    def __init__(
        self,
        parameters: Mapping[str, Any],
        arguments: Sequence[str] = (),
        env: Mapping[str, str] | None = None,
        entry: str = "main",
    ) -> None:
        self._folder = tempfile.TemporaryDirectory()
        file, self._log = Path(self._folder.name) / "params.yaml", Path(self._folder.name) / "log"
        file.write_text(format_parameters({"calibration_file": "", **parameters} if entry == "main" else parameters))
        program = f"import sys; from creve_ros.ros.main import {entry}; sys.exit({entry}())"
        command = [sys.executable, "-c", program, "--ros-args", "--params-file", str(file), *arguments]
        with self._log.open("w") as log:
            self.process = subprocess.Popen(command, stdout=log, stderr=log, env=env)

    def __enter__(self) -> "NodeProcess":
        return self

    def __exit__(self, *_: object) -> None:
        self.stop()
        self._folder.cleanup()

    @property
    def log(self) -> str:
        return self._log.read_text(errors="replace")

    def stop(self) -> int:
        """Press Ctrl-C, and return the exit code."""
        self.process.send_signal(signal.SIGINT)
        try:
            return self.process.wait(10)
        except subprocess.TimeoutExpired:
            self.process.kill()
            return self.process.wait()
