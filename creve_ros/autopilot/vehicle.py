"""The exchange with one autopilot, from its first heartbeat until it reboots or falls silent."""

from collections import Counter
from collections.abc import Callable, Iterator
from typing import Any

from pymavlink.dialects.v20 import ardupilotmega as mavlink

from creve_ros.autopilot.clock import AutopilotClock
from creve_ros.autopilot.firmware import Firmware
from creve_ros.autopilot.imu import GOOD_RATE, ImuRequest, ImuSample, uptime_of
from creve_ros.autopilot.parameters import Parameters
from creve_ros.autopilot.sender import VelocitySender
from creve_ros.pipeline.health import Finding, Level
from creve_ros.pipeline.stamps import SECOND

TICKS_PER_SECOND = 10
_THEIR_TIMESYNC_RATE = 50  # Hz. PX4 needs 500 answers before it believes our stamps
_PARAMETERS_AT_ONCE = 4  # a tick, until all have been read
_SLOW_ROUND_TRIP = SECOND // 20
_SYNCHRONISING_ROUND_TRIP = SECOND // 100  # PX4 ignores an answer that takes longer
_PATIENCE = 3  # s for which something may be missing before that is reported
_FASTER_LINK = "use USB, Ethernet or 921600 baud, and with PX4 set that port's MAV_n_RATE to 0"


class Vehicle:
    """`send` takes a MAVLink message, and `now` gives the host's time in ns."""

    def __init__(
        self,
        firmware: Firmware,
        ids: tuple[int, int],
        baud: int | None,
        send: Callable[[Any], bool],
        now: Callable[[], int],
    ) -> None:
        self.firmware, self.ids = firmware, ids  # its system and component
        self.clock, self.parameters, self.sender = AutopilotClock(), Parameters(firmware), VelocitySender(firmware)
        self.imu_rate = 0  # samples in the last second
        self._imu = ImuRequest(firmware.fallback_imu_message, baud)
        self._send, self._now = send, now
        self._ticks = 0
        self._counts: Counter[str] = Counter()  # in this second
        self._seconds_of: Counter[str] = Counter()  # for which each shortcoming has lasted
        self._last_sample = -1

    def tick(self) -> None:
        """Send the requests that are due."""
        self.clock.note_request(now := self._now())
        self._send(mavlink.MAVLink_timesync_message(0, now))
        is_new_second, self._ticks = self._ticks % TICKS_PER_SECOND == 0, self._ticks + 1
        for _ in range(self._ticks % 2 if self.parameters.are_read else _PARAMETERS_AT_ONCE):
            self._send(
                mavlink.MAVLink_param_request_read_message(*self.ids, self.parameters.next_to_ask().encode(), -1)
            )
        if is_new_second:
            self._review_second()

    def take(self, message: Any) -> ImuSample | None:
        """Returns a sample once it can be put on the host's clock."""
        kind = message.get_type()
        if kind == "TIMESYNC" and message.tc1:
            self.clock.add_answer(message.ts1, message.tc1, self._now())
        elif kind == "TIMESYNC":
            self._counts["their requests"] += 1
            self._send(mavlink.MAVLink_timesync_message(self._now(), message.ts1))
        elif kind == "PARAM_VALUE":
            self.parameters.add(message)
        elif kind == "COMMAND_ACK" and self._is_our_answer(message):
            if self._imu.take_answer(message.result == mavlink.MAV_RESULT_ACCEPTED):
                self._ask_for(self._imu.message_id, self._imu.rate)
        elif self._imu.wants(message.get_msgId()) and (sample := ImuSample.of(message)).uptime > self._last_sample:
            self._counts["samples"] += 1
            self._last_sample = sample.uptime
            return sample if self.clock.is_known else None
        return None

    def uptime_in(self, message: Any) -> int | None:
        if message.get_type() == "TIMESYNC":
            return message.tc1 if self.clock.has_asked(message.ts1) and message.tc1 else None
        return uptime_of(message) if message.get_msgId() == self._imu.message_id else None

    @property
    def latency_ms(self) -> int | None:
        """From a twist's stamp to its arrival at the autopilot, to the nearest ten."""
        if (latency := self.sender.latency) is None or not self.clock.is_known:
            return None
        return round((latency + self.clock.round_trip // 2) // 1_000_000, -1)

    @property
    def unknown_delay_ms(self) -> int | None:
        """The part of the latency that the autopilot does not know from a twist's stamp."""
        is_fast = self.clock.is_known and self.clock.shortest_round_trip < _SYNCHRONISING_ROUND_TRIP
        return 0 if self.firmware.asks_for_our_time and is_fast else self.latency_ms

    def findings(self) -> Iterator[tuple[str, Finding]]:
        """Of the link and the streams, with their subjects."""
        name, lasting = self.firmware.name, {key for key, time in self._seconds_of.items() if time > _PATIENCE}
        if "no clock" in lasting:
            text = f"{name} does not answer TIMESYNC, so its IMU has no time: check the wire to its RX pin"
            yield "clock", Finding(Level.ERROR, text)
        elif "no IMU" in lasting:
            yield "IMU", Finding(Level.ERROR, f"{name} does not send its IMU: check that its port speaks MAVLink 2")
        elif "few samples" in lasting or self._imu.most_rate < GOOD_RATE:
            text = f"the link is too slow, as it carries {self.imu_rate} IMU samples a second: {_FASTER_LINK}"
            yield "slow IMU", Finding(Level.WARN, text)
        if self.clock.is_known and self.clock.round_trip > _SLOW_ROUND_TRIP:
            text = f"the link is too slow, as a round trip takes {self.clock.round_trip / 1e6:.0f} ms: {_FASTER_LINK}"
            yield "slow answers", Finding(Level.WARN, text)
        if self.sender.is_too_seldom:
            yield "rate", Finding(Level.WARN, f"{name} needs more than 5 twists a second: raise the radar's frame rate")

    def _review_second(self) -> None:
        counts, self._counts = self._counts, Counter()
        self.imu_rate = counts["samples"]
        is_request_due = self._imu.review_second(self.imu_rate)
        shortcomings = {
            "no clock": not self.clock.is_known,
            "no IMU": not self.imu_rate,
            "few samples": self._imu.falls_short,
        }
        for key, holds in shortcomings.items():
            self._seconds_of[key] = self._seconds_of[key] + 1 if holds else 0
        timesync_rate = min(_THEIR_TIMESYNC_RATE, self._imu.most_rate // 2)
        if is_request_due:
            self._ask_for(self._imu.message_id, self._imu.rate)
        # An answer does not say which request it is for, so this one waits until the IMU's is settled.
        elif self.firmware.asks_for_our_time and counts["their requests"] < timesync_rate / 2:
            self._ask_for(mavlink.MAVLINK_MSG_ID_TIMESYNC, timesync_rate)

    def _ask_for(self, message_id: int, rate: int) -> None:
        """This is the only command that is ever sent."""
        command = mavlink.MAV_CMD_SET_MESSAGE_INTERVAL
        self._send(mavlink.MAVLink_command_long_message(*self.ids, command, 0, message_id, 1e6 / rate, 0, 0, 0, 0, 0))

    @staticmethod
    def _is_our_answer(message: Any) -> bool:
        is_ours = message.target_component in (0, mavlink.MAV_COMP_ID_VISUAL_INERTIAL_ODOMETRY)
        return bool(is_ours and message.command == mavlink.MAV_CMD_SET_MESSAGE_INTERVAL)
