"""The bridge, without ROS, against the stand-ins."""

import socket
import threading
import time
from contextlib import contextmanager
from itertools import pairwise

import numpy as np
import pytest

pytest.importorskip("pymavlink", reason="needs the extra `mavlink`")

from creve_ros.autopilot.bridge import Bridge
from creve_ros.autopilot.imu import ImuRequest
from creve_ros.autopilot.link import Address
from creve_ros.autopilot.velocity import BodyVelocity
from creve_ros.pipeline.health import Level
from simulated_autopilot import HIGHRES_IMU, RAW_IMU, SECOND, ArduPilot, Px4, SerialEnd, TcpEnd, UdpEnd

both = pytest.mark.parametrize("kind", [Px4, ArduPilot])
FORWARD_RIGHT_DOWN = (1.0, 2.0, -9.0, 0.1, 0.2, 0.3)


def wait(condition):
    deadline = time.monotonic() + 20
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.01)


class Host:
    """The bridge, and what it gives to ROS."""

    def __init__(self, connection, baud):
        self.samples, self.log, self.clock_step = [], [], 0
        self.bridge = Bridge(Address.parse(connection, baud), self.now, self._keep, self.log.append)

    def now(self):
        return time.time_ns() + self.clock_step

    def _keep(self, stamp, sample):
        self.samples.append((stamp, sample))

    def gets_samples(self, count=20):
        self.samples.clear()
        wait(lambda: len(self.samples) >= count)
        return self.samples[:count]

    def reports(self, text):
        """The finding that says so, once it stands."""
        found = []
        wait(lambda: found.extend(each for each in self.bridge.status()[0] if text in each.text) or found)
        return found[0]

    def send(self, linear=(1.0, 2.0, 3.0), sigmas=(0.2, 0.3, 0.5), age=0.01):
        covariance, stamp = np.diag(np.square([*sigmas, 1, 1, 1])), self.now() - round(age * SECOND)
        self.bridge.send_velocity(BodyVelocity.from_ros(stamp, linear, [0.0, 0.0, np.nan], covariance), True)


@contextmanager
def bridged(autopilot, baud=921_600):
    host, stopping = Host(autopilot.end.connection, baud), threading.Event()
    thread = threading.Thread(target=host.bridge.run, args=[lambda: not stopping.is_set()])
    with autopilot:
        thread.start()
        try:
            yield host
        finally:
            stopping.set()
            thread.join()


@pytest.mark.parametrize(("kind", "sigmas"), [(Px4, [0.2, 0.3, 0.5]), (ArduPilot, [0.5] * 3)])
def test_the_axes_are_right_in_both_directions_and_nothing_is_changed(kind, sigmas):
    with bridged(autopilot := kind(imu=lambda _: FORWARD_RIGHT_DOWN)) as host:
        _, sample = host.gets_samples()[-1]
        host.send()
        wait(lambda: len(autopilot.velocities()))
        host.reports("its parameters let it fuse")
        wait(lambda: autopilot.received["HEARTBEAT"][-1].get_srcSystem() == autopilot.SYSTEM)
    assert [*sample.acceleration, *sample.angular_velocity] == pytest.approx([1, -2, 9, 0.1, -0.2, -0.3])
    assert autopilot.velocities()[0, 1:] == pytest.approx([1, -2, -3, *sigmas], abs=1e-5)
    heartbeat = autopilot.received["HEARTBEAT"][-1]
    assert (heartbeat.get_srcComponent(), heartbeat.type, heartbeat.autopilot) == (197, 18, 8)
    assert set(autopilot.received) == {"HEARTBEAT", "TIMESYNC", "PARAM_REQUEST_READ", "COMMAND_LONG", kind.VELOCITY}
    assert {message.command for message in autopilot.received["COMMAND_LONG"]} == {511}


def clock_as_gyro(now):
    """So that each sample says when it was taken."""
    return (0.0, 0.0, -9.8, now % (10 * SECOND) / SECOND, 0.0, 0.0)


