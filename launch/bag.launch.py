"""Play a ROS 2 bag through the node on simulated time."""

from launch import Action, LaunchContext, LaunchDescription
from launch.actions import ExecuteProcess, OpaqueFunction, Shutdown, TimerAction

from creve_ros.launch_arguments import creve_node, declarations

ARGUMENTS = (
    ("bag", None, "the bag's folder or file"),
    ("rate", "1.0", "times real time"),
    ("use_sim_time", "true", "always true here"),
)


def actions(context: LaunchContext) -> list[Action]:
    given = context.launch_configurations  # read now: when the timer fires, a parent's group has closed
    play = ExecuteProcess(
        cmd=["ros2", "bag", "play", given["bag"], "--clock", "--rate", given["rate"]],
        output="screen",
        on_exit=[TimerAction(period=1.0, actions=[Shutdown(reason="the bag has ended")])],
    )
    once_it_listens = TimerAction(period=3.0, actions=[play])
    return [creve_node({**given, "use_sim_time": "true"}), once_it_listens]


def generate_launch_description() -> LaunchDescription:
    return LaunchDescription([*declarations(*ARGUMENTS), OpaqueFunction(function=actions)])
