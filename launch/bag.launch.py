"""Play a ROS 2 bag through the node on simulated time. Also takes the arguments of creve.launch.py."""

from pathlib import Path

from launch import LaunchDescription
from launch.actions import DeclareLaunchArgument, ExecuteProcess, IncludeLaunchDescription, Shutdown, TimerAction
from launch.launch_description_sources import PythonLaunchDescriptionSource
from launch.substitutions import LaunchConfiguration


def generate_launch_description() -> LaunchDescription:
    creve = PythonLaunchDescriptionSource(str(Path(__file__).with_name("creve.launch.py")))
    play = ExecuteProcess(
        cmd=["ros2", "bag", "play", LaunchConfiguration("bag"), "--clock", "--rate", LaunchConfiguration("rate")],
        output="screen",
        on_exit=[TimerAction(period=1.0, actions=[Shutdown(reason="the bag has ended")])],
    )
    return LaunchDescription(
        [
            DeclareLaunchArgument("bag", description="the bag's folder or file"),
            DeclareLaunchArgument("rate", default_value="1.0", description="times real time"),
            IncludeLaunchDescription(creve, launch_arguments=[("use_sim_time", "true")]),
            TimerAction(period=3.0, actions=[play]),  # once the node listens
        ]
    )
