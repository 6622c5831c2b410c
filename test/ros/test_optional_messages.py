"""What needs tf2_msgs, radar_msgs or sensor_msgs_py, which come only with a full ROS 2."""

import sys
from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

pytest.importorskip("rclpy", reason="needs ROS 2")

from rclpy.qos import DurabilityPolicy, QoSProfile
from sensor_msgs.msg import Imu

from creve_ros.commands.live.play import Outlet, paced
from creve_ros.messages.definitions import header, make
from creve_ros.messages.incoming import Kind, nanoseconds
from creve_ros.pipeline.radar import cloud
from creve_ros.pipeline.stamps import SECOND
from creve_ros.simulator.messages import EPOCH, TOPICS, messages_of
from creve_ros.simulator.motion import Motion
from creve_ros.simulator.scenario import Scenario
from creve_ros.simulator.sensors import radar_readings
from support import DATATYPES, packed_cloud, rms, transforms

SCENARIO, SCANS = Scenario(duration=4, moves_from=-10), 39
PATIENT = {"radar.max_backlog": 30}  # a busy machine must not cost a test its scans
PARAMETERS = SCENARIO.parameters() | PATIENT
IMU_AT, IMU_TURNED = np.array([0.4, 0.2, 0.4]), Rotation.from_euler("zyx", [130, 70, 20], degrees=True)
BODY_TO_IMU = ("base_link", "imu_link", IMU_AT, IMU_TURNED.as_quat())
IMU_TO_RADAR = ("imu_link", "radar", SCENARIO.translation, SCENARIO.rotation_xyzw)


def optional(module):
    return pytest.importorskip(module, reason=f"{module} comes only with a full ROS 2")


@pytest.fixture
def tf(rig):
    """Start the node with /tf and /tf_static in the rig's namespace, and listen to the former."""
    rig.node.create_subscription(
        optional("tf2_msgs.msg").TFMessage, f"{rig.namespace}/tf", rig.heard["tf"].append, 1000
    )
    return lambda parameters: rig.start(parameters, "-r", "/tf:=tf", "-r", "/tf_static:=tf_static")


def outlet(rig, topic):
    return Outlet(rig.node, f"{rig.namespace}/{topic}", Kind.TRANSFORMS.usual_type)


def fix(rig, *links):
    """Publish on /tf_static, and wait until the node has it."""
    static = outlet(rig, "tf_static")
    static.publish(transforms(*links))
    rig.wait(static.publisher.get_subscription_count)
    reports = len(rig.heard["diagnostics"])
    rig.wait(lambda: len(rig.heard["diagnostics"]) > reports + 1)


def parts(values, axes="xyz"):
    return np.array([[getattr(value, axis) for axis in axes] for value in values])


def times(messages):
    return np.array([nanoseconds(message.header.stamp) - EPOCH for message in messages]) / SECOND


def error(found, expected):
    return rms(np.linalg.norm(found - expected, axis=1))


def velocities(messages):
    return parts(message.twist.twist.linear for message in messages)


def body_truth(scenario, at):
    """base_link's attitude, and in its axes its velocity, angular velocity and specific force."""
    motion, step = Motion(scenario), 1e-3
    states = [motion.at(at + shift) for shift in (-step, 0, step)]
    before, attitude, after = (state.attitude * IMU_TURNED.inv() for state in states)
    arms = [turn.apply(IMU_AT) for turn in (before, attitude, after)]
    velocity = states[1].world_velocity - (arms[2] - arms[0]) / (2 * step)
    force = (states[2].world_velocity - states[0].world_velocity) / (2 * step) + [0, 0, 9.81]
    force -= (arms[2] - 2 * arms[1] + arms[0]) / step**2
    rate = (before.inv() * after).as_rotvec() / (2 * step)
    return attitude, attitude.inv().apply(velocity), rate, attitude.inv().apply(force)


