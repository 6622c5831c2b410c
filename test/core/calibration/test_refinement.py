"""Small errors of the mounting and the delay are refined all the time, and a sound set-up is left as it is."""

import re
from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from creve_ros.core.algebra import Gaussian, Vector3, isotropic, zero_vector
from creve_ros.core.blocks import BlockMatrix
from creve_ros.core.calibration.motion import against_imu
from creve_ros.core.calibration.motion.mounting_filter import HAND_MEASURED_ERROR, SCALARS, MountingFilter
from creve_ros.core.calibration.motion.unknowns import finished
from creve_ros.core.inertial.mounting import Mounting
from creve_ros.core.inertial.samples import ImuBuffer, ImuSample
from creve_ros.simulator.messages import EPOCH
from creve_ros.simulator.motion import Motion
from creve_ros.simulator.scenario import SCENARIOS, Scenario
from creve_ros.simulator.sensors import radar_readings
from support import numerical_jacobian, path_errors, run_pipeline, spoilt

WAVING = Scenario(duration=25, moves_from=1, imu_rate=100)
DRIVING = replace(SCENARIOS["robot"], duration=40)


def by_ruler(scenario, degrees=(2, -5, 3), shift=(0.08, -0.06, 0.05)):
    turned = Rotation.from_rotvec(degrees, degrees=True) * Rotation.from_quat(scenario.rotation_xyzw)
    translation = np.add(scenario.translation, shift).tolist()
    return {"mounting.rotation_xyzw": turned.as_quat().tolist(), "mounting.translation": translation}


def mounting_error(output, scenario):
    turn, shift = Mounting.of(scenario.rotation_xyzw, scenario.translation).offset_to(output.mounting)
    return np.degrees(turn.norm()), shift.norm()


@pytest.fixture
def analyses(monkeypatch):
    """The windows that the smoother is given."""
    windows, analyse = [], against_imu.analyse
    monkeypatch.setattr(against_imu, "analyse", lambda *given: windows.append(given[0]) or analyse(*given))
    return windows


@pytest.mark.parametrize("seed", range(2))
def test_a_mounting_from_a_ruler_and_a_small_delay_are_refined_without_the_smoother(seed, analyses):
    scenario = replace(WAVING, seed=seed)
    outputs, log, _ = run_pipeline(spoilt(scenario, late=lambda _: 0.012), by_ruler(scenario))
    degrees, metres = mounting_error(outputs[-1], scenario)
    assert (degrees < 0.8, metres < 0.02) == (True, True)
    assert (outputs[-1].stamp - EPOCH) / 1e9 == pytest.approx([*radar_readings(scenario)][-1].time, abs=0.005)
    assert re.fullmatch(r"mounting from parameters( \| the given set-up is refined by [^|]*)+", log)
    assert analyses == []


@pytest.mark.parametrize("scenario", [WAVING, DRIVING], ids=["waving", "driving"])
def test_the_path_that_was_covered_before_is_corrected_too(scenario):
    given = by_ruler(scenario, degrees=(0, 7, 0), shift=(0, 0, 0))
    refined, kept = (
        path_errors(run_pipeline(spoilt(scenario), {**given, "self_calibration": refines})[0], scenario)
        for refines in (True, False)
    )
    assert abs(refined[-1, 2]) < 0.25 * abs(kept[-1, 2])
    assert np.linalg.norm(np.diff(refined, axis=0), axis=1).max() < 0.07  # in a tenth of a second


@pytest.mark.parametrize(
    ("scenario", "platform"),
    [(WAVING, "free"), (DRIVING, "free"), (DRIVING, "wheeled"), (SCENARIOS["traffic"], "wheeled")],
    ids=["waving", "driving", "on wheels", "car"],
)
def test_a_sound_mounting_and_its_stamps_stay_exactly_as_they_are(scenario, platform):
    outputs, _, _ = run_pipeline(spoilt(scenario), {**scenario.parameters(), "platform": platform})
    assert max(max(mounting_error(output, scenario)) for output in outputs) < 1e-6
    times = [(output.stamp - EPOCH) / 1e9 for output in outputs]
    assert times == pytest.approx([scan.time for scan in radar_readings(scenario)], abs=1e-6)


