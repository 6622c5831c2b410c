"""The launch files. The tests of ekf.launch.py are in test_launch_ekf.py."""

from dataclasses import replace

import pytest

pytest.importorskip("launch_pytest", reason="launch_pytest comes only with a full ROS 2")

import launch_pytest
from launch import LaunchContext, LaunchDescription
from launch.actions import IncludeLaunchDescription
from launch.launch_description_sources import (
    PythonLaunchDescriptionSource,
    get_launch_description_from_python_launch_file,
)
from launch.utilities import perform_substitutions
from launch_pytest.actions import ReadyToTest
from launching import SIM_TIME, parameters, planned, push, running

from creve_ros.parameter_file import format_parameters
from creve_ros.simulator.messages import messages_of
from creve_ros.simulator.scenario import Scenario
from creve_ros.simulator.sensors import radar_readings
from simulated_board import SimulatedBoard
from support import ROOT

SCENARIO = Scenario(duration=3, moves_from=-10)


@launch_pytest.fixture
def description(installed, tmp_path):
    (tmp_path / "params.yaml").write_text(format_parameters({**SCENARIO.parameters(), "radar.topic": "overridden"}))
    arguments = {
        "params_file": str(tmp_path / "params.yaml"),
        "namespace": "launched",
        "radar_topic": "radar/points",
        "use_sim_time": "true",
    }
    source = PythonLaunchDescriptionSource(str(ROOT / "launch" / "creve.launch.py"))
    return LaunchDescription([IncludeLaunchDescription(source, launch_arguments=arguments.items()), ReadyToTest()])


@pytest.mark.launch(fixture=description)
def test_the_launched_node_publishes_the_twist(rig):
    rig.namespace = "/launched"
    rig.connect("twist")
    rig.send(messages_of(SCENARIO), rate=1.0)
    rig.wait(lambda: len(rig.heard["twist"]) == 29)
    velocity = rig.heard["twist"][-1].twist.twist.linear
    assert [velocity.x, velocity.y, velocity.z] == pytest.approx(
        list(radar_readings(SCENARIO))[-1].true_velocity, abs=0.1
    )
    rig.diagnosis(lambda _, values: values["mounting"] == "parameters")
    assert rig.node.count_subscribers("/clock") == 1


@pytest.mark.parametrize(
    ("name", "own"),
    [
        ("creve", ""),
        ("bag", "bag rate"),
        ("ekf", "ekf_file two_d_mode base_link_frame"),
        ("iwr6843aop", "driver command_port data_port chirp_file imu_launch"),
        ("drone", "connection baud driver command_port data_port chirp_file imu_launch"),
    ],
)
def test_each_file_lists_all_its_arguments(name, own):
    listed = get_launch_description_from_python_launch_file(
        str(ROOT / f"launch/{name}.launch.py")
    ).get_launch_arguments()
    shared = "params_file radar_topic imu_topic platform namespace use_sim_time"
    assert sorted(argument.name for argument in listed) == sorted(f"{own} {shared}".split())


def test_the_imu_driver_follows_a_parents_namespace_and_ti_s_stays_where_its_names_point(parent, write):
    driver = '<arg name="data_port" default="its_own"/><node pkg="imu" exec="imu" name="$(var data_port)"/>'
    names, _ = planned(
        parent(
            "iwr6843aop", push("robot"), driver="ti", imu_launch=write("imu.launch.xml", f"<launch>{driver}</launch>")
        )
    )
    assert {"/ConfigParameterServer", "/DataHandlerClass", "/robot/its_own", "/robot/creve"} <= set(names)


def test_ti_s_data_handler_gets_the_parameters_that_it_requires_in_their_types(parent):
    values = {}
    planned(parent("iwr6843aop", driver="ti"), values)
    handler, ours = values["DataHandlerClass"], values["creve"]
    assert [handler[name] for name in ("data_port", "data_rate", "frame_id")] == ["/dev/ttyUSB1", "921600", "radar"]
    assert [repr(handler[f"max_allowed_{angle}_angle_deg"]) for angle in ("elevation", "azimuth")] == ["90", "90"]
    assert (ours["radar.topic"], ours["radar.delay"]) == ("/ti_mmwave/radar_scan_pcl", 0.117)


def test_the_builtin_driver_feeds_the_node_whose_doppler_settings_follow_the_chirp_file(rig, parent, write, tmp_path):
    own = write("params.yaml", format_parameters({"radar.max_doppler": 4.0, "imu.topic": ""}))
    with SimulatedBoard(tmp_path, replace(SCENARIO, duration=30)) as board:
        ports = {"command_port": board.command_port, "data_port": board.data_port}
        with running(parent("iwr6843aop", push(rig.namespace), driver="builtin", params_file=own, **ports)):
            rig.connect("twist", inputs=())
            rig.wait(lambda: len(rig.heard["twist"]) > 5)
            found = parameters(rig, "creve", "radar.doppler_step", "radar.max_doppler", "radar.delay")
    assert found == pytest.approx([0.128, 4.0, 0.0], abs=0.001)
    assert board.received[-1] == "sensorStop"


def test_a_board_and_an_autopilot_are_all_that_a_drone_needs(rig, parent, write, tmp_path):
    pytest.importorskip("pymavlink", reason="needs the extra `mavlink`")
    from simulated_autopilot import Px4

    at_rest = replace(SCENARIO, duration=30, speed=0)
    own = write("params.yaml", format_parameters(at_rest.parameters()))
    with SimulatedBoard(tmp_path, at_rest) as board, Px4() as autopilot:
        ports = {"command_port": board.command_port, "data_port": board.data_port, "driver": "builtin"}
        with running(
            parent("drone", push(rig.namespace), connection=autopilot.end.connection, params_file=own, **ports)
        ):
            rig.wait(lambda: len(autopilot.velocities()) > 10)
    assert abs(autopilot.velocities()[:, 1:4]).max() < 0.1


def test_the_bag_can_still_be_played_once_a_parents_group_has_closed(parent):
    _, (timer,) = planned(parent("bag", bag="run", rate=2))
    command = [perform_substitutions(LaunchContext(), word) for word in timer.actions[0].cmd]
    assert command == ["ros2", "bag", "play", "run", "--clock", "--rate", "2"]


def test_parameters_that_are_meant_for_other_nodes_do_not_stop_it(rig, parent, write):
    shared = """
/**:
  ros__parameters: {wheel_radius: 0.1, radar: {delay: 0.07}}
  imu:
    ros__parameters: {port: /dev/imu}
planner:
  ros__parameters: {tolerance: 1.0, tolerance: 2.0}
"""
    before = push(rig.namespace) + SIM_TIME + '<set_parameter name="robot_name" value="rover"/>'
    before += '<set_parameter name="odom_frame" value="odom"/>'
    with running(parent("creve", before, params_file=write("shared.yaml", shared))):
        assert parameters(rig, "creve", "radar.delay", "use_sim_time") == [0.07, True]
