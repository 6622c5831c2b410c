"""Learning the set-up while running."""

import re
from dataclasses import replace

import numpy as np
import pytest
import yaml
from scipy.spatial.transform import Rotation

from creve_ros.simulator.messages import EPOCH, messages_of
from creve_ros.simulator.scenario import SCENARIOS, Scenario
from creve_ros.simulator.sensors import radar_readings
from support import errors_of, rms, run_pipeline, spoilt

WAVING = Scenario(duration=25, moves_from=1, imu_rate=100, rotation_xyzw=(0.5, -0.7, 0.1, 0.5))


def stamp_errors(outputs, scenario):
    return np.array([(o.stamp - EPOCH) / 1e9 - scan.time for o, scan in zip(outputs, radar_readings(scenario))])


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize(
    ("scenario", "parameters"), [(WAVING, {}), (SCENARIOS["robot"], {"platform": "wheeled"})], ids=["waving", "driving"]
)
def test_with_nothing_given_it_goes_from_radar_alone_to_the_imus_help(scenario, parameters, seed):
    scenario = replace(scenario, seed=seed)
    outputs, log, _ = run_pipeline(spoilt(scenario, late=lambda _: 0.08), parameters)
    late = len(outputs) * 3 // 4
    assert outputs[30].status == "radar_only"
    assert {output.status for output in outputs[late:]} <= {"ok", "still"}
    assert rms(errors_of(outputs, scenario, fused=True)[late:]) < 0.04
    assert np.abs(stamp_errors(outputs, scenario)[-1]) < 0.02
    *_, logged = re.findall(r"and verified:\n([^|]*)", log)
    rotation = Rotation.from_quat(yaml.safe_load(logged)["mounting.rotation_xyzw"])
    assert np.degrees((rotation * Rotation.from_quat(scenario.rotation_xyzw).inv()).magnitude()) < 6


@pytest.mark.parametrize(
    "late", [lambda time: 0.12 * (time > 20), lambda time: 0.003 * time], ids=["jumping", "drifting"]
)
def test_a_delay_that_changes_is_followed(late):
    scenario = replace(WAVING, duration=50)
    outputs, _, _ = run_pipeline(spoilt(scenario, late=late), scenario.parameters())
    assert np.abs(stamp_errors(outputs, scenario)[-100:]).max() < 0.05  # of 0.12 and more
    assert {output.status for output in outputs[-100:]} == {"ok"}
    assert (np.diff([output.stamp for output in outputs]) > 0).all()


@pytest.mark.parametrize(("seed", "yaw"), [(42516, -140.7), (23869, 65.1)])
def test_a_mirror_image_that_fits_a_stock_radars_first_seconds_is_not_taken_for_a_fault(seed, yaw):
    rotation = tuple(Rotation.from_euler("ZY", [yaw, 3], degrees=True).as_quat())
    scenario = replace(SCENARIOS["sparse"], seed=seed, duration=9, speed=1.7, persistent=True, rotation_xyzw=rotation)
    assert not re.search("negated|flipped", run_pipeline(messages_of(scenario), {})[1])


def test_switched_off_it_only_warns_and_falls_back():
    stream = spoilt(WAVING, late=lambda _: 0.3)
    outputs, log, _ = run_pipeline(stream, {**WAVING.parameters(), "self_calibration": False})
    assert re.search(r"set radar.delay=0\.(29|30|3\.)", log)
    assert stamp_errors(outputs, WAVING) == pytest.approx(0.3, abs=1e-6)
    assert outputs[-1].status == "radar_only"


def test_the_same_input_gives_the_same_numbers():
    stream = list(messages_of(replace(WAVING, duration=15)))
    first, second = ([output.estimate.fused_velocity for output in run_pipeline(stream, {})[0]] for _ in range(2))
    np.testing.assert_array_equal(first, second)
