"""`creve record`, `creve watch` and `creve echo`, each in a process of its own."""

import os
import resource
import signal
import subprocess
from contextlib import contextmanager
from itertools import takewhile

import numpy as np
import pytest

pytest.importorskip("rclpy", reason="needs ROS 2")

from rclpy.qos import ReliabilityPolicy
from rig import vectors

import creve_ros
import plain_files
from creve_ros.messages.definitions import header
from creve_ros.messages.incoming import Kind
from creve_ros.simulator.messages import Sent, messages_of
from creve_ros.simulator.scenario import Scenario
from support import CREVE_COMMAND, packed_cloud

SCENARIO = Scenario(duration=30, moves_from=-10, imu_rate=100)


@contextmanager
def running(printed, *arguments, most_bytes=resource.RLIM_INFINITY, env=None):
    def prepare():
        """A shell ignores interrupts in a job that it has started in the background, and children inherit that."""
        signal.signal(signal.SIGINT, signal.SIG_DFL)
        resource.setrlimit(resource.RLIMIT_FSIZE, (most_bytes, most_bytes))

    with printed.open("w") as file:
        command = [*CREVE_COMMAND, *map(str, arguments)]
        process = subprocess.Popen(command, stdout=file, stderr=file, preexec_fn=prepare, env=env)
        try:
            yield process
        finally:
            process.kill()
            process.wait()


def test_echo_and_watch_show_a_running_node_until_they_are_interrupted(rig, tmp_path):
    """The sensors run until all have printed, as DDS may take seconds to connect processes that start together."""

    def velocities(name):
        lines = (tmp_path / name).read_text().split("\n")[:-1]  # without one that is still being written
        return [[float(word) for word in line.split()[1:12:4]] for line in lines if line.startswith("vx")]

    def published(velocity):
        return any(velocity == pytest.approx(heard, abs=0.001) for heard in vectors(rig.heard["twist"]))

    def all_have_printed():
        screens = (tmp_path / "watch").read_text()
        is_watching = all(words in screens for words in ("+-", "static,", "status   ok", "parameters"))
        return min(len(velocities("twist")), len(velocities("odom"))) > 10 and is_watching

    node = f"{rig.namespace}/creve"
    with (
        running(tmp_path / "watch", "watch", node) as watch,
        running(tmp_path / "twist", "echo", f"{node}/twist") as echo,
        running(tmp_path / "odom", "echo", f"{node}/odom"),
    ):
        rig.wait(lambda: "running" in (tmp_path / "watch").read_text())
        assert "No creve node is running" in (tmp_path / "watch").read_text()
        with rig.start({**SCENARIO.parameters(), "radar.max_backlog": 30}):
            rig.connect("twist")
            rig.send(takewhile(lambda _: not all_have_printed(), messages_of(SCENARIO)), rate=1.0, listen=True)
            assert all_have_printed()
            for process in (echo, watch):
                process.send_signal(signal.SIGINT)
            assert (echo.wait(30), watch.wait(30)) == (0, 0)
            rig.wait(lambda: all(map(published, velocities("twist"))))


def test_plain_files_that_are_played_and_recorded_give_the_same_result(bag, tmp_path):
    own_domain = {**os.environ, "ROS_DOMAIN_ID": str(int(os.environ["ROS_DOMAIN_ID"]) % 100 + 120)}
    files = plain_files.npy_files(plain_files.data_of(bag), tmp_path)
    with running(tmp_path / "printed", "record", tmp_path / "out", env=own_domain) as recorder:
        subprocess.run([*CREVE_COMMAND, "play", *files, "--rate", "2"], check=True, env=own_domain)
        recorder.send_signal(signal.SIGINT)
        assert recorder.wait(30) == 0
    played, recorded = (creve_ros.replay(path, bag / "params.yaml") for path in (bag, tmp_path / "out"))
    assert recorded.time.tolist() == played.time.tolist()
    np.testing.assert_allclose(recorded.fused_velocity, played.fused_velocity, atol=1e-4)


@pytest.mark.parametrize("end", ["killed", "no space"])
def test_a_recording_that_ends_badly_is_readable_and_holds_no_lidar(end, rig, tmp_path):
    def is_going_on(_):
        return recorder.poll() is None and sum(file.stat().st_size for file in tmp_path.glob("out/*")) <= size

    size, printed = 1_000_000, tmp_path / "printed"  # DDS needs files of half that size
    lidar = packed_cloud(header(1, "lidar"), "x y z intensity", {"x": [1.0]})
    inputs = {"/radar/points": Kind.CLOUD, "/imu/data": Kind.IMU, "/lidar": Kind.CLOUD}
    scenario, limit = Scenario(duration=30, moves_from=-10, imu_rate=100, points=1500), {"most_bytes": size}
    with running(printed, "record", tmp_path / "out", **(limit if end == "no space" else {})) as recorder:
        rig.advertise(inputs, ReliabilityPolicy.RELIABLE)
        rig.wait(rig.is_heard)
        rig.send([Sent(Kind.CLOUD, 0, lidar, "/lidar")])
        rig.send(takewhile(is_going_on, messages_of(scenario)), rate=1.0)
        assert end == "killed" or (recorder.wait(30), "is readable up to there" in printed.read_text()) == (2, True)
    result = creve_ros.replay(tmp_path / "out", scenario.parameters())
    assert np.count_nonzero(result.status == "ok") >= 10
    assert "/lidar is left out" in printed.read_text()
