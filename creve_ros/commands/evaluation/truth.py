"""Ground truth: the radar's velocity or the IMU's poses, from a file or from a topic."""

from dataclasses import dataclass, replace
from functools import partial
from itertools import islice
from pathlib import Path

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.spatial.transform import Rotation, Slerp

from creve_ros.core.inertial.mounting import Mounting
from creve_ros.core.types import Array, Mask
from creve_ros.errors import CreveError
from creve_ros.messages.incoming import nanoseconds
from creve_ros.pipeline.records import PoseRecord
from creve_ros.pipeline.stamps import SECOND
from creve_ros.recordings.files import RecordedFiles
from creve_ros.recordings.plain.coloradar import TRUTH_TOPIC, is_truth_file
from creve_ros.recordings.plain.columns import LENGTHS, SPEEDS, Found, find_axes, listing
from creve_ros.recordings.plain.source import naming
from creve_ros.recordings.plain.table import MISSING, Table
from creve_ros.recordings.plain.times import TimeColumn

_FORMS = "'stamp,vx,vy,vz' for the radar's velocity, or 'stamp x y z qx qy qz qw' for the IMU's pose"
_POSE_TYPES = ("PoseStamped", "PoseWithCovarianceStamped", "Odometry", "TransformStamped")
_DIFFERENCE = 0.02  # s either side of a scan, over which poses give a velocity
_VELOCITY = "(field)?(v|vel|velocity|linear|(twist)+linear){0}"
_POSITION = "(field)?(t|p|pos|position|(pose)+position|prsr)?{0}"
_QUATERNION = "(field)?(q|quat|orientation|(pose)+orientation|qrs){0}"


@dataclass(frozen=True)
class Truth:
    times: Array
    values: Array  # (n, 3) radar velocities, or (n, 7) poses: position and quaternion
    frame: str = ""  # whose poses they are, if the source says so. Else they are the IMU's

    @property
    def has_poses(self) -> bool:
        return self.values.shape[1] == 7

    def in_seconds(self, stamps: Array) -> "Truth":
        """With the unit of time (s, ms, us or ns) in which it overlaps these scan stamps."""
        best = max(
            (replace(self, times=self.times / scale) for scale in (1, 1e3, 1e6, 1e9)), key=lambda t: t._overlap(stamps)
        )
        if np.count_nonzero(best.covers(stamps)) < 2:
            raise CreveError(
                f"the truth's stamps ({self.times[0]:.3f} to {self.times[-1]:.3f}) do not overlap the scans' "
                f"({stamps[0]:.3f} to {stamps[-1]:.3f} s) in any unit: put the truth on the IMU's clock"
            )
        return best

    def moved_to(self, frame: Mounting) -> "Truth":
        """The poses of another frame, which has this pose in the present one."""
        attitude = Rotation.from_quat(self.values[:, 3:])
        position = self.values[:, :3] + attitude.apply(frame.translation.to_array())
        return Truth(
            self.times, np.hstack([position, (attitude * Rotation.from_matrix(frame.rotation.to_array())).as_quat()])
        )

    def covers(self, stamps: Array) -> Mask:
        """True between close samples and right beside one; not in a hole."""
        period = float(np.median(np.diff(self.times)))
        after = np.clip(np.searchsorted(self.times, stamps), 1, len(self.times) - 1)
        early, late = stamps - self.times[after - 1], self.times[after] - stamps
        between = (early >= 0) & (late >= 0) & (early + late < min(2.5 * period, 2.0))
        return between | (np.minimum(np.abs(early), np.abs(late)) < min(period / 4, 0.02))

    def radar_velocity(self, stamps: Array, mounting: Mounting | None) -> Array:
        if not self.has_poses:
            return np.column_stack([np.interp(stamps, self.times, column) for column in self.values.T])
        assert mounting
        before, after = (np.clip(stamps + k * _DIFFERENCE, self.times[0], self.times[-1]) for k in (-1, 1))
        moved = self.radar_position(after, mounting) - self.radar_position(before, mounting)
        velocity = self.attitude(stamps).inv().apply(moved / np.maximum(after - before, 1e-9)[:, None])
        return velocity @ mounting.rotation.to_array()

    def position(self, stamps: Array) -> Array:
        return CubicSpline(self.times, self.values[:, :3])(np.clip(stamps, self.times[0], self.times[-1]))

    def attitude(self, stamps: Array) -> Rotation:
        return Slerp(self.times, Rotation.from_quat(self.values[:, 3:]))(np.clip(stamps, self.times[0], self.times[-1]))

    def radar_position(self, stamps: Array, mounting: Mounting) -> Array:
        return self.position(stamps) + self.attitude(stamps).apply(mounting.translation.to_array())

    def _overlap(self, stamps: Array) -> float:
        shared = min(self.times[-1], stamps[-1]) - max(self.times[0], stamps[0])
        return float(shared / (max(self.times[-1], stamps[-1]) - min(self.times[0], stamps[0])))


