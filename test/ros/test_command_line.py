"""What a user without the `ros2` command types: the nodes' arguments, and `creve echo`."""

import signal
import subprocess

import pytest

pytest.importorskip("rclpy", reason="needs ROS 2")

from creve_ros.offline.simulator.messages import records
from creve_ros.offline.simulator.scenario import Scenario
from creve_ros.offline.simulator.sensors import radar_readings
from creve_ros.ros.main import main, ti_radar
from creve_ros.ros.parameters import split_arguments
from support import CREVE_COMMAND

SCENARIO = Scenario(duration=3, moves_from=-10)


def test_echo_prints_the_velocity_until_it_is_interrupted(rig, tmp_path):
    topic, printed = f"{rig.namespace}/creve/twist", tmp_path / "printed"
    with rig.start({**SCENARIO.parameters(), "radar.max_backlog": 30}), printed.open("w") as file:
        echo = subprocess.Popen([*CREVE_COMMAND, "echo", topic], stdout=file, preexec_fn=_allow_interrupts)
        try:
            rig.connect("twist")
            rig.wait(lambda: rig.node.count_subscribers(topic) == 2)
            rig.send(records(SCENARIO))
            rig.wait(lambda: printed.read_text().count("vz") > 10)
            echo.send_signal(signal.SIGINT)
            assert echo.wait(30) == 0
        finally:
            echo.kill()
    velocity = [float(word) for word in printed.read_text().splitlines()[-1].split()[1::4]]
    assert any(velocity == pytest.approx(scan.true_velocity, abs=0.1) for scan in radar_readings(SCENARIO))


def _allow_interrupts():
    """A shell ignores them in a job that it has started in the background, and children inherit that."""
    signal.signal(signal.SIGINT, signal.SIG_DFL)


def test_a_parameter_may_be_written_as_for_a_launch_file():
    rest, sources = split_arguments(["node", "platform:=wheeled", "imu/data:=imu", "--ros-args", "-r", "radars:=all"])
    assert sources == ["platform:=wheeled"]
    assert rest == ["node", "imu/data:=imu", "--ros-args", "-r", "radars:=all"]


@pytest.mark.parametrize(("executable", "named"), [(main, "--params-file"), (ti_radar, "data_port")])
def test_help_is_no_error(executable, named, capsys):
    assert executable(["name", "--help"]) == 0
    assert named in capsys.readouterr().out
