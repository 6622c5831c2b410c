"""The files beside this one were written by releases, one for each format version. Later ones must open them whole."""

from pathlib import Path

import numpy as np
import pytest

from creve_ros import Config
from creve_ros.commands.evaluation.truth import load_truth
from creve_ros.parameter_file import read_parameters
from creve_ros.recordings.files import RecordedFiles
from support import columns, creve, read_csv

HERE = Path(__file__).parent


@pytest.mark.parametrize("name", sorted(path.name for path in HERE.glob("*.yaml")))
def test_every_value_of_a_parameter_file_is_kept(name):
    stored = read_parameters(HERE / name)
    assert len(stored) > 4
    loaded = Config.from_parameters(stored).parameters()
    assert all(loaded[name] in (value, [value] * 3) for name, value in stored.items())


@pytest.mark.parametrize("stored", ["result_1.csv", "result_2.csv"])
def test_a_result_has_the_same_columns_and_numbers_and_serves_as_truth(stored, tmp_path):
    bag, old = tmp_path / "bag", read_csv(HERE / stored)
    assert creve("simulate", bag, "--scenario", "clean", "--duration", 3.2) == 0
    assert creve("replay", bag, "--config", bag / "params.yaml", "--method", "reve", "--output", tmp_path / "o") == 0
    new = read_csv(tmp_path / "o")
    assert list(new[0])[: len(old[0])] == list(old[0])
    numbers = [name for name in old[0] if name not in ("status", "compute_us", "radar")]
    np.testing.assert_allclose(columns(new, *numbers), columns(old, *numbers), atol=1e-8)
    with RecordedFiles(bag) as opened:
        assert load_truth(str(HERE / stored), opened).values.tolist() == columns(old, "vx", "vy", "vz").tolist()
