"""No single sample decides what is known of a radar, and a lasting change is followed."""

from dataclasses import replace

import numpy as np
import pytest

from creve_ros.core.radar.doppler_step import DopplerStep
from creve_ros.simulator.scenario import SCENARIOS
from support import simulate

PLANAR = replace(SCENARIOS["car"], duration=6, spells=())


def test_one_point_off_the_plane_leaves_a_radar_planar():
    def lifted(scan):
        points = scan.points.copy()
        points[0, 2] = 0.01 * (2 < scan.time < 2.1)
        return points, scan.doppler

    later = simulate(PLANAR, radar=lifted).between(1)
    assert all(estimate.velocity[2] == 0 and estimate.covariance[2, 2] > 50 for estimate in later)


def test_a_radar_that_begins_to_resolve_elevation_is_no_longer_planar():
    def flat_at_first(scan):
        return scan.points * [1, 1, scan.time > 2], scan.doppler

    result = simulate(replace(PLANAR, planar=False, angle_noise_deg=(0.7, 1.0), speed=3), radar=flat_at_first)
    assert result.between(1)[0].covariance[2, 2] > 50
    assert result.between(5)[0].covariance[2, 2] < 1


def test_one_zero_does_not_hide_clutter_removal():
    step, moving = DopplerStep(0.5), np.array([0.5, -0.5, 0.5, 1.0] * 5)
    for scan in [moving] * 5 + [np.append(moving, 0.0), moving]:
        step.observe(scan)
    assert not step.reports_zero
    for _ in range(5):
        step.observe(np.append(moving, [0.0] * 10))
    assert step.reports_zero


SPOILERS = {
    "slightly off": lambda rng, values: values + 0.04 * (rng.random(len(values)) < 0.08),
    "anywhere": lambda rng, values: values + rng.uniform(-0.2, 0.2, len(values)) * (rng.random(len(values)) < 0.08),
    "a constant target": lambda _, values: np.append(values, 2.2),
}


@pytest.mark.parametrize("spoiler", SPOILERS)
def test_values_off_the_lattice_do_not_hide_the_step(spoiler):
    step, rng, found = DopplerStep(0.0), np.random.default_rng(0), []
    for speed in [*np.linspace(0.3, 3, 100), *[3.0] * 200, *[1.0] * 200, *[0.0] * 400]:
        step.observe(SPOILERS[spoiler](rng, np.rint(speed * rng.uniform(0.5, 1, 10) / 0.49) * 0.49))
        found.append(step.value)
    assert found[100:] == pytest.approx([0.49] * 800, abs=0.01)


def test_a_step_is_given_up_when_the_values_have_become_continuous():
    step, rng = DopplerStep(0.0), np.random.default_rng(0)
    for scan in range(200):
        values = rng.uniform(-3, 3, 20)
        step.observe(np.rint(values / 0.49) * 0.49 if scan < 100 else values)
    assert step.value == 0


def test_a_step_from_one_moving_object_is_given_up_as_soon_as_the_robot_moves():
    step, rng = DopplerStep(0.0), np.random.default_rng(0)
    for _ in range(20):
        step.observe(np.append(rng.choice([1.0, 2.0, 3.0], 20), np.zeros(20)))
    assert step.value == pytest.approx(1.0)
    for _ in range(5):
        step.observe(0.125 * rng.integers(1, 7, 40))
    assert step.value == pytest.approx(0.125)