def stamp_errors(host):
    return [
        ((stamp - host.clock_step) / SECOND - each.angular_velocity[0] + 5) % 10 - 5
        for stamp, each in host.gets_samples()
    ]


@both
def test_the_imu_is_on_the_hosts_clock_through_a_reboot_and_a_step_of_that_clock(kind):
    with bridged(autopilot := kind(imu=clock_as_gyro)) as host:
        assert np.abs(stamp_errors(host)).max() < 0.01
        autopilot.do(autopilot.reboot)
        wait(lambda: any("rebooted" in finding.text for finding in host.log))
        assert np.abs(stamp_errors(host)).max() < 0.01
        host.send()
        host.clock_step = -3600 * SECOND
        wait(lambda: host.samples and abs(host.samples[-1][0] - host.now()) < SECOND)
        assert np.abs(stamp_errors(host)).max() < 0.01
        host.send()
        wait(lambda: len(autopilot.velocities()) == 2)
        assert host.bridge.status()[1]["reboots"] == "1"


def test_px4_is_made_to_ask_for_our_time_and_is_told_it():
    with bridged(autopilot := Px4()):
        wait(lambda: len([message for message in autopilot.received["TIMESYNC"] if message.tc1]) > 20)
    answers = [message for message in autopilot.received["TIMESYNC"] if message.tc1]
    assert np.median([abs(message.arrival - message.tc1) for message in answers]) < SECOND / 20


@both
def test_a_gap_a_stale_twist_and_nan_give_silence(kind):
    with bridged(autopilot := kind()) as host:
        host.gets_samples()
        host.send()
        time.sleep(0.6)
        assert host.reports("no velocity is being sent").level is Level.WARN
        for spoilt, named in [({"age": 0.25}, "s old"), ({"linear": [np.nan, 0, 0]}, "NaN"), ({"age": -5}, "s old")]:
            host.send(**spoilt)
            host.reports(named)
        host.send(linear=(4.0, 0.0, 0.0))
        wait(lambda: len(autopilot.velocities()) > 1)
    assert autopilot.velocities()[:, 1] == pytest.approx([1, 4])


def test_ardupilot_gets_at_most_twenty_a_second_and_no_twist_that_is_blind_on_an_axis():
    with bridged(autopilot := ArduPilot()) as host:
        host.gets_samples()
        host.send(linear=(9.0, 9.0, 9.0), sigmas=(0.05, 0.05, 10.0))
        host.reports("too uncertain on one axis")
        while len(autopilot.velocities()) < 10:
            host.send(age=0.0)
            time.sleep(0.005)
    times, speeds = autopilot.velocities()[:, :2].T
    assert speeds == pytest.approx(1, abs=1e-4)
    assert np.median([later - earlier for earlier, later in pairwise(times)]) > 0.049


@pytest.mark.parametrize(
    ("kind", "wrong", "advice"),
    [
        (Px4, {"EKF2_EV_CTRL": 1, "EKF2_IMU_POS_X": 0.05}, ["EKF2_EV_CTRL to 5 (now 1", "EKF2_EV_POS_X to 0.05"]),
        (ArduPilot, {"VISO_TYPE": 0, "EK3_SRC1_VELXY": 3}, ["VISO_TYPE to 1 (now 0", "EK3_SRC1_VELXY to 6"]),
    ],
)
def test_wrong_parameters_are_listed_with_their_values_until_they_are_set(kind, wrong, advice):
    with bridged(autopilot := kind(**wrong)) as host:
        finding = host.reports(advice[0])
        assert (finding.level, advice[1] in finding.text, finding.text.count("(now")) == (Level.WARN, True, 2)
        assert finding in host.log
        autopilot.parameters = kind.PARAMETERS
        host.reports("its parameters let it fuse")
        assert not any(advice[0] in finding.text for finding in host.bridge.status()[0])


