"""What the user is told of a value that differs from the given one."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from creve_ros.core.calibration.units import DEGREE, DOPPLER_UNITS, RANGE_UNITS, SCALE_TOLERANCE, is_near
from creve_ros.core.geometry import from_quaternion
from creve_ros.core.setup.fault import Fault, Remedy
from creve_ros.core.setup.quantity import AS_SENT, EXTRINSICS, ImuScale, Name

_RANGE_FACTORS = [factor**power for factor in (2, 4, 8, 9.81) for power in (1, -1)]  # of a wrong range or unit
HALF_TURN = 150.0  # degrees from which a rotation may be one

DISAGREE = "disagree"  # the cause of a suspicion that nothing explains yet
WHOLE_NUMBERS = Fault(
    "whole numbers",
    "Doppler comes in whole numbers, so it may be in bins",
    "keep moving, so that their size can be found, or set radar.doppler_scale to it. For m/s, set radar.doppler_step=1",
    Remedy.SILENT,
)
ROTATION_LOST = Fault(
    "rotation",
    "the radar has turned since its mounting was learned, and the new rotation is only roughly known",
    "speed up, slow down and turn, so that it can be learned",
    Remedy.IMU_IGNORED,
)
UNCONFIRMED_FACTOR = Fault(
    "unconfirmed", "Doppler does not seem to match the motion", "keep moving, so that this can be tested", Remedy.SILENT
)


def wrong_value(name: Name, given: Any, found: Any, corrected: bool, roughly: bool = False) -> Fault:
    """The parameter `name` is `given`, and the data shows that it should be `found`."""
    shown = list(found) if isinstance(found, tuple) else f"{found:.6g}"
    fix = f"set {name.value}={shown}, roughly" if roughly else f"set {name.value}={shown}"
    if name is Name.DOPPLER_LIMIT:
        fix = f"set {name.value} to the radar's own limit, which is about {found:.2f}"
    uncorrected = Remedy.IMU_IGNORED if name in EXTRINSICS else Remedy.SILENT
    return Fault(name.label, _problem(name, given, found), fix, Remedy.CORRECTED if corrected else uncorrected)


def _problem(name: Name, given: Any, found: Any) -> str:
    match name:
        case Name.DOPPLER_SIGN:
            return "the Doppler sign is flipped"
        case Name.DOPPLER_SCALE if found in DOPPLER_UNITS:
            return f"Doppler is in {DOPPLER_UNITS[found]}"
        case Name.DOPPLER_SCALE:
            return f"Doppler reads {given / found:.3g} times the true speed"
        case Name.DOPPLER_LIMIT:
            return "Doppler wraps round"
        case Name.RANGE_UNIT:
            return f"the cloud is in {RANGE_UNITS[found]}"
        case Name.ROTATION:
            is_upside_down = (from_quaternion(given).T @ from_quaternion(found))[2, 2] < math.cos(
                math.radians(HALF_TURN)
            )
            hint = ", as the radar is upside down or else its cloud is mirrored" if is_upside_down else ""
            return f"the given rotation is {degrees_between(given, found):.0f} degrees off{hint}"
        case Name.TRANSLATION:
            return f"the given translation is {math.dist(given, found):.2f} m off"
        case _:
            return f"the radar's stamps are {abs(found - given):.3f} s too {'late' if found > given else 'early'}"


def degrees_between(xyzw: Sequence[float], other: Sequence[float]) -> float:
    cosine = abs(float(np.dot(xyzw, other))) / (math.hypot(*xyzw) * math.hypot(*other))
    return math.degrees(2 * math.acos(min(cosine, 1.0)))


def mirrored_cloud(given: Sequence[float] | None, found: Sequence[float]) -> Fault:
    """`found` is the rotation that fits with the accelerometer negated, which a mirrored cloud looks like."""
    fix = "have the radar's driver send right-handed axes, as REP-103 says"
    if given is None or degrees_between(given, found) < HALF_TURN:
        problem = "the cloud is mirrored, or else the accelerometer is negated"
        return Fault(
            "mirrored",
            problem,
            f"{fix}, and the IMU's +9.81 m/s^2 upwards at rest, as REP-145 says",
            Remedy.IMU_IGNORED,
        )
    axis = "xyz"[int(np.argmax((from_quaternion(given).T @ from_quaternion(found)).diagonal()))]
    return Fault("mirrored", f"the cloud is mirrored, as its {axis} axis is reversed", fix, Remedy.IMU_IGNORED)


def wrong_clock_or_scale(given: float, found: float) -> Fault:
    """The clouds alone say that Doppler's scale should be `found`."""
    problem = (
        f"Doppler reads {given / found:.2g} times the speed at which the points move, so either its scale is wrong, or "
        "the radar's stamps run at the wrong rate. Without an IMU that cannot be told, and Doppler is used as it is"
    )
    fix = f"check the stamps, or any --scan-rate, and if they are right, set radar.doppler_scale={found:.3g}"
    return Fault("clock or scale", problem, fix, Remedy.NONE, speed_error=found / given - 1)


