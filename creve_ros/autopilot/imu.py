"""The autopilot's IMU: which message to ask for at what rate, and its samples in ROS's axes and units."""

from typing import Any, NamedTuple

from pymavlink.dialects.v20 import ardupilotmega as mavlink

from creve_ros.autopilot.link import BITS_PER_BYTE

_RATES = (200, 100, 40, 20)  # Hz. ArduPilot refuses one above about 0.8 of its loop's
GOOD_RATE = 100  # Hz
_MESSAGE_BYTES = 75
_LINK_SHARE = 0.5  # of a serial line, that the IMU may take
_TRIES = 3  # requests without a sample, after which the other message is asked for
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
            message.time_boot_ms * 1_000_000 if message.get_type() == "SCALED_IMU" else message.time_usec * 1000,
            (force * message.xacc, -force * message.yacc, -force * message.zacc),
            (rate * message.xgyro, -rate * message.ygyro, -rate * message.zgyro),
        )


class ImuRequest:
    """HIGHRES_IMU at the highest rate that the link and the autopilot allow, or else the firmware's spare message."""

    def __init__(self, spare_message: int, baud: int | None) -> None:
        fitting = [rate for rate in _RATES if not baud or rate * _MESSAGE_BYTES * BITS_PER_BYTE <= _LINK_SHARE * baud]
        self._rates = fitting or [_RATES[-1]]
        self.most_rate = self.rate = self._rates[0]
        self.message_id, self._other_id = mavlink.MAVLINK_MSG_ID_HIGHRES_IMU, spare_message
        self.is_settled = False  # whether it was accepted, or its samples come and no answer does
        self._tries = 0

    def is_due(self, samples_come: bool) -> bool:
        """Call it once a second, and send the request if it says so."""
        if samples_come and (self.is_settled or self._tries >= _TRIES):
            self.is_settled, self._tries = True, 0
            return False
        if self._tries >= _TRIES:
            self._change_message()
        self.is_settled, self._tries = False, self._tries + 1
        return True

    def take_answer(self, is_accepted: bool) -> bool:
        """Returns whether there is a lesser request, to be sent at once."""
        if self.is_settled or is_accepted:
            self.is_settled = True
            return False
        if self.rate != self._rates[-1]:
            self.rate, self._tries = self._rates[self._rates.index(self.rate) + 1], 1
            return True
        self._change_message()
        return False

    def _change_message(self) -> None:
        self.message_id, self._other_id = self._other_id, self.message_id
        self.rate, self._tries = self.most_rate, 0
