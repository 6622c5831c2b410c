"""Every message can be filled in without ROS."""

from types import SimpleNamespace

import numpy as np
import pytest

from creve_ros import Config
from creve_ros.messages.outgoing import TF, TOPICS
from creve_ros.pipeline.outputs import ImuOutput
from creve_ros.pipeline.pipeline import Pipeline
from creve_ros.simulator.messages import messages_of
from creve_ros.simulator.scenario import Scenario
from creve_ros.simulator.sensors import radar_readings
from support import cloud_of, records_of

SCENARIO = Scenario(duration=2, moves_from=-10)


class Anything(SimpleNamespace):
    def __getattr__(self, name):
        return self.__dict__.setdefault(name, Anything())


@pytest.fixture(scope="module")
def latest():
    """The last message of each topic."""
    outputs = {}
    pipeline = Pipeline(Config.from_parameters(SCENARIO.parameters()), lambda each: outputs.update({type(each): each}))
    pipeline.request_between_scans({ImuOutput})
    for record in records_of(messages_of(SCENARIO)):
        pipeline.add(record)
    return {topic.name: topic.fill(Anything(), outputs[topic.output], lambda _: Anything()) for topic in (*TOPICS, TF)}


def xyz(vector):
    return np.array([vector.x, vector.y, vector.z])


def test_the_twists_are_right_and_the_odometry_agrees_with_them_and_with_tf(latest):
    *_, scan = radar_readings(SCENARIO)
    for name in ("~/twist", "~/twist_fused"):
        assert xyz(latest[name].twist.twist.linear) == pytest.approx(scan.true_velocity, abs=0.1)
    odom, (link,) = latest["~/odom"], latest["/tf"].transforms
    assert xyz(odom.twist.twist.linear) == pytest.approx(xyz(latest["~/twist_body"].twist.twist.linear), abs=0.1)
    assert (link.header, link.child_frame_id) == (odom.header, odom.child_frame_id)
    assert xyz(link.transform.translation) == pytest.approx(xyz(odom.pose.pose.position))
    assert np.linalg.norm(xyz(latest["~/imu"].linear_acceleration)) == pytest.approx(9.8, abs=2)


def test_the_two_clouds_can_be_read_again_and_hold_the_whole_scan(latest):
    *_, scan = radar_readings(SCENARIO)
    doppler = np.concatenate([cloud_of(latest[f"~/{name}_points"]).doppler for name in ("static", "moving")])
    assert np.sort(doppler) == pytest.approx(np.sort(scan.doppler), abs=1e-6)
