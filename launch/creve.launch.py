"""Start the node. An argument that is left empty leaves the matter to the parameter file or a parent launch file."""

from launch import LaunchDescription
from launch.actions import OpaqueFunction

from creve_ros.launch_arguments import creve_node, declarations


def generate_launch_description() -> LaunchDescription:
    node = OpaqueFunction(function=lambda context: [creve_node(context.launch_configurations)])
    return LaunchDescription([*declarations(), node])
