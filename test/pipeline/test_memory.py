import gc
import sys
from collections import deque

import pytest

from creve_ros import Config
from creve_ros.core.inertial.samples import MAX_BACKLOG
from creve_ros.offline.records import Kind
from creve_ros.offline.simulator.messages import records
from creve_ros.offline.simulator.scenario import Scenario
from creve_ros.pipeline.imu import ImuSample, read_imu
from creve_ros.pipeline.pipeline import Pipeline


def blocks():
    gc.collect()
    return sys.getallocatedblocks()


def test_a_long_run_keeps_nothing():
    scenario = Scenario(duration=150, imu_rate=50)  # self-calibration keeps the latest minute
    inputs, held = Pipeline(Config.from_parameters(scenario.parameters()), deque(maxlen=1).append, print).inputs, []
    for index, (kind, arrival, message, _) in enumerate(records(scenario)):
        inputs.add_imu(read_imu(message), arrival) if kind is Kind.IMU else inputs.add_cloud(message, arrival)
        held += [blocks()] if index in (5100, 8700) else []
    assert held[1] - held[0] < 200  # 600 scans later


def test_an_imu_without_a_radar_fills_no_more_than_the_backlog():
    inputs, held = Pipeline(Config(), pytest.fail, print).inputs, []
    for k in range(1, 4 * MAX_BACKLOG + 1):
        inputs.add_imu(ImuSample(k * 10**6, "", (0.0, 0.0, 9.8, 0.0, 0.0, 0.0)), k * 10**6)
        held += [blocks()] if k % (2 * MAX_BACKLOG) == 0 else []
    assert held[1] - held[0] < 500
