"""Play a ROS 2 bag through the node on simulated time."""

from pathlib import Path

from launch import LaunchDescription
from launch.actions import ExecuteProcess, IncludeLaunchDescription, Shutdown, TimerAction
from launch.launch_description_sources import PythonLaunchDescriptionSource
from launch.substitutions import LaunchConfiguration

from creve_ros.launch_arguments import declarations


def generate_launch_description() -> LaunchDescription:
    creve = PythonLaunchDescriptionSource(str(Path(__file__).with_name("creve.launch.py")))
    play = ExecuteProcess(
        cmd=["ros2", "bag", "play", LaunchConfiguration("bag"), "--clock", "--rate", LaunchConfiguration("rate")],
        output="screen",
        on_exit=[TimerAction(period=1.0, actions=[Shutdown(reason="the bag has ended")])],
    )
    return LaunchDescription(
        [
            *declarations(("bag", None, "the bag's folder or file"), ("rate", "1.0", "times real time")),
            IncludeLaunchDescription(creve, launch_arguments=[("use_sim_time", "true")]),
            TimerAction(period=3.0, actions=[play]),  # once the node listens
        ]
    )
