"""What differs between PX4 and ArduPilot: the message that each fuses, and the parameters that make it do so."""

import math
import struct
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np
from pymavlink.dialects.v20 import ardupilotmega as mavlink

from creve_ros.autopilot.velocity import BodyVelocity
from creve_ros.pipeline.stamps import SECOND

OLDEST_TWIST = SECOND // 5  # neither fuses an older one, or starts on twists that are further apart
_DELAY_TOLERANCE = 25  # ms by which a parameter for the delay may be off

Values = Mapping[str, float]  # the autopilot's parameters, as far as they have been read


class Setting(NamedTuple):
    """A value that a parameter should be set to."""

    name: str
    value: float
    reason: str


def _advise_unless(
    values: Values, name: str, is_right: Callable[[float], bool], value: float, reason: str
) -> list[Setting]:
    return [Setting(name, value, reason)] if name in values and not is_right(values[name]) else []


def _advise_exactly(values: Values, name: str, value: float, reason: str) -> list[Setting]:
    return _advise_unless(values, name, lambda found: math.isclose(found, value, abs_tol=1e-3), value, reason)


def _at_the_imu(values: Values, sensor: str, imu: str) -> list[Setting]:
    reason = "the twist is that of the IMU's own place"
    known = [axis for axis in "XYZ" if imu + axis in values]
    return [setting for axis in known for setting in _advise_exactly(values, sensor + axis, values[imu + axis], reason)]


def _advise_delay(values: Values, name: str, delay_ms: int | None, reason: str) -> list[Setting]:
    """While the delay is not known, only one that is too long to be fused is wrong."""

    def is_right(found: float) -> bool:
        is_true = delay_ms is None or abs(found - delay_ms) <= _DELAY_TOLERANCE
        return is_true and found / 1000 * SECOND < OLDEST_TWIST

    return _advise_unless(values, name, is_right, 50 if delay_ms is None else min(delay_ms, 190), reason)


class Px4:
    name = "PX4"
    shortest_interval = SECOND // 80  # it drops a sample that is less than about 10 ms after the last
    is_timed_by_arrival = False
    fallback_imu_message = mavlink.MAVLINK_MSG_ID_SCALED_IMU
    asks_for_our_time = True
    enabling_parameter = "EKF2_EV_CTRL"  # a build that lacks this parameter cannot fuse a velocity
    parameters = (
        *(enabling_parameter, "EKF2_EV_NOISE_MD", "EKF2_EV_DELAY", "EKF2_HGT_REF", "EKF2_GPS_CTRL"),
        *(f"EKF2_{sensor}_POS_{axis}" for sensor in ("EV", "IMU") for axis in "XYZ"),
    )

    def value_of(self, message: Any) -> float:
        """PX4 sends an integer's bytes in the place of the float's."""
        if message.param_type == mavlink.MAV_PARAM_TYPE_REAL32:
            return float(message.param_value)
        return float(struct.unpack("<i", struct.pack("<f", message.param_value))[0])

    def message(self, velocity: BodyVelocity, interval: float, values: Values) -> Any:
        """NaN says that there is no pose, where zeros would be a real one. PX4 reads only the covariance's diagonal."""
        covariance = np.zeros((6, 6))
        covariance[:3, :3] = velocity.covariance
        return mavlink.MAVLink_odometry_message(
            velocity.stamp // 1000,
            mavlink.MAV_FRAME_LOCAL_FRD,
            mavlink.MAV_FRAME_BODY_FRD,
            *[math.nan] * 3,
            [math.nan] * 4,
            *velocity.linear.tolist(),
            *[math.nan] * 3,
            [math.nan] * 21,
            covariance[np.triu_indices(6)].tolist(),
            0,
            mavlink.MAV_ESTIMATOR_TYPE_VISION,
            100,
        )

    def needed(self, values: Values, delay_ms: int | None) -> list[Setting]:
        velocity_bit = 4
        bits = int(values.get(self.enabling_parameter, 0))
        return [
            *_advise_exactly(
                values, self.enabling_parameter, bits | velocity_bit, "it turns the fusion of velocity on"
            ),
            *_advise_exactly(values, "EKF2_EV_NOISE_MD", 0, "or else the twist's covariance is ignored"),
            *_advise_delay(values, "EKF2_EV_DELAY", delay_ms, "the latency that it does not know from the stamps"),
            *_advise_unless(values, "EKF2_HGT_REF", lambda source: source != 3, 0, "a velocity gives no height"),
        ]

    def needed_at_the_imu(self, values: Values) -> list[Setting]:
        return _at_the_imu(values, "EKF2_EV_POS_", "EKF2_IMU_POS_")

    def needed_without_gnss(self, values: Values) -> list[Setting]:
        return [
            *_advise_exactly(values, "EKF2_GPS_CTRL", 0, "no GNSS"),
            *_advise_unless(values, "EKF2_HGT_REF", lambda source: source != 1, 0, "height from the barometer"),
        ]


