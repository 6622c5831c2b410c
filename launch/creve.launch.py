"""Start the node. An argument that is left empty leaves the matter to the parameter file, or to a parent launch file."""

from launch import LaunchContext, LaunchDescription
from launch.actions import OpaqueFunction
from launch_ros.actions import Node

from creve_ros.launch_arguments import declarations, is_true, namespace, params_file

PARAMETERS = {"radar_topic": "radar.topic", "imu_topic": "imu.topic", "platform": "platform"}


def node(context: LaunchContext) -> list[Node]:
    given = context.launch_configurations
    overrides = {parameter: given[argument] for argument, parameter in PARAMETERS.items() if given[argument]}
    if given["use_sim_time"]:
        overrides["use_sim_time"] = is_true(given["use_sim_time"])
    return [
        Node(
            package="creve_ros",
            executable="creve_node",
            name="creve",
            namespace=namespace(given),
            parameters=[source for source in (params_file(given), overrides) if source],
            output="screen",
        )
    ]


def generate_launch_description() -> LaunchDescription:
    return LaunchDescription([*declarations(), OpaqueFunction(function=node)])
