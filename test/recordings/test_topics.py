"""Which of a bag's topics are the sensors', where their names do not say."""

from dataclasses import replace

import numpy as np
import pytest
from rosbags import rosbag1, rosbag2
from rosbags.typesys import Stores, get_types_from_msg, get_typestore
from scipy.signal import lfilter

import creve_ros
from creve_ros import CreveError
from creve_ros.messages.incoming import Kind, nanoseconds
from creve_ros.parameter_file import read_parameters
from creve_ros.simulator.messages import Sent, imu_message, messages_of, write_bag
from creve_ros.simulator.scenario import Scenario
from support import cloud_of, creve, imu_of, packed_cloud, read_csv, transforms

SCENARIO = Scenario(duration=4, moves_from=-10, imu_rate=100)
STREAM = list(messages_of(SCENARIO))
SCANS, SAMPLES = ([sent for sent in STREAM if sent.kind is kind] for kind in (Kind.CLOUD, Kind.IMU))
READINGS = np.array([imu_of(sent.message).values for sent in SAMPLES])


def replayed(folder, *streams, parameters=None):
    write_bag(folder / "bag", sorted((sent for stream in streams for sent in stream), key=lambda sent: sent.arrival))
    return creve_ros.replay(folder / "bag", SCENARIO.parameters() if parameters is None else parameters)


@pytest.fixture(scope="module")
def expected(tmp_path_factory):
    return replayed(tmp_path_factory.mktemp("plain"), STREAM)


def on(topic, stream):
    return [sent._replace(topic=topic) for sent in stream]


def first_points(layout, frame="radar"):
    """Five of each scan, all of which read zero."""
    for sent in SCANS:
        values = dict(zip("xyz", cloud_of(sent.message).points[:5].T)) | dict.fromkeys(layout.split(), 0.0)
        yield sent._replace(
            message=packed_cloud(replace(sent.message.header, frame_id=frame), f"x y z {layout}", values)
        )


def imu_with(readings, every=1):
    rows = zip(SAMPLES[::every], readings[::every].tolist())
    return [sent._replace(message=imu_message(imu_of(sent.message).stamp, row[:3], row[3:])) for sent, row in rows]


@pytest.mark.parametrize("has_tf", [False, True])
@pytest.mark.parametrize(("layout", "frame"), [("vx vy", "radar"), ("vx vy", "imu_link"), ("doppler", "radar")])
def test_detections_are_taken_before_what_was_made_of_them(layout, frame, has_tf, expected, tmp_path):
    link = transforms(("imu_link", "radar", SCENARIO.translation, SCENARIO.rotation_xyzw))
    streams = (
        SAMPLES,
        on("/b", SCANS),
        on("/a", first_points(layout, frame)),
        [Sent(Kind.TRANSFORMS, SAMPLES[0].arrival, link)],
    )
    result = replayed(tmp_path, *streams, parameters={}) if has_tf else replayed(tmp_path, *streams[:3])
    np.testing.assert_allclose(result.velocity, expected.velocity, atol=1e-4)
    assert any(text.startswith("/a is skipped, as") and "/b" in text for text in result.findings)


@pytest.mark.parametrize(
    "filtered",
    [
        imu_with(lfilter([0.3], [1, -0.7], READINGS - READINGS[0], axis=0) + READINGS[0]),
        imu_with(READINGS - READINGS.mean(axis=0)),
        imu_with(READINGS, every=4),
    ],
    ids=["smoothed", "without gravity", "thinned"],
)
def test_of_one_imus_topics_the_raw_one_is_taken(filtered, expected, tmp_path):
    result = replayed(tmp_path, SCANS, on("/a", filtered), on("/b", SAMPLES))
    np.testing.assert_array_equal(result.fused_velocity, expected.fused_velocity)
    assert any("are of one IMU: using /b" in text for text in result.findings)


def test_two_imus_are_not_taken_for_one(tmp_path):
    turned = imu_with(READINGS[:, [1, 0, 2, 4, 3, 5]] * [1, -1, 1, 1, -1, 1])
    with pytest.raises(CreveError, match="several Imu topics: /a, /b"):
        replayed(tmp_path, SCANS, on("/a", turned), on("/b", SAMPLES))


