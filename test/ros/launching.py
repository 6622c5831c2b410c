"""Running and inspecting launch files. Importing this skips a test module where there is no `launch`.

`launch` itself is no probe for that: the project's own launch/ folder imports under that name.
"""

import os
import signal
import subprocess
import sys
from contextlib import contextmanager, suppress
from pathlib import Path

import pytest

pytest.importorskip("launch_ros", reason="launch comes only with a full ROS 2")
pytest.importorskip("launch_xml", reason="launch comes only with a full ROS 2")

from launch import LaunchContext
from launch.actions import IncludeLaunchDescription, TimerAction
from launch.launch_description_sources import AnyLaunchDescriptionSource
from launch_ros.actions import Node
from rcl_interfaces.srv import GetParameters
from rclpy.parameter import parameter_value_to_python

from creve_ros.parameter_file import parse_assignment, read_parameters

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
