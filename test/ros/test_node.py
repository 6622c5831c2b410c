"""The node as a process, seen only through its topics, services, log and exit code."""

import os
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest

pytest.importorskip("rclpy", reason="needs ROS 2")

from rcl_interfaces.srv import DescribeParameters, SetParameters
from rclpy.parameter import Parameter
from rclpy.serialization import serialize_message
from rig import ERROR, OK, WARN, vectors
from sensor_msgs.msg import Imu
from std_srvs.srv import Trigger

from creve_ros.commands.node_process import NodeProcess
from creve_ros.config import SPECS
from creve_ros.messages.definitions import header, typestore
from creve_ros.messages.incoming import Kind, nanoseconds, parse_imu, read_imu
from creve_ros.pipeline.stamps import SECOND, format_stamp
from creve_ros.simulator.messages import (
    EPOCH,
    TOPICS,
    Sent,
    cloud_message,
    imu_message,
    messages_of,
    write_bag,
    write_simulation,
)
from creve_ros.simulator.scenario import SCENARIOS, Scenario, Spell
from creve_ros.simulator.sensors import radar_readings
from support import CREVE_COMMAND, cloud_of, columns, creve, errors_against, packed_cloud, read_csv, rms, transforms

SCENARIO = Scenario(duration=4, moves_from=-10, spells=(Spell("mover", 2, 3),))
PARAMETERS = {**SCENARIO.parameters(), "radar.max_backlog": 30}  # a busy machine must not cost a test its scans
STREAM, SCANS = list(messages_of(SCENARIO)), 39


def error(scenario, twists):
    truth = np.array([[EPOCH / SECOND + scan.time, *scan.true_velocity] for scan in radar_readings(scenario)])
    return rms(errors_against(truth, np.array([nanoseconds(t.header.stamp) for t in twists]) / SECOND, vectors(twists)))


@pytest.mark.parametrize(("method", "plain"), [("creve", "0"), ("creve", "1"), ("creve_paper", "0")])
def test_it_gives_the_velocities_of_replay_and_exits_cleanly(rig, tmp_path, method, plain):
    write_simulation(bag := tmp_path / "bag", SCENARIO)
    assert (
        creve("replay", bag, "--config", bag / "params.yaml", "--method", method, "--output", tmp_path / "o.csv") == 0
    )
    rows, twists = read_csv(tmp_path / "o.csv"), rig.heard["twist"]
    with rig.start(
        PARAMETERS, "-p", f"method:={method}", env={**os.environ, "CREVE_PLAIN_SUBSCRIPTIONS": plain}
    ) as node:
        rig.connect("twist")
        rig.send(STREAM, rate=1.5)
        rig.wait(lambda: len(twists) == SCANS)
        status, values = rig.diagnosis(lambda _, values: values["twists"] == str(SCANS))
        _, last = rig.diagnosis(lambda _, values: values["imu_samples"] == str(len(STREAM) - SCANS))
        assert node.stop() == 0
        assert "Traceback" not in node.log
        assert "mounting from parameters" in node.log
    assert [format_stamp(nanoseconds(twist.header.stamp)) for twist in twists] == [row["stamp"] for row in rows]
    np.testing.assert_allclose(vectors(twists), columns(rows, "vx", "vy", "vz"), atol=1e-8)
    assert status.level == OK
    assert last["imu_lost"] == "0"
    assert all(values[key] for key in ("inlier_ratio", "gamma", "accel_bias", "gyro_bias", "latency_ms"))


def test_every_output_of_a_robot_that_turns_on_the_spot(rig):
    scenario = replace(SCENARIOS["spin"], duration=5, moves_from=1)
    outputs = ("twist", "twist_body", "twist_fused", "odom", "static_points", "moving_points")
    stream = list(messages_of(scenario))
    with rig.start({**PARAMETERS, **scenario.parameters()}):
        rig.connect(*outputs)
        rig.send(stream)
        end = nanoseconds([record for record in stream if record.kind is Kind.CLOUD][-1].message.header.stamp)
        rig.wait(
            lambda: all(rig.heard[name] and nanoseconds(rig.heard[name][-1].header.stamp) == end for name in outputs)
        )
    last = {name: rig.heard[name][-15:] for name in outputs}
    assert [last[name][0].header.frame_id for name in outputs] == [
        "radar",
        "imu_link",
        "radar",
        "odom",
        "radar",
        "radar",
    ]
    for name, linear in zip(outputs, ([0.5, 0, 0], [0, 0, 0], [0.5, 0, 0], [0, 0, 0])):
        assert vectors(last[name]).mean(0) == pytest.approx(linear, abs=0.03)
        assert vectors(last[name], "angular").mean(0) == pytest.approx([0, 0, 1], abs=0.02)
        covariance = np.reshape(last[name][-1].twist.covariance, (6, 6))
        assert (covariance == covariance.T).all()
        assert np.linalg.eigvalsh(covariance).min() > 0
    pose = last["odom"][-1].pose.pose
    assert np.hypot(pose.position.x, pose.position.y) < 0.1
    assert 2 * np.arctan2(pose.orientation.z, pose.orientation.w) == pytest.approx(2.9, abs=0.05)
    static, moving = (cloud_of(last[name][-1]).doppler for name in outputs[4:])
    scan = list(radar_readings(scenario))[-1]
    assert sorted([*static, *moving]) == sorted(scan.doppler)
    assert len(static) > 4 * len(moving)


