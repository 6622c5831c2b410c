"""Keeps the link open, finds the autopilot on it, and notices when that reboots or falls silent."""

import select
import time
from collections.abc import Callable
from threading import RLock
from typing import Any

from pymavlink.dialects.v20 import ardupilotmega as mavlink

from creve_ros.autopilot.firmware import FIRMWARES
from creve_ros.autopilot.imu import ImuSample
from creve_ros.autopilot.link import Address, Link, open_link
from creve_ros.autopilot.sender import UnusableTwistError
from creve_ros.autopilot.vehicle import TICKS_PER_SECOND, Vehicle
from creve_ros.autopilot.velocity import BodyVelocity
from creve_ros.pipeline.health import Finding, Health, Level, Log
from creve_ros.pipeline.stamps import SECOND
from creve_ros.serial_port import PortError

_SILENCE = 3 * SECOND  # after which the autopilot counts as lost
_GAP = SECOND // 2  # without a twist, after which that is reported
_REORDERING = SECOND // 2  # by which the autopilot's time may go back without a reboot
_RETRY = 0.5  # s between two attempts to open the link
_HEARTBEAT = mavlink.MAVLink_heartbeat_message(
    mavlink.MAV_TYPE_ONBOARD_CONTROLLER, mavlink.MAV_AUTOPILOT_INVALID, 0, 0, mavlink.MAV_STATE_ACTIVE, 3
)


