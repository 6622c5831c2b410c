import os
import re
import subprocess
import sys
from importlib.util import find_spec

import numpy as np
import pytest
from rosbags import rosbag2
from scipy.spatial.transform import Rotation

from creve_ros import CreveError
from creve_ros.commands.evaluation.scoring import Run, align_position_and_yaw, integrate, score
from creve_ros.commands.evaluation.truth import Truth, load_truth
from creve_ros.config import METHODS
from creve_ros.core.inertial.mounting import Mounting
from creve_ros.messages.definitions import header, make, typestore
from creve_ros.recordings.files import RecordedFiles
from creve_ros.simulator.scenario import Scenario
from support import creve, read_csv


def evaluate(bag, config, truth, folder):
    assert creve("evaluate", bag, "--config", config, "--truth", truth, "--output", folder) == 0
    return {row["method"]: row for row in read_csv(folder / "results.csv")}


@pytest.mark.long
def test_velocity_and_pose_truth_agree_and_the_report_stands_alone(bag, tmp_path):
    by_pose, by_velocity = (
        evaluate(bag, bag / "params.yaml", bag / f"truth.{kind}", tmp_path / kind) for kind in ("tum", "csv")
    )
    assert tuple(by_pose) == METHODS
    assert float(by_pose["creve"]["rmse_x"]) == pytest.approx(float(by_velocity["creve"]["rmse_x"]), abs=0.002)
    assert float(by_pose["creve"]["ate"]) < 0.2 * min(float(by_pose[method]["ate"]) for method in METHODS[1:])
    assert by_velocity["creve"]["ate"] == ""
    sources = re.findall(r'(?:src|href)="(.{22})', (tmp_path / "tum" / "report.html").read_text())
    assert sources == ["data:image/png;base64,"] * 5


def test_the_odom_ate_is_evos(bag, tmp_path):
    if find_spec("evo") is None:
        pytest.skip("needs evo, which the extra `compare` installs")
    assert creve("replay", bag, "--config", bag / "params.yaml", "--tum", tmp_path / "ours.tum") == 0
    program = "from evo.cli.entry_points import ape; ape()"
    command = [sys.executable, "-c", program, "tum", bag / "truth.tum", tmp_path / "ours.tum", "--align"]
    printed = subprocess.run(command, capture_output=True, text=True, env={**os.environ, "HOME": str(tmp_path)})
    ours = evaluate(bag, bag / "params.yaml", bag / "truth.tum", tmp_path)["creve"]
    assert list(ours)[:7] == ["method", "rmse_x", "rmse_y", "rmse_z", "ate", "rejected", "compute_us"]
    assert float(ours["odom_ate"]) == pytest.approx(float(re.search(r"rmse\s+(\S+)", printed.stdout)[1]), abs=2e-5)


def test_truth_may_be_a_topic_of_another_frame_and_text_from_the_bag_stays_text(bag, tmp_path, capsys):
    imu_in_base = Rotation.from_euler("z", 90, degrees=True), [0.4, 0.0, 0.2]
    poses = np.loadtxt(bag / "truth.tum")
    base = Rotation.from_quat(poses[:, 4:]) * imu_in_base[0].inv()
    poses[:, 1:] = np.c_[poses[:, 1:4] - base.apply(imu_in_base[1]), base.as_quat()]
    store, odometry = typestore(), "nav_msgs/msg/Odometry"
    with RecordedFiles(bag) as source, rosbag2.Writer(tmp_path / "bag", version=8) as writer:
        names = {"/radar/points": "/<script>alert(1)</script>", "/imu/data": "/imu/data"}
        connections = {
            old: writer.add_connection(new, source.types[old], typestore=store) for old, new in names.items()
        }
        for topic, arrival, message in source.messages(names):
            writer.write(connections[topic], arrival, store.serialize_cdr(message, source.types[topic]))
        connection, zero = (
            writer.add_connection("/mocap", odometry, typestore=store),
            make("geometry_msgs/Vector3", 0, 0, 0),
        )
        twist = make("geometry_msgs/TwistWithCovariance", make("geometry_msgs/Twist", zero, zero), np.zeros(36))
        for time, *row in poses.tolist():
            pose = make(
                "geometry_msgs/Pose", make("geometry_msgs/Point", *row[:3]), make("geometry_msgs/Quaternion", *row[3:])
            )
            pose = make("geometry_msgs/PoseWithCovariance", pose, np.zeros(36))
            message = make("nav_msgs/Odometry", header(int(time * 1e9), "world"), "base_link", pose, twist)
            writer.write(connection, int(time * 1e9), store.serialize_cdr(message, odometry))
    command = [
        "evaluate",
        tmp_path / "bag",
        "--config",
        bag / "params.yaml",
        "--truth",
        "/mocap",
        "--output",
        tmp_path / "out",
    ]
    assert creve(*command) == 2
    assert "poses of 'base_link'" in capsys.readouterr().err
    body = f"body.rotation_xyzw={imu_in_base[0].as_quat().tolist()}", f"body.translation={imu_in_base[1]}"
    assert creve(*command, "--set", *body) == 0
    ours = read_csv(tmp_path / "out/results.csv")[0]
    assert max(float(ours[name]) for name in ("ate", "odom_ate", "rmse")) < 0.07
    page = (tmp_path / "out" / "report.html").read_text()
    assert "<script" not in page
    assert "&lt;script&gt;" in page


