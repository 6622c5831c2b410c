import random
import re
import shutil
import sqlite3
from contextlib import closing
from dataclasses import replace

import pytest
import yaml
from rosbags import rosbag1, rosbag2

from creve_ros.messages.definitions import typestore
from creve_ros.messages.incoming import Kind
from creve_ros.recordings.files import RecordedFiles
from creve_ros.simulator.messages import TOPICS, Sent, messages_of
from creve_ros.simulator.scenario import Scenario
from support import creve, read_csv, transforms

SCENARIO = Scenario(duration=6, moves_from=-10, points=300)
MOUNTING = transforms(("imu_link", "radar", SCENARIO.translation, SCENARIO.rotation_xyzw))
STREAM = list(messages_of(SCENARIO))
STREAM.insert(50, Sent(Kind.TRANSFORMS, STREAM[50].arrival, MOUNTING))


def as_ros1(message):
    if hasattr(message, "transforms"):
        return replace(message, transforms=[as_ros1(item) for item in message.transforms])
    return replace(
        message, header=typestore(True).types[Kind.TRIGGER.usual_type](0, message.header.stamp, message.header.frame_id)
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
        connections = [(kind, writer.add_connection(topic, kind.usual_type, typestore=store)) for kind, topic in topics]
        for kind, arrival, message, _ in stream:
            data = (
                store.serialize_ros1(as_ros1(message), kind.usual_type)
                if ros1
                else store.serialize_cdr(message, kind.usual_type)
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


def listing(bag, names):
    metadata = yaml.safe_load((bag / "metadata.yaml").read_text())
    metadata["rosbag2_bagfile_information"]["relative_file_paths"] = names
    (bag / "metadata.yaml").write_text(yaml.safe_dump(metadata))


def thirds(folder, storage, names):
    """The stream as three files with these names."""
    folder.mkdir(exist_ok=True)
    for k, name in enumerate(names):
        part = STREAM[k * len(STREAM) // 3 : (k + 1) * len(STREAM) // 3]
        write(folder.parent / f"part{k}", storage, stream=part)[1].rename(folder / name)
    return folder


@pytest.mark.parametrize(
    ("storage", "names"),
    [
        (
            "mcap",
            ["0_run_2026_01_05-10_00_00.mcap", "1_run_2026_01_05-10_00_02.mcap", "2_run_2026_01_05-10_00_04.mcap"],
        ),
        ("ros1", ["2024-05-01-10-00-00_0.bag", "2024-05-01-10-00-02_1.bag", "2024-05-01-10-00-04_2.bag.active"]),
        ("sqlite3", ["c", "b.db3", "a.mcap"]),
    ],
    ids=["numbered in front", "a new time in each, and an active end", "misnamed"],
)
def test_split_files_are_known_by_content_and_time(storage, names, expected, tmp_path, capsys):
    assert replayed(thirds(tmp_path / "run", storage, names), tmp_path) == expected
    assert "warning" not in capsys.readouterr().err


def test_metadata_names_the_files_and_what_is_missing_or_unlisted_is_reported(expected, tmp_path, capsys):
    bag, file = write(tmp_path / "bag", "mcap", stream=STREAM[:100])
    thirds(bag, "mcap", ["z.mcap", "y.mcap", "x.mcap"])
    listing(bag, ["bag/z.mcap", "y.mcap", "x.mcap", "lost.mcap"])
    assert replayed(bag, tmp_path) == expected
    warnings = capsys.readouterr().err
    assert "lost.mcap is missing" in warnings
    assert f"{file.name} is skipped" in warnings


def test_two_runs_in_one_folder_are_not_mixed(tmp_path, capsys):
    write(tmp_path / "a", "ros1")
    write(tmp_path / "b", "ros1", stream=STREAM[100:])
    assert creve("replay", tmp_path) == 2
    assert "several recordings (a.bag, b.bag)" in capsys.readouterr().err


def test_a_bag_for_each_sensor_is_one_run(expected, tmp_path):
    bags = [
        write(tmp_path / kind.name, storage, stream=[record for record in STREAM if record.kind is kind])[0]
        for kind, storage in ((Kind.CLOUD, "ros1"), (Kind.IMU, "sqlite3"), (Kind.TRANSFORMS, "mcap"))
    ]
    assert creve("replay", *bags, "--output", tmp_path / "out.csv") == 0
    assert [(row["stamp"], row["vx"], row["status"]) for row in read_csv(tmp_path / "out.csv")] == expected


def test_the_last_messages_of_a_killed_recorder_are_read_from_the_write_ahead_log(expected, tmp_path):
    file, killed = write(tmp_path / "bag", "sqlite3")[1], tmp_path / "killed"
    with closing(sqlite3.connect(file, isolation_level=None)) as database:
        rows = database.execute("SELECT * FROM messages WHERE id > 600").fetchall()
        database.executescript(
            "DELETE FROM messages WHERE id > 600; PRAGMA journal_mode=WAL; PRAGMA wal_autocheckpoint=0"
        )
        database.executemany("INSERT INTO messages VALUES (?, ?, ?, ?)", rows)
        shutil.copytree(file.parent, killed, ignore=shutil.ignore_patterns("*.yaml", "*-shm"))
    before = {path: path.read_bytes() for path in killed.iterdir()}
    assert len(before) == 2
    assert replayed(killed, tmp_path) == expected
    assert {path: path.read_bytes() for path in killed.iterdir()} == before


@pytest.mark.parametrize("form", ["no message index", "no chunks", "no summary", "no schemas", "unknown schema"])
def test_an_unusual_mcap_is_not_damaged(form, expected, tmp_path, capsys):
    writers = pytest.importorskip("mcap.writer", reason="the mcap library writes these files")
    options = {
        "no message index": {"index_types": writers.IndexType.CHUNK},
        "no schemas": {"repeat_schemas": False},
        "no chunks": {"use_chunking": False},
        "no summary": {"index_types": writers.IndexType.NONE, "use_statistics": False, "repeat_channels": False},
    }
    store, channels = typestore(), {}
    with (tmp_path / "run.mcap").open("wb") as file:
        writer = writers.Writer(file, **options.get(form, {}))
        writer.start("ros2")
        for kind, topic in TOPICS.items():
            schema = writer.register_schema(
                kind.usual_type, "ros2msg", store.generate_msgdef(kind.usual_type)[0].encode()
            )
            channels[kind] = writer.register_channel(topic, "cdr", schema)
        if form == "unknown schema":
            other = writer.register_channel("/other", "cdr", writer.register_schema("a/msg/B", "unknown", b""))
            writer.add_message(other, STREAM[0].arrival, b"1234", 0)
        for kind, arrival, message, _ in STREAM:
            writer.add_message(channels[kind], arrival, bytes(store.serialize_cdr(message, kind.usual_type)), arrival)
        writer.finish()
    assert replayed(tmp_path / "run.mcap", tmp_path) == expected
    assert "warning" not in capsys.readouterr().err


def write_mcap(path, ros1=False, **options):
    writers = pytest.importorskip("mcap.writer", reason="the mcap library writes these files")
    store, channels = typestore(ros1), {}
    with path.open("wb") as file:
        writer = writers.Writer(file, **options)
        writer.start("ros1" if ros1 else "ros2")
        for kind, topic in TOPICS.items():
            schema = writer.register_schema(
                kind.usual_type.replace("/msg/", "/") if ros1 else kind.usual_type,
                "ros1msg" if ros1 else "ros2msg",
                b"",
            )
            channels[kind] = writer.register_channel(topic, "ros1" if ros1 else "cdr", schema)
        for kind, arrival, message, _ in STREAM:
            data = (
                store.serialize_ros1(as_ros1(message), kind.usual_type)
                if ros1
                else store.serialize_cdr(message, kind.usual_type)
            )
            writer.add_message(channels[kind], arrival, bytes(data), arrival)
        writer.finish()
    return path


def test_an_mcap_with_the_ros_1_profile_is_read(expected, tmp_path):
    assert replayed(write_mcap(tmp_path / "run.mcap", ros1=True), tmp_path) == expected


@pytest.mark.parametrize("form", ["ZSTD", "LZ4", "NONE", "no summary", "ros1"])
def test_corrupt_bytes_cost_their_chunk_and_no_more(form, expected, tmp_path, capsys):
    writers = pytest.importorskip("mcap.writer", reason="the mcap library writes these files")
    if form == "ros1":
        file, _ = write(tmp_path / "run", "ros1", "BZ2")
    else:
        options = {"use_statistics": False} if form == "no summary" else {"compression": writers.CompressionType[form]}
        file = write_mcap(tmp_path / "run.mcap", chunk_size=50_000, **options)
    data = bytearray(file.read_bytes())
    inside = data.index({"LZ4": b"lz4", "NONE": b"radar", "ros1": b"BZh9"}.get(form, b"zstd"), len(data) // 2) + 500
    data[inside : inside + 40] = bytes(range(40))
    file.write_bytes(data)
    stamps = [stamp for stamp, _, _ in replayed(file, tmp_path)]
    assert 59 - 5 <= len(stamps) < 59
    assert stamps[-20:] == [stamp for stamp, _, _ in expected[-20:]]
    assert "the corrupt part is skipped" in capsys.readouterr().err


def messages_in(file):
    with RecordedFiles(file) as files:
        return [(topic, arrival) for topic, arrival, _ in files.messages(TOPICS.values())], " ".join(files.damage())


@pytest.mark.parametrize("filling", ["zeros", "noise"])
@pytest.mark.parametrize("form", ["sqlite3", "ros1", "mcap", "mcap without a summary"])
def test_any_overwritten_page_costs_only_the_messages_in_it(form, filling, tmp_path):
    """Or those of an MCAP's chunk, whose checksum cannot say which are sound."""
    if form.startswith("mcap"):
        file = write_mcap(tmp_path / "run.mcap", chunk_size=10_000, use_statistics=form == "mcap")
    else:
        file = write(tmp_path / "run", form)[1]
    whole, (sound, _), page = file.read_bytes(), messages_in(file), 4096
    topics_page = whole.index(b"/imu/datasensor_msgs") // page if form == "sqlite3" else 0
    pages = [*range(8), *range(8, len(whole) // page - 2, len(whole) // page // 12)]
    for number in (number for number in pages if number != topics_page):
        data, new = bytearray(whole), bytes(page) if filling == "zeros" else random.Random(number).randbytes(page)
        data[number * page : (number + 1) * page] = new
        file.write_bytes(data)
        left, warning = messages_in(file)
        lost = len(sound) - len(left)
        assert 0 <= lost <= (80 if form.startswith("mcap") else 14), number
        assert set(left) <= set(sound)
        if lost and form in ("sqlite3", "mcap"):
            assert re.search(f"At least {lost} are lost|{lost} damaged messages", warning), number
        elif lost:
            assert "are left" in warning or "damaged messages" in warning


@pytest.mark.parametrize("name", ["run.bag", "run.mcap", "run.db3", "capture.dat", "points.csv", "scans/1.npy"])
def test_a_git_lfs_pointer_is_named_as_one(name, tmp_path, capsys):
    (tmp_path / "scans").mkdir()
    for path in (tmp_path / name, tmp_path / "scans" / "2.npy"):
        path.write_text(f"version https://git-lfs.github.com/spec/v1\noid sha256:{'0' * 64}\nsize 12345\n")
    rate = ["--scan-rate", "10"] if "/" in name else []
    assert creve("replay", tmp_path / name.partition("/")[0], *rate) == 2
    assert "run `git lfs pull`" in capsys.readouterr().err


@pytest.mark.parametrize("step", [0.6, 2.0])
@pytest.mark.parametrize("storage", ["ros1", "sqlite3", "mcap"])
def test_a_recorders_clock_that_is_set_back_is_named_and_changes_nothing(storage, step, expected, tmp_path, capsys):
    half = len(STREAM) // 2
    stream = STREAM[:half] + [record._replace(arrival=record.arrival - round(step * 1e9)) for record in STREAM[half:]]
    assert replayed(write(tmp_path / "bag", storage, stream=stream)[0], tmp_path) == expected
    assert f"recorder or host was set back by {step} s" in capsys.readouterr().err


def test_several_candidates_that_tf_does_not_place_are_listed_and_one_can_be_chosen(tmp_path, capsys):
    topics = [(Kind.CLOUD, "/left/scan"), (Kind.CLOUD, "/right/scan"), (Kind.IMU, "/gx5")]
    bag, _ = write(tmp_path / "bag", "mcap", topics=topics)
    assert creve("replay", bag) == 2
    assert "/left/scan, /right/scan. Choose with --set radar.topic" in capsys.readouterr().err
    assert len(replayed(bag, tmp_path, "--set", "radar.topic=right/scan")) == 59


@pytest.mark.parametrize("name", ["a.bag", "a.mcap", "a.db3", "a.mcap.zstd", "a.txt"])
@pytest.mark.parametrize("content", [b"", b"\xff" * 5000, None], ids=["empty", "garbage", "absent"])
def test_what_is_not_a_bag_is_refused(name, content, tmp_path, capsys):
    if content is not None:
        (tmp_path / name).write_bytes(content)
    assert creve("replay", tmp_path / name) == 2
    assert name in capsys.readouterr().err
