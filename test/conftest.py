import os
import sys
from collections import Counter
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

from creve_ros.process import limit_blas_threads, private_dds

sys.path.insert(0, str(Path(__file__).parent))  # for `support`
limit_blas_threads()
os.environ.update(private_dds(1 + os.getpid() % 100))
settings.register_profile("seeded", derandomize=True, deadline=None, suppress_health_check=list(HealthCheck))
settings.load_profile("seeded")


# Their tests run the estimator on whole recordings, in many variations.
SWEEPS = (
    *("core/calibration/", "core/creve/", "core/inertial/", "test_calibration_file.py"),
    *("commands/test_faults.py", "commands/test_setup.py", "recordings/test_bags.py", "recordings/test_recordings.py"),
    *(
        "pipeline/test_quirks.py",
        "pipeline/test_glitches.py",
        "pipeline/test_radars.py",
        "pipeline/test_wheel_topic.py",
    ),
)


def pytest_addoption(parser):
    parser.addoption("--every", type=int, default=1, help="run one case in so many of SWEEPS, and no `long` test")


def pytest_collection_modifyitems(config, items):
    seen, kept, left_out, every = Counter(), [], [], config.getoption("every")
    for item in items:
        test = item.nodeid.partition("[")[0]
        is_sweep = item.path.relative_to(Path(__file__).parent).as_posix().startswith(SWEEPS)
        is_left_out = every > 1 and (item.get_closest_marker("long") or (is_sweep and seen[test] % every))
        (left_out if is_left_out else kept).append(item)
        seen[test] += 1
    items[:] = kept
    config.hook.pytest_deselected(items=left_out)


def pytest_configure(config):
    """A launch_pytest that is only on PYTHONPATH does not register itself."""
    if find_spec("launch_pytest") and not config.pluginmanager.is_registered(import_module("launch_pytest.plugin")):
        config.pluginmanager.register(import_module("launch_pytest.plugin"))


@pytest.fixture(autouse=True)
def ros_home(tmp_path_factory, monkeypatch):
    """No test touches the user's own calibration file, or sees another test's."""
    monkeypatch.setenv("ROS_HOME", str(folder := tmp_path_factory.mktemp("ros_home")))
    return folder


@pytest.fixture(scope="session")
def bag(tmp_path_factory):
    """A simulated bag folder that also holds params.yaml, truth.csv and truth.tum. Tests must not change it."""
    from creve_ros.simulator.messages import write_simulation  # NumPy may only load once BLAS has been limited
    from creve_ros.simulator.scenario import Scenario, Spell

    folder = tmp_path_factory.mktemp("simulated") / "bag"
    write_simulation(folder, Scenario(duration=8, moves_from=1, spells=(Spell("mover", 4, 6),)))
    return folder
