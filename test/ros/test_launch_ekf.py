"""ekf.launch.py: what reaches its two nodes, and how well robot_localization then follows a robot."""

import os
import subprocess
from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

pytest.importorskip("launching")

from ament_index_python.packages import get_packages_with_prefixes
from launch_ros.actions import Node
from launching import SIM_TIME, parameters, planned, push, running
from nav_msgs.msg import Odometry

from creve_ros.messages.incoming import Kind, nanoseconds
from creve_ros.parameter_file import format_parameters, read_parameters
from creve_ros.pipeline.stamps import SECOND
from creve_ros.simulator.messages import EPOCH, Sent, messages_of, write_bag
from creve_ros.simulator.motion import Motion
from creve_ros.simulator.scenario import SCENARIOS, Scenario
from support import CREVE_COMMAND, ROOT, rms, transforms

EKF = "ekf_filter_node"

PACKAGES = get_packages_with_prefixes() if os.environ.get("AMENT_PREFIX_PATH") else {}  # it raises without that path
needs_ekf = pytest.mark.skipif("robot_localization" not in PACKAGES, reason="needs the ROS package robot_localization")


@pytest.mark.parametrize(
    ("before", "arguments", "namespace"),
    [
        ("", {}, ""),
        (push("robot"), {}, "/robot"),
        (push("robot"), {"namespace": "radar"}, "/robot/radar"),
        (push("robot"), {"namespace": "/elsewhere"}, "/elsewhere"),
        ('<arg name="namespace" default="robot"/>' + push("$(var namespace)"), {}, "/robot"),
    ],
    ids=["none", "pushed", "pushed and given", "absolute", "the parent's argument of the same name"],
)
def test_both_nodes_go_into_a_parents_namespace(parent, before, arguments, namespace):
    names, _ = planned(parent("ekf", before, **arguments))
    assert [name.replace(Node.UNSPECIFIED_NODE_NAMESPACE, "") for name in names] == [
        f"{namespace}/creve",
        f"{namespace}/{EKF}",
    ]


@pytest.mark.parametrize("argument", ["params_file", "ekf_file"])
def test_a_missing_file_stops_the_launch(parent, argument):
    with pytest.raises(FileNotFoundError, match=f"correct {argument}"):
        planned(parent("ekf", **{argument: "absent.yaml"}))


@needs_ekf
@pytest.mark.parametrize(
    ("before", "in_file", "expected"),
    [
        (SIM_TIME, "", True),
        ('<arg name="use_sim_time" default="true"/>', "", True),
        ("", "use_sim_time: true", True),
        ("", "", False),
    ],
    ids=["SetParameter", "argument", "params_file", "nowhere"],
)
def test_both_nodes_follow_a_parents_clock_in_its_namespace(rig, parent, write, before, in_file, expected):
    text = f"{rig.namespace}/creve:\n  ros__parameters:\n    odom_rate: 7.0\n    {in_file}\n"
    with running(parent("ekf", push(rig.namespace) + before, params_file=write("params.yaml", text))):
        assert parameters(rig, "creve", "use_sim_time", "odom_rate", "body_frame_id") == [expected, 7.0, "base_link"]
        assert parameters(rig, EKF, "use_sim_time", "imu0") == [expected, "creve/imu"]


@needs_ekf
@pytest.mark.parametrize(
    ("imu0", "expected", "body"),
    [("other/imu", "other/imu", ""), ("imu/data", "ours", ""), ("creve/imu", "creve/imu", "chassis")],
    ids=["another IMU", "the released recipe", "today's recipe"],
)
def test_the_imu0_of_a_users_file_is_kept_unless_it_stands_for_the_nodes_input(
    rig, parent, write, imu0, expected, body
):
    theirs = read_parameters(ROOT / "config/ekf.yaml", f"/{EKF}") | {"imu0": imu0, "base_link_frame": "chassis"}
    ekf_file = write("ekf.yaml", format_parameters({str(name): value for name, value in theirs.items()}))
    with running(parent("ekf", namespace=rig.namespace, ekf_file=ekf_file, imu_topic="ours")):
        assert parameters(rig, EKF, "imu0") == [expected]
        assert parameters(rig, "creve", "imu.topic", "body_frame_id") == ["ours", body]


