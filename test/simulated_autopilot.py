"""Stand-ins for PX4 and ArduPilot. They speak real MAVLink, on this machine only, and have no EKF.

What they accept and refuse follows the source of PX4 1.16 and ArduPilot 4.7.
"""

import os
import pty
import select
import socket
import struct
import threading
import time
import tty
from collections import defaultdict
from contextlib import suppress

import numpy as np
from pymavlink.dialects.v20 import ardupilotmega as mavlink

SECOND = 10**9
HIGHRES_IMU, RAW_IMU, SCALED_IMU, TIMESYNC = 105, 27, 26, 111
AT_REST = (0.0, 0.0, -9.81, 0.0, 0.0, 0.0)  # forward, right and down


def _places(*prefixes):
    return {f"{prefix}{axis}": 0.0 for prefix in prefixes for axis in "XYZ"}


class UdpEnd:
    """It listens, and answers whoever has last spoken. With `port`, it speaks first."""

    def __init__(self, port=None):
        self._socket = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
        self._socket.bind(("127.0.0.1", 0))
        self._peer = ("127.0.0.1", port) if port else None
        self.connection = f"udpin:127.0.0.1:{port}" if port else f"udpout:127.0.0.1:{self._socket.getsockname()[1]}"

    def read(self, timeout):
        if not select.select([self._socket], [], [], timeout)[0]:
            return b""
        data, self._peer = self._socket.recvfrom(4096)
        return data

    def write(self, data):
        if self._peer:
            self._socket.sendto(data, self._peer)

    def close(self):
        self._socket.close()


class TcpEnd:
    def __init__(self):
        self._server, self._client = socket.create_server(("127.0.0.1", 0)), None
        self.connection = f"tcp:127.0.0.1:{self._server.getsockname()[1]}"

    def read(self, timeout):
        ready = select.select([self._server, *filter(None, [self._client])], [], [], timeout)[0]
        if self._server in ready:
            self._client = self._server.accept()[0]
            self._client.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        elif ready:
            with suppress(OSError):
                return self._client.recv(4096)
        return b""

    def write(self, data):
        with suppress(OSError, AttributeError):
            self._client.send(data)

    def unplug(self):
        self._client, client = None, self._client
        client.close()

    def plug(self):
        """The bridge connects again by itself."""

    def close(self):
        for end in filter(None, (self._server, self._client)):
            end.close()


class SerialEnd:
    """A pseudo-terminal behind a link, as udev makes them."""

    def __init__(self, folder):
        self.connection = str(folder / "autopilot")
        self.plug()

    def plug(self):
        self._ends = pty.openpty()
        tty.setraw(self._ends[1])
        os.set_blocking(self._ends[0], False)
        os.symlink(os.ttyname(self._ends[1]), self.connection)

    def unplug(self):
        ends, self._ends = self._ends, ()
        os.unlink(self.connection)
        for end in ends:
            os.close(end)

    close = unplug

    def read(self, timeout):
        with suppress(OSError):
            return os.read(self._ends[0], 4096) if select.select(self._ends[:1], [], [], timeout)[0] else b""
        return b""

    def write(self, data):
        with suppress(OSError, IndexError):
            os.write(self._ends[0], data)