def test_switched_off_nothing_is_refined_and_the_smoother_rests(analyses):
    given = by_ruler(WAVING)
    outputs, log, _ = run_pipeline(spoilt(WAVING), {**given, "self_calibration": False})
    assert outputs[-1].mounting.translation.to_array().tolist() == given["mounting.translation"]
    assert outputs[-1].mounting_covariance.trace() == 0
    assert (log, analyses) == ("mounting from parameters", [])


def test_the_bodys_twist_covers_the_mountings_error_and_narrows_as_that_is_refined():
    scenario = replace(WAVING, speed=3, moves_from=-10)
    outputs = run_pipeline(spoilt(scenario), by_ruler(scenario))[0][3:]
    state = Motion(scenario).at(np.array([scan.time for scan in radar_readings(scenario)][3:]))
    twists = [output.body_twist().linear for output in outputs]
    errors = [
        twist.mean - Vector3.of(true) for twist, true in zip(twists, state.attitude.inv().apply(state.world_velocity))
    ]
    surprises = np.array([twist.covariance.inverse().quadratic(error) for twist, error in zip(twists, errors)])
    assert (surprises[:10] < 12).all()
    assert np.mean(surprises < 7.815) > 0.9
    assert outputs[-1].mounting_covariance.trace() < outputs[0].mounting_covariance.trace() / 10
    assert outputs[0].pose.velocity.covariance.trace() > outputs[0].mounting_covariance.trace()


def test_a_refinement_outlasts_a_long_stop():
    scenario = replace(WAVING, duration=400, moves_until=20, imu_rate=20, radar_rate=2, points=20)
    outputs = run_pipeline(spoilt(scenario), by_ruler(scenario))[0]
    assert mounting_error(outputs[-1], scenario) == mounting_error(outputs[60], scenario)
    assert mounting_error(outputs[-1], scenario)[0] < 3


@pytest.mark.long
def test_a_learned_mounting_outlasts_a_jolt_that_the_radar_does_not_see():
    scenario = replace(DRIVING, duration=55)
    jolt = np.array([3.0, 3.0, 0, 0, 0, 0])
    outputs, log, _ = run_pipeline(spoilt(scenario, imu=lambda values, time: values + jolt * (42 < time < 44)), {})
    errors = [mounting_error(output, scenario)[0] for output in outputs if output.mounting]
    assert len(errors) > 150
    assert max(errors) < 5
    assert not re.search("has turned|contradicted", log)


def knocked(degrees, at):
    turn = Rotation.from_euler("z", degrees, degrees=True)
    return lambda table, scan: np.column_stack([turn.apply(table[:, :3]), table[:, 3]]) if scan.time > at else table


@pytest.mark.parametrize(
    ("degrees", "is_given", "words"),
    [
        (25, True, "the given rotation is 2. degrees off"),
        (25, False, "has turned by 2. degrees"),
        (5, True, "refined"),
        (7, False, "learned"),
    ],
    ids=["given", "learned", "slightly", "learned, slightly"],
)
def test_a_radar_that_is_knocked_is_followed_and_the_user_is_told(degrees, is_given, words):
    scenario = replace(WAVING, duration=42)
    outputs, log, _ = run_pipeline(spoilt(scenario, knocked(degrees, 22)), scenario.parameters() if is_given else {})
    now = Rotation.from_quat(scenario.rotation_xyzw) * Rotation.from_euler("z", -degrees, degrees=True)
    assert mounting_error(outputs[-1], replace(scenario, rotation_xyzw=now.as_quat().tolist()))[0] < 1.5
    assert re.search(words, log)
    assert outputs[-1].status == "ok"


