"""The launch files. `launch` itself is no probe: the project's own launch/ folder imports under that name."""

import os
import sys

import pytest

launch_pytest = pytest.importorskip("launch_pytest", reason="launch_pytest comes only with a full ROS 2")

from ament_index_python.packages import PackageNotFoundError, get_package_prefix  # noqa: E402
from launch import LaunchDescription  # noqa: E402
from launch.actions import IncludeLaunchDescription  # noqa: E402
from launch.launch_description_sources import PythonLaunchDescriptionSource  # noqa: E402
from launch_pytest.actions import ReadyToTest  # noqa: E402

from creve_ros.offline.simulator.messages import records  # noqa: E402
from creve_ros.offline.simulator.scenario import Scenario  # noqa: E402
from creve_ros.offline.simulator.sensors import radar_readings  # noqa: E402
from creve_ros.parameter_file import format_parameters  # noqa: E402
from support import ROOT  # noqa: E402

SCENARIO = Scenario(duration=3, moves_from=-10)


@pytest.fixture
def installed(tmp_path, monkeypatch):
    """Outside a colcon workspace, put the node where launch_ros looks for it."""
    try:
        if os.path.exists(os.path.join(get_package_prefix("creve_ros"), "lib", "creve_ros", "creve_node")):
            return
    except (PackageNotFoundError, OSError):
        pass
    marker, script = (
        tmp_path / "share/ament_index/resource_index/packages/creve_ros",
        tmp_path / "lib/creve_ros/creve_node",
    )
    for path, text in ((marker, ""), (script, f'#!/bin/sh\nexec "{sys.executable}" -m creve_ros.ros.main "$@"\n')):
        path.parent.mkdir(parents=True)
        path.write_text(text)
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