def test_ardupilot_is_told_the_latency_that_was_measured_and_what_flight_without_gnss_needs():
    with bridged(ArduPilot(EK3_SRC1_POSXY=3)) as host:
        assert host.reports("without GNSS, also set EK3_SRC1_POSXY to 0").level is Level.OK
        wait(lambda: host.send(age=0.1) or host.bridge.status()[1]["latency_ms"])
        host.reports("VISO_DELAY_MS to 1")


@both
def test_a_small_board_gives_its_other_imu_message_and_is_named_if_it_cannot_fuse(kind):
    autopilot = kind(imu=lambda _: FORWARD_RIGHT_DOWN, **{"EKF2_EV_CTRL": None, "VISO_TYPE": None})
    autopilot.messages.remove(HIGHRES_IMU)
    with bridged(autopilot) as host:
        _, sample = host.gets_samples()[-1]
        assert host.reports("cannot fuse a velocity").level is Level.ERROR
    assert [*sample.acceleration, *sample.angular_velocity] == pytest.approx([1, -2, 9, 0.1, -0.2, -0.3], abs=0.01)


def test_px4_is_told_the_latency_if_the_link_is_too_slow_for_it_to_use_the_stamps():
    autopilot = Px4()
    autopilot.answer_delay = 0.02
    with bridged(autopilot) as host:
        wait(lambda: time.sleep(0.02) or host.send(age=0.1) or host.bridge.status()[1]["latency_ms"])
        host.reports("EKF2_EV_DELAY to 1")


def test_the_imu_is_asked_for_until_that_is_heard_and_the_better_message_is_taken_up_if_it_begins_late():
    request = ImuRequest(RAW_IMU, None)
    assert all(request.review_second(samples=50) for _ in range(10))
    request.take_answer(is_accepted=True)
    assert not request.review_second(samples=50)
    for _ in range(4):
        request.review_second(samples=0)
    assert (request.message_id, request.wants(HIGHRES_IMU), request.wants(RAW_IMU)) == (RAW_IMU, True, False)


def test_a_rover_that_refuses_a_high_rate_is_asked_for_a_lower_one():
    autopilot = ArduPilot()
    autopilot.fastest_rate = 40
    with bridged(autopilot) as host:
        assert np.median(np.diff([sample.uptime for _, sample in host.gets_samples()])) == SECOND / 40


@pytest.mark.parametrize(
    ("trouble", "named"), [({"fastest_stream": 15}, "IMU samples a second"), ({"answer_delay": 0.12}, "a round trip")]
)
def test_a_slow_link_is_named(trouble, named):
    autopilot = Px4()
    vars(autopilot).update(trouble)
    with bridged(autopilot) as host:
        assert "too slow" in host.reports(named).text


def test_a_low_baud_rate_is_named_and_not_asked_for_more_than_it_carries(tmp_path):
    with bridged(autopilot := ArduPilot(SerialEnd(tmp_path)), baud=57_600) as host:
        host.reports("921600 baud")
        host.gets_samples(3)
    assert {message.param2 for message in autopilot.received["COMMAND_LONG"]} == {50_000}


@pytest.mark.parametrize("end", [SerialEnd, lambda _: TcpEnd()], ids=["serial", "tcp"])
def test_an_unplugged_cable_is_named_and_all_goes_on_once_it_is_back(end, tmp_path):
    with bridged(autopilot := Px4(end(tmp_path))) as host:
        host.gets_samples()
        autopilot.do(autopilot.end.unplug)
        wait(lambda: any("has gone" in finding.text for finding in host.log))
        host.send()
        autopilot.do(autopilot.end.plug)
        host.gets_samples()
        host.send()
        wait(lambda: len(autopilot.velocities()))
        assert all(finding.level < Level.ERROR for finding in host.bridge.status()[0])
        assert host.bridge.status()[1]["reboots"] == "0"


def test_an_autopilot_that_falls_silent_is_named_and_found_again():
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
    with bridged(autopilot := ArduPilot(UdpEnd(port))) as host:
        host.gets_samples()
        autopilot.is_mute = True
        assert host.reports("no heartbeat").level is Level.ERROR
        autopilot.is_mute = False
        host.gets_samples()