@needs_ekf
def test_what_the_ekf_needs_yields_to_a_parent_and_reaches_no_other_node(rig, parent):
    before = push(rig.namespace) + '<set_parameter name="body_frame_id" value="chassis"/>'
    after = '<node pkg="creve_ros" exec="creve_node" name="sibling"/>'
    with running(parent("ekf", before, after, two_d_mode="true")):
        assert parameters(rig, EKF, "two_d_mode") == [True]
        assert parameters(rig, "creve", "platform", "body_frame_id") == ["wheeled", "chassis"]
        assert parameters(rig, "sibling", "platform") == ["free"]


@needs_ekf
@pytest.mark.parametrize(
    ("before", "arguments"),
    [(SIM_TIME, {"base_link_frame": "chassis"}), ('<set_parameter name="base_link_frame" value="chassis"/>', {})],
    ids=["the argument", "the parent's own"],
)
def test_base_link_frame_reaches_both_nodes_under_a_parents_set_parameter(rig, parent, before, arguments):
    with running(parent("ekf", push(rig.namespace) + before, **arguments)):
        assert parameters(rig, EKF, "base_link_frame") == ["chassis"]
        assert parameters(rig, "creve", "body_frame_id") == ["chassis"]


def test_the_wheeled_preset_differs_only_in_two_d_mode():
    free, wheeled = (read_parameters(ROOT / "config" / name, f"/{EKF}") for name in ("ekf.yaml", "ekf_wheeled.yaml"))
    assert wheeled == free | {"two_d_mode": True}


def ekf_errors(rig, parent, tmp_path, scenario, imu_at, **arguments):
    """Rms errors of the EKF's velocity and of its idea of up, when `creve play --clock` feeds it a simulated bag."""
    link = Sent(Kind.TRANSFORMS, EPOCH, transforms(("base_link", "imu_link", imu_at, scenario.imu_xyzw)))
    write_bag(tmp_path / "bag", [link, *messages_of(scenario)])
    (params := tmp_path / "params.yaml").write_text(format_parameters(scenario.parameters()))
    heard = rig.heard["filtered"]
    rig.node.create_subscription(Odometry, "/odometry/filtered", heard.append, 1000)
    with running(parent("ekf", params_file=params, use_sim_time="true", **arguments)):
        rig.wait(lambda: rig.node.count_publishers("/odometry/filtered") and rig.node.count_publishers("/creve/imu"))
        with subprocess.Popen([*CREVE_COMMAND, "play", "--clock", tmp_path / "bag"]) as play:
            rig.wait(lambda: play.poll() is not None, timeout=60)
    assert play.returncode == 0

    late = [message for message in heard if nanoseconds(message.header.stamp) > EPOCH + SECOND // 2]
    times = np.array([nanoseconds(message.header.stamp) - EPOCH for message in late]) / SECOND
    assert times[-1] == pytest.approx(scenario.duration, abs=0.3)  # it neither stalls nor runs away
    motion, mounted = Motion(scenario), Rotation.from_quat(scenario.imu_xyzw)
    before, attitude, after = (motion.at(times + shift).attitude * mounted.inv() for shift in (-1e-3, 0, 1e-3))
    velocity = motion.at(times).world_velocity - (after.apply(imu_at) - before.apply(imu_at)) / 2e-3
    found = [[getattr(message.twist.twist.linear, axis) for axis in "xyz"] for message in late]
    turned = Rotation.from_quat([[getattr(message.pose.pose.orientation, axis) for axis in "xyzw"] for message in late])
    tilt = turned.inv().apply([0, 0, 1]) - attitude.inv().apply([0, 0, 1])
    return rms(np.linalg.norm(found - attitude.inv().apply(velocity), axis=1)), rms(np.linalg.norm(tilt, axis=1))


@needs_ekf
def test_the_ekf_follows_a_robot_whose_imu_is_turned_and_far_from_base_link(rig, parent, tmp_path):
    mounted = tuple(Rotation.from_euler("zyx", [130, 70, 20], degrees=True).as_quat())
    scenario = Scenario(duration=8, motion="wave", imu_xyzw=mounted)  # the EKF only misreads it while the robot tilts
    velocity, tilt = ekf_errors(rig, parent, tmp_path, scenario, (0.4, 0.2, 0.4))
    assert velocity < 0.2
    assert np.degrees(tilt) < 3


@needs_ekf
def test_two_d_mode_follows_a_car_from_a_start_in_motion(rig, parent, tmp_path):
    scenario = replace(SCENARIOS["car"], duration=6, spells=())
    velocity, _ = ekf_errors(rig, parent, tmp_path, scenario, (0.0, 0.0, 0.0), two_d_mode="true")
    assert velocity < 0.3
