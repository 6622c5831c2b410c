"""Start TI's ROS 2 driver, optionally an IMU driver, and the node.

TI's own launch file fixes the ports and the chirp file, so its five nodes are started here. Their names and parameters
follow the source of ti_mmwave_rospkg of February 2024. This has not run with a radar.
"""

from pathlib import Path

from launch import Action, LaunchContext, LaunchDescription
from launch.actions import GroupAction, IncludeLaunchDescription, OpaqueFunction, UnsetLaunchConfiguration
from launch.launch_description_sources import AnyLaunchDescriptionSource
from launch_ros.actions import Node
from launch_ros.parameter_descriptions import ParameterValue

from creve_ros.launch_arguments import NODE_ARGUMENTS, creve_node, declarations

HERE = Path(__file__).parent
ARGUMENTS = (
    ("command_port", "/dev/ttyUSB0", "the radar's configuration port"),
    ("data_port", "/dev/ttyUSB1", "the radar's data port"),
    ("chirp_file", str(HERE.parent / "config" / "iwr6843aop_ego_velocity.cfg"), "the radar's configuration"),
    ("imu_launch", "", "an IMU driver's launch file, to start too"),
    ("radar_topic", "/ti_mmwave/radar_scan_pcl", "fixed in the driver"),
)
CHIP_TIME = 0.017  # s from the middle of a frame to the start of its packet


def expected_delay(chirp_file: Path) -> float:
    """The driver passes a frame on when the next one's packet begins."""
    for words in map(str.split, chirp_file.read_text(errors="replace").splitlines()):
        if words[:1] == ["frameCfg"] and len(words) > 5:
            return round(float(words[5]) / 1000 + CHIP_TIME, 4)
    raise ValueError(f"{chirp_file} has no frameCfg line: give a chirp file for TI's out-of-box firmware")


def actions(context: LaunchContext) -> list[Action]:
    given = context.launch_configurations
    chirp_file = Path(given["chirp_file"]).expanduser().resolve()
    chirp = {"mmwavecli_name": "/mmWaveCLI", "mmwavecli_cfg": str(chirp_file)}
    command = {"command_port": given["command_port"], "command_rate": "115200", "mmwavecli_name": "/mmWaveCLI"}
    driver: dict[str, dict[str, str]] = {
        "ConfigParameterServer": {},
        "mmWaveCommSrv": command,
        "mmWaveQuickConfig": chirp,
        "ParameterParser": {**chirp, "device_name": "6843"},
        "DataHandlerClass": {**chirp, "data_port": given["data_port"], "data_rate": "921600"},
    }
    nodes: list[Action] = [
        Node(
            package="ti_mmwave_rospkg",
            executable=name,
            name=name,
            namespace="/",  # they call each other by absolute names
            # The driver declares all of them as text, the baud rates too.
            parameters=[{key: ParameterValue(value, value_type=str)} for key, value in parameters.items()],
            output="screen",
        )
        for name, parameters in driver.items()
    ]
    if given["imu_launch"]:
        # It inherits a parent's pushed namespace and parameters, but not our arguments, whose names it may use too.
        ours = [UnsetLaunchConfiguration(name) for name, _, _ in (*ARGUMENTS, *NODE_ARGUMENTS)]
        nodes.append(GroupAction([*ours, IncludeLaunchDescription(AnyLaunchDescriptionSource(given["imu_launch"]))]))
    return [*nodes, creve_node(given, {"radar.delay": expected_delay(chirp_file)})]


def generate_launch_description() -> LaunchDescription:
    return LaunchDescription([*declarations(*ARGUMENTS), OpaqueFunction(function=actions)])
