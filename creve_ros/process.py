"""What the executables do before they import anything heavy."""

import os
import platform
import re
import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import metadata
from importlib.util import find_spec

from creve_ros.errors import CreveError

# The libraries that neither rosdep nor an earlier `pip install` keeps up to date, with the oldest versions that work.
NODE_FLOORS = {"osqp": "1.0.3"}
OFFLINE_FLOORS = {**NODE_FLOORS, "rosbags": "0.11.9"}


def limit_blas_threads() -> None:
    """Our matrices are tiny, so more threads only spin. This has no effect once NumPy is loaded."""
    for name in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ[name] = "1"


@contextmanager
def interrupted_by_termination() -> Iterator[None]:
    """SIGTERM and SIGHUP act as Ctrl-C does, so that files are closed and temporary ones removed.

    The `KeyboardInterrupt` has the signal's number as its argument. A signal that is ignored, as under nohup, stays so.
    """

    def interrupt(number: int, _: object) -> None:
        raise KeyboardInterrupt(number)

    numbers = (signal.SIGTERM, signal.SIGHUP) if threading.current_thread() is threading.main_thread() else ()
    taken = [number for number in numbers if signal.getsignal(number) == signal.SIG_DFL]
    for number in taken:
        signal.signal(number, interrupt)
    try:
        yield
    finally:
        for number in taken:
            signal.signal(number, signal.SIG_DFL)


def private_dds(domain: int) -> dict[str, str]:
    """Environment variables that keep DDS on this machine, in a domain of its own."""
    humble = {"ROS_LOCALHOST_ONLY": "1"} if os.environ.get("ROS_DISTRO") == "humble" else {}
    return {
        "ROS_AUTOMATIC_DISCOVERY_RANGE": "LOCALHOST",
        "ROS_STATIC_PEERS": "",
        "ROS_DOMAIN_ID": str(domain),
        **humble,
    }


def require_ros(purpose: str) -> None:
    if find_spec("rclpy") is not None:
        return
    if (computer := (platform.system(), platform.machine())) == ("Linux", "x86_64"):
        route = 'with no ROS, run `pip install ".[standalone]"` in the creve_ros checkout'
    else:
        route = (
            f"as the `standalone` wheels are for Linux on x86-64 only and this is {' on '.join(computer)}, use the "
            'Dockerfile or a ROS 2 workspace: see "Install" in the README. `creve simulate`, `replay`, `evaluate`, '
            "`check` and `calibrate` work without ROS"
        )
    raise CreveError(f"{purpose} needs ROS 2, but rclpy is not installed. Source your ROS 2 set-up file; or, {route}")


def explain_missing_module(error: ModuleNotFoundError) -> str:
    """colcon does not install what only pip has."""
    return f"the Python package '{error.name}' is missing: see \"Install\" in the README of creve_ros"


def require_libraries(floors: dict[str, str]) -> None:
    """An old version would fail later, and in a way that looks like the data's fault."""
    for name, floor in floors.items():
        try:
            found = metadata.version(name)
        except metadata.PackageNotFoundError:
            continue  # its import will say so
        if _numbers(found) < _numbers(floor):
            raise CreveError(f'{name} {found} is too old: run `pip install "{name}>={floor}"`')


def _numbers(version: str) -> list[int]:
    return [int(number) for number in re.findall(r"\d+", version)[:3]]
