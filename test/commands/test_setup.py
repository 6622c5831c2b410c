"""`creve calibrate` and `creve check` on simulated rigs."""

import re
from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from creve_ros.commands.check import Report
from creve_ros.config import SPECS
from creve_ros.messages.incoming import Kind
from creve_ros.parameter_file import format_parameters, read_parameters
from creve_ros.simulator.messages import EPOCH, write_bag
from creve_ros.simulator.scenario import SCENARIOS, Scenario, Spell
from several_radars import all_round, messages_of_several
from support import creve, spoilt

WAVING = Scenario(duration=16, moves_from=1, imu_rate=100, rotation_xyzw=(0.5, -0.7, 0.1, 0.5))


def write(folder, scenario, late=0.0, offset=0, sign=1, keep=np.isfinite):
    """Clouds are stamped and arrive `late`; `offset` only moves their clock."""
    stream = spoilt(scenario, lambda table, _: table[keep(table[:, 3])] * [1, 1, 1, sign], late=lambda _: late)
    for message in (record.message for record in stream if record.kind is Kind.CLOUD):
        message.header.stamp.sec += offset
    write_bag(folder / "bag", stream)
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
@pytest.mark.long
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
    assert "along all three axes" in capsys.readouterr().err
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
    assert "not observable" in capsys.readouterr().out


@pytest.mark.parametrize(("seed", "sign"), [(0, 1), (1, -1)])
def test_an_ordinary_drive_calibrates_a_wheeled_robot(seed, sign, tmp_path, capsys):
    scenario, output = replace(SCENARIOS["robot"], seed=seed), tmp_path / "found.yaml"
    bag = write(tmp_path, scenario, late=0.06, sign=sign)
    assert creve("calibrate", bag, "--set", "platform=wheeled", "--output", output) == 0
    found = read_parameters(output)
    turn = Rotation.from_quat(found["mounting.rotation_xyzw"]) * Rotation.from_quat(scenario.rotation_xyzw).inv()
    assert np.degrees(turn.magnitude()) < 2
    assert np.hypot(*np.subtract(found["mounting.translation"], scenario.translation)[:2]) < 0.1
    assert (found["radar.delay"], found["radar.doppler_sign"]) == (pytest.approx(0.06, abs=0.02), sign)
    assert "never shows the height" in capsys.readouterr().out


@pytest.mark.long
def test_calibration_saves_a_file_whose_other_settings_it_would_replace(tmp_path, capsys):
    bag, output = write(tmp_path, replace(WAVING, duration=15)), tmp_path / "params.yaml"
    output.write_text(mine := "/**:\n  ros__parameters: {publish_tf: true}\n")
    for is_first in (True, False):
        assert creve("calibrate", bag, "--output", output) == 0
        assert ("params.yaml.bak" in capsys.readouterr().out) == is_first
        assert (tmp_path / "params.yaml.bak").read_text() == mine


def test_check_faults_scans_that_never_have_enough_points(tmp_path, capsys):
    bag = write(tmp_path, replace(WAVING, duration=5, moves_from=-10), keep=lambda doppler: np.arange(len(doppler)) < 1)
    assert creve("check", bag, "--config", tmp_path / "true.yaml") == 1
    assert "no scan gave a velocity\n         fix: lower the radar's detection" in capsys.readouterr().out


def test_check_tolerates_a_few_degrees_and_says_what_it_verified(tmp_path, capsys):
    turned = Rotation.from_euler("y", 6, degrees=True) * Rotation.from_quat(WAVING.rotation_xyzw)
    setting = f"mounting.rotation_xyzw={turned.as_quat().tolist()}"
    assert creve("check", write(tmp_path, WAVING), "--config", tmp_path / "true.yaml", "--set", setting) == 0
    assert re.search(r"No fault found.\nVerified: Doppler's sign.*the delay.$", capsys.readouterr().out)


def test_check_vouches_for_nothing_at_rest(tmp_path, capsys):
    assert creve("check", write(tmp_path, replace(WAVING, speed=0)), "--config", tmp_path / "true.yaml") == 0
    report = capsys.readouterr().out
    assert "No fault found" not in report
    assert "Verified: nothing.\nNot verified: Doppler's sign" in report


def test_check_finds_clutter_removal(tmp_path, capsys):
    bag = write(tmp_path, WAVING, keep=lambda doppler: doppler != 0)
    assert creve("check", bag, "--config", tmp_path / "true.yaml") == 1
    assert "fix: set `clutterRemoval -1 0`" in capsys.readouterr().out


