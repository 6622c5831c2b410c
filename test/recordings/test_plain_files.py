"""Tables, folders of scans and ColoRadar's runs give what a bag of the same data gives, or say what is unclear."""

import pickle
import shutil

import numpy as np
import pytest

import plain_files
from creve_ros import Config, CreveError, replay
from creve_ros.pipeline.radar.cloud import MAX_POINTS
from creve_ros.pipeline.stamps import SECOND
from creve_ros.recordings.files import RecordedFiles
from creve_ros.recordings.plain.opening import PlainOptions
from support import columns, creve, read_csv, recording

NUMBERS = ("stamp", "vx", "vy", "vz", "fused_vx", "cov_zz")


@pytest.fixture(scope="module")
def data(bag):
    return plain_files.data_of(bag)


@pytest.fixture(scope="module")
def of_the_bag(bag, tmp_path_factory):
    return replayed([bag, "--config", bag / "params.yaml"], tmp_path_factory.mktemp("expected"))


def replayed(arguments, folder):
    assert creve("replay", *arguments, "--output", folder / "out.csv") == 0
    return columns(read_csv(folder / "out.csv"), *NUMBERS)


@pytest.mark.parametrize("form", ["npy_files", "pcd_files", "bin_files", "spreadsheet"])
def test_each_form_gives_the_bags_result(form, data, bag, of_the_bag, tmp_path):
    arguments = [*getattr(plain_files, form)(data, tmp_path), "--config", bag / "params.yaml"]
    np.testing.assert_allclose(replayed(arguments, tmp_path), of_the_bag, rtol=0, atol=1e-4)


@pytest.mark.long
def test_a_run_of_coloradar_brings_its_mounting_and_its_truth(data, bag, of_the_bag, tmp_path):
    mounting = Config.from_file(bag / "params.yaml").mounting
    (run,) = plain_files.coloradar_run(data, tmp_path, mounting, np.loadtxt(bag / "truth.tum"))
    topics = ["--set", "radar.topic=/mmWaveDataHdl/RScan", "imu.topic=/gx5/imu/data"]
    np.testing.assert_allclose(replayed([run, *topics], tmp_path), of_the_bag, rtol=0, atol=1e-6)
    assert creve("evaluate", run, "--output", tmp_path / "report") == 0
    ours = read_csv(tmp_path / "report/results.csv")[0]
    assert max(float(ours[name]) for name in ("rmse", "fused_rmse", "odom_ate")) < 0.07
    assert creve("check", run) == 0
    assert "ok" in replay(run, scan_rate=10).status
    shutil.rmtree(tmp_path / "calib")
    assert "calib/ is not beside" in replay(run).findings[0]


def scans_in(path, **options):
    """Each one's time, and its rows of x, y, z and Doppler."""
    with RecordedFiles(path, plain=PlainOptions(**options)) as files:
        records = [record for _, _, record in files.messages(["/radar/points"])]
        found = [
            (each.stamp / SECOND, np.c_[each.points.points, each.points.doppler].round(6).tolist()) for each in records
        ]
        return found, " | ".join(files.remarks() + files.damage())


def saved(folder, files):
    for name, content in files.items():
        (path := folder / name).parent.mkdir(parents=True, exist_ok=True)
        if isinstance(content, np.ndarray):
            np.save(path, content) if name.endswith(".npy") else content.astype("<f4").tofile(path)
        else:
            path.write_bytes(content.encode() if isinstance(content, str) else content)
    return folder


