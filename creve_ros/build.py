"""Which modules are compiled, and making sure that no compiled module is loaded whose source has changed since.

The name of the compiled library holds a digest of the source that it was built from. `setup.py` reads this file too,
so it imports nothing of the package.
"""

import hashlib
import os
import sys
from collections.abc import Sequence
from functools import cache
from importlib.machinery import EXTENSION_SUFFIXES, ModuleSpec
from importlib.util import spec_from_file_location
from pathlib import Path

VERSION = "0.2.0"
_CORE = Path(__file__).parent / "core"
# The modules of `core/` that every scan passes through. All of them also run as they are.
_COMPILED = ["algebra", "blocks", "sequential", "probation", "rig", "creve/*", "inertial/*", "radar/*"]
_COMPILED += [f"calibration/{name}" for name in ("calibrator", "observation", "states", "imu_health", "trials")]
_COMPILED += [f"calibration/{name}" for name in ("clouds/doppler_field", "motion/mounting_filter", "motion/refiner")]
_NOT_COMPILED = ("__init__.py", "box.py", "pose.py", "smoothing.py")

_SLOW = "not compiled, so a scan takes far longer"
_STALE = f"{_SLOW}: the source has changed since it was compiled. Build it again, as with `make install`"


def compiled_sources() -> list[Path]:
    paths = (path for pattern in _COMPILED for path in _CORE.glob(f"{pattern}.py"))
    return sorted(path for path in paths if path.name not in _NOT_COMPILED)


@cache
def library_name() -> str:
    digest = hashlib.sha256(b"".join(path.read_bytes() for path in compiled_sources()))
    return f"compiled_{digest.hexdigest()[:16]}"


def _extension(source: Path) -> Path | None:
    """The small module beside a source file, which loads the library by its name."""
    return next((path for suffix in EXTENSION_SUFFIXES if (path := source.with_suffix(suffix)).is_file()), None)


@cache
def _why_not_compiled() -> str:
    """Empty if it is."""
    if os.environ.get("CREVE_UNCOMPILED") == "1":
        return f"{_SLOW}, as CREVE_UNCOMPILED is set"
    extensions = [_extension(source) for source in compiled_sources()]
    if not any(extensions):
        return f"{_SLOW}: install a C compiler and mypy 2.5 or later, and build again"
    return "" if all(path and library_name().encode() in path.read_bytes() for path in extensions) else _STALE


def is_compiled() -> bool:
    return not _why_not_compiled()


def describe_build() -> str:
    return f"creve_ros {VERSION}, {_why_not_compiled() or 'with a compiled core'}"


class _SourceFinder:
    """Python would take any `.so` file before the source, even one that is left over from a module that has gone."""

    def __init__(self) -> None:
        self._current = set(compiled_sources() if is_compiled() else ())

    def find_spec(self, name: str, path: Sequence[str] | None, target: object = None) -> ModuleSpec | None:
        if not name.startswith("creve_ros.core.") or name.startswith(f"creve_ros.core.{library_name()}"):
            return None
        source = _CORE.joinpath(*name.split(".")[2:]).with_suffix(".py")
        if _extension(source) is None or source in self._current:
            return None
        if not source.is_file():
            raise ModuleNotFoundError(f"No module named '{name}'", name=name)
        return spec_from_file_location(name, source)


def use_source_if_stale() -> None:
    """Call it before any module of `core/` is imported. A stale build is replaced by the source, with a warning."""
    if _why_not_compiled() == _STALE:
        print(f"warning: {describe_build()}", file=sys.stderr)
    sys.meta_path.insert(0, _SourceFinder())
