"""The node among other nodes: their QoS, their parameters and their requests."""

import time
from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

pytest.importorskip("rclpy", reason="needs ROS 2")

from geometry_msgs.msg import PoseWithCovarianceStamped
from rclpy.qos import QoSProfile, ReliabilityPolicy

from creve_ros.commands.live.play import Outlet
from creve_ros.messages.incoming import Kind, nanoseconds
from creve_ros.pipeline.stamps import SECOND
from creve_ros.simulator.messages import EPOCH, cloud_message, messages_of
from creve_ros.simulator.scenario import Scenario
from support import cloud_of

SCENARIO = Scenario(duration=4, moves_from=-10)
PARAMETERS = {**SCENARIO.parameters(), "radar.max_backlog": 30}  # a busy machine must not cost a test its scans
STREAM, SCANS = list(messages_of(SCENARIO)), 39
RELIABLE, BEST_EFFORT = ReliabilityPolicy.RELIABLE, ReliabilityPolicy.BEST_EFFORT


def subscribed_as(rig, topic):
    return [info.qos_profile.reliability for info in rig.node.get_subscriptions_info_by_topic(rig.namespace + topic)]


def test_every_large_cloud_of_a_reliable_publisher_arrives(rig):
    clouds = [
        record for record in messages_of(replace(SCENARIO, duration=2, points=30_000)) if record.kind is Kind.CLOUD
    ]
    assert clouds[0].message.data.nbytes > 1e6
    with rig.start({**PARAMETERS, "imu.topic": ""}):
        rig.connect("twist", inputs=(Kind.CLOUD,), reliability=RELIABLE)
        rig.send(clouds, rate=1.0)
        rig.wait(lambda: len(rig.heard["twist"]) == len(clouds))
        assert subscribed_as(rig, "/radar/points") == [RELIABLE]


def test_it_follows_the_publishers_reliability_unless_that_is_overridden(rig):
    imu, twist = f"qos_overrides.{rig.namespace}/imu/data.subscription", f"qos_overrides.{rig.namespace}/creve/twist"
    with rig.start({f"{imu}.reliability": "best_effort"}, "-p", f"{twist}.publisher.reliability:=best_effort"):
        rig.connect(inputs=(Kind.CLOUD, Kind.IMU), reliability=RELIABLE)
        assert (subscribed_as(rig, "/radar/points"), subscribed_as(rig, "/imu/data")) == ([RELIABLE], [BEST_EFFORT])
        (offer,) = rig.node.get_publishers_info_by_topic(f"{rig.namespace}/creve/twist")
        assert offer.qos_profile.reliability == BEST_EFFORT
        second = Outlet(
            rig.node,
            f"{rig.namespace}/radar/points",
            Kind.CLOUD.usual_type,
            QoSProfile(depth=1, reliability=BEST_EFFORT),
        )
        rig.wait(second.publisher.get_subscription_count)
        rig.node.destroy_publisher(second.publisher)
        rig.wait(lambda: subscribed_as(rig, "/radar/points") == [RELIABLE])


def test_scans_in_three_messages_give_one_twist_each_among_the_parameters_of_other_nodes(rig):
    stream = []
    for record in STREAM:
        if record.kind is Kind.IMU:
            stream.append(record)
            continue
        cloud, stamp = cloud_of(record.message), nanoseconds(record.message.header.stamp)
        stream += [
            record._replace(message=cloud_message(stamp, cloud.points[k::3], cloud.doppler[k::3])) for k in range(3)
        ]
    with rig.start({**PARAMETERS, "odom_frame": "odom"}, "-p", "publish_tfs:=true") as node:
        rig.connect("twist")
        rig.send(stream, rate=1.0)
        _, values = rig.diagnosis(lambda _, values: int(values["scans"]) + int(values["scan_parts"]) == 3 * SCANS)
        assert int(values["scans"]) < SCANS + 5  # a busy machine may hold up a part for longer than it is waited for
        assert all(text in node.log for text in ("did you mean 'odom_frame_id'", "did you mean 'publish_tf'"))


def test_set_pose_moves_the_odometry_and_sets_its_covariance(rig):
    def set_pose(frame, x, logged):
        message = PoseWithCovarianceStamped()
        message.header.frame_id, message.pose.pose.position.x, message.pose.pose.position.y = frame, x, -50.0
        message.pose.pose.orientation.z = message.pose.pose.orientation.w = 0.5**0.5
        message.pose.covariance[[0, 7]] = 4.0
        publisher.publish(message)
        rig.wait(lambda: logged in node.log)

    publisher = rig.node.create_publisher(PoseWithCovarianceStamped, f"{rig.namespace}/creve/set_pose", 1)
    with rig.start(PARAMETERS) as node:
        rig.connect("odom")
        rig.wait(publisher.get_subscription_count)
        rig.send(record for record in STREAM if record.arrival < EPOCH + 2 * SECOND)
        rig.wait(lambda: len(rig.heard["odom"]) == 19)
        set_pose("odom", 100.0, "is set to x 100.00")
        set_pose("map", 7.0, "give the pose in 'odom'")
        set_pose("odom", float("nan"), "give finite numbers")
        rig.send(record for record in STREAM if record.arrival >= EPOCH + 2 * SECOND)
        rig.wait(lambda: len(rig.heard["odom"]) > 20)
    before, after = rig.heard["odom"][18].pose, rig.heard["odom"][19].pose
    turns = [Rotation.from_quat([getattr(pose.pose.orientation, axis) for axis in "xyzw"]) for pose in (before, after)]
    assert [after.pose.position.x, after.pose.position.y, after.pose.position.z] == pytest.approx(
        [100, -50, 0], abs=0.3
    )
    assert turns[1].as_euler("ZYX")[0] == pytest.approx(np.pi / 2, abs=0.25)
    assert turns[1].as_euler("ZYX")[1:] == pytest.approx(turns[0].as_euler("ZYX")[1:], abs=0.15)
    assert after.covariance[0] == pytest.approx(4.0, abs=0.1)


def test_a_radar_that_was_missing_at_the_start_is_logged_again_when_it_stops(rig):
    with rig.start(PARAMETERS) as node:
        rig.connect("twist")
        rig.wait(lambda: "no data on" in node.log)
        rig.send(STREAM)
        rig.wait(lambda: node.log.count("no data on") == 2)
        time.sleep(1.1)
        assert node.log.count("no data on") == 2
