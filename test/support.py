"""What several test files need."""

import csv
import os
import sys
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path

import numpy as np
import pytest
from scipy.integrate import cumulative_trapezoid
from scipy.spatial.transform import Rotation

from creve_ros import Config, Estimator
from creve_ros.cli import main
from creve_ros.commands import replay
from creve_ros.messages.definitions import make
from creve_ros.messages.incoming import Kind, points_of, read_imu
from creve_ros.pipeline.radar.cloud import read_cloud
from creve_ros.simulator.messages import EPOCH, Sent, cloud_message, imu_message, stamp_of
from creve_ros.simulator.motion import Motion
from creve_ros.simulator.sensors import ImuReading, arrival, radar_readings, readings

ROOT = Path(__file__).resolve().parent.parent
DATA = Path(os.environ.get("CREVE_TEST_DATA", ROOT.parent / "shared" / "data"))
CREVE_COMMAND = [sys.executable, "-c", "import sys, creve_ros.cli; sys.exit(creve_ros.cli.main())"]
IN_MOTION = {"moves_from": -10.0, "duration": 8.0}
NO_MOUNTING = {"mounting.rotation_xyzw": None, "mounting.translation": None}


def recording(name):
    """The folder of a real recording. They are other people's, and not part of this project."""
    if not (DATA / name).is_dir():
        pytest.skip(f"the recording {name} is not here: point CREVE_TEST_DATA at the folder that holds it")
    return DATA / name


def rms(values):
    return float(np.sqrt(np.mean(np.square(values))))


def numerical_jacobian(function, at, step=1e-6):
    """By central differences."""
    columns = [np.subtract(function(at + step * axis), function(at - step * axis)) for axis in np.eye(len(at))]
    return np.transpose(columns) / (2 * step)


@dataclass
class Result:
    estimates: list
    truth: np.ndarray
    faults: list  # that disable a sensor
    findings: list  # those and the corrected ones

    def __post_init__(self):
        self.times = np.array([estimate.time for estimate in self.estimates])
        self.velocities = np.array([estimate.velocity for estimate in self.estimates])
        self.measured = np.array([estimate.status not in ("predicted", "rejected") for estimate in self.estimates])

    @property
    def fooled(self):
        """Over 0.3 m/s and five of its own sigmas off."""
        return (self.surprises() > 25) & (self.errors() > 0.3)

    @property
    def misleading(self):
        """Whether the twist or the fused twist is over 0.3 m/s off, and five of its own sigmas along that error."""

        def misleads(error, covariance):
            return error @ error > max(0.3**2, 5 * np.sqrt(error @ covariance @ error))

        return np.array(
            [
                misleads(e.velocity - true, e.covariance) or misleads(e.fused_velocity - true, e.fused_covariance)
                for e, true in zip(self.estimates, self.truth)
            ]
        )

    def availability(self, start, end=np.inf):
        """The share of the scans whose twist is within 0.3 m/s, and has a covariance that says so."""
        is_narrow = [estimate.covariance.trace() < 0.5**2 for estimate in self.between(start, end)]
        return np.mean((self.errors(start, end) <= 0.3) & is_narrow)

    def surprises(self, fused=False):
        """Each error in squared sigmas; 0 where there was no estimate."""
        pairs = [
            (e.fused_velocity, e.fused_covariance) if fused else (e.velocity, e.covariance) for e in self.estimates
        ]
        return np.nan_to_num([(v - true) @ np.linalg.solve(c, v - true) for (v, c), true in zip(pairs, self.truth)])

    def errors(self, start=0.0, end=np.inf):
        """Infinite where there was no estimate."""
        errors = np.nan_to_num(np.linalg.norm(self.velocities - self.truth, axis=1), nan=np.inf)
        return errors[(self.times >= start) & (self.times < end)]

    def between(self, start, end=np.inf):
        return [estimate for estimate in self.estimates if start <= estimate.time < end]


def simulate(scenario, parameters=None, imu=None, radar=None):
    """Run the estimator on a scenario. `imu` and `radar` may change a reading's values; `imu` may drop it."""
    estimator = Estimator(Config.from_parameters({**scenario.parameters(), **(parameters or {})}))
    estimates, truth, faults, findings = [], [], [], []
    for reading in readings(scenario):
        if isinstance(reading, ImuReading):
            if values := imu(reading) if imu else (reading.acceleration, reading.angular_velocity):
                estimator.add_imu(reading.time, *values)
        else:
            estimates.append(
                estimator.add_scan(reading.time, *(radar(reading) if radar else (reading.points, reading.doppler)))
            )
            truth.append(reading.true_velocity)
            faults.append(estimator.setup_fault)
            findings.append(
                " | ".join(
                    str(fault) for radar in estimator._pipeline.status().radars for fault in radar.calibration.faults
                )
            )
    return Result(estimates, np.array(truth), faults, findings)


@lru_cache(maxsize=8)
def _readings(scenario):
    """Many tests spoil the same scenario, each in its own way."""
    return list(readings(scenario))


