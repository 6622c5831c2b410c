"""Each fault of a set-up is named by `replay` and by `check` with its one fix, and then corrected or not published."""

import re
from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from creve_ros.messages.incoming import Kind
from creve_ros.parameter_file import format_parameters
from creve_ros.simulator.messages import write_bag
from creve_ros.simulator.scenario import SCENARIOS, Scenario
from creve_ros.simulator.sensors import radar_readings
from support import columns, creve, errors_of, read_csv, run_pipeline, spoilt

WAVING = Scenario(duration=16, moves_from=1, imu_rate=100, persistent=True)
DRIVING = replace(SCENARIOS["robot"], duration=30, moves_from=1, speed=2)
CAR = replace(SCENARIOS["traffic"], duration=12, traffic=1)
QUARTER_TURN = (Rotation.from_euler("z", 90, degrees=True) * Rotation.from_quat(DRIVING.rotation_xyzw)).as_quat()
TEMPTING = ("doppler_sign", "gyro_unit", "mounting.rotation")  # fixes that would make another fault worse


def scaled(*factors):
    return lambda values, *_: values * factors


def without_gravity(values, _):
    return values - np.eye(6)[2] * 9.81


def in_g_by_turns(values, time):
    return values / np.repeat([9.81 if round(time * 100) % 2 else 1, 1], 3)


def reordered(*order):
    return lambda values, _: values[list(order)]


def compensated(table, scan):
    table[:, 3] += scan.points @ scan.true_velocity / np.linalg.norm(scan.points, axis=1)
    return table


# The scenario; how its records are spoilt; wrong parameters; and the fix.
FAULTS = {
    "flipped Doppler, waving": (WAVING, {"cloud": scaled(1, 1, 1, -1)}, {}, "radar.doppler_sign=-1"),
    "flipped Doppler, car": (CAR, {"cloud": scaled(1, 1, 1, -1)}, {}, "radar.doppler_sign=-1"),
    "km/h": (CAR, {"cloud": scaled(1, 1, 1, 3.6)}, {}, "radar.doppler_scale=0.2777"),
    "bins": (DRIVING, {"cloud": scaled(1, 1, 1, 8)}, {}, r"radar.doppler_scale=0\.12"),
    "Doppler a fifth too large": (WAVING, {"cloud": scaled(1, 1, 1, 1.2)}, {}, r"radar.doppler_scale=0\.8[1-5]"),
    "Doppler a fifth too small": (CAR, {"cloud": scaled(1, 1, 1, 0.8)}, {}, r"radar.doppler_scale=1\.2"),
    "compensated": (CAR, {"cloud": compensated}, {}, "compensation off"),
    "wrapping": (
        replace(CAR, max_doppler=5.0),
        {},
        {"radar.max_doppler": 0},
        r"radar.max_doppler .* about (5.0|4.[89])",
    ),
    "centimetres": (CAR, {"cloud": scaled(100, 100, 100, 1)}, {}, "radar.range_scale=0.01"),
    "millimetres": (DRIVING, {"cloud": scaled(1000, 1000, 1000, 1)}, {}, "radar.range_scale=0.001"),
    "negated accelerometer": (WAVING, {"imu": scaled(-1, -1, -1, 1, 1, 1)}, {}, "REP-145"),
    "mirrored cloud": (WAVING, {"cloud": scaled(1, -1, 1, 1)}, {}, "radar's driver send right-handed axes"),
    "accelerometer turned": (WAVING, {"imu": reordered(1, 2, 0, 3, 4, 5)}, {}, "both in one frame"),
    "gyro turned": (WAVING, {"imu": reordered(0, 1, 2, 4, 5, 3)}, {}, "both in one frame"),
    "exchanged": (WAVING, {"imu": reordered(3, 4, 5, 0, 1, 2)}, {}, "the other way round"),
    "g by turns": (DRIVING, {"imu": in_g_by_turns}, {}, "keep to one unit"),
    "offset along gravity": (DRIVING, {"imu": lambda values, _: values + 3 * np.eye(6)[2]}, {}, "calibrate it"),
    "offset across gravity": (WAVING, {"imu": lambda values, _: values + 3 * np.eye(6)[0]}, {}, "calibrate it"),
    "bins, with no scatterer seen twice": (
        replace(WAVING, persistent=False),
        {"cloud": scaled(1, 1, 1, 8)},
        {},
        r"radar.doppler_scale=0\.12",
    ),
    "millimetres, at rest": (
        replace(WAVING, speed=0),
        {"cloud": scaled(1000, 1000, 1000, 1)},
        {},
        "radar.range_scale=0.001",
    ),
    "gravity removed": (DRIVING, {"imu": without_gravity}, {}, "imu.topic to the raw"),
    "gravity removed, car": (CAR, {"imu": without_gravity}, {}, "imu.topic to the raw"),
    "deg/s, waving": (WAVING, {"imu": scaled(1, 1, 1, 57.3, 57.3, 57.3)}, {}, "imu.gyro_unit=deg/s"),
    "deg/s, car": (CAR, {"imu": scaled(1, 1, 1, 57.3, 57.3, 57.3)}, {}, "imu.gyro_unit=deg/s"),
    "deg/s, driving": (DRIVING, {"imu": scaled(1, 1, 1, 57.3, 57.3, 57.3)}, {}, "imu.gyro_unit=deg/s"),
    "accelerometer a fifth too large": (WAVING, {"imu": scaled(1.2, 1.2, 1.2, 1, 1, 1)}, {}, "accelerometer's range"),
    "accelerometer a fifth too small": (DRIVING, {"imu": scaled(0.8, 0.8, 0.8, 1, 1, 1)}, {}, "accelerometer's range"),
    "gyro a fifth too large": (WAVING, {"imu": scaled(1, 1, 1, 1.2, 1.2, 1.2)}, {}, "gyro's range"),
    "gyro a fifth too small": (WAVING, {"imu": scaled(1, 1, 1, 0.8, 0.8, 0.8)}, {}, "gyro's range"),
    "no gyro": (WAVING, {"imu": scaled(1, 1, 1, 0, 0, 0)}, {}, "imu.gyro_topic"),
    "reversed gyro axis": (WAVING, {"imu": scaled(1, 1, 1, 1, -1, 1)}, {}, "that sign in the IMU's driver"),
    "rotation": (DRIVING, {}, {"mounting.rotation_xyzw": QUARTER_TURN.tolist()}, "mounting.rotation_xyzw="),
    "translation": (WAVING, {}, {"mounting.translation": [1.0, 0.0, 0.0]}, "mounting.translation="),
    "delay": (WAVING, {"late": lambda _: 0.1}, {}, r"radar.delay=0\.(09|10)"),
    "a delay of a second": (WAVING, {"late": lambda _: 1.0}, {}, r"radar.delay=(0\.99|1\.0)"),
}


