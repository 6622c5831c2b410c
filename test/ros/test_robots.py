"""The node on a stranger's robot: nothing given, other topics, several radars, and what its neighbours need."""

import time
from dataclasses import replace
from itertools import groupby, takewhile

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

pytest.importorskip("rclpy", reason="needs ROS 2")

from rig import ERROR, OK, WARN, vectors
from std_srvs.srv import Trigger

from creve_ros import Config
from creve_ros.messages.definitions import make
from creve_ros.messages.incoming import Kind, nanoseconds
from creve_ros.pipeline.stamps import SECOND
from creve_ros.simulator.messages import EPOCH, TOPICS, all_messages_of, imu_message, messages_of
from creve_ros.simulator.motion import Motion
from creve_ros.simulator.scenario import SCENARIOS, Scenario, Spell
from several_radars import all_round, messages_of_several, parameters_of_several
from support import cloud_of, imu_of, packed_cloud

PATIENT = {"radar.max_backlog": 30}  # a busy machine must not cost a test its scans
MOVING = Scenario(duration=4, moves_from=-10, imu_rate=100)


def times(messages):
    return np.array([nanoseconds(message.header.stamp) - EPOCH for message in messages]) / SECOND


def test_with_no_parameters_at_all_it_goes_from_radar_only_to_ok_and_the_next_start_has_odometry_at_once(rig, ros_home):
    default = {"calibration_file": Config().calibration_file}
    with rig.start(default) as node:
        rig.connect("twist_body")
        rig.send(messages_of(Scenario(duration=20, moves_from=0, imu_rate=100)), rate=2.5)
        _, values = rig.diagnosis(lambda status, values: status.level == OK and values["status"] == "ok")
        assert "learned from the motion so far, and verified" in node.log
    before, _ = rig.diagnosis(lambda _, values: values["status"] == "radar_only")
    assert (before.level, "no mounting yet" in before.message) == (WARN, True)
    assert (values["mounting"], "mounting.rotation_xyzw" in values["learned"]) == ("self-calibration", True)
    assert (values["state_rotation"], values["state_doppler_limit"]) == ("verified", "given")
    assert rig.heard["twist_body"]

    (file,) = ros_home.rglob("*.yaml")
    assert file == ros_home / "creve" / rig.namespace.strip("/") / "creve.yaml"
    rig.heard["diagnostics"].clear()
    with rig.start({**default, **PATIENT}) as node:
        rig.wait(lambda: "method creve" in node.log)
        rig.connect("odom")
        rig.wait(lambda: rig.node.count_publishers(f"{rig.namespace}/creve/odom"))
        rig.send(messages_of(Scenario(duration=3, seed=1, imu_rate=100)))
        rig.wait(lambda: rig.heard["odom"])
        assert rig.call(Trigger, "reset", Trigger.Request()).success
        assert "mounting from calibration_file" in node.log
    assert times(rig.heard["odom"])[0] < 1
    assert not file.exists()


def test_when_one_of_two_radars_stops_the_twist_goes_on_and_the_diagnostics_name_it(rig):
    radars = all_round(replace(MOVING, duration=7), ["front", "rear"])
    radars["rear"] = replace(radars["rear"], radar_rate=17.0, duration=2)
    with rig.start({**parameters_of_several(radars), **PATIENT}):
        rig.connect("twist", inputs={"/imu/data": Kind.IMU, "/front/points": Kind.CLOUD, "/rear/points": Kind.CLOUD})
        rig.send(messages_of_several(radars), rate=1.0)
        rig.wait(lambda: rig.heard["twist"] and times(rig.heard["twist"][-1:]) > 6.8)
        whole, _ = rig.diagnosis(lambda s, v: "rear: no data" in s.message and v.get("status") == "ok")
        own, _ = rig.diagnosis(lambda s, v: s.name.endswith("radar rear") and v["scans"] == "32" and s.level != OK)
    frames = [twist.header.frame_id for twist in rig.heard["twist"]]
    assert (frames.count("front"), frames.count("rear")) == (pytest.approx(69, abs=1), pytest.approx(32, abs=1))
    assert (whole.level, own.level) == (WARN, ERROR)
    assert "front: no data" not in whole.message


