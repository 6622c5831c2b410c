"""Dead reckoning against the simulator's own poses."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from creve_ros import Config
from creve_ros.core.algebra import IDENTITY, Vector3, isotropic, zero_vector
from creve_ros.core.inertial.corrections import MountingEffect
from creve_ros.core.inertial.mounting import SAME_FRAME, MountingError
from creve_ros.pipeline.outputs import OdometryOutput
from creve_ros.pipeline.pipeline import Pipeline
from creve_ros.simulator.messages import EPOCH, messages_of
from creve_ros.simulator.motion import Motion
from creve_ros.simulator.scenario import SCENARIOS, Scenario, Spell
from support import path_errors, records_of, rms, run_pipeline, spoilt


def reckoned(scenario):
    """The poses; and the errors of their positions and headings, from a common start."""
    outputs = [output for output in run_pipeline(messages_of(scenario), scenario.parameters())[0] if output.pose]
    poses, times = [output.pose for output in outputs], np.array([(output.stamp - EPOCH) / 1e9 for output in outputs])
    turns = (
        Rotation.from_matrix([pose.rotation.to_array() for pose in poses]) * Motion(scenario).at(times).attitude.inv()
    )
    yaws = turns.as_rotvec()[:, 2]
    return poses, path_errors(outputs, scenario), yaws - yaws[0]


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


def pushed_in_the_gap(values, time):
    return np.add(values, [0.1 * (7 < time < 10), 0, 0, 0, 0, 0])


@pytest.mark.parametrize("seed", range(2))
def test_scans_that_return_correct_the_distance_that_was_only_predicted(seed):
    scenario = Scenario(duration=14, seed=seed, imu_rate=100, spells=(Spell("empty", 7, 10),))
    outputs = run_pipeline(spoilt(scenario, imu=pushed_in_the_gap), scenario.parameters())[0]
    errors = path_errors(outputs, scenario)
    drift, left = (np.linalg.norm(errors[index] - errors[67]) for index in (97, -1))
    assert drift > 0.3
    assert left < drift / 3
    assert np.linalg.norm(np.diff(errors, axis=0), axis=1).max() < 0.06  # in a tenth of a second


@pytest.mark.parametrize("motion", ["wave", "spin"])
def test_the_time_in_which_scans_were_rejected_is_not_corrected_twice(motion):
    scenario = Scenario(duration=22, motion=motion, imu_rate=100, spells=(Spell("empty", 10, 17),))
    pushed = spoilt(scenario, imu=lambda values, time: np.add(values, [0, 0, 0.06 * (10 < time < 17), 0, 0, 0]))
    rejecting, predicting = (
        run_pipeline(pushed, {**scenario.parameters(), "prediction_timeout": timeout})[0] for timeout in (4, 10)
    )
    assert sum(output.status == "rejected" for output in rejecting) > 20
    errors = [path_errors(outputs, scenario) for outputs in (rejecting, predicting)]
    with_rejected, without = (np.linalg.norm(each[-1] - each[95]) for each in errors)
    assert with_rejected < without


def test_a_path_that_is_too_old_to_be_corrected_keeps_its_uncertainty():
    rough, exact = (MountingError(isotropic(sigma**2), isotropic(1e-6), 0.0) for sigma in (0.05, 0.001))
    effect = MountingEffect(SAME_FRAME)
    for _ in range(600):
        effect.correction(SAME_FRAME, rough)
        effect.add(Vector3(1.0, 0.0, 0.0), 1.0, IDENTITY, zero_vector())
    assert effect.covariance().yy == pytest.approx((600 * 0.05) ** 2)
    corrected = effect.correction(SAME_FRAME.moved(Vector3(0.0, 0.0, 0.05), zero_vector()), exact).y
    assert corrected == pytest.approx(100 * 0.05, rel=0.02)
    assert effect.covariance().yy == pytest.approx((600 * 0.05 - corrected) ** 2, rel=0.02)


def test_odometry_between_the_scans_does_not_jump_when_they_return():
    scenario, outputs = Scenario(duration=14, imu_rate=100, spells=(Spell("gap", 7, 10),)), []
    pipeline = Pipeline(Config.from_parameters({**scenario.parameters(), "odom_rate": 50}), outputs.append)
    pipeline.request_between_scans({OdometryOutput})
    for record in records_of(spoilt(scenario, imu=pushed_in_the_gap)):
        pipeline.add(record)
    errors = path_errors([output for output in outputs if isinstance(output, OdometryOutput)], scenario)
    assert np.linalg.norm(errors, axis=1).max() > 2 * rms(np.linalg.norm(errors[-20:], axis=1))
    assert np.linalg.norm(np.diff(errors, axis=0), axis=1).max() < 0.02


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
