"""What a user without the `ros2` command types: the nodes' arguments."""

import pytest

pytest.importorskip("rclpy", reason="needs ROS 2")


from creve_ros.ros.main import main, mavlink, ti_radar
from creve_ros.ros.parameters import split_arguments


def test_a_parameter_may_be_written_as_for_a_launch_file():
    rest, sources = split_arguments(["node", "platform:=wheeled", "imu/data:=imu", "--ros-args", "-r", "radars:=all"])
    assert sources == ["platform:=wheeled"]
    assert rest == ["node", "imu/data:=imu", "--ros-args", "-r", "radars:=all"]


@pytest.mark.parametrize(
    ("executable", "named"), [(main, "--params-file"), (ti_radar, "data_port"), (mavlink, "connection")]
)
def test_help_is_no_error(executable, named, capsys):
    assert executable(["name", "--help"]) == 0
    assert named in capsys.readouterr().out