class Bridge:
    """`run` takes a thread, on which `publish` gets each IMU sample with its stamp. The rest is for any other thread.

    `now` gives the time of the stamps, in ns. Time-outs are on the monotonic clock.
    """

    def __init__(
        self, address: Address, now: Callable[[], int], publish: Callable[[int, ImuSample], None], log: Log
    ) -> None:
        self._address, self._now, self._publish = address, now, publish
        self._health, self._lock = Health(log), RLock()
        self._link: Link | None = None
        self._protocol = _new_protocol()
        self._vehicle: Vehicle | None = None
        self._active_subjects: set[str] = set()  # the subjects of the last review
        self._link_problem = ""
        self._is_twist_at_imu = True
        self._last_uptime: tuple[int, int] | None = None  # the autopilot's, and when that was
        self._heard_at = time.monotonic_ns()  # the autopilot
        self._twist_at = 0  # when the latest came
        self._noise_at = 0  # when bytes last came that were no MAVLink

    def run(self, keep_going: Callable[[], bool]) -> None:
        while keep_going():
            try:
                link = open_link(self._address)
                try:
                    self._serve(link, keep_going)
                finally:
                    with self._lock:
                        self._link = self._vehicle = None
                        link.close()
            except PortError as error:
                with self._lock:
                    self._link_problem = str(error)
                    self._review()
                time.sleep(_RETRY)

    def send_velocity(self, velocity: BodyVelocity, is_at_imu: bool) -> None:
        with self._lock:
            self._is_twist_at_imu, vehicle = is_at_imu, self._vehicle
            self._health.counts["twists"] += 1
            self._twist_at = time.monotonic_ns()
            try:
                message = vehicle and vehicle.sender.message_for(velocity, self._now(), vehicle.parameters.values)
                if message and self._send(message):
                    self._health.counts["twists_sent"] += 1
            except UnusableTwistError as error:
                self._health.report("twist", Level.WARN, str(error), time.monotonic_ns())
            except PortError:
                pass  # `run` meets it too, and opens the link again

    def status(self) -> tuple[list[Finding], dict[str, str]]:
        with self._lock:
            vehicle, counts = self._vehicle, self._health.counts
            latency = vehicle.latency_ms if vehicle else None
            return self._health.current(time.monotonic_ns()), {
                "connection": str(self._address),
                "autopilot": vehicle.firmware.name if vehicle else "",
                "imu_rate_hz": str(vehicle.imu_rate if vehicle else 0),
                "round_trip_ms": f"{vehicle.clock.round_trip / 1e6:.1f}" if vehicle and vehicle.clock.is_known else "",
                "latency_ms": "" if latency is None else str(latency),
                **{name: str(counts[name]) for name in ("twists", "twists_sent", "reboots")},
            }

    def _serve(self, link: Link, keep_going: Callable[[], bool]) -> None:
        with self._lock:
            self._link, self._protocol, self._link_problem = link, _new_protocol(), ""
            self._heard_at = time.monotonic_ns()
        ticks, next_tick = 0, time.monotonic()
        while keep_going():
            has_data = select.select([link], [], [], max(next_tick - time.monotonic(), 0.0))[0]
            with self._lock:
                for message in (self._protocol.parse_buffer(link.read()) or ()) if has_data else ():
                    self._take(message, link)
                if (now := time.monotonic()) >= next_tick:
                    self._tick(ticks)
                    ticks, next_tick = ticks + 1, max(next_tick + 1 / TICKS_PER_SECOND, now)

    def _send(self, message: Any) -> bool:
        protocol, data = self._protocol, message.pack(self._protocol)
        protocol.seq = (protocol.seq + 1) % 256
        if self._link and self._link.write(data):
            return True
        if self._vehicle:
            text = "the link is too slow or blocked, so messages to the autopilot are dropped: use a faster one"
            self._health.report("dropped", Level.WARN, text, time.monotonic_ns())
        return False

    def _tick(self, ticks: int) -> None:
        if ticks % TICKS_PER_SECOND == 0:
            self._send(_HEARTBEAT)
        if self._vehicle and time.monotonic_ns() - self._heard_at > _SILENCE:
            self._vehicle = None
        if self._vehicle:
            self._vehicle.tick()
        self._review()

    def _take(self, message: Any, link: Link) -> None:
        if message.get_type() == "BAD_DATA":
            self._noise_at = time.monotonic_ns()
            return
        ids = (message.get_srcSystem(), message.get_srcComponent())
        if message.get_type() == "HEARTBEAT" and message.autopilot != mavlink.MAV_AUTOPILOT_INVALID:
            self._take_heartbeat(message, ids)
        if (vehicle := self._vehicle) is None or ids != vehicle.ids:
            return
        link.keep_sender()
        self._heard_at = time.monotonic_ns()
        if (uptime := vehicle.uptime_in(message)) is not None and self._has_rebooted(uptime):
            self._health.counts["reboots"] += 1
            self._health.say(Level.WARN, text := f"{vehicle.firmware.name} has rebooted, so all is asked for again")
            self._vehicle = None  # until its next heartbeat, as it may have other firmware now
            self._link_problem = text
        elif sample := vehicle.take(message):
            self._publish(vehicle.clock.on_host(sample.uptime), sample)

    def _take_heartbeat(self, message: Any, ids: tuple[int, int]) -> None:
        if (firmware := FIRMWARES.get(message.autopilot)) is None:
            if self._vehicle is None:
                self._link_problem = f"the autopilot is of MAVLink's kind {message.autopilot}: use PX4 or ArduPilot"
        elif self._vehicle is None:
            self._vehicle, self._link_problem = Vehicle(firmware, ids, self._address.baud, self._send, self._now), ""
            self._protocol.srcSystem, self._twist_at = ids[0], time.monotonic_ns()
            self._health.say(Level.OK, f"found {firmware.name}, system {ids[0]}, on {self._address}")
        elif ids[0] != self._vehicle.ids[0]:
            text = (
                f"system {ids[0]} is on this link too, and may get the velocity: give the autopilot a link of its own"
            )
            self._health.report("other vehicle", Level.WARN, text, time.monotonic_ns())

    def _has_rebooted(self, uptime: int) -> bool:
        """Its time has gone back, or it has booted since it was last heard."""
        before, self._last_uptime = self._last_uptime, (uptime, time.monotonic_ns())
        return before is not None and uptime < max(before[0], self._last_uptime[1] - before[1]) - _REORDERING

    def _review(self) -> None:
        """Report the current findings, and resolve those that have ended."""
        now = time.monotonic_ns()
        findings = self._findings(now)
        for subject in self._active_subjects - findings.keys():
            self._health.resolve(subject)
        for subject, finding in findings.items():
            self._health.report(subject, finding.level, finding.text, now)
        self._active_subjects = set(findings)

    def _findings(self, now: int) -> dict[str, Finding]:
        if vehicle := self._vehicle:
            findings = dict(vehicle.findings()) | vehicle.parameters.findings(
                vehicle.unknown_delay_ms, self._is_twist_at_imu
            )
            if now - self._twist_at > _GAP:
                text = "no velocity is being sent, as no measured twist arrives: the status of creve says why"
                findings["gap"] = Finding(Level.WARN, text)
            return findings
        if self._link_problem:
            return {self._link_problem: Finding(Level.ERROR, self._link_problem)}
        if now - self._heard_at <= _SILENCE:
            return {"waiting": Finding(Level.WARN, f"waiting for an autopilot's heartbeat on {self._address}")}
        if now - self._noise_at < _SILENCE:
            return {"noise": Finding(Level.ERROR, f"what comes on {self._address} is no MAVLink: check the baud rate")}
        text = (
            f"no heartbeat comes on {self._address}: the cable may be unplugged, or the autopilot's port not MAVLink's"
        )
        return {"silence": Finding(Level.ERROR, text)}


def _new_protocol() -> Any:
    """It takes the vehicle's system id once that is known. A ground station's would hide the loss of the real one."""
    protocol = mavlink.MAVLink(None, 1, mavlink.MAV_COMP_ID_VISUAL_INERTIAL_ODOMETRY)
    protocol.robust_parsing = True
    return protocol