def test_diagnostics_follow_the_operator_from_no_data_to_radar_alone(rig):
    clouds = [record for record in STREAM if record.kind is Kind.CLOUD]
    no_doppler = packed_cloud(header(0, ""), "x y z intensity", {"x": [1.0]})
    truncated = replace(clouds[0].message, header=header(0, ""), width=9999)
    with rig.start(PARAMETERS) as node:
        rig.connect("twist")
        assert (
            rig.diagnosis(lambda status, _: f"no data on {rig.namespace}/radar/points" in status.message)[0].level
            == ERROR
        )
        rig.send(Sent(Kind.CLOUD, 0, message) for message in (truncated, no_doppler))
        assert rig.diagnosis(lambda status, _: "no Doppler" in status.message)[0].level == ERROR
        rig.send(clouds, rate=1.0)
        rig.diagnosis(lambda status, _: "radar alone" in status.message and status.level == WARN)
        assert node.log.count("radar alone") == 1
        assert rig.heard["twist"][-1].twist.covariance[35] >= 100  # no gyro


@pytest.mark.parametrize("trigger", [False, True])
def test_tis_stamps_and_frame_are_replaced_live(rig, trigger):
    stream = []
    for kind, arrival, message, _ in STREAM:
        if kind is Kind.CLOUD:
            stream += [Sent(Kind.TRIGGER, arrival, message.header)] * trigger
            message, arrival = replace(message, header=header(1770 * SECOND, "map")), arrival + SECOND // 10
        stream.append(Sent(kind, arrival, message))
    with rig.start({**PARAMETERS, "radar.delay": 0.119, "radar.trigger_topic": "radar/trigger" * trigger}) as node:
        rig.connect("twist", inputs={record.kind for record in stream})
        rig.send(sorted(stream, key=lambda record: record.arrival), rate=1.0)
        rig.wait(lambda: len(rig.heard["twist"]) >= SCANS - 1)
        assert trigger or "replaced by arrival time" in node.log
    twists = rig.heard["twist"]
    assert {twist.header.frame_id for twist in twists} == {"radar"}
    offsets = [
        (nanoseconds(twist.header.stamp) - EPOCH - 101_300_000 + 50_000_000) % 10**8 - 50_000_000 for twist in twists
    ]
    assert abs(np.median(offsets)) < (10 if trigger else 10**7)


def test_gamma_and_the_gate_change_while_running_and_reset_restarts(rig):
    def set_parameter(name, value):
        request = SetParameters.Request(parameters=[Parameter(name, value=value).to_parameter_msg()])
        return rig.call(SetParameters, "set_parameters", request).results[0]

    half = len(STREAM) // 3
    with rig.start(PARAMETERS):
        rig.connect("odom", "static_points")
        rig.send(STREAM[:half])
        rig.wait(lambda: len(rig.heard["odom"]) == 13)
        assert all(
            set_parameter(*pair).successful
            for pair in (("gamma_max", 2), ("gamma_min", [2.0] * 3), ("gate.min_range", 6.0))
        )
        assert "gamma_min" in set_parameter("gamma_max", 1.0).reason
        assert not set_parameter("method", "reve").successful
        assert rig.call(Trigger, "reset", Trigger.Request()).success
        rig.send(STREAM[half:])
        rig.diagnosis(lambda _, values: values["gamma"] == "2.0000 2.0000 2.0000" and values["twists"] == str(SCANS))
        rig.wait(lambda: len(rig.heard["odom"]) == SCANS)
        described = rig.call(DescribeParameters, "describe_parameters", DescribeParameters.Request(names=list(SPECS)))
    assert [abs(odom.pose.pose.position.x) > 0 for odom in rig.heard["odom"][12:15]] == [True, False, True]
    assert np.linalg.norm(cloud_of(rig.heard["static_points"][-1]).points, axis=1).min() >= 6
    assert all(item.description and item.additional_constraints for item in described.descriptors)


def test_an_overloaded_node_drops_and_counts_all_but_the_newest_scan(rig):
    clouds = [record for record in STREAM if record.kind is Kind.CLOUD]
    with rig.start({"imu.topic": "", "radar.max_backlog": 0.002}) as node:
        rig.connect("twist", inputs=[Kind.CLOUD])
        rig.send(clouds, rate=1e6)
        values = rig.diagnosis(lambda _, values: int(values["twists"]) + int(values["scans_dropped"]) == SCANS)[1]
        rig.wait(lambda: len(rig.heard["twist"]) == int(values["twists"]))
        assert "overloaded" in node.log
    assert int(values["scans_dropped"]) > 0
    assert nanoseconds(rig.heard["twist"][-1].header.stamp) == nanoseconds(clouds[-1].message.header.stamp)


