import os
import sys
from importlib.util import find_spec

import pytest

from support import ROOT


@pytest.fixture
def rig():
    if find_spec("rclpy") is None:
        pytest.skip("needs ROS 2")
    from rig import Rig

    from creve_ros.commands.live.play import ros_node

    with ros_node("test_rig") as node:
        yield Rig(node)


@pytest.fixture
def installed(tmp_path, monkeypatch):
    """Outside a colcon workspace, put the node where launch_ros looks for it."""
    from ament_index_python.packages import PackageNotFoundError, get_package_prefix

    try:
        if os.path.exists(os.path.join(get_package_prefix("creve_ros"), "lib", "creve_ros", "creve_node")):
            return
    except (PackageNotFoundError, OSError):
        pass
    (marker := tmp_path / "share/ament_index/resource_index/packages/creve_ros").parent.mkdir(parents=True)
    marker.touch()
    (tmp_path / "lib/creve_ros").mkdir(parents=True)
    for name, entry in (("creve_node", "main"), ("creve_ti_radar", "ti_radar"), ("creve_mavlink", "mavlink")):
        program = f"import sys; from creve_ros.ros.main import {entry}; sys.exit({entry}())"
        (script := tmp_path / "lib/creve_ros" / name).write_text(
            f'#!/bin/sh\nexec "{sys.executable}" -c "{program}" "$@"\n'
        )
        script.chmod(0o755)
    monkeypatch.setenv("AMENT_PREFIX_PATH", str(tmp_path), prepend=os.pathsep)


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
