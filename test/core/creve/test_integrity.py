"""Everyday scenes: right where the data can decide, and else wide or silent, with the reason given."""

from dataclasses import replace

import numpy as np
import pytest

from creve_ros import Estimator
from creve_ros.core.types import Doubt
from creve_ros.simulator.messages import messages_of
from creve_ros.simulator.scenario import SCENARIOS, Scenario, Spell
from support import run_pipeline, simulate

ROBOT = replace(SCENARIOS["robot"], traffic=0, duration=22, moves_from=0.5)
PARKED = replace(ROBOT, moves_until=7)
NO_IMU = {"imu": lambda _: None}
seeds = pytest.mark.parametrize("seed", range(3))


def run(rig, seed, *spells, **how):
    """No scene may mislead for over half a second, or be blamed on the set-up."""
    result = simulate(replace(rig, seed=seed, spells=spells), **how)
    assert np.count_nonzero(result.misleading) <= 0.5 * rig.radar_rate
    assert not any(result.findings)
    return result


def doubts(result, start, end):
    return {estimate.doubt for estimate in result.between(start, end)}


@seeds
def test_a_few_static_points_show_that_it_is_the_forklift_that_moves(seed):
    assert run(PARKED, seed, Spell("departure", 9, 19, 0.5, visible=0.2)).availability(12, 19) > 0.85


@seeds
def test_they_do_so_on_radar_alone(seed):
    assert run(PARKED, seed, Spell("departure", 9, 19, 0.5, visible=0.3), **NO_IMU).availability(15, 19) > 0.6


@seeds
def test_with_no_static_point_left_the_covariance_spans_both_until_the_world_is_back(seed):
    result = run(PARKED, seed, Spell("departure", 9, 19, 0.5, visible=0))
    assert doubts(result, 14, 19) <= {
        Doubt.ACCELERATING_OBJECT,
        Doubt.ONE_OBJECT,
        Doubt.ONLY_OBJECTS,
        Doubt.NOTHING_STATIC,
    }
    assert {estimate.status for estimate in result.between(21)} == {"still"}


@seeds
@pytest.mark.parametrize("how", [{}, NO_IMU], ids=["with an IMU", "on radar alone"])
def test_a_lorry_that_hides_the_world_does_not_become_it(how, seed):
    result = run(PARKED, seed, Spell("crossing", 10, 20, 0.5, visible=0), **how)
    assert result.availability(15, 20) == 0
    assert result.availability(21.2) == 1


@seeds
@pytest.mark.parametrize(
    ("rig", "spell"),
    [(PARKED, Spell("lift", 8, 21, 0.3, visible=0)), (ROBOT, Spell("ferry", 8, 21))],
    ids=["lift", "ferry"],
)
def test_on_a_floor_that_accelerates_the_radar_is_believed(rig, spell, seed):
    result = run(rig, seed, spell)
    assert result.availability(8) > 0.93
    assert Doubt.FLOOR in doubts(result, 12, 15)
    assert doubts(result, 17.5, 18.5) == {None}
    assert max(abs(np.linalg.norm(estimate.inertial.gravity) - 9.81) for estimate in result.between(8)) < 0.35


@seeds
@pytest.mark.parametrize(
    "spell",
    [Spell("snow", 11, 22, 0.6, visible=0.4), Spell("walkers", 11, 22, 0.45, visible=0.25)],
    ids=["snow", "people"],
)
def test_what_is_near_and_fills_many_dopplers_does_not_draw_the_estimate_off(spell, seed):
    assert run(ROBOT, seed, spell).availability(11) > 0.9


@seeds
def test_a_world_that_was_lost_in_a_crowd_is_taken_up_again_as_soon_as_that_has_gone(seed):
    def jolted(reading):
        return reading.acceleration + np.array([10.0, 0, 0]) * (8.5 < reading.time < 8.7), reading.angular_velocity

    crowds = Spell("ghosts", 8, 11, 0.75), Spell("ghosts", 14, 17, 0.75)
    assert run(Scenario(duration=20), seed, *crowds, imu=jolted).availability(12, 20) > 0.95


@seeds
def test_waves_are_not_believed(seed):
    drone = Scenario(duration=22, moves_from=0.5, persistent=True)
    assert run(drone, seed, Spell("water", 9, 19, 0.4, visible=0)).availability(20.5) > 0.9


