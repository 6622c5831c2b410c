"""The quantities of a set-up, and the state that each is in. docs/method.md has the state diagram."""

from collections.abc import Mapping
from enum import Enum
from typing import Any, NamedTuple

import numpy as np

from creve_ros.core.geometry import to_quaternion
from creve_ros.core.setup.fault import Fault
from creve_ros.core.types import Array


class Name(str, Enum):
    """All but the last are named by the parameter that sets them."""

    DOPPLER_FIELD = "radar.doppler_field"  # whether it holds a raw radial speed
    DOPPLER_SIGN = "radar.doppler_sign"
    DOPPLER_SCALE = "radar.doppler_scale"
    DOPPLER_LIMIT = "radar.max_doppler"
    RANGE_UNIT = "radar.range_scale"
    ROTATION = "mounting.rotation_xyzw"
    TRANSLATION = "mounting.translation"
    DELAY = "radar.delay"
    IMU = "imu"

    @property
    def label(self) -> str:
        """For reports, such as `doppler_sign`."""
        return self.name.lower()


EXTRINSICS = (Name.ROTATION, Name.TRANSLATION, Name.DELAY)  # how radar and IMU relate in space and time


def as_parameters(values: Mapping[Name, Any]) -> dict[str, Any]:
    return {name.value: list(value) if isinstance(value, tuple) else value for name, value in values.items()}


def rounded_extrinsics(rotation: Array, translation: Array, delay: float) -> dict[Name, Any]:
    """As a user would write them."""
    return {
        Name.ROTATION: tuple(round(value, 6) + 0.0 for value in to_quaternion(rotation)),
        Name.TRANSLATION: tuple(round(value, 4) + 0.0 for value in translation.tolist()),
        Name.DELAY: round(float(delay), 4) + 0.0,
    }


class State(str, Enum):
    UNKNOWN = "unknown"  # not given, and not yet observable
    GIVEN = "given"  # from the parameters or TF, and untested
    REMEMBERED = "remembered"  # verified in an earlier run, and untested in this one
    CANDIDATE = "candidate"  # another value has been fitted, and waits for later data to confirm it
    VERIFIED = "verified"  # the value predicts data that it was not fitted to
    SUSPECT = "suspect"  # the data contradicts the value, and the cause is not known
    FAULT = "fault"  # the cause is confirmed, and cannot or may not be corrected

    @property
    def is_provisional(self) -> bool:
        """Such a state changes no value, and lasts only while a test keeps reporting it."""
        return self in (State.CANDIDATE, State.SUSPECT)


class Quantity(NamedTuple):
    """What is known of one quantity. A test's verdict on it has the same form."""

    state: State
    value: Any = None  # the best supported one, in the form of its parameter
    fault: Fault | None = None  # what the user is to be told
    observable: tuple[bool, ...] = ()  # for a value fitted to the motion: whether that showed each of its axes


Verdicts = dict[Name, Quantity]


Axes = tuple[int, ...]  # for each true axis, the one that reads it: 1 is x, and -3 is minus z
AS_SENT: Axes = (1, 2, 3)


def matrix_of(axes: Axes) -> Array:
    return np.sign(axes)[:, None] * np.eye(3)[np.abs(axes) - 1]


class ImuScale(NamedTuple):
    """The value of the quantity `IMU`: what turns its readings into true ones."""

    accelerometer: float = 1.0
    gyro: tuple[float, ...] = (1.0, 1.0, 1.0)
    accelerometer_axes: Axes = AS_SENT
    gyro_axes: Axes = AS_SENT
    offset: tuple[float, ...] = (0.0, 0.0, 0.0)  # m/s^2 that the accelerometer reads too much, beyond any usual bias

    def corrected(self, force: Array, rate: Array) -> tuple[Array, Array]:
        """Of (n, 3) readings."""
        return (
            force @ matrix_of(self.accelerometer_axes).T * self.accelerometer - self.offset,
            rate @ matrix_of(self.gyro_axes).T * self.gyro,
        )
