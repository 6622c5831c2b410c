"""The forms in which a recording's results come out: arrays, a bag, a plot, and all of them smoothed."""

import os
import signal
import subprocess
import sys
import time
from dataclasses import replace

import numpy as np
import pytest
from mcap.reader import make_reader

import creve_ros
from creve_ros import Config, CreveError, Estimator
from creve_ros.commands import replay_plot
from creve_ros.messages.definitions import typestore
from creve_ros.messages.incoming import nanoseconds
from creve_ros.messages.outgoing import TOPICS
from creve_ros.simulator.messages import messages_of, write_bag, write_simulation
from creve_ros.simulator.scenario import SCENARIOS, Scenario, Spell
from creve_ros.simulator.sensors import ImuReading, radar_readings, readings
from several_radars import all_round, messages_of_several
from support import CREVE_COMMAND, columns, creve, read_csv, rms, run_pipeline


def test_the_arrays_are_those_of_the_files(bag, tmp_path):
    files = ["--output", tmp_path / "out.csv", "--tum", tmp_path / "out.tum"]
    assert creve("replay", bag, "--config", bag / "params.yaml", *files) == 0
    rows, result = read_csv(tmp_path / "out.csv"), creve_ros.replay(str(bag), Config.from_file(bag / "params.yaml"))
    ours = np.c_[result.time, result.velocity, result.fused_velocity[:, 2], result.covariance[:, 0, 1]]
    np.testing.assert_allclose(ours, columns(rows, "stamp", "vx", "vy", "vz", "fused_vz", "cov_xy"), rtol=0, atol=1e-6)
    assert [*zip(result.status, result.radar)] == [(row["status"], row["radar"]) for row in rows]
    known = np.isfinite(result.poses[:, 0])
    np.testing.assert_allclose(result.poses[known], np.loadtxt(tmp_path / "out.tum")[:, 1:], atol=1e-6)
    assert (result.calibration, result.findings) == (Scenario().parameters(), ["mounting from parameters"])


def test_a_scan_without_a_result_is_nan_and_bad_input_raises(bag):
    result = creve_ros.replay([bag], {"gate": {"min_snr": 500}})
    assert np.isnan(np.c_[result.velocity, result.fused_covariance[:, 0], result.poses][-10:]).all()
    with pytest.raises(CreveError, match="no bag at"):
        creve_ros.replay(bag / "missing")
    with pytest.raises(CreveError, match="leave out --smooth"):
        creve_ros.replay(bag, {"method": "reve"}, smooth=True)


def test_an_estimator_gives_the_same_poses_and_calibration(bag):
    estimator, poses = Estimator(Config.from_file(bag / "params.yaml")), []
    for reading in readings(Scenario(duration=8, moves_from=1, spells=(Spell("mover", 4, 6),))):
        if isinstance(reading, ImuReading):
            estimator.add_imu(reading.time, reading.acceleration, reading.angular_velocity)
        else:
            poses.append(estimator.add_scan(reading.time, reading.points, reading.doppler).pose)
    result = creve_ros.replay(bag, bag / "params.yaml")
    np.testing.assert_allclose(poses[-1], result.poses[-1], atol=0.01)
    assert estimator.calibration() == result.calibration
    assert (Estimator().add_scan(0, [], []).pose, Estimator().calibration()) == (None, {})


def test_keys_may_be_nested():
    nested = {"radars": ["a"], "a": {"radar": {"delay": 0.1}}, "mounting": {"translation": [1, 2, 3]}, "gate": None}
    dotted = {"radars": ["a"], "a.radar.delay": 0.1, "mounting.translation": [1, 2, 3]}
    assert Config.from_parameters(nested) == Config.from_parameters(dotted)


def test_the_bag_holds_the_nodes_own_messages(bag, tmp_path):
    settings = ["--config", bag / "params.yaml", "--set", "body.translation=[0.1,0,0]"]
    assert creve("replay", bag, *settings, "--bag", tmp_path / "out", "--output", tmp_path / "out.csv") == 0
    found = {}
    with (tmp_path / "out/out.mcap").open("rb") as file:
        for schema, channel, message in make_reader(file).iter_messages():
            assert (schema.encoding, channel.message_encoding) == ("ros2msg", "cdr")
            found.setdefault(channel.topic, []).append(typestore().deserialize_cdr(message.data, schema.name))
    assert set(found) == {
        *(topic.name.replace("~", "/creve") for topic in TOPICS if topic.name != "~/wheel_slip"),
        "/tf",
        "/tf_static",
    }
    rows = [row for row in read_csv(tmp_path / "out.csv") if row["vx"]]
    twists = [(nanoseconds(each.header.stamp) / 1e9, each.twist.twist.linear.x) for each in found["/creve/twist"]]
    np.testing.assert_allclose(twists, columns(rows, "stamp", "vx"), rtol=0, atol=1e-6)
    assert [cloud.width for cloud in found["/creve/static_points"]] == [int(row["inliers"]) for row in rows]
    links = [link for topic in ("/tf", "/tf_static") for link in found[topic][-1].transforms]
    assert [link.header.frame_id for link in links] + ["radar"] == ["odom", *(link.child_frame_id for link in links)]
    assert links[0].transform.translation.x == found["/creve/odom"][-1].pose.pose.position.x
    assert links[2].transform.translation.x == Scenario.translation[0]


