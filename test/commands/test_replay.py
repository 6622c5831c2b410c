import re
import shutil

import numpy as np
import pytest

from creve_ros.config import METHODS
from creve_ros.messages.incoming import Kind
from creve_ros.simulator.messages import messages_of, write_bag
from creve_ros.simulator.scenario import SCENARIOS, Scenario
from support import columns, creve, errors_against, packed_cloud, read_csv, rms

COLUMNS = (
    "stamp,vx,vy,vz,cov_xx,cov_xy,cov_xz,cov_yy,cov_yz,cov_zz,"
    "fused_vx,fused_vy,fused_vz,status,points,inliers,compute_us,radar,wheel_slip"
)


def test_it_writes_a_row_a_scan_and_a_trajectory(bag, tmp_path, capsys):
    out, tum = tmp_path / "out.csv", tmp_path / "out.tum"
    assert creve("replay", bag, "--config", bag / "params.yaml", "--output", out, "--tum", tum) == 0
    rows = read_csv(out)
    assert ",".join(rows[0]) == COLUMNS
    assert [row["stamp"] for row in rows] == [row["stamp"] for row in read_csv(bag / "truth.csv")]
    assert re.fullmatch(r"\d+\.\d{9}", rows[0]["stamp"])
    assert rms(errors_against(bag / "truth.csv", columns(rows, "stamp")[:, 0], columns(rows, "vx", "vy", "vz"))) < 0.05
    assert "79 scans on /radar/points" in capsys.readouterr().out
    end, truth = np.loadtxt(tum)[-1], np.loadtxt(bag / "truth.tum")
    assert np.linalg.norm(end[1:4] - truth[np.searchsorted(truth[:, 0], end[0]), 1:4]) < 0.15


@pytest.mark.parametrize("method", METHODS[1:])
def test_methods_without_a_filter_repeat_the_velocity_as_fused(bag, tmp_path, method):
    assert (
        creve("replay", bag, "--config", bag / "params.yaml", "--method", method, "--output", tmp_path / "o.csv") == 0
    )
    rows = read_csv(tmp_path / "o.csv")
    np.testing.assert_array_equal(columns(rows, "vx", "vy", "vz"), columns(rows, "fused_vx", "fused_vy", "fused_vz"))


def test_scans_without_an_estimate_have_empty_cells(bag, tmp_path, capsys):
    assert (
        creve("replay", bag, "--set", "gate.min_range=500", "gate.max_range=600", "--output", tmp_path / "o.csv") == 0
    )
    assert {(row["vx"], row["cov_zz"], row["status"]) for row in read_csv(tmp_path / "o.csv")} == {("", "", "rejected")}
    assert capsys.readouterr().err.count("no mounting") == 1


@pytest.mark.parametrize(
    ("arguments", "text"),
    [
        (["--set", "radar.dealy=0.1"], "did you mean 'radar.delay'"),
        (["--set", "radar.delay"], "NAME=VALUE"),
        (["--set", "radar.topic=/nope"], "/radar/points"),
        (["--set", "radar.doppler_field=speed"], "velocity"),
        (["--config", "missing.yaml"], "missing.yaml"),
        (["--tum", "trajectory.tum", "--set", "self_calibration=false"], "mounting"),
        (["--tum", "no/such/folder.tum"], "cannot write"),
        (["--tum", "out.csv"], "another name"),
    ],
)
def test_a_failed_run_says_why_in_one_message_and_leaves_the_old_output(
    bag, tmp_path, monkeypatch, capsys, arguments, text
):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "out.csv").write_text("precious")
    assert creve("replay", bag, "--output", "out.csv", *arguments) == 2
    (error,) = [line for line in capsys.readouterr().err.splitlines() if not line.startswith("warning")]
    assert text in error
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [("out.csv", "precious")]


def test_the_bag_cannot_be_overwritten(bag, tmp_path):
    file = shutil.copytree(bag, tmp_path / "bag") / "bag.mcap"
    assert creve("replay", file.parent, "--output", file) == creve("replay", file, "--output", file) == 2
    assert file.read_bytes() == (bag / "bag.mcap").read_bytes()


def test_a_bag_without_doppler_is_an_error_for_replay_and_a_fault_for_check(tmp_path, capsys):
    stream = [
        record._replace(message=packed_cloud(record.message.header, "x y z intensity", {"x": [1.0]}))
        for record in messages_of(Scenario(duration=1))
        if record.kind is Kind.CLOUD
    ]
    write_bag(tmp_path / "bag", stream)
    assert (creve("replay", tmp_path / "bag"), creve("check", tmp_path / "bag")) == (2, 1)
    assert all(text.count("no Doppler") == 1 for text in capsys.readouterr())


@pytest.mark.parametrize("name", SCENARIOS)
def test_every_scenario_can_be_written_but_never_over_another(name, tmp_path):
    assert creve("simulate", tmp_path / "bag", "--scenario", name, "--duration", 1) == 0
    assert creve("replay", tmp_path / "bag", "--config", tmp_path / "bag" / "params.yaml") == 0
    assert creve("simulate", tmp_path / "bag") == 2


def test_start_and_duration_pick_a_part(bag, tmp_path, capsys):
    assert creve("replay", bag, "--start", 2, "--duration", 3, "--output", tmp_path / "o.csv") == 0
    assert [row["stamp"][9:13] for row in read_csv(tmp_path / "o.csv")] == [f"{k / 10:.2f}" for k in range(20, 50)]
    assert creve("replay", bag, "--start", 99) == 2
    assert "--start" in capsys.readouterr().err
