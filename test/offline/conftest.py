import pytest

from creve_ros.offline.simulator.messages import write_simulation
from creve_ros.offline.simulator.scenario import Scenario, Spell


@pytest.fixture(scope="session")
def bag(tmp_path_factory):
    """A simulated bag folder that also holds params.yaml, truth.csv and truth.tum. Tests must not change it."""
    folder = tmp_path_factory.mktemp("simulated") / "bag"
    write_simulation(folder, Scenario(duration=8, moves_from=1, spells=(Spell("mover", 4, 6),)))
    return folder
