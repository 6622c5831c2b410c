from pathlib import Path

import pytest

from creve_ros import Config, CreveError
from creve_ros.config import by_radar
from creve_ros.parameter_file import NoSectionError, format_parameters, ours, parse_assignment, read_parameters

EXPECTED = Config.from_parameters({"radar.delay": 0.1, "mounting.translation": [1.0, 0.0, 0.5]})
BODY = "{ros__parameters: {radar.delay: 0.1, mounting: {translation: [1, 0, 0.5]}}}"


def load(tmp_path, text, node=None, encoding="utf-8"):
    (tmp_path / "p.yaml").write_bytes(text.encode(encoding))
    return Config.from_parameters(ours(read_parameters(tmp_path / "p.yaml", node)))


@pytest.mark.parametrize("node", [None, "/robot/creve"])
@pytest.mark.parametrize(
    "text",
    [
        f"/**: {BODY}",
        f"creve: {BODY}",
        f"/robot/creve: {BODY}",
        f"robot: {{creve: {BODY}}}",
        f"/**/creve: {BODY}\nekf: {{ros__parameters: {{frequency: 30}}}}",
        f"creve: {BODY}\n/**: {{ros__parameters: {{radar.delay: 0.3, use_sim_time: true}}}}",
        "\ufeff/**:\r\n  ros__parameters:\r\n    radar:\r\n      delay: 1e-1\r\n      frame_id:\r\n    gate:\r\n"
        "    mounting.translation: !!python/tuple\r\n    - 1\r\n    - 0\r\n    - .5\r\n",
    ],
)
def test_files_as_people_and_launch_write_them(tmp_path, text, node):
    assert load(tmp_path, text, node) == EXPECTED


@pytest.mark.parametrize("encoding", ["utf-16", "cp1252"])
def test_other_encodings(tmp_path, encoding):
    assert load(tmp_path, f"# 15\N{DEGREE SIGN} down\n/**: {BODY}", encoding=encoding) == EXPECTED


def test_another_robots_section_is_not_ours(tmp_path):
    with pytest.raises(NoSectionError):
        load(tmp_path, f"/other/creve: {BODY}", "/robot/creve")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("radar: {delay: 0.1}", "no 'ros__parameters'"),
        ("/**:\n\tros__parameters: {}", "line 2"),
        ("/**:\n  ros__parameters:\n    method: reve\n    method: rave", "line 4: 'method' is given twice"),
        ("/**:\n  ros__parameters:\n  method: reve", "indent it further"),
        (f"/a/creve: {BODY}\n/b/creve: {BODY}", "/a/creve and /b/creve"),
        ("creve: {ros__parameters: {mounting: {rotation_xyz: [0, 0, 0, 1]}}}", "did you mean 'mounting.rotation_xyzw'"),
        ("creve: {ros__parameters: {delay: 0.1}}", "did you mean 'radar.delay'"),
    ],
)
def test_a_bad_file_is_explained(tmp_path, text, message):
    with pytest.raises(CreveError, match=message):
        load(tmp_path, text)


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("method", "ransac"),
        ("gamma_min", -1),
        ("gamma_min", 5),
        ("gamma_max", [1, 2]),
        ("gamma_max", True),
        ("radar.delay", float("nan")),
        ("radar.delay", "0,1"),
        ("radar.doppler_sign", 0),
        ("radar.topic", 3),
        ("gate.min_range", 2000),
        ("mounting.rotation_xyzw", [0, 0, 0, 0]),
        ("mounting.translation", 1.0),
    ],
)
def test_a_bad_value_is_refused_by_name(name, value):
    with pytest.raises(CreveError, match=f"'{name}'"):
        Config.from_parameters({name: value})


def test_one_gamma_stands_for_three_and_every_value_survives_a_file(tmp_path):
    config = EXPECTED.updated(
        dict(map(parse_assignment, ["gamma_max=2", "radar.frame_id:=007", "radar.forward_axis=y"]))
    )
    assert (config.gamma_max, config.radar.frame_id) == ((2.0, 2.0, 2.0), "007")
    assert load(tmp_path, format_parameters(config.parameters())) == config


def test_the_presets_load():
    folder = Path(__file__).parents[1] / "config"
    presets = {
        path.stem: Config.from_parameters(read_parameters(path))
        for path in folder.glob("*.yaml")
        if "ekf" not in path.stem
    }
    gammas = {
        name: (presets[name].gamma_min[0], presets[name].gamma_max[0]) for name in ("irs", "irs_fast", "coloradar")
    }
    assert gammas == {"irs": (0.01, 0.75), "irs_fast": (0.01, 1.25), "coloradar": (0.04, 2.0)}


@pytest.mark.parametrize(
    "text",
    [
        "/**: {ros__parameters: {radar.delay: 0.1, name: rover, frame_id: a, imu_topic: a, wheel: {radius: 1}}}",
        "/**: {ros__parameters: {radar.delay: 0.1}, imu: {ros__parameters: {port: usb}}}",
        "/**: {ros__parameters: {radar.delay: 0.1}}\nekf: {ros__parameters: {rate: 1, rate: 2}}",
    ],
    ids=["foreign names", "a node called imu", "another node's duplicate"],
)
def test_what_is_meant_for_other_nodes_stops_nothing(tmp_path, text):
    assert load(tmp_path, text, "/creve") == Config.from_parameters({"radar.delay": 0.1})


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("{platfrom: wheeled}", "did you mean 'platform'"),
        ("{odom_frame: odom}", "did you mean 'odom_frame_id'"),
        ("{front.radar.delay: 0.1}", "add 'front' to the parameter 'radars'"),
    ],
)
def test_a_near_miss_is_an_error_in_our_own_section_and_a_warning_in_a_shared_one(tmp_path, text, message):
    with pytest.raises(CreveError, match=message):
        load(tmp_path, f"creve: {{ros__parameters: {text}}}", "/creve")
    (tmp_path / "p.yaml").write_text(f"/**: {{ros__parameters: {text}}}")
    warnings = []
    assert ours(read_parameters(tmp_path / "p.yaml", "/creve"), warn=warnings.append) == {}
    assert message in warnings[0]


def test_a_named_radar_overrides_the_top_level_and_survives_a_file(tmp_path):
    config = EXPECTED.updated({"radars": ["front", "rear"], "rear.radar.delay": 0.2, "rear.gate.min_range": 1})
    assert [(own.radar.delay, own.gate.min_range) for own in by_radar(config).values()] == [(0.1, 0.25), (0.2, 1.0)]
    assert load(tmp_path, format_parameters(config.parameters())) == config
