import gc
import sys
from collections import deque

import pytest

from creve_ros import Config
from creve_ros.core.inertial.samples import MAX_BACKLOG
from creve_ros.pipeline.pipeline import Pipeline
from creve_ros.pipeline.records import ImuRecord
from creve_ros.simulator.messages import messages_of
from creve_ros.simulator.scenario import Scenario


def blocks():
    gc.collect()
    return sys.getallocatedblocks()


def test_a_long_run_keeps_nothing():
    scenario = Scenario(duration=150, imu_rate=50)  # self-calibration keeps the latest minute
    pipeline, held = Pipeline(Config.from_parameters(scenario.parameters()), deque(maxlen=1).append), []
    for index, sent in enumerate(messages_of(scenario)):
        pipeline.add(sent.record())
        held += [blocks()] if index in (5100, 8700) else []
    assert held[1] - held[0] < 200  # 600 scans later


def test_an_imu_without_a_radar_fills_no_more_than_the_backlog():
    pipeline, held = Pipeline(Config(), pytest.fail), []
    for k in range(1, 4 * MAX_BACKLOG + 1):
        pipeline.add(ImuRecord(k * 10**6, k * 10**6, (0.0, 0.0, 9.8, 0.0, 0.0, 0.0)))
        held += [blocks()] if k % (2 * MAX_BACKLOG) == 0 else []
    assert held[1] - held[0] < 500
