"""One recording gives the same estimates in the node, in `creve replay` and in the Python API."""

import numpy as np
import pytest

from creve_ros import Config, Estimator
from creve_ros.messages.incoming import Kind
from creve_ros.parameter_file import format_parameters
from creve_ros.pipeline.stamps import SECOND
from creve_ros.simulator.messages import EPOCH, messages_of, write_bag
from creve_ros.simulator.scenario import Scenario, Spell
from support import cloud_of, columns, creve, read_csv

pytest.importorskip("rclpy")
from rclpy.qos import ReliabilityPolicy
from rig import vectors

SCENARIO = Scenario(duration=5, moves_from=0.5, imu_rate=100, spells=(Spell("mover", 3, 4),))
PARAMETERS = SCENARIO.parameters() | {"odom_rate": 30.0}
STREAM = list(messages_of(SCENARIO))


def through_the_api():
    estimator, estimates = Estimator(Config.from_parameters(PARAMETERS)), []
    for sent in STREAM:
        time = ((record := sent.record()).stamp - EPOCH) / SECOND
        if sent.kind is Kind.IMU:
            estimator.add_imu(time, record.values[:3], record.values[3:])
        else:
            estimates.append(estimator.add_scan(time, *cloud_of(sent.message)[:3]))
    return [estimate for estimate in estimates if estimate.valid]


def test_replay_and_the_api_agree(tmp_path):
    write_bag(tmp_path / "bag", STREAM)
    (tmp_path / "p.yaml").write_text(format_parameters(PARAMETERS))
    assert creve("replay", tmp_path / "bag", "--config", tmp_path / "p.yaml", "--output", tmp_path / "out.csv") == 0
    rows = [row for row in read_csv(tmp_path / "out.csv") if row["status"] != "rejected"]
    expected = [[*each.velocity, *each.fused_velocity, each.covariance[0, 0]] for each in through_the_api()]
    found = columns(rows, "vx", "vy", "vz", "fused_vx", "fused_vy", "fused_vz", "cov_xx")
    np.testing.assert_allclose(found, expected, rtol=0, atol=1e-9)


@pytest.mark.parametrize("listeners", [(), ("imu", "odom", "twist_body", "twist_fused", "static_points")])
def test_the_node_and_the_api_agree_whoever_listens(rig, listeners):
    expected = through_the_api()
    with rig.start(PARAMETERS | {"radar.max_backlog": 10.0, "imu.timeout": 5.0}):  # in case this machine stalls
        rig.connect("twist", *listeners, reliability=ReliabilityPolicy.RELIABLE)
        rig.send(STREAM, rate=1.0)
        rig.wait(lambda: len(rig.heard["twist"]) == len(expected) and all(rig.heard[name] for name in listeners))
    np.testing.assert_array_equal(vectors(rig.heard["twist"]), [each.velocity for each in expected])
    covariances = [message.twist.covariance.reshape(6, 6)[:3, :3] for message in rig.heard["twist"]]
    np.testing.assert_allclose(covariances, [each.covariance for each in expected], rtol=1e-12, atol=1e-15)
