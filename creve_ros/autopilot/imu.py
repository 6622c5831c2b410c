"""The autopilot's IMU: which message to ask for at what rate, and its samples in ROS's axes and units."""

from typing import Any, NamedTuple

from pymavlink.dialects.v20 import ardupilotmega as mavlink

from creve_ros.autopilot.link import BITS_PER_BYTE

_RATES = (200, 100, 40, 20)  # Hz. ArduPilot refuses one above about 0.8 of its loop's
GOOD_RATE = 100  # Hz
_MESSAGE_BYTES = 75
_LINK_SHARE = 0.5  # of a serial line, that the IMU may take
_LEAST_SHARE = 0.7  # of the rate that was asked for, which should arrive
_PATIENCE = 3  # s without a sample, after which the other message is asked for
_MILLI_G = 9.80665e-3  # m/s^2


class ImuSample(NamedTuple):
    """In the axes forward, left and up."""

    uptime: int  # ns since the autopilot's boot
    acceleration: tuple[float, float, float]  # m/s^2
    angular_velocity: tuple[float, float, float]  # rad/s

    @classmethod
    def of(cls, message: Any) -> "ImuSample":
        """Of HIGHRES_IMU, or of RAW_IMU or SCALED_IMU, which are in mg and mrad/s."""
        force, rate = (1.0, 1.0) if message.get_type() == "HIGHRES_IMU" else (_MILLI_G, 1e-3)
        return cls(
            uptime_of(message),
            (force * message.xacc, -force * message.yacc, -force * message.zacc),
            (rate * message.xgyro, -rate * message.ygyro, -rate * message.zgyro),
        )


def uptime_of(message: Any) -> int:
    """The time of an IMU message, in ns since the autopilot's boot."""
    return int(message.time_boot_ms * 1_000_000 if message.get_type() == "SCALED_IMU" else message.time_usec * 1000)


class ImuRequest:
    """HIGHRES_IMU at the highest rate that the link and the autopilot allow, or else the firmware's fallback."""

    def __init__(self, fallback_message: int, baud: int | None) -> None:
        fitting = [rate for rate in _RATES if not baud or rate * _MESSAGE_BYTES * BITS_PER_BYTE <= _LINK_SHARE * baud]
        self._rates = fitting or [_RATES[-1]]
        self.most_rate = self.rate = self._rates[0]
        self.message_id = mavlink.MAVLINK_MSG_ID_HIGHRES_IMU
        self._fallback_id = fallback_message
        self._is_settled = False  # whether it was accepted, or there is nothing left to ask for
        self._silent_seconds = self._latest_rate = 0

    def review_second(self, samples: int) -> bool:
        """Call it once a second, with the number of samples. Returns whether the request should be sent."""
        self._latest_rate, self._silent_seconds = samples, 0 if samples else self._silent_seconds + 1
        if self._silent_seconds > _PATIENCE:
            self._change_message()
        self._is_settled = samples > 0 and (self._is_settled or not self.falls_short)
        return not self._is_settled

    @property
    def falls_short(self) -> bool:
        return self._latest_rate < _LEAST_SHARE * self.rate

    def take_answer(self, is_accepted: bool) -> bool:
        """Returns whether a lower rate should be asked for at once."""
        if not (self._is_settled or is_accepted) and self.rate != self._rates[-1]:
            self.rate = self._rates[self._rates.index(self.rate) + 1]
            return True
        self._is_settled = self._is_settled or is_accepted or self._latest_rate > 0
        if not self._is_settled:
            self._change_message()
        return False

    def wants(self, message_id: int) -> bool:
        """HIGHRES_IMU is taken up again if it begins late."""
        if message_id == mavlink.MAVLINK_MSG_ID_HIGHRES_IMU != self.message_id:
            self._change_message()
            self._latest_rate = 1
        return message_id == self.message_id

    def _change_message(self) -> None:
        is_fallback = self.message_id == self._fallback_id
        self.message_id = mavlink.MAVLINK_MSG_ID_HIGHRES_IMU if is_fallback else self._fallback_id
        self.rate, self._is_settled, self._silent_seconds = self.most_rate, False, 0
