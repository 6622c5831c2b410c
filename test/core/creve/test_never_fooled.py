"""Whatever is in view, no wrong velocity is published as a good one. Each seed is another scene and trajectory."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from creve_ros import Estimator
from creve_ros.simulator.scenario import SCENARIOS, Scenario, Spell
from support import IN_MOTION, NO_MOUNTING, rms, simulate

MOVING = Scenario(**IN_MOTION)
seeds = pytest.mark.parametrize("seed", range(3))
JUNK = {
    "uniform": lambda rng, count, width: rng.uniform(-width, width, count),
    "normal": lambda rng, count, width: rng.normal(0, width, count),
    "signal strength": lambda rng, count, width: 8 + rng.gamma(2, width, count),
    "bin numbers": lambda rng, count, width: rng.integers(0, 8 * width, count),
}


@settings(max_examples=30)
@given(
    seed=st.integers(0, 1000),
    kind=st.sampled_from(list(JUNK)),
    width=st.sampled_from([2.0, 5.0, 30.0]),
    points=st.sampled_from([6, 40, 300]),
    planar=st.booleans(),
    parameters=st.sampled_from([{}, NO_MOUNTING, {"radar.max_doppler": 5.0}]),
)
@pytest.mark.long
def test_doppler_with_no_static_world_in_it_is_not_published(seed, kind, width, points, planar, parameters):
    rng, scenario = np.random.default_rng(seed), replace(MOVING, seed=seed, points=points, planar=planar, duration=5)
    result = simulate(scenario, parameters, radar=lambda s: (s.points, JUNK[kind](rng, len(s.doppler), width)))
    assert np.count_nonzero(result.measured) <= 1


def test_doppler_that_turns_to_junk_ends_in_a_prediction_and_then_in_nothing():
    rng = np.random.default_rng(0)
    result = simulate(
        replace(MOVING, duration=9),
        radar=lambda s: (s.points, rng.uniform(-3, 3, len(s.doppler)) if s.time > 3 else s.doppler),
    )
    assert not result.measured[result.times > 3.5].any()
    assert not any(estimate.valid for estimate in result.between(7.6))


@seeds
@pytest.mark.parametrize("moves_from", [-10.0, 2.0])
@pytest.mark.parametrize(
    ("name", "changes", "limit"),
    [
        ("robot", {"traffic": 2}, 0.05),
        ("robot", {"speed": 0.4, "own_body": 40}, 0.05),
        ("kart", {"relief": 0.3}, 0.3),
        ("rough", {}, 0.07),
        ("traffic", {}, 0.06),
    ],
    ids=["people", "own body", "kart", "vibration", "traffic"],
)
def test_wheeled_robots_from_rest_and_in_motion(name, changes, limit, moves_from, seed):
    result = simulate(replace(SCENARIOS[name], seed=seed, duration=10, moves_from=moves_from, **changes))
    assert rms(result.errors(1)) < limit
    assert not result.fooled.any()
    assert not any(result.faults)


@seeds
def test_traffic_does_not_carry_off_a_radar_without_an_imu(seed):
    assert simulate(replace(SCENARIOS["traffic"], seed=seed, duration=10), NO_MOUNTING).errors(1).max() < 0.3


@seeds
def test_a_crowd_on_a_shaking_robot(seed):
    spells = Spell("mover", 5, 8), Spell("ghosts", 10, 13, 0.85)
    result = simulate(replace(SCENARIOS["rough"], seed=seed, duration=14, speed=1.5, spells=spells))
    assert rms(result.errors()) < 0.06
    assert not any(result.faults)


@seeds
def test_a_view_that_is_wholly_blocked_is_predicted_through(seed):
    result = simulate(replace(MOVING, seed=seed, duration=14, spells=(Spell("mover", 11, 12.5, 1.0),)))
    assert {estimate.status for estimate in result.between(11.3, 12.5)} == {"predicted"}
    assert result.errors().max() < 0.3


@seeds
@pytest.mark.parametrize(("speed", "limit"), [(8, 5.0), (20, 5.0), (25, 3.0)])
def test_any_number_of_wraps_is_undone(speed, limit, seed):
    scenario = replace(SCENARIOS["car"], seed=seed, duration=2, speed=speed, max_doppler=limit, spells=())
    assert simulate(scenario, NO_MOUNTING).errors(0.5).max() < 0.3


def test_creeping_below_a_step_that_has_not_shown_yet_is_covered():
    points = np.random.default_rng(0).uniform([3, -3, -2], [6, 3, 2], (40, 3))
    estimator = Estimator()
    estimate = [estimator.add_scan(k / 10, points, np.zeros(40)) for k in range(20)][-1]
    assert min(estimate.covariance[0, 0], estimate.fused_covariance[0, 0]) > 0.2**2


def test_a_world_that_was_taken_for_an_escort_is_found_again():
    """At rest behind a wide mover, the world is all that keeps zero Doppler."""
    spells = Spell("mover", 0, 1, 1.0, 40), Spell("mover", 1, 5, 0.9, 40)
    result = simulate(Scenario(duration=9, speed=0, spells=spells), NO_MOUNTING)
    assert result.errors(0.3, 0.9).min() > 0.5
    assert {estimate.status for estimate in result.between(7)} == {"still"}


def test_the_fused_covariance_covers_errors_that_persist():
    results = [simulate(replace(SCENARIOS["robot"], seed=seed, duration=15, speed=0.4)) for seed in range(3)]
    assert np.mean([result.surprises(fused=True) < 7.815 for result in results]) > 0.9
