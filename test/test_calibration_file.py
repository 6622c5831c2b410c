"""What has been verified is remembered for the next start, and the file can never stop or mislead the estimator."""

import re
import shutil
from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from creve_ros import Config
from creve_ros.calibration_file import CalibrationFile, command_path, node_path
from creve_ros.commands import replay
from creve_ros.config import all_under
from creve_ros.core.calibration.advice import degrees_between
from creve_ros.core.calibration.motion import verdicts
from creve_ros.messages.incoming import Kind
from creve_ros.parameter_file import format_parameters, read_parameters
from creve_ros.pipeline.pipeline import Pipeline
from creve_ros.simulator.messages import EPOCH, Sent, messages_of, write_bag
from creve_ros.simulator.scenario import SCENARIOS, Scenario
from several_radars import all_round, messages_of_several
from support import creve, errors_of, records_of, rms, spoilt, transforms

FIRST = Scenario(duration=22, moves_from=1, imu_rate=100, rotation_xyzw=(0.5, -0.7, 0.1, 0.5))
SECOND = replace(FIRST, seed=1, moves_from=2)
BRIEF = replace(SECOND, duration=3)
ROTATION = "mounting.rotation_xyzw"


def start(path, messages, parameters=None):
    """One run with that file: its outputs and its log."""
    outputs, log, parameters = [], [], parameters or {}
    file = CalibrationFile(path, parameters.keys(), log.append)
    config = Config.from_parameters(parameters)
    file.update(replay.run(records_of(messages), config, outputs.append, log.append, file.remembered))
    return outputs, " | ".join(f"{finding.level.name} {finding.text}" for finding in log)


def first_pose(outputs):
    return next(((output.stamp - EPOCH) / 1e9 for output in outputs if output.pose), None)


@pytest.fixture(scope="module")
def first_run(tmp_path_factory):
    path = tmp_path_factory.mktemp("first") / "new" / "creve.yaml"
    return path, *start(path, spoilt(FIRST, late=lambda _: 0.06))


@pytest.fixture
def path(first_run, tmp_path):
    """A copy of the file that the first run has left."""
    return shutil.copy(first_run[0], tmp_path / "creve.yaml")


def test_the_first_run_leaves_a_parameter_file_with_better_values_than_it_first_logged(first_run):
    path, outputs, log = first_run
    kept = Config.from_parameters(read_parameters(path))
    logged = [float(word) for word in re.search(rf"{ROTATION}: \[(.*?)\]", log)[1].split(",")]
    assert degrees_between(kept.mounting.rotation_xyzw, FIRST.rotation_xyzw) < 0.8
    assert degrees_between(kept.mounting.rotation_xyzw, FIRST.rotation_xyzw) < degrees_between(
        logged, FIRST.rotation_xyzw
    )
    assert kept.mounting.translation == pytest.approx(FIRST.translation, abs=0.02)
    assert kept.radar.delay == pytest.approx(0.06, abs=0.005)
    assert first_pose(outputs) > 4
    assert [each.name for each in path.parent.iterdir()] == ["creve.yaml"]


def test_the_second_start_has_odometry_at_once_and_no_warning(path):
    outputs, log = start(path, spoilt(SECOND, late=lambda _: 0.06))
    assert first_pose(outputs) < 0.5
    assert log == "OK mounting from calibration_file"
    assert np.mean([output.status in ("ok", "still") for output in outputs]) > 0.9
    assert degrees_between(read_parameters(path)[ROTATION], FIRST.rotation_xyzw) < 0.8


@pytest.mark.parametrize("degrees", [25, 90, 180])
def test_values_from_before_the_radar_was_moved_do_no_harm_and_are_replaced(path, degrees):
    turned = Rotation.from_euler("z", degrees, degrees=True) * Rotation.from_quat(FIRST.rotation_xyzw)
    moved = replace(SECOND, rotation_xyzw=tuple(turned.as_quat().tolist()), translation=(-0.2, 0.2, 0.0))
    (stale, log), (fresh, _) = (start(each, spoilt(moved, late=lambda _: 0.06)) for each in (path, None))
    assert rms(errors_of(stale, moved)[2:]) < 1.05 * rms(errors_of(fresh, moved)[2:])
    assert degrees_between(read_parameters(path)[ROTATION], moved.rotation_xyzw) < 1.5
    assert read_parameters(path)["mounting.translation"] == pytest.approx(moved.translation, abs=0.04)
    assert int(re.search(r"WARN the radar has turned by (\d+) degrees", log)[1]) == pytest.approx(degrees, abs=5)