def spoilt(scenario, cloud=None, imu=None, late=None):
    """Its records, with `cloud(table, scan)` changing the rows of x, y, z, Doppler.

    `imu(values, time)` changes a sample's six values, and `late(time)` delays a cloud's stamp and its arrival.
    """
    stream = []
    for reading in _readings(scenario):
        if isinstance(reading, ImuReading):
            values = np.concatenate([reading.acceleration, reading.angular_velocity])
            values = (imu(values, reading.time) if imu else values).tolist()
            message = imu_message(stamp_of(reading.time), values[:3], values[3:])
            stream.append(Sent(Kind.IMU, stamp_of(arrival(reading)), message))
        else:
            table, delay = np.column_stack([reading.points, reading.doppler]), late(reading.time) if late else 0.0
            table = cloud(table, reading) if cloud else table
            message = cloud_message(stamp_of(reading.time + delay), table[:, :3], table[:, 3])
            stream.append(Sent(Kind.CLOUD, stamp_of(arrival(reading) + max(delay, 0.0)), message))
    return sorted(stream, key=lambda record: record.arrival)


def errors_of(outputs, scenario, fused=False):
    """For one radar's outputs, one a scan. Infinite where there was no estimate."""
    found = [output.estimate.fused_velocity if fused else output.estimate.velocity for output in outputs]
    truth = [scan.true_velocity for scan in radar_readings(scenario)]
    return np.nan_to_num(np.linalg.norm(np.subtract(found, truth), axis=1), nan=np.inf)


def path_errors(outputs, scenario):
    """Of the positions, from a common start and heading."""
    poses = [output.pose for output in outputs if output.pose]
    times = np.array([(output.stamp - EPOCH) / 1e9 for output in outputs if output.pose])
    grid, motion = np.arange(times[0], times[-1] + 0.01, 0.005), Motion(scenario)
    path = cumulative_trapezoid(motion.at(grid).world_velocity, grid, axis=0, initial=0)
    turn = Rotation.from_matrix(poses[0].rotation.to_array()) * motion.at(times[:1]).attitude[0].inv()
    true = Rotation.from_rotvec([0, 0, turn.as_rotvec()[2]]).apply(path[np.searchsorted(grid, times)])
    return np.array([pose.position.mean.to_array() for pose in poses]) - true


def run_pipeline(messages, parameters):
    """The scans' outputs, the log, and the status at the end."""
    outputs, log = [], []
    status = replay.run(records_of(messages), Config.from_parameters(parameters), outputs.append, log.append)
    return outputs, " | ".join(finding.text for finding in log), status


def records_of(messages):
    return (sent.record() for sent in messages)


def imu_of(message):
    return read_imu(message, 0, "")


def cloud_of(message):
    return read_cloud(points_of(message))


def creve(*arguments):
    return main([str(argument) for argument in arguments])


def read_csv(path):
    with open(path, newline="") as file:
        return list(csv.DictReader(file))


def columns(rows, *names):
    return np.array([[float(row[name] or "nan") for name in names] for row in rows])


def errors_against(truth_csv, stamps, velocities):
    """Each true velocity against the latest estimate up to half a scan after it."""
    truth = np.loadtxt(truth_csv, delimiter=",", skiprows=1) if isinstance(truth_csv, Path) else truth_csv
    valid = np.isfinite(velocities).all(1)
    latest = np.searchsorted(stamps[valid], truth[:, 0] + np.median(np.diff(truth[:, 0])) / 2) - 1
    return np.linalg.norm(velocities[valid][np.maximum(latest, 0)] - truth[:, 1:], axis=1)


DATATYPES = {"i1": 1, "u1": 2, "i2": 3, "u2": 4, "i4": 5, "u4": 6, "f4": 7, "f8": 8}


def packed_cloud(header, layout, values, step=None, big_endian=False, height=1, row_padding=0):
    """A cloud from a layout such as "x y z rcs:i1@20". Fields that are not in `values` hold 7."""
    fields, dtype, offset = [], {"names": [], "formats": [], "offsets": []}, 0
    for word in layout.split():
        word, _, at = word.partition("@")
        name, _, kind = word.partition(":")
        kind, offset = kind or "f4", int(at or offset)
        fields.append(make("sensor_msgs/PointField", name, offset, DATATYPES[kind], 1))
        for key, value in zip(dtype, (name, "<>"[big_endian] + kind, offset)):
            dtype[key].append(value)
        offset += int(kind[1])
    step = step or max(at + int(kind[2]) for at, kind in zip(dtype["offsets"], dtype["formats"]))
    table = np.zeros(len(values["x"]), np.dtype({**dtype, "itemsize": step}))
    for name in dtype["names"]:
        table[name] = values.get(name, 7)
    rows = np.frombuffer(table.tobytes(), np.uint8).reshape(height, len(table) // height * step)
    rows = np.pad(rows, ((0, 0), (0, row_padding)), constant_values=255)
    shape = (height, len(table) // height)
    return make("sensor_msgs/PointCloud2", header, *shape, fields, big_endian, step, rows.shape[1], rows.ravel(), True)


def transforms(*links):
    """A TFMessage from (parent, child, translation, quaternion)."""
    zero = make("builtin_interfaces/Time", 0, 0)
    stamped = [
        make(
            "geometry_msgs/TransformStamped",
            make("std_msgs/Header", zero, parent),
            child,
            make("geometry_msgs/Transform", make("geometry_msgs/Vector3", *t), make("geometry_msgs/Quaternion", *q)),
        )
        for parent, child, t, q in links
    ]
    return make("tf2_msgs/TFMessage", stamped)