class SimulatedAutopilot:
    """Use it in a `with` block. `imu` takes the host's time in ns, and gives six values in MAVLink's axes."""

    SYSTEM = 7

    def __init__(self, end=None, imu=lambda _: AT_REST, **parameters):
        self.end, self.imu = end or UdpEnd(), imu
        self.parameters = {name: value for name, value in (self.PARAMETERS | parameters).items() if value is not None}
        self.received = defaultdict(list)  # by type: each message, with the host's time as `arrival`
        self.messages = {HIGHRES_IMU, self.SPARE_IMU, TIMESYNC}  # that it can stream
        self.fastest_rate = 1000.0  # that it accepts
        self.fastest_stream = 1000.0  # that its link carries
        self.answer_delay = 0.0  # s
        self.is_mute = False
        self._chores = []
        self._protocol = mavlink.MAVLink(self, self.SYSTEM, mavlink.MAV_COMP_ID_AUTOPILOT1)
        self._protocol.robust_parsing = True
        self._stopping, self._thread = threading.Event(), threading.Thread(target=self._run)
        self.reboot(uptime=1234.5)

    def __enter__(self):
        self._thread.start()
        return self

    def __exit__(self, *_):
        self._stopping.set()
        self._thread.join()
        self.end.close()

    def do(self, chore):
        """Such as `reboot` or `end.unplug`, which must run on its own thread."""
        self._chores.append(chore)

    def reboot(self, uptime=0.5):
        """It forgets which streams it was asked for."""
        self._booted_at, self._delayed = time.time_ns() - round(uptime * SECOND), []
        self._streams = {mavlink.MAVLINK_MSG_ID_HEARTBEAT: [SECOND // 2, time.time_ns()]}  # interval, and when due

    def write(self, data):
        if not self.is_mute:
            self.end.write(bytes(data))

    def _run(self):
        while not self._stopping.is_set():
            while self._chores:
                self._chores.pop(0)()
            for message in self._protocol.parse_buffer(self.end.read(0.002)) or ():
                message.arrival = time.time_ns()
                self.received[message.get_type()].append(message)
                self._take(message)
            while self._delayed and self._delayed[0][0] <= time.time_ns():
                self._protocol.timesync_send(*self._delayed.pop(0)[1:])
            for message_id, stream in list(self._streams.items()):
                while stream[1] <= time.time_ns():
                    self._stream(message_id, stream[1])
                    stream[1] += stream[0]

    def _take(self, message):
        kind, now = message.get_type(), time.time_ns()
        if kind == "TIMESYNC" and message.tc1 == 0:
            delay = round(self.answer_delay * SECOND)
            self._delayed.append((now + delay, now + delay // 2 - self._booted_at, message.ts1))
        elif getattr(message, "target_system", None) != self.SYSTEM:
            return
        elif kind == "PARAM_REQUEST_READ" and message.param_id in self.parameters:
            value, kind = self._encoded(self.parameters[message.param_id])
            self._protocol.param_value_send(message.param_id.encode(), value, kind, len(self.parameters), 0)
        elif kind == "COMMAND_LONG":
            is_accepted = message.param1 in self.messages and 1e6 / message.param2 <= self.fastest_rate
            if is_accepted:
                interval = max(round(message.param2 * 1000), round(SECOND / self.fastest_stream))
                self._streams[int(message.param1)] = [interval, now]
            result = mavlink.MAV_RESULT_ACCEPTED if is_accepted else mavlink.MAV_RESULT_DENIED
            self._protocol.command_ack_send(message.command, result)

    def _stream(self, message_id, now):
        send, uptime, values = self._protocol, now - self._booted_at, self.imu(now)
        scaled = [round(value) for value in np.multiply(values, np.repeat([1000 / 9.80665, 1000], 3))]
        if message_id == HIGHRES_IMU:
            send.highres_imu_send(uptime // 1000, *values, *[0.0] * 7, 63)
        elif message_id == RAW_IMU:
            send.raw_imu_send(uptime // 1000, *scaled, 0, 0, 0)
        elif message_id == SCALED_IMU:
            send.scaled_imu_send(uptime // 1_000_000, *scaled, 0, 0, 0)
        elif message_id == TIMESYNC:
            send.timesync_send(0, uptime)
        else:
            send.heartbeat_send(mavlink.MAV_TYPE_QUADROTOR, self.KIND, 0, 0, mavlink.MAV_STATE_STANDBY)


class Px4(SimulatedAutopilot):
    KIND, SPARE_IMU, VELOCITY = mavlink.MAV_AUTOPILOT_PX4, SCALED_IMU, "ODOMETRY"
    PARAMETERS = _places("EKF2_EV_POS_", "EKF2_IMU_POS_") | {
        "EKF2_EV_CTRL": 4,
        "EKF2_EV_NOISE_MD": 0,
        "EKF2_EV_DELAY": 0.0,
        "EKF2_HGT_REF": 0,
        "EKF2_GPS_CTRL": 0,
    }

    def _encoded(self, value):
        if isinstance(value, float):
            return value, mavlink.MAV_PARAM_TYPE_REAL32
        return struct.unpack("<f", struct.pack("<i", value))[0], mavlink.MAV_PARAM_TYPE_INT32

    def velocities(self):
        """What it would fuse: rows of the time in s, the velocity forward, right and down, and its three sigmas."""
        rows = []
        for message in list(self.received[self.VELOCITY]):
            assert (message.child_frame_id, message.estimator_type, message.reset_counter) == (12, 2, 0)
            assert np.isnan([message.x, message.y, message.z, *message.q]).all()
            sigmas = np.sqrt([message.velocity_covariance[index] for index in (0, 6, 11)])
            rows.append([message.time_usec / 1e6, message.vx, message.vy, message.vz, *sigmas])
        return np.reshape(rows, (-1, 7))


class ArduPilot(SimulatedAutopilot):
    KIND, SPARE_IMU, VELOCITY = mavlink.MAV_AUTOPILOT_ARDUPILOTMEGA, RAW_IMU, "VISION_POSITION_DELTA"
    PARAMETERS = _places("VISO_POS_", "INS_POS1_") | {
        "VISO_TYPE": 1,
        "VISO_ORIENT": 0,
        "VISO_DELAY_MS": 10,
        "AHRS_EKF_TYPE": 3,
        "EK3_VIS_VERR_MIN": 0.1,
        "EK3_VIS_VERR_MAX": 0.9,
        "EK3_SRC1_VELXY": 6,
        "EK3_SRC1_VELZ": 0,
        "EK3_SRC1_POSXY": 0,
        "EK3_SRC1_POSZ": 1,
        "GPS1_TYPE": 0,
    }

    def _encoded(self, value):
        return value, mavlink.MAV_PARAM_TYPE_REAL32 if isinstance(value, float) else mavlink.MAV_PARAM_TYPE_INT8

    def velocities(self):
        """As for PX4. The time is the message's own, which ArduPilot ignores."""
        rows, (least, most) = [], (self.parameters[f"EK3_VIS_VERR_{end}"] for end in ("MIN", "MAX"))
        for message in list(self.received[self.VELOCITY]):
            assert message.time_delta_usec > 12_000
            assert np.isfinite([*message.angle_delta, *message.position_delta]).all()
            sigma = least + (most - least) * (1 - message.confidence / 100)
            velocity = np.divide(message.position_delta, message.time_delta_usec / 1e6)
            rows.append([message.time_usec / 1e6, *velocity, *[sigma] * 3])
        return np.reshape(rows, (-1, 7))
