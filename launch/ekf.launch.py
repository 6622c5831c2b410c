"""Start the node and robot_localization's EKF, fed as docs/ekf.md explains."""

from pathlib import Path

from launch import Action, LaunchContext, LaunchDescription
from launch.actions import GroupAction, IncludeLaunchDescription, OpaqueFunction
from launch.launch_description_sources import PythonLaunchDescriptionSource
from launch_ros.actions import Node, SetParameter

from creve_ros.config import Config
from creve_ros.launch_arguments import declarations, is_true, namespace, parameters_in, params_file

HERE, EKF = Path(__file__).parent, "ekf_filter_node"
ARGUMENTS = (
    ("ekf_file", "", "robot_localization's parameters, if not the shipped ones"),
    ("two_d_mode", "false", "true for the shipped preset for a robot on wheels and flat ground"),
    ("base_link_frame", "", "the robot's frame, if not the one in ekf_file; with no TF, give the IMU's"),
)


def actions(context: LaunchContext) -> list[Action]:
    given = context.launch_configurations
    preset = HERE.parent / "config" / ("ekf_wheeled.yaml" if is_true(given["two_d_mode"]) else "ekf.yaml")
    ekf_file = Path(given["ekf_file"]).expanduser() if given["ekf_file"] else preset
    ours, theirs = parameters_in(params_file(given), given), parameters_in(ekf_file, given, EKF)

    overrides = {"base_link_frame": given["base_link_frame"]} if given["base_link_frame"] else {}
    if (sim_time := given["use_sim_time"] or ours.get("use_sim_time")) is not None:
        overrides["use_sim_time"] = is_true(sim_time)
    if theirs.get("imu0") == Config().imu.topic:  # a file that fuses the raw IMU means the node's
        overrides["imu0"] = given["imu_topic"] or ours.get("imu.topic") or theirs["imu0"]
    ekf = Node(
        package="robot_localization",
        executable="ekf_node",
        name=EKF,
        namespace=namespace(given),
        parameters=[source for source in (ekf_file, overrides) if source],
        output="screen",
    )

    # What the EKF needs of the node. params_file overrides it.
    needs = {"body_frame_id": (theirs | overrides).get("base_link_frame", "base_link")}
    needs |= {"platform": "wheeled"} if theirs.get("two_d_mode") else {}
    creve = IncludeLaunchDescription(PythonLaunchDescriptionSource(str(HERE / "creve.launch.py")))
    return [GroupAction([*(SetParameter(name, value) for name, value in needs.items()), creve]), ekf]


def generate_launch_description() -> LaunchDescription:
    return LaunchDescription([*declarations(*ARGUMENTS), OpaqueFunction(function=actions)])