def test_a_fit_of_older_motion_does_not_end_an_alarm_that_came_while_it_ran(monkeypatch):
    analyse, alarms = against_imu.MotionTest._analyse, []

    def alarmed_meanwhile(test, *arguments, **keywords):
        work = analyse(test, *arguments, **keywords)
        yield next(work)
        test.monitor.alarm = True
        verdicts = finished(work)
        alarms.append(test.monitor.alarm)
        return verdicts

    monkeypatch.setattr(against_imu.MotionTest, "_analyse", alarmed_meanwhile)
    monkeypatch.setattr(against_imu.MotionTest, "_is_overdue", lambda test, *_: test._log.moved > 8 and not alarms)
    run_pipeline(spoilt(replace(WAVING, duration=11)), WAVING.parameters())
    assert alarms[0]


def test_a_steady_acceleration_shows_nothing_of_the_delay():
    times = np.arange(-0.2, 6.5, 0.01)[:, None]
    imu = ImuBuffer.of(np.hstack([times, np.tile([3, 0, 9.81, 0, 0, 0], (len(times), 1))]))
    noise, trend = ImuSample.of(0, (1e-5,) * 3 + (1e-7,) * 3), Gaussian(Vector3(3.0, 0.0, 0.0), isotropic(1e-3))
    state = MountingFilter(imu, Mounting.of((0, 0, 0, 1), (0, 0, 0)), 0.0, HAND_MEASURED_ERROR)
    for scan in range(60):
        stamp, measured = scan / 10, Gaussian(Vector3(3 * (scan / 10 - 0.015), 0.0, 0.0), isotropic(0.02**2))
        if scan % 10:
            state.predict(stamp, noise, trend)
            assert state.fuse(measured, noise, trend, 20.0).was_fused
        else:
            state.start(stamp, measured, Vector3(0.0, 0.0, -9.81), noise, trend)
    assert state.covariance.at(SCALARS, SCALARS).xx == pytest.approx(HAND_MEASURED_ERROR.delay, rel=0.1)


def test_the_filters_transition_is_the_jacobian_of_its_prediction():
    times = np.arange(-0.2, 0.4, 0.001)[:, None]
    imu = ImuBuffer.of(np.hstack([times, [3, -2, 9] + times * [1, 2, -1], [0.5, -0.8, 0.6] + times * [2, 1, -3]]))
    quiet, steady = ImuSample.of(0, (0.0,) * 6), Gaussian(zero_vector(), isotropic(1.0))

    def predicted(error, covariance=None):
        velocity, gravity, accel_bias, gyro_bias, turn, shift, scalars = map(Vector3.of, error.reshape(7, 3))
        state = MountingFilter(
            imu, Mounting.of((0.1, 0.5, -0.2, 0.8), (0.3, -0.1, 0.2)).moved(turn, shift), 0.0, HAND_MEASURED_ERROR
        )
        state.start(
            0.0,
            Gaussian(Vector3(1.0, -2.0, 0.5) + velocity, isotropic(1.0)),
            Vector3(0.0, 1.0, -9.7) + gravity,
            quiet,
            steady,
        )
        state.accel_bias, state.gyro_bias = accel_bias, gyro_bias
        state.doppler_scale, state.gyro_scale = np.exp(scalars.y), np.exp(scalars.z)
        state.covariance = covariance or state.covariance
        state.predict(0.05, quiet, steady)
        return state

    def mean(error):
        state = predicted(error)
        return [*state.velocity.to_array(), *state.gravity.to_array()]

    tiny, expected = 1e-6, numerical_jacobian(mean, np.zeros(21))
    for part in range(2, 7):  # these stay as they are, so their cross-covariances hold the Jacobian's columns
        start = BlockMatrix.diagonal([isotropic(tiny * (other == part)) for other in range(7)])
        covariance = predicted(np.zeros(21), start).covariance
        columns = np.vstack([covariance.at(row, part).to_array() for row in (0, 1)]) / tiny
        np.testing.assert_allclose(columns, expected[:, 3 * part : 3 * part + 3], atol=2e-3)