def test_a_moved_radar_whose_new_rotation_is_only_roughly_known_has_no_mounting(path, monkeypatch):
    monkeypatch.setattr(verdicts, "is_observable", lambda fit, name: False)
    moved = replace(SECOND, duration=14, rotation_xyzw=(0.0, 0.0, 0.7071068, 0.7071068))
    outputs, log = start(path, spoilt(moved, late=lambda _: 0.06))
    assert "WARN the radar has turned since its mounting was learned" in log
    assert {(output.status, output.mounting, output.pose) for output in outputs[-20:]} == {("radar_only", None, None)}
    assert not read_parameters(path).keys() & {ROTATION, "mounting.translation"}


def test_a_new_delay_replaces_a_trigger_offset(tmp_path):
    (path := tmp_path / "creve.yaml").write_text(format_parameters({"radar.trigger_offset": 0.02}))
    start(path, spoilt(replace(FIRST, duration=16), late=lambda _: 0.06), FIRST.parameters())
    assert read_parameters(path).keys() & {"radar.delay", "radar.trigger_offset"} == {"radar.delay"}


def test_a_wheeled_robot_is_remembered_too(tmp_path):
    scenario, wheeled = replace(SCENARIOS["robot"], duration=45), {"platform": "wheeled"}
    start(path := tmp_path / "creve.yaml", messages_of(scenario), wheeled)
    assert degrees_between(read_parameters(path)[ROTATION], scenario.rotation_xyzw) < 3
    outputs, log = start(path, messages_of(replace(scenario, seed=1, duration=15)), wheeled)
    assert (first_pose(outputs) < 0.5, log) == (True, "OK mounting from calibration_file")


def test_a_start_that_tests_nothing_leaves_the_file_alone(path):
    before = path.stat().st_ino, path.read_text()
    start(path, messages_of(replace(BRIEF, speed=0)))
    assert (path.stat().st_ino, path.read_text()) == before


def test_parameters_and_tf_take_precedence(path):
    other = (0.0, 0.0, 0.0, 1.0)
    on_tf = Sent(Kind.TRANSFORMS, 0, transforms(("imu_link", "radar", (1, 2, 3), other)))
    for messages, parameters in (([], {"mounting.translation": [1, 2, 3]}), ([on_tf], {})):
        last = start(path, [*messages, *messages_of(replace(BRIEF, speed=0))], parameters)[0][-1]
        assert (last.mounting.translation.to_array().tolist(), last.mounting.rotation.trace()) == ([1, 2, 3], 3)
    stamps = [start(path, messages_of(BRIEF), given)[0][5].stamp for given in ({"radar.delay": 0.0}, {})]
    assert (stamps[0] - stamps[1]) / 1e9 == pytest.approx(0.06, abs=0.005)


@pytest.mark.parametrize("parameters", [{"radar.frame_id": "rear"}, {"imu.topic": "/camera/imu"}])
def test_a_file_for_other_sensors_gets_a_warning_and_is_saved_before_it_is_replaced(path, parameters):
    before = path.read_text()
    outputs, log = start(path, messages_of(replace(SECOND, duration=14)), parameters)
    assert log.count("WARN calibration_file is not used, as it is for other sensors") == 1
    assert first_pose(outputs) > 4
    assert parameters.items() <= read_parameters(path).items()
    assert path.with_name("creve.yaml.bak").read_text() == before


@pytest.mark.parametrize(
    "content",
    [
        b"",
        b"\0\1\2",
        b"{[",
        b"- 1",
        *(format_parameters({ROTATION: q}).encode() for q in ([0] * 4, [np.nan] * 4, "up")),
    ],
)
def test_a_file_that_is_unreadable_gets_a_warning_and_is_not_lost(tmp_path, content):
    (path := tmp_path / "creve.yaml").write_bytes(content)
    outputs, log = start(path, messages_of(BRIEF))
    assert log.startswith(f"WARN calibration_file is not used, and the calibration is learned anew: {path}")
    assert outputs[-1].status == "radar_only"
    CalibrationFile(path, (), lambda finding: None).forget()
    assert [(each.name, each.read_bytes()) for each in tmp_path.iterdir()] == [("creve.yaml.bak", content)]


@pytest.mark.parametrize("name", ["file/creve.yaml", "folder"])
def test_a_place_that_cannot_be_written_gets_a_warning(tmp_path, name):
    (tmp_path / "file").touch()
    (tmp_path / "folder").mkdir()
    outputs, log = start(tmp_path / name, messages_of(replace(FIRST, duration=12)))
    assert log.count("WARN the calibration is not kept") == 1
    assert outputs[-1].status == "ok"
    assert sorted(each.name for each in tmp_path.rglob("*")) == ["file", "folder"]


def test_a_write_that_fails_half_way_leaves_the_old_file(path, monkeypatch):
    def full(_):
        raise OSError(28, "No space left on device")

    before = path.read_text()
    monkeypatch.setattr("os.fsync", full)
    assert "No space left" in start(path, spoilt(replace(SECOND, translation=(0.05, 0, 0)), late=lambda _: 0.06))[1]
    assert [each.read_text() for each in path.parent.iterdir()] == [before]


