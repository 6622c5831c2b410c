"""The launch files. `launch` itself is no probe: the project's own launch/ folder imports under that name."""

import os
import signal
import subprocess
import sys
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

for module in ("launch_ros", "launch_xml"):
    pytest.importorskip(module, reason="launch comes only with a full ROS 2")
launch_pytest = pytest.importorskip("launch_pytest", reason="launch_pytest comes only with a full ROS 2")

from ament_index_python.packages import PackageNotFoundError, get_package_prefix, get_packages_with_prefixes  # noqa: E402
from launch import LaunchContext, LaunchDescription  # noqa: E402
from launch.actions import IncludeLaunchDescription, TimerAction  # noqa: E402
from launch.launch_description_sources import (  # noqa: E402
    AnyLaunchDescriptionSource,
    PythonLaunchDescriptionSource,
    get_launch_description_from_python_launch_file,
)
from launch.utilities import perform_substitutions  # noqa: E402
from launch_pytest.actions import ReadyToTest  # noqa: E402
from launch_ros.actions import Node  # noqa: E402
from nav_msgs.msg import Odometry  # noqa: E402
from rcl_interfaces.srv import GetParameters  # noqa: E402
from rclpy.parameter import parameter_value_to_python  # noqa: E402

from creve_ros.offline.records import Kind, Record  # noqa: E402
from creve_ros.offline.simulator.board import SimulatedBoard  # noqa: E402
from creve_ros.offline.simulator.messages import EPOCH, records, write_bag  # noqa: E402
from creve_ros.offline.simulator.motion import Motion  # noqa: E402
from creve_ros.offline.simulator.scenario import SCENARIOS, Scenario  # noqa: E402
from creve_ros.offline.simulator.sensors import radar_readings  # noqa: E402
from creve_ros.parameter_file import format_parameters, parse_assignment, read_parameters  # noqa: E402
from creve_ros.pipeline.header import SECOND, nanoseconds  # noqa: E402
from support import ROOT, rms, transforms  # noqa: E402

SCENARIO = Scenario(duration=3, moves_from=-10)
EKF = "ekf_filter_node"
SIM_TIME = '<set_parameter name="use_sim_time" value="true"/>'
RUN = """
import sys
from launch import LaunchDescription, LaunchService
from launch.actions import IncludeLaunchDescription
from launch.launch_description_sources import AnyLaunchDescriptionSource
service = LaunchService(noninteractive=True)
service.include_launch_description(LaunchDescription([IncludeLaunchDescription(AnyLaunchDescriptionSource(sys.argv[1]))]))
sys.exit(service.run())
"""
PLAY = "import sys; from creve_ros.cli import main; sys.exit(main(['play', '--clock', sys.argv[1]]))"

needs_ekf = pytest.mark.skipif(
    "robot_localization" not in get_packages_with_prefixes(), reason="needs the ROS package robot_localization"
)


@pytest.fixture
def installed(tmp_path, monkeypatch):
    """Outside a colcon workspace, put the node where launch_ros looks for it."""
    try:
        if os.path.exists(os.path.join(get_package_prefix("creve_ros"), "lib", "creve_ros", "creve_node")):
            return
    except (PackageNotFoundError, OSError):
        pass
    (marker := tmp_path / "share/ament_index/resource_index/packages/creve_ros").parent.mkdir(parents=True)
    marker.touch()
    (tmp_path / "lib/creve_ros").mkdir(parents=True)
    for name, entry in (("creve_node", "main"), ("creve_ti_radar", "ti_radar")):
        program = f"import sys; from creve_ros.ros.main import {entry}; sys.exit({entry}())"
        (script := tmp_path / "lib/creve_ros" / name).write_text(
            f'#!/bin/sh\nexec "{sys.executable}" -c "{program}" "$@"\n'
        )
        script.chmod(0o755)
    monkeypatch.setenv("AMENT_PREFIX_PATH", str(tmp_path), prepend=os.pathsep)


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
    rig.send(records(SCENARIO), rate=1.0)
    rig.wait(lambda: len(rig.heard["twist"]) == 29)
    velocity = rig.heard["twist"][-1].twist.twist.linear
    assert [velocity.x, velocity.y, velocity.z] == pytest.approx(
        list(radar_readings(SCENARIO))[-1].true_velocity, abs=0.1
    )
    rig.diagnosis(lambda _, values: values["mounting"] == "parameters")
    assert rig.node.count_subscribers("/clock") == 1


