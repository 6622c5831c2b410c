"""The default method on simulated rigs."""

from dataclasses import replace

import numpy as np
import pytest

from creve_ros import Config, CreveError, Estimator
from creve_ros.core.inertial.mounting import Mounting
from creve_ros.core.reference.paper import body_velocity
from creve_ros.simulator.scenario import SCENARIOS, Scenario, Spell
from support import IN_MOTION, NO_MOUNTING, rms, simulate

MOVING = Scenario(**IN_MOTION)


def own_body(scan):
    near = np.random.default_rng(round(scan.time * 10)).normal([0.6, 0, -0.2], [0.15, 0.3, 0.1], (70, 3))
    return np.vstack([scan.points, near]), np.concatenate([scan.doppler, np.zeros(70)])


def clutter_removed(scan):
    return scan.points[scan.doppler != 0], scan.doppler[scan.doppler != 0]


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    "spell",
    [Spell("mover", 3, 7), Spell("mover", 3, 7, width_deg=40), Spell("ghosts", 3, 7, 0.9), Spell("escort", 3, 7, 0.75)],
    ids=["mover", "wide mover", "ghosts", "escort"],
)
def test_it_stays_right_when_most_points_are_wrong(spell, seed):
    result = simulate(replace(MOVING, seed=seed, spells=(spell,)))
    assert rms(result.errors()) < 0.06
    assert result.errors().max() < 0.25
    assert np.median([estimate.inlier_ratio for estimate in result.between(3, 7)]) < 0.5
    assert not any(result.faults)


@pytest.mark.parametrize("seed", range(2))
def test_a_slow_robot_is_not_stopped_by_an_escort(seed):
    assert rms(simulate(replace(MOVING, seed=seed, speed=0.3, spells=(Spell("escort", 2, 8, 0.75),))).errors()) < 0.07


@pytest.mark.parametrize("moves_from", [-10.0, 2.0])
def test_returns_from_the_robots_own_body_are_overruled(moves_from):
    assert simulate(replace(MOVING, moves_from=moves_from), radar=own_body).errors(2).max() < 0.25


def test_a_true_standstill_is_exactly_zero_even_beside_a_mover():
    result = simulate(Scenario(duration=6, speed=0, spells=(Spell("mover", 2, 5),)))
    assert {estimate.status for estimate in result.estimates} == {"still"}
    assert not result.velocities.any()
    assert np.abs(np.mean([estimate.inertial.angular_velocity for estimate in result.between(3)], axis=0)).max() < 0.004


@pytest.mark.parametrize(
    ("name", "changes", "limit"),
    [
        ("clean", {}, 0.045),
        ("clean", {"doppler_noise": 0.1, "angle_noise_deg": (4, 8)}, 0.11),
        ("clean", {"accel_noise": 0.1, "gyro_noise": 0.005}, 0.045),
        ("sparse", {}, 0.22),
        ("wrapped", {"speed": 1.8}, 0.06),
    ],
    ids=["clean", "noisy radar", "noisy IMU", "sparse and coarse", "wrapped"],
)
def test_one_set_of_defaults_is_accurate_with_a_calibrated_covariance(name, changes, limit):
    result = simulate(replace(SCENARIOS[name], moves_from=-10, duration=25, doppler_gain=1.008, **changes))
    late = result.times > 2
    errors, estimates = (result.velocities - result.truth)[late], result.between(2)
    squared_sigmas = np.array([e @ np.linalg.solve(estimate.covariance, e) for e, estimate in zip(errors, estimates)])
    assert rms(result.errors(2)) < limit
    assert 0.9 <= np.mean(squared_sigmas < 7.815) <= 0.995
    fused = np.array([estimate.fused_velocity for estimate in estimates]) - result.truth[late]
    assert rms(fused) < rms(errors)


@pytest.mark.parametrize("step", [0.0, 0.125, 0.63, 0.91])
def test_the_doppler_step_is_found(step):
    estimator, rng = Estimator(), np.random.default_rng(0)
    for k in range(10):
        doppler = rng.uniform(-3, 3, 20)
        estimator.add_scan(k / 10, rng.normal(5, 1, (20, 3)), np.rint(doppler / step) * step if step else doppler)
    assert estimator.doppler_step == pytest.approx(step, abs=1e-3)


@pytest.mark.parametrize("method", ["creve", "creve_paper", "reve"])
def test_a_planar_radar_gives_no_vertical_velocity_and_says_so(method):
    result = simulate(replace(SCENARIOS["car"], duration=6), {"method": method})
    valid = [estimate for estimate in result.estimates if estimate.valid]
    assert np.median(result.errors()) < 0.1
    assert all(abs(e.velocity[2]) < 1e-6 and min(e.covariance[2, 2], e.fused_covariance[2, 2]) > 50 for e in valid)


@pytest.mark.parametrize("count", [1, 2])
def test_a_scan_of_one_or_two_points_measures_only_that_many_axes(count):
    result = simulate(
        MOVING, radar=lambda s: (s.points[:count], s.doppler[:count]) if s.time > 4 else (s.points, s.doppler)
    )
    measured = [estimate for estimate in result.between(4) if estimate.status == "ok"]
    assert result.errors(4).max() < 0.3
    assert len(measured) > 30
    assert all(np.count_nonzero(np.linalg.eigvalsh(estimate.covariance) > 10) >= 3 - count for estimate in measured)


