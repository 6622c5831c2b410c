"""A bag's scans and samples, written again as the plain files that users have."""

from typing import NamedTuple

import numpy as np
from pypcd4 import Encoding, PointCloud
from scipy.spatial.transform import Rotation

from creve_ros import Config
from creve_ros.pipeline.radar.cloud import read_cloud
from creve_ros.pipeline.records import ImuRecord, ScanRecord
from creve_ros.pipeline.stamps import format_stamp
from creve_ros.recordings.files import RecordedFiles
from creve_ros.recordings.recording import Recording


class Data(NamedTuple):
    scans: list  # each one's stamp, and its rows of x, y, z and Doppler
    samples: list  # each one's stamp, and its six values


def data_of(bag):
    with RecordedFiles(bag) as files:
        records = list(Recording(files, Config()).records(""))
    clouds = [(record.stamp, read_cloud(record.points)) for record in records if isinstance(record, ScanRecord)]
    return Data(
        [(stamp, np.column_stack([cloud.points, cloud.doppler])) for stamp, cloud in clouds],
        [(record.stamp, record.values) for record in records if isinstance(record, ImuRecord)],
    )


def write_lines(path, rows, separator=" ", head=""):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(head + "".join(separator.join(map(str, row)) + "\n" for row in rows))
    return path


def euroc_imu(data, folder):
    names = [f"{kind}_RS_S_{axis} [{unit}]" for kind, unit in (("w", "rad s^-1"), ("a", "m s^-2")) for axis in "xyz"]
    rows = ([stamp, *values[3:], *values[:3]] for stamp, values in data.samples)
    return write_lines(folder / "imu.csv", rows, ",", ",".join(["#timestamp [ns]", *names]) + "\n")


def npy_files(data, folder):
    """Numbered without padding, with a file of stamps. Returns the command's arguments, as do the others."""
    write_lines(folder / "scans/timestamps.txt", ([format_stamp(stamp)] for stamp, _ in data.scans))
    for number, (_, rows) in enumerate(data.scans):
        np.save(folder / f"scans/frame_{number}.npy", rows[:, :3])
        np.save(folder / f"scans/frame_{number}_dop.npy", rows[:, 3])
    return [folder / "scans", "--imu", euroc_imu(data, folder)]


def pcd_files(data, folder):
    """Named by their times, in each encoding by turns."""
    (folder / "scans").mkdir()
    for number, (stamp, rows) in enumerate(data.scans):
        cloud = PointCloud.from_points(rows, ("x", "y", "z", "v_r"), [np.float32] * 4)
        encoding = (Encoding.BINARY, Encoding.BINARY_COMPRESSED, Encoding.ASCII)[number % 3]
        cloud.save(folder / f"scans/{format_stamp(stamp)}.pcd", encoding)
    return [folder / "scans", "--imu", euroc_imu(data, folder)]


def bin_files(data, folder):
    """Named by their times in microseconds."""
    (folder / "scans").mkdir()
    for stamp, rows in data.scans:
        np.insert(rows, 3, 20.0, axis=1).astype("<f4").tofile(folder / f"scans/n008__RADAR__{stamp // 1000}.bin")
    return [folder / "scans", euroc_imu(data, folder), "--columns", "x,y,z,_,doppler"]


def spreadsheet(data, folder):
    """European, with a title, polar coordinates and other units, and cut short."""

    def save(name, head, rows):
        path = write_lines(folder / name, rows, ";", head)
        path.write_bytes(path.read_text().replace(".", ",").replace("\n", "\r\n").encode("utf-8-sig") + b"9;1")
        return path

    def polar(x, y, z, doppler):
        angles = np.degrees([np.arctan2(y, x), np.arctan2(z, np.hypot(x, y))])
        return [np.linalg.norm([x, y, z]) * 100, *angles, doppler * 3.6]

    points = (
        [number, format_stamp(stamp), *(polar(*row) if len(row) else [""] * 4)]
        for number, (stamp, rows) in enumerate(data.scans)
        for row in rows.tolist() or [[]]
    )
    samples = (
        [stamp / 1e6, *np.degrees(values[3:]), *np.divide(values[:3], 9.80665)] for stamp, values in data.samples
    )
    points_head = "Messung 7;;;\n\nFRAME;Time (s);Range (cm);Azimuth (°);Elevation (°);Doppler (km/h)\n"
    imu_head = "Time [ms];GyroX [°/s];GyroY [°/s];GyroZ [°/s];AccX [g];AccY [g];AccZ [g]\n"
    return [save("points.csv", points_head, points), "--imu", save("imu.csv", imu_head, samples)]


def coloradar_run(data, folder, mounting, true_poses=None):
    """With a base that is neither sensor's frame. `true_poses` are the IMU's, as rows of a TUM file."""
    run, turn, shift = (
        folder / "kitti/run0",
        Rotation.from_euler("xz", [180, 90], degrees=True),
        np.array([0.3, 0.1, -0.2]),
    )
    write_lines(run / "single_chip/pointclouds/timestamps.txt", ([format_stamp(stamp)] for stamp, _ in data.scans))
    (scans := run / "single_chip/pointclouds/data").mkdir()
    for number, (_, rows) in enumerate(data.scans):
        np.insert(rows, 3, 20.0, axis=1).astype("<f4").tofile(scans / f"radar_pointcloud_{number}.bin")
    write_lines(run / "imu/timestamps.txt", ([format_stamp(stamp)] for stamp, _ in data.samples))
    write_lines(run / "imu/imu_data.txt", (values for _, values in data.samples))
    radar = [shift + turn.apply(mounting.translation), (turn * Rotation.from_quat(mounting.rotation_xyzw)).as_quat()]
    write_lines(folder / "calib/transforms/base_to_imu.txt", [shift, turn.as_quat()])
    write_lines(folder / "calib/transforms/base_to_single_chip.txt", radar)
    if true_poses is not None:
        base = Rotation.from_quat(true_poses[:, 4:]) * turn.inv()
        write_lines(run / "groundtruth/timestamps.txt", true_poses[:, :1])
        poses = np.hstack([true_poses[:, 1:4] - base.apply(shift), base.as_quat()])
        write_lines(run / "groundtruth/groundtruth_poses.txt", poses)
    return [run]
