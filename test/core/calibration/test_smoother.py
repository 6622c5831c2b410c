from dataclasses import replace

import numpy as np
from scipy.spatial.transform import Rotation

from creve_ros import Config
from creve_ros.core.calibration.setup import Setup, finished
from creve_ros.core.calibration.smoother import Smoother
from creve_ros.offline.setup.examination import Examination
from creve_ros.offline.simulator.messages import records
from creve_ros.offline.simulator.scenario import SCENARIOS


def test_the_fit_converges_where_the_motion_contradicts_a_prior():
    """The IMU is four degrees off the way ahead."""
    turn = Rotation.from_euler("z", 4, degrees=True)
    scenario = replace(SCENARIOS["robot"], duration=20, imu_xyzw=tuple(turn.as_quat()))
    exam = Examination(records(scenario), Config.from_parameters({**scenario.parameters(), "platform": "wheeled"}))
    queue = exam.inputs.queues[0]
    evidence, given = exam.analysis(queue).window, Setup.from_values(exam.calibration(queue).given, 0.0)
    forwards = [
        finished(Smoother(evidence, True, given).fit(given, rounds)).setup.wheels.forward.to_array()
        for rounds in (5, 6, 30)
    ]
    assert np.degrees(np.ptp(forwards, axis=0).max()) < 0.2
    assert np.degrees(np.linalg.norm(np.cross(forwards[-1], turn.inv().apply([1, 0, 0])))) < 2