@pytest.fixture
def write(tmp_path):
    def write(name, text):
        (tmp_path / name).write_text(text)
        return tmp_path / name

    return write


@pytest.fixture
def parent(installed, write):
    """A robot's launch file that includes one of ours, in a group with `before` and `after`."""

    def parent(name, before="", after="", **arguments):
        listed = "".join(f'<arg name="{key}" value="{value}"/>' for key, value in arguments.items())
        include = f'<include file="{ROOT / "launch" / name}.launch.py">{listed}</include>'
        return write("robot.launch.xml", f"<launch><group>{before}{include}{after}</group></launch>")

    return parent


def push(namespace):
    return f'<push-ros-namespace namespace="{namespace}"/>'


@contextmanager
def running(path):
    process = subprocess.Popen([sys.executable, "-c", RUN, str(path)], start_new_session=True)
    try:
        yield
    finally:
        process.send_signal(signal.SIGINT)
        with suppress(subprocess.TimeoutExpired):
            process.wait(30)
        with suppress(ProcessLookupError):  # a launch that aborts can leave a node behind
            os.killpg(process.pid, signal.SIGKILL)


def planned(path, values=None):
    """The full names of the nodes that a launch file would start, and its timers. For drivers that we cannot run.

    `values` is filled with the parameters of each node, by its short name.
    """
    context, names, timers = LaunchContext(), [], []

    def walk(entity):
        if isinstance(entity, Node):
            entity._perform_substitutions(context)
            names.append(entity.node_name)
            for source, is_file in entity._Node__expanded_parameter_arguments or () if values is not None else ():
                own = read_parameters(Path(source)) if is_file else dict([parse_assignment(source)])
                values.setdefault(entity.node_name.rpartition("/")[2], {}).update(own)
        elif isinstance(entity, TimerAction):
            timers.append(entity)
        else:
            for child in entity.visit(context) or ():
                walk(child)

    walk(IncludeLaunchDescription(AnyLaunchDescriptionSource(str(path))))
    return names, timers


def parameters(rig, node, *names):
    """Of a running node in the rig's namespace. Both nodes only answer once they have read them all."""
    client = rig.node.create_client(GetParameters, f"{rig.namespace}/{node}/get_parameters")
    rig.wait(client.service_is_ready)
    future = client.call_async(GetParameters.Request(names=names))
    rig.wait(future.done)
    return [parameter_value_to_python(value) for value in future.result().values]


@pytest.mark.parametrize(
    ("name", "own"),
    [
        ("creve", ""),
        ("bag", "bag rate"),
        ("ekf", "ekf_file two_d_mode base_link_frame"),
        ("iwr6843aop", "driver command_port data_port chirp_file imu_launch"),
    ],
)
def test_each_file_lists_all_its_arguments(name, own):
    listed = get_launch_description_from_python_launch_file(
        str(ROOT / f"launch/{name}.launch.py")
    ).get_launch_arguments()
    shared = "params_file radar_topic imu_topic platform namespace use_sim_time"
    assert sorted(argument.name for argument in listed) == sorted(f"{own} {shared}".split())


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
    link = Record(Kind.TRANSFORMS, EPOCH, transforms(("base_link", "imu_link", imu_at, scenario.imu_xyzw)))
    write_bag(tmp_path / "bag", [link, *records(scenario)])
    (params := tmp_path / "params.yaml").write_text(format_parameters(scenario.parameters()))
    heard = rig.heard["filtered"]
    rig.node.create_subscription(Odometry, "/odometry/filtered", heard.append, 1000)
    with running(parent("ekf", params_file=params, use_sim_time="true", **arguments)):
        rig.wait(lambda: rig.node.count_publishers("/odometry/filtered") and rig.node.count_publishers("/creve/imu"))
        with subprocess.Popen([sys.executable, "-c", PLAY, str(tmp_path / "bag")]) as play:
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
