"""Simulated readings as ROS messages, and as a bag with its truth."""

import heapq
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from creve_ros.core.types import Array
from creve_ros.errors import CreveError
from creve_ros.messages.definitions import imu_sample, new_message, point_cloud, serialised
from creve_ros.messages.incoming import Kind
from creve_ros.messages.outgoing import stamped
from creve_ros.parameter_file import format_parameters
from creve_ros.pipeline.records import Record
from creve_ros.pipeline.stamps import SECOND, format_stamp
from creve_ros.recordings.bag_writer import BagWriter
from creve_ros.recordings.results import tum_row
from creve_ros.simulator.motion import Motion
from creve_ros.simulator.scenario import Scenario
from creve_ros.simulator.sensors import ImuReading, arrival, radar_readings, readings, time_blocks, wheel_readings
from creve_ros.staging import staged
from creve_ros.ti.packets import ti_points

EPOCH = 1_700_000_000 * SECOND
TOPICS = {
    Kind.CLOUD: "/radar/points",
    Kind.IMU: "/imu/data",
    Kind.WHEELS: "/wheel/odom",
    Kind.TRIGGER: "/radar/trigger",
    Kind.TRANSFORMS: "/tf_static",
}
_POSE_RATE = 100.0


class Sent(NamedTuple):
    """A message as a sensor's driver sends it."""

    kind: Kind
    arrival: int  # nanoseconds
    message: Any
    topic: str = ""  # empty: the usual one for its kind

    def record(self) -> Record:
        return self.kind.read(self.message, self.arrival, self.topic)


def stamp_of(time: float) -> int:
    return EPOCH + round(time * SECOND)


def imu_message(stamp: int, acceleration: Sequence[float], angular_velocity: Sequence[float]) -> Any:
    return imu_sample(stamp, "imu_link", acceleration, angular_velocity)


def cloud_message(stamp: int, points: Array, doppler: Array, frame: str = "radar") -> Any:
    """In the layout of TI's driver."""
    table = np.zeros((len(doppler), 8), np.float32)
    table[:, :3], table[:, 4], table[:, 5] = points, 20.0, doppler
    return point_cloud(stamp, frame, ti_points(table))


def wheel_message(stamp: int, speed: float) -> Any:
    message = stamped(new_message(Kind.WHEELS.usual_type), stamp, "odom")
    twist = message.twist.twist
    message.child_frame_id, twist.linear.x = "base_link", speed
    return message


def wheel_messages_of(scenario: Scenario) -> Iterator[Sent]:
    for reading in wheel_readings(scenario):
        yield Sent(Kind.WHEELS, stamp_of(arrival(reading)), wheel_message(stamp_of(reading.time), reading.speed))


def all_messages_of(scenario: Scenario) -> Iterator[Sent]:
    return heapq.merge(messages_of(scenario), wheel_messages_of(scenario), key=lambda sent: sent.arrival)


def messages_of(scenario: Scenario) -> Iterator[Sent]:
    """The radar's and the IMU's."""
    for reading in readings(scenario):
        stamp, came = stamp_of(reading.time), stamp_of(arrival(reading))
        if isinstance(reading, ImuReading):
            yield Sent(
                Kind.IMU, came, imu_message(stamp, reading.acceleration.tolist(), reading.angular_velocity.tolist())
            )
        else:
            yield Sent(Kind.CLOUD, came, cloud_message(stamp, reading.points, reading.doppler))


def write_bag(path: Path, stream: Iterable[Sent]) -> None:
    with BagWriter(path) as bag:
        for kind, came, message, topic in stream:
            bag.write(topic or TOPICS[kind], message.__msgtype__, came, serialised(message))


def write_simulation(path: Path, scenario: Scenario) -> None:
    """A bag folder that also holds params.yaml, the radar's velocity as truth.csv and the IMU's pose as truth.tum."""
    if path.exists():
        raise CreveError(f"{path} already exists: remove it, or choose another name")
    with staged(path) as folder:
        write_bag(folder, all_messages_of(scenario))
        (folder / "params.yaml").write_text(format_parameters(scenario.parameters()))
        with (folder / "truth.csv").open("w") as file:
            print("stamp,vx,vy,vz", file=file)
            for scan in radar_readings(scenario):
                print(format_stamp(stamp_of(scan.time)), *(f"{v:.6f}" for v in scan.true_velocity), sep=",", file=file)
        with (folder / "truth.tum").open("w") as file:
            motion, position = Motion(scenario), np.zeros(3)
            for times in time_blocks(0.0, scenario.duration + 0.05, _POSE_RATE):
                moves = motion.at(times + 0.5 / _POSE_RATE).world_velocity / _POSE_RATE
                for time, quaternion, move in zip(times.tolist(), motion.at(times).attitude.as_quat(), moves):
                    print(tum_row(stamp_of(time), [*position, *quaternion]), file=file)
                    position = position + move
