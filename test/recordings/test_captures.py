"""A TI board's `.dat` capture in the place of a bag."""

import numpy as np
import pytest

from creve_ros.simulator.scenario import Scenario
from creve_ros.simulator.sensors import radar_readings
from simulated_board import packet
from support import columns, creve, read_csv, recording, rms


def test_a_capture_that_is_cut_and_damaged_gives_a_row_for_each_whole_frame(tmp_path, capsys):
    scans = list(radar_readings(Scenario(duration=25, moves_from=-10)))
    packets = [packet(k + 1, round((s.time + 0.004) * 200e6), s.points, s.doppler, 0.004) for k, s in enumerate(scans)]
    packets[0], packets[99], packets[-1] = packets[0][100:], packets[99][:200] + packets[99][230:], packets[-1][:-50]
    (tmp_path / "run.dat").write_bytes(b"".join(packets))
    assert creve("replay", tmp_path / "run.dat", "--output", tmp_path / "out.csv") == 0
    rows, whole = read_csv(tmp_path / "out.csv"), scans[1:99] + scans[100:-1]
    assert columns(rows, "stamp")[:, 0] == pytest.approx([scan.time for scan in whole], abs=1e-6)
    assert rms(columns(rows, "vx", "vy", "vz") - [scan.true_velocity for scan in whole]) < 0.05
    assert "damaged" in capsys.readouterr().err
    assert creve("check", tmp_path / "run.dat") == 0


@pytest.mark.parametrize(("name", "frames"), [("aop_points", 19), ("aop_quiet", 900), ("iwr6843_moving", 101)])
def test_real_captures_are_replayed_and_checked(tmp_path, name, frames):
    capture = recording("ti_uart") / name / "capture.dat"
    assert creve("replay", capture, "--output", tmp_path / "out.csv") == 0
    stamps = columns(read_csv(tmp_path / "out.csv"), "stamp")[:, 0]
    assert np.diff(stamps) == pytest.approx([0.1] * (frames - 1), abs=1e-4)
    assert creve("check", capture) == (name == "aop_quiet")  # which has at most one point in a scan


def test_a_capture_of_sdk_2_is_refused_by_name(tmp_path, capsys):
    assert creve("replay", recording("ti_uart") / "iwr1443_sdk2" / "capture.dat", "--output", tmp_path / "out.csv") == 2
    assert "SDK 2.1.0.4 on an xWR1443" in capsys.readouterr().err
    assert not (tmp_path / "out.csv").exists()


def test_a_file_with_no_frame_is_refused(tmp_path, capsys):
    (tmp_path / "other.dat").write_bytes(bytes(1000))
    assert creve("replay", tmp_path / "other.dat") == 2
    assert "no whole frame" in capsys.readouterr().err


def test_a_capture_in_a_folder_that_is_replayed_cannot_be_the_output(tmp_path, capsys):
    (scan,) = radar_readings(Scenario(duration=0.2))
    (tmp_path / "run.dat").write_bytes(content := packet(1, 1000, scan.points, scan.doppler, 0.004))
    assert creve("replay", tmp_path, "--output", tmp_path / "run.dat") == 2
    assert "already an input" in capsys.readouterr().err
    assert (tmp_path / "run.dat").read_bytes() == content
    assert creve("replay", tmp_path, "--output", tmp_path / "new.mcap") == 2  # which would then be read in its place
    assert not (tmp_path / "new.mcap").exists()
