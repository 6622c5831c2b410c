"""The status `still`: never at speed, and soon when parked."""

from dataclasses import replace

import numpy as np
import pytest

from creve_ros import Estimator
from creve_ros.offline.simulator.scenario import SCENARIOS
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