def test_it_finds_the_radar_beside_a_lidar_and_objects_its_type_and_the_raw_imu(rig):
    stream = []
    for record in messages_of(replace(MOVING, duration=25)):
        if record.kind is Kind.IMU:
            _, stamp, values, *_ = imu_of(record.message)
            stream.append(record._replace(topic="/gx5"))
            stream.append(record._replace(message=imu_message(stamp, (0, 0, 0.01), values[3:]), topic="/filtered"))
            continue
        cloud, header = cloud_of(record.message), record.message.header
        channel = make("sensor_msgs/ChannelFloat32", "Doppler", cloud.doppler.astype("f4"))
        points = [make("geometry_msgs/Point32", *point) for point in cloud.points.tolist()]
        stream.append(
            record._replace(message=make("sensor_msgs/PointCloud", header, points, [channel]), topic="/eagle")
        )
        stream.append(record._replace(message=packed_cloud(header, "x y z intensity", {"x": [1.0]}), topic="/lidar"))
        stream.append(record._replace(message=packed_cloud(header, "x y z vx vy", {"x": [1.0]}), topic="/a"))
    with rig.start({}) as node:
        inputs = {"/gx5": Kind.IMU, "/eagle": "sensor_msgs/msg/PointCloud", "/lidar": Kind.CLOUD}
        inputs |= {"/a": Kind.CLOUD, "/filtered": Kind.IMU}
        rig.connect("twist", inputs=inputs, heard=False)
        rig.send(takewhile(lambda _: len(rig.heard["twist"]) < 25, stream), rate=1.0, listen=True)
        rig.diagnosis(lambda _, values: int(values["twists"]) and int(values["imu_samples"]))
        assert f"using {rig.namespace}/eagle" in node.log
        assert f"using {rig.namespace}/gx5" in node.log


def test_an_imu_on_two_topics_among_the_parameters_of_other_nodes(rig):
    stream = []
    for record in messages_of(MOVING):
        if record.kind is Kind.IMU:
            _, stamp, values, *_ = imu_of(record.message)
            stream.append(record._replace(message=imu_message(stamp, (0, 0, 0), values[3:]), topic="/gyro"))
            record = record._replace(message=imu_message(stamp, values[:3], (0, 0, 0)))
        stream.append(record)
    with rig.start({**MOVING.parameters(), **PATIENT, "imu.gyro_topic": "gyro", "robot_name": "a"}, "-p", "ip:=b"):
        rig.connect("odom", inputs={"/imu/data": Kind.IMU, "/gyro": Kind.IMU, "/radar/points": Kind.CLOUD})
        rig.send(stream)
        rig.wait(lambda: len(rig.heard["odom"]) == 39)
    rates = Motion(MOVING).at(times(rig.heard["odom"])).angular_velocity
    assert np.abs(vectors(rig.heard["odom"], "angular") - rates).mean() < 0.02


def test_the_imu_comes_back_in_si_units_with_its_attitude_and_odom_at_its_own_rate(rig):
    """From a start that is far from level, with a gyro whose bias is large."""
    scenario, stream = Scenario(duration=6, imu_rate=100, imu_xyzw=(0.5, -0.7, 0.1, 0.5)), []
    for record in messages_of(scenario):
        if record.kind is Kind.IMU:
            _, stamp, values, *_ = imu_of(record.message)
            message = imu_message(stamp, np.divide(values[:3], 9.80665), np.degrees(np.add(values[3:], 0.05)))
            record = record._replace(message=message)
        stream.append(record)
    with rig.start({**scenario.parameters(), **PATIENT, "imu.gyro_unit": "deg/s", "odom_rate": 50}):
        rig.connect("imu", "odom")
        rig.send(stream, rate=1.5)
        rig.wait(lambda: all(rig.heard[name] and times(rig.heard[name][-1:]) > 6 for name in ("imu", "odom")))
    late = [message for message in rig.heard["imu"] if times([message]) > 3]
    truth, values = Motion(scenario).at(times(late)), np.array([imu_of(message).values for message in late])
    attitudes = Rotation.from_quat([[getattr(message.orientation, axis) for axis in "xyzw"] for message in late])
    tilts = np.linalg.norm((attitudes * truth.attitude.inv()).apply([0, 0, 1])[:, :2], axis=1)
    assert len(late) > 290
    assert np.abs((values - np.hstack([truth.specific_force, truth.angular_velocity])).mean(0)[3:]).max() < 0.004
    assert np.abs(values[:, :3] - truth.specific_force).mean() < 0.15
    assert tilts.max() < min(
        0.04, 3 * np.sqrt(np.linalg.eigvalsh(np.reshape(late[-1].orientation_covariance, (3, 3)))[0])
    )
    assert np.median(np.diff(times(rig.heard["odom"]))) == pytest.approx(0.02, abs=0.001)


