"""The wheels' speed: it carries the estimate where the radar is blind, and is left out while it is wrong."""

import heapq
from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from creve_ros import Config, CreveError, Estimator
from creve_ros.core.algebra import Vector3
from creve_ros.core.creve.wheel_faults import SpeedFit
from creve_ros.simulator.scenario import SCENARIOS, Spell
from creve_ros.simulator.sensors import ImuReading, RadarReading, arrival, readings, wheel_readings
from support import Result

ROBOT = replace(SCENARIOS["robot"], duration=30.0, moves_from=1.0, traffic=0)
BLIND = replace(ROBOT, duration=50.0, spells=(Spell("empty", 15, 50),))


def drive(scenario, change=lambda speed, time: speed, platform="wheeled"):
    """`change` gives what the wheels report in place of their speed, or None for no message."""
    estimator = Estimator(Config.from_parameters({**scenario.parameters(), "platform": platform}))
    estimates, truth, faults = [], [], []
    for reading in heapq.merge(readings(scenario), wheel_readings(scenario), key=arrival):
        if isinstance(reading, ImuReading):
            estimator.add_imu(reading.time, reading.acceleration, reading.angular_velocity)
        elif isinstance(reading, RadarReading):
            estimates.append(estimator.add_scan(reading.time, reading.points, reading.doppler))
            truth.append(reading.true_velocity)
            faults.append(estimator.setup_fault or "")
        elif (speed := change(reading.speed, reading.time)) is not None:
            estimator.add_wheel_speed(reading.time, speed)
    return Result(estimates, np.array(truth), faults, []), estimator


def during(result, values, start, end=np.inf):
    return np.array(values)[(result.times >= start) & (result.times < end)]


def fused_errors(result, start, end=np.inf):
    errors = np.linalg.norm([estimate.fused_velocity for estimate in result.estimates] - result.truth, axis=1)
    return during(result, errors, start, end)


def slip_share(result, start, end=np.inf):
    return np.mean([estimate.wheel_slip for estimate in result.between(start, end)])


@pytest.mark.parametrize("platform", ["wheeled", "free"])
def test_they_carry_the_fused_velocity_through_a_blind_stretch_with_no_time_out(platform):
    result, _ = drive(BLIND, platform=platform)
    blind = result.between(16)
    assert all(estimate.valid and estimate.from_wheels for estimate in blind)
    assert fused_errors(result, 16).max() < 0.15
    assert max(estimate.fused_covariance.trace() for estimate in blind) < 0.4**2
    assert (slip_share(result, 0), result.misleading.sum()) == (0, 0)


def test_the_radars_own_velocity_takes_nothing_from_them():
    result, _ = drive(replace(ROBOT, wheel_scale=1.04))
    without, _ = drive(replace(ROBOT, wheel_rate=0.0))
    own = np.array([not estimate.from_wheels for estimate in result.estimates]) & result.measured & (result.times > 5)
    assert own.sum() > 200
    assert np.median(np.linalg.norm(result.velocities - without.velocities, axis=1)[own]) < 0.003


@pytest.mark.parametrize("scale", [0.96, 1.04, 1.15])
def test_their_scale_is_learned(scale):
    _, estimator = drive(replace(ROBOT, wheel_scale=scale))
    assert estimator.calibration()["wheels.scale"] * scale == pytest.approx(1, abs=0.01)


@pytest.mark.parametrize("yaw", [0.2, 1.57, 3.14])
def test_the_imu_may_face_any_way(yaw):
    turn = Rotation.from_euler("z", yaw)
    mounting = turn.inv() * Rotation.from_quat(BLIND.rotation_xyzw)
    scenario = replace(BLIND, duration=25.0, imu_xyzw=tuple(turn.as_quat()), rotation_xyzw=tuple(mounting.as_quat()))
    result, _ = drive(scenario)
    assert fused_errors(result, 16).max() < 0.15
    assert (slip_share(result, 0), result.misleading.sum()) == (0, 0)


def spinning(speed, time):
    return speed + np.clip(min(time - 15, 20 - time) / 0.3, 0, 1)


