"""Each equation of the paper against a value worked out by hand, then Algorithm 1 as a whole."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from creve_ros import Config, Estimator
from creve_ros.core.creve.box import BoxSolver
from creve_ros.core.creve.output import adaptive_gamma
from creve_ros.core.inertial.mounting import Mounting
from creve_ros.core.reference.paper import body_velocity, low_pass, measured_accel_bias, radar_acceleration
from creve_ros.core.reference.ransac import LeastSquares, distinct_draws, draw_count
from creve_ros.simulator.scenario import Scenario, Spell
from support import IN_MOTION, rms, simulate

PAPER = {"method": "creve_paper"}
YAWED = Mounting.of((0, 0, 1, 1), (0.5, 0, 0))  # the radar's x is the IMU's y
POINTS = np.array([[4.0, 0, 0], [0, 2, 0], [0, 0, 5], [3, 4, 0], [0, 3, 4], [4, 0, 3]])
DOPPLER = np.array([-1.0, -2, -3, -2.2, -3.6, -2.6])  # for v = (1, 2, 3): the fourth is -(0.6 + 0.8 * 2)


def test_equation_1_gives_the_velocity_from_doppler():
    assert_allclose(Estimator(Config.from_parameters(PAPER)).add_scan(0.0, POINTS, DOPPLER).velocity, [1, 2, 3])


def test_least_squares_averages_two_readings_of_one_ray():
    rays = np.array([[1.0, 1, 0, 0], [0, 0, 1, 0], [0, 0, 0, 1]])
    assert_allclose(LeastSquares.of(rays, np.array([1.0, 2, 5, 7])).solve(), [1.5, 5, 7])


def test_equation_2_removes_bias_and_gravity_and_turns_into_the_radar_frame():
    force, bias, gravity = np.array([1.1, 2.0, 9.91]), np.array([0.1, 0, 0.1]), np.array([0, 0, -9.81])
    assert_allclose(radar_acceleration(force, bias, gravity, YAWED), [2, -1, 0], atol=1e-12)


def test_equation_3_is_not_mere_clipping():
    # With x held at 0.5, the minimum of x^2 + xy + y^2 - 3x - 3y is at y = (3 - 0.5) / 2, not at the free y = 1.
    normal, rhs = np.array([[2.0, 1, 0], [1, 2, 0], [0, 0, 1]]), np.array([3.0, 3, 0])
    assert_allclose(BoxSolver().solve(normal, rhs, -np.ones(3), np.array([0.5, 2, 1])), [0.5, 1.25, 0], atol=1e-8)


def test_equation_4_is_quadratic_in_the_inlier_ratio():
    assert_allclose(adaptive_gamma((0.04, 0, 1), (2.0, 1, 1), 0.5).to_array(), [0.53, 0.25, 1])


def test_equation_5_takes_out_the_lever_arm():
    # Turning at 2 rad/s moves a radar 0.5 m ahead at 1 m/s along the IMU's y.
    assert_allclose(body_velocity(np.array([1.0, -3, 0]), np.array([0, 0, 2.0]), YAWED), [3, 0, 0], atol=1e-12)


def test_equation_6_leaves_the_bias():
    force, gravity, change = np.array([2.2, 0, 9.71]), np.array([0, 0, -9.81]), np.array([0.2, 0, 0])
    assert_allclose(measured_accel_bias(force, gravity, change, 0.1), [0.2, 0, -0.1], atol=1e-12)


def test_the_bias_filter_has_the_time_constant_of_a_hundredth_of_a_hertz():
    value = np.zeros(3)
    for _ in range(100):
        value = low_pass(value, np.ones(3), 0.159155)  # 1 / (2 pi 0.01 Hz) in all
    assert_allclose(value, 0.63212, atol=1e-5)


@pytest.mark.parametrize(("success", "outliers", "draws"), [(0.99, 0.4, 18), (0.9999, 0.4, 37), (0.99999, 0.5, 86)])
def test_the_draw_count_follows_from_the_probabilities(success, outliers, draws):
    assert draw_count(success, outliers) == draws


def test_draws_are_distinct_and_reach_every_triple():
    picks = distinct_draws(np.random.default_rng(0), 5, 3, 500).T
    assert all(len(set(pick)) == 3 for pick in picks)
    assert len({frozenset(pick) for pick in picks}) == 10


def test_forward_motion_is_not_a_standstill_although_its_signed_median_is_below_z():
    estimator = Estimator(Config.from_parameters(PAPER))
    assert estimator.add_scan(0.0, POINTS, DOPPLER).status != "still"
    assert estimator.add_scan(0.1, POINTS, [0.01, 0, -0.02, 0, 3, 0]).status == "still"


def test_a_jump_is_held_to_the_box_and_only_then_moves_the_bias():
    estimator = Estimator(Config.from_parameters({**PAPER, "gamma_max": 0.5, "mounting.translation": [0, 0, 0]}))
    for k in range(31):
        estimator.add_imu(k / 100, (0, 0, 9.81), (0, 0, 0))
    scans = [estimator.add_scan(k / 10, 2 * np.eye(3), [-speed, -1, -1]) for k, speed in enumerate((1, 1, 3, 1.5))]
    assert [scan.status for scan in scans[1:]] == ["ok", "constrained", "ok"]
    assert_allclose(scans[2].velocity, [1.5, 1, 1], atol=1e-6)
    assert_allclose(scans[2].inertial.accel_bias, 0, atol=1e-12)
    assert_allclose(scans[3].inertial.accel_bias, [-5 * 0.0062635, 0, 0], atol=1e-5)  # 0.5 m/s in 0.1 s, low-passed


def test_coarse_alignment_finds_both_biases():
    estimator = Estimator(Config.from_parameters({**PAPER, "mounting.translation": [0, 0, 0]}))
    for k in range(301):
        estimator.add_imu(k / 100, (0, 6.0, 8.0), (0.01, -0.02, 0.08))
    inertial = [estimator.add_scan(k / 10, POINTS, np.zeros(6)) for k in range(30)][-1].inertial
    assert_allclose(inertial.gyro_bias, [0.01, -0.02, 0.08])
    assert_allclose(inertial.accel_bias, [0, 0.114, 0.152], atol=1e-9)  # the 0.19 m/s^2 above gravity
    assert_allclose(inertial.gravity, [0, -5.886, -7.848], atol=1e-9)


def test_it_starts_in_motion_and_predicts_through_scans_of_two_points():
    def starved(scan):
        return (scan.points[:2], scan.doppler[:2]) if 4 < scan.time < 4.3 else (scan.points, scan.doppler)

    result = simulate(Scenario(**IN_MOTION), PAPER, radar=starved)
    assert rms(result.errors(0, 4)) < 0.08
    assert [estimate.status for estimate in result.between(4, 4.3)] == ["predicted"] * 3
    assert (np.diff([np.trace(estimate.covariance) for estimate in result.between(3.9, 4.3)]) > 0).all()


def test_as_published_it_follows_a_majority_that_moves():
    result = simulate(Scenario(**IN_MOTION, spells=(Spell("mover", 3, 6),)), PAPER)
    assert np.median(result.errors(4, 6)) > 0.5