def test_several_radars_are_each_remembered(tmp_path):
    radars, path = all_round(replace(FIRST, duration=16), ["front", "rear"]), tmp_path / "creve.yaml"
    stream = [sent._replace(topic="") for sent in messages_of_several(radars)]
    start(path, stream)
    assert read_parameters(path)["rear.mounting.translation"] == pytest.approx(radars["rear"].translation, abs=0.05)
    outputs, log = start(path, stream[:400])
    assert {output.radar for output in outputs[-4:] if output.mounting} == set(radars)
    assert "WARN" not in log


def test_a_radar_that_is_absent_and_an_imu_that_is_silent_keep_their_entries(tmp_path):
    mounted = {ROTATION: [0.0, 0.0, 0.0, 1.0], "mounting.translation": [0.1, 0.2, 0.3]}
    before = {
        "radars": ["front", "rear"],
        "imu.frame_id": "gx5",
        "front.radar.frame_id": "radar",
        "rear.radar.frame_id": "rear",
    }
    before |= all_under("front", mounted) | all_under("rear", mounted)
    (path := tmp_path / "creve.yaml").write_text(format_parameters(before))
    flipped = spoilt(replace(FIRST, duration=10, persistent=True), lambda rows, _: rows * [1, 1, 1, -1])
    start(path, [sent for sent in flipped if sent.kind is Kind.CLOUD])
    after = read_parameters(path)
    assert after["front.radar.doppler_sign"] == -1
    assert {**before, "radars": after["radars"]}.items() <= after.items()
    assert [each.name for each in tmp_path.iterdir()] == ["creve.yaml"]


def test_a_correction_that_is_taken_back_leaves_the_file(tmp_path):
    scenario, signs = replace(FIRST, duration=22, persistent=True), []
    stream = spoilt(scenario, lambda rows, scan: rows * [1, 1, 1, -1 if scan.time < 10 else 1])
    file = CalibrationFile(path := tmp_path / "creve.yaml", (), lambda finding: None)
    pipeline = Pipeline(Config.from_parameters(scenario.parameters()), lambda output: None)
    for part in (stream[:1000], stream[1000:]):
        file.update(replay.feed(pipeline, records_of(part)))
        signs.append(read_parameters(path).get("radar.doppler_sign"))
    assert signs == [-1, None]


def test_a_given_mounting_of_which_one_part_is_refined_is_kept_whole(tmp_path):
    given = {**FIRST.parameters(), "mounting.translation": [0.25, -0.05, 0.08]}
    start(path := tmp_path / "creve.yaml", messages_of(replace(FIRST, duration=14)), given)
    assert read_parameters(path)[ROTATION] == given[ROTATION]
    assert read_parameters(path)["mounting.translation"] == pytest.approx(FIRST.translation, abs=0.02)


def test_a_file_with_other_settings_is_read_but_never_changed(tmp_path):
    (path := tmp_path / "params.yaml").write_text(mine := format_parameters({**FIRST.parameters(), "publish_tf": True}))
    outputs, log = start(path, messages_of(BRIEF))
    assert CalibrationFile(path, (), (told := []).append).forget()
    assert "the next start uses its values again" in told[-1].text
    assert (first_pose(outputs) < 0.5, "is only read" in log, path.read_text()) == (True, True, mine)


def test_the_node_has_a_file_of_its_own_and_the_command_only_one_that_is_named(ros_home, monkeypatch):
    assert node_path(Config(), "/rover/creve") == ros_home / "creve" / "rover" / "creve.yaml"
    assert command_path(Config()) is None
    for off in ({"calibration_file": ""}, {"self_calibration": False}, {"method": "reve"}):
        assert node_path(Config.from_parameters(off), "/creve") is None
    monkeypatch.delenv("ROS_HOME")
    monkeypatch.setenv("HOME", "/home/someone")
    assert str(node_path(Config(), "/creve")) == "/home/someone/.ros/creve/creve.yaml"


@pytest.mark.long
def test_replay_keeps_a_file_that_is_named_and_check_starts_from_it(tmp_path, ros_home, capsys):
    write_bag(bag := tmp_path / "bag", messages_of(replace(FIRST, duration=14)))
    named = ("--set", f"calibration_file={tmp_path / 'kept.yaml'}")
    for arguments, is_late in (((), True), (named, True), (named, False)):
        assert creve("replay", bag, "--tum", tmp_path / "path.tum", *arguments) == 0
        assert (np.loadtxt(tmp_path / "path.tum")[0, 0] - EPOCH / 1e9 > 3) == is_late
    assert (creve("check", bag), creve("check", bag, *named)) == (1, 0)
    assert list(ros_home.iterdir()) == []
    assert creve("replay", bag, "--output", tmp_path / "kept.yaml", *named) == 2
    assert "already an input or output" in capsys.readouterr().err