def locked(speed, time):
    return 0.0 if 15 < time < 20 else speed


def creeping(speed, time):
    """Too slowly for the IMU to feel."""
    return speed + np.clip((time - 10) / 10, 0, 1) * (time < 20)


@pytest.mark.parametrize("slip", [spinning, locked, creeping])
def test_a_slip_is_flagged_while_it_lasts_and_does_not_pull_the_estimate(slip):
    result, _ = drive(replace(SCENARIOS["car"], duration=25.0, speed=3.0, spells=()), slip)
    assert (slip_share(result, 0, 10), slip_share(result, 15.7, 19.7), slip_share(result, 21.5)) == (0, 1, 0)
    assert fused_errors(result, 5).max() < 0.3
    assert not result.misleading.any()


def test_a_wheel_centre_far_to_the_side_of_the_imu_is_no_slip():
    result, _ = drive(replace(ROBOT, axle=(0.1, 0.3)))
    assert slip_share(result, 0) == 0


@pytest.mark.parametrize("speed", [0.0, 0.4])
def test_one_steady_turn_is_no_wrong_unit(speed):
    """The IMU is 0.4 m to the outside, which adds to its speed just as a wrong scale would."""
    fit = SpeedFit()
    for _ in range(100):
        fit.add(Vector3(speed, 1.0, 0.0), speed + 0.4, 0.1)
    assert not fit.is_good
    for _ in range(20):
        fit.add(Vector3(1.0, 0.0, 0.0), 1.0, 0.1)
    assert (fit.is_good, fit.values.x, fit.values.y) == (True, pytest.approx(1, abs=0.01), pytest.approx(0.4, abs=0.01))


def test_the_imu_finds_a_slip_that_builds_up_over_seconds_while_the_radar_is_blind():
    result, _ = drive(replace(BLIND, duration=24.0), lambda speed, time: speed + max(time - 20, 0) * 0.5)
    assert (slip_share(result, 0, 20), slip_share(result, 21.5, 22.5)) == (0, 1)


def test_the_imu_finds_a_sudden_slip_while_the_radar_is_blind():
    result, _ = drive(replace(BLIND, duration=30.0, wheel_spin=(20.0, 22.0)))
    assert (slip_share(result, 0, 20), slip_share(result, 20.7, 21.7), slip_share(result, 24)) == (0, 1, 0)
    assert not result.misleading.any()
    assert fused_errors(result, 25).max() < 0.15


@pytest.mark.parametrize(
    ("broken", "named"),
    [
        (lambda _: None, "no wheel speed arrives"),
        (lambda _: np.nan, "NaN"),
        (lambda _: 0.7, "frozen"),
        (lambda speed: -speed, "sign"),
        (lambda speed: speed * 3.6, "km/h"),
    ],
)
def test_a_faulty_topic_is_named_and_ignored_until_it_is_sound_again(broken, named):
    scenario = replace(ROBOT, duration=48.0, spells=(Spell("empty", 40, 48),))
    result, _ = drive(scenario, lambda speed, time: broken(speed) if 10 < time < 28 else speed)
    assert not any(during(result, result.faults, 0, 10))
    assert all(named in fault for fault in during(result, result.faults, 24, 28))
    assert not any(during(result, result.faults, 36))
    assert not result.misleading.any()
    assert fused_errors(result, 41).max() < 0.15


@pytest.mark.parametrize(
    ("factor", "fix"), [(-1, "wrong sign: set wheels.scale=-"), (1000, "mm/s: set wheels.scale=0.00")]
)
def test_a_sign_or_unit_that_is_wrong_from_the_start_is_named_with_its_fix(factor, fix):
    result, _ = drive(replace(BLIND, duration=20.0), lambda speed, _: speed * factor)
    assert fix in result.faults[-1]
    assert not result.misleading.any()
    assert not any(estimate.from_wheels for estimate in result.between(10))


def test_a_time_that_is_not_in_seconds_is_refused():
    with pytest.raises(CreveError, match="seconds"):
        Estimator().add_wheel_speed(1.7e18, 1.0)
