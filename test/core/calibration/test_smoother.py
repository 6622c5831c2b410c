from dataclasses import replace

import numpy as np
from scipy.spatial.transform import Rotation

from creve_ros import Config
from creve_ros.commands.examination import examine
from creve_ros.core.calibration.motion.smoother import Smoother
from creve_ros.core.calibration.motion.unknowns import Setup, finished
from creve_ros.simulator.messages import messages_of
from creve_ros.simulator.scenario import SCENARIOS
from support import records_of


def test_the_fit_converges_where_the_motion_contradicts_a_prior():
    """The IMU is four degrees off the way ahead."""
    turn = Rotation.from_euler("z", 4, degrees=True)
    scenario = replace(SCENARIOS["robot"], duration=20, imu_xyzw=tuple(turn.as_quat()))
    config = Config.from_parameters({**scenario.parameters(), "platform": "wheeled"})
    (radar,) = examine(records_of(messages_of(scenario)), config).status.radars
    evidence, given = radar.analysis.window, Setup.from_values(radar.calibration.given, 0.0)
    forwards = [
        finished(Smoother(evidence, True, given).fit(given, rounds)).setup.wheels.forward.to_array()
        for rounds in (5, 6, 30)
    ]
    assert np.degrees(np.ptp(forwards, axis=0).max()) < 0.2
    assert np.degrees(np.linalg.norm(np.cross(forwards[-1], turn.inv().apply([1, 0, 0])))) < 2