def test_the_mounting_comes_from_tf_static(rig):
    pytest.importorskip("tf2_msgs", reason="tf2_msgs comes only with a full ROS 2")
    from creve_ros.commands.live.play import Outlet

    link = transforms(("imu_link", "radar", SCENARIO.translation, SCENARIO.rotation_xyzw))
    Outlet(rig.node, "/tf_static", Kind.TRANSFORMS.usual_type).publish(link)
    with rig.start({}) as node:
        rig.connect("twist_body")
        rig.send(STREAM)
        rig.wait(lambda: len(rig.heard["twist_body"]) > 20)
        assert "mounting from /tf_static" in node.log


def test_play_feeds_the_node_on_its_default_topics(rig, tmp_path, monkeypatch):
    monkeypatch.setitem(TOPICS, Kind.CLOUD, "/elsewhere")
    write_bag(tmp_path / "bag", STREAM)
    rig.namespace = ""
    with NodeProcess(PARAMETERS):
        rig.connect("twist", inputs=())
        subprocess.run([*CREVE_COMMAND, "play", tmp_path / "bag", "--rate", "2"], check=True, timeout=60)
        rig.wait(lambda: len(rig.heard["twist"]) == SCANS)
    assert error(SCENARIO, rig.heard["twist"]) < 0.06


@pytest.mark.parametrize(
    ("parameters", "arguments", "text"),
    [
        ({}, ["-p", "creve:radar.dealy:=0.1"], "'radar.dealy': did you mean 'radar.delay'"),
        ({"qos_overrides./a.subscription.reliability": "often"}, [], "must be reliable or best_effort"),
        ({}, ["-p", "gamma_min:=-1"], "'gamma_min'"),
        ({"imu.topic": "not a topic"}, [], "'imu.topic'"),
        ({}, ["--nonsense"], "--nonsense"),
    ],
)
def test_a_bad_parameter_stops_start_up_and_is_named(parameters, arguments, text):
    with NodeProcess(parameters, arguments) as node:
        assert node.process.wait(30) == 2
        assert text in node.log
        assert "Traceback" not in node.log


@pytest.mark.parametrize("frame", ["", "a", "imu", "imu_link", "a_much_longer_frame"])
def test_the_raw_imu_parser_agrees_with_ros_in_both_byte_orders(frame):
    message = Imu()
    message.header.frame_id, message.header.stamp.sec, message.header.stamp.nanosec = frame, 12, 34
    message.linear_acceleration.x, message.linear_acceleration.z, message.angular_velocity.y = 1.0, 9.8, -0.5
    assert parse_imu(serialize_message(message), 7, "imu") == read_imu(message, 7, "imu")
    other = replace(imu_message(0, (1.0, 2.0, 3.0), (4.0, 5.0, 6.0)), header=header(56, frame))
    big_endian = bytes(typestore().serialize_cdr(other, Kind.IMU.usual_type, little_endian=False))
    assert parse_imu(big_endian, 7, "imu") == read_imu(other, 7, "imu")


def test_the_node_has_no_blas_threads_and_none_of_the_commands_imports():
    program = """
import os, sys, creve_ros.ros.main
creve_ros.ros.main.limit_blas_threads()
import creve_ros.pipeline.pipeline
print(len(os.listdir("/proc/self/task")))
import creve_ros.ros.node
print(*{"matplotlib", "rosbags", "creve_ros.commands", "creve_ros.recordings"} & set(sys.modules))
"""
    env = {**os.environ, "OPENBLAS_NUM_THREADS": "8"}
    output = subprocess.run([sys.executable, "-c", program], env=env, capture_output=True, text=True, check=True).stdout
    assert output.split() == ["1"]


@pytest.mark.parametrize(("low", "high", "cause"), [(8, 35, "no velocity fits"), (0, 0, "every Doppler value is zero")])
def test_doppler_that_is_not_a_speed_is_an_error_with_its_cause(rig, low, high, cause):
    rng, stream = np.random.default_rng(0), list(messages_of(Scenario(duration=6, moves_from=2.2, speed=2)))
    for k, (kind, arrival, message, _) in enumerate(stream):
        if kind is Kind.CLOUD:
            points = cloud_of(message).points
            junk = cloud_message(nanoseconds(message.header.stamp), points, rng.uniform(low, high, len(points)))
            stream[k] = Sent(kind, arrival, junk)
    with rig.start(PARAMETERS):
        rig.connect("twist")
        rig.send(stream, rate=3.0)
        assert rig.diagnosis(lambda status, _: cause in status.message)[0].level == ERROR
    assert not vectors(rig.heard["twist"]).any()
