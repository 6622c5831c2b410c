"""The compiled and the uncompiled core are one source."""

import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest

import creve_ros
from creve_ros.offline.simulator.messages import write_simulation
from creve_ros.offline.simulator.scenario import Scenario, Spell
from creve_ros.process import is_compiled
from support import CREVE_COMMAND, columns, creve, read_csv


@pytest.mark.skipif(not is_compiled(), reason="the core is not compiled here")
def test_compiled_and_uncompiled_give_the_same_results_and_say_which_they_are(tmp_path, capsys):
    ignored = shutil.ignore_patterns("*.so", "*.pyd", "__pycache__")
    shutil.copytree(Path(creve_ros.__file__).parent, tmp_path / "creve_ros", ignore=ignored)
    scenario = Scenario(5, moves_from=0.5, imu_rate=50, own_body=3, max_doppler=2, spells=(Spell("mover", 3, 4),))
    write_simulation(bag := tmp_path / "bag", scenario)

    def uncompiled(*arguments):
        command = [*CREVE_COMMAND, *arguments]
        return subprocess.run(command, cwd=tmp_path, check=True, capture_output=True, text=True).stdout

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