def test_the_imu_is_not_passed_on_as_sound_while_it_is_faulty(rig):
    """Its accelerometer reads a third of the truth, and from the fifth second on all of it is frozen."""
    stream, values = [], None
    for record in messages_of(replace(MOVING, duration=7)):
        if record.kind is Kind.IMU:
            _, stamp, fresh, *_ = imu_of(record.message)
            values = fresh if stamp < EPOCH + 5 * SECOND else values
            record = record._replace(message=imu_message(stamp, np.multiply(values[:3], 0.3), values[3:]))
        stream.append(record)
    with rig.start({**MOVING.parameters(), **PATIENT, "imu.accel_unit": "m/s^2"}):
        rig.connect("imu", "twist")
        rig.send(stream, rate=1.5)
        rig.wait(lambda: rig.heard["twist"] and times(rig.heard["twist"][-1:]) > 6.8)
        rig.diagnosis(lambda status, values: "frozen" in status.message and values["state_imu"] == "fault")
        drained = time.monotonic() + 1
        rig.wait(lambda: times(rig.heard["imu"][-1:]) > 4.9 and time.monotonic() > drained)
    late = [message for message in rig.heard["imu"] if times([message]) > 2.5]
    assert {(m.linear_acceleration_covariance[0], m.orientation_covariance[0]) for m in late} == {(-1, -1)}
    assert all(message.angular_velocity_covariance[0] > 0 for message in late)
    assert 4.9 < times(late).max() < 5.4


def test_the_body_twist_of_a_wheeled_robot_suits_two_d_mode_and_goes_on_without_the_imu(rig):
    scenario = replace(SCENARIOS["robot"], duration=5, moves_from=-10)
    with rig.start({**scenario.parameters(), **PATIENT, "platform": "wheeled"}):
        rig.connect("twist_body")
        rig.send((r for r in messages_of(scenario) if r.kind is Kind.CLOUD or r.arrival < EPOCH + 3 * SECOND), rate=1.5)
        rig.wait(lambda: len(rig.heard["twist_body"]) == 49)
    covariances = np.array([np.reshape(twist.twist.covariance, (6, 6)) for twist in rig.heard["twist_body"]])
    truth = Motion(scenario).at(times(rig.heard["twist_body"]))
    errors = vectors(rig.heard["twist_body"]) - truth.attitude.inv().apply(truth.world_velocity)
    assert not covariances[:, 2, :2].any()
    assert covariances[-1, 1, 1] > 10 * covariances[20, 1, 1]  # by the lever arm, with no gyro
    assert (errors**2 < 16 * covariances[:, range(3), range(3)]).all()


def test_the_slip_flag_rises_and_falls_and_the_wheels_carry_the_fused_twist_alone(rig):
    ice = replace(SCENARIOS["ice"], duration=14, moves_from=0.5, wheel_spin=(6, 9), spells=(Spell("empty", 11, 14),))
    with rig.start({**ice.parameters(), **PATIENT, "wheels.topic": TOPICS[Kind.WHEELS].lstrip("/")}):
        rig.connect("wheel_slip", "twist", "twist_fused", inputs=(Kind.CLOUD, Kind.IMU, Kind.WHEELS))
        rig.send(all_messages_of(ice))
        rig.wait(lambda: rig.heard["twist_fused"] and times(rig.heard["twist_fused"][-1:]) > 13.8)
        status, values = rig.diagnosis(lambda _, values: values.get("wheel_slip") == "true")
    assert [flag for flag, _ in groupby(message.data for message in rig.heard["wheel_slip"])] == [False, True, False]
    assert (status.level, values["wheels"], "the wheels slip" in status.message) == (WARN, "slipping", True)
    assert times(rig.heard["twist"][-1:]) < 11.5