class ArduPilot:
    name = "ArduPilot"
    shortest_interval = SECOND // 20
    is_timed_by_arrival = True
    fallback_imu_message = mavlink.MAVLINK_MSG_ID_RAW_IMU
    asks_for_our_time = False
    enabling_parameter = "VISO_TYPE"
    parameters = (
        *(enabling_parameter, "VISO_ORIENT", "VISO_DELAY_MS", "AHRS_EKF_TYPE", "EK3_VIS_VERR_MIN", "EK3_VIS_VERR_MAX"),
        "GPS1_TYPE",
        *(f"EK3_SRC1_{source}" for source in ("VELXY", "VELZ", "POSXY", "POSZ")),
        *(f"{sensor}_{axis}" for sensor in ("VISO_POS", "INS_POS1") for axis in "XYZ"),
    )

    def value_of(self, message: Any) -> float:
        return float(message.param_value)

    def message(self, velocity: BodyVelocity, interval: float, values: Values) -> Any:
        """ArduPilot divides the deltas by the interval again, and takes one sigma for all axes from the confidence.

        That is the worst direction's. Returns None if it is beyond EK3_VIS_VERR_MAX, which a confidence of 0 means.
        """
        least, most = values.get("EK3_VIS_VERR_MIN", 0.1), values.get("EK3_VIS_VERR_MAX", 0.9)
        if (sigma := math.sqrt(np.linalg.eigvalsh(velocity.covariance)[-1])) > most:
            return None
        return mavlink.MAVLink_vision_position_delta_message(
            velocity.stamp // 1000,
            round(interval * 1e6),
            (velocity.angular * interval).tolist(),
            (velocity.linear * interval).tolist(),
            100 * (most - sigma) / (most - least) if sigma > least else 100.0,
        )

    def needed(self, values: Values, delay_ms: int | None) -> list[Setting]:
        return [
            *_advise_unless(values, self.enabling_parameter, bool, 1, "it turns the input on, after a reboot"),
            *_advise_exactly(values, "AHRS_EKF_TYPE", 3, "only EKF3 fuses a velocity"),
            *_advise_exactly(values, "EK3_SRC1_VELXY", 6, "it turns the fusion of velocity on"),
            *_advise_exactly(values, "VISO_ORIENT", 0, "the twist has the vehicle's axes"),
            *_advise_delay(values, "VISO_DELAY_MS", delay_ms, "the twists' latency"),
        ]

    def needed_at_the_imu(self, values: Values) -> list[Setting]:
        return _at_the_imu(values, "VISO_POS_", "INS_POS1_")

    def needed_without_gnss(self, values: Values) -> list[Setting]:
        gnss = 3
        return [
            *_advise_unless(values, "EK3_SRC1_POSXY", lambda source: source != gnss, 0, "no position"),
            *_advise_unless(values, "EK3_SRC1_VELZ", lambda source: source != gnss, 0, "the twist has all three axes"),
            *_advise_unless(values, "EK3_SRC1_POSZ", lambda source: source != gnss, 1, "height from the barometer"),
            *_advise_exactly(values, "GPS1_TYPE", 0, "no receiver"),
        ]


Firmware = Px4 | ArduPilot
FIRMWARES: dict[int, Firmware] = {mavlink.MAV_AUTOPILOT_PX4: Px4(), mavlink.MAV_AUTOPILOT_ARDUPILOTMEGA: ArduPilot()}
