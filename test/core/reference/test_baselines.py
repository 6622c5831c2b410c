import numpy as np
import pytest

from creve_ros import Config, Estimator
from creve_ros.simulator.scenario import Scenario
from support import IN_MOTION, simulate

POINTS = np.random.default_rng(0).uniform([3, -3, -2], [6, 3, 2], (40, 3))
RAYS = POINTS / np.linalg.norm(POINTS, axis=1, keepdims=True)


def estimator(method):
    return Estimator(Config(method=method))


@pytest.mark.parametrize(("method", "limit"), [("reve", 0.05), ("rave", 0.05), ("dereve", 0.15)])
def test_each_is_accurate_on_a_clean_scene(method, limit):
    assert np.median(simulate(Scenario(**IN_MOTION), {"method": method}).errors()) < limit


@pytest.mark.parametrize(("moving", "status"), [(9, "still"), (10, "radar_only")])
def test_reve_stands_still_by_the_75th_percentile(moving, status):
    assert estimator("reve").add_scan(0, POINTS, np.arange(40) < moving).status == status


def test_reve_reports_its_offsets_around_whichever_axis_is_forward():
    estimate = estimator("reve").add_scan(0, POINTS[:, [1, 0, 2]], -RAYS @ [1, 0.2, 0])
    assert estimate.velocity == pytest.approx([0.2, 1, 0])
    assert np.sqrt(estimate.covariance.diagonal()) == pytest.approx([0.05, 0.025, 0.05], abs=1e-4)


def test_reve_cannot_give_a_covariance_from_three_points():
    assert not estimator("reve").add_scan(0, POINTS[:3], -RAYS[:3, 0]).valid


def test_rave_rejects_a_jump_until_ten_metres_a_second_squared_allow_it():
    rave = estimator("rave")
    valid = [rave.add_scan(k / 10, POINTS, -RAYS @ [1 if k < 6 else 3.5, 0, 0]).valid for k in range(10)]
    assert valid == [True] * 6 + [False, False, True, True]
