"""`creve replay`: a recording through the pipeline at full speed."""

import re
from collections.abc import Callable, Iterable
from contextlib import ExitStack
from pathlib import Path

import numpy as np

from creve_ros.config import Config
from creve_ros.core.geometry import to_quaternion
from creve_ros.core.types import Status
from creve_ros.errors import CreveError
from creve_ros.offline.files import staged
from creve_ros.offline.recording import Recording
from creve_ros.offline.records import Kind, Record
from creve_ros.pipeline.header import format_stamp, nanoseconds
from creve_ros.pipeline.health import Health, Log
from creve_ros.pipeline.imu import read_imu
from creve_ros.pipeline.pipeline import Output, Pipeline
from creve_ros.pipeline.synchroniser import Synchroniser
from creve_ros.pipeline.transforms import Transforms

CSV_HEADER = (
    "stamp,vx,vy,vz,cov_xx,cov_xy,cov_xz,cov_yy,cov_yz,cov_zz,"
    "fused_vx,fused_vy,fused_vz,status,points,inliers,compute_us,radar"
)
# The covariance keeps every digit: rounding could cost one with an unobserved axis its definiteness.
_NUMBERS = ",".join(["%.9f"] * 3 + ["%r"] * 6 + ["%.9f"] * 3)
_UNSAFE = re.compile(r'[\s,"]')
_HOPELESS = 100  # clouds: if none of so many can be read, the rest need not be tried


def feed(records: Iterable[Record], inputs: Synchroniser, health: Health, transforms: Transforms) -> None:
    """Pass on every record. Raises the reason if no cloud at all could be read."""
    arrival, counts, gyro_topic = 0, health.counts, inputs.queues[0].config.imu.gyro_topic or None
    for kind, arrival, message, topic in records:
        if kind is Kind.IMU:
            (inputs.add_gyro if topic == gyro_topic else inputs.add_imu)(read_imu(message), arrival)
        elif kind is Kind.CLOUD:
            inputs.add_cloud(message, arrival, topic)
            if counts["scans_unreadable"] >= _HOPELESS and not counts["scans_with_points"]:
                break
        elif kind is Kind.TRIGGER:
            inputs.add_trigger(nanoseconds(message.stamp), topic)
        else:
            transforms.add(message, static=not topic.endswith("tf"))
    inputs.finish(arrival)
    if (problem := health.ever("cloud")) and not counts["scans_with_points"]:
        raise CreveError(problem.text)
    if not counts["scans"]:
        raise CreveError("none of the bag's clouds could be read: it is damaged, so record it again")


def run(
    records: Iterable[Record], config: Config, emit: Callable[[Output], None], log: Log, poses: bool = True
) -> Pipeline:
    pipeline = Pipeline(config, emit, log)
    pipeline.reckons = poses
    feed(records, pipeline.inputs, pipeline.health, pipeline.transforms)
    return pipeline


def csv_row(output: Output) -> str:
    estimate, numbers, counts = output.estimate, "," * 11, "0,0"
    if estimate:
        counts = f"{np.count_nonzero(estimate.used)},{np.count_nonzero(estimate.static)}"
    if estimate and estimate.valid:
        (xx, xy, xz), (_, yy, yz), (_, _, zz) = estimate.covariance.tolist()
        numbers = _NUMBERS % (*estimate.velocity.tolist(), xx, xy, xz, yy, yz, zz, *estimate.fused_velocity.tolist())
    cost, radar = output.compute_seconds * 1e6, _UNSAFE.sub("_", output.radar)
    return f"{format_stamp(output.stamp)},{numbers},{output.status},{counts},{cost:.0f},{radar}"


def tum_row(stamp: int, position: Iterable[float], quaternion: Iterable[float]) -> str:
    return " ".join([format_stamp(stamp), *(f"{value:.7f}" for value in (*position, *quaternion))])


def replay(recording: Recording, csv_path: Path | None, tum_path: Path | None, log: Log) -> str:
    """Write the results, and return a summary."""
    totals = {"compute": 0.0, "ratio": 0.0, "measured": 0, "poses": 0}
    with ExitStack() as stack:
        csv, tum = (
            path and stack.enter_context(stack.enter_context(staged(path)).open("w")) for path in (csv_path, tum_path)
        )
        if csv:
            print(CSV_HEADER, file=csv)

        def write(output: Output) -> None:
            totals["compute"] += output.compute_seconds
            if output.estimate and (ratio := output.estimate.inlier_ratio):
                totals["ratio"] += ratio
                totals["measured"] += 1
            if csv:
                csv.write(csv_row(output) + "\n")
            if tum and output.pose:
                totals["poses"] += 1
                print(tum_row(output.stamp, output.pose.position, to_quaternion(output.pose.rotation)), file=tum)

        pipeline = run(recording.records("replay"), recording.config, write, log, poses=bool(tum))
        if tum and not totals["poses"]:
            raise CreveError("a trajectory needs an IMU and the mounting: run `creve calibrate`, or leave out --tum")

    config, counts, statuses = recording.config, pipeline.health.counts, [*map(str, Status), "unreadable", "dropped"]
    lines = [
        f"{config.method}: {counts['scans']} scans on {', '.join(recording.radar_topics)}, "
        + (f"{counts['imu_samples']} IMU samples on {config.imu.topic}" if config.imu.topic else "no IMU"),
        "status: " + ", ".join(f"{counts[status]} {status}" for status in statuses if counts[status]),
        f"mean inlier ratio {totals['ratio'] / max(totals['measured'], 1):.2f}, "
        f"{totals['compute'] / counts['scans'] * 1e3:.2f} ms per scan on average",
    ]
    if problems := [name for name in ("scans_stale", "imu_invalid", "solver_failures", "resets") if counts[name]]:
        lines.append(", ".join(f"{name.replace('_', ' ')}: {counts[name]}" for name in problems))
    return "\n".join(lines + [f"wrote {path}" for path in (csv_path, tum_path) if path])
