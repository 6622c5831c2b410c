"""When a track is confirmed, as docs/method.md states it."""

import numpy as np

from creve_ros import Estimator

VELOCITY = np.array([1.0, 0.5, 0.2])


def statuses(count):
    """Of scans of so many static points."""
    estimator, points = Estimator(), np.random.default_rng(0).uniform([2, -4, -2], [8, 4, 2], (count, 3))
    doppler = -points @ VELOCITY / np.linalg.norm(points, axis=1)
    return [estimator.add_scan(scan / 10, points, doppler).status for scan in range(20)]


def test_a_first_scan_with_ample_evidence_confirms_its_track():
    assert statuses(40)[0] == "radar_only"


def test_a_track_with_few_points_needs_later_scans():
    found = statuses(6)
    assert found[:2] == ["rejected"] * 2
    assert found[-1] == "radar_only"
