"""Start the node. An argument that is left empty leaves the matter to the parameter file."""

from pathlib import Path

from launch import LaunchContext, LaunchDescription
from launch.actions import DeclareLaunchArgument, OpaqueFunction
from launch_ros.actions import Node

ARGUMENTS = (
    ("params_file", "", "parameter file, such as the one that `creve calibrate` writes"),
    ("radar_topic", "", "the radar's PointCloud2 topic"),
    ("imu_topic", "", "the Imu topic"),
    ("namespace", "", "the node's namespace"),
    ("use_sim_time", "", "true to follow /clock"),
)


def node(context: LaunchContext) -> list[Node]:
    given = context.launch_configurations
    overrides: dict[str, str | bool] = {
        f"{sensor}.topic": given[f"{sensor}_topic"] for sensor in ("radar", "imu") if given[f"{sensor}_topic"]
    }
    if given["use_sim_time"]:
        overrides["use_sim_time"] = given["use_sim_time"].lower() in ("true", "1")
    files = [Path(given["params_file"]).expanduser()] if given["params_file"] else []
    if files and not files[0].is_file():  # launch_ros would only warn, and run on the defaults
        raise FileNotFoundError(f"there is no parameter file {files[0]}: correct params_file")
    return [
        Node(
            package="creve_ros",
            executable="creve_node",
            name="creve",
            namespace=given["namespace"] or None,
            parameters=[*files, *([overrides] if overrides else [])],
            output="screen",
        )
    ]


def generate_launch_description() -> LaunchDescription:
    declared = [DeclareLaunchArgument(name, default_value=value, description=text) for name, value, text in ARGUMENTS]
    return LaunchDescription([*declared, OpaqueFunction(function=node)])
