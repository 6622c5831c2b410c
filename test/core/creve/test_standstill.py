"""The status `still`: never at speed, and soon when parked."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from creve_ros import Config, Estimator
from creve_ros.simulator.scenario import SCENARIOS
from support import simulate

PARKED = np.array([[0.8, 0.1, 0.0], [2.1, -0.9, 0.2], [3.4, 1.5, -0.3]])


@pytest.mark.parametrize("with_imu", [True, False])
@pytest.mark.parametrize("zero_share", [0.15, 0.35, 0.5])
@pytest.mark.parametrize("seed", range(3))
def test_points_that_read_zero_at_speed_are_no_standstill(seed, zero_share, with_imu):
    rng = np.random.default_rng(seed)

    def with_zeros(scan):
        return scan.points, np.where(rng.random(len(scan.doppler)) < zero_share, 0.0, scan.doppler)

    scenario = replace(SCENARIOS["car"], seed=seed, duration=3, speed=8, points=60, spells=())
    result = simulate(scenario, imu=None if with_imu else lambda _: None, radar=with_zeros)
    assert "still" not in {estimate.status for estimate in result.estimates}
    assert result.errors(1.5).max() < 0.5


@pytest.mark.parametrize("seed", range(5))
def test_three_returns_at_zero_doppler_are_a_standstill_within_a_second(seed):
    estimator, rng = Estimator(), np.random.default_rng(seed)
    estimates = []
    for scan in range(100):
        points, doppler = PARKED, np.zeros(3)
        if scan > 30 and scan % 7 == 0:  # a false point joins
            points, doppler = (
                np.vstack([PARKED, rng.uniform([1, -3, -1], [6, 3, 1])]),
                [0, 0, 0, rng.choice([-1.2, 0.6])],
            )
        estimates.append(estimator.add_scan(scan / 10, points, doppler))
    assert {estimate.status for estimate in estimates[10:]} == {"still"}
    assert not any(estimate.velocity.any() for estimate in estimates[10:])
    # The three lie nearly in one plane, and cannot vouch for the velocity across it.
    assert all(0.05 < np.sqrt(np.linalg.eigvalsh(estimate.covariance)[-1]) < 11 for estimate in estimates[10:])


def hovering(velocity, yaw_rate, step):
    """The estimates of 15 s among fixed scatterers, with an IMU that has no bias."""
    estimator, rng = Estimator(Config.from_parameters({"mounting.translation": [0, 0, 0]})), np.random.default_rng(0)
    scatterers, estimates = rng.uniform([2, -6, -2], [10, 6, 2], (40, 3)), []
    for tick in range(1500):
        time = tick / 100
        estimator.add_imu(time, rng.normal([0, 0, 9.81], 0.02), rng.normal([0, 0, yaw_rate], 0.002))
        if tick % 10 == 0:
            offsets = scatterers[rng.random(40) < 0.8] - time * np.array(velocity)
            doppler = rng.normal(-offsets @ velocity / np.linalg.norm(offsets, axis=1), 0.01)
            points = Rotation.from_rotvec([0, 0, -yaw_rate * time]).apply(offsets) + rng.normal(0, 0.01, offsets.shape)
            estimates.append(estimator.add_scan(time, points, np.rint(doppler / step) * step))
    return estimates[30:]


@pytest.mark.parametrize("step", [0.002, 0.128])
def test_the_covariance_covers_a_creep_and_its_turn_is_not_taken_for_the_gyros_bias(step):
    estimates = hovering([0.035, 0.0, 0.0], 0.01, step)
    still = [estimate for estimate in estimates if estimate.status == "still"]
    assert len(still) > 10
    assert all(min(estimate.covariance[0, 0], estimate.fused_covariance[0, 0]) > 0.02**2 for estimate in still)
    assert abs(estimates[-1].inertial.gyro_bias[2]) < 0.001


def test_at_true_rest_the_gyros_reading_is_its_bias():
    def biased(reading):
        return reading.acceleration, reading.angular_velocity + np.array([0, 0, 0.03])

    rates = [
        e.inertial.angular_velocity
        for e in simulate(replace(SCENARIOS["robot"], duration=8, speed=0), imu=biased).between(4)
    ]
    assert abs(np.mean(rates, axis=0)[2]) < 0.002
