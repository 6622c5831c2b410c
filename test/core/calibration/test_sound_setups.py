"""The other error rate: a sound set-up draws no warning, and is not offered a wrong calibration."""

import re
from dataclasses import replace

import numpy as np
import pytest
import yaml
from scipy.spatial.transform import Rotation

from creve_ros import Config
from creve_ros.core.calibration.states import AGAINST_IMU, States
from creve_ros.core.calibration.trials import MEMORY, evidence
from creve_ros.core.setup.calibration import Calibration
from creve_ros.core.setup.quantity import Name, Quantity, State
from creve_ros.simulator.messages import messages_of
from creve_ros.simulator.scenario import SCENARIOS, Scenario, Spell
from support import errors_of, rms, run_pipeline


def varied(name, seed):
    """That scenario with another speed, radar and mounting."""
    scenario, rng = SCENARIOS[name], np.random.default_rng([seed, *name.encode()])
    turn = Rotation.from_euler("z", rng.uniform(-180, 180), degrees=True) * Rotation.from_quat(scenario.rotation_xyzw)
    return replace(
        scenario,
        seed=seed,
        duration=14,
        speed=scenario.speed * rng.uniform(0.7, 1.3),
        points=scenario.points * rng.uniform(0.7, 1.5),
        radar_rate=scenario.radar_rate * rng.uniform(0.8, 1.5),
        doppler_gain=rng.uniform(0.97, 1.03),
        rotation_xyzw=tuple(turn.as_quat().tolist()),
        # A tight cluster of points, whose ranges all shift together by chance.
        spells=(*scenario.spells, Spell("mover", 0.5, 4, 0.7, 4)) if seed % 2 else scenario.spells,
    )


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("name", SCENARIOS)
def test_a_sound_set_up_draws_no_warning(name, seed):
    scenario = varied(name, seed)
    assert run_pipeline(messages_of(scenario), scenario.parameters())[1] == "mounting from parameters"


@pytest.mark.parametrize("spacing", [1.33, 2.0, 4.0])
def test_evenly_spaced_posts_beside_a_fast_vehicle_are_not_taken_for_another_unit(spacing):
    scenario = replace(SCENARIOS["posts"], duration=12, post_spacing=spacing, points=3)
    outputs, log, _ = run_pipeline(messages_of(scenario), scenario.parameters())
    assert log == "mounting from parameters"
    assert rms(errors_of(outputs, scenario)[13:]) < 0.3


@pytest.mark.parametrize("name", ["rough", "posts", "traffic"])
def test_what_a_wheeled_robot_is_offered_is_right(name):
    scenario = replace(varied(name, 2), duration=30)
    log = run_pipeline(messages_of(scenario), {"platform": "wheeled"})[1]
    assert " set " not in log.replace("Or set", "")
    for offer in map(yaml.safe_load, re.findall(r"and verified:\n([^|]*)", log)):
        turn = Rotation.from_quat(offer["mounting.rotation_xyzw"]) * Rotation.from_quat(scenario.rotation_xyzw).inv()
        translation = np.array(offer.get("mounting.translation", [0, 0, 0]))
        assert np.degrees(turn.magnitude()) < 6
        assert np.abs((translation - scenario.translation) * (translation != 0)).max() < 0.5
        assert abs(offer.get("radar.delay", 0)) < 0.05


@pytest.mark.parametrize("points", [2, 4])
def test_too_few_points_are_not_blamed_on_the_doppler_field(points):
    scenario = replace(SCENARIOS["sparse"], duration=10, points=points / 4, ghost_share=3.0, moves_from=-10)
    log = run_pipeline(messages_of(scenario), {"imu.topic": ""})[1]
    assert "doppler_field" not in log
    assert re.search(r"too few points.*detection \(CFAR\) threshold", log)


def test_the_sequential_test_keeps_to_its_false_alarm_rate():
    """On a fair coin, which is the worst that the null hypothesis allows."""
    runs = np.random.default_rng(0).choice([-1.0, 1.0], (3_000, MEMORY))
    assert 0 < np.mean([evidence(run) >= 4 for run in runs]) <= np.exp(-4)


@pytest.mark.parametrize("seed", range(3))
def test_a_slow_and_shaken_imu_is_not_said_to_disagree(seed):
    scenario = replace(SCENARIOS["clean"], seed=seed, imu_rate=20.0, vibration=1.0)
    assert run_pipeline(messages_of(scenario), scenario.parameters())[1] == "mounting from parameters"


def test_a_cloud_of_dust_is_not_blamed_on_the_doppler_field():
    scenario = replace(SCENARIOS["robot"], traffic=0, duration=25, spells=(Spell("ghosts", 10, 22, 1.0),))
    log = run_pipeline(messages_of(scenario), scenario.parameters())[1]
    assert log == "mounting from parameters | no estimate: the static world is out of view"


@pytest.mark.parametrize(
    ("is_verified", "besides", "is_silent"),
    [(True, None, False), (True, "monitor", True), (True, "clouds", True), (False, None, True)],
)
def test_one_fit_with_another_doppler_scale_does_not_silence_a_verified_set_up(is_verified, besides, is_silent):
    calibration = Calibration.from_config(Config.from_parameters(Scenario().parameters()))
    states, rival = States(calibration, True), {Name.DOPPLER_SCALE: Quantity(State.CANDIDATE)}
    if is_verified:
        states.take("refiner", {Name.ROTATION: Quantity(State.VERIFIED, calibration.best(Name.ROTATION))})
    states.take("range rate", rival if besides == "clouds" else {})
    states.take(AGAINST_IMU, rival | ({Name.ROTATION: Quantity(State.SUSPECT)} if besides == "monitor" else {}))
    assert states.calibration.suppresses_output == is_silent
