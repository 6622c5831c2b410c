"""Ego-velocity from a 4D radar and an IMU. The names below are the Python API; all other modules are internal."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from creve_ros.commands.replay_arrays import Replay, replay
    from creve_ros.config import Config
    from creve_ros.core.types import Estimate
    from creve_ros.errors import CreveError
    from creve_ros.estimator import Estimator

__all__ = ["Config", "CreveError", "Estimate", "Estimator", "Replay", "replay"]

_HOMES = {
    "Config": "config",
    "CreveError": "errors",
    "Estimate": "core.types",
    "Estimator": "estimator",
    "Replay": "commands.replay_arrays",
    "replay": "commands.replay_arrays",
}


def __getattr__(name: str) -> Any:
    # Imported on first use, so that the executables can limit BLAS to one thread before NumPy loads.
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