def test_publish_tf_sends_the_pose_of_odom(rig, tf):
    with tf(PARAMETERS | {"publish_tf": True, "odom_frame_id": "start"}):
        rig.connect("odom")
        rig.wait(lambda: rig.node.count_publishers(f"{rig.namespace}/tf"))
        rig.send(messages_of(SCENARIO))
        rig.wait(lambda: len(rig.heard["tf"]) == len(rig.heard["odom"]) == SCANS)
    for message, odom in zip(rig.heard["tf"], rig.heard["odom"]):
        (link,) = message.transforms
        assert (link.header, link.child_frame_id) == (odom.header, "imu_link")
        assert link.header.frame_id == "start"
        assert link.transform.rotation == odom.pose.pose.orientation
        np.testing.assert_array_equal(parts([link.transform.translation]), parts([odom.pose.pose.position]))
    assert np.linalg.norm(parts([link.transform.translation])) > 0.5


def test_the_body_frame_is_found_in_tf(rig, tf):
    scenario, imu = replace(SCENARIO, moves_from=1.0, duration=6), rig.heard["imu"]
    with tf(PARAMETERS | {"body_frame_id": "base_link", "publish_tf": True, "odom_rate": 50.0}):
        rig.node.create_subscription(Imu, f"{rig.namespace}/creve/imu", imu.append, 2000)
        rig.connect("twist_body", "odom")
        fix(rig, BODY_TO_IMU)
        rig.send(messages_of(scenario), rate=1.0)
        rig.wait(
            lambda: all(rig.heard[name] and times(rig.heard[name][-1:]) > 5.8 for name in ("twist_body", "odom", "imu"))
        )
    twists, odom = rig.heard["twist_body"], rig.heard["odom"]
    assert {message.header.frame_id for message in (*twists, *imu)} == {"base_link"}
    assert {link.child_frame_id for link in (*odom, *(message.transforms[0] for message in rig.heard["tf"]))} == {
        "base_link"
    }
    assert error(velocities(twists), body_truth(scenario, times(twists))[1]) < 0.08
    assert error(velocities(odom), body_truth(scenario, times(odom))[1]) < 0.08
    assert np.diff(times(odom)).mean() == pytest.approx(1 / 50, rel=0.05)
    assert np.linalg.norm(parts([odom[0].pose.pose.position])) < 0.02

    imu = [message for message in imu if nanoseconds(message.header.stamp) > EPOCH + 2 * SECOND]
    attitude, _, rate, force = body_truth(scenario, times(imu))
    up = Rotation.from_quat(parts((message.orientation for message in imu), "xyzw")).inv().apply([0, 0, 1])
    assert np.degrees(error(up, attitude.inv().apply([0, 0, 1]))) < 2
    assert error(parts(message.angular_velocity for message in imu), rate) < 0.02
    misread = parts(message.linear_acceleration for message in imu) - force
    quarter_second = 50  # samples, over which the noise of the gyro's differences cancels
    assert error(np.array([part.mean(0) for part in np.array_split(misread, len(imu) // quarter_second)]), 0) < 0.2
    covariance = imu[-1].orientation_covariance.reshape(3, 3)
    np.testing.assert_array_equal(covariance, np.diag(np.diag(covariance)))  # two_d_mode overwrites only the diagonal


def test_a_body_frame_that_tf_lacks_is_named_and_nothing_goes_on_tf(rig, tf):
    with tf(PARAMETERS | {"body_frame_id": "base_link", "publish_tf": True}) as node:
        rig.connect("odom")
        rig.send(messages_of(SCENARIO))
        rig.wait(lambda: len(rig.heard["odom"]) == SCANS)
        assert "no fixed transform from 'imu_link' to 'base_link'" in node.log
    assert {message.child_frame_id for message in rig.heard["odom"]} == {"imu_link"}
    assert not rig.heard["tf"]


def test_a_fixed_mounting_is_found_on_tf(rig, tf):
    scenario, twists = replace(SCENARIO, duration=6), rig.heard["twist_body"]
    with tf(PATIENT | {"self_calibration": False}):
        rig.connect("twist_body")
        moving = outlet(rig, "tf")
        for record in paced(messages_of(scenario), 1.0):
            rig.send([record])
            if record.kind is Kind.CLOUD:
                moving.publish(transforms(IMU_TO_RADAR))
        rig.diagnosis(lambda _, values: values["mounting"].startswith("/tf "))
        rig.wait(lambda: twists and times(twists[-1:]) > 5.8)
    truth = Motion(scenario).at(times(twists))
    assert len(twists) > 20
    assert error(velocities(twists), truth.attitude.inv().apply(truth.world_velocity)) < 0.08


def radar_scan(message):
    scan = cloud.cloud_of(message)
    (x, y, z), ranges = scan.points.T, np.linalg.norm(scan.points, axis=1)
    rows = zip(ranges, np.arctan2(y, x), np.arcsin(z / ranges), scan.doppler, scan.snr)
    return make("radar_msgs/RadarScan", message.header, [make("radar_msgs/RadarReturn", *row) for row in rows])


def test_a_radar_scan_is_recognised_by_its_type(rig):
    optional("radar_msgs.msg")
    twists = rig.heard["twist"]
    with rig.start(PARAMETERS):
        scans = Outlet(rig.node, rig.namespace + TOPICS[Kind.CLOUD], "radar_msgs/msg/RadarScan")
        rig.connect("twist", inputs=(Kind.IMU,))
        rig.wait(scans.publisher.get_subscription_count)
        for record in paced(messages_of(SCENARIO), 2.0):
            if record.kind is Kind.CLOUD:
                scans.publish(radar_scan(record.message))
            else:
                rig.send([record])
        rig.wait(lambda: len(twists) == SCANS)
    assert error(velocities(twists), [scan.true_velocity for scan in radar_readings(SCENARIO)]) < 0.08


@pytest.mark.parametrize("big_endian", [False, True])
@pytest.mark.parametrize("kind", DATATYPES)
def test_sensor_msgs_py_and_the_built_in_table_give_the_same_scan(monkeypatch, kind, big_endian):
    optional("sensor_msgs_py.point_cloud2")
    doppler = [1, 200, 3] if kind.startswith("u") else [1, -100, 3]
    values = {"x": [1.5, 2, 3], "y": [4, -5, 6], "z": [0, 1, 2], "velocity": doppler}
    message = packed_cloud(header(EPOCH, "radar"), f"x y:f8 z:i2 velocity:{kind}@17", values, 32, big_endian)
    cloud._plan.cache_clear()
    with_it = cloud.cloud_of(message)
    monkeypatch.setitem(sys.modules, "sensor_msgs_py.point_cloud2", None)  # its import now fails
    cloud._plan.cache_clear()
    without = cloud.cloud_of(message)
    for scan in (with_it, without):
        np.testing.assert_array_equal(scan.points.T, [values[axis] for axis in "xyz"])
        np.testing.assert_array_equal(scan.doppler, doppler)


def heard_on_tf_static(rig):
    latched = QoSProfile(depth=10, durability=DurabilityPolicy.TRANSIENT_LOCAL)
    kind, heard = optional("tf2_msgs.msg").TFMessage, rig.heard["tf_static"]
    rig.node.create_subscription(kind, f"{rig.namespace}/tf_static", heard.append, latched)
    return heard


def test_publish_tf_sends_a_mounting_that_tf_lacks_until_the_user_sends_one(rig, tf):
    heard = heard_on_tf_static(rig)
    with tf({**PARAMETERS, "publish_tf": True}):
        rig.connect("twist")
        rig.send(messages_of(SCENARIO))
        rig.wait(lambda: heard)
        (link,) = heard[0].transforms
        assert (link.header.frame_id, link.child_frame_id) == ("imu_link", "radar")
        assert parts([link.transform.translation])[0] == pytest.approx(SCENARIO.translation)
        assert parts([link.transform.rotation], "xyzw")[0] == pytest.approx(SCENARIO.rotation_xyzw, abs=1e-6)
        reports = len(rig.heard["diagnostics"])
        rig.wait(lambda: len(rig.heard["diagnostics"]) > reports + 1)
        assert len(heard) == 1  # it has not taken its own link for the user's
        fix(rig, IMU_TO_RADAR)
        rig.wait(lambda: any(not message.transforms for message in heard))
