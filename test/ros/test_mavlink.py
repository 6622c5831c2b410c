"""The real `creve_mavlink` and the real estimator, against a stand-in for each autopilot."""

import subprocess
import sys
import time

import numpy as np
import pytest

pytest.importorskip("rclpy", reason="needs ROS 2")
pytest.importorskip("pymavlink", reason="needs the extra `mavlink`")

from rig import WARN

from creve_ros.commands.node_process import NodeProcess
from creve_ros.messages.incoming import Kind
from creve_ros.simulator.messages import Sent, cloud_message
from creve_ros.simulator.motion import Motion
from creve_ros.simulator.scenario import Scenario, Spell
from creve_ros.simulator.sensors import arrival, imu_readings, radar_readings
from simulated_autopilot import SECOND, ArduPilot, Px4

FLIGHT = Scenario(duration=7, moves_from=0.5, spells=(Spell("empty", 4, 5),))
FLIP = [1, -1, -1]


@pytest.mark.parametrize("kind", [Px4, ArduPilot])
def test_its_imu_and_the_scans_give_the_autopilot_its_velocity_and_a_blind_radar_gives_silence(rig, kind):
    imu = np.array([[each.time, *each.acceleration, *each.angular_velocity] for each in imu_readings(FLIGHT)])
    start = None

    def sample(now):
        values = imu[min(np.searchsorted(imu[:, 0], (now - start) / SECOND), len(imu) - 1) if start else 0, 1:]
        return (values * (FLIP * 2)).tolist()

    scans = list(radar_readings(FLIGHT))
    with (
        kind(imu=sample) as autopilot,
        NodeProcess(
            {"connection": autopilot.end.connection}, ["-r", f"__ns:={rig.namespace}"], entry="mavlink"
        ) as bridge,
        rig.start(FLIGHT.parameters()),
    ):
        rig.connect(inputs=(Kind.CLOUD,))
        rig.diagnosis(lambda status, values: "creve: " in status.name and int(values["imu_samples"]) > 100)
        rig.wait(lambda: rig.node.count_publishers(f"{rig.namespace}/creve/twist_measured"))
        start = time.time_ns()
        time.sleep(arrival(scans[0]))
        clouds = (cloud_message(start + round(scan.time * SECOND), scan.points, scan.doppler) for scan in scans)
        rig.send((Sent(Kind.CLOUD, round(scan.time * SECOND), cloud) for scan, cloud in zip(scans, clouds)), rate=1.0)
        rig.heard["diagnostics"].clear()
        rig.diagnosis(lambda _, values: int(values.get("twists_sent", 0)) > 30)
        status, _ = rig.diagnosis(lambda status, _: "no velocity is being sent" in status.message)
        assert (status.level, bridge.stop(), f"found {kind.__name__.lower()}" in bridge.log.lower()) == (WARN, 0, True)

    rows = autopilot.velocities()
    times = rows[:, 0] - start / SECOND
    state = Motion(FLIGHT).at(times)
    truth = state.attitude.inv().apply(state.world_velocity) * FLIP
    assert np.abs(truth).max(axis=0).min() > 0.3  # so a wrong sign on any axis would show
    assert np.percentile(np.linalg.norm(rows[:, 1:4] - truth, axis=1), 90) < 0.15
    assert (((times > 4.05) & (times < 4.95)).sum(), (times > 5).sum() > 5) == (0, True)


def started(*arguments, before=""):
    program = f"import sys; {before}from creve_ros.ros.main import mavlink; sys.exit(mavlink())"
    done = subprocess.run([sys.executable, "-c", program, *arguments], capture_output=True, text=True, timeout=60)
    return done.returncode, done.stderr


def test_there_is_no_default_connection_and_a_program_is_not_run(tmp_path):
    (program := tmp_path / "run.elf").write_text(f"#!/bin/sh\ntouch {tmp_path}/ran\n")
    program.chmod(0o755)
    for arguments, named in [((), "has no default"), (("--ros-args", "-p", f"connection:={program}"), "no serial")]:
        code, log = started(*arguments)
        assert (code, named in log) == (2, True)
    assert not (tmp_path / "ran").exists()


def test_without_pymavlink_it_says_how_to_install_it():
    code, log = started(before="sys.modules['pymavlink'] = None; ")
    assert (code, "pip install pymavlink" in log) == (2, True)