def test_the_true_velocity_scores_nothing_and_a_rejected_scan_gains_nothing(bag):
    with RecordedFiles(bag) as opened:
        poses, velocities = (load_truth(str(bag / f"truth.{kind}"), opened) for kind in ("tum", "csv"))
    table = np.zeros((len(velocities.times), 22))
    table[:, 0], table[:, 4:7] = velocities.times, velocities.values
    mounting = Mounting.of(Scenario.rotation_xyzw, Scenario.translation)
    perfect = score(Run(table), poses, mounting)
    assert max(*perfect.rmse, perfect.paper.error) < 0.005
    table[1:, 4:7] = np.nan  # only the first, at rest, is left
    assert score(Run(table), velocities, mounting).rmse == pytest.approx(np.sqrt(np.mean(velocities.values**2, axis=0)))


def test_equation_7_and_the_alignment():
    path = integrate(np.array([0, 1, 3.0]), np.array([[1, 0, 0], [1, 2, 0], [1, 2, 1.0]]))
    assert path.tolist() == [[0, 0, 0], [1, 1, 0], [3, 5, 1]]
    moved = Rotation.from_euler("z", 2.5).apply(path) + np.array([4, 5, 6])
    np.testing.assert_allclose(align_position_and_yaw(path, moved), moved, atol=1e-12)
    tilted = Rotation.from_euler("x", 0.5).apply(path)
    assert np.abs(align_position_and_yaw(path, tilted) - tilted).max() > 0.5


def loaded(text, bag, tmp_path, encoding="utf-8"):
    (tmp_path / "truth.txt").write_bytes(text.encode(encoding))
    with RecordedFiles(bag) as opened:
        return load_truth(str(tmp_path / "truth.txt"), opened).in_seconds(np.array([1700000001.0, 1700000001.5]))


@pytest.mark.parametrize(
    "text",
    [
        "stamp,vx,vy,vz\n1700000001.0,0.5,2,3\n1700000001.5,4,5,6\n",
        "\ufeffTime (s);V_X;V_Y;V_Z\r\n1700000001,0;0,5;2;3\r\n;;;\r\n1700000001,5;4;5;6\r\n",
        "1700000001000\t0.5\t2\t3\n1700000001500\t4\t5\t6",
        "Run 7\n\n# t vx vy vz\n1700000001500000   4 5 6\n1700000001000000 .5 2 3\n",
        '"vz","note","vy","vx","timestamp [ns]"\n3,a,2,0.5,1700000001000000000\n'
        ",,,,1700000001200000000\n6,b,5,4,1700000001500000000\n",
    ],
    ids=["plain", "spreadsheet", "tabs and ms", "title, us and unsorted", "other order, ns and a hole"],
)
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_truth_files_as_people_save_them(text, encoding, bag, tmp_path):
    truth = loaded(text if encoding == "utf-8" else text.lstrip("\ufeff"), bag, tmp_path, encoding)
    assert truth.times == pytest.approx([1700000001.0, 1700000001.5], abs=1e-6)
    assert truth.values.tolist() == [[0.5, 2, 3], [4, 5, 6]]


@pytest.mark.parametrize("further", ["vel_x", "vx", "time"])
def test_of_two_columns_for_one_quantity_the_first_is_the_truth(further, bag, tmp_path):
    truth = loaded(f"stamp,vx,vy,vz,{further}\n1700000001.0,0.5,2,3,9\n1700000001.5,4,5,6,9\n", bag, tmp_path)
    assert truth.times == pytest.approx([1700000001.0, 1700000001.5], abs=1e-6)
    assert truth.values.tolist() == [[0.5, 2, 3], [4, 5, 6]]


def test_a_quaternion_with_w_first_is_read_by_its_names(bag, tmp_path):
    head = "#timestamp [ns], p_RS_R_x [m], p_RS_R_y [m], p_RS_R_z [m], q_RS_w [], q_RS_x [], q_RS_y [], q_RS_z []\n"
    truth = loaded(head + "1700000001000000000,1,2,3,1,0,0,0\n1700000001500000000,1,2,3,1,0,0,0\n", bag, tmp_path)
    assert truth.values[0].tolist() == [1, 2, 3, 0, 0, 0, 1]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "no rows"),
        ("1,1,2,3\n2,1,2,3\n", "do not overlap"),
        ("t,x,y,z\n1700000001,1,2,3\n1700000002,1,2,3\n", "cannot tell"),
        ("1700000001,1,2,3\n1700000002,1,oops,3\n", "line 2: 'oops'"),
        ("1.7E+09,1,2,3\n" * 9, "rounded"),
    ],
)
def test_unusable_truth_is_explained(text, message, bag, tmp_path):
    with pytest.raises(CreveError, match=message):
        loaded(text, bag, tmp_path)


def test_scans_in_a_hole_of_the_truth_are_not_scored():
    truth = Truth(np.array([0, 0.1, 0.2, 0.3, 2.0, 2.1]), np.zeros((6, 3)))
    assert truth.covers(np.array([-1, 0.15, 1.0, 1.999, 3])).tolist() == [False, True, False, True, False]