ROWS = [[[1.5, 2, 0, -0.25], [3, 0, 0, 0.5]], [[0, 4, 0, 1]]]
TABLES = {
    "plain": "t,x,y,z,doppler\n5.0,1.5,2,0,-0.25\n5.0,3,0,0,0.5\n5.1,0,4,0,1",
    "TI's demo": "frame,DetObj#,x,y,z,v,Time\n7,0,1.5,2,0,-.25,5\n7,1,3,0,0,.5,5.01\n8,0,0,4,0,1,5.1\n",
    "no frame": "Timestamp, NumFrame, X, Y, Doppler\n5000, 1, 1.5, 2, -0.25\n5000, 2, 3, 0, 0.5\n5100, 1, 0, 4, 1\n",
    "from ROS": "frame_id,sec,nanosec,x,y,z,velocity\nr,5,0,1.5,2,0,-0.25\nr,5,0,3,0,0,0.5\nr,5,100000000,0,4,0,1\n",
    "blanks": "Run 3\n\n# t [s] X [mm] Y [mm] V_r [cm/s]\n5 1500 2000 -25\n5 3000 0 50\n5.1 0 4000 100\n",
    "units below": "t\tx\ty\tdoppler\n[s]\t[cm]\t[cm]\t[m/s]\n5\t150\t200\t-0,25\n5\t300\t0\t0,5\n5,1\t0\t400\t1\n",
    "polar": "time_us,range,azimuth,radial_speed_kmh\n5000000,2.5,53.1301023,-0.9\n5000000,3,0,1.8\n5100000,4,90,3.6\n",
    "dates": "x,y,doppler,date\n1.5,2,-0.25,1970-01-01 01:00:05+01:00\n3,0,0.5,01.01.1970 00:00:05\n0,4,1,00:00:05.1\n",
    "joined, and cut in its time": "x,y,v,t\n1.5,2,-0.25,5.0\n3,0,0.5,5.0\nx,y,v,t\n0,4,1,5.1\n7,7,7,5.",
    "microseconds apart": "sec,usec,x,y,v\n5,0,1.5,2,-0.25\n5,0,3,0,0.5\n5,100000,0,4,1\n",
    "a blank in a name": "Frame # time x y v\n1 5.0 1.5 2 -0.25\n1 5.0 3 0 0.5\n2 5.1 0 4 1\n",
    "cut in a value": "t;x;y;v\n5;1,50;2;-0,25\n5;3;0;0,50\n5,1;0;4;1,00\n5,1;7;7;0,1",
}


@pytest.mark.parametrize("name", TABLES)
def test_tables_as_people_write_them(name, tmp_path):
    scans, _ = scans_in(saved(tmp_path, {"log.csv": TABLES[name]}) / "log.csv")
    assert scans == [(5.0, ROWS[0]), (5.1, ROWS[1])]


def test_a_skipped_frame_is_a_lost_scan_and_a_row_without_values_an_empty_one(tmp_path):
    table = "Frame #,X,Y,Doppler,Abs Time\n10,1,2,3,1.6e+09\n12,,,,1.6e+09\n14,1,2,3,1.6e+09\n20,1,2,3,1.6e+09\n"
    scans, _ = scans_in(saved(tmp_path, {"log.csv": table}), scan_rate=4)
    assert [(round(time, 6), len(rows)) for time, rows in scans] == [(0, 1), (0.25, 0), (0.5, 1), (1.25, 1)]


def test_empty_scans_at_the_start_keep_their_place_in_time(tmp_path):
    table = "frame,x,y,v\n0,,,\n1,,,\n" + "".join(f"{frame},1.5,2.5,3.5\n" for frame in range(2, 5))
    scans, said = scans_in(saved(tmp_path, {"log.csv": table}), scan_rate=1)
    assert [(round(time), len(rows)) for time, rows in scans] == [(0, 0), (1, 0), (2, 1), (3, 1), (4, 1)]
    assert "taken to be planar" in said


@pytest.mark.parametrize(
    "files",
    [
        {"log.csv": "date,time,x,y,v\n2024-01-31,23:59:59.9,1,2,3\n2024-02-01,00:00:00.0,1,2,3\n"},
        dict.fromkeys(["2024-01-31_23-59-59.900.csv", "2024-02-01_00-00-00.000.csv"], "x,y,v\n1,2,3\n"),
    ],
    ids=["two columns", "in the names"],
)
def test_a_date_and_its_time_of_day_are_joined(files, tmp_path):
    assert [time for time, _ in scans_in(saved(tmp_path, files))[0]] == [1706745599.9, 1706745600.0]


