"""The compiled and the uncompiled core are one source, and a stale build is never run."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import creve_ros
from creve_ros.build import is_compiled
from creve_ros.simulator.messages import write_simulation
from creve_ros.simulator.scenario import Scenario, Spell
from support import CREVE_COMMAND, columns, creve, read_csv

pytestmark = pytest.mark.skipif(not is_compiled(), reason="the core is not compiled here")


def test_compiled_and_uncompiled_give_the_same_results_and_say_which_they_are(tmp_path, capsys):
    scenario = Scenario(5, moves_from=0.5, imu_rate=50, own_body=3, max_doppler=2, spells=(Spell("mover", 3, 4),))
    write_simulation(bag := tmp_path / "bag", scenario)

    def uncompiled(*arguments):
        command, env = [*CREVE_COMMAND, *arguments], {**os.environ, "CREVE_UNCOMPILED": "1"}
        return subprocess.run(command, cwd=tmp_path, env=env, check=True, capture_output=True, text=True).stdout

    replay = ("replay", bag, "--config", bag / "params.yaml", "--output")
    uncompiled(*replay, tmp_path / "slow.csv")
    assert creve(*replay, tmp_path / "fast.csv") == 0
    slow, fast = (read_csv(tmp_path / name) for name in ("slow.csv", "fast.csv"))
    numbers = [name for name in slow[0] if name not in ("status", "compute_us", "radar")]
    assert [row["status"] for row in slow] == [row["status"] for row in fast]
    np.testing.assert_allclose(columns(slow, *numbers), columns(fast, *numbers), rtol=0, atol=1e-6)

    assert "not compiled" in uncompiled("--version")
    with pytest.raises(SystemExit):
        creve("--version")
    assert "with a compiled core" in capsys.readouterr().out


@pytest.fixture
def copy(tmp_path):
    """Of the package with its compiled modules, which Python finds first from that folder."""
    shutil.copytree(Path(creve_ros.__file__).parent, tmp_path / "creve_ros", ignore=shutil.ignore_patterns("*.pyc"))
    return tmp_path / "creve_ros"


def python(package, program):
    return subprocess.run([sys.executable, "-c", program], cwd=package.parent, capture_output=True, text=True)


def test_an_edit_takes_effect_at_once_with_a_warning_and_undoing_it_brings_the_build_back(copy):
    source, program = copy / "core" / "sequential.py", "import creve_ros.core.sequential as s; print(s.__file__)"
    text = source.read_text()
    source.write_text(f"{text}\nprint('edited')\n")
    edited = python(copy, program)
    assert edited.stdout.split() == ["edited", str(source)]
    assert "the source has changed since it was compiled" in edited.stderr
    source.write_text(text)
    restored = python(copy, program)
    assert restored.stdout.strip().endswith(".so")
    assert not restored.stderr


def test_a_module_that_has_been_deleted_is_not_loaded_from_the_build(copy):
    (copy / "core" / "sequential.py").unlink()
    assert "No module named 'creve_ros.core.sequential'" in python(copy, "import creve_ros.core.sequential").stderr
