"""Start the TI board's driver, the node, and the bridge to PX4 or ArduPilot, whose IMU the node uses.

It takes the arguments of iwr6843aop.launch.py too. This has not run with a radar or an autopilot.
"""

from pathlib import Path

from launch import Action, LaunchContext, LaunchDescription
from launch.actions import IncludeLaunchDescription, OpaqueFunction
from launch.launch_description_sources import AnyLaunchDescriptionSource
from launch_ros.actions import Node
from launch_ros.parameter_descriptions import ParameterValue

from creve_ros.launch_arguments import declarations, is_true, namespace

ARGUMENTS = (
    ("connection", None, "the autopilot's serial device, or udpin:ADDRESS:PORT, udpout:ADDRESS:PORT, tcp:ADDRESS:PORT"),
    ("baud", "921600", "the rate of the autopilot's serial port"),
    ("imu_topic", "imu/data", "the topic on which the autopilot's IMU goes to the node"),
    ("platform", "free", "wheeled for a rover"),
)


def bridge(context: LaunchContext) -> list[Action]:
    given = context.launch_configurations
    parameters = {name: ParameterValue(given[name], value_type=str) for name in ("connection", "baud")}
    time = {"use_sim_time": is_true(given["use_sim_time"])} if given["use_sim_time"] else {}
    node = Node(
        package="creve_ros",
        executable="creve_mavlink",
        name="creve_mavlink",
        namespace=namespace(given),
        parameters=[parameters | time],
        remappings=[("imu/data", given["imu_topic"] or "imu/data")],
        output="screen",
    )
    return [node]


def generate_launch_description() -> LaunchDescription:
    radar = IncludeLaunchDescription(AnyLaunchDescriptionSource(str(Path(__file__).with_name("iwr6843aop.launch.py"))))
    return LaunchDescription([*declarations(*ARGUMENTS), radar, OpaqueFunction(function=bridge)])
