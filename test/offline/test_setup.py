"""`creve calibrate` and `creve check` on simulated rigs."""

import re
from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from creve_ros.offline.records import Kind
from creve_ros.offline.simulator.messages import cloud_message, imu_message, records, write_bag
from creve_ros.offline.simulator.scenario import SCENARIOS, Scenario, Spell
from creve_ros.parameter_file import format_parameters, read_parameters
from creve_ros.pipeline.cloud import read_cloud
from creve_ros.pipeline.imu import read_imu
from support import creve

WAVING = Scenario(duration=16, moves_from=1, imu_rate=100, rotation_xyzw=(0.5, -0.7, 0.1, 0.5))


def write(folder, scenario, late=0.0, offset=0.0, sign=1, keep=lambda doppler: doppler == doppler, gyro=1.0):
    """Clouds are stamped and arrive `late`; `offset` only moves their clock."""

    def spoiled(kind, arrival, message, topic):
        stamp = message.header.stamp.sec * 10**9 + message.header.stamp.nanosec
        if kind is Kind.IMU:
            values = read_imu(message).values
            return kind, arrival, imu_message(stamp, values[:3], [rate * gyro for rate in values[3:]]), topic
        cloud = read_cloud(message)
        points, doppler = cloud.points[keep(cloud.doppler)], cloud.doppler[keep(cloud.doppler)]
        return (
            kind,
            arrival + int(max(late, 0) * 1e9),
            cloud_message(stamp + int((late + offset) * 1e9), points, sign * doppler),
            topic,
        )

    write_bag(folder / "bag", sorted((spoiled(*record) for record in records(scenario)), key=lambda record: record[1]))
    (folder / "true.yaml").write_text(format_parameters(scenario.parameters()))
    return folder / "bag"


@pytest.mark.parametrize(
    ("changes", "spoil", "delay"),
    [
        ({}, {"late": 0.073, "sign": -1}, 0.073),
        ({"seed": 1, "spells": (Spell("mover", 4, 7), Spell("escort", 10, 13, 0.65))}, {"late": -0.45}, -0.45),
        ({"seed": 2}, {"late": 1.2, "offset": -5000}, 1.219),  # counted from the arrival
    ],
    ids=["late and negated", "early, in a crowd", "unrelated clocks"],
)
def test_calibration_needs_no_guess_and_is_honest(changes, spoil, delay, tmp_path, capsys):
    scenario, output = replace(WAVING, duration=30, **changes), tmp_path / "found.yaml"
    bag = write(tmp_path, scenario, **spoil)
    assert creve("calibrate", bag, "--set", "gamma_max=1.25", "--output", output) == 0
    found = read_parameters(output)
    turn = Rotation.from_quat(found["mounting.rotation_xyzw"]) * Rotation.from_quat(scenario.rotation_xyzw).inv()
    shift = np.subtract(found["mounting.translation"], scenario.translation)
    errors = np.array([*np.degrees(turn.as_rotvec()), *shift, found["radar.delay"] - delay])
    sigmas = [
        float(word) for text in re.findall(r"\+- ([\d., ]+)", capsys.readouterr().out) for word in text.split(",")
    ]
    assert (np.abs(errors) < [1] * 3 + [0.03] * 3 + [0.005]).all()
    assert (np.abs(errors) < 3 * np.array(sigmas)).all()
    assert (found["radar.doppler_sign"], found["gamma_max"]) == (spoil.get("sign", 1), 1.25)
    assert output.with_suffix(".png").read_bytes().startswith(b"\x89PNG")
    assert creve("check", bag, "--config", output) == 0


@pytest.mark.parametrize(
    "scenario", [replace(WAVING, speed=0), replace(SCENARIOS["car"], duration=16)], ids=["at rest", "car"]
)
def test_a_rotation_that_the_motion_does_not_reveal_is_not_invented(scenario, tmp_path, capsys):
    bag, output = write(tmp_path, scenario), tmp_path / "found.yaml"
    output.write_text("precious")
    assert creve("calibrate", bag, "--output", output) == 2
    assert "waving the rig" in capsys.readouterr().err
    assert output.read_text() == "precious"
    assert not output.with_suffix(".png").exists()
    assert creve("check", bag, "--config", tmp_path / "true.yaml") == 0


def test_a_height_that_flat_ground_does_not_reveal_is_kept(tmp_path, capsys):
    scenario = replace(
        SCENARIOS["car"], duration=25, speed=6, translation=(1.0, 0.2, 0.5), spells=(), doppler_noise=0.02
    )
    bag = write(tmp_path, scenario, late=0.05)
    assert creve("calibrate", bag, "--config", tmp_path / "true.yaml", "--output", tmp_path / "found.yaml") == 0
    assert read_parameters(tmp_path / "found.yaml")["mounting.translation"][2] == 0.5
    assert "not revealed" in capsys.readouterr().out


def tilted(degrees):
    turned = Rotation.from_euler("y", degrees, degrees=True) * Rotation.from_quat(WAVING.rotation_xyzw)
    return f"mounting.rotation_xyzw={turned.as_quat().tolist()}"


@pytest.mark.parametrize(
    ("changes", "spoil", "setting", "fix"),
    [
        ({}, {}, tilted(6), None),
        ({}, {}, tilted(40), "set mounting.rotation_xyzw="),
        ({}, {}, "mounting.translation=[1,0,0]", "set mounting.translation="),
        ({}, {"sign": -1}, "method=creve", "set radar.doppler_sign=-1"),
        ({}, {"late": 0.1}, "method=creve", "set radar.delay=0."),
        ({}, {"gyro": 57.3}, "method=creve", "set imu.gyro_unit=deg/s"),
        ({}, {"keep": lambda doppler: doppler != 0}, "method=creve", "set `clutterRemoval -1 0`"),
        ({"max_doppler": 1.0, "speed": 1.5}, {}, "radar.max_doppler=0", "set radar.max_doppler=1.0"),
    ],
    ids=["a few degrees", "rotation", "translation", "sign", "delay", "gyro unit", "clutter removal", "wrapping"],
)
def test_check_names_each_fault_with_its_fix(changes, spoil, setting, fix, tmp_path, capsys):
    bag = write(tmp_path, replace(WAVING, duration=10, **changes), **spoil)
    assert creve("check", bag, "--config", tmp_path / "true.yaml", "--set", setting) == bool(fix)
    fixes = re.findall("fix: (.*)", capsys.readouterr().out)
    assert [text[: len(fix)] for text in fixes] == [fix] * bool(fix)
