"""Start a driver for the radar, optionally an IMU driver, and the node. This has not run with a radar.

TI's own launch file does not take a chirp file in all versions, so its five nodes are started here. Their names and
parameters follow the source of ti_mmwave_rospkg 1.1.1 and 1.3.0. Each version ignores those that only the other has.
"""

from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from ament_index_python.packages import get_packages_with_prefixes
from launch import Action, LaunchContext, LaunchDescription
from launch.actions import GroupAction, IncludeLaunchDescription, OpaqueFunction, UnsetLaunchConfiguration
from launch.launch_description_sources import AnyLaunchDescriptionSource
from launch_ros.actions import Node
from launch_ros.parameter_descriptions import ParameterValue

from creve_ros.errors import CreveError
from creve_ros.launch_arguments import NODE_ARGUMENTS, creve_node, declarations, namespace
from creve_ros.ti.chirp import ChirpFile

HERE = Path(__file__).parent
ARGUMENTS = (
    ("driver", "auto", "ti for TI's ti_mmwave_rospkg, builtin for creve_ti_radar, or auto for TI's if it is installed"),
    ("command_port", "", "the radar's configuration port. Empty: /dev/ttyUSB0 for TI's driver; ours finds it"),
    ("data_port", "", "the radar's data port. Empty: /dev/ttyUSB1 for TI's driver; ours finds it"),
    ("chirp_file", str(HERE.parent / "config" / "iwr6843aop_ego_velocity.cfg"), "the radar's configuration"),
    ("imu_launch", "", "an IMU driver's launch file, to start too"),
)
TI_PACKAGE, TI_TOPIC = "ti_mmwave_rospkg", "/ti_mmwave/radar_scan_pcl"
CHIP_TIME = 0.017  # s from the middle of a frame to the start of its packet


def typed(parameters: Mapping[str, Any]) -> list[dict[str, ParameterValue]]:
    """Without its type, launch would turn the text "115200" into a number."""
    return [{name: ParameterValue(value, value_type=type(value))} for name, value in parameters.items()]


def ti_driver(given: Mapping[str, Any], chirp: ChirpFile) -> list[Action]:
    cli = {"mmwavecli_name": "/mmWaveCLI"}
    configuration = {**cli, "mmwavecli_cfg": str(chirp.path)}
    parameters: dict[str, dict[str, Any]] = {
        "ConfigParameterServer": {},
        "mmWaveCommSrv": {**cli, "command_port": given["command_port"] or "/dev/ttyUSB0", "command_rate": "115200"},
        "mmWaveQuickConfig": configuration,
        "ParameterParser": {**configuration, "device_name": "6843"},
        "DataHandlerClass": {
            **configuration,
            "data_port": given["data_port"] or "/dev/ttyUSB1",
            "data_rate": "921600",
            "frame_id": "radar",
            "max_allowed_elevation_angle_deg": 90,
            "max_allowed_azimuth_angle_deg": 90,
        },
    }
    return [  # in the root namespace, as they call each other by absolute names
        Node(package=TI_PACKAGE, executable=name, name=name, namespace="/", parameters=typed(own), output="screen")
        for name, own in parameters.items()
    ]


def builtin_driver(given: Mapping[str, Any], chirp: ChirpFile) -> list[Action]:
    ports = {name: given[name] for name in ("command_port", "data_port") if given[name]}
    node = Node(
        package="creve_ros",
        executable="creve_ti_radar",
        name="creve_ti_radar",
        namespace=namespace(given),
        parameters=typed({**ports, "chirp_file": str(chirp.path)}),
        remappings=[("radar/points", given["radar_topic"])],
        output="screen",
    )
    return [node]


def actions(context: LaunchContext) -> list[Action]:
    given = dict(context.launch_configurations)
    if given["driver"] not in ("auto", "ti", "builtin"):
        raise ValueError(f"driver is '{given['driver']}', but must be auto, ti or builtin")
    uses_ti = given["driver"] == "ti" or (given["driver"] == "auto" and TI_PACKAGE in get_packages_with_prefixes())
    given["radar_topic"] = given["radar_topic"] or (TI_TOPIC if uses_ti else "radar/points")
    chirp = ChirpFile(Path(given["chirp_file"]).expanduser().resolve())

    # TI's driver passes a frame on when the next one's packet begins.
    defaults = {"radar.delay": round(chirp.period + CHIP_TIME, 4)} if uses_ti else {}
    with suppress(CreveError):  # the driver will say what is wrong with the file
        defaults |= chirp.doppler.parameters()
    nodes = ti_driver(given, chirp) if uses_ti else builtin_driver(given, chirp)
    if given["imu_launch"]:
        # It inherits a parent's pushed namespace and parameters, but not our arguments, whose names it may use too.
        ours = [UnsetLaunchConfiguration(name) for name, _, _ in (*ARGUMENTS, *NODE_ARGUMENTS)]
        nodes.append(GroupAction([*ours, IncludeLaunchDescription(AnyLaunchDescriptionSource(given["imu_launch"]))]))
    return [*nodes, creve_node(given, defaults)]


def generate_launch_description() -> LaunchDescription:
    return LaunchDescription([*declarations(*ARGUMENTS), OpaqueFunction(function=actions)])
