"""The reader against the simulated board, with no ROS."""

import errno
import os
import threading
import time
from contextlib import contextmanager
from dataclasses import replace
from types import SimpleNamespace

import pytest

from creve_ros.pipeline.health import Health
from creve_ros.serial_port import PortError, explain_open_error
from creve_ros.simulator.scenario import Scenario
from creve_ros.ti.chirp import ChirpFile, our_chirp_file
from creve_ros.ti.ports import find_boards
from creve_ros.ti.reader import Reader
from simulated_board import SimulatedBoard

SCENE = Scenario(duration=2, moves_from=-10)


@pytest.fixture
def board(tmp_path):
    with SimulatedBoard(tmp_path, SCENE) as board:
        yield board


@contextmanager
def reading(command_port, data_port, chirp_file=None):
    frames, log, stop = [], [], threading.Event()
    chirp = ChirpFile(chirp_file or our_chirp_file())
    reader = Reader(command_port, data_port, chirp, Health(log.append), lambda frame, _: frames.append(frame))
    thread = threading.Thread(target=reader.run, args=(lambda: not stop.is_set(),))
    thread.start()
    try:
        yield SimpleNamespace(reader=reader, frames=frames, log=log)
    finally:
        stop.set()
        thread.join()


def eventually(condition):
    deadline = time.monotonic() + 20
    while not (result := condition()):
        assert time.monotonic() < deadline
        time.sleep(0.01)
    return result


def test_it_sends_the_chirp_file_line_by_line_and_stops_the_sensor_at_the_end(board):
    with reading(board.command_port, board.data_port) as run:
        eventually(lambda: len(run.frames) > 2)
    assert board.received == ["version", *ChirpFile(our_chirp_file()).commands, "sensorStop"]
    assert [frame.number for frame in run.frames[:3]] == [1, 2, 3]
    assert (board.is_running, run.log) == (False, [])


def test_swapped_ports_are_named_and_used(board):
    with reading(board.data_port, board.command_port) as run:
        eventually(lambda: run.frames)
    assert f"swapped: set command_port:={board.command_port}" in run.reader.swapped


@pytest.mark.parametrize(
    ("version", "replies", "said"),
    [
        ("02.01.00.04", {}, "xWR68xx_AOP with SDK 2.1.0.4, and only SDK 3"),
        ("", {"version": "'version' is not recognized as a CLI command"}, "other firmware"),
        ("03.05.00.04", {"guiMonitor": "'guiMonitor' is not recognized as a CLI command"}, "know the line 'guiMonitor"),
        ("03.05.00.04", {"cfarCfg": "Error -1"}, "refused the line 'cfarCfg -1 0 2"),
        ("03.05.00.04", {"adcCfg": "Ignored: not now\n\rDone"}, "refused the line 'adcCfg 2 1'"),
    ],
)
def test_a_refusal_names_what_was_found(board, version, replies, said):
    board.version, board.replies = version, replies
    with reading(board.command_port, board.data_port) as run:
        assert said in eventually(lambda: run.reader.problem)
    assert not run.frames


@pytest.mark.parametrize("platform", ["xWR64xx", "xWR68xx"])
def test_a_binary_for_other_antennas_is_refused_and_the_right_one_named(board, platform):
    board.platform = platform
    with reading(board.command_port, board.data_port) as run:
        assert "wrong angles: flash xwr64xxAOP_mmw_demo.bin" in eventually(lambda: run.reader.problem)
    assert set(board.received) == {"version"}


@pytest.mark.parametrize(("platform", "said"), [("xWR64xx", ""), ("xWR68xx_AOP", "all angles are wrong")])
def test_a_chip_that_is_no_aop_runs_and_is_warned_of_only_with_the_aops_binary(board, platform, said):
    board.platform, board.chip = platform, "IWR68XX QM non-secure ES 02.00"
    with reading(board.command_port, board.data_port) as run:
        eventually(lambda: run.frames)
    warning = run.reader.firmware.antenna_warning()
    assert said in warning if said else not warning