def test_an_angle_with_a_unit_says_nothing_of_the_unit_of_the_other(tmp_path):
    table = "t,range,azimuth,elevation_mrad,v\n0.1,2,1.5707963,523.59878,1\n0.2,2,0,0,1\n"
    assert scans_in(saved(tmp_path, {"log.csv": table}))[0][0][1] == [[0, 1.732051, 1, 1]]


def test_whole_seconds_get_a_note(tmp_path):
    table = "time,x,y,v\n" + "".join(f"{1700000000 + row // 10},1,2,3\n" for row in range(30))
    assert "1 s apart. If they are rounded" in scans_in(saved(tmp_path, {"log.csv": table}))[1]


FIRST, SECOND_SCAN = map(np.array, ROWS)
TEXTS = ["\nX Y Z V_r\n1.5 2 0 -0.25\n3 0 0 0.5\n", "X Y Z V_r\n0 4 0 1\n"]
PCD = "VERSION .7\nFIELDS x y _ doppler\nSIZE 4 4 4 4\nTYPE F F F F\nWIDTH {0}\nHEIGHT 1\nPOINTS {0}\nDATA ascii\n"
NAMED = [("x", "f4"), ("y", "f8"), ("range_rate", "f4")]
FOLDERS = {
    "stamps among the scans": {"9.txt": TEXTS[0], "10.txt": TEXTS[1], "time_stamps.csv": "t_ms\n5000\n5100\n"},
    "stamps beside them": {"data/9.npy": FIRST, "data/10.npy": SECOND_SCAN, "data/../times.txt": "5,0\n5,1\n"},
    "stamps with a count": {"a1.npy": FIRST, "a2.npy": SECOND_SCAN, "stamps.txt": "1 5.0\n2 5.1\n", "imu0.csv": ""},
    "seconds in the names": {
        "5.0.pcd": PCD.format(2) + "1.5  2 9 -0.25 \r\n3\t0 9 0.5\n",
        "5.1.pcd": PCD.format(1) + "0 4 9 1",
    },
    "a count and a size": {"s_1_2.npy": FIRST, "s_2_1.npy": SECOND_SCAN, "stamps.txt": "5.0\n5.1\n"},
    "a count and a time": {
        "s_5000000000_1.npy": np.array([(1.5, 2, -0.25), (3, 0, 0.5)], NAMED),
        "s_5100000000_2.npy": np.array([(0, 4, 1)], NAMED),
    },
}


@pytest.mark.parametrize("name", FOLDERS)
def test_folders_as_people_fill_them(name, tmp_path):
    assert scans_in(saved(tmp_path / "run", FOLDERS[name]))[0] == [(5.0, ROWS[0]), (5.1, ROWS[1])]


def test_what_is_assumed_is_said_and_a_damaged_file_is_skipped(tmp_path):
    scans, said = scans_in(saved(tmp_path, {"1.npy": FIRST, "2.npy": b"\x93NUM", "3.npy": SECOND_SCAN}), scan_rate=10)
    assert [rows for _, rows in scans] == ROWS
    assert "taken to be x, y, z and Doppler" in said
    assert "1 of the 3 scans" in said


def test_a_file_with_only_an_error_message_and_a_dangling_link_are_unreadable_and_no_empty_scans(tmp_path):
    texts = [*TEXTS, "Error: sensor timeout\n", "X Y Z V_r\n", ""]
    saved(tmp_path, {f"{number}.txt": text for number, text in enumerate(texts)}).joinpath("5.txt").symlink_to("gone")
    scans, said = scans_in(tmp_path, scan_rate=10)
    assert [rows for _, rows in scans] == [*ROWS, [], []]
    assert "2 of the 6 scans" in said


class Explosive:
    def __reduce__(self):
        return pytest.fail, ("a file was unpickled",)


def twice(suffix, content):
    return {f"{number}{suffix}": content for number in (1, 2)}


