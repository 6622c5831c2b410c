"""Choosing among topics by their content, where their names do not decide. The node and the commands share this.

Drivers often publish what they derive from a sensor beside what it has measured. The measurement is what is wanted.
"""

from collections.abc import Callable, Iterable, Mapping, Sequence
from itertools import islice
from statistics import median
from typing import NamedTuple

import numpy as np

from creve_ros.core.types import Array
from creve_ros.errors import CreveError
from creve_ros.pipeline.radar.cloud import read_cloud
from creve_ros.pipeline.records import ImuRecord, ScanRecord
from creve_ros.pipeline.stamps import SECOND, sensor_frame

_SCANS = 20  # with points, by which a topic is judged
_FAR_FEWER = 0.5  # share of another cloud's points, below which a cloud of the same radar has been thinned
_AVERAGING = SECOND // 4  # over which a filter's delay and smoothing hardly show
_SAME_TURNS, _RATE_NOISE = 0.5, 0.02  # share of the turning, plus rad/s, by which two topics of one gyro may differ
_SAME_DOWN = 0.95  # the cosine of the angle between their gravities
_LEAST_GRAVITY = 0.6  # in g or in m/s^2. With gravity removed, the mean acceleration is below that


class RadarCloud(NamedTuple):
    """What the first scans of a topic with Doppler are like."""

    frame: str
    points: float  # a scan
    has_vectors: bool  # vx and vy in place of a radial speed, as tracked objects have

    @classmethod
    def of(cls, scans: Iterable[ScanRecord], doppler_field: str) -> "RadarCloud | None":
        """None for a cloud without Doppler, such as a lidar's, and if no scan has a point."""
        clouds = ((scan.frame, read_cloud(scan.points, doppler_field)) for scan in scans)
        try:
            first = list(islice((each for each in clouds if each[1].size), _SCANS))
        except CreveError:
            return None
        if not first:
            return None
        frame, layout = sensor_frame("", first[0][0], "radar"), first[0][1].layout
        return cls(frame, median(cloud.size for _, cloud in first), bool(layout and layout.vector))


def derived_clouds(clouds: Mapping[str, RadarCloud], may_be_of: Callable[[str, str], bool]) -> dict[str, str]:
    """The topics that have been made from another's detections, each with the reason for skipping it.

    `may_be_of` says whether objects in the first frame may have been tracked by a radar in the second.
    """
    derived = {}
    for topic, own in clouds.items():
        for source, other in clouds.items():
            if own.has_vectors and not other.has_vectors and may_be_of(own.frame, other.frame):
                derived[topic] = f"{topic} is skipped, as it seems to hold tracked objects, and {source} the detections"
            elif (own.frame, own.has_vectors) == (other.frame, other.has_vectors) and (
                own.points < _FAR_FEWER * other.points
            ):
                derived[topic] = f"{topic} is skipped, as it has far fewer points than {source}, in the same frame"
    return derived


def raw_imu(samples: Mapping[str, Sequence[ImuRecord]]) -> str | None:
    """If all these topics are of one IMU: the one that has been filtered least."""
    tables = {topic: _table(own) for topic, own in sorted(samples.items())}
    if len({own[0].frame for own in samples.values() if own}) != 1 or min(map(len, tables.values())) < 3:
        return None
    best = max(tables, key=lambda topic: (_down(tables[topic]) is not None, _roughness(tables[topic])))
    return best if all(_is_same_imu(tables[best], table) for table in tables.values()) else None


def _table(samples: Sequence[ImuRecord]) -> Array:
    table = np.array([(sample.arrival, *sample.values) for sample in samples], float).reshape(-1, 7)
    return table[np.isfinite(table).all(axis=1)]


def _down(table: Array) -> Array | None:
    mean = table[:, 1:4].mean(axis=0)
    return -mean / size if (size := np.linalg.norm(mean)) > _LEAST_GRAVITY else None


def _roughness(table: Array) -> float:
    """How far the gyro's reading moves in a second, noise included. Smoothing and thinning both lower that."""
    return float(np.abs(np.diff(table[:, 4:], axis=0)).sum() / max(np.ptp(table[:, 0]), 1))


def _is_same_imu(one: Array, other: Array) -> bool:
    """Whether gravity points the same way, and both feel the same turns apart from a bias."""
    down, other_down = _down(one), _down(other)
    if down is not None and other_down is not None and down @ other_down < _SAME_DOWN:
        return False
    periods = [table[:, 0] // _AVERAGING for table in (one, other)]
    if not len(shared := np.intersect1d(periods[0], periods[1])):
        return False
    rates, other_rates = (
        np.array([table[own == period, 4:].mean(axis=0) for period in shared])
        for table, own in zip((one, other), periods)
    )
    spread, difference = (np.linalg.norm(values.std(axis=0)) for values in (rates, rates - other_rates))
    return bool(difference < _SAME_TURNS * spread + _RATE_NOISE)
