from dataclasses import replace

import pytest
from rosbags import rosbag1, rosbag2

from creve_ros.offline.bag import typestore
from creve_ros.offline.records import Kind, Record
from creve_ros.offline.simulator.messages import TOPICS, records
from creve_ros.offline.simulator.scenario import Scenario
from support import creve, read_csv, transforms

SCENARIO = Scenario(duration=6, moves_from=-10, points=300)
MOUNTING = transforms(("imu_link", "radar", SCENARIO.translation, SCENARIO.rotation_xyzw))
STREAM = list(records(SCENARIO))
STREAM.insert(50, Record(Kind.TRANSFORMS, STREAM[50].arrival, MOUNTING))


def as_ros1(message):
    if hasattr(message, "transforms"):
        return replace(message, transforms=[as_ros1(item) for item in message.transforms])
    return replace(
        message, header=typestore(True).types[Kind.TRIGGER.value](0, message.header.stamp, message.header.frame_id)
    )


def write(path, storage, compression=None, stream=STREAM, topics=None):
    """Returns the bag and its one storage file."""
    ros1 = storage == "ros1"
    if ros1:
        writer = rosbag1.Writer(path := path.with_suffix(".bag"))
        compression and writer.set_compression(writer.CompressionFormat[compression])
        writer.chunk_threshold = 50_000
    else:
        writer = rosbag2.Writer(path, version=8, storage_plugin=rosbag2.StoragePlugin[storage.upper()])
        compression and writer.set_compression(rosbag2.CompressionMode[compression], rosbag2.CompressionFormat.ZSTD)
    store, topics = typestore(ros1), topics or list(TOPICS.items())
    with writer:
        connections = [(kind, writer.add_connection(topic, kind.value, typestore=store)) for kind, topic in topics]
        for kind, arrival, message, _ in stream:
            data = (
                store.serialize_ros1(as_ros1(message), kind.value) if ros1 else store.serialize_cdr(message, kind.value)
            )
            for connection in (connection for wanted, connection in connections if wanted is kind):
                writer.write(connection, arrival, data)
    return path, path if ros1 else next(file for file in path.iterdir() if file.suffix != ".yaml")


def replayed(bag, folder, *arguments):
    assert creve("replay", bag, "--output", folder / "out.csv", *arguments) == 0
    return [(row["stamp"], row["vx"], row["status"]) for row in read_csv(folder / "out.csv")]


@pytest.fixture(scope="module")
def expected(tmp_path_factory):
    folder = tmp_path_factory.mktemp("plain")
    rows = replayed(write(folder / "bag", "mcap")[0], folder)
    assert [status for _, _, status in rows] == ["ok"] * 59  # so the mounting came from /tf_static
    return rows


FORMATS = [
    *(("ros1", compression) for compression in (None, "BZ2", "LZ4")),
    *(("sqlite3", compression) for compression in (None, "FILE", "MESSAGE")),
    *(("mcap", compression) for compression in (None, "FILE", "STORAGE")),
]


@pytest.mark.parametrize(("storage", "compression"), FORMATS)
def test_every_format_gives_the_same_as_a_folder_or_a_bare_file(storage, compression, expected, tmp_path):
    for path in set(write(tmp_path / "bag", storage, compression)):
        assert replayed(path, tmp_path) == expected


@pytest.mark.parametrize(("storage", "compression"), FORMATS)
def test_what_can_be_read_of_a_truncated_bag_is_kept(storage, compression, expected, tmp_path, capsys):
    bag, file = write(tmp_path / "bag", storage, compression)
    file.write_bytes(file.read_bytes()[: file.stat().st_size * 7 // 10])
    rows = replayed(bag, tmp_path)
    assert 20 < len(rows) < 59
    assert rows[:-1] == expected[: len(rows) - 1]
    assert "truncated" in capsys.readouterr().err


@pytest.mark.parametrize("storage", ["ros1", "sqlite3", "mcap"])
def test_a_split_bag_is_read_in_order_without_its_metadata(storage, expected, tmp_path):
    (tmp_path / "split").mkdir()
    for k in range(12):
        file = write(tmp_path / f"part{k}", storage, stream=STREAM[k * 110 : k * 110 + 110])[1]
        file.rename(tmp_path / "split" / f"run_{k}{file.suffix}")
    assert replayed(tmp_path / "split", tmp_path) == expected


def test_a_missing_part_is_reported(tmp_path, capsys):
    bag, _ = write(tmp_path / "bag", "mcap")
    with (bag / "metadata.yaml").open("a") as file:
        file.write("  - bag_1.mcap\n")
    replayed(bag, tmp_path)
    assert "bag_1.mcap is missing" in capsys.readouterr().err


def test_several_candidates_are_listed_and_one_can_be_chosen(expected, tmp_path, capsys):
    topics = [
        (Kind.CLOUD, "/left/scan"),
        (Kind.CLOUD, "/right/scan"),
        (Kind.IMU, "/gx5"),
        (Kind.TRANSFORMS, "/tf_static"),
    ]
    bag, _ = write(tmp_path / "bag", "mcap", topics=topics)
    assert creve("replay", bag) == 2
    assert "/left/scan, /right/scan. Choose with --set radar.topic" in capsys.readouterr().err
    assert replayed(bag, tmp_path, "--set", "radar.topic=right/scan") == expected


@pytest.mark.parametrize("name", ["a.bag", "a.mcap", "a.db3", "a.mcap.zstd", "a.txt"])
@pytest.mark.parametrize("content", [b"", b"\xff" * 5000, None], ids=["empty", "garbage", "absent"])
def test_what_is_not_a_bag_is_refused(name, content, tmp_path, capsys):
    if content is not None:
        (tmp_path / name).write_bytes(content)
    assert creve("replay", tmp_path / name) == 2
    assert name in capsys.readouterr().err