@seeds
def test_a_start_behind_a_lorry_recovers_once_the_world_is_seen(seed):
    result = simulate(replace(ROBOT, seed=seed, duration=14, spells=(Spell("crossing", 0, 10, 0.5, visible=0),)))
    assert result.errors(1, 10).min() > 0.5
    assert result.errors(11.5).max() < 0.3


@seeds
def test_empty_scans_at_a_steady_speed_are_no_standstill(seed):
    cruising = replace(SCENARIOS["car"], duration=30, speed=0.8, doppler_step=0.125, planar=False, accel_noise=0.002)
    result = run(cruising, seed, Spell("empty", 8, 30))
    assert {estimate.status for estimate in result.between(12.2)} == {"rejected"}


def test_a_parked_robot_whose_view_is_empty_stays_still_only_until_the_imu_feels_a_start():
    def pushed(reading):
        return reading.acceleration + np.array([0.1 * (reading.time > 10), 0, 0]), reading.angular_velocity

    result = simulate(Scenario(duration=16, speed=0, accel_noise=0.001, spells=(Spell("empty", 4, 16),)), imu=pushed)
    assert {estimate.status for estimate in result.between(4, 10)} == {"still"}
    assert "still" not in {estimate.status for estimate in result.between(12)}


@seeds
def test_wrapped_points_that_lie_in_wrong_directions_are_not_unwrapped(seed):
    kart = replace(ROBOT, motion="drive", speed=3.0, moves_from=8, duration=18, max_doppler=1.2, misplaces_wrapped=True)
    assert Doubt.WRAPPED in doubts(run(kart, seed), 11, 18)


@seeds
def test_those_in_their_true_directions_are_still_unwrapped_behind_a_crowded_object(seed):
    kart = replace(ROBOT, motion="drive", speed=3.0, moves_from=2, duration=12, max_doppler=1.2)
    assert run(kart, seed, Spell("mover", 1.5, 12, 0.7)).availability(6) > 0.9


def test_the_log_gives_the_scene_as_the_reason_for_silence_and_advises_no_parameter():
    scenario = replace(PARKED, spells=(Spell("crossing", 10, 20, 0.5, visible=0),))
    log = run_pipeline(messages_of(scenario), scenario.parameters())[1]
    assert log == "mounting from parameters | no estimate: only moving objects are in view"


@seeds
def test_a_plain_scene_raises_no_doubt(seed):
    assert doubts(run(ROBOT, seed), 1, 22) == {None}


def test_a_radar_that_has_lost_the_world_and_parks_before_three_returns_is_still():
    def three_at_last(scan):
        if scan.time < 8:
            return scan.points, scan.doppler
        if scan.time < 10:
            return scan.points, np.random.default_rng(round(10 * scan.time)).uniform(-3, 3, len(scan.doppler))
        return np.array([[3.0, 0.1, 0.0], [3.1, -0.2, 0.1], [3.3, 0.3, -0.1]]), np.zeros(3)

    result = simulate(replace(PARKED, duration=15), radar=three_at_last, **NO_IMU)
    assert {estimate.status for estimate in result.between(12)} == {"still"}


def test_a_parked_start_behind_a_train_recovers_although_the_world_stays_a_minority():
    spells = Spell("crossing", 0, 6, 0.5, visible=0), Spell("crossing", 6, 14, 0.5, visible=0.4)
    assert simulate(replace(ROBOT, speed=0, duration=14, accel_noise=0.002, spells=spells)).errors(9).max() < 0.1


@seeds
def test_a_line_of_traffic_is_not_taken_for_the_world_however_long_it_is(seed):
    rng, estimator = np.random.default_rng(seed), Estimator()
    ranges, lanes = np.linspace(25, 110, 9), rng.uniform(-3.5, 3.5, 9)
    for time in np.arange(0, 10, 0.05):
        cars = np.c_[ranges - time, lanes, np.zeros(9)]
        estimate = estimator.add_scan(float(time), cars, rng.normal(-1.0, 0.05, 9))
    assert estimate.doubt is Doubt.ONE_OBJECT
    assert estimate.covariance[0, 0] > 3**2


@seeds
def test_on_radar_alone_a_lorry_that_keeps_its_distance_is_no_standstill(seed):
    result = run(ROBOT, seed, Spell("escort", 8, 19, 0.55, visible=0.15), **NO_IMU)
    truly_moving = np.linalg.norm(result.truth, axis=1) > 0.3
    assert not any(estimate.status == "still" for estimate, moves in zip(result.estimates, truly_moving) if moves)