def wrong_imu_scale(scale: ImuScale) -> Fault | None:
    """None if the IMU is sound."""
    if scale.accelerometer < 0:
        problem = "the accelerometer is negated, so that it reads gravity downwards"
        fix = "have the IMU's driver follow REP-145, with +9.81 m/s^2 upwards at rest"
        return Fault("accelerometer sign", problem, fix, Remedy.IMU_IGNORED)
    if (scale.accelerometer_axes, scale.gyro_axes) != (AS_SENT, AS_SENT):
        sensor, axes = (
            ("gyro", scale.gyro_axes) if scale.gyro_axes != AS_SENT else ("accelerometer", scale.accelerometer_axes)
        )
        order = ", ".join(("-" if axis < 0 else "") + "xyz"[abs(axis) - 1] for axis in axes)
        problem = f"the accelerometer's and the gyro's axes do not match, unless the {sensor}'s are read as {order}"
        return Fault("imu axes", problem, "have the IMU's driver send both in one frame", Remedy.IMU_IGNORED, True)
    if any(scale.offset):
        problem = f"the accelerometer has an offset of about {[round(each, 1) + 0.0 for each in scale.offset]} m/s^2"
        return Fault(
            "accelerometer offset",
            problem,
            "calibrate it, or clear the offsets in the IMU's driver",
            Remedy.IMU_IGNORED,
        )
    if min(scale.gyro) < 0:
        problem = f"the gyro's {'xyz'[int(np.argmin(scale.gyro))]} axis is reversed against the accelerometer's"
        return Fault("gyro axis", problem, "correct that sign in the IMU's driver", Remedy.IMU_IGNORED, True)
    if scale.gyro[0] != 1:
        return wrong_gyro_scale(1 / scale.gyro[0])
    return None if scale.accelerometer == 1 else wrong_accelerometer_scale(1 / scale.accelerometer)


def wrong_gyro_scale(gain: float) -> Fault:
    """`gain` is its reading over the true rate."""
    problem = f"the gyro's scale is wrong, as it reads {gain:.3g} times the true rate"
    fix = "correct the gyro's range in the IMU's driver"
    if is_near(gain, 1 / DEGREE, 2 * SCALE_TOLERANCE):
        problem, fix = "the gyro reads degrees a second", "set imu.gyro_unit=deg/s"
    elif is_near(gain, DEGREE, 2 * SCALE_TOLERANCE):
        fix = "set imu.gyro_unit=rad/s, or find what else converts it from degrees"
    return Fault("gyro scale", problem, fix, Remedy.IMU_IGNORED, spoils_gyro=True)


def wrong_accelerometer_scale(gain: float) -> Fault:
    """`gain` is its reading over the true specific force."""
    problem = f"the accelerometer's scale is wrong, as it reads {gain:.2f} times gravity"
    fix = "correct the accelerometer's range in the IMU's driver, or imu.accel_unit"
    if not any(is_near(gain, factor) for factor in _RANGE_FACTORS):
        problem = f"the accelerometer's scale is wrong or it has an offset, as it reads {gain:.2f} times gravity"
        fix = "calibrate it, or correct the accelerometer's range in the IMU's driver"
    return Fault("accelerometer scale", problem, fix, Remedy.IMU_IGNORED)