@pytest.mark.parametrize(
    ("flag", "name", "words"),
    [("--output", "x.mcap", "--bag"), ("--bag", "old", "already exists"), ("--plot", "x.doc", ".png")],
)
def test_an_output_of_the_wrong_kind_is_refused_and_nothing_is_left(flag, name, words, bag, tmp_path, capsys):
    (tmp_path / "old").mkdir()
    assert creve("replay", bag, flag, tmp_path / name) == 2
    assert words in capsys.readouterr().err
    assert os.listdir(tmp_path) == ["old"]


def test_a_run_that_is_terminated_leaves_nothing_behind(bag, tmp_path):
    os.mkfifo(tmp_path / "pipe")  # which nobody reads, so the run waits
    outputs = ["--output", tmp_path / "out.csv", "--tum", tmp_path / "pipe"]
    with subprocess.Popen([*CREVE_COMMAND, "replay", bag, *outputs]) as process:
        while process.poll() is None and not list(tmp_path.glob(".creve-*/out.csv")):
            time.sleep(0.05)
        process.terminate()
    assert (process.returncode, os.listdir(tmp_path)) == (128 + signal.SIGTERM, ["pipe"])


def test_the_plot_hides_no_data_and_has_no_z_for_a_planar_radar(tmp_path, monkeypatch):
    monkeypatch.setattr(replay_plot, "_MOST_SCANS", 16)
    scenario = replace(SCENARIOS["car"], duration=5, spells=(Spell("empty", 3, 3.1),))
    outputs, _, status = run_pipeline(messages_of(scenario), scenario.parameters())
    plot = replay_plot.RunPlot(tmp_path / "out.png")
    for output in outputs:
        plot.add(output)
    figure = plot.figure(status)
    figure.savefig(tmp_path / "out.png")
    assert [panel.get_ylabel() for panel in figure.axes] == ["vx (m/s)", "vy (m/s)", "", "points", "y (m)"]
    assert len(figure.axes[0].lines[0].get_xdata()) <= 16
    assert "predicted" in [label.get_text() for label in figure.axes[2].get_yticklabels()]
    legends = [panel.get_legend().get_window_extent() for panel in figure.axes if panel.get_legend()]
    assert len(legends) == 3
    assert not any(legend.overlaps(panel.bbox) for legend in legends for panel in figure.axes)


def test_smoothing_starts_calibrated_and_is_better_with_an_honest_covariance(tmp_path, capsys):
    scenario = Scenario(duration=20, seed=3, moves_from=1, imu_rate=100, spells=(Spell("empty", 15, 17),))
    write_simulation(bag := tmp_path / "bag", scenario)
    truth = np.array([scan.true_velocity for scan in radar_readings(scenario)])
    assert creve("replay", bag, "--tum", tmp_path / "out.tum") == 0
    assert "scans, as the mounting was not known yet. With --smooth" in capsys.readouterr().err
    forward, smoothed = creve_ros.replay(bag, scenario.parameters()), creve_ros.replay(bag, smooth=True)
    assert np.isfinite(smoothed.poses[1:]).all()
    assert "radar_only" not in smoothed.status[1:]
    before, after = (result.fused_velocity - truth for result in (forward, smoothed))
    assert rms(after[1:]) < 0.8 * rms(before[1:])
    surprises = [error @ np.linalg.solve(own, error) for error, own in zip(after, smoothed.fused_covariance)]
    assert np.mean(np.less(surprises, 7.815)) > 0.9
    assert smoothed.fused_covariance[168].trace() < forward.fused_covariance[168].trace() / 4  # late in the gap
    assert smoothed.calibration["mounting.translation"] == pytest.approx(scenario.translation, abs=0.03)
    assert [text for text in smoothed.findings if "mounting from" in text] == ["mounting from self-calibration"]


def test_radars_that_have_no_names_are_smoothed_too(tmp_path):
    radars = all_round(Scenario(duration=12, moves_from=-10, imu_rate=100), "ab")
    write_bag(tmp_path / "bag", (sent._replace(topic="") for sent in messages_of_several(radars)))
    result = creve_ros.replay(tmp_path / "bag", smooth=True)
    assert set(result.radar) == set(result.calibration["radars"]) == {"a", "b"}
    assert np.mean(result.status == "ok") > 0.95


def test_a_table_that_cannot_be_finished_leaves_the_other_outputs_as_they_were(bag, tmp_path):
    (plot := tmp_path / "old.png").write_text("old")
    outputs = "--output", "/dev/full", "--plot", plot, "--bag", tmp_path / "new"
    assert creve("replay", bag, "--duration", 1, *outputs) == 2
    assert ([each.name for each in tmp_path.iterdir()], plot.read_text()) == (["old.png"], "old")


def test_standard_output_that_is_appended_to_a_file_leaves_what_that_held(tmp_path):
    (path := tmp_path / "all.csv").write_text("old\n")
    write = "from creve_ros.staging import Path, staged\nwith staged(Path('/dev/stdout')) as new: new.write_text('new')"
    with path.open("a") as file:
        subprocess.run([sys.executable, "-c", write], stdout=file, check=True)
    assert path.read_text() == "old\nnew"