@pytest.mark.parametrize(
    ("files", "options", "message"),
    [
        (twice(".npy", FIRST), {}, r"1\.npy, 2\.npy.* hold no timestamps.*--scan-rate"),
        (twice(".npy", FIRST) | {"timestamps.txt": "1.0\n1.1\n1.2\n"}, {}, "3 times, where 2 are needed"),
        (twice(".npy", np.ones((9, 5))), {}, "5 columns have no names.*--columns"),
        (twice(".npy", np.ones((9, 5))), {"columns": "xyzv"}, "--columns has 4 names, but the columns are 5"),
        (twice(".bin", FIRST), {}, "float32.*--columns"),
        (twice(".bin", FIRST), {"columns": "xyz_v"}, "32 bytes are no whole rows of 5"),
        (twice(".bin", np.zeros((MAX_POINTS + 1, 3))), {"columns": "xyv"}, "over the limit"),
        (twice(".pcd", PCD.format(10**9)), {}, "over the limit"),
        (twice(".pcd", PCD.format(3) + "1 2 3 4"), {}, "does not fit its PCD header"),
        (twice(".npy", pickle.dumps(Explosive())), {}, "never loaded"),
        (twice(".npy", np.array([Explosive()])), {}, "never loaded"),
        (twice(".npy", FIRST) | twice(".txt", TEXTS[0]), {}, "several series"),
        (twice(".csv", TABLES["TI's demo"]), {}, "several frames"),
        ({"a.csv": "frame,x,y,v\n1,1,2,3\n2,1,2,3\n"}, {}, "no times.*frame, x, y, v.*--scan-rate"),
        ({"a.csv": "time,x,y,v\n1,1,2,3\n2,1,2,3\n"}, {}, r"unit of the times \(1, 2.*time \[ms\].*--scan-rate"),
        ({"a.csv": "time,x,y,v\n0.2,1,2,3\n0.1,1,2,3\n"}, {}, "do not rise"),
        ({"a.csv": "time,x,y,v\n01/02/2024 10:00:00.1,1,2,3\n"}, {}, "line 2.*Write dates as"),
        ({"a.csv": "x,y,z,v\n1,1,2,3\n2,1,2,3\n"}, {}, "no frame or time column"),
        ({"a.csv": "t,x,y,doppler,v_r\n0.1,1,2,3,4\n"}, {}, "could be doppler or v_r.*--columns"),
        ({"a.csv": "t,x,y,doppler [bins]\n0.1,1,2,3\n"}, {}, r"unit of the column 'doppler \[bins\]'"),
        ({"a.csv": 't,x,y,v\n0.1,"[1, 2]","[3, 4]","[5, 6]"\n'}, {}, "a row for each point"),
        ({"a.csv": "t;x;y;v\n0,1;0,5;2;3\n0,2;1.234;2;3\n"}, {}, "line 3.*thousands separators"),
        ({"a.csv": "t,x,y,v\n0.1,1,2,3\nt,y,x,v\n0.2,1,2,3\n"}, {}, "line 3: the columns change"),
        ({"a.csv": "t,x,y,v\n0.1,1,2,3\nt,x,y,v [km/h]\n0.2,1,2,3\n"}, {}, "line 3: the columns change"),
        ({"a.csv": "t,pos_x,pos_y,x,y,v\n0.1,7,7,1,2,3\n"}, {}, "could be pos_x or x.*--columns"),
        ({"a.txt": "t x y radial speed snr\n0.1 1 2 3 9\n0.2 1 2 3 9\n"}, {}, "5 columns have no names"),
        ({"a.csv": "sec,nanosec,x,y,v\n1,nan,1,2,3\n"}, {}, "line 2: 'nan' is no time"),
        ({"a.csv": f't,x,y,v\n0.1,"{[0.123456789] * 11000}",2,3\n'}, {}, "far too long.*a row for each point"),
        ({f"radar{r}_{k}.npy": FIRST for r in (0, 1) for k in (1, 2)}, {"scan_rate": 10}, "goes back from radar0_2"),
    ],
)
def test_nothing_is_guessed_and_the_message_shows_the_way_out(files, options, message, tmp_path):
    with pytest.raises(CreveError, match=message):
        scans_in(saved(tmp_path / "run", files), **options)