@pytest.mark.parametrize("name", FAULTS)
def test_a_fault_is_named_and_in_the_end_nothing_wrong_is_published(name, tmp_path, capsys):
    scenario, spoil, wrong, fix = FAULTS[name]
    write_bag(tmp_path / "bag", spoilt(scenario, **spoil))
    (tmp_path / "p.yaml").write_text(format_parameters({**scenario.parameters(), **wrong}))
    arguments = (tmp_path / "bag", "--config", tmp_path / "p.yaml")

    assert creve("check", *arguments) == 1
    (advised,) = re.findall("fix: (.*)", capsys.readouterr().out)
    assert re.search(fix, advised)

    assert creve("replay", *arguments, "--output", tmp_path / "o.csv") == 0
    warnings = [line for line in capsys.readouterr().err.splitlines() if line.startswith("warning")]
    assert any(re.search(fix, line) for line in warnings)
    assert [name in "".join(warnings) for name in TEMPTING] == [name in fix for name in TEMPTING]
    truth = np.array([scan.true_velocity for scan in radar_readings(scenario)]) * [1, 1 - 2 * ("mirrored" in name), 1]
    rows = read_csv(tmp_path / "o.csv")
    errors = np.linalg.norm(columns(rows, "vx", "vy", "vz") - truth, axis=1)
    assert not (errors[len(errors) * 3 // 4 :] > 0.3).any()
    assert np.isnan(errors[-1]) == (name == "compensated")
    if name.startswith(("bins", "deg/s")):
        assert np.mean((errors > 1) & [row["status"] != "predicted" for row in rows]) < 0.01


def test_with_no_imu_stamps_at_the_wrong_rate_are_named_beside_the_scale_and_doppler_is_kept():
    slow = [sent for sent in spoilt(CAR, late=lambda time: time / 5) if sent.kind is Kind.CLOUD]
    outputs, log, _ = run_pipeline(slow, {"imu.topic": ""})
    assert re.search(r"scale is wrong, or the radar's stamps run at the wrong rate.*doppler_scale=0\.8", log)
    assert errors_of(outputs, CAR)[5:].max() < 0.3
    assert np.sqrt(outputs[-1].estimate.covariance[0, 0]) > 0.1 * outputs[-1].estimate.velocity[0]


@pytest.mark.parametrize(("scenario", "factor"), [(CAR, 3.6), (DRIVING, 8)], ids=["km/h", "bins"])
def test_with_no_imu_a_plain_change_of_unit_is_still_corrected(scenario, factor):
    clouds = [sent for sent in spoilt(scenario, scaled(1, 1, 1, factor)) if sent.kind is Kind.CLOUD]
    outputs, log, _ = run_pipeline(clouds, {"imu.topic": ""})
    assert "It is corrected" in log
    assert errors_of(outputs, scenario)[-30:].max() < 0.3


def test_where_no_cause_is_known_it_says_what_was_seen():
    other_robot = [sent for sent in spoilt(replace(WAVING, seed=5)) if sent.kind is Kind.IMU]
    stream = sorted(
        [*other_robot, *(sent for sent in spoilt(WAVING) if sent.kind is Kind.CLOUD)], key=lambda sent: sent.arrival
    )
    log = run_pipeline(stream, WAVING.parameters())[1]
    assert re.search(r"no single cause.*IMU feels [\d.]+ times .* at \d+ degrees to them, and reads 9\.\d m/s", log)
    assert " set " not in log


def test_replay_says_how_many_scans_came_before_a_correction(tmp_path, capsys):
    brief = replace(WAVING, duration=8)
    write_bag(tmp_path / "bag", spoilt(brief, scaled(1, 1, 1, -1)))
    (tmp_path / "params.yaml").write_text(format_parameters(brief.parameters()))
    assert (
        creve("replay", tmp_path / "bag", "--config", tmp_path / "params.yaml", "--output", tmp_path / "out.csv") == 0
    )
    early = int(re.search(r"the first (\d+) of 79 scans came before that correction", capsys.readouterr().err)[1])
    found = columns(read_csv(tmp_path / "out.csv"), "vx", "vy", "vz")
    agreement = np.sum(found * [scan.true_velocity for scan in radar_readings(brief)], axis=1)
    assert np.nanmin(agreement[:early]) < -0.1 < np.nanmin(agreement[early + 1 :])
