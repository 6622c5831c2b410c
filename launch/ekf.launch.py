"""Start the node and robot_localization's EKF, fed as docs/ekf.md explains."""

from pathlib import Path
from typing import Any

from launch import Action, LaunchContext, LaunchDescription
from launch.actions import OpaqueFunction
from launch.logging import get_logger
from launch_ros.actions import Node

from creve_ros.config import Config
from creve_ros.errors import CreveError
from creve_ros.launch_arguments import (
    creve_node,
    declarations,
    full_namespace,
    inherited,
    is_true,
    parameters_in,
    params_file,
)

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
    if not ekf_file.is_file():  # launch_ros would only warn, and the EKF would have no inputs
        raise FileNotFoundError(f"there is no parameter file {ekf_file}: correct ekf_file")
    ours = parameters_in(params_file(given), given)
    try:
        theirs = parameters_in(ekf_file, given, EKF)
    except CreveError as error:  # ROS's own parser forgives more, so the EKF may still take it
        get_logger("creve").warning(f"{error}. Until then, set the node's body_frame_id and platform yourself")
        theirs = {}

    # The argument beats the user's own file, which beats a parent's parameter, which beats our preset.
    parents, own_file = inherited(given, EKF), theirs if given["ekf_file"] else {}
    base_link = given["base_link_frame"] or (theirs | parents | own_file).get("base_link_frame")
    overrides: dict[str, Any] = {"base_link_frame": base_link} if base_link else {}
    if (sim_time := given["use_sim_time"] or ours.get("use_sim_time")) is not None:
        overrides["use_sim_time"] = is_true(sim_time)
    if theirs.get("imu0") == Config().imu.topic:  # a file that fuses the raw IMU means the node's
        overrides["imu0"] = given["imu_topic"] or (inherited(given) | ours).get("imu.topic") or theirs["imu0"]
    ekf = Node(
        package="robot_localization",
        executable="ekf_node",
        name=EKF,
        # With its full name known, launch_ros files the overrides under that. Under `/**`, ROS would merge them with a
        # parent's parameters, and so apply them before ekf_file.
        namespace=full_namespace(given),
        parameters=[source for source in (ekf_file, overrides) if source],
        output="screen",
    )

    needs = {"platform": "wheeled"} if theirs.get("two_d_mode") else {}
    if any(str(value).endswith("creve/imu") for value in theirs.values()):
        needs["body_frame_id"] = base_link or "base_link"
    return [creve_node(given, needs), ekf]


def generate_launch_description() -> LaunchDescription:
    return LaunchDescription([*declarations(*ARGUMENTS), OpaqueFunction(function=actions)])
