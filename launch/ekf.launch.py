"""Start the node and robot_localization's EKF, fed as docs/ekf.md explains. Also takes creve.launch.py's arguments."""

from pathlib import Path

from launch import LaunchContext, LaunchDescription
from launch.actions import DeclareLaunchArgument, IncludeLaunchDescription, OpaqueFunction
from launch.launch_description_sources import PythonLaunchDescriptionSource
from launch_ros.actions import Node

from creve_ros.config import Config
from creve_ros.parameter_file import read_parameters

HERE = Path(__file__).parent
ARGUMENTS = (
    ("ekf_file", str(HERE.parent / "config" / "ekf.yaml"), "robot_localization's parameters"),
    ("base_link_frame", "", "the robot's frame, if not the one in ekf_file; with no TF, give the IMU's"),
)


def ekf(context: LaunchContext) -> list[Node]:
    """The EKF gets the same IMU and the same clock as the node."""
    given = context.launch_configurations
    name = "/".join(["", *filter(None, given["namespace"].split("/")), "creve"])
    ours = read_parameters(Path(given["params_file"]).expanduser(), name) if given["params_file"] else {}
    overrides = {
        "imu0": given["imu_topic"] or ours.get("imu.topic") or Config().imu.topic,
        "use_sim_time": (given["use_sim_time"] or str(ours.get("use_sim_time"))).lower() in ("true", "1"),
    }
    if given["base_link_frame"]:
        overrides["base_link_frame"] = given["base_link_frame"]
    return [
        Node(
            package="robot_localization",
            executable="ekf_node",
            name="ekf_filter_node",
            namespace=given["namespace"] or None,
            parameters=[given["ekf_file"], overrides],
            output="screen",
        )
    ]


def generate_launch_description() -> LaunchDescription:
    declared = [DeclareLaunchArgument(name, default_value=value, description=text) for name, value, text in ARGUMENTS]
    creve = IncludeLaunchDescription(PythonLaunchDescriptionSource(str(HERE / "creve.launch.py")))
    return LaunchDescription([*declared, creve, OpaqueFunction(function=ekf)])
