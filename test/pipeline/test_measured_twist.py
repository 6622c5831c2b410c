"""`~/twist_measured` is the body's twist where the radar has measured it, and is silent wherever that may be wrong."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from creve_ros import Config
from creve_ros.commands import replay
from creve_ros.pipeline.stamps import SECOND
from creve_ros.pipeline.status import SensorCalibration
from creve_ros.simulator.messages import EPOCH
from creve_ros.simulator.motion import Motion
from creve_ros.simulator.scenario import Scenario, Spell
from support import records_of, run_pipeline, spoilt

WAVING = Scenario(duration=8, imu_rate=100)
TURNED = (Rotation.from_euler("z", 90, degrees=True) * Rotation.from_quat(WAVING.rotation_xyzw)).as_quat().tolist()
WRONG_MOUNTING = WAVING.parameters() | {"mounting.rotation_xyzw": TURNED}


def errors(outputs, twist_of):
    """NaN where there is no twist."""
    state = Motion(WAVING).at(np.array([(output.stamp - EPOCH) / SECOND for output in outputs]))
    found = [twist[0].mean.to_array() if (twist := twist_of(output)) else [np.nan] * 3 for output in outputs]
    return np.linalg.norm(found - state.attitude.inv().apply(state.world_velocity), axis=1)


def test_it_is_the_bodys_twist_without_the_predictions():
    outputs, _, _ = run_pipeline(spoilt(replace(WAVING, spells=(Spell("empty", 4, 5),))), WAVING.parameters())
    measured, body = (
        errors(outputs, lambda each: each.measured_twist()),
        errors(outputs, lambda each: each.body_twist()),
    )
    is_predicted = np.array([output.status == "predicted" for output in outputs])
    assert is_predicted.sum() == 10
    assert np.isfinite(body[1:]).all()
    np.testing.assert_array_equal(measured[1:], np.where(is_predicted, np.nan, body)[1:])


@pytest.mark.parametrize(
    ("parameters", "remembered", "sign"),
    [(WRONG_MOUNTING, {}, 1), ({}, WRONG_MOUNTING, 1), (WAVING.parameters(), {}, -1)],
    ids=["given mounting", "remembered mounting", "Doppler sign"],
)
def test_a_wrong_set_up_silences_it_before_the_fault_has_a_name(parameters, remembered, sign):
    outputs, records = [], records_of(spoilt(WAVING, lambda table, _: table * [1, 1, 1, sign]))
    known = [SensorCalibration("", "", "", "", remembered)] if remembered else []
    replay.run(records, Config.from_parameters(parameters), outputs.append, lambda _: None, known)
    assert (errors(outputs, lambda each: each.body_twist()) > 0.5).sum() > 10
    assert (errors(outputs, lambda each: each.measured_twist()) > 0.5).sum() <= 1