def test_an_imu_needs_its_names_and_the_scans_clock(tmp_path):
    saved(tmp_path, {"a.csv": TABLES["plain"], "b.csv": "1,2,3,4,5,6,7\n", "c.csv": "t,ax,ay,az,gx,gy,gz\n"})
    with pytest.raises(CreveError, match=r"b\.csv.*time,ax,ay,az.*7 in number, and have no names"):
        scans_in(tmp_path / "a.csv", imu=tmp_path / "b.csv")
    saved(tmp_path, {"c.csv": "t,ax,ay,az,gx,gy,gz\n70,0,0,9,0,0,0\n70.01,0,0,9,0,0,0\n"})
    with pytest.raises(CreveError, match=r"from 5\.000 to 5\.100 s.*from 70\.000.*one clock"):
        scans_in(tmp_path / "a.csv", imu=tmp_path / "c.csv")
    assert [time for time, _ in scans_in(tmp_path / "a.csv", imu=tmp_path / "c.csv", scan_rate=2)[0]] == [70, 70.5]


def test_a_plain_file_must_be_on_the_clock_of_a_bag_or_of_another_radar(bag, tmp_path):
    imu, later = "t,ax,ay,az,gx,gy,gz\n70,0,0,9,0,0,0\n70.01,0,0,9,0,0,0\n", TABLES["plain"].replace("\n5.", "\n9.")
    saved(tmp_path, {"a.csv": TABLES["plain"], "b.csv": later, "imu.csv": imu})
    with pytest.raises(CreveError, match=r"imu\.csv is from 70\.000.*one clock$"):
        replay(bag, imu=tmp_path / "imu.csv")
    with pytest.raises(CreveError, match=r"b\.csv is from 9\.000.*a\.csv is from 5\.000"):
        replay([tmp_path / "a.csv", tmp_path / "b.csv"], {"radars": ["a", "b"]})


def test_an_imu_table_replaces_a_bags_and_named_radars_take_a_path_each(data, bag, of_the_bag, tmp_path):
    scans, _, imu = plain_files.npy_files(data, tmp_path)
    arguments = [bag, "--imu", imu, "--config", bag / "params.yaml"]
    np.testing.assert_allclose(replayed(arguments, tmp_path), of_the_bag, rtol=0, atol=1e-6)
    np.testing.assert_allclose(replayed([bag, imu, *arguments[3:]], tmp_path), of_the_bag, rtol=0, atol=1e-6)
    with pytest.raises(CreveError, match="radars=front,rear"):
        replay([scans, scans])
    assert sorted(replay([scans, scans], {"radars": ["a", "b"]}).radar) == sorted("ab" * len(data.scans))


@pytest.mark.parametrize("name", ["scans/frame_3_dop.npy", "scans/timestamps.txt", "imu.csv"])
def test_no_input_can_be_overwritten(name, data, tmp_path):
    arguments = plain_files.npy_files(data._replace(scans=data.scans[:5]), tmp_path)
    before = (tmp_path / name).read_bytes()
    assert creve("replay", *arguments, "--output", tmp_path / name) == 2
    assert (tmp_path / name).read_bytes() == before


@pytest.mark.parametrize(
    ("name", "rate", "sign", "scans", "points", "velocity"),
    [
        ("npy_pairs", 12, 1, 20, 42634, (5.69, -0.07, 0.33)),
        ("nuscenes_csv", None, 1, 30, 3750, (8.53, 0.07)),
        ("astyx", 10, -1, 2, 2455, (2.12, -0.05)),  # it hardly resolves the vertical
        ("ti_demo", 10, 1, 101, 599, (0, 0)),
        ("ti_mars", 10, 1, 60, 928, ()),  # these two stand still, and see little but a person
        ("ti_dated", None, 1, 60, 524, ()),
    ],
)
@pytest.mark.long
def test_real_files_are_read_whole(name, rate, sign, scans, points, velocity):
    found, _ = scans_in(folder := recording("files") / name, scan_rate=rate)
    assert (len(found), sum(len(rows) for _, rows in found)) == (scans, points)
    result = replay(folder, {"radar.doppler_sign": sign}, scan_rate=rate)
    assert np.nanmedian(result.velocity[:, : len(velocity)], axis=0) == pytest.approx(velocity, abs=0.03)