def test_a_dense_cloud_is_fitted_on_a_sample_and_split_whole():
    result = simulate(replace(MOVING, duration=3, points=3000, spells=(Spell("mover", 2, 3),)))
    assert rms(result.errors()) < 0.04
    assert result.estimates[5].inlier_ratio == pytest.approx(0.91, abs=0.03)
    assert result.estimates[-1].inlier_ratio == pytest.approx(0.2, abs=0.05)


def test_the_box_bounds_a_result_that_the_imu_does_not_allow():
    def early_jolt(scan):
        rays = scan.points / np.linalg.norm(scan.points, axis=1, keepdims=True)
        return scan.points, scan.doppler - rays @ [0, 0, 0.15 * (5 < scan.time < 5.1)]

    loose, tight = (simulate(MOVING, {"gamma_min": 0, "gamma_max": gamma}, radar=early_jolt) for gamma in (1.0, 0.0))
    assert [result.between(5)[0].status for result in (loose, tight)] == ["ok", "constrained"]
    assert tight.errors(5, 5.1) < loose.errors(5, 5.1) - 0.03


@pytest.mark.parametrize(
    "how",
    [{"imu": lambda _: None}, {"parameters": {**NO_MOUNTING, "self_calibration": False}}],
    ids=["no IMU", "no mounting"],
)
def test_it_runs_on_radar_alone(how):
    result = simulate(MOVING, **how)
    assert {estimate.status for estimate in result.estimates} == {"radar_only"}
    assert rms(result.errors()) < 0.05


@pytest.mark.parametrize("seed", range(3))
def test_a_robot_whose_radar_hides_zero_doppler_reads_zero_before_and_after_moving(seed):
    scenario = replace(SCENARIOS["sparse"], seed=seed, duration=14, moves_until=7, ghost_share=0)
    result = simulate(scenario, radar=clutter_removed)
    assert {estimate.status for estimate in result.between(1, 2) + result.between(9)} == {"still"}


def test_empty_scans_in_motion_are_predicted_with_growing_doubt_and_then_refused():
    result = simulate(replace(MOVING, duration=10), radar=lambda s: ([], []) if s.time > 4 else (s.points, s.doppler))
    predicted = result.between(4, 7.8)
    assert {estimate.status for estimate in predicted} == {"predicted"}
    assert (np.diff([np.trace(estimate.covariance) for estimate in predicted]) > 0).all()
    assert result.errors(4, 5).max() < 0.2
    assert not any(estimate.valid for estimate in result.between(8.1))


def test_turning_on_the_spot_with_the_radar_off_centre_is_zero_body_velocity():
    scenario = SCENARIOS["spin"]
    mounting = Mounting.of(scenario.rotation_xyzw, scenario.translation)
    turning = simulate(scenario).between(5)
    body = np.array([body_velocity(each.velocity, each.inertial.angular_velocity, mounting) for each in turning])
    assert np.mean([estimate.velocity for estimate in turning], axis=0) == pytest.approx([0.5, 0, 0], abs=0.02)
    assert np.abs(body.mean(0)).max() < 0.02


@pytest.mark.parametrize("seed", range(2))
def test_without_self_calibration_a_wrong_mounting_falls_back_to_radar_alone_and_says_why(seed):
    wrong = {"mounting.rotation_xyzw": [0, 0.1, 0.7, 0.7], "self_calibration": False}
    result = simulate(Scenario(duration=12, seed=seed, moves_from=2), wrong)
    assert rms(result.errors(5)) < 0.05
    assert "set mounting.rotation_xyzw" in result.faults[-1]
    assert {estimate.status for estimate in result.between(5.5)} == {"radar_only"}


@pytest.mark.parametrize(
    ("gate", "passed"),
    [
        ({}, [0, 1, 2, 3, 4]),
        ({"gate.min_range": 2}, [1, 2, 3, 4]),
        ({"gate.max_range": 20}, [0, 2, 3, 4]),
        ({"gate.max_azimuth_deg": 45}, [0, 1, 3, 4]),
        ({"gate.max_elevation_deg": 45}, [0, 1, 2, 4]),
        ({"gate.min_snr": 5}, [0, 1, 2, 3]),
    ],
)
@pytest.mark.parametrize("axes", [[0, 1, 2], [1, 0, 2], [1, 2, 0]], ids=["x forward", "y forward", "z forward"])
def test_the_gate_picks_points_around_the_boresight(gate, passed, axes):
    points = np.array(
        [[1, 0, 0], [30, 0, 0], [3, 5, 0], [3, 0, 5], [5, 0, 0], [0, 0, 0], [np.nan, 1, 1], [np.inf, 1, 1]]
    )
    estimate = Estimator(Config.from_parameters(gate)).add_scan(
        0, points[:, axes], np.ones(8), [9, 9, 9, 9, 1, 9, 9, 9]
    )
    assert np.flatnonzero(estimate.used).tolist() == passed


def test_misuse_of_the_api_is_explained():
    estimator = Estimator()
    estimator.add_scan(1.0, [], [])
    for arguments, text in [
        ((2.0, np.ones((4, 2)), np.ones(4)), "shape"),
        ((0.5, [], []), "in order"),
        ((2.0, np.ones((200_001, 3)), np.ones(200_001)), "limit"),
    ]:
        with pytest.raises(CreveError, match=text):
            estimator.add_scan(*arguments)
    assert not estimator.add_imu(2.0, (np.nan, 0, 0), (0, 0, 0))
    with pytest.raises(CreveError, match="cannot change"):
        estimator.retune({"method": "reve"})
