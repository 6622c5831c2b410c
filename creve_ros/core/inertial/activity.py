"""What the IMU alone says of the last half second: how lively the motion was, and how much the robot vibrated."""

from enum import Enum
from typing import Final

from creve_ros.core.algebra import Vector3
from creve_ros.core.inertial.samples import ImuBuffer, ImuSample, zero_sample

ACTIVITY_WINDOW: Final = 0.5  # s
STEADY_FORCE: Final = 0.3  # m/s^2, and
_STEADY_RATE: Final = 0.03  # rad/s by which the means of the window's parts differ at most while a robot cruises
_QUIET_SHARE: Final = 0.25  # of those, by which they differ at most while it is at rest
_PARTS: Final = 4  # of the window. Each is long enough to average vibration away


class Activity(Enum):
    UNKNOWN = "unknown"  # the IMU has not run for long enough
    QUIET = "quiet"  # as at rest
    STEADY = "steady"  # as at a constant speed on a smooth road
    LIVELY = "lively"


def activity(imu: ImuBuffer, time: float) -> Activity:
    if not (means := _means_of_parts(imu, time)):
        return Activity.UNKNOWN
    force, rate = _range([mean.force for mean in means]), _range([mean.rate for mean in means])
    change = max(force / STEADY_FORCE, rate / _STEADY_RATE)
    return Activity.QUIET if change < _QUIET_SHARE else Activity.STEADY if change < 1 else Activity.LIVELY


def gyro_is_restless(imu: ImuBuffer, time: float) -> bool:
    """Whether it is known not to be quiet. The accelerometer is left out, as a cheap one is too noisy ever to be."""
    means = _means_of_parts(imu, time)
    return bool(means) and _range([mean.rate for mean in means]) >= _QUIET_SHARE * _STEADY_RATE


def _means_of_parts(imu: ImuBuffer, time: float) -> list[ImuSample]:
    """Empty if the samples miss more than one part of the window."""
    means: list[ImuSample] = []
    for part in range(_PARTS):
        span = imu.span(time - ACTIVITY_WINDOW * (part + 1) / _PARTS, time - ACTIVITY_WINDOW * part / _PARTS)
        if span is not None:
            means.append(span.mean())
    return means if len(means) >= _PARTS - 1 else []


def _range(vectors: list[Vector3]) -> float:
    """The greatest difference between two of them along any axis."""
    greatest = 0.0
    for a in vectors:
        for b in vectors:
            greatest = max(max(greatest, a.x - b.x), max(a.y - b.y, a.z - b.z))
    return greatest


def vibration(imu: ImuBuffer, time: float) -> ImuSample | None:
    """The squared noise density of each of the six values. None if there are too few samples.

    Second differences hold six times the variance of white noise, and next to nothing of the motion.
    """
    samples, densities = imu.between(time - ACTIVITY_WINDOW, time), zero_sample(time)
    if len(samples) < 3:
        return None
    period = (samples[-1].time - samples[0].time) / (len(samples) - 1)
    weight = period / (6 * (len(samples) - 2))
    for index in range(1, len(samples) - 1):
        before, middle, after = samples[index - 1], samples[index], samples[index + 1]
        _add_squared_second_difference(densities.force, before.force, middle.force, after.force, weight)
        _add_squared_second_difference(densities.rate, before.rate, middle.rate, after.rate, weight)
    return densities


def _add_squared_second_difference(
    total: Vector3, before: Vector3, middle: Vector3, after: Vector3, weight: float
) -> None:
    x, y, z = before.x - 2 * middle.x + after.x, before.y - 2 * middle.y + after.y, before.z - 2 * middle.z + after.z
    total.add_scaled(Vector3(x * x, y * y, z * z), weight)