def load_truth(source: str, files: RecordedFiles) -> Truth:
    topics = [topic for topic, kind in files.types.items() if kind.rpartition("/")[2] in _POSE_TYPES]
    topic = next((topic for topic in topics if topic.lstrip("/") == source.lstrip("/")), None)
    frame = ""
    if TRUTH_TOPIC in topics and is_truth_file(Path(source)):
        table, frame = _read_poses(files, TRUTH_TOPIC)
    elif Path(source).is_file():
        table = _read_table(Table(Path(source), "truth file"))
    elif topic:
        table, frame = _read_poses(files, topic)
    else:
        listed = ", ".join(topics) or "none"
        raise CreveError(f"--truth {source} is neither a file nor a pose or odometry topic. The bag's are: {listed}")

    if len(table) and np.isnan(table).all(0).any():
        raise CreveError(f"a column of {source} holds no plain numbers: save it without units or thousands separators")
    table = table[np.isfinite(table).all(1)]
    if table.shape[1] == 8:
        lengths = np.linalg.norm(table[:, 4:], axis=1)
        if len(table) and abs(np.median(lengths) - 1) > 0.1:
            raise CreveError(f"the last four columns of {source} are not a quaternion: write 'stamp x y z qx qy qz qw'")
        table = table[lengths > 0.5]  # motion capture sends zeros while it has lost the body
    times, rows = np.unique(table[:, 0], return_index=True)
    if len(times) < max(2, len(table) / 3):
        raise CreveError(
            f"{source} has too few complete rows with different stamps: were the stamps rounded on saving?"
        )
    return Truth(times, table[rows, 1:], frame)


def _read_table(table: Table) -> Array:
    """By name where there are names; else 4 columns are a velocity and 8 a TUM pose."""
    columns = table.columns
    if len([*islice(table.rows(), 2)]) < 2:
        raise CreveError(f"{table.path} has no rows of numbers: give {_FORMS}")
    with naming(table.path):
        axes = partial(find_axes, columns, take_first=True)
        position, quaternion = axes(_POSITION, LENGTHS), axes(_QUATERNION, {}, "xyzw")
        wanted = position + quaternion if position and quaternion else axes(_VELOCITY, SPEEDS)
        time = TimeColumn.among(columns, take_first=True) or TimeColumn(0)
    if not wanted and len(columns) in (4, 8) and not position:
        wanted = [Found(place, None) for place in range(len(columns)) if place != time.position]
    if not wanted:
        raise CreveError(f"cannot tell what the columns of {table.path} are ({listing(columns)}): name them {_FORMS}")
    places, factors = [each.position for each in wanted], [1.0, *(each.factor or 1.0 for each in wanted)]
    rows = (row for row in table.rows() if row.cells[time.position].lower() not in MISSING)
    return (
        np.array([[float(time.of(table, row) or 0), *table.values(row, places)] for row in rows]).reshape(
            -1, len(factors)
        )
        * factors
    )


def _read_poses(files: RecordedFiles, topic: str) -> tuple[Array, str]:
    """And the frame whose poses they are, if the messages name it."""
    rows, frames = [], set()
    for _, arrival, message in files.messages([topic]):
        if isinstance(message, PoseRecord):
            rows.append((arrival / SECOND, *message.link.translation, *message.link.rotation_xyzw))
            frames.add(message.link.child)
            continue
        if hasattr(message, "transform"):
            p, q = message.transform.translation, message.transform.rotation
        else:
            pose = getattr(message.pose, "pose", message.pose)
            p, q = pose.position, pose.orientation
        rows.append((nanoseconds(message.header.stamp) / SECOND, p.x, p.y, p.z, q.x, q.y, q.z, q.w))
        frames.add(getattr(message, "child_frame_id", ""))
    if len(frames) > 1:
        raise CreveError(f"{topic} holds the poses of several frames ({', '.join(sorted(frames)):.200}): give another")
    return np.array(rows).reshape(-1, 8), "".join(frames)
