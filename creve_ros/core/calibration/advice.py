"""What the user is told of a value that differs from the given one."""

import math
from typing import Any

import numpy as np

from creve_ros.core.calibration.units import DEGREE, DOPPLER_UNITS, RANGE_UNITS, SCALE_TOLERANCE, is_near
from creve_ros.core.setup.fault import Fault, Remedy
from creve_ros.core.setup.quantity import EXTRINSICS, ImuScale, Name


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
            cosine = min(abs(float(np.dot(given, found))) / math.hypot(*given), 1.0)
            return f"the given rotation is {math.degrees(2 * math.acos(cosine)):.0f} degrees off"
        case Name.TRANSLATION:
            return f"the given translation is {math.dist(given, found):.2f} m off"
        case _:
            return f"the radar's stamps are {abs(found - given):.3f} s too {'late' if found > given else 'early'}"


def wrong_imu_scale(scale: ImuScale) -> Fault | None:
    """None if the IMU is sound."""
    if scale.accelerometer < 0:
        problem = "the accelerometer is negated, so that it reads gravity downwards"
        fix = "have the IMU's driver follow REP-145, with +9.81 m/s^2 upwards at rest"
        return Fault("accelerometer sign", problem, fix, Remedy.IMU_IGNORED)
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
    return Fault("accelerometer scale", problem, fix, Remedy.IMU_IGNORED)
