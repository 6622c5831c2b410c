"""Start the node and robot_localization's EKF, fed as docs/ekf.md explains. Also takes creve.launch.py's arguments."""

from pathlib import Path

from launch import LaunchDescription
from launch.actions import DeclareLaunchArgument, IncludeLaunchDescription
from launch.launch_description_sources import PythonLaunchDescriptionSource
from launch.substitutions import LaunchConfiguration
from launch_ros.actions import Node

HERE = Path(__file__).parent
ARGUMENTS = (
    ("ekf_file", str(HERE.parent / "config" / "ekf.yaml"), "robot_localization's parameters"),
    ("imu_topic", "imu/data", "the Imu topic, for both nodes"),
    ("base_link_frame", "base_link", "the robot's frame; with no TF, give the IMU's"),
    ("use_sim_time", "false", "true to follow /clock"),
)


def generate_launch_description() -> LaunchDescription:
    declared = [DeclareLaunchArgument(name, default_value=value, description=text) for name, value, text in ARGUMENTS]
    overrides = {"imu0": "imu_topic", "base_link_frame": "base_link_frame", "use_sim_time": "use_sim_time"}
    ekf = Node(
        package="robot_localization",
        executable="ekf_node",
        name="ekf_filter_node",
        namespace=LaunchConfiguration("namespace"),
        parameters=[
            LaunchConfiguration("ekf_file"),
            {key: LaunchConfiguration(name) for key, name in overrides.items()},
        ],
        output="screen",
    )
    creve = IncludeLaunchDescription(PythonLaunchDescriptionSource(str(HERE / "creve.launch.py")))
    return LaunchDescription([*declared, creve, ekf])
