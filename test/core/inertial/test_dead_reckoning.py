"""Dead reckoning against the simulator's own poses."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.integrate import cumulative_trapezoid
from scipy.spatial.transform import Rotation

from creve_ros.simulator.messages import EPOCH, messages_of
from creve_ros.simulator.motion import Motion
from creve_ros.simulator.scenario import SCENARIOS, Scenario, Spell
from support import run_pipeline, spoilt


def reckoned(scenario):
    """The poses; and the errors of their positions and headings, from a common start."""
    outputs = [output for output in run_pipeline(messages_of(scenario), scenario.parameters())[0] if output.pose]
    poses, times = [output.pose for output in outputs], np.array([(output.stamp - EPOCH) / 1e9 for output in outputs])
    grid, motion = np.arange(times[0], times[-1] + 0.01, 0.005), Motion(scenario)
    path = cumulative_trapezoid(motion.at(grid).world_velocity, grid, axis=0, initial=0)
    turns = Rotation.from_matrix([pose.rotation.to_array() for pose in poses]) * motion.at(times).attitude.inv()
    yaws = turns.as_rotvec()[:, 2]
    true = Rotation.from_rotvec([0, 0, yaws[0]]).apply(path[np.searchsorted(grid, times)])
    return poses, np.array([pose.position.mean.to_array() for pose in poses]) - true, yaws - yaws[0]


@pytest.mark.parametrize("seed", range(3))
def test_a_start_in_motion_invents_no_bias_about_the_vertical(seed):
    """Which a mounting that is a degree off would otherwise pass for."""
    scenario = replace(SCENARIOS["car"], seed=seed, duration=15, spells=())
    wrong = {**scenario.parameters(), "mounting.rotation_xyzw": [0, 0, 0.01, 1], "mounting.translation": [3.2, 0, 0.5]}
    assert abs(run_pipeline(messages_of(scenario), wrong)[0][-1].estimate.inertial.gyro_bias[2]) < 0.002


@pytest.mark.parametrize("seed", range(3))
def test_the_imu_carries_the_pose_across_a_gap_in_the_scans(seed):
    poses, errors, _ = reckoned(Scenario(duration=12, seed=seed, speed=1.5, spells=(Spell("gap", 7, 10),)))
    after = next(k for k in range(1, len(poses)) if poses[k].time - poses[k - 1].time > 2)
    assert np.linalg.norm(errors[after] - errors[after - 1]) < 0.25
    assert (poses[after].position.covariance - poses[after - 1].position.covariance).trace() > 0.25**2


@pytest.mark.parametrize(("outage", "imu_rate"), [(9, 200), (25, 1000)], ids=["short", "longer than the IMU's buffer"])
def test_the_heading_follows_the_gyro_through_a_radar_outage(outage, imu_rate):
    gap = Spell("gap", 5, 5 + outage)
    poses, errors, yaws = reckoned(replace(SCENARIOS["robot"], duration=gap.end + 2, imu_rate=imu_rate, spells=(gap,)))
    after = next(k for k in range(1, len(poses)) if poses[k].time - poses[k - 1].time > 2)
    assert np.degrees(np.abs(yaws).max()) < 3
    assert (poses[after].position.covariance - poses[after - 1].position.covariance).trace() > outage**2 / 4
    assert errors[after] @ np.linalg.solve(poses[after].position.covariance.to_array(), errors[after]) < 7.815


def test_a_later_standstill_overrules_a_turn_that_was_taken_for_gyro_bias():
    """The radar is on the axis of the turn, and so reads zero all the time."""
    scenario = Scenario(duration=64, speed=0, imu_rate=100, translation=(0, 0, 0.1), points=15)
    turning = spoilt(scenario, imu=lambda values, time: np.add(values, [0, 0, 0, 0, 0, 0.1 * (time < 4)]))
    poses = [output.pose for output in run_pipeline(turning, scenario.parameters())[0] if output.pose]
    headings = np.unwrap([np.arctan2(pose.rotation.yx, pose.rotation.xx) for pose in poses])
    assert np.degrees(abs(headings[-1] - headings[45])) < 5


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("name", ["crowd", "car", "robot"])
def test_the_covariance_covers_the_error(name, seed):
    poses, errors, yaws = reckoned(replace(SCENARIOS[name], seed=seed, duration=20))
    surprises = [
        error @ np.linalg.solve(pose.position.covariance.to_array(), error) for pose, error in zip(poses, errors)
    ]
    assert np.mean(np.less(surprises, 7.815)) > 0.95
    assert (np.abs(yaws) < 3 * np.array([pose.yaw_sigma for pose in poses])).all()
