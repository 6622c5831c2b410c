"""The same recording in each form in which people bring it gives the same velocities."""

from dataclasses import replace

import numpy as np
import pytest

from creve_ros.messages.definitions import make
from creve_ros.messages.incoming import Kind
from creve_ros.simulator.messages import Sent, imu_message, messages_of, write_bag
from creve_ros.simulator.scenario import Scenario
from support import cloud_of, columns, creve, imu_of, packed_cloud, read_csv, transforms

SCENARIO = Scenario(duration=3, moves_from=-10, planar=True)
MOUNTING = transforms(("imu_link", "radar", SCENARIO.translation, SCENARIO.rotation_xyzw))


def with_channels(record):
    cloud = cloud_of(record.message)
    channels = [make("sensor_msgs/ChannelFloat32", name, cloud.doppler.astype("f4")) for name in ("Power", "Doppler")]
    points = [make("geometry_msgs/Point32", *point) for point in cloud.points.tolist()]
    return [record._replace(message=make("sensor_msgs/PointCloud", record.message.header, points, channels))]


def as_radar_scan(record):
    cloud = cloud_of(record.message)
    x, y, _ = cloud.points.T
    returns = [
        make("radar_msgs/RadarReturn", distance, azimuth, 0.0, doppler, 20.0)
        for distance, azimuth, doppler in zip(np.hypot(x, y), np.arctan2(y, x), cloud.doppler)
    ]
    return [record._replace(message=make("radar_msgs/RadarScan", record.message.header, returns))]


def with_vx_and_vy(record):
    cloud = cloud_of(record.message)
    x, y, _ = cloud.points.T
    values = {"x": x, "y": y, "vx": cloud.doppler * x / np.hypot(x, y), "vy": cloud.doppler * y / np.hypot(x, y)}
    return [record._replace(message=packed_cloud(record.message.header, "x y vx_comp vy_comp vx vy", values))]


def beside_a_lidar(record):
    lidar = packed_cloud(replace(record.message.header, frame_id="lidar"), "x y z intensity", {"x": [1.0] * 9})
    return [record._replace(message=lidar, topic="/lidar/points"), record._replace(topic="/mmwave/cloud")]


def imu_in_halves(record):
    _, stamp, values, *_ = imu_of(record.message)
    return [
        record._replace(message=imu_message(stamp, values[:3], (0, 0, 0)), topic="/accel/sample"),
        record._replace(message=imu_message(stamp, (0, 0, 0), values[3:]), topic="/gyro/sample"),
    ]


def mounting_on_tf(record):
    """Sent again and again, beside a link that moves."""
    moving = transforms(("odom", "imu_link", (record.arrival % 1000003 / 1e6, 0, 0), (0, 0, 0, 1)))
    return [Sent(Kind.TRANSFORMS, record.arrival + k, link, "/tf") for k, link in enumerate([MOUNTING, moving] * 2)]


def replayed(folder, kind=None, change=None):
    stream = [Sent(Kind.TRANSFORMS, next(messages_of(SCENARIO)).arrival, MOUNTING), *messages_of(SCENARIO)]
    write_bag(folder / "bag", [new for old in stream for new in (change(old) if old.kind is kind else [old])])
    assert creve("replay", folder / "bag", "--output", folder / "out.csv") == 0
    rows = read_csv(folder / "out.csv")
    assert {row["status"] for row in rows} == {"ok"}
    return columns(rows, "stamp", "vx", "vy", "fused_vx", "fused_vy")


@pytest.mark.parametrize(
    ("kind", "change"),
    [
        *((Kind.CLOUD, change) for change in (with_channels, as_radar_scan, with_vx_and_vy, beside_a_lidar)),
        (Kind.IMU, imu_in_halves),
        (Kind.TRANSFORMS, mounting_on_tf),
    ],
)
def test_each_form_is_found_with_no_parameters(kind, change, tmp_path_factory, capsys):
    plain, other = replayed(tmp_path_factory.mktemp("a")), replayed(tmp_path_factory.mktemp("b"), kind, change)
    np.testing.assert_allclose(other, plain, rtol=0, atol=1e-3)
    assert "warning" not in capsys.readouterr().err
