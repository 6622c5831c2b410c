"""What a user without the `ros2` command types: the nodes' arguments, and `creve echo`."""

import signal
import subprocess
from itertools import takewhile

import pytest

pytest.importorskip("rclpy", reason="needs ROS 2")

from rig import vectors

from creve_ros.ros.main import main, ti_radar
from creve_ros.ros.parameters import split_arguments
from creve_ros.simulator.messages import messages_of
from creve_ros.simulator.scenario import Scenario
from support import CREVE_COMMAND

SCENARIO = Scenario(duration=30, moves_from=-10, imu_rate=100)


def test_echo_prints_the_velocity_until_it_is_interrupted(rig, tmp_path):
    """The sensors run until it has printed, as DDS may take seconds to connect two processes that start together."""

    def velocities():
        lines = printed.read_text().split("\n")[1:-1]  # without the greeting, and a line that is still being written
        return [[float(word) for word in line.split()[1::4]] for line in lines]

    def published(velocity):
        return any(velocity == pytest.approx(heard, abs=0.001) for heard in vectors(rig.heard["twist"]))

    topic, printed = f"{rig.namespace}/creve/twist", tmp_path / "printed"
    with rig.start({**SCENARIO.parameters(), "radar.max_backlog": 30}), printed.open("w") as file:
        echo = subprocess.Popen([*CREVE_COMMAND, "echo", topic], stdout=file, preexec_fn=_allow_interrupts)
        try:
            rig.connect("twist")
            rig.send(takewhile(lambda _: len(velocities()) <= 10, messages_of(SCENARIO)), rate=1.0, listen=True)
            assert len(velocities()) > 10
            echo.send_signal(signal.SIGINT)
            assert echo.wait(30) == 0
            rig.wait(lambda: all(map(published, velocities())))
        finally:
            echo.kill()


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