@pytest.mark.parametrize("scenario", [replace(SCENARIOS["robot"], duration=40), WAVING], ids=["robot", "waving"])
def test_check_suggests_wheels_where_the_motion_fits(scenario, tmp_path, capsys):
    assert creve("check", write(tmp_path, scenario), "--config", tmp_path / "true.yaml") == 0
    assert ("set platform=wheeled for" in capsys.readouterr().out) == (scenario is not WAVING)


def test_a_height_that_no_drive_can_test_does_not_keep_check_from_passing_the_set_up():
    report = Report(tested={"the rotation": "verified", "the height": "not verified"})
    assert str(report).startswith("No fault found.")


def test_check_faults_wheels_on_a_rig_that_flies_even_once_it_has_landed(tmp_path, capsys):
    bag = write(tmp_path, replace(WAVING, duration=45, moves_until=25))
    assert creve("check", bag, "--config", tmp_path / "true.yaml", "--set", "platform=wheeled") == 1
    assert re.findall("fix: (.*)", capsys.readouterr().out) == ["set platform=free"]


@pytest.mark.long
def test_several_radars_are_calibrated_and_checked_each_by_its_name(tmp_path, capsys):
    radars, output = all_round(replace(WAVING, duration=20), ["front", "rear"]), tmp_path / "found.yaml"
    write_bag(bag := tmp_path / "bag", messages_of_several(radars))
    topics = ["radars=[front,rear]", "front.radar.topic=/front/points", "rear.radar.topic=/rear/points"]
    assert creve("calibrate", bag, "--output", output, "--set", *topics) == 0
    for name, radar in radars.items():
        assert read_parameters(output)[f"{name}.mounting.translation"] == pytest.approx(radar.translation, abs=0.05)
    assert creve("check", bag, "--config", output) == 0
    assert creve("check", bag, "--config", output, "--set", "rear.radar.delay=0.2") == 1
    assert re.findall(r"fix: set ([\w.]+)", capsys.readouterr().out) == ["rear.radar.delay"]


@pytest.mark.parametrize("given", [True, False], ids=["given", "learned"])
def test_check_says_one_thing_of_each_part_and_calls_it_by_its_parameter(given, tmp_path, capsys):
    arguments = ("--config", tmp_path / "true.yaml") if given else ()
    assert creve("check", write(tmp_path, replace(SCENARIOS["robot"], duration=30), late=0.1), *arguments) == 1
    report = capsys.readouterr().out
    table = dict(re.findall(r"^ {9}(\w+\.\w+) +(.*)", report, re.MULTILINE))
    assert table.keys() <= SPECS.keys()
    assert (table["mounting.rotation_xyzw"], table["radar.delay"]) == (
        ("verified", "wrong") if given else ("learned",) * 2
    )
    parts = ", ".join(re.findall(r"^(?:Verified|Learned|Wrong|Not verified): (.*)\.$", report, re.MULTILINE)).split(
        ", "
    )
    assert len(set(parts)) == len(parts) >= 6


@pytest.mark.parametrize(
    ("kind", "words", "code"), [(Kind.CLOUD, "note   the radar", 0), (Kind.IMU, "FAULT  the IMU", 1)]
)
def test_check_tells_of_a_drop_out(kind, words, code, tmp_path, capsys):
    write(tmp_path, WAVING)
    stream = [sent for sent in spoilt(WAVING) if sent.kind is not kind or not 8 < (sent.arrival - EPOCH) / 1e9 < 11]
    write_bag(tmp_path / "gaps", stream)
    assert creve("check", tmp_path / "gaps", "--config", tmp_path / "true.yaml") == code
    assert re.search(rf"{words} drops out once: the longest gap is 3\.\d s, at 8 s", capsys.readouterr().out)


def test_check_faults_a_bag_of_which_replay_rejects_the_scans(tmp_path, capsys):
    rng = np.random.default_rng(0)
    junk = spoilt(
        replace(WAVING, points=7, duration=8), lambda rows, _: np.c_[rows[:, :3], rng.uniform(-9, 9, len(rows))]
    )
    write_bag(tmp_path / "bag", [sent for sent in junk if sent.kind is Kind.CLOUD])
    assert creve("check", tmp_path / "bag") == 1
    assert re.search(r"FAULT  only \d of 79 scans give a velocity", capsys.readouterr().out)
