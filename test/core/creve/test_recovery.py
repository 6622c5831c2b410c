"""`creve` never stays locked on a wrong state. Each seed is another trajectory, scene and IMU."""

from dataclasses import replace

import numpy as np
import pytest

from creve_ros.simulator.scenario import SCENARIOS, Scenario, Spell
from support import simulate

seeds = pytest.mark.parametrize("seed", range(8))


def moving(seed, *spells, base=Scenario(), duration=6.5):  # noqa: B008
    return replace(base, seed=seed, moves_from=-10.0, duration=duration, spells=spells)


@seeds
@pytest.mark.parametrize("width", [10, 40])
@pytest.mark.parametrize("kind", ["mover", "escort"])
def test_after_a_start_behind_a_majority(kind, width, seed):
    leaves = 0.5 + 0.55 * seed
    assert simulate(moving(seed, Spell(kind, 0, leaves, 0.8, width))).errors(leaves + 1).max() < 0.3


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize(("name", "limit"), [("car", 0.3), ("wrapped", 0.3), ("sparse", 0.7)])
def test_after_a_start_behind_a_mover_with_other_radars(name, limit, seed):
    assert simulate(moving(seed, Spell("mover", 0, 3), base=SCENARIOS[name])).errors(4).max() < limit


@seeds
def test_after_a_start_among_ghosts(seed):
    assert simulate(moving(seed, Spell("ghosts", 0, 2, 0.9), duration=4)).errors(3).max() < 0.3


@seeds
def test_after_a_start_on_three_wrong_points(seed):
    def three(scan):
        return (
            (scan.points[:3], scan.doppler[:3] + np.array([1, -1, 0.5]))
            if scan.time < 0.35
            else (scan.points, scan.doppler)
        )

    result = simulate(moving(seed, duration=2), radar=three)
    assert not result.estimates[0].valid
    assert result.errors(0.8).max() < 0.3


@seeds
def test_at_once_after_a_gap_of_seconds(seed):
    end = 3.0 + 1.5 * seed
    assert simulate(moving(seed, Spell("gap", 2, end), duration=end + 2)).errors(end + 0.2).max() < 0.3


@seeds
@pytest.mark.parametrize("kind", ["mover", "ghosts"])
def test_after_seeing_nothing_static_at_all(kind, seed):
    assert simulate(moving(seed, Spell(kind, 2, 4.5, share=1.0))).errors(5.5).max() < 0.3


@seeds
@pytest.mark.parametrize(
    ("force", "rate", "length"),
    [((100, 30, 0), (0, 0, 0), 0.05), ((8, 5, 0), (0, 0, 0), 0.2), ((0, 0, 0), (6, 8, 0), 0.1)],
    ids=["blow", "soft error", "gyro"],
)
def test_after_an_imu_shock(force, rate, length, seed):
    start = 0.7 + 0.43 * seed

    def shocked(reading):
        during = start < reading.time < start + length
        return reading.acceleration + during * np.array(force), reading.angular_velocity + during * np.array(rate)

    assert simulate(moving(seed), imu=shocked).errors(start + 1.2).max() < 0.3


def test_when_the_mover_that_it_started_behind_stays_as_a_minority():
    spells = Spell("mover", 0, 1, 0.85, 40), Spell("mover", 1, 30, 0.2, 40)
    result = simulate(moving(0, *spells, duration=22))
    assert result.errors(0.3, 1).min() > 0.5
    assert result.errors(20).max() < 0.3
