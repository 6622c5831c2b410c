"""`platform: wheeled`."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from creve_ros.simulator.messages import messages_of
from creve_ros.simulator.scenario import SCENARIOS, Scenario
from support import errors_of, rms, run_pipeline

ROBOT = replace(SCENARIOS["robot"], duration=30)


def both(scenario):
    """The outputs and the log, free and on wheels."""
    stream = list(messages_of(scenario))
    return [run_pipeline(stream, {**scenario.parameters(), "platform": name})[:2] for name in ("free", "wheeled")]


@pytest.mark.parametrize("imu_xyzw", [(0.0, 0.0, 0.0, 1.0), (0.5, -0.7, 0.1, 0.5)], ids=["level", "askew"])
def test_no_sideslip_sharpens_the_fused_velocity_with_nothing_measured_by_hand(imu_xyzw):
    back = Rotation.from_quat(imu_xyzw).inv()
    mounting = tuple((back * Rotation.from_quat(ROBOT.rotation_xyzw)).as_quat()), tuple(back.apply(ROBOT.translation))
    scenario = replace(ROBOT, points=10, doppler_step=0.3, imu_xyzw=imu_xyzw)
    scenario = replace(scenario, rotation_xyzw=mounting[0], translation=mounting[1])
    (free, _), (wheeled, log) = both(scenario)
    assert rms(errors_of(wheeled, scenario, True)[100:]) < 0.8 * rms(errors_of(free, scenario, True)[100:])
    assert log == "mounting from parameters"


@pytest.mark.parametrize("seed", range(3))
def test_it_lets_go_during_a_skid(seed):
    scenario = replace(ROBOT, seed=seed, duration=20, skid=(12, 15))
    outputs, log, _ = run_pipeline(messages_of(scenario), {**scenario.parameters(), "platform": "wheeled"})
    assert errors_of(outputs, scenario, fused=True)[100:].max() < 0.2
    assert log == "mounting from parameters"


def test_on_a_drone_it_costs_little_and_draws_a_warning():
    scenario = Scenario(duration=20)
    (free, _), (wheeled, log) = both(scenario)
    assert rms(errors_of(wheeled, scenario, True)) < 1.5 * rms(errors_of(free, scenario, True))
    assert "set platform=free" in log


def test_the_twist_stays_the_radars_own_measurement():
    (free, _), (wheeled, _) = both(replace(ROBOT, duration=15, traffic=0))
    gaps = np.subtract(*([output.estimate.velocity for output in run] for run in (free, wheeled)))
    assert np.median(np.abs(gaps)) < 0.002


def test_a_long_skid_is_no_reason_to_change_the_platform():
    scenario = replace(ROBOT, motion="drive", duration=36, skid=(14, 32), traffic=0)
    assert (
        run_pipeline(messages_of(scenario), {**scenario.parameters(), "platform": "wheeled"})[1]
        == "mounting from parameters"
    )