def test_a_file_that_would_hang_the_firmware_is_not_sent(board, tmp_path):
    (large := tmp_path / "large.cfg").write_text(our_chirp_file().read_text().replace("0 2 64", "0 2 128"))
    with reading(board.command_port, board.data_port, large) as run:
        assert "is not sent, as it needs 819,200 bytes" in eventually(lambda: run.reader.problem)
    assert set(board.received) == {"version"}


def test_the_line_that_came_with_sdk_3_5_is_added_or_forgiven(board, tmp_path):
    (older := tmp_path / "older.cfg").write_bytes(
        our_chirp_file().read_bytes().replace(b"calibData 0 0 0", b"").replace(b"\n", b"\r\n")
    )
    with reading(board.command_port, board.data_port, older) as run:
        eventually(lambda: run.frames)
    board.replies = {"calibData": "'calibData' is not recognized as a CLI command", "sensorStart": "Done"}
    with reading(board.command_port, board.data_port) as run:
        eventually(lambda: run.reader._health.counts["connections"])


def test_a_change_that_halts_the_firmware_asks_for_a_reset(board, tmp_path):
    with reading(board.command_port, board.data_port) as run:
        eventually(lambda: run.frames)
    (other := tmp_path / "other.cfg").write_text(our_chirp_file().read_text().replace("lowPower 0 0", "lowPower 0 1"))
    with reading(board.command_port, board.data_port, other) as run:
        assert "reset button" in eventually(lambda: run.reader.problem)
        assert "lowPower" in run.reader.problem


@pytest.mark.parametrize(
    ("points", "said"), [(190, "the firmware halts at about 239"), (400, "takes too long to send")]
)
def test_too_many_points_are_warned_of(tmp_path, points, said):
    with (
        SimulatedBoard(tmp_path, replace(SCENE, points=points)) as board,
        reading(board.command_port, board.data_port) as run,
    ):
        assert said in eventually(lambda: run.log)[0].text


def test_a_halt_that_is_read_together_with_a_good_start_is_not_blamed_on_the_start(board):
    board.replies = {"sensorStart": "Done\n\rmmwDemo:/>Exception: ./main.c, line 1234."}
    with reading(board.command_port, board.data_port) as run:
        problem = eventually(lambda: run.reader.problem)
    assert all(text in problem for text in ("halted while it ran", "takes too long to send"))
    assert "the last one had" not in problem


def test_a_missing_or_busy_port_is_named(board, tmp_path):
    with reading(str(tmp_path / "absent"), board.data_port) as run:
        assert "there is no device" in eventually(lambda: run.reader.problem)
    with reading(board.command_port, board.data_port) as first:
        eventually(lambda: first.frames)
        with reading(board.command_port, board.data_port) as second:
            assert "is busy" in eventually(lambda: second.reader.problem)


def test_a_lack_of_permission_names_the_group():
    error = OSError(errno.EACCES, os.strerror(errno.EACCES))
    assert "dialout" in explain_open_error("/dev/ttyUSB0", error, "radar", "data_port")


def test_boards_are_found_by_their_usb_id():
    def port(device, vid, pid, location):
        return SimpleNamespace(device=f"/dev/{device}", vid=vid, pid=pid, location=location, serial_number="1")

    listed = [
        port("ttyUSB0", 0x0403, 0x6001, "1-1:1.0"),
        port("ttyUSB1", 0x10C4, 0xEA70, "1-2:1.1"),
        port("ttyUSB2", 0x10C4, 0xEA70, "1-2:1.0"),
        port("ttyACM0", 0x0451, 0xBEF3, "1-3:1.0"),
        port("ttyACM1", 0x0451, 0xBEF3, "1-3:1.3"),
    ]
    assert find_boards("", "", listed) == [("/dev/ttyACM0", "/dev/ttyACM1"), ("/dev/ttyUSB2", "/dev/ttyUSB1")]
    assert find_boards("/dev/ttyUSB2", "", listed) == [("/dev/ttyUSB2", "/dev/ttyUSB1")]
    with pytest.raises(PortError, match="no radar was found"):
        find_boards("", "", listed[:1])
