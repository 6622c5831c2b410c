"""The fit of one velocity to one scan, and what is made of it."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from creve_ros.core.algebra import Gaussian, Vector3, isotropic
from creve_ros.core.creve.consensus import Consensus
from creve_ros.core.creve.mixture import Mixture
from creve_ros.core.creve.range_bands import RangeBands
from creve_ros.core.radar.detections import BANDS, CellTable, Detection, Detections
from creve_ros.core.radar.noise import PointNoise
from creve_ros.core.radar.scan import Scan
from support import numerical_jacobian

VELOCITY = np.array([1.0, 0.3, -0.2])
ROOM, BOX = ([2, -8, -3], [12, 8, 3]), ([2, -0.4, -0.4], [2.5, 0.4, 0.4])
PERSON = [1.5, -0.4, -0.8], [1.7, 0.4, 0.8]


def rows(rng, count, place, velocity):
    """Of x, y, z and closing speed, with the noise that `PointNoise` expects at the start."""
    points, noise = rng.uniform(*place, (count, 3)), PointNoise()
    rays = points / np.linalg.norm(points, axis=1, keepdims=True)
    variances = [noise.variance(Detection(Vector3.of(ray), 1.0, 0.0, 0.0), Vector3.of(velocity)) for ray in rays]
    return np.column_stack([points, rng.normal(rays @ velocity, np.sqrt(variances))])


def fit(table, predicted=VELOCITY, sigma=0.05, bands=None):
    ranges = np.linalg.norm(table[:, :3], axis=1)
    scan = Scan(0.0, np.ascontiguousarray(table[:, :3].T / ranges), ranges, table[:, 3].copy())
    prediction, reliabilities = Gaussian(Vector3.of(predicted), isotropic(sigma**2)), [1.0] * BANDS
    detections, others = Detections(scan, 0.0, 0.0, CellTable()), [0.0] * len(table)
    mixture = Mixture(
        detections, PointNoise(), others, prediction, prediction, getattr(bands, "reliabilities", reliabilities)
    )
    return Consensus(mixture, prediction, True)


def ghosts(rng, count):
    return np.column_stack([rng.uniform(*ROOM, (count, 3)), rng.uniform(-3, 3, count)])


def test_the_slope_of_a_points_variance():
    noise, direction = PointNoise(), np.array([0.6, 0.0, 0.8])
    point = Detection(Vector3.of(direction), 5.0, 0.0, 0.0)
    numerical = numerical_jacobian(lambda velocity: [noise.variance(point, Vector3.of(velocity))], VELOCITY)[0]
    by_part_across = 2 * noise.half_slope(point.direction, Vector3.of(VELOCITY)).to_array()
    assert_allclose(by_part_across @ (np.eye(3) - np.outer(direction, direction)), numerical, atol=1e-8)


@pytest.mark.parametrize("ghost_count", [0, 40])
def test_the_least_squares_covariance_matches_its_errors(ghost_count):
    rng, normalised = np.random.default_rng(0), []
    for _ in range(200):
        table = np.vstack([rows(rng, 30, ROOM, VELOCITY), ghosts(rng, ghost_count)])
        found = fit(table, rng.normal(VELOCITY, 0.05)).least_squares
        error = found.mean.to_array() - VELOCITY
        normalised.append(error @ np.linalg.solve(found.covariance.to_array(), error))
    assert 2.2 < np.mean(normalised) < 3.6


def test_a_consensus_has_evidence_and_clutter_has_none():
    rng = np.random.default_rng(0)
    assert min(fit(rows(rng, 15, ROOM, VELOCITY)).log_likelihood_ratio for _ in range(50)) > 7
    assert np.mean([fit(ghosts(rng, 40)).log_likelihood_ratio for _ in range(50)]) < 0


def test_a_room_has_ten_times_the_extent_of_a_box():
    rng = np.random.default_rng(0)
    room, box = (fit(rows(rng, 40, place, VELOCITY)).appearance for place in (ROOM, BOX))
    assert room.extent > 1 > 10 * box.extent
    assert room.fills_the_view and not box.fills_the_view


@pytest.mark.parametrize("seed", range(5))
def test_a_few_spread_points_outvote_a_crowded_object_that_is_just_as_near_the_prediction(seed):
    rng = np.random.default_rng(seed)
    table = np.vstack([rows(rng, 8, ROOM, np.zeros(3)), rows(rng, 50, BOX, np.array([-0.3, 0, 0]))])
    assert abs(fit(table, [-0.15, 0, 0], 0.15).velocity.x) < 0.05


def test_a_point_that_decides_an_axis_alone_is_not_relied_on():
    flat = rows(np.random.default_rng(0), 20, ([5, -8, 0], [12, 8, 0]), VELOCITY)
    ghost = [6.0, 0.0, 6.0, np.array([1, 0, 1]) @ (VELOCITY + np.array([0, 0, 1.1])) / np.sqrt(2)]
    found = fit(np.vstack([flat, ghost]), sigma=0.4).least_squares
    assert found.mean.z - VELOCITY[2] > 0.9
    assert found.covariance.zz > 0.25**2


def test_a_range_band_without_a_peak_is_unreliable_until_that_has_passed():
    rng, bands = np.random.default_rng(0), RangeBands()
    near, far = (Detection(Vector3(1.0, 0.0, 0.0), distance, 0.0, 0.0).band for distance in (1.7, 9.0))

    def watch(with_limbs):
        for _ in range(30):
            limbs = rows(rng, 40, PERSON, VELOCITY)
            limbs[:, 3] += with_limbs * rng.uniform(-0.8, 0.8, 40)
            bands.add(fit(np.vstack([rows(rng, 15, ROOM, VELOCITY), limbs]), bands=bands).associations, 0.1)
        return bands.reliabilities[near], bands.reliabilities[far]

    assert watch(True) == pytest.approx((0.15, 1), abs=0.3)
    assert watch(False) == pytest.approx((1, 1), abs=0.05)