@pytest.mark.parametrize("absent", [0.0, np.nan])
def test_an_imu_may_send_its_two_halves_by_turns(absent, expected, tmp_path):
    is_force = np.arange(6) < 3
    halves = imu_with(np.where(is_force, READINGS, absent), every=2), imu_with(np.where(is_force, absent, READINGS))
    result = replayed(tmp_path, SCANS, *halves)
    assert (result.status.tolist(), result.findings) == (expected.status.tolist(), expected.findings)
    np.testing.assert_allclose(result.fused_velocity[10:], expected.fused_velocity[10:], atol=0.02)


def write_target_lists(path, storage, names, row):
    """A vendor's type, with a target of these names that `row` fills from a position and its Doppler."""
    ros1, kind = storage == "ros1", "acme_msgs/msg/TargetArray"
    store = get_typestore(Stores.ROS1_NOETIC if ros1 else Stores.ROS2_HUMBLE)
    store.register(get_types_from_msg("".join(f"float64 {name}\n" for name in names.split()), "acme_msgs/msg/Target"))
    store.register(get_types_from_msg("std_msgs/Header header\nacme_msgs/Target[] targets", kind))
    plugin = {} if ros1 else {"version": 8, "storage_plugin": rosbag2.StoragePlugin[storage.upper()]}
    with (rosbag1 if ros1 else rosbag2).Writer(path, **plugin) as writer:
        connection = writer.add_connection("/acme/targets", kind, typestore=store)
        for sent in SCANS:
            cloud, stamp = cloud_of(sent.message), sent.message.header.stamp
            targets = [store.types["acme_msgs/msg/Target"](*row(*each)) for each in zip(cloud.points, cloud.doppler)]
            header = store.types["std_msgs/msg/Header"](*[0] * ros1, stamp, "radar")
            serialise = store.serialize_ros1 if ros1 else store.serialize_cdr
            writer.write(connection, nanoseconds(stamp), serialise(store.types[kind](header, targets), kind))
    return path


def polar(point, unit=1.0):
    distance = np.linalg.norm(point)
    return distance, np.arctan2(point[1], point[0]) / unit, np.arcsin(point[2] / distance) / unit


@pytest.mark.parametrize(
    ("storage", "names", "row"),
    [
        ("mcap", "range azimuth elevation speed", lambda point, doppler: (*polar(point, np.pi / 180), doppler)),
        ("sqlite3", "distance azimuth elevation range_rate", lambda point, doppler: (*polar(point), doppler)),
        ("ros1", "x y z doppler", lambda point, doppler: (*point, doppler)),
    ],
)
def test_a_vendors_list_of_targets_is_read_by_the_bags_definition(storage, names, row, expected, tmp_path):
    write_bag(tmp_path / "imu", SAMPLES)
    radar = write_target_lists(tmp_path / ("radar.bag" if storage == "ros1" else "radar"), storage, names, row)
    result = creve_ros.replay([radar, tmp_path / "imu"], SCENARIO.parameters())
    np.testing.assert_allclose(result.velocity, expected.velocity, atol=1e-4)


def test_a_list_with_unknown_names_shows_them_and_can_be_named(tmp_path):
    bag = write_target_lists(tmp_path / "bag", "mcap", "a b c d", lambda point, doppler: (*point, doppler))
    with pytest.raises(CreveError, match=r"/acme/targets holds a list, .* are a, b, c, d: .* --columns"):
        creve_ros.replay(bag)
    assert set(creve_ros.replay(bag, columns="x,y,z,doppler").status) == {"radar_only"}


@pytest.mark.parametrize("frame", ["=1+1", "@SUM(A1)", "-1e3", "a;=1\n+2", "y"])
@pytest.mark.long
def test_a_frames_name_stays_text_in_every_file(frame, tmp_path):
    scenario = replace(SCENARIO, duration=12)
    stream = list(messages_of(scenario))
    for sent in (sent for sent in stream if sent.kind is Kind.CLOUD):
        sent.message.header.frame_id = frame
    write_bag(tmp_path / "bag", stream)
    kept = tmp_path / "kept.yaml"
    assert creve("replay", tmp_path / "bag", "--output", tmp_path / "out.csv", "--set", f"calibration_file={kept}") == 0
    (cell,) = {row["radar"] for row in read_csv(tmp_path / "out.csv")}
    assert cell[0] not in "=+-@"
    assert ";" not in cell
    assert read_parameters(kept)["radar.frame_id"] == frame
