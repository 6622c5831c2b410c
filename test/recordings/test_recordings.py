"""Real recordings, where they are at hand."""

import numpy as np
import pytest

from creve_ros.parameter_file import read_parameters
from support import columns, creve, errors_against, read_csv, recording, rms

WRONG_ROTATION = "mounting.rotation_xyzw=[0.923218, 0.375993, -0.026783, -0.074697]"


def arguments(name):
    folder = recording(name)
    return next(folder.glob("*.bag"), folder / "bag"), "--config", folder / "params.yaml"


def replay(name, tmp_path, *more):
    assert creve("replay", *arguments(name), "--output", tmp_path / "out.csv", *more) == 0
    rows = read_csv(tmp_path / "out.csv")
    return columns(rows, "stamp")[:, 0], columns(rows, "vx", "vy", "vz")


@pytest.mark.parametrize(
    ("name", "method", "limit"),
    [
        ("ti_walk", "creve_paper", 0.06),
        ("ti_walk", "creve", 0.03),
        ("ti_crowd", "creve", 0.04),
        ("handheld_crowd", "creve", 0.055),
        ("car_0796_left", "creve", 0.5),
    ],
)
def test_accuracy(name, method, limit, tmp_path):
    assert rms(errors_against(recording(name) / "truth.csv", *replay(name, tmp_path, "--method", method))) < limit


def test_our_reve_agrees_with_the_original(tmp_path):
    original = np.genfromtxt(recording("ti_walk") / "reve_cpp.csv", delimiter=",", skip_header=1)
    ours = replay("ti_walk", tmp_path, "--method", "reve")[1]
    moving = original[np.abs(original[:, 1:]).sum(1) > 0]
    assert len(ours) == 412
    assert np.mean(np.linalg.norm(ours[moving[:, 0].astype(int)] - moving[:, 1:], axis=1) < 0.1) >= 0.95


@pytest.mark.parametrize("setting", [WRONG_ROTATION, "radar.doppler_sign=-1"])
def test_a_wrong_set_up_is_soon_no_worse_than_radar_alone(setting, tmp_path, capsys):
    truth = np.linalg.norm(np.loadtxt(recording("ti_walk") / "truth.csv", delimiter=",", skiprows=1)[:, 1:], axis=1)
    late = np.arange(len(truth)) > np.argmax(truth > 0) + 30
    wrong, alone = (np.linalg.norm(replay("ti_walk", tmp_path, "--set", s)[1], axis=1) for s in (setting, "imu.topic="))
    assert np.mean(np.isnan(wrong)) < 0.1  # it is silent while the sign is being tested
    assert rms(np.nan_to_num(wrong - truth)[late]) < 1.1 * rms((alone - truth)[late])
    assert "radar and IMU disagree" in capsys.readouterr().err


@pytest.mark.long
def test_calibration_closes_the_loop(tmp_path):
    bag, found = arguments("ti_walk")[0], tmp_path / "found.yaml"
    assert creve("calibrate", bag, "--output", found) == 0
    assert 0.105 < read_parameters(found)["radar.delay"] < 0.130
    assert creve("replay", bag, "--config", found, "--tum", tmp_path / "path.tum") == 0
    assert np.linalg.norm(np.loadtxt(tmp_path / "path.tum")[-1, 1:4]) < 0.5


@pytest.mark.parametrize(("setting", "fix"), [("method=creve", None), (WRONG_ROTATION, "mounting.rotation_xyzw")])
def test_check(setting, fix, capsys):
    assert creve("check", *arguments("ti_walk"), "--set", setting) == bool(fix)
    assert (f"fix: set {fix}" if fix else "No fault") in capsys.readouterr().out
